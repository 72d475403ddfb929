//! Transitions, and the state of the work on one loop.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::phase::Phase;
use super::transition::{Point, Transition};
use crate::base::Deadline;
use crate::kernel::core::{Cmd, Program};
use crate::kernel::term::{Rewriter, Term, terms_made};
use crate::search::moves::Lap;

/// The terms that an accelerator may make, for each unit of its size.
const TERMS_PER_SIZE: usize = 500;
/// An inner loop may take this share of the segments, since it is crossed again in each outer one.
const INNER_SHARE: usize = 4;

/// One lap and its transition.
pub struct Segment<'p> {
    /// The same for segments with the same transition.
    pub(super) id: u32,
    pub transition: Transition,
    pub lap: Lap<'p>,
    /// The phase, if it is ended by a nonlinear guard, so that the count is a number and not a term.
    pub(super) open: Option<Rc<Phase>>,
}

/// Why there is no next segment.
pub enum Halt<'p> {
    /// Every state that satisfies these conditions takes these laps, and then satisfies them again.
    Endless(Vec<Term>, Rc<Vec<Lap<'p>>>),
    /// No state that satisfies these conditions ends its next iteration.
    Dead(Vec<Term>),
    TooHard,
}

/// What is known of one cycle of segments.
#[derive(Default)]
pub struct Cycle<'p> {
    pub phases: Vec<Rc<Phase>>,
    pub laps: Rc<Vec<Lap<'p>>>,
    pub failures: usize,
}

/// Works on one loop and those inside it.
pub struct Accelerator<'p> {
    pub(super) program: &'p Program,
    /// The term by which transitions know each variable: a state symbol, or what it is throughout.
    pub(super) view: Vec<Term>,
    pub(super) ids: FxHashMap<(*const Cmd, Transition), u32>,
    pub(super) cycles: FxHashMap<Vec<u32>, Cycle<'p>>,
    /// Work stops when this many terms have been made.
    fuel: usize,
    /// The most segments that an inner loop may take.
    pub(super) inner_segments: usize,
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
            fixed(var.slot()).unwrap_or_else(|| Term::state(var.0, &info.name, info.sort()))
        });
        Accelerator {
            program,
            view: view.collect(),
            ids: FxHashMap::default(),
            cycles: FxHashMap::default(),
            fuel: terms_made() + TERMS_PER_SIZE * size,
            inner_segments: size / INNER_SHARE,
            deadline,
            jumps: 0,
        }
    }

    pub(super) fn segment(
        &mut self,
        head: &'p Cmd,
        transition: Transition,
        lap: Lap<'p>,
        open: Option<Rc<Phase>>,
    ) -> Rc<Segment<'p>> {
        let next = self.ids.len() as u32;
        let id = *self.ids.entry((head, transition.clone())).or_insert(next);
        Rc::new(Segment { id, transition, lap, open })
    }

    pub(super) fn exhausted(&self) -> bool {
        terms_made() > self.fuel || self.deadline.passed()
    }

    /// The state after `update`, where `rewriter` gives the state before it.
    pub(super) fn apply(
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
