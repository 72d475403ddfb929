//! Bounds on terms, worked out as they are built. They let masks and wraps that change nothing
//! simplify away, and tell the solver how wide a bit-vector must be.

use std::rc::Rc;

use smallvec::SmallVec;

use super::{Interval, Node, Poly, Term};
use crate::base::{BitOp, Int, Word, bits, floor_div, negative};

/// Wider bounds are not kept: no product of a few words needs them.
const MAX_BOUND_BITS: usize = 300;

type Known<'a> = &'a dyn Fn(Term) -> Option<Rc<Interval>>;

impl From<Word> for Interval {
    fn from(word: Word) -> Self {
        Interval { least: word.least(), most: word.most() }
    }
}

impl Interval {
    /// The bits that hold each value in two's complement, the sign among them.
    pub fn width(&self) -> usize {
        let size = |value: &Int| if negative(value) { bits(&(-value - 1)) } else { bits(value) };
        size(&self.least).max(size(&self.most)) + 1
    }

    pub fn is_natural(&self) -> bool {
        !negative(&self.least)
    }

    /// The quotient that all values share on division by a positive number.
    pub fn quotient(&self, by: &Int) -> Option<Int> {
        Some(floor_div(&self.least, by)).filter(|quotient| *quotient == floor_div(&self.most, by))
    }

    /// The bounds of a node, from those of its operands.
    pub(super) fn of(node: &Node, known: Known) -> Option<Interval> {
        let interval = match node {
            Node::Poly(poly) => Interval::of_poly(poly, known)?,
            Node::Div(a, b) => known(*a)?.over(&*known(*b)?),
            Node::Mod(a, b) => Interval::of_remainder(known(*a), &*known(*b)?)?,
            Node::Bits(op, a, b) => Interval::of_bits(*op, known(*a), known(*b))?,
            Node::Ite(_, a, b) => known(*a)?.hull(&*known(*b)?),
            // The interval of an array symbol is that of its cells.
            Node::Select(array, _) => Interval::clone(&*known(*array)?),
            _ => return None,
        };
        (interval.width() <= MAX_BOUND_BITS).then_some(interval)
    }

    fn point(value: Int) -> Interval {
        Interval { least: value.clone(), most: value }
    }

    fn hull(&self, other: &Interval) -> Interval {
        Interval {
            least: (&self.least).min(&other.least).clone(),
            most: (&self.most).max(&other.most).clone(),
        }
    }

    fn times(&self, other: &Interval) -> Interval {
        let mut corners = [
            &self.least * &other.least,
            &self.least * &other.most,
            &self.most * &other.least,
            &self.most * &other.most,
        ];
        corners.sort();
        let [least, _, _, most] = corners;
        Interval { least, most }
    }

    fn of_poly(poly: &Poly, known: Known) -> Option<Interval> {
        let mut sum = Interval::point(Int::ZERO);
        // The constant part comes first, and most sums have no bounds, so the search starts at the end.
        for (monomial, coefficient) in poly.parts.iter().rev() {
            let factors: SmallVec<[Rc<Interval>; 2]> =
                monomial.iter().map(|factor| known(*factor)).collect::<Option<_>>()?;
            let part =
                factors.iter().fold(Interval::point(coefficient.clone()), |part, factor| part.times(factor));
            sum = Interval { least: sum.least + part.least, most: sum.most + part.most };
        }
        Some(sum.over(&Interval::point(poly.denominator.clone())))
    }

    fn over(&self, divisor: &Interval) -> Interval {
        if divisor.least == divisor.most && divisor.least > Int::ZERO {
            let by = &divisor.least;
            return Interval { least: floor_div(&self.least, by), most: floor_div(&self.most, by) };
        }
        // A quotient is no further from 0 than its dividend.
        let towards_zero = self.hull(&Interval::point(Int::ZERO));
        if divisor.is_natural() {
            towards_zero
        } else {
            towards_zero.hull(&self.times(&Interval::point(Int::NEG_ONE)))
        }
    }

    fn of_remainder(dividend: Option<Rc<Interval>>, divisor: &Interval) -> Option<Interval> {
        let inside = Interval {
            least: (&divisor.least + Int::ONE).min(Int::ZERO),
            most: (&divisor.most - Int::ONE).max(Int::ZERO),
        };
        let may_be_zero = divisor.least <= Int::ZERO && Int::ZERO <= divisor.most;
        Some(if may_be_zero { inside.hull(&*dividend?) } else { inside })
    }

    fn of_bits(op: BitOp, a: Option<Rc<Interval>>, b: Option<Rc<Interval>>) -> Option<Interval> {
        let mask = a.iter().chain(&b).filter(|side| side.is_natural()).map(|side| side.most.clone()).min();
        match (op, mask) {
            (BitOp::ShiftLeft, _) => None,
            (BitOp::ShiftRight, _) => Some(a?.hull(&Interval::point(Int::ZERO))),
            (BitOp::And, Some(most)) => Some(Interval { least: Int::ZERO, most }),
            _ => {
                let both = a?.hull(&*b?);
                let limit = Int::ONE << (both.width() - 1);
                Some(Interval { least: if both.is_natural() { Int::ZERO } else { -&limit }, most: limit - 1 })
            }
        }
    }
}
