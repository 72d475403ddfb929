//! Finds the invariants of compiled loops.
//!
//! Sample runs show what a loop changes. Each such cell starts with the strongest kind that the samples allow, and
//! the kernel's walk says which claims fail. A loop that counts gets affine and linear facts, which are weakened as
//! in Houdini. One that serves requests gets [clauses](crate::search::clauses).

mod cells;
mod facts;
mod hints;
mod observe;
mod prover;
mod requests;

pub use prover::{INDUCTIVE, Prover};
