//! The same checks for a compiled harness: module → flat program → engine → confirmed verdict.

mod decide;
mod findings;
mod harness;
mod run;
mod verify;
mod witness;
mod wording;

pub use decide::scan;
pub use harness::Harness;
pub use run::run;
pub use verify::verify;
