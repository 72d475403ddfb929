//! Substitution, which is also evaluation: closed terms fold to values.

use std::collections::BTreeMap;

use super::{Few, Met, Node, Poly, Range, Role, Term, Written};
use crate::base::{Int, MAX_BITS, bits, deep};

/// Rebuilds terms from the top down. Where the rule gives a term, that takes the subterm's place.
pub struct Rewriter<F> {
    rule: F,
    done: Met<Term>,
    /// A rule that is cheap need not be remembered until some term has been rebuilt.
    is_remembering: bool,
}

impl<F: FnMut(Term) -> Option<Term>> Rewriter<F> {
    pub fn new(rule: F) -> Self {
        Self { rule, done: Met::default(), is_remembering: true }
    }

    pub fn apply(&mut self, term: Term) -> Term {
        if term.is_closed() {
            return term;
        }
        if let Some(known) = self.done.get(term) {
            return known;
        }
        let result = match (self.rule)(term) {
            // Terms were simplified on the ground that a word is in its range, so it stays there.
            Some(value) if value != term => value.fitted(term.word()),
            Some(value) => value,
            None => {
                self.is_remembering = true;
                deep(|| term.rebuild(&mut |child| self.apply(child)))
            }
        };
        if self.is_remembering {
            self.done.add(term, result);
        }
        result
    }

    pub fn apply_all(&mut self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.apply(*term)).collect()
    }
}

impl Rewriter<()> {
    /// Gives each [`Role::State`] symbol the term of its slot, and [`Term::index`] a term if one is given.
    pub fn at(state: &[Term], index: Option<Term>) -> Rewriter<impl FnMut(Term) -> Option<Term>> {
        Rewriter::new(move |term: Term| match term.role() {
            Some(Role::State(slot)) => state.get(slot as usize).copied(),
            Some(Role::Index) => index,
            _ => (!term.has_state() && !term.has_index()).then_some(term),
        })
    }
}

impl Term {
    /// The same operation on mapped operands. If none has changed, that is the term as it is.
    pub fn rebuild(self, map: &mut dyn FnMut(Term) -> Term) -> Term {
        match &*self.node() {
            Node::Int(_) | Node::Bool(_) | Node::Symbol { .. } | Node::Table(_) => self,
            Node::Poly(poly) => rebuild_poly(self, poly, map),
            Node::Div(a, b) => self.remade([*a, *b], map, |[a, b]| a.over(b)),
            Node::Mod(a, b) => self.remade([*a, *b], map, |[a, b]| a.modulo(b)),
            Node::Bits(op, a, b) => self.remade([*a, *b], map, |[a, b]| Term::bits(*op, a, b)),
            Node::Ite(test, then, otherwise) => match map(*test) {
                Term::TRUE => map(*then),
                Term::FALSE => map(*otherwise),
                same if same == *test => {
                    self.remade([*then, *otherwise], map, |[a, b]| Term::ite(same, a, b))
                }
                test => Term::ite(test, map(*then), map(*otherwise)),
            },
            Node::Select(array, index) => {
                self.remade([*array, *index], map, |[cells, index]| cells.select(index).fitted(array.word()))
            }
            Node::AtLeast(term, least) => self.remade([*term], map, |[term]| term.compared(least, false)),
            Node::Equal(term, value) => self.remade([*term], map, |[term]| term.compared(value, true)),
            Node::Not(inner) => self.remade([*inner], map, |[inner]| !inner),
            Node::And(parts) => {
                let mut mapped = Few::new();
                for part in parts {
                    match map(*part) {
                        Term::FALSE => return Term::FALSE,
                        part => mapped.push(part),
                    }
                }
                if mapped[..] == parts[..] { self } else { Term::all(mapped) }
            }
            Node::Store(array, index, value) => {
                self.remade([*array, *index, *value], map, |[array, index, value]| array.store(index, value))
            }
            Node::Range(Range { base, start, stride, count, value }) => {
                self.remade([*base, *start, *count, *value], map, |[base, start, count, value]| {
                    Term::range(Range { base, start, stride: stride.clone(), count, value })
                })
            }
        }
    }

    fn remade<const N: usize>(
        self,
        operands: [Term; N],
        map: &mut dyn FnMut(Term) -> Term,
        make: impl FnOnce([Term; N]) -> Term,
    ) -> Term {
        let mapped = operands.map(map);
        if mapped == operands { self } else { make(mapped) }
    }

    /// Puts `value` in place of one symbol.
    pub fn replace(self, symbol: Term, value: Term) -> Term {
        let role = symbol.roles();
        Rewriter::new(
            |term: Term| {
                if term == symbol { Some(value) } else { (term.roles() & role == 0).then_some(term) }
            },
        )
        .apply(self)
    }

