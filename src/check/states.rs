//! States, between their stored form and terms.

use crate::base::{decimal, parse_int};
use crate::kernel::core::Program;
use crate::kernel::term::{Sort, Table, Term};
use crate::report::{State, Value};

/// A final array or a list of outputs is cut to this many entries.
pub const MAX_ENTRIES: usize = 10_000;

pub fn of_table(table: &Table, most: usize) -> Value {
    let entries = table.cells.iter().take(most).map(|(index, value)| (decimal(index), decimal(value)));
    Value::Array { default: decimal(&table.default), entries: entries.collect() }
}

/// The globals for which `terms` has a value, and whether any array was cut to `most` entries.
pub fn stored(program: &Program, terms: impl Fn(usize) -> Option<Term>, most: usize) -> (State, bool) {
    let mut cut = false;
    let values = program.globals().filter_map(|(var, info)| {
        let term = terms(var.slot())?;
        let value = if info.array {
            let (table, whole) = term.as_table(most)?;
            cut |= !whole || table.cells.len() > most;
            of_table(&table, most)
        } else {
            Value::Int(decimal(&term.as_int()?))
        };
        Some((info.name.clone(), value))
    });
    (values.collect(), cut)
}

/// The term of a stored value, if it is well formed and of this sort.
pub fn term(value: &Value, sort: Sort) -> Option<Term> {
    match (value, sort) {
        (Value::Int(digits), Sort::Int) => parse_int(digits).map(Term::int),
        (Value::Array { default, entries }, Sort::Array) => {
            let mut table = Table { default: parse_int(default)?, ..Table::default() };
            for (index, value) in entries {
                table.set(parse_int(index)?, parse_int(value)?);
            }
            Some(Term::table(table))
        }
        _ => None,
    }
}
