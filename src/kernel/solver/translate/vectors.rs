//! Terms with bounds as bit-vectors.
//!
//! A sum, a product or a bit operation needs only the low bits of its operands, so each term is made
//! at the width that its user asks for: under a wrap to 32 bits, everything is 32 bits wide.

use z3::ast::{BV, Bool, Int as Z3Int};

use super::{Translation, name};
use crate::base::{BitOp, Int, bits, deep, exact_log2, negative};
use crate::kernel::term::{Node, Poly, Sort, Term};

/// The low `width` bits of a number.
fn literal(value: &Int, width: usize) -> BV {
    let limb = u64::BITS as usize;
    let low = BV::from_u64(u64::try_from(value & Int::from(u64::MAX)).unwrap_or(0), width.min(limb) as u32);
    if width <= limb { low } else { literal(&(value >> limb), width - limb).concat(&low) }
}

fn resized(vector: &BV, signed: bool, width: usize) -> BV {
    match (width as u32).checked_sub(vector.get_size()) {
        Some(0) => vector.clone(),
        Some(more) if signed => vector.sign_ext(more),
        Some(more) => vector.zero_ext(more),
        None => vector.extract(width as u32 - 1, 0),
    }
}

/// The width that holds every value of the terms, and whether they need a sign. `None` without bounds.
fn shape(terms: &[Term]) -> Option<(usize, bool)> {
    let intervals: Vec<_> = terms.iter().map(|term| term.interval()).collect::<Option<_>>()?;
    let signed = intervals.iter().any(|interval| !interval.is_natural());
    let width = intervals.iter().map(|interval| interval.width() - usize::from(!signed)).max()?;
    Some((width.max(1), signed))
}

/// `term - bound` as the difference of two sums with positive weights, so that `a = b` keeps its sides.
fn sides(term: Term, bound: &Int) -> [Term; 2] {
    let poly = Poly::of(term);
    let positive = poly.parts.into_iter().filter(|(_, weight)| !negative(weight)).collect();
    let left = if poly.denominator.is_one() { Poly::new(positive, Int::ONE).term() } else { term };
    [left, left - term + Term::int(bound.clone())]
}

impl Translation {
    /// Whether the term goes in as a bit-vector: it has bounds, and is made of words.
    pub(super) fn is_vector(&mut self, term: Term) -> bool {
        self.encoding == super::Encoding::Vectors
            && term.sort() == Sort::Int
            && term.interval().is_some()
            && self.is_wordy(term)
    }

    pub(super) fn is_wordy(&mut self, term: Term) -> bool {
        if let Some(known) = self.wordy.get(&term) {
            return *known;
        }
        let wordy = match &*term.node() {
            Node::Symbol { word, .. } => word.is_some(),
            Node::Bits(..) => true,
            Node::Select(array, _) => array.word().is_some(),
            Node::Ite(_, a, b) => deep(|| self.is_wordy(*a) || self.is_wordy(*b)),
            node => deep(|| node.children().into_iter().any(|child| self.is_wordy(child))),
        };
        self.wordy.insert(term, wordy);
        wordy
    }

    pub(super) fn vector_as_int(&mut self, term: Term) -> Z3Int {
        let Some((width, signed)) = shape(&[term]) else { return self.arithmetic(term) };
        self.low(term, width).to_int(signed)
    }

    pub(super) fn vector_at_least(&mut self, term: Term, least: &Int) -> Bool {
        match self.exactly(sides(term, least)) {
            Some(([a, b], true)) => a.bvsge(&b),
            Some(([a, b], false)) => a.bvuge(&b),
            None => self.int(term).ge(super::constant(least)),
        }
    }

    pub(super) fn vector_equal(&mut self, term: Term, value: &Int) -> Bool {
        match self.exactly(sides(term, value)) {
            Some(([a, b], _)) => a.eq(&b),
            None => self.int(term).eq(super::constant(value)),
        }
    }

    /// Two terms at one width that holds both, and whether they are signed.
    fn exactly(&mut self, terms: [Term; 2]) -> Option<([BV; 2], bool)> {
        let (width, signed) = shape(&terms)?;
        Some((terms.map(|term| self.low(term, width)), signed))
    }

