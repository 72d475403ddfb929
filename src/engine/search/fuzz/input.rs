//! Inputs, which get their cells as a run reads them, and the ways in which they are mutated.

use std::collections::VecDeque;

use fastrand::Rng;
use rustc_hash::FxHashMap;

use crate::base::Word;

/// After this many reads of one array, its further cells all hold one value, which keeps inputs small.
const MAX_RANDOM_CELLS: u32 = 48;

/// The longest stretch of reads that a mutation repeats, drops or draws again.
const MAX_STRETCH: usize = 12;

/// A parameter of the goal.
pub struct Parameter {
    pub word: Option<Word>,
    /// For a secret, its place among the secrets.
    pub secret: Option<u32>,
}

/// The first read of an integer, or of a cell.
#[derive(Clone, Copy)]
pub struct Read {
    pub parameter: u32,
    pub index: i128,
    pub value: i128,
}

/// All that a run has read, in order.
#[derive(Clone, Default)]
pub struct Input {
    pub reads: Vec<Read>,
    /// The value of each parameter's other cells, if they are not to be random.
    pub defaults: Vec<Option<i128>>,
}

/// Hands out an input's values: by cell, or in order, so that what follows a change can move up.
pub struct Supply<'a> {
    pub parameters: &'a [Parameter],
    pub values: &'a mut Values,
    by_cell: FxHashMap<(u32, i128), i128>,
    in_order: Vec<VecDeque<i128>>,
    counts: Vec<u32>,
    /// What has been handed out, and where each cell is in that.
    pub given: Input,
    pub places: FxHashMap<(u32, i128), u32>,
}

/// The source of new values.
pub struct Values {
    pub random: Rng,
    /// The program's own numbers.
    pub constants: Vec<i128>,
    /// For each parameter, the numbers that it has been compared with.
    pub compared: Vec<Vec<i128>>,
}

impl Values {
    pub fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        items.get(self.random.usize(..items.len().max(1))).copied()
    }

    pub fn draw(&mut self, parameter: u32) -> i128 {
        let known = &self.compared[parameter as usize];
        let nudge = [0, 0, 0, 1, -1, 2][self.random.usize(..6)];
        match self.random.u8(..16) {
            // A value that it is compared with is likely to be a request's kind.
            0..=8 if known.len() > 2 => known[self.random.usize(..known.len())],
            0..=2 if !known.is_empty() => known[self.random.usize(..known.len())] + nudge,
            0..=6 | 9 => self.random.i128(0..=1),
            7 | 10 | 11 => self.random.i128(0..=4),
            8 | 12 => self.random.i128(0..=20),
            13 if self.random.u8(..8) == 0 => (1 << self.random.u32(8..=17)) - 1,
            13 => self.random.i128(-3..=300),
            _ => self
                .constants
                .get(self.random.usize(..self.constants.len().max(1)))
                .map_or(nudge, |constant| constant + nudge),
        }
    }
}

impl Parameter {
    pub fn fit(&self, value: i128) -> i128 {
        let Some(Word { bits, signed }) = self.word else { return value };
        let spare = i128::BITS as usize - bits;
        if signed { value << spare >> spare } else { ((value as u128) << spare >> spare) as i128 }
    }
}

impl<'a> Supply<'a> {
    pub fn new(parameters: &'a [Parameter], values: &'a mut Values, input: &Input, in_order: bool) -> Self {
        let given = Input { reads: Vec::with_capacity(input.reads.len()), defaults: input.defaults.clone() };
        let (by_cell, places, counts) =
            (FxHashMap::default(), FxHashMap::default(), vec![0; parameters.len()]);
        let mut supply = Supply { parameters, values, by_cell, in_order: Vec::new(), counts, given, places };
        supply.given.defaults.resize(parameters.len(), None);
        if in_order {
            supply.in_order.resize(parameters.len(), VecDeque::new());
            input
                .reads
                .iter()
                .for_each(|read| supply.in_order[read.parameter as usize].push_back(read.value));
        } else {
            supply.by_cell.extend(input.reads.iter().map(|read| ((read.parameter, read.index), read.value)));
        }
        supply
    }

    /// The place of a cell in [`Supply::given`]. A new one gets `forced`, if an `assume` needs that of it.
    pub fn read(&mut self, parameter: u32, index: i128, forced: Option<i128>) -> u32 {
        if let Some(place) = self.places.get(&(parameter, index)) {
            return *place;
        }
        let (slot, place) = (parameter as usize, self.given.reads.len() as u32);
        let planned = self
            .in_order
            .get_mut(slot)
            .map_or_else(|| self.by_cell.get(&(parameter, index)).copied(), VecDeque::pop_front);
        self.counts[slot] += 1;
        let value =
            forced.or(planned).or(self.given.defaults[slot]).unwrap_or_else(|| self.values.draw(parameter));
        if self.counts[slot] > MAX_RANDOM_CELLS {
            self.given.defaults[slot].get_or_insert(value);
        }
        self.given.reads.push(Read { parameter, index, value: self.parameters[slot].fit(value) });
        self.places.insert((parameter, index), place);
        place
    }
}

/// A comparison that a read has fed: the read, and how much more its side needed to be equal.
pub type Nudge = (u32, i128);

impl Input {
    /// Changes the input once, and says whether its values are now to be taken in order. `news` is how
    /// much had been read when it last did something new.
    pub fn mutate(&mut self, values: &mut Values, news: usize, nudges: &[Nudge], other: &Input) -> bool {
        let length = self.reads.len();
        if length == 0 {
            return false;
        }
        let (at, stretch) = (values.random.usize(..length), values.random.usize(1..=MAX_STRETCH));
        let (parameter, end) = (self.reads[at].parameter, (at + stretch).min(length));
        match values.random.u8(..16) {
            // What follows the news is drawn again. That grows a history by one step after another.
            0..=3 => self.reads.truncate(news),
            4..=6 => self.reads[at].value = values.draw(parameter),
            7 | 8 => {
                // Of two, the one with the wider gap, which chance is less likely to close.
                let (place, gap) = [values.pick(nudges), values.pick(nudges)]
                    .into_iter()
                    .flatten()
                    .max_by_key(|(_, gap)| gap.unsigned_abs())
                    .filter(|(place, _)| (*place as usize) < length)
                    .unwrap_or((at as u32, 1));
                let value = &mut self.reads[place as usize].value;
                *value = value.wrapping_add(gap).wrapping_add([0, 0, 1, -1][values.random.usize(..4)]);
            }
            9 => self.reads[at].value = self.reads[values.random.usize(..length)].value,
            10 => {
                let value = if values.random.bool() { self.reads[at].value } else { values.draw(parameter) };
                self.defaults[parameter as usize] =
                    Some(value).filter(|_| self.defaults[parameter as usize].is_none());
                self.reads.retain(|read| read.parameter != parameter);
            }
            11 => self.reads[at].value = self.reads[at].value.wrapping_add(values.random.i128(1..=8)),
            kind => {
                let inserted = match kind {
                    12 | 13 => self.reads[at..end].to_vec(),
                    14 => other
                        .reads
                        .iter()
                        .skip(values.random.usize(..=other.reads.len()))
                        .take(stretch)
                        .copied()
                        .collect(),
                    _ => Vec::new(),
                };
                self.reads.splice(if inserted.is_empty() { at..end } else { end..end }, inserted);
                return true;
            }
        }
        false
    }
}
