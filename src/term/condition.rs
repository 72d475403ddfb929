//! Comparisons and their combinations. `or` is `not (not … and not …)`.

use std::collections::BTreeMap;
use std::ops::{BitAnd, BitOr, Not};

use super::{Few, Monomial, Node, Poly, Sort, Term};
use crate::base::{Int, deep, floor_div, gcd, negative};

impl Not for Term {
    type Output = Term;
    fn not(self) -> Term {
        match &*self.node() {
            Node::Bool(value) => Term::truth(!value),
            Node::Not(inner) => *inner,
            _ => Term::new(Node::Not(self)),
        }
    }
}

impl BitAnd for Term {
    type Output = Term;
    fn bitand(self, other: Term) -> Term {
        Term::all([self, other])
    }
}

impl BitOr for Term {
    type Output = Term;
    fn bitor(self, other: Term) -> Term {
        Term::any([self, other])
    }
}

/// A conjunction with more parts than this is kept whole inside larger ones.
const MAX_CONJUNCTS: usize = 64;

/// What a conjunction says about one integer term.
#[derive(Default)]
struct Bounds {
    least: Option<Int>,
    most: Option<Int>,
    excluded: Vec<Int>,
}

impl Bounds {
    fn raise(&mut self, least: Int) {
        self.least = self.least.take().max(Some(least));
    }

    fn lower(&mut self, most: Int) {
        self.most = Some(self.most.take().map_or(most.clone(), |old| old.min(most)));
    }

    /// The fewest literals that say the same, or `None` if no value is left.
    fn literals(mut self, term: Term) -> Option<Vec<Term>> {
        self.excluded.sort();
        for value in &self.excluded {
            self.least = self.least.map(|least| if least == *value { least + 1 } else { least });
        }
        for value in self.excluded.iter().rev() {
            self.most = self.most.map(|most| if most == *value { most - 1 } else { most });
        }
        match (&self.least, &self.most) {
            (Some(least), Some(most)) if least > most => return None,
            (Some(least), _) if term.interval().is_some_and(|known| *least > known.most) => return None,
            (_, Some(most)) if term.interval().is_some_and(|known| *most < known.least) => return None,
            (Some(least), Some(most)) if least == most => {
                return Some(vec![Term::new(Node::Equal(term, least.clone()))]);
            }
            _ => {}
        }
        let inside = |value: &Int| {
            self.least.as_ref().is_none_or(|least| least < value)
                && self.most.as_ref().is_none_or(|most| value < most)
        };
        let mut literals: Vec<Term> = self
            .excluded
            .iter()
            .filter(|value| inside(value))
            .map(|value| !Term::new(Node::Equal(term, value.clone())))
            .collect();
        literals.extend(self.least.map(|least| Term::new(Node::AtLeast(term, least))));
        literals.extend(self.most.map(|most| !Term::new(Node::AtLeast(term, most + 1))));
        Some(literals)
    }
}

impl Term {
    pub fn at_least(self, other: Term) -> Term {
        match self.as_int().zip(other.as_int()) {
            Some((a, b)) => Term::truth(a >= b),
            None => compare_with_zero(self - other, false),
        }
    }

    pub fn at_most(self, other: Term) -> Term {
        other.at_least(self)
    }

    pub fn below(self, other: Term) -> Term {
        !self.at_least(other)
    }

    pub fn equals(self, other: Term) -> Term {
        let is_plain = self == other || (self.is_int() && other.is_int());
        if is_plain { Term::truth(self == other) } else { compare_with_zero(self - other, true) }
    }

    /// That two integers or conditions are equal, or that two arrays are at `cell`.
    pub fn agrees(self, other: Term, cell: Term) -> Term {
        match self.sort() {
            _ if self == other => Term::TRUE,
            Sort::Array => self.select(cell).equals(other.select(cell)),
            Sort::Bool => Term::ite(self, other, !other),
            Sort::Int => self.equals(other),
        }
    }

    pub fn implies(self, other: Term) -> Term {
        !self | other
    }

    pub fn any(parts: impl IntoIterator<Item = Term>) -> Term {
        !Term::all(parts.into_iter().map(Not::not))
    }

