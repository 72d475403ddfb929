//! 128-bit numbers that know the secrets in them and the read that they came from, and code on them.

use crate::base::{BitOp, Int};
use crate::kernel::machine::{Arithmetic, Code, Op};

/// No read.
pub const COMPUTED: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Value {
    pub number: i128,
    /// A bit for each group of secrets that it is made of.
    pub secrets: u64,
    pub origin: u32,
}

pub const ZERO: Value = Value { number: 0, secrets: 0, origin: COMPUTED };

/// One run's code, with its constants as numbers.
#[derive(Clone)]
pub struct Program<'c> {
    pub code: &'c Code,
    pub ops: Vec<Op>,
    /// Whether each operation compares with a threshold that is not a loop's bound.
    pub watches: Vec<bool>,
    pub registers: Vec<Value>,
    /// Whether each slot is an array that is ever read.
    pub is_loaded: Vec<bool>,
    /// The parameter of each slot that is an input, and whether it is an array.
    pub inputs: Vec<Option<(u32, bool)>>,
}

pub fn number(value: &Int) -> i128 {
    i128::try_from(value).unwrap_or(i128::MAX)
}

impl Value {
    pub fn plain(number: i128) -> Value {
        Value { number, ..ZERO }
    }
}

pub fn arithmetic(kind: Arithmetic, a: i128, b: i128) -> i128 {
    let narrow = i64::try_from(a).ok().zip(i64::try_from(b).ok());
    if let Some(result) = narrow.and_then(|(a, b)| kind.small(a, b)) {
        return result.into();
    }
    let (quotient, rest) = if b == 0 {
        (0, a)
    } else if matches!(kind, Arithmetic::Min | Arithmetic::Max | Arithmetic::Bits(_)) {
        (0, 0)
    } else {
        (a.wrapping_div(b), a.wrapping_rem(b))
    };
    let (rounds_up, count) =
        (b != 0 && rest != 0 && (rest < 0) != (b < 0), b.clamp(0, i128::from(i128::BITS) - 1));
    match kind {
        Arithmetic::FloorDiv => quotient - i128::from(rounds_up),
        Arithmetic::FloorMod => rest + if rounds_up { b } else { 0 },
        Arithmetic::TruncateDiv => quotient,
        Arithmetic::TruncateMod => rest,
        Arithmetic::Min => a.min(b),
        Arithmetic::Max => a.max(b),
        Arithmetic::Bits(BitOp::And) => a & b,
        Arithmetic::Bits(BitOp::Or) => a | b,
        Arithmetic::Bits(BitOp::Xor) => a ^ b,
        Arithmetic::Bits(BitOp::ShiftLeft) => a << count,
        Arithmetic::Bits(BitOp::ShiftRight) => a >> count,
    }
}
