//! The front end for x86-64. It lifts machine code to the blocks of a [flat program](crate::kernel::flat), and
//! tells [the model of a Linux process](super::linux) what is particular to this processor.
//!
//! The lifter is trusted, so a test runs each form of each instruction that it accepts on the real processor.

mod abi;
mod arithmetic;
mod bits;
mod control;
mod cpu;
mod crypto;
mod flags;
mod float;
mod lanes;
mod lifter;
mod listing;
mod moves;
mod operands;
mod packed;
mod registers;
mod shuffles;
mod text;
mod transfers;
mod x87;

pub use abi::X86;
pub use cpu::Level;
