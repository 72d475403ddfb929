//! What some laps of a loop do, and the concrete states that stand for them.

use crate::kernel::term::{Model, Term};

/// From any state that satisfies the guard, the program takes the laps and ends with the update.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Transition {
    pub guard: Vec<Term>,
    pub update: Vec<Term>,
}

/// A concrete state, with values for the parameters that the view mentions.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub model: &'a Model,
    pub state: &'a [Term],
}

impl Point<'_> {
    pub(super) fn eval(self, term: Term) -> Term {
        self.model.evaluator(self.state).apply(term)
    }

    pub(super) fn satisfies(self, conditions: &[Term]) -> bool {
        let mut evaluator = self.model.evaluator(self.state);
        conditions.iter().all(|condition| evaluator.apply(*condition) == Term::TRUE)
    }
}
