//! The inputs of one pair of sample runs. Each value is drawn when it is first read, from a pool that the
//! input has for this pair. Small pools make long histories of a few kinds of request, which fill and drain
//! what mixed ones never would.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::state::{Number, number};
use crate::base::Word;

/// The values of a pool.
const POOL: usize = 32;

/// How many different values a narrow pool has.
const NARROW: Range<usize> = 2..7;

/// The values that serve as indices and codes, that bound a history, and that tell two secrets apart.
const SMALL: Range<Number> = 0..8;
const LENGTHS: Range<Number> = 10..200;
const WIDE: Range<Number> = 0..1000;

/// A parameter of the goal.
pub struct Input {
    pub is_array: bool,
    /// Whether both runs start with it.
    pub is_shared: bool,
    pub word: Option<Word>,
    /// The numbers that its values are compared with.
    pub constants: Vec<Number>,
}

/// An input, and one of its cells.
type Key = (usize, Number);

pub struct Inputs {
    pools: Vec<Rc<[Number]>>,
    random: RefCell<Rng>,
    /// Each value, and how many were drawn before it.
    drawn: RefCell<FxHashMap<Key, (Number, usize)>>,
}

impl Input {
    fn pool(&self, random: &mut Rng) -> Rc<[Number]> {
        let constant = |random: &mut Rng| random.choice(&self.constants).copied().unwrap_or(SMALL.end);
        let likely = |random: &mut Rng| if random.bool() { constant(random) } else { random.i128(SMALL) };
        let (bound, few): (Number, Vec<Number>) =
            (constant(random), (0..random.usize(NARROW)).map(|_| likely(random)).collect());
        let style = random.u8(..8);
        let mut draw = || match (style, self.is_shared, self.is_array) {
            (..5, false, _) => random.i128(WIDE),
            (..4, true, false) => random.i128(LENGTHS),
            (..3, ..) => random.choice(&few).copied().unwrap_or(0),
            (3, ..) => random.i128(0..=bound.max(1)),
            (4, ..) => random.i128(SMALL) / 2,
            (5, ..) => likely(random).saturating_add(random.i128(-1..=1)),
            _ => likely(random),
        };
        let fitted = |value: Number| self.word.map_or(value, |word| number(&word.wrap(&value.into())));
        (0..POOL).map(|_| fitted(draw())).collect()
    }
}

impl Inputs {
    pub fn fresh(inputs: &[Input], random: &mut Rng) -> Inputs {
        let pools = inputs.iter().map(|input| input.pool(random)).collect();
        Inputs { pools, random: RefCell::new(random.fork()), drawn: RefCell::default() }
    }

    /// The same first `kept` values, and new ones from there on. Some inputs get other pools.
    pub fn continued(&self, kept: usize, inputs: &[Input], random: &mut Rng) -> Inputs {
        let mut next = Inputs::fresh(inputs, random);
        for (pool, old) in next.pools.iter_mut().zip(&self.pools).filter(|_| random.bool()) {
            *pool = Rc::clone(old);
        }
        let drawn = self.drawn.borrow();
        next.drawn.get_mut().extend(drawn.iter().filter(|(_, (_, before))| *before < kept));
        next
    }

    pub fn value(&self, input: usize, index: Number) -> Number {
        self.numbered(input, index).0
    }

    fn numbered(&self, input: usize, index: Number) -> (Number, usize) {
        let mut drawn = self.drawn.borrow_mut();
        let (pool, before) = (&self.pools[input], drawn.len());
        *drawn.entry((input, index)).or_insert_with(|| (pool[self.random.borrow_mut().usize(..POOL)], before))
    }

    /// How many values have been drawn.
    pub fn count(&self) -> usize {
        self.drawn.borrow().len()
    }
}
