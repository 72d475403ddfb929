//! Values, and what becomes of a run.

use std::fmt;
use std::sync::Arc;

use crate::base::{Int, grouped};
use crate::kernel::core::{Event, Span};
use crate::kernel::term::{Node, Table, Term};

/// The most cells that a range of an array may have, to be listed one by one.
const MAX_LISTED_CELLS: usize = 200_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Int(Int),
    Array(Arc<Table>),
}

/// A value for each slot of a program.
pub type State = Vec<Value>;

impl Value {
    pub fn zero(array: bool) -> Value {
        if array { Value::Array(Arc::default()) } else { Value::Int(Int::ZERO) }
    }

    pub fn term(&self) -> Term {
        match self {
            Value::Int(value) => Term::int(value.clone()),
            Value::Array(table) => Term::table(Arc::clone(table)),
        }
    }

    /// The value of a closed term, unless it is an array with very many cells.
    pub fn of(term: Term) -> Option<Value> {
        match &*term.node() {
            Node::Int(value) => Some(Value::Int(value.clone())),
            Node::Table(table) => Some(Value::Array(Arc::clone(table))),
            _ => term
                .as_table(MAX_LISTED_CELLS)
                .filter(|(_, whole)| *whole)
                .map(|(table, _)| Value::Array(table.into())),
        }
    }
}

/// A run that ended.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub state: State,
    /// Those that the code was compiled to keep.
    pub events: Vec<(Event, Int)>,
    /// The values that `havoc` took.
    pub choices: Vec<Int>,
    pub steps: u64,
    /// The `assert` that ended it, if one did.
    pub failed: Option<Span>,
}

impl Run {
    pub fn outputs(&self) -> impl Iterator<Item = &Int> {
        self.events.iter().filter(|(event, _)| *event == Event::Output).map(|(_, value)| value)
    }
}

/// Why a run did not end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The `assume`, and the steps before it.
    Assumption(Span, u64),
    Steps(u64),
    Number,
    Memory,
    Time,
}

impl fmt::Display for Stop {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Stop::Assumption(..) => write!(out, "an `assume` is false, so the run does not count"),
            Stop::Steps(limit) => {
                write!(out, "the run did not end within the step limit of {}", grouped(limit))
            }
            Stop::Number => {
                write!(out, "a number grew past the limit of {} bits", grouped(crate::base::MAX_BITS))
            }
            Stop::Memory => write!(out, "the run's arrays, outputs or calls grew past the size limit"),
            Stop::Time => write!(out, "the run did not end within the time limit"),
        }
    }
}
