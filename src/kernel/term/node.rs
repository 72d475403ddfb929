//! What terms are made of.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHasher;
use smallvec::SmallVec;

use crate::base::{BitOp, Int, Word, small};

/// A place in this thread's arena.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(pub(super) u32, pub(super) PhantomData<Rc<()>>);

impl Term {
    pub const FALSE: Term = Term(0, PhantomData);
    pub const TRUE: Term = Term(1, PhantomData);
    pub const ZERO: Term = Term(2, PhantomData);
    pub const ONE: Term = Term(3, PhantomData);
    /// The array that is 0 in every cell.
    pub const ZEROS: Term = Term(4, PhantomData);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sort {
    Int,
    Bool,
    Array,
}

impl Sort {
    /// The value of a parameter that a model does not list.
    pub fn zero(self) -> Term {
        match self {
            Sort::Int => Term::ZERO,
            Sort::Bool => Term::FALSE,
            Sort::Array => Term::ZEROS,
        }
    }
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
    pub(super) const fn bit(self) -> u8 {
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

#[derive(Debug, PartialEq, Eq)]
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

impl Poly {
    pub fn factors(&self) -> impl Iterator<Item = Term> {
        self.parts.iter().flat_map(|(monomial, _)| monomial.iter().copied())
    }

    pub fn degree(&self) -> usize {
        self.parts.iter().map(|(monomial, _)| monomial.len()).max().unwrap_or(0)
    }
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

    /// A hash of what tells most nodes apart.
    pub(super) fn digest(&self) -> u32 {
        let mut hasher = FxHasher::default();
        std::mem::discriminant(self).hash(&mut hasher);
        self.each_child(|child| hasher.write_u32(child.0));
        let mut number = |value: &Int| match small(value) {
            Some(small) => hasher.write_i64(small),
            None => value.hash(&mut hasher),
        };
        match self {
            Node::Symbol { name, .. } => hasher.write(name.as_bytes()),
            Node::Int(value) | Node::AtLeast(_, value) | Node::Equal(_, value) => number(value),
            Node::Poly(poly) => poly.parts.iter().for_each(|(_, weight)| number(weight)),
            Node::Table(table) => {
                number(&table.default);
                table
                    .cells
                    .iter()
                    .for_each(|(index, value)| [index, value].into_iter().for_each(&mut number));
            }
            _ => {}
        }
        hasher.finish() as u32
    }

    pub fn children(&self) -> Few {
        let mut children = Few::new();
        self.each_child(|child| children.push(child));
        children
    }
}
