//! Evaluates a small term on machine integers. That makes no term for its parts, so it is several times
//! quicker than substitution, which takes over wherever this gives up.

use super::{Node, Sort, Term};
use crate::base::small;

/// Shared parts are evaluated each time that they occur, so only a term of up to so many nodes, written out, is tried.
const MAX_NODES: u8 = 48;

impl Term {
    /// The value of an integer or a condition, where `symbols` gives the terms of its symbols. `None` if the term
    /// is large, a number in it is, or a symbol has no plain value.
    pub(super) fn quickly(self, symbols: &impl Fn(Term) -> Option<Term>) -> Option<Term> {
        let traits = self.entry(|entry| entry.traits);
        (traits.written_nodes <= MAX_NODES).then_some(())?;
        match traits.sort {
            Sort::Int => value(self, symbols).map(Term::small),
            Sort::Bool => value(self, symbols).map(|truth| Term::truth(truth != 0)),
            Sort::Array => None,
        }
    }
}

/// A condition is 1 or 0.
fn value(term: Term, symbols: &impl Fn(Term) -> Option<Term>) -> Option<i64> {
    let of = |term: &Term| value(*term, symbols);
    Some(match &*term.node() {
        Node::Int(number) => small(number)?,
        Node::Bool(truth) => (*truth).into(),
        Node::Symbol { .. } => symbols(term)?.as_small()?,
        Node::Poly(poly) => {
            let sum = poly.parts.iter().try_fold(0_i64, |sum, (monomial, weight)| {
                let product = |product: i64, factor| product.checked_mul(of(factor)?);
                sum.checked_add(monomial.iter().try_fold(small(weight)?, product)?)
            })?;
            sum / small(&poly.denominator)?
        }
        Node::Div(a, b) => of(a)?.div_euclid(of(b).filter(|by| *by > 0)?),
        Node::Mod(a, b) => of(a)?.rem_euclid(of(b).filter(|by| *by > 0)?),
        Node::Ite(test, then, otherwise) => of(if of(test)? != 0 { then } else { otherwise })?,
        // A table of words would be brought into range whole, for each read.
        Node::Select(array, _) if array.word().is_some() => return None,
        Node::Select(array, index) => {
            let Node::Table(table) = &*symbols(*array)?.node() else { return None };
            small(table.get(&of(index)?.into()))?
        }
        Node::AtLeast(form, least) => (of(form)? >= small(least)?).into(),
        Node::Equal(form, other) => (of(form)? == small(other)?).into(),
        Node::Not(inner) => 1 - of(inner)?,
        Node::And(parts) => parts.iter().map(of).find(|truth| *truth != Some(1)).unwrap_or(Some(1))?,
        Node::Bits(..) | Node::Table(_) | Node::Store(..) | Node::Range(_) => return None,
    })
}
