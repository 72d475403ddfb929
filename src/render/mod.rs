//! Reports for people and for other tools: text, one line a finding, SARIF, GitHub annotations and HTML.

mod builds;
mod concise;
mod github;
mod history;
mod html;
mod reproduce;
mod sarif;
mod snippet;
mod sources;
mod table;
mod text;
mod values;
mod wording;

pub use concise::{concise, finding as concise_finding};
pub use github::github;
pub use html::html;
pub use sarif::sarif;
pub use snippet::{diagnostic, printable};
pub use sources::{Sources, file_of};
pub use text::{closing, run_text, verdict};
pub use wording::{count, skipped, subject, summary};