    /// The term with `index` in place of [`Term::index`].
    pub fn at_index(self, index: Term) -> Term {
        self.replace(Term::index(), index)
    }
}

fn rebuild_poly(term: Term, poly: &Poly, map: &mut dyn FnMut(Term) -> Term) -> Term {
    let factors: Few = poly.factors().map(map).collect();
    if factors.iter().copied().eq(poly.factors()) {
        return term;
    }
    with_factors(poly, factors.clone()).stands_for(|| {
        let mut factors = factors.into_iter();
        let parts = poly
            .parts
            .iter()
            .map(|(monomial, weight)| (factors.by_ref().take(monomial.len()).collect(), weight.clone()));
        Written::Node(Node::Poly(Poly { parts: parts.collect(), denominator: poly.denominator.clone() }))
    })
}

/// A polynomial with other terms in the places of its factors.
fn with_factors(poly: &Poly, factors: Few) -> Term {
    if poly.denominator.is_one() && poly.degree() == 1 {
        let (constant, parts) = poly.split();
        return Poly::sum(constant, parts.iter().map(|(_, weight)| weight.clone()).zip(factors)).term();
    }
    let values: Option<Vec<Int>> = factors.iter().map(|factor| factor.as_int()).collect();
    if let Some(values) = values.filter(|values| values.iter().map(bits).sum::<usize>() < MAX_BITS) {
        let mut values = values.into_iter();
        let products = poly.parts.iter().map(|(monomial, coefficient)| {
            values.by_ref().take(monomial.len()).fold(coefficient.clone(), |a, b| a * b)
        });
        return Term::int(products.sum::<Int>() / &poly.denominator);
    }
    let mut factors = factors.into_iter();
    let products = poly.parts.iter().map(|(monomial, coefficient)| {
        let product = factors.by_ref().take(monomial.len()).map(Poly::of).reduce(Poly::times);
        (coefficient.clone(), product.unwrap_or_else(|| Poly::constant(Int::ONE)))
    });
    let numerator = Poly::combine(products.collect(), &Int::ONE).term();
    // An unexpanded product can hide that the division is exact, so it is made afresh.
    if poly.denominator.is_one() { numerator } else { numerator.over(Term::int(poly.denominator.clone())) }
}

/// Closed values for parameters. A parameter that it does not list is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model(pub BTreeMap<Term, Term>);

impl Model {
    pub fn get(&self, symbol: Term) -> Term {
        self.0.get(&symbol).map_or_else(|| symbol.sort().zero(), |value| value.fitted(symbol.word()))
    }

    /// The values of a state that holds only parameters and values, as an initial one does.
    pub fn values(&self, state: &[Term]) -> Vec<Term> {
        debug_assert!(state.iter().all(|term| term.is_closed() || term.role() == Some(Role::Parameter)));
        state.iter().map(|term| if term.is_closed() { *term } else { self.get(*term) }).collect()
    }

    pub fn set(&mut self, symbol: Term, value: Term) {
        self.0.insert(symbol, value);
    }

    fn symbol(&self, term: Term, state: &[Term]) -> Option<Term> {
        match term.role()? {
            Role::Parameter => Some(self.get(term)),
            Role::State(slot) => state.get(slot as usize).copied(),
            Role::Index | Role::Offset | Role::Cell => None,
        }
    }

    /// The value of a symbol or of a small term, if that takes no substitution.
    fn at_once(&self, term: Term, state: &[Term]) -> Option<Term> {
        self.symbol(term, state).or_else(|| term.quickly(&self.0, state))
    }

    /// Evaluates terms, reading [`Role::State`] symbols in `state`.
    pub fn evaluator<'a>(&'a self, state: &'a [Term]) -> Rewriter<impl FnMut(Term) -> Option<Term>> {
        Rewriter { is_remembering: false, ..Rewriter::new(move |term: Term| self.at_once(term, state)) }
    }

    pub fn eval(&self, term: Term) -> Term {
        self.evaluator(&[]).apply(term)
    }

    pub fn satisfies(&self, conditions: &[Term]) -> bool {
        let mut evaluator = self.evaluator(&[]);
        conditions.iter().all(|condition| evaluator.apply(*condition) == Term::TRUE)
    }

    /// Substitutes the parameters that are listed, and leaves the others.
    pub fn substitution(&self) -> Rewriter<impl FnMut(Term) -> Option<Term>> {
        Rewriter::new(|term: Term| self.0.get(&term).copied())
    }
}
