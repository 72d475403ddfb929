//! Shared, simplified terms over integers, conditions and arrays.
//!
//! Terms are interned, so equal terms are one number and what both runs compute alike is held once.
//! Every constructor simplifies, and each simplification is an equivalence. A term is valid only on
//! the thread that made it.

mod arithmetic;
mod array;
mod bits;
mod condition;
mod display;
mod interval;
mod poly;
mod quick;
mod read;
mod substitute;
mod subterms;
#[cfg(test)]
pub mod tests;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

pub use read::{Name, read, read_closed};
pub use substitute::{Model, Rewriter};
pub use subterms::Met;

use crate::base::{BitOp, Int, Word, fuse, small};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32, PhantomData<Rc<()>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Int,
    Bool,
    Array,
}

/// What a symbol stands for. A term knows which roles it mentions, so that substitutions skip the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// An initial value or another unknown.
    Parameter,
    /// The value of the variable in this slot at the start of a stretch of a loop.
    State(u32),
    /// The number of iterations so far in a closed form.
    Index,
    /// The position within a [`Range`].
    Offset,
    /// In a fact about arrays, every cell.
    Cell,
}

impl Role {
    const fn bit(self) -> u8 {
        match self {
            Role::Parameter => 1,
            Role::State(_) => 2,
            Role::Index => 4,
            Role::Offset => 8,
            Role::Cell => 16,
        }
    }
}

/// An array that is `default` everywhere but in `cells`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Table {
    pub default: Int,
    pub cells: BTreeMap<Int, Int>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Int(Int),
    Bool(bool),
    Symbol {
        name: String,
        sort: Sort,
        role: Role,
        /// The type whose range holds it, or each of its cells.
        word: Option<Word>,
    },
    Poly(Poly),
    /// Rounds down; `a / 0 = 0`.
    Div(Term, Term),
    /// Takes the divisor's sign; `a % 0 = a`.
    Mod(Term, Term),
    Bits(BitOp, Term, Term),
    /// An integer or an array.
    Ite(Term, Term, Term),
    /// A cell of an array symbol. Reads of other arrays simplify away.
    Select(Term, Term),
    /// The term has no constant part, no common factor, and a positive first coefficient.
    AtLeast(Term, Int),
    Equal(Term, Int),
    Not(Term),
    And(Vec<Term>),
    Table(Arc<Table>),
    Store(Term, Term, Term),
    Range(Range),
}

/// A sorted product of terms; empty for the constant part.
pub type Monomial = Few;

/// A list of terms that seldom needs the heap.
pub type Few = SmallVec<[Term; 4]>;

/// `(Σ coefficient × monomial) / denominator`. In a [`Term`], the division is exact for all integer
/// values of the factors, as in `(n * n + n) / 2`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Poly {
    /// Sorted by monomial, with no zero coefficient.
    pub parts: Vec<(Monomial, Int)>,
    pub denominator: Int,
}

/// `base` with `value` stored at `start + stride × j` for each `j` below `count`, where `value` may
/// mention `j` as [`Term::offset`]. It is what a loop that fills or copies leaves behind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub base: Term,
    pub start: Term,
    /// Not zero.
    pub stride: Int,
    pub count: Term,
    pub value: Term,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    pub least: Int,
    pub most: Int,
}

impl Node {
    pub fn each_child(&self, mut visit: impl FnMut(Term)) {
        let children: &[Term] = match self {
            Node::Int(_) | Node::Bool(_) | Node::Symbol { .. } | Node::Table(_) => &[],
            Node::Poly(poly) => return poly.factors().for_each(visit),
            Node::Div(a, b) | Node::Mod(a, b) | Node::Bits(_, a, b) | Node::Select(a, b) => &[*a, *b],
            Node::Ite(a, b, c) | Node::Store(a, b, c) => &[*a, *b, *c],
            Node::AtLeast(a, _) | Node::Equal(a, _) | Node::Not(a) => &[*a],
            Node::And(parts) => parts,
            Node::Range(range) => &[range.base, range.start, range.count, range.value],
        };
        children.iter().for_each(|child| visit(*child));
    }

