//! The samples of one site as a table: a row for a sample and a cell, and a column for each term that is
//! asked about.

use std::collections::BTreeSet;
use std::rc::Rc;

use fastrand::Rng;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use super::sites::Sample;
use super::state::Number;
use super::tape::Tape;
use crate::term::Term;

/// A table starts with so many rows for each sample, and so many in all. Rows that refute a guess are added.
const ROWS_PER_SAMPLE: usize = 8;
const FIRST_ROWS: usize = 2000;
const REFUTING_ROWS: usize = 128;

/// In each sample, a fact is checked at so many cells.
const CHECKED_CELLS: usize = 32;

/// The cells that are always looked at.
const FIRST_CELLS: std::ops::Range<Number> = -1..10;

/// Columns are narrower than numbers, which makes them quicker to compare.
pub type Column = Rc<Vec<i64>>;

/// The terms of a literal, its relation and its constant.
type Key = ([Term; 3], u8, Number);

pub struct Table {
    samples: Vec<Sample>,
    /// For each array that the loop has to do with, the cells that are worth a look.
    cells: Vec<(usize, Vec<Number>)>,
    rows: Vec<(usize, Number)>,
    columns: FxHashMap<Term, Column>,
    sets: FxHashMap<Key, Rc<FixedBitSet>>,
    verdicts: FxHashMap<Term, bool>,
    /// How many slots one run has.
    slots: usize,
}

impl Table {
    pub fn new(samples: Vec<Sample>, touched: Vec<(usize, &BTreeSet<Number>)>, slots: usize) -> Table {
        let around = |stored: &BTreeSet<Number>| -> Vec<Number> {
            let next = stored.iter().flat_map(|cell| [*cell, cell.saturating_add(1)]);
            BTreeSet::from_iter(next.chain(FIRST_CELLS)).into_iter().collect()
        };
        let cells: Vec<_> = touched.into_iter().map(|(slot, stored)| (slot, around(stored))).collect();
        let mut random = Rng::with_seed(0);
        let row = |_| {
            let cell = random.choice(&cells).and_then(|(_, cells)| random.choice(cells).copied());
            (random.usize(..samples.len()), cell.unwrap_or_else(|| random.i128(FIRST_CELLS)))
        };
        let rows = (0..FIRST_ROWS.min(ROWS_PER_SAMPLE * samples.len())).map(row).collect();
        Table {
            samples,
            cells,
            rows,
            columns: FxHashMap::default(),
            sets: FxHashMap::default(),
            verdicts: FxHashMap::default(),
            slots,
        }
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// The rows in which a literal holds, which are found once for each size of the table.
    pub fn remembered(&mut self, key: Key, find: impl FnOnce(&mut Table) -> FixedBitSet) -> Rc<FixedBitSet> {
        if let Some(known) = self.sets.get(&key).filter(|known| known.len() == self.rows.len()) {
            return Rc::clone(known);
        }
        let found = Rc::new(find(self));
        self.sets.insert(key, Rc::clone(&found));
        found
    }

    pub fn column(&mut self, term: Term) -> Column {
        let column = self.columns.entry(term).or_default();
        if column.len() < self.rows.len() {
            let (tape, known) = (Tape::of(term, self.slots), column.len());
            let value = |(sample, cell): &(usize, Number)| tape.value(self.samples[*sample].view(*cell));
            let narrow = |value: Number| value.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
            Rc::make_mut(column).extend(self.rows[known..].iter().map(value).map(narrow));
        }
        Rc::clone(column)
    }

    /// Whether a term has the same value in every sample, and if so which.
    pub fn constant(&self, term: Term) -> Option<Number> {
        let tape = Tape::of(term, self.slots);
        let mut values = self.samples.iter().rev().map(|sample| tape.value(sample.view(0)));
        values.next().filter(|first| values.all(|value| value == *first))
    }

    /// Whether a fact holds in every sample. If not, some rows in which it fails are added.
    pub fn admits(&mut self, fact: Term) -> bool {
        self.admits_at(fact, CHECKED_CELLS)
    }

    /// The same, at only so many cells of each sample.
    pub fn admits_at(&mut self, fact: Term, most: usize) -> bool {
        if let Some(known) = self.verdicts.get(&fact) {
            return *known;
        }
        let slots: Vec<usize> = Term::slots(&[fact]).into_iter().map(|slot| slot % self.slots).collect();
        let read = self.cells.iter().filter(|(slot, _)| slots.contains(slot)).flat_map(|(_, cells)| cells);
        let mut cells = Vec::from_iter(BTreeSet::from_iter(read.copied().chain(FIRST_CELLS)));
        cells.truncate(if fact.has_cell() { cells.len() } else { 1 });
        // Neighbouring samples are often of one history, so they are taken out of order.
        let (tape, before) = (Tape::of(fact, self.slots), self.rows.len());
        let (mut order, mut random) = (Vec::from_iter(0..self.samples.len()), Rng::with_seed(before as u64));
        random.shuffle(&mut order);
        let refuting = |sample: usize| {
            let (earlier, later) = cells.split_at(random.usize(..cells.len()));
            let mut checked = later.iter().chain(earlier).take(most);
            Some((sample, *checked.find(|cell| !tape.holds(self.samples[sample].view(**cell)))?))
        };
        self.rows.extend(order.into_iter().filter_map(refuting).take(REFUTING_ROWS));
        *self.verdicts.entry(fact).or_insert(self.rows.len() == before)
    }
}
