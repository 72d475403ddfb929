//! Terms over machine words, for flat programs. A [`Circuit`] holds each distinct gate once, with the
//! bits and the range that are known of it, and simplifies as it grows.

mod bits;
mod gate;
mod graph;
mod range;
mod simplify;
mod tape;
#[cfg(test)]
mod tests;

pub use bits::Bits;
pub use gate::{Gate, Owner, Symbol, Wire};
pub use graph::Circuit;
pub use range::Range;
pub use tape::{Assignment, Tape};