    pub fn children(&self) -> Few {
        let mut children = Few::new();
        self.each_child(|child| children.push(child));
        children
    }
}

/// What is known of a term without a look inside it.
#[derive(Clone, Copy)]
struct Traits {
    sort: Sort,
    roles: u8,
    /// Its size with shared parts written out. The most stands for a term that is larger, or is not plain arithmetic.
    written_nodes: u8,
    is_nonlinear: bool,
}

impl Traits {
    const NUMBER: Traits = Traits { sort: Sort::Int, roles: 0, written_nodes: 1, is_nonlinear: false };

    fn of(node: &Node, entries: &[Entry]) -> Traits {
        let (entry, mut own) = (|term: &Term| &entries[term.0 as usize], Traits::NUMBER);
        node.each_child(|child| {
            let child = entry(&child).traits;
            own.roles |= child.roles;
            own.written_nodes = own.written_nodes.saturating_add(child.written_nodes);
            own.is_nonlinear |= child.is_nonlinear;
        });
        match node {
            Node::Int(_) | Node::Select(..) => {}
            Node::Symbol { sort, role, .. } => (own.sort, own.roles) = (*sort, role.bit()),
            Node::Poly(poly) => own.is_nonlinear |= poly.degree() > 1,
            Node::Div(_, by) | Node::Mod(_, by) => {
                own.is_nonlinear |= !matches!(*entry(by).node, Node::Int(_))
            }
            Node::Bits(..) => own.written_nodes = u8::MAX,
            Node::Ite(_, then, _) => own.sort = entry(then).traits.sort,
            Node::Bool(_) | Node::AtLeast(..) | Node::Equal(..) | Node::Not(_) | Node::And(_) => {
                own.sort = Sort::Bool
            }
            Node::Table(_) | Node::Store(..) => (own.sort, own.written_nodes) = (Sort::Array, u8::MAX),
            Node::Range(_) => {
                (own.sort, own.written_nodes) = (Sort::Array, u8::MAX);
                own.roles &= !Role::Offset.bit();
            }
        }
        own
    }
}

struct Entry {
    node: Rc<Node>,
    traits: Traits,
    interval: Option<Rc<Interval>>,
}

/// Even the smallest check makes about so many terms.
const FIRST_ROOM: usize = 200;

struct Arena {
    entries: Vec<Entry>,
    /// The places in `entries` of the numbers that fit a machine word. Runs make little else.
    numbers: FxHashMap<i64, u32>,
    /// Those of the other terms, each with the hash of its node.
    others: HashTable<(u32, u32)>,
    fresh: usize,
    /// How often a term has been made again.
    repeats: usize,
}

/// A table needs 64 bits of a hash, and 32 are worth keeping.
fn widened(hash: u32) -> u64 {
    u64::from(hash) << u32::BITS | u64::from(hash)
}

impl Arena {
    fn new() -> Self {
        let mut arena = Arena {
            entries: Vec::with_capacity(FIRST_ROOM),
            numbers: FxHashMap::with_capacity_and_hasher(FIRST_ROOM / 4, FxBuildHasher),
            others: HashTable::with_capacity(FIRST_ROOM),
            fresh: 0,
            repeats: 0,
        };
        let constants = [
            arena.intern(Node::Bool(false)),
            arena.intern(Node::Bool(true)),
            arena.number(0),
            arena.number(1),
            arena.intern(Node::Table(Arc::default())),
        ];
        debug_assert!(constants == [Term::FALSE, Term::TRUE, Term::ZERO, Term::ONE, Term::ZEROS]);
        arena
    }

    fn number(&mut self, value: i64) -> Term {
        let new = self.entries.len() as u32;
        if let Some(id) = self.numbers.get(&value) {
            self.repeats += 1;
            return Term(*id, PhantomData);
        }
        fuse::check();
        self.numbers.insert(value, new);
        self.entries.push(Entry {
            node: Rc::new(Node::Int(value.into())),
            traits: Traits::NUMBER,
            interval: None,
        });
        Term(new, PhantomData)
    }

