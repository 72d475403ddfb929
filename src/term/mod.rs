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
#[cfg(test)]
pub mod tests;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashSet};
use smallvec::{SmallVec, smallvec};

pub use read::{Name, read, read_closed};
pub use substitute::{Model, Rewriter};

use crate::base::{BitOp, Int, Word};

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
    pub fn children(&self) -> Few {
        match self {
            Node::Int(_) | Node::Bool(_) | Node::Symbol { .. } | Node::Table(_) => Few::new(),
            Node::Poly(poly) => poly.factors().collect(),
            Node::Div(a, b) | Node::Mod(a, b) | Node::Bits(_, a, b) | Node::Select(a, b) => smallvec![*a, *b],
            Node::Ite(a, b, c) | Node::Store(a, b, c) => smallvec![*a, *b, *c],
            Node::AtLeast(a, _) | Node::Equal(a, _) | Node::Not(a) => smallvec![*a],
            Node::And(parts) => Few::from_slice(parts),
            Node::Range(range) => smallvec![range.base, range.start, range.count, range.value],
        }
    }
}

struct Entry {
    node: Rc<Node>,
    hash: u64,
    sort: Sort,
    roles: u8,
    /// Its size with shared parts written out. The most stands for a term that is larger, or is not plain arithmetic.
    written_nodes: u8,
    interval: Option<Rc<Interval>>,
}

/// Even the smallest check makes about so many terms.
const FIRST_ROOM: usize = 200;

/// A walk over a term starts with room for so many, as growing a table costs more than filling it.
const USUAL_SUBTERMS: usize = 24;

struct Arena {
    entries: Vec<Entry>,
    /// The places in `entries`, by the hashes of their nodes.
    ids: HashTable<u32>,
    fresh: usize,
    /// How often a term has been made again.
    repeats: usize,
}

impl Arena {
    fn new() -> Self {
        let mut arena = Arena {
            entries: Vec::with_capacity(FIRST_ROOM),
            ids: HashTable::with_capacity(FIRST_ROOM),
            fresh: 0,
            repeats: 0,
        };
        let truths = [false, true].map(Node::Bool);
        for node in truths
            .into_iter()
            .chain([Int::ZERO, Int::ONE].map(Node::Int))
            .chain([Node::Table(Arc::default())])
        {
            arena.intern(node);
        }
        arena
    }

    fn intern(&mut self, node: Node) -> Term {
        let hash = FxBuildHasher.hash_one(&node);
        if let Some(id) = self.ids.find(hash, |id| *self.entries[*id as usize].node == node) {
            self.repeats += 1;
            return Term(*id, PhantomData);
        }
        crate::base::fuse::check();
        let entry = |term: &Term| &self.entries[term.0 as usize];
        let children = node.children();
        let written_nodes = match node {
            Node::Bits(..) | Node::Table(_) | Node::Store(..) | Node::Range(_) => u8::MAX,
            _ => children.iter().map(|child| entry(child).written_nodes).fold(1, u8::saturating_add),
        };
        let inherited = children.iter().fold(0, |roles, child| roles | entry(child).roles);
        let (sort, roles) = match &node {
            Node::Symbol { sort, role, .. } => (*sort, role.bit()),
            Node::Ite(_, then, _) => (entry(then).sort, inherited),
            Node::Bool(_) | Node::AtLeast(..) | Node::Equal(..) | Node::Not(_) | Node::And(_) => {
                (Sort::Bool, inherited)
            }
            Node::Table(_) | Node::Store(..) => (Sort::Array, inherited),
            Node::Range(_) => (Sort::Array, inherited & !Role::Offset.bit()),
            _ => (Sort::Int, inherited),
        };
        let interval = Interval::of(&node, &|term| self.interval(term)).map(Rc::new);
        let id = self.entries.len() as u32;
        self.entries.push(Entry { node: Rc::new(node), hash, sort, roles, written_nodes, interval });
        self.ids.insert_unique(hash, id, |id| self.entries[*id as usize].hash);
        Term(id, PhantomData)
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
        self.entry(|entry| entry.sort)
    }

    fn roles(self) -> u8 {
        self.entry(|entry| entry.roles)
    }

    pub fn int(value: impl Into<Int>) -> Term {
        match value.into() {
            value if value.is_zero() => Term::ZERO,
            value if value.is_one() => Term::ONE,
            value => Term::new(Node::Int(value)),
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

    pub fn is_int(self) -> bool {
        self.entry(|entry| matches!(*entry.node, Node::Int(_)))
    }

    pub fn as_bool(self) -> Option<bool> {
        (self == Term::TRUE || self == Term::FALSE).then_some(self == Term::TRUE)
    }

    /// Visits each distinct subterm of `roots` once; `visit` says whether to go inside it. A subterm
    /// that mentions a range's offset means nothing outside that range, so it is passed through unseen.
    pub fn explore(roots: &[Term], mut visit: impl FnMut(Term, &Node) -> bool) {
        Term::explore_bound(roots, |term, node| term.has_offset() || visit(term, node));
    }

    /// [`Term::explore`], with the subterms that mention an offset.
    pub fn explore_bound(roots: &[Term], mut visit: impl FnMut(Term, &Node) -> bool) {
        let mut seen = FxHashSet::with_capacity_and_hasher(USUAL_SUBTERMS, FxBuildHasher);
        let mut stack: SmallVec<[Term; USUAL_SUBTERMS]> = roots.iter().rev().copied().collect();
        while let Some(term) = stack.pop() {
            if seen.insert(term) {
                let node = term.node();
                if visit(term, &node) {
                    stack.extend(node.children().into_iter().rev());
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

    /// Whether `roots` hold a product of unknowns or a division by one.
    pub fn nonlinear(roots: &[Term]) -> bool {
        let mut found = false;
        Term::explore_bound(roots, |_, node| {
            found |= match node {
                Node::Poly(poly) => poly.degree() > 1,
                Node::Div(_, divisor) | Node::Mod(_, divisor) => !divisor.is_int(),
                _ => false,
            };
            !found
        });
        found
    }
}