    pub fn all(parts: impl IntoIterator<Item = Term>) -> Term {
        let parts: Few = parts.into_iter().filter(|part| *part != Term::TRUE).collect();
        match parts.as_slice() {
            [] => return Term::TRUE,
            [only] => return *only,
            _ => {}
        }
        let mut bounds: BTreeMap<Term, Bounds> = BTreeMap::new();
        let mut literals = Vec::new();
        let flat = parts.iter().flat_map(|part| match &*part.node() {
            Node::And(inner) if inner.len() <= MAX_CONJUNCTS => Few::from_slice(inner),
            _ => Few::from_slice(&[*part]),
        });
        for part in flat {
            let (atom, positive) = part.polarity();
            match (&*atom.node(), positive) {
                (Node::Bool(_), _) => return Term::FALSE,
                (Node::AtLeast(term, least), true) => bounds.entry(*term).or_default().raise(least.clone()),
                (Node::AtLeast(term, least), false) => bounds.entry(*term).or_default().lower(least - 1),
                (Node::Equal(term, value), true) => {
                    let bounds = bounds.entry(*term).or_default();
                    bounds.raise(value.clone());
                    bounds.lower(value.clone());
                }
                (Node::Equal(term, value), false) => {
                    bounds.entry(*term).or_default().excluded.push(value.clone())
                }
                _ => literals.push(part),
            }
        }
        for (term, bounds) in bounds {
            let Some(kept) = bounds.literals(term) else { return Term::FALSE };
            literals.extend(kept);
        }
        literals.sort_unstable();
        literals.dedup();
        let present = |term: &Term| literals.binary_search(term).is_ok();
        let refuted = |literal: &Term| matches!(literal.polarity(), (atom, false) if present(&atom) || atom.conjuncts().iter().all(present));
        match literals.as_slice() {
            [] => Term::TRUE,
            [only] => *only,
            _ if literals.iter().any(refuted) => Term::FALSE,
            _ => Term::new(Node::And(literals)),
        }
    }

    /// The term under a `not`, and whether there was none.
    pub fn polarity(self) -> (Term, bool) {
        if let Node::Not(inner) = &*self.node() { (*inner, false) } else { (self, true) }
    }

    pub fn conjuncts(self) -> Vec<Term> {
        match &*self.node() {
            Node::And(parts) => parts.clone(),
            Node::Bool(true) => Vec::new(),
            _ => vec![self],
        }
    }

    /// The parameter and the value that this condition fixes, if it is of that form.
    pub fn as_binding(self) -> Option<(Term, Term)> {
        match &*self.node() {
            Node::Equal(term, value) if term.is_symbol() && !term.has_offset() && !term.has_cell() => {
                Some((*term, Term::int(value.clone())))
            }
            _ => None,
        }
    }
}

/// `difference = 0` or `difference >= 0`.
fn compare_with_zero(difference: Term, equal: bool) -> Term {
    if let Some(value) = difference.as_int() {
        return Term::truth(if equal { value.is_zero() } else { !negative(&value) });
    }
    let poly = Poly::of(difference);
    let (constant, varying) = poly.split();
    let flip = varying.first().is_some_and(|(_, coefficient)| negative(coefficient));
    let common = varying.iter().fold(Int::ZERO, |common, (_, coefficient)| gcd(&common, coefficient));
    let scale = if flip { -&common } else { common.clone() };
    let is_normal = scale.is_one() && constant.is_zero() && poly.denominator.is_one();
    let scaled = varying.iter().map(|(monomial, coefficient)| (monomial.clone(), coefficient / &scale));
    let term = if is_normal { difference } else { Poly::new(scaled.collect(), Int::ONE).term() };
    deep(|| match (equal, flip) {
        (true, _) if !(&constant % &common).is_zero() => Term::FALSE,
        (true, _) => equal_to(term, -constant / scale),
        (false, false) => at_least(term, -floor_div(&constant, &common)),
        (false, true) => !at_least(term, floor_div(&constant, &common) + 1),
    })
}

fn at_least(term: Term, least: Int) -> Term {
    if let Some(interval) =
        term.interval().filter(|interval| least <= interval.least || least > interval.most)
    {
        return Term::truth(least <= interval.least);
    }
    let bound = Term::int(least.clone());
    match &*term.node() {
        Node::Ite(test, a, b) if a.is_int() || b.is_int() => {
            Term::ite(*test, a.at_least(bound), b.at_least(bound))
        }
        Node::Div(a, b) => {
            let by_sign = Term::ite(b.below(Term::ZERO), a.at_most(bound * *b), a.at_least(bound * *b));
            Term::ite(b.equals(Term::ZERO), Term::ZERO.at_least(bound), by_sign)
        }
        Node::Poly(poly) if least <= Int::ZERO && poly.parts.iter().all(is_square) => Term::TRUE,
        _ => Term::new(Node::AtLeast(term, least)),
    }
}

fn is_square((monomial, coefficient): &(Monomial, Int)) -> bool {
    !negative(coefficient) && monomial.chunk_by(|a, b| a == b).all(|power| power.len() % 2 == 0)
}

fn equal_to(term: Term, value: Int) -> Term {
    if term.interval().is_some_and(|interval| value < interval.least || value > interval.most) {
        return Term::FALSE;
    }
    let bound = Term::int(value.clone());
    match &*term.node() {
        Node::Ite(test, a, b) if a.is_int() || b.is_int() => {
            Term::ite(*test, a.equals(bound), b.equals(bound))
        }
        Node::Div(..) => at_least(term, value.clone()) & !at_least(term, value + 1),

        _ => Term::new(Node::Equal(term, value)),
    }
}
