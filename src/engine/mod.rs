//! The search for violations and for certificates. It is not trusted: it only proposes, for `logic` to check.

mod budget;
pub mod flat;
mod judge;
mod loops;
mod moves;
mod outcome;
mod prove;
mod questions;
mod round;
mod schedule;
mod search;
mod stages;
mod witness;
mod workbench;

pub use judge::{Judged, is_unreachable, judge};
pub use moves::{Fate, Lap, Move, Repeat};
pub use outcome::{Impasse, Outcome, Remark};
pub use prove::Refuted;
pub use questions::{end_of_run, refuted_hints, vacuity};
pub use search::Reach;
pub use stages::decide;
pub use witness::{Approach, Proposal, Trace, align, close_up};
