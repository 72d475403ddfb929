//! The checker of findings: Murray's under-approximate relational logic.
//!
//! It keeps one invariant: for all values of the parameters that satisfy the constraint, the runs from
//! the initial states that they give reach the current states that they give. That implies Definition 1
//! of the paper, and ties initial states to final ones.

mod back_var;
mod checker;
mod conclusion;
mod coverage;
mod derivation;
mod endless;
mod recurrence;
mod rules;

pub use checker::{Checker, Fault};
pub use conclusion::{Checked, Ending, check};
pub use coverage::{Coverage, coverage};
pub use derivation::{BackVar, Derivation, Step};
pub use endless::{Endless, agreement};
pub use rules::MAX_EXECUTED_STEPS;
