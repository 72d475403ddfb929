//! The search in compiled code: for a plan under which the kernel's walk succeeds, and for pairs of inputs.

mod advisor;
mod pairs;
mod schedule;
mod shrink;
mod trials;

pub use advisor::{Listener, Planned};
pub use pairs::as_stored;
pub use schedule::{Decided, decide};
pub use shrink::shrink;
pub use trials::{Method, Remainder, Trials, Tried};
