//! The searches for a violation. Each proposes a pair of inputs, and none proves anything.

mod fuzz;
mod probe;
mod sparse;
mod symbolic;
mod testing;

pub use fuzz::{Fuzzer, Histories};
pub use probe::Probes;
pub use sparse::sparse;
pub use symbolic::{Mode, Reach, Symbolic};
pub use testing::{Batch, Tested, test_pairs};
