//! The search in a flat program: for a plan under which the checker's walk succeeds, and for pairs of inputs.

mod pairs;
mod schedule;
mod trials;

pub use pairs::shrink;
pub use schedule::{Decided, Remainder, decide_flat};
pub use trials::{Trials, Tried};
