//! The arrays of a run. A long list of inputs is only read, so it is shared and not copied.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::base::{Int, bits};
use crate::term::Table;

/// Listing so many cells of a table takes as long as to look one up in it.
const CELLS_PER_LOOKUP: usize = 8;

#[derive(Default)]
pub struct Array {
    /// The value of each cell that is not in `stored`. Without it, they are 0.
    base: Option<Arc<Table>>,
    stored: FxHashMap<Int, Int>,
    /// How often `base` has been looked into, and its first cells, once it has paid to list them.
    lookups: usize,
    listed: Vec<Int>,
}

impl Array {
    pub fn of(table: &Arc<Table>) -> Array {
        Array { base: Some(Arc::clone(table)), ..Array::default() }
    }

    fn first_value(&mut self, index: &Int) -> Int {
        let Some(base) = &self.base else { return Int::ZERO };
        if let Some(value) = usize::try_from(index).ok().and_then(|index| self.listed.get(index)) {
            return value.clone();
        }
        self.lookups += 1;
        if self.lookups == CELLS_PER_LOOKUP + base.cells.len() / CELLS_PER_LOOKUP {
            // The cells that hold the default are not in the table, and are often half of them.
            let is_light = bits(&base.default) <= i128::BITS as usize;
            self.listed = vec![base.default.clone(); if is_light { 2 * base.cells.len() } else { 0 }];
            for (index, value) in &base.cells {
                let cell = usize::try_from(index).ok().and_then(|index| self.listed.get_mut(index));
                cell.into_iter().for_each(|cell| cell.clone_from(value));
            }
        }
        base.get(index).clone()
    }

    pub fn get(&mut self, index: &Int) -> Int {
        self.stored.get(index).cloned().unwrap_or_else(|| self.first_value(index))
    }

    /// Gives whether the cell now takes up memory, and the value that it has taken up memory for until now.
    pub fn set(&mut self, index: Int, value: Int) -> (bool, Option<Int>) {
        match value == self.first_value(&index) {
            true => (false, self.stored.remove(&index)),
            false => (true, self.stored.insert(index, value)),
        }
    }

    pub fn table(self) -> Arc<Table> {
        let (mut base, stored) = (self.base.unwrap_or_default(), self.stored);
        if base.cells.is_empty() && !stored.is_empty() {
            return Arc::new(Table { default: base.default.clone(), cells: stored.into_iter().collect() });
        }
        stored.into_iter().for_each(|(index, value)| Arc::make_mut(&mut base).set(index, value));
        base
    }
}
