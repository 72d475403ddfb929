//! The files that a report points into.

use std::collections::BTreeMap;

use crate::front::imp::Source;
use crate::report::{FileResult, Located};

/// The text of the files that a report points into, by name.
pub type Sources = BTreeMap<String, Source>;

/// The file that a place is in.
pub fn file_of<'a>(result: &'a FileResult, place: &'a Located) -> &'a str {
    place.file.as_deref().unwrap_or(&result.file)
}
