//! Symbolic execution with merged states: the runs part at a test and meet again at the join, so
//! branches in a row make one formula. Terms are interned, so what the runs share is held once.

mod calls;
mod loops;

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

pub use calls::{Call, Recursion};
pub use loops::join;

use super::known::Executions;
use super::loops::Summary;
use crate::base::deep;
use crate::logic::{Relation, effect};
use crate::lower::{Effects, Goal};
use crate::solver::Solver;
use crate::syntax::Span;
use crate::syntax::ast::{Cmd, CmdKind, Expr, Side};
use crate::term::{Model, Term, term_of, terms_made};

/// What to do with a loop or a recursion that has no exact summary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Keep the runs that the phases found so far cover.
    Phases,
    /// Keep the runs with few iterations.
    Unroll,
    /// Forget what it sets. The result then holds every run, and others too.
    Forget,
}

/// A loop, and the values and conditions that it is entered with.
type Entry = (*const Cmd, Vec<Term>, Vec<Term>);

pub struct Symbolic<'a, 'p> {
    pub goal: &'p Goal,
    pub solver: &'a mut Solver,
    pub effects: [Effects; 2],
    pub mode: Mode,
    pub effort: u32,
    /// Whether no run that ends has been left out.
    pub complete: bool,
    /// What was tried on each loop or call that has no exact summary.
    pub obstacles: BTreeMap<(Span, Side), String>,
    /// Whether a loop or a call has been crossed.
    pub crossed: bool,
    pub recursion: Option<Recursion>,
    /// Loops and calls are cut short once this many terms have been made, or queries asked.
    fuel: (usize, usize),
    depth: usize,
    summaries: FxHashMap<Entry, (u32, Rc<Summary<'p>>)>,
    counts: FxHashMap<Vec<Term>, Term>,
    forgotten: FxHashMap<(*const Cmd, usize, Vec<Term>), Term>,
    pub executions: Executions,
}

impl<'a, 'p> Symbolic<'a, 'p> {
    pub fn new(goal: &'p Goal, solver: &'a mut Solver) -> Self {
        Symbolic {
            goal,
            solver,
            effects: Side::BOTH.map(|side| Effects::new(&goal.core[side])),
            mode: Mode::Phases,
            effort: 0,
            complete: true,
            obstacles: BTreeMap::new(),
            crossed: false,
            recursion: None,
            fuel: (0, 0),
            depth: 0,
            summaries: FxHashMap::default(),
            counts: FxHashMap::default(),
            forgotten: FxHashMap::default(),
            executions: Executions::default(),
        }
    }

    /// Starts a round, and gives the pre-relation.
    pub fn begin(&mut self, mode: Mode, effort: u32) -> Relation {
        (self.mode, self.effort, self.complete, self.solver.effort) = (mode, effort, true, effort);
        self.refuel();
        let mut relation = Relation { constraint: Vec::new(), state: self.goal.initial.clone() };
        assume(&mut relation, self.goal.pre);
        relation
    }

    fn refuel(&mut self) {
        self.fuel = (terms_made() + self.scaled(100_000), self.solver.calls + self.scaled(500));
    }

    /// A limit that grows with the effort.
    pub fn scaled(&self, base: usize) -> usize {
        base << (2 * self.effort)
    }

    pub fn exhausted(&self) -> bool {
        terms_made() > self.fuel.0 || self.solver.calls > self.fuel.1 || self.solver.deadline.passed()
    }

    /// Runs both programs. Each is explored from the pre-relation alone, so that they meet the same
    /// questions wherever they share their values.
    pub fn run_both(&mut self, start: &Relation) -> Relation {
        let [mut left, mut right] = Side::BOTH.map(|side| {
            let mut relation = start.clone();
            for cmd in &self.goal.core[side].body {
                self.refuel();
                self.command(side, cmd, &mut relation);
            }
            relation
        });
        left.constraint.extend(right.constraint.drain(start.constraint.len()..));
        left.state[1] = std::mem::take(&mut right.state[1]);
        left
    }

