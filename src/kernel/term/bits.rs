//! Words and bit operations as terms. What is arithmetic is written so: a wrap is a remainder, and a
//! shift by a constant is a product or a quotient.

use super::{Node, Sort, Table, Term, Written};
use crate::base::{BitOp, Int, Word, exact_log2};

/// A shift by more than this stays a shift, and is not written as a power of two.
const MAX_SPELT_SHIFT: usize = 4096;

fn power_of_two(exponent: usize) -> Term {
    Term::int(Int::ONE << exponent)
}

impl Term {
    /// The word with the same low bits.
    pub fn wrap(self, word: Word) -> Term {
        let least = Term::int(word.least());
        (self - least).modulo(Term::int(word.modulus())) + least
    }

    /// What a symbol of this type is, where it is given this term.
    #[inline]
    pub fn fitted(self, word: Option<Word>) -> Term {
        word.map_or(self, |word| self.wrap_all(word))
    }

    fn wrap_all(self, word: Word) -> Term {
        match &*self.node() {
            Node::Table(table) => {
                let mut wrapped = Table { default: word.wrap(&table.default), ..Table::default() };
                table.cells.iter().for_each(|(index, value)| wrapped.set(index.clone(), word.wrap(value)));
                Term::table(wrapped)
            }
            _ if self.sort() == Sort::Int => self.wrap(word),
            _ => self,
        }
    }

    pub fn bits(op: BitOp, a: Term, b: Term) -> Term {
        if let Some(value) = a.as_int().zip(b.as_int()).and_then(|(a, b)| op.apply(&a, &b)) {
            return Term::int(value);
        }
        if op.is_shift() {
            return a.shifted(op, b);
        }
        // A constant goes second, and otherwise the newer term.
        let (a, b) = if (a.is_int(), a) > (b.is_int(), b) { (b, a) } else { (a, b) };
        let simpler = b.as_int().and_then(|mask| a.masked(op, &mask));
        simpler
            .or_else(|| absorbed(op, a, b))
            .or_else(|| absorbed(op, b, a))
            .unwrap_or_else(|| Term::new(Node::Bits(op, a, b)))
            .stands_for(|| Written::Node(Node::Bits(op, a, b)))
    }

    fn shifted(self, op: BitOp, count: Term) -> Term {
        let known = count.as_int().and_then(|count| usize::try_from(count.max(Int::ZERO)).ok());
        match known.filter(|count| *count <= MAX_SPELT_SHIFT) {
            _ if self == Term::ZERO => self,
            Some(count) if op == BitOp::ShiftLeft => self * power_of_two(count),
            Some(count) => self.over(power_of_two(count)),
            None => Term::new(Node::Bits(op, self, count)),
        }
    }

    /// The operation with a constant, where that is arithmetic.
    fn masked(self, op: BitOp, mask: &Int) -> Option<Term> {
        match op {
            BitOp::And if *mask == Int::NEG_ONE => Some(self),
            BitOp::And => exact_log2(&(mask + Int::ONE)).map(|width| self.modulo(power_of_two(width))),
            _ if mask.is_zero() => Some(self),
            BitOp::Or if *mask == Int::NEG_ONE => Some(-Term::ONE),
            _ => (*mask == Int::NEG_ONE).then(|| -self - Term::ONE),
        }
    }

    /// A word shifted within its type. An unknown count is taken bit by bit, which keeps every
    /// intermediate term as narrow as the word.
    pub fn shift_word(self, op: BitOp, word: Word, count: Term) -> Term {
        let by = |value: Term, count: usize| value.shifted(op, Term::int(count)).wrap(word);
        let shifted = self.by_stages(word, count, by);
        let past_the_end = Term::ite(count.at_least(Term::int(word.bits)), by(self, word.bits), shifted);
        Term::ite(count.below(Term::ZERO), self, past_the_end)
    }

    /// A word rotated to the left, by `count` modulo its width.
    pub fn rotate_word(self, word: Word, count: Term) -> Term {
        let by = |value: Term, count: usize| {
            let raised = (value * power_of_two(count)).wrap(word.unsigned());
            Term::bits(BitOp::Or, raised, value.over(power_of_two(word.bits - count)))
        };
        self.wrap(word.unsigned()).by_stages(word, count, by).wrap(word)
    }

    /// Moves a word by `count` modulo its width: at once if that is known, and else by each of its bits.
    fn by_stages(self, word: Word, count: Term, by: impl Fn(Term, usize) -> Term) -> Term {
        let within = count.modulo(Term::int(word.bits));
        if let Some(known) = within.as_int().and_then(|count| usize::try_from(count).ok()) {
            return by(self, known);
        }
        (0..word.bits.ilog2() as usize).fold(self, |value, bit| {
            let set = within.over(power_of_two(bit)).modulo(Term::int(2)).equals(Term::ONE);
            Term::ite(set, by(value, 1 << bit), value)
        })
    }
}

/// `a op b` without the operation, where `a` is `b` or has it as an operand.
fn absorbed(op: BitOp, a: Term, b: Term) -> Option<Term> {
    match (op, &*a.node()) {
        (BitOp::Xor, _) if a == b => Some(Term::ZERO),
        _ if a == b => Some(a),
        (BitOp::Xor, &Node::Bits(BitOp::Xor, x, y)) => (x == b).then_some(y).or((y == b).then_some(x)),
        (_, &Node::Bits(inner, x, y)) => (inner == op && (x == b || y == b)).then_some(a),
        _ => None,
    }
}
