//! A fast interpreter. It runs a program as written, so a replay checks the lowering too.

mod compile;
mod machine;
mod registers;

use std::fmt;

pub use compile::Code;

use crate::base::{Int, grouped};
use crate::syntax::Span;
use crate::term::{Sort, Table, Term};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Int(Int),
    Array(Table),
}

/// A value for each slot of a program.
pub type State = Vec<Value>;

impl Value {
    pub fn zero(array: bool) -> Value {
        if array { Value::Array(Table::default()) } else { Value::Int(Int::ZERO) }
    }

    pub fn term(&self) -> Term {
        match self {
            Value::Int(value) => Term::int(value.clone()),
            Value::Array(table) => Term::table(table.clone()),
        }
    }

    /// The value of a closed term, unless it is an array with very many cells.
    pub fn of(term: Term) -> Option<Value> {
        match term.sort() {
            Sort::Array => {
                term.as_table(200_000).filter(|(_, whole)| *whole).map(|(table, _)| Value::Array(table))
            }
            _ => term.as_int().map(Value::Int),
        }
    }
}

/// A run that ended.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub state: State,
    pub outputs: Vec<Int>,
    /// The values that `havoc` took.
    pub choices: Vec<Int>,
    pub steps: u64,
    /// Test outcomes (1 or 0) and array indices, if the code was compiled to keep them.
    pub trace: Vec<Int>,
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

impl Code {
    /// Runs from a state of closed terms to another.
    pub fn run_terms(
        &self,
        state: &[Term],
        limit: u64,
        deadline: crate::base::Deadline,
    ) -> Result<(Vec<Term>, u64), Stop> {
        let values = state.iter().zip(&self.mentioned).map(|(term, mentioned)| match mentioned {
            true => Value::of(*term).ok_or(Stop::Memory),
            false => Ok(Value::zero(false)),
        });
        let run = self.run(&values.collect::<Result<State, Stop>>()?, &Table::default(), limit, deadline)?;
        let slots = state.iter().zip(&self.mentioned).zip(&run.state);
        Ok((
            slots
                .map(|((before, mentioned), after)| if *mentioned { after.term() } else { *before })
                .collect(),
            run.steps,
        ))
    }

    /// Whether the code reads or sets each slot.
    pub fn mentioned(&self) -> &[bool] {
        &self.mentioned
    }
}
