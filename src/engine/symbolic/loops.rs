//! How symbolic execution gets past a loop: by phases, by execution, or by unrolling.

use std::rc::Rc;

use super::{Mode, Symbolic, is_empty};
use crate::base::grouped;
use crate::engine::known::Executed;
use crate::engine::loops::{Accelerator, Case, Exploration, Summary};
use crate::logic::{MAX_EXECUTED_STEPS, Relation};
use crate::solver::related;
use crate::syntax::ast::{Cmd, CmdKind, Side, walk};
use crate::term::{Model, Node, Rewriter, Sort, Term, term_of, terms_made};

/// A loop whose test is known to be false after this many iterations is simply unrolled.
const SHORT_LOOP: usize = 70;
/// Where the state and its conditions hold more terms than this, a summary without them is tried first.
const LARGE_CONTEXT: usize = 60;

impl<'p> Symbolic<'_, 'p> {
    pub(super) fn cross_loop(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation) {
        if self.cross_exactly(side, head, relation) {
            return;
        }
        match self.mode {
            Mode::Forget => self.forget(side, head, relation),
            Mode::Unroll => {
                let nested = head.blocks()[0].iter().any(|cmd| cmd.contains(&Cmd::is_loop)) || self.depth > 0;
                let (most, most_known) = if nested {
                    (3 << self.effort, self.scaled(50))
                } else {
                    (self.scaled(16), self.scaled(300))
                };
                self.unroll(side, head, relation, most, most_known);
            }
            Mode::Phases => {
                let summary = self.summary(side, head, relation);
                self.give_up(
                    side,
                    head,
                    format!(
                        "its phases still did not cover every run after {} segments",
                        grouped(summary.segments)
                    ),
                );
                // The first exits let the rest of the program run; the others are for unrolling to find.
                let kept = if summary.jumps { summary.cases.len() } else { summary.cases.len().min(4) };
                join(side, relation, &summary.cases[..kept]);
            }
        }
    }

    fn trace(&self, side: Side, head: &Cmd, treatment: std::fmt::Arguments) {
        tracing::debug!(
            "loop at line {}, run {}: {treatment}",
            self.goal.line(side, head.span),
            side.number()
        );
    }

    /// Crosses the loop if that can be done without losing or adding a run.
    pub fn cross_exactly(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation) -> bool {
        self.crossed = true;
        let plain = !head.blocks()[0].iter().any(|cmd| cmd.contains(&|cmd| cmd.is_loop() || cmd.is_call()));
        if plain && self.unroll_known(side, head, relation, SHORT_LOOP) {
            self.trace(side, head, format_args!("unrolled to its end"));
            return true;
        }
        let summary = self.summary(side, head, relation);
        let (segments, exits) = (summary.segments, summary.cases.len());
        let covered = if summary.complete { "every run" } else { "some runs" };
        self.trace(
            side,
            head,
            format_args!("phases with {segments} segments and {exits} exits cover {covered}"),
        );
        if summary.complete {
            join(side, relation, &summary.cases);
            return true;
        }
        if self.execute(side, head, relation) {
            self.trace(side, head, format_args!("executed from known values"));
            return true;
        }
        plain && self.effort > 0 && self.unroll_known(side, head, relation, self.scaled(500))
    }

    pub fn execute(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) -> bool {
        let limit = if self.depth > 0 { self.scaled(100_000) } else { self.scaled(25_000_000) } as u64;
        let (program, state) = (&self.goal.core[side], &mut relation.state[side]);
        match self.executions.run(
            program,
            &self.effects[side],
            cmd,
            state,
            limit.min(MAX_EXECUTED_STEPS),
            self.solver.deadline,
        ) {
            Executed::Ended(end, _) => *state = end,
            Executed::Rejected => relation.constraint.push(Term::FALSE),
            Executed::Failed => return false,
        }
        true
    }

    /// Unrolls a loop whose test is always known, if it ends within `most` iterations.
    fn unroll_known(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation, most: usize) -> bool {
        let CmdKind::While(test, body) = &head.kind else { return false };
        let mut trial = relation.clone();
        for _ in 0..=most {
            match self.test(side, test, &trial).as_bool() {
                Some(true) if !is_empty(&trial) && !self.exhausted() => self.block(side, body, &mut trial),
                Some(false) => {
                    *relation = trial;
                    return true;
                }
                _ => break,
            }
        }
        false
    }

    /// Merges the exits of up to `most` iterations, or `most_known` while they are cheap: the test is
    /// known, the values that the loop computes are, or they take few terms.
    fn unroll(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation, most: usize, most_known: usize) {
        let CmdKind::While(test, body) = &head.kind else { return };
        let (shared, mut running, mut exits) = (relation.constraint.len(), relation.clone(), Vec::new());
        let (writes, few_terms) = (self.effects[side].of(body).writes, terms_made() + 100 * most);
        self.depth += 1;
        for iteration in 0.. {
            let (test, so_far) =
                (self.test(side, test, &running), Term::all(running.constraint.drain(shared..)));
            if so_far & !test != Term::FALSE {
                exits.push(Case {
                    condition: so_far & !test,
                    state: running.state[side].clone(),
                    laps: Vec::new(),
                });
            }
            running.constraint.push(so_far & test);
            if is_empty(&running) {
                break;
            }
            let known = || {
                writes
                    .ones()
                    .map(|slot| running.state[side][slot])
                    .all(|term| term.is_int() || term.is_symbol())
            };
            if (exits.len() > most && terms_made() > few_terms && !known())
                || iteration >= most_known
                || self.exhausted()
            {
                let probed = self.probe(side, head, &running, &exits);
                self.complete &= probed.is_empty();
                exits.extend(probed);
                self.cut(side, head, &mut running, || {
                    format!(
                        "its phases did not cover every run, nor did {} unrolled iterations",
                        grouped(iteration)
                    )
                });
                break;
            }
            settle(&mut running.state[side], test);
            self.block(side, body, &mut running);
        }
        self.depth -= 1;
        self.trace(side, head, format_args!("unrolled, with {} exits", exits.len()));
        join(side, relation, &exits);
    }

    /// Where a loop computes with known values and only its end is unknown, runs its body on, and
    /// guesses an exit wherever a later test would change its outcome. The guess checks the loop's
    /// own test at the two ends only, so it is good for a proposal and for nothing else.
    fn probe(&mut self, side: Side, head: &'p Cmd, running: &Relation, exits: &[Case]) -> Vec<Case<'p>> {
        let (CmdKind::While(test, body), program, state) =
            (&head.kind, &self.goal.core[side], &running.state[side])
        else {
            return Vec::new();
        };
        let (writes, mut later) = (self.effects[side].of(body).writes, Vec::new());
        walk(&program.body, &mut |cmd| match &cmd.kind {
            CmdKind::If(watched, ..) | CmdKind::Assume(watched)
                if self.depth == 1
                    && body.iter().all(|inner| inner.span < cmd.span)
                    && !head.contains(&|inner| std::ptr::eq(inner, cmd)) =>
            {
                let mut moves = false;
                watched.reads(&mut |var| moves |= writes.contains(var.slot()));
                let outcome = |state: &[Term]| term_of(watched, program.rounding, state).as_bool();
                // A change that unrolling has seen is tried before one further on.
                let seen = |now: bool| {
                    self.effort == 0 && exits.iter().any(|exit| outcome(&exit.state) == Some(!now))
                };
                later.extend(outcome(state).filter(|now| moves && !seen(*now)).map(|now| (watched, now)));
            }
            _ => {}
        });
        let (limit, deadline) = (self.scaled(5_000_000) as u64, self.solver.deadline);
        let cases = later.into_iter().take(4).filter_map(|(watched, now)| {
            let [before, after] = self.executions.until(
                program,
                &self.effects[side],
                body,
                (watched, !now),
                state,
                limit,
                deadline,
            )?;
            let holds = |state: &[Term]| term_of(test, program.rounding, state);
            Some(Case {
                condition: holds(state) & holds(&before) & !holds(&after),
                state: after,
                laps: Vec::new(),
            })
        });
        cases.collect()
    }

    /// The ways through a loop from the current state, as far as the effort reaches.
    fn summary(&mut self, side: Side, head: &'p Cmd, relation: &Relation) -> Rc<Summary<'p>> {
        let footprint = self.effects[side].of(std::slice::from_ref(head));
        let mut state = vec![Term::ZERO; relation.state[side].len()];
        footprint.reads.union(&footprint.writes).for_each(|slot| state[slot] = relation.state[side][slot]);
        let context = related(&relation.constraint, &state);
        let mut size = 0;
        Term::explore_bound(&[state.as_slice(), &context].concat(), |_, _| {
            size += 1;
            size <= LARGE_CONTEXT
        });
        if size > LARGE_CONTEXT {
            let stand_in = |(slot, term): (usize, &Term)| {
                if term.is_int() || term.sort() == Sort::Array {
                    *term
                } else {
                    Term::symbol(format!("$entry{slot}"), Sort::Int)
                }
            };
            let general: Vec<Term> = state.iter().enumerate().map(stand_in).collect();
            let summary = self.explore(side, head, &general, &[], 0);
            if summary.complete && !summary.implicit && summary.cases.len() <= 12 {
                let actual = Model(
                    general
                        .iter()
                        .copied()
                        .zip(state.iter().copied())
                        .filter(|(general, actual)| general != actual)
                        .collect(),
                );
                let mut substitution = actual.substitution();
                let cases = summary.cases.iter().map(|case| Case {
                    condition: substitution.apply(case.condition),
                    state: substitution.apply_all(&case.state),
                    laps: Vec::new(),
                });
                return Rc::new(Summary { cases: cases.collect(), ..Summary::clone(&summary) });
            }
        }
        self.explore(
            side,
            head,
            &state,
            &context,
            if self.depth > 0 || self.mode == Mode::Forget { 0 } else { self.effort },
        )
    }

    fn explore(
        &mut self,
        side: Side,
        head: &'p Cmd,
        state: &[Term],
        context: &[Term],
        effort: u32,
    ) -> Rc<Summary<'p>> {
        let key = (std::ptr::from_ref(head), state.to_vec(), context.to_vec());
        match self.summaries.get(&key) {
            Some((tried, summary)) if summary.complete || *tried >= effort => return Rc::clone(summary),
            _ if self.exhausted() => return Rc::default(),
            _ => {}
        }
        let summary = Rc::new(self.explore_afresh(side, head, state, context, effort, false));
        self.summaries.insert(key, (effort, Rc::clone(&summary)));
        summary
    }

    /// With `for_derivation`, the cases keep their laps, and those name variables, not their terms.
    pub fn explore_afresh(
        &mut self,
        side: Side,
        head: &'p Cmd,
        state: &[Term],
        context: &[Term],
        effort: u32,
        for_derivation: bool,
    ) -> Summary<'p> {
        let writes = self.effects[side].of(std::slice::from_ref(head)).writes;
        let fixed = |slot: usize| {
            Some(state[slot]).filter(|term| !writes.contains(slot) && (term.is_closed() || !for_derivation))
        };
        let budget = 400 << (2 * effort);
        let accelerator = Accelerator::new(&self.goal.core[side], fixed, budget, self.solver.deadline);
        let exploration = Exploration {
            accelerator,
            solver: self.solver,
            counts: &mut self.counts,
            context,
            budget,
            keep_laps: for_derivation,
        };
        let mut summary = exploration.run(head, state);
        // The slots that the loop does not set are marked as such for `join`.
        summary
            .cases
            .iter_mut()
            .for_each(|case| writes.zeroes().for_each(|slot| case.state[slot] = UNCHANGED));
        summary
    }
}

