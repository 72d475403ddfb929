//! The symbolic search.

mod probe;
mod sparse;
mod symbolic;

pub use probe::Probes;
pub use sparse::sparse;
pub use symbolic::{Mode, Reach, Symbolic};
