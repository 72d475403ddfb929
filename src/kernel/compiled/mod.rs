//! The checker of `holds` for flat programs. It walks one program as two runs at once.
//!
//! The proof is an induction over events: if the runs have agreed so far, they are at the same step, and
//! what is *public* is equal in both. Each event must then be public, or be shown equal by the solver.
//! A certificate is a [`Plan`], which says only how much to keep. Every plan is sound.

mod access;
mod events;
mod execute;
mod forks;
mod loops;
mod memory;
mod outcome;
mod path;
mod plan;
mod primitives;
mod state;
mod steps;
mod value;
mod walk;

pub use execute::check;

pub use outcome::{Doubt, Listener, Stop, Walked};
pub use plan::{Cases, Plan, Setting};
