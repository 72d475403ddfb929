//! The search in compiled code: for a plan under which the kernel's walk succeeds, and for pairs of inputs.

mod advisor;
mod far;
mod fills;
mod histories;
mod invariants;
mod leaper;
mod pairs;
mod patience;
mod schedule;
mod script;
mod shadow;
mod shrink;
mod trials;

pub use advisor::{Listener, Planned};
pub use leaper::Leaper;
pub use pairs::as_stored;
pub use schedule::{Decided, Proof, decide};
pub use script::Script;
pub use shadow::{Label, Shadow, UNLABELLED};
pub use shrink::{request_starts, shrink, without_requests};
pub use trials::{Course, Method, Remainder, Trials, Tried};
