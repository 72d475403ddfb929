//! Loops as sequences of phases.
//!
//! From one concrete state, the body is followed along one path, which gives a transition: a guard
//! and an update over the state at the loop's head. A transition that repeats is solved in closed
//! form and crossed in one jump. The jump is a transition again, so an inner loop is part of an
//! outer path, and a repeating sequence of phases is a phase.

mod arrays;
mod cells;
mod closed_form;
mod path;
mod phase;
mod stepper;
mod tree;

use std::rc::Rc;

use rustc_hash::FxHashMap;

pub use tree::{Case, Exploration, Summary};

use crate::base::Deadline;
use crate::lower::sort;
use crate::syntax::ast::{Cmd, Program};
use crate::term::{Model, Rewriter, Term, terms_made};

/// What one run does at one command.
#[derive(Clone)]
pub enum Move<'p> {
    /// An assignment, a store or an `assume`.
    Do(&'p Cmd),
    Branch(&'p Cmd, bool, Vec<Move<'p>>),
    Loop(&'p Cmd, Vec<Lap<'p>>),
    /// A loop or a call that is simply executed, the state after it, and its steps.
    Execute(&'p Cmd, Vec<Term>, u64),
}

/// A stretch from a loop's head back to it.
#[derive(Clone)]
pub enum Lap<'p> {
    Once(Rc<Vec<Move<'p>>>),
    Repeat(Repeat<'p>),
}

/// A cycle of laps, `count` times. Its terms are over the state before it.
#[derive(Clone)]
pub struct Repeat<'p> {
    pub count: Term,
    /// The slots that change, after [`Term::index`] cycles.
    pub family: Vec<(usize, Term)>,
    pub cycle: Rc<Vec<Lap<'p>>>,
    /// What a derivation must assume before it.
    pub assumes: Term,
}

/// From any state that satisfies the guard, the program takes the laps and ends with the update.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Transition {
    pub guard: Vec<Term>,
    pub update: Vec<Term>,
}

/// One lap and its transition.
pub struct Segment<'p> {
    /// The same for segments with the same transition.
    id: u32,
    pub transition: Transition,
    pub lap: Lap<'p>,
    /// The phase, if it is ended by a nonlinear guard, so that the count is a number and not a term.
    open: Option<Rc<phase::Phase>>,
}

/// Why there is no next segment.
pub enum Halt {
    /// No state that satisfies these conditions leaves the loop.
    Dead(Vec<Term>),
    TooHard,
}

/// A concrete state, with values for the parameters that the view mentions.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub model: &'a Model,
    pub state: &'a [Term],
}

impl Point<'_> {
    fn eval(self, term: Term) -> Term {
        self.model.evaluator(self.state).apply(term)
    }

    fn satisfies(self, conditions: &[Term]) -> bool {
        let mut evaluator = self.model.evaluator(self.state);
        conditions.iter().all(|condition| evaluator.apply(*condition) == Term::TRUE)
    }
}

/// Works on one loop and those inside it.
pub struct Accelerator<'p> {
    program: &'p Program,
    /// The term by which transitions know each variable: a state symbol, or what it is throughout.
    view: Vec<Term>,
    ids: FxHashMap<(*const Cmd, Transition), u32>,
    cycles: FxHashMap<Vec<u32>, stepper::Cycle<'p>>,
    /// Work stops when this many terms have been made.
    fuel: usize,
    /// The most segments that an inner loop may take.
    inner_segments: usize,
    deadline: Deadline,
    /// How many jumps have crossed more than one cycle.
    pub jumps: usize,
}

impl<'p> Accelerator<'p> {
    /// `fixed` gives the term of each slot that may be taken as constant. `size` scales the limits.
    pub fn new(
        program: &'p Program,
        fixed: impl Fn(usize) -> Option<Term>,
        size: usize,
        deadline: Deadline,
    ) -> Self {
        let view = program.variables().map(|(var, info)| {
            fixed(var.slot()).unwrap_or_else(|| Term::state(var.0, &info.name, sort(info)))
        });
        Accelerator {
            program,
            view: view.collect(),
            ids: FxHashMap::default(),
            cycles: FxHashMap::default(),
            fuel: terms_made() + 500 * size,
            inner_segments: size / 4,
            deadline,
            jumps: 0,
        }
    }

    fn segment(
        &mut self,
        head: &'p Cmd,
        transition: Transition,
        lap: Lap<'p>,
        open: Option<Rc<phase::Phase>>,
    ) -> Rc<Segment<'p>> {
        let next = self.ids.len() as u32;
        let id = *self.ids.entry((head, transition.clone())).or_insert(next);
        Rc::new(Segment { id, transition, lap, open })
    }

    fn exhausted(&self) -> bool {
        terms_made() > self.fuel || self.deadline.passed()
    }

    /// The state after `update`, where `rewriter` gives the state before it.
    fn apply(
        &self,
        update: &[Term],
        before: &[Term],
        rewriter: &mut Rewriter<impl FnMut(Term) -> Option<Term>>,
    ) -> Vec<Term> {
        let slots = update.iter().zip(&self.view).zip(before);
        slots
            .map(|((update, view), before)| if update == view { *before } else { rewriter.apply(*update) })
            .collect()
    }

    /// The concrete state after `update`.
    pub fn advance(&self, update: &[Term], point: Point) -> Vec<Term> {
        self.apply(update, point.state, &mut point.model.evaluator(point.state))
    }
}
