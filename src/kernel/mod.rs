//! The two checkers. They know nothing of the search.
//!
//! `finding` is Murray's under-approximate relational logic, which shows that a pair of runs exists.
//! `certificate` is its over-approximate twin, which shows that none does. Both compute a
//! [`Relation`] forwards through the core programs, and leave side conditions for the solver.

pub mod certificate;
pub mod circuit;
pub mod compiled;
pub mod core;
mod finding;
pub mod flat;
mod instances;
mod line;
pub mod machine;
mod obligation;
pub mod operation;
mod relation;
pub mod solver;
pub mod term;
mod unreached;
mod verdict;

pub use finding::{
    BackVar, Checked, Derivation, Ending, Endless, MAX_EXECUTED_STEPS, Step, agreement, check,
};
pub use instances::{any_cell, ground};
pub use line::Line;
pub use obligation::{Obligation, Rejection, SecondOpinion};
pub use relation::Relation;
pub use unreached::{Unreached, unreached};
pub use verdict::{Holds, Violated};