    /// The low `width` bits of a term.
    fn low(&mut self, term: Term, width: usize) -> BV {
        if let Some((own, signed)) = shape(&[term]).filter(|(own, _)| *own < width) {
            return resized(&self.low(term, own), signed, width);
        }
        if let Some(known) = self.low_bits.get(&(term, width)) {
            return known.clone();
        }
        let vector = deep(|| {
            self.operation(term, width).unwrap_or_else(|| BV::from_int(&self.arithmetic(term), width as u32))
        });
        self.low_bits.insert((term, width), vector.clone());
        vector
    }

    /// `None` if only the integers have this operation.
    fn operation(&mut self, term: Term, width: usize) -> Option<BV> {
        Some(match &*term.node() {
            Node::Int(value) => literal(value, width),
            Node::Symbol { word: Some(word), .. } => {
                resized(&BV::new_const(name(term), word.bits as u32), word.signed, width)
            }
            Node::Select(array, _) => {
                let word = array.word()?;
                match self.low_bits.get(&(term, word.bits)) {
                    Some(whole) => resized(whole, word.signed, width),
                    None => {
                        let whole = BV::fresh_const("cell", word.bits as u32);
                        self.low_bits.insert((term, word.bits), whole.clone());
                        resized(&whole, word.signed, width)
                    }
                }
            }
            Node::Poly(poly) if poly.denominator.is_one() => self.sum(poly, width),
            Node::Poly(poly) => {
                let numerator = Poly::new(poly.parts.clone(), Int::ONE).term();
                self.quotient(numerator, Term::int(poly.denominator.clone()), width)?
            }
            Node::Div(a, b) => self.quotient(*a, *b, width)?,
            Node::Mod(a, b) => self.remainder(*a, *b, width)?,
            Node::Bits(BitOp::And, a, b) => self.low(*a, width).bvand(self.low(*b, width)),
            Node::Bits(BitOp::Or, a, b) => self.low(*a, width).bvor(self.low(*b, width)),
            Node::Bits(BitOp::Xor, a, b) => self.low(*a, width).bvxor(self.low(*b, width)),
            Node::Ite(test, a, b) => self.bool(*test).ite(&self.low(*a, width), &self.low(*b, width)),
            _ => return None,
        })
    }

    fn sum(&mut self, poly: &Poly, width: usize) -> BV {
        let mut sum = literal(&Int::ZERO, width);
        for (monomial, weight) in &poly.parts {
            let size = crate::base::abs(weight);
            let factors = monomial.iter().map(|factor| self.low(*factor, width)).reduce(|a, b| a.bvmul(&b));
            let part = match (factors, exact_log2(&size)) {
                (Some(product), Some(shift)) if shift < width => product.bvshl(literal(&shift.into(), width)),
                (Some(product), _) => product.bvmul(literal(&size, width)),
                (None, _) => literal(&size, width),
            };
            sum = if negative(weight) { sum.bvsub(&part) } else { sum.bvadd(&part) };
        }
        sum
    }

    fn quotient(&mut self, a: Term, b: Term, width: usize) -> Option<BV> {
        if let Some(shift) = b.as_int().as_ref().and_then(exact_log2) {
            return Some(self.low(a, width + shift).extract((width + shift - 1) as u32, shift as u32));
        }
        let ([a, b], signed) = self.widened(a, b)?;
        let zero = literal(&Int::ZERO, a.get_size() as usize);
        let floor = if signed { a.bvsub(a.bvsmod(&b)).bvsdiv(&b) } else { a.bvudiv(&b) };
        Some(resized(&b.eq(&zero).ite(&zero, &floor), signed, width))
    }

    fn remainder(&mut self, a: Term, b: Term, width: usize) -> Option<BV> {
        if let Some(kept) = b.as_int().filter(|by| bits(by) > 1).as_ref().and_then(exact_log2) {
            return Some(resized(&self.low(a, kept.min(width)), false, width));
        }
        // Both of these give the dividend where the divisor is 0.
        let ([a, b], signed) = self.widened(a, b)?;
        Some(resized(&if signed { a.bvsmod(&b) } else { a.bvurem(&b) }, signed, width))
    }

    /// The operands of a division. Signed ones get room for `a - a % b`, and for the least value over -1.
    fn widened(&mut self, a: Term, b: Term) -> Option<([BV; 2], bool)> {
        let (width, signed) = shape(&[a, b])?;
        Some(([a, b].map(|term| self.low(term, width + 2 * usize::from(signed))), signed))
    }
}
