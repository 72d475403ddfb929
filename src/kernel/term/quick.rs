//! Evaluates a small term on machine integers. That makes no term for its parts, so it is several times
//! quicker than substitution, which takes over wherever this gives up.

use std::collections::BTreeMap;

use super::arena::{ARENA, Arena};
use super::{Node, Role, Sort, Term};
use crate::base::small;

/// Shared parts are evaluated each time that they occur, so only a term of up to so many nodes, written out, is tried.
const MAX_NODES: u8 = 48;

struct Evaluation<'a> {
    arena: &'a Arena,
    /// A parameter that is not listed is zero.
    parameters: &'a BTreeMap<Term, Term>,
    state: &'a [Term],
}

impl Term {
    /// The value of an integer or a condition. `None` if the term is large, a number in it is, or a symbol has no
    /// plain value.
    pub(super) fn quickly(self, parameters: &BTreeMap<Term, Term>, state: &[Term]) -> Option<Term> {
        let (sort, value) = ARENA.with_borrow(|arena| {
            let traits = arena.entry(self).traits;
            (traits.written_nodes <= MAX_NODES).then_some(())?;
            Some((traits.sort, Evaluation { arena, parameters, state }.of(self)?))
        })?;
        Some(if sort == Sort::Bool { Term::truth(value != 0) } else { Term::small(value) })
    }
}

impl Evaluation<'_> {
    /// The term that a symbol stands for. A word must be in its range already, so an array of words is given up.
    fn symbol(&self, symbol: Term) -> Option<&Node> {
        let Node::Symbol { sort, role, word, .. } = &*self.arena.entry(symbol).node else { return None };
        let value = match role {
            Role::Parameter => self.parameters.get(&symbol).copied().unwrap_or(sort.zero()),
            Role::State(slot) => *self.state.get(*slot as usize)?,
            Role::Index | Role::Offset | Role::Cell => return None,
        };
        let node = &*self.arena.entry(value).node;
        word.is_none_or(|word| matches!(node, Node::Int(number) if word.holds(number))).then_some(node)
    }

    /// A condition is 1 or 0.
    fn of(&self, term: Term) -> Option<i64> {
        let of = |term: &Term| self.of(*term);
        Some(match &*self.arena.entry(term).node {
            Node::Int(number) => small(number)?,
            Node::Bool(truth) => (*truth).into(),
            Node::Symbol { .. } => {
                let Node::Int(number) = self.symbol(term)? else { return None };
                small(number)?
            }
            Node::Poly(poly) => {
                let sum = poly.parts.iter().try_fold(0_i64, |sum, (monomial, weight)| {
                    let product = |product: i64, factor| product.checked_mul(of(factor)?);
                    sum.checked_add(monomial.iter().try_fold(small(weight)?, product)?)
                })?;
                if poly.denominator.is_one() { sum } else { sum / small(&poly.denominator)? }
            }
            Node::Div(a, b) => of(a)?.div_euclid(of(b).filter(|by| *by > 0)?),
            Node::Mod(a, b) => of(a)?.rem_euclid(of(b).filter(|by| *by > 0)?),
            Node::Ite(test, then, otherwise) => of(if of(test)? != 0 { then } else { otherwise })?,
            Node::Select(array, index) => {
                let Node::Table(table) = self.symbol(*array)? else { return None };
                small(table.get(&of(index)?.into()))?
            }
            Node::AtLeast(form, least) => (of(form)? >= small(least)?).into(),
            Node::Equal(form, other) => (of(form)? == small(other)?).into(),
            Node::Not(inner) => 1 - of(inner)?,
            Node::And(parts) => parts.iter().map(of).find(|truth| *truth != Some(1)).unwrap_or(Some(1))?,
            Node::Bits(..) | Node::Table(_) | Node::Store(..) | Node::Range(_) => return None,
        })
    }
}
