//! The paper's method: the product of two programs by the matched rules, and its symbolic walk.
//!
//! `program` builds the product. `walk` takes one relation on both runs through it, and `alone` has the rules for
//! one run. See Toby Murray, *An Under-Approximate Relational Logic*.

mod alone;
mod probe;
mod program;
mod sparse;
mod walk;

pub use alone::{Mode, Reach, Symbolic};
pub use probe::Probes;
pub use program::{Joint, Product};
pub use sparse::sparse;
