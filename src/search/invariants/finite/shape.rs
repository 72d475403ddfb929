//! How much of a loop's state and of its inner loops the circuit has.

use std::collections::{BTreeMap, BTreeSet};

use crate::kernel::core::Var;

/// The most cells of an array that the loop sets, and of one that it only reads.
const MAX_CELLS: i64 = 256;
const MAX_INPUT_CELLS: i64 = 48;
/// The most turns of an inner loop whose bound is not plain.
const MAX_LAPS: usize = 33;

/// A variable, or a cell of one.
pub type Place = (Var, Option<i64>);

/// Something that a turn may go beyond.
#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    Cells(Var),
    /// Of the loop that starts here.
    Laps(u32),
}

#[derive(Default)]
pub struct Shape {
    /// How many cells each array has, from 0.
    pub cells: BTreeMap<Var, i64>,
    /// The arrays of which each read is a new input.
    pub streams: BTreeSet<Var>,
    pub laps: BTreeMap<u32, usize>,
    /// What is taken to be equal in both runs.
    pub public: BTreeSet<Place>,
}

impl Shape {
    /// Makes room for an index, or for one more lap. `None` if that is too much.
    pub fn widen(&mut self, limit: Limit, index: i64, is_set: impl Fn(Var) -> bool) -> Option<()> {
        match limit {
            Limit::Cells(array) if !is_set(array) && !(0..MAX_INPUT_CELLS).contains(&index) => {
                _ = self.streams.insert(array)
            }
            Limit::Cells(array) => {
                (0..MAX_CELLS).contains(&index).then_some(())?;
                let cells = self.cells.entry(array).or_default();
                *cells = (index + 1).max(*cells);
            }
            Limit::Laps(start) => {
                let laps = self.laps.entry(start).or_default();
                *laps = Some(*laps * 2).filter(|more| *more < MAX_LAPS)?.max(2);
            }
        }
        Some(())
    }
}