    pub fn test(&self, side: Side, test: &Expr, relation: &Relation) -> Term {
        term_of(test, self.goal.core[side].rounding, relation.state[side].as_slice())
    }

    pub fn block(&mut self, side: Side, block: &'p [Cmd], relation: &mut Relation) {
        deep(|| block.iter().for_each(|cmd| self.command(side, cmd, relation)));
    }

    pub fn command(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) {
        if is_empty(relation) {
            return;
        }
        match &cmd.kind {
            CmdKind::If(test, then, otherwise) => {
                let test = self.test(side, test, relation);
                branch(relation, test, |relation, taken| {
                    self.block(side, if taken { then } else { otherwise }, relation)
                });
            }
            CmdKind::Assume(test) => assume(relation, self.test(side, test, relation)),
            CmdKind::While(..) => self.cross_loop(side, cmd, relation),
            CmdKind::Call { .. } => self.call(side, cmd, relation),
            _ => {
                if let Some((var, value)) = effect(cmd, self.goal.core[side].rounding, &relation.state[side])
                {
                    relation.state[side][var] = value;
                }
            }
        }
    }

    /// Leaves out the runs that get here, and notes the loss if there are any.
    fn cut(&mut self, side: Side, cmd: &Cmd, relation: &mut Relation, tried: impl FnOnce() -> String) {
        if !self.complete || !self.solver.check(&relation.constraint).is_unsat() {
            self.give_up(side, cmd, tried());
        }
        relation.constraint.push(Term::FALSE);
    }

    pub fn give_up(&mut self, side: Side, cmd: &Cmd, tried: String) {
        self.complete = false;
        self.obstacles.insert((cmd.span, side), tried);
    }

    /// Gives what a command sets unknown values, which are the same wherever it starts alike.
    pub fn forget(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) {
        let footprint = self.effects[side].of(std::slice::from_ref(cmd));
        let inputs: Vec<Term> =
            footprint.reads.union(&footprint.writes).map(|slot| relation.state[side][slot]).collect();
        for slot in footprint.writes.ones() {
            let sort = relation.state[side][slot].sort();
            relation.state[side][slot] = *self
                .forgotten
                .entry((cmd, slot, inputs.clone()))
                .or_insert_with(|| Term::fresh("any", sort));
        }
        if let CmdKind::While(test, _) = &cmd.kind {
            relation.strengthen(!self.test(side, test, relation));
        }
    }
}

/// Whether the relation is plainly empty.
pub fn is_empty(relation: &Relation) -> bool {
    relation.constraint.last() == Some(&Term::FALSE)
}

/// Strengthens the relation, and puts in the values that the condition fixes.
pub fn assume(relation: &mut Relation, condition: Term) {
    relation.strengthen(condition);
    let fixed = Model(condition.conjuncts().into_iter().filter_map(Term::as_binding).collect());
    if !fixed.0.is_empty() {
        let mut substitution = fixed.substitution();
        relation.state.iter_mut().flatten().for_each(|term| *term = substitution.apply(*term));
    }
}

/// Follows both outcomes of a test, and merges them.
pub fn branch(relation: &mut Relation, test: Term, mut follow: impl FnMut(&mut Relation, bool)) {
    if let Some(taken) = test.as_bool() {
        return follow(relation, taken);
    }
    let (shared, before) = (relation.constraint.len(), relation.state.clone());
    let mut arm = |relation: &mut Relation, taken: bool| {
        relation.constraint.push(if taken { test } else { !test });
        follow(relation, taken);
        Term::all(relation.constraint.drain(shared..).skip(1))
    };
    let then_needs = arm(relation, true);
    let then = std::mem::replace(&mut relation.state, before);
    let otherwise_needs = arm(relation, false);
    if otherwise_needs == Term::FALSE {
        relation.state = then;
    } else if then_needs != Term::FALSE {
        for (term, then) in relation
            .state
            .iter_mut()
            .flatten()
            .zip(then.iter().flatten())
            .filter(|(term, then)| **term != **then)
        {
            *term = Term::ite(test, *then, *term);
        }
    }
    relation.strengthen(Term::ite(test, then_needs, otherwise_needs));
}
