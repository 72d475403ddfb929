//! Concrete runs of a flat program, and the comparison of two. That is the whole check of a finding.
//!
//! A run also marks each bit that is computed from a secret, as valgrind's memcheck marks those that are
//! undefined. The marks explain a leak and point to suspects. No verdict rests on them.

mod execute;
mod leap;
mod machine;
mod pair;
mod record;
mod run;
mod word;

pub use pair::{Comparison, Difference, compare};
pub use record::{Ending, Given, Leap, Leapt, Ran, Replacement};
pub use run::{Advice, Guide, Limits, Run};
pub use word::{Origins, Word};
