//! The arrays of a run. A long list of inputs is only read, so it is shared and not copied.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::base::Int;
use crate::term::Table;

/// A table with more cells is left where it is. A smaller one is quicker to read from a copy.
const MAX_COPIED_CELLS: usize = 256;

#[derive(Default)]
pub struct Array {
    /// The value of each cell that is not in `stored`.
    base: Arc<Table>,
    stored: FxHashMap<Int, Int>,
}

impl Array {
    pub fn of(table: &Arc<Table>) -> Array {
        if table.cells.len() > MAX_COPIED_CELLS {
            return Array { base: Arc::clone(table), stored: FxHashMap::default() };
        }
        let base = Arc::new(Table { default: table.default.clone(), ..Table::default() });
        Array { base, stored: table.cells.clone().into_iter().collect() }
    }

    pub fn get(&self, index: &Int) -> &Int {
        self.stored.get(index).unwrap_or_else(|| self.base.get(index))
    }

    /// Gives whether the cell now takes up memory, and the value that it has taken up memory for until now.
    pub fn set(&mut self, index: Int, value: Int) -> (bool, Option<Int>) {
        match value == *self.base.get(&index) {
            true => (false, self.stored.remove(&index)),
            false => (true, self.stored.insert(index, value)),
        }
    }

    pub fn table(self) -> Arc<Table> {
        let Array { mut base, stored } = self;
        if base.cells.is_empty() {
            return Arc::new(Table { default: base.default.clone(), cells: stored.into_iter().collect() });
        }
        stored.into_iter().for_each(|(index, value)| Arc::make_mut(&mut base).set(index, value));
        base
    }
}
