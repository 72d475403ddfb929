//! What a processor computes, whatever its make: the operations of flat programs, on words of up to 64 bits.

mod extended;
mod float;
mod function;
mod packed;
mod scalar;

pub use extended::Extended;
pub use float::{FloatKind, FloatOp, Integer};
pub use function::{Function, Half};
pub use packed::{Algebra, Packed};
pub use scalar::{Op, OpKind, low_bits};
