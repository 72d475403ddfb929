//! Operations on each lane of a word. A vector is a few such words.

use super::scalar::{Op, OpKind, low_bits};

/// Some way to compute: with numbers, with marked bits, or with terms.
pub trait Algebra {
    type Word: Copy;

    fn number(&mut self, value: u64) -> Self::Word;
    fn apply(&mut self, op: Op, a: Self::Word, b: Self::Word) -> Self::Word;

    /// A 64-bit operation whose second operand is a number.
    #[inline(always)]
    fn apply_to(&mut self, kind: OpKind, a: Self::Word, b: u64) -> Self::Word {
        let b = self.number(b);
        self.apply(kind.wide(), a, b)
    }
}

struct Numbers;

impl Algebra for Numbers {
    type Word = u64;

    #[inline(always)]
    fn number(&mut self, value: u64) -> u64 {
        value
    }

    #[inline(always)]
    fn apply(&mut self, op: Op, a: u64, b: u64) -> u64 {
        op.apply(a, b)
    }
}

/// A comparison sets a whole lane. A shift takes one count for all lanes, which must be below their width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Packed {
    pub kind: OpKind,
    /// The bits of a lane: 8, 16 or 32.
    pub lane: u8,
}

impl Packed {
    /// The meaning of the operation, lane by lane.
    #[inline(always)]
    pub fn expand<A: Algebra>(self, algebra: &mut A, a: A::Word, b: A::Word) -> A::Word {
        let width = u64::from(self.lane);
        let mut whole = algebra.number(0);
        for start in (0..u64::from(u64::BITS)).step_by(self.lane.into()) {
            let own_a = self.lane_of(algebra, a, start);
            let own_b = if self.kind.is_shift() { b } else { self.lane_of(algebra, b, start) };
            let result = match self.kind {
                OpKind::MulHighU | OpKind::MulHighS => {
                    let product = algebra.apply(OpKind::Mul.wide(), own_a, own_b);
                    algebra.apply_to(OpKind::ShrU, product, width)
                }
                kind if kind.is_comparison() => {
                    let truth = algebra.apply(kind.wide(), own_a, own_b);
                    algebra.apply_to(OpKind::Extend, truth, 1)
                }
                kind => algebra.apply(kind.wide(), own_a, own_b),
            };
            let result = algebra.apply_to(OpKind::And, result, low_bits(self.lane.into()));
            let placed = algebra.apply_to(OpKind::Shl, result, start);
            whole = algebra.apply(OpKind::Or.wide(), whole, placed);
        }
        whole
    }

    #[inline(always)]
    fn lane_of<A: Algebra>(self, algebra: &mut A, word: A::Word, start: u64) -> A::Word {
        let low = algebra.apply_to(OpKind::ShrU, word, start);
        if self.kind.is_signed() || self.kind == OpKind::MulHighS {
            algebra.apply_to(OpKind::Extend, low, self.lane.into())
        } else {
            algebra.apply_to(OpKind::And, low, low_bits(self.lane.into()))
        }
    }

    pub fn apply(self, a: u64, b: u64) -> u64 {
        self.expand(&mut Numbers, a, b)
    }
}
