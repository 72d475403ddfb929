//! Reports for people and for other tools: text, SARIF, GitHub annotations and HTML.

mod github;
mod html;
mod reproduce;
mod sarif;
mod snippet;
mod text;
mod wording;

use std::collections::BTreeMap;

pub use github::github;
pub use html::html;
pub use sarif::sarif;
pub use snippet::{diagnostic, printable};
pub use text::{run_text, text};
pub use wording::{count, summary};

use crate::report::{FileResult, Located};
use crate::syntax::Source;

/// The text of the files that a report points into, by name.
pub type Sources = BTreeMap<String, Source>;

/// The file that a place is in.
pub fn file_of<'a>(result: &'a FileResult, place: &'a Located) -> &'a str {
    place.file.as_deref().unwrap_or(&result.file)
}
