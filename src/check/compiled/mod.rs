//! The same checks for a compiled harness: module or executable → flat program → search → the kernel's verdict.

mod certify;
mod decide;
mod findings;
mod harness;
mod host;
mod journal;
mod naming;
mod places;
mod run;
mod story;
mod undecided;
mod vacuity;
mod verify;
mod witness;
mod wording;

pub use crate::search::compiled::Script;
pub use decide::scan;
pub use harness::{Binary, Harness};
pub use host::{Host, NoHost, Source};
pub use run::{Replayed, run};
pub use verify::{is_bare, verify};
pub use wording::ONLY_TRAPS;
