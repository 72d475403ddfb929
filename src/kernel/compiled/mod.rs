//! The two checkers of compiled code. Both run a [flat program](super::flat), whatever machine it is for.
//!
//! A finding is two lists of inputs, and `replay` checks it by making the two runs, which may leap over long loops.
//! A certificate is a [`Plan`] for
//! `walk`, which follows all pairs of runs at once.

mod invariant;
mod plan;
mod replay;
mod walk;

pub use invariant::{Cell, Formula, Invariant, Kind};
pub use plan::{Cases, Guess, Plan};
pub use replay::{
    Advice, Comparison, Difference, Ending, Given, Guide, Leap, Leapt, Limits, Origins, Ran, Replacement,
    Run, Word, compare,
};
pub use walk::{
    Advisor, Change, Claim, Doubt, Hinted, Induction, Lemma, Setting, Stop, Survey, Turns, Vacuity, Walked,
    check,
};
