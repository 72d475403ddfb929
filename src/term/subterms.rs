//! Walks over the parts of terms, each part once.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Node, Role, Term};

/// Most walks meet no more than so many terms.
const USUAL_SUBTERMS: usize = 16;

/// What a walk has met. Looking through a few terms is quicker than making a table for them.
pub struct Met<V> {
    few: SmallVec<[(Term, V); USUAL_SUBTERMS]>,
    /// Once there are more, it has them all.
    many: FxHashMap<Term, V>,
}

impl<V> Default for Met<V> {
    fn default() -> Self {
        Met { few: SmallVec::new(), many: FxHashMap::default() }
    }
}

impl<V: Copy> Met<V> {
    pub fn get(&self, term: Term) -> Option<V> {
        if self.many.is_empty() {
            self.few.iter().find(|(met, _)| *met == term).map(|(_, value)| *value)
        } else {
            self.many.get(&term).copied()
        }
    }

    /// Adds a term that has not been met.
    pub fn add(&mut self, term: Term, value: V) {
        if self.many.is_empty() {
            if self.few.len() < USUAL_SUBTERMS {
                return self.few.push((term, value));
            }
            self.many.reserve(2 * USUAL_SUBTERMS);
            self.many.extend(self.few.drain(..));
        }
        self.many.insert(term, value);
    }
}

impl Term {
    /// Visits each distinct subterm of `roots` once; `visit` says whether to go inside it. A subterm
    /// that mentions a range's offset means nothing outside that range, so it is passed through unseen.
    pub fn explore(roots: &[Term], mut visit: impl FnMut(Term, &Node) -> bool) {
        Term::explore_bound(roots, |term, node| term.has_offset() || visit(term, node));
    }

    /// [`Term::explore`], with the subterms that mention an offset.
    pub fn explore_bound(roots: &[Term], mut visit: impl FnMut(Term, &Node) -> bool) {
        let (mut met, mut stack) = (Met::default(), SmallVec::<[Term; USUAL_SUBTERMS]>::from_slice(roots));
        stack.reverse();
        while let Some(term) = stack.pop() {
            if met.get(term).is_none() {
                met.add(term, ());
                let (node, below) = (term.node(), stack.len());
                if visit(term, &node) {
                    node.each_child(|child| stack.push(child));
                    stack[below..].reverse();
                }
            }
        }
    }

    /// How many distinct subterms `roots` have.
    pub fn size(roots: &[Term]) -> u32 {
        let mut size = 0;
        Term::explore(roots, |_, _| {
            size += 1;
            true
        });
        size
    }

    /// The symbols of `roots`, in the order of their first appearance.
    pub fn symbols(roots: &[Term]) -> Vec<Term> {
        let mut symbols = Vec::new();
        Term::explore(roots, |term, node| {
            if matches!(node, Node::Symbol { .. }) {
                symbols.push(term);
            }
            !term.is_closed()
        });
        symbols
    }

    /// The slots whose [`Role::State`] symbols `roots` mention.
    pub fn slots(roots: &[Term]) -> Vec<usize> {
        let mut slots = Vec::new();
        Term::explore(roots, |term, node| {
            if let Node::Symbol { role: Role::State(slot), .. } = node {
                slots.push(*slot as usize);
            }
            term.has_state()
        });
        slots
    }
}
