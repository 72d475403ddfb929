//! Murray's under-approximate relational logic, as a checker that knows nothing of the search.
//!
//! A relation is a constraint on parameters and a term for each variable of each run. The checker
//! computes each relation forwards, and keeps one invariant: for all values of the parameters that
//! satisfy the constraint, the runs from the initial states that they give reach the current states
//! that they give. That implies Definition 1 of the paper, and ties initial states to final ones.

mod back_var;
mod conclusion;
mod coverage;
mod derivation;
mod obligation;
mod read;
mod relation;
mod rules;

pub use conclusion::{Checked, check};
pub use coverage::{Coverage, coverage};
pub use derivation::{BackVar, Derivation, Step};
pub use obligation::{Obligation, Rejection};
pub use read::read_closed;
pub use relation::{Relation, effect};
pub use rules::{Line, MAX_EXECUTED_STEPS};
