//! Machine words and bit operations. A word is an integer in its type's range.

use std::fmt;

use super::{Int, MAX_BITS, bits, negative};

/// The type of a machine word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Word {
    pub bits: usize,
    pub signed: bool,
}

impl Word {
    /// The type that is spelt `u8`, `i32` and so on.
    pub fn named(name: &str) -> Option<Word> {
        let (sign, width) = name.split_at_checked(1)?;
        let known = matches!(sign, "u" | "i") && matches!(width, "8" | "16" | "32" | "64");
        known.then_some(Word { bits: width.parse().ok()?, signed: sign == "i" })
    }

    /// How many values it has.
    pub fn modulus(self) -> Int {
        Int::ONE << self.bits
    }

    pub fn least(self) -> Int {
        if self.signed { -(Int::ONE << (self.bits - 1)) } else { Int::ZERO }
    }

    pub fn most(self) -> Int {
        self.least() + self.modulus() - 1
    }

    pub fn holds(self, value: &Int) -> bool {
        self.least() <= *value && *value <= self.most()
    }

    /// The word with the same low bits as `value`.
    pub fn wrap(self, value: &Int) -> Int {
        ((value - self.least()) & (self.modulus() - Int::ONE)) + self.least()
    }

    /// A value's bits, with all its digits.
    pub fn hexadecimal(self, value: &Int) -> String {
        format!("0x{:01$x}", self.unsigned().wrap(value), self.bits / 4)
    }

    pub fn unsigned(self) -> Word {
        Word { signed: false, ..self }
    }
}

impl fmt::Display for Word {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}{}", if self.signed { 'i' } else { 'u' }, self.bits)
    }
}

/// An operation on integers in two's complement, as in Python. A negative shift count counts as 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BitOp {
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

impl BitOp {
    pub const ALL: [BitOp; 5] = [BitOp::And, BitOp::Or, BitOp::Xor, BitOp::ShiftLeft, BitOp::ShiftRight];

    /// Its name as a function, in derivations and certificates.
    pub fn name(self) -> &'static str {
        ["bitand", "bitor", "bitxor", "shl", "shr"][self as usize]
    }

    pub fn is_shift(self) -> bool {
        matches!(self, BitOp::ShiftLeft | BitOp::ShiftRight)
    }

    /// `None` if the result would be past [`MAX_BITS`].
    pub fn apply(self, a: &Int, b: &Int) -> Option<Int> {
        let count = || if negative(b) { 0 } else { usize::try_from(b).unwrap_or(usize::MAX) };
        match self {
            BitOp::And => Some(a & b),
            BitOp::Or => Some(a | b),
            BitOp::Xor => Some(a ^ b),
            BitOp::ShiftLeft if a.is_zero() => Some(Int::ZERO),
            BitOp::ShiftLeft => (count().saturating_add(bits(a)) <= MAX_BITS).then(|| a << count()),
            BitOp::ShiftRight => Some(a >> count().min(bits(a) + 1)),
        }
    }
}

/// The k for which `value` is 2^k.
pub fn exact_log2(value: &Int) -> Option<usize> {
    value.trailing_zeros().filter(|zeros| !negative(value) && *zeros + 1 == bits(value))
}
