//! From programs and a policy to a goal on core programs.
//!
//! Stored derivations and certificates walk core programs command by command, so a change to what
//! lowering writes is a change of the report format.

mod commands;
mod events;
mod goal;
mod relations;

pub use commands::lower;
pub use events::Plan;
pub use goal::{comparison, execution, judgement, noninterference};
pub use relations::Relation;