    /// For any node but a number that fits a machine word.
    fn intern(&mut self, node: Node) -> Term {
        let (hash, new) = (FxBuildHasher.hash_one(&node) as u32, self.entries.len() as u32);
        let is_same = |(id, own): &(u32, u32)| *own == hash && *self.entries[*id as usize].node == node;
        if let Some((id, _)) = self.others.find(widened(hash), is_same) {
            self.repeats += 1;
            return Term(*id, PhantomData);
        }
        fuse::check();
        let traits = Traits::of(&node, &self.entries);
        let interval = Interval::of(&node, &|term| self.interval(term)).map(Rc::new);
        self.entries.push(Entry { node: Rc::new(node), traits, interval });
        self.others.insert_unique(widened(hash), (new, hash), |(_, hash)| widened(*hash));
        Term(new, PhantomData)
    }

    fn interval(&self, term: Term) -> Option<Rc<Interval>> {
        let entry = &self.entries[term.0 as usize];
        match &*entry.node {
            Node::Int(value) => Some(Rc::new(Interval { least: value.clone(), most: value.clone() })),
            Node::Symbol { word: Some(word), .. } => Some(Rc::new(Interval::from(*word))),
            _ => entry.interval.clone(),
        }
    }
}

thread_local! {
    static ARENA: RefCell<Arena> = RefCell::new(Arena::new());
}

/// Starts this thread afresh. No term that it has made may be used again.
pub fn forget_terms() {
    ARENA.set(Arena::new());
}

/// How many terms this thread has made: a measure of work that does not depend on the clock.
pub fn terms_made() -> usize {
    // Rewriting can go on for seconds without a new term, so those that are made again count a little.
    const REPEATS_PER_TERM: usize = 32;
    ARENA.with_borrow(|arena| arena.entries.len() + arena.repeats / REPEATS_PER_TERM)
}

impl Term {
    pub const FALSE: Term = Term(0, PhantomData);
    pub const TRUE: Term = Term(1, PhantomData);
    pub const ZERO: Term = Term(2, PhantomData);
    pub const ONE: Term = Term(3, PhantomData);
    /// The array that is 0 in every cell.
    pub const ZEROS: Term = Term(4, PhantomData);

    fn new(node: Node) -> Term {
        ARENA.with_borrow_mut(|arena| arena.intern(node))
    }

    fn entry<T>(self, read: impl FnOnce(&Entry) -> T) -> T {
        ARENA.with_borrow(|arena| read(&arena.entries[self.0 as usize]))
    }

    pub fn node(self) -> Rc<Node> {
        self.entry(|entry| Rc::clone(&entry.node))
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
        let number = ARENA.with_borrow_mut(|arena| {
            arena.fresh += 1;
            arena.fresh
        });
        Term::symbol(format!("{stem}#{number}"), sort)
    }

    pub fn state(slot: u32, name: impl Into<String>, sort: Sort) -> Term {
        Term::new(Node::Symbol { name: name.into(), sort, role: Role::State(slot), word: None })
    }

    pub fn index() -> Term {
        Term::new(Node::Symbol { name: "$n".to_owned(), sort: Sort::Int, role: Role::Index, word: None })
    }

    pub fn offset() -> Term {
        Term::new(Node::Symbol { name: "$j".to_owned(), sort: Sort::Int, role: Role::Offset, word: None })
    }

    /// A fact that mentions this holds of every value of it.
    pub fn cell() -> Term {
        Term::new(Node::Symbol { name: "$c".to_owned(), sort: Sort::Int, role: Role::Cell, word: None })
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

    pub fn is_int(self) -> bool {
        self.entry(|entry| matches!(*entry.node, Node::Int(_)))
    }

    pub fn as_bool(self) -> Option<bool> {
        (self == Term::TRUE || self == Term::FALSE).then_some(self == Term::TRUE)
    }
}
