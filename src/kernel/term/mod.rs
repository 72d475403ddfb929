//! Shared, simplified terms over integers, conditions and arrays.
//!
//! Terms are interned, so equal terms are one number and what both runs compute alike is held once.
//! Every constructor simplifies, and each simplification is an equivalence. A term is valid only on
//! the thread that made it.

mod arena;
mod arithmetic;
mod array;
mod bits;
mod condition;
mod display;
mod interval;
mod node;
mod poly;
mod quick;
mod read;
mod rewrites;
mod substitute;
mod subterms;
#[cfg(test)]
pub mod tests;

use std::rc::Rc;

pub use arena::terms_made;
use arena::{ARENA, Entry};
pub use node::{Few, Interval, Monomial, Node, Poly, Range, Role, Sort, Table, Term};
pub use read::{Name, read, read_closed};
pub use rewrites::{Rewrite, Written, with_rewrites};
pub use substitute::{Model, Rewriter};
pub use subterms::Met;

use crate::base::{Int, Word, small};

impl Term {
    fn new(node: Node) -> Term {
        ARENA.with_borrow_mut(|arena| arena.intern(node))
    }

    fn entry<T>(self, read: impl FnOnce(&Entry) -> T) -> T {
        ARENA.with_borrow(|arena| read(arena.entry(self)))
    }

    pub fn node(self) -> Rc<Node> {
        self.entry(|entry| Rc::clone(&entry.node))
    }

    /// A number that no other term of this thread has.
    pub fn serial(self) -> u32 {
        self.0
    }

    pub fn sort(self) -> Sort {
        self.entry(|entry| entry.traits.sort)
    }

    fn roles(self) -> u8 {
        self.entry(|entry| entry.traits.roles)
    }

    pub fn int(value: impl Into<Int>) -> Term {
        let value = value.into();
        small(&value).map_or_else(|| Term::new(Node::Int(value)), Term::small)
    }

    /// The same, for a number that is kept elsewhere.
    pub fn number(value: &Int) -> Term {
        small(value).map_or_else(|| Term::int(value.clone()), Term::small)
    }

    pub fn small(value: i64) -> Term {
        match value {
            0 => Term::ZERO,
            1 => Term::ONE,
            _ => ARENA.with_borrow_mut(|arena| arena.number(value)),
        }
    }

    pub fn truth(value: bool) -> Term {
        if value { Term::TRUE } else { Term::FALSE }
    }

    /// The parameter with this name.
    pub fn symbol(name: impl Into<String>, sort: Sort) -> Term {
        Term::typed_symbol(name, sort, None)
    }

    /// A parameter that ranges over a type's values only, or whose cells do.
    pub fn typed_symbol(name: impl Into<String>, sort: Sort, word: Option<Word>) -> Term {
        Term::new(Node::Symbol { name: name.into(), sort, role: Role::Parameter, word })
    }

    /// A parameter that no other term mentions.
    pub fn fresh(stem: &str, sort: Sort) -> Term {
        let number = ARENA.with_borrow_mut(|arena| arena.fresh());
        Term::symbol(format!("{stem}#{number}"), sort)
    }

    pub fn state(slot: u32, name: impl Into<String>, sort: Sort) -> Term {
        ARENA.with_borrow_mut(|arena| arena.state(slot, name.into(), sort))
    }

    pub fn index() -> Term {
        ARENA.with_borrow_mut(|arena| arena.bound("$n", Role::Index))
    }

    pub fn offset() -> Term {
        ARENA.with_borrow_mut(|arena| arena.bound("$j", Role::Offset))
    }

    /// A fact that mentions this holds of every value of it.
    pub fn cell() -> Term {
        ARENA.with_borrow_mut(|arena| arena.bound("$c", Role::Cell))
    }

    pub fn has_cell(self) -> bool {
        self.roles() & Role::Cell.bit() != 0
    }

    /// The type of a symbol.
    pub fn word(self) -> Option<Word> {
        self.entry(|entry| if let Node::Symbol { word, .. } = &*entry.node { *word } else { None })
    }

    /// Bounds that hold of an integer term whatever its symbols are, if any are known.
    pub fn interval(self) -> Option<Rc<Interval>> {
        ARENA.with_borrow(|arena| arena.interval(self))
    }

    pub fn role(self) -> Option<Role> {
        self.entry(|entry| if let Node::Symbol { role, .. } = &*entry.node { Some(*role) } else { None })
    }

    pub fn is_symbol(self) -> bool {
        self.role().is_some()
    }

    pub fn is_closed(self) -> bool {
        self.roles() == 0
    }

    pub fn has_state(self) -> bool {
        self.roles() & Role::State(0).bit() != 0
    }

    pub fn has_index(self) -> bool {
        self.roles() & Role::Index.bit() != 0
    }

    /// Whether it mentions [`Term::offset`] outside a [`Range`], as only a part of a range's value does.
    pub fn has_offset(self) -> bool {
        self.roles() & Role::Offset.bit() != 0
    }

    pub fn as_int(self) -> Option<Int> {
        self.entry(|entry| if let Node::Int(value) = &*entry.node { Some(value.clone()) } else { None })
    }

    /// The value of a number that fits a machine word.
    pub fn as_small(self) -> Option<i64> {
        self.entry(|entry| if let Node::Int(value) = &*entry.node { small(value) } else { None })
    }

    /// Whether `roots` hold a product of unknowns or a division by one.
    pub fn nonlinear(roots: &[Term]) -> bool {
        roots.iter().any(|root| root.entry(|entry| entry.traits.is_nonlinear))
    }

    /// Whether a bit operation or a symbol with a type is in it.
    pub fn has_words(self) -> bool {
        self.entry(|entry| entry.traits.has_words)
    }

    pub fn is_int(self) -> bool {
        self.entry(|entry| matches!(*entry.node, Node::Int(_)))
    }

    pub fn as_bool(self) -> Option<bool> {
        (self == Term::TRUE || self == Term::FALSE).then_some(self == Term::TRUE)
    }
}