/// No variable holds a condition, so one can stand for "as before".
const UNCHANGED: Term = Term::TRUE;

/// Merges the ways out of a loop.
pub fn join(side: Side, relation: &mut Relation, cases: &[Case]) {
    let cases: Vec<&Case> = cases.iter().filter(|case| case.condition != Term::FALSE).collect();
    for (slot, term) in relation.state[side].iter_mut().enumerate() {
        let mut values = cases.iter().rev().map(|case| (case.condition, case.state[slot]));
        if let Some((_, last)) = values.next().filter(|(_, last)| *last != UNCHANGED) {
            *term = values.fold(last, |rest, (condition, value)| Term::ite(condition, value, rest));
        }
    }
    relation.strengthen(Term::any(cases.iter().map(|case| case.condition)));
}

/// Takes the choices at the top of each term that a true condition settles.
fn settle(state: &mut [Term], condition: Term) {
    let facts = condition.conjuncts();
    let known = |test: Term| match () {
        () if facts.contains(&!test) => Some(false),
        () => test.conjuncts().iter().all(|part| facts.contains(part)).then_some(true),
    };
    let mut rewriter = Rewriter::new(|term: Term| match &*term.node() {
        Node::Poly(_) => None,
        Node::Ite(test, then, otherwise) => {
            Some(known(*test).map_or(term, |taken| *if taken { then } else { otherwise }))
        }
        _ => Some(term),
    });
    state.iter_mut().for_each(|term| *term = rewriter.apply(*term));
}
