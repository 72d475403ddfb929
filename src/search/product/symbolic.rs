//! Symbolic execution with merged states. It follows only runs that exist, and leaves out those that it
//! cannot reach, so what it finds is real and it proves nothing.

use std::collections::BTreeMap;

use super::probe::Probes;
use crate::base::deep;
use crate::kernel::Relation;
use crate::kernel::certificate::plain;
use crate::kernel::core::{Cmd, CmdKind, Side, Span, walk};
use crate::kernel::machine::Executed;
use crate::kernel::term::{Term, terms_made};
use crate::search::budget::{SHORT_LOOP, scaled};
use crate::search::loops::{Case, join};
use crate::search::workbench::Workbench;

/// The iterations that are unrolled: with an unknown test, and while they are cheap.
const UNROLLED: [usize; 2] = [16, 300];

/// The same inside another loop, where the first grows only twofold with the effort.
const UNROLLED_INSIDE: [usize; 2] = [3, 50];

/// The same for a run that is followed.
const FOLLOWED: [usize; 2] = [4, 1000];

/// Iterations are cheap while each makes fewer terms than this.
const CHEAP_TERMS: usize = 100;

/// How deep a recursion with one call is unfolded, and the calls in all for one with several.
const UNFOLDED: [usize; 2] = [20, 12];

/// Of a loop with no phases, only the first exits are kept. They let the rest of the program run.
const FIRST_EXITS: usize = 4;

/// What to do with a loop that has no exact summary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Keep the runs that the phases found so far cover.
    Phases,
    /// Keep the runs with few iterations.
    Unroll,
    /// Unroll at once, as nearly all inputs are known.
    Follow,
}

/// How far the search got with a loop or a call.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Segments(usize),
    Iterations(usize),
    Depth(usize),
}

pub struct Symbolic<'w, 'a, 'p> {
    pub bench: &'w mut Workbench<'a, 'p>,
    pub mode: Mode,
    /// The loops and calls at which runs were left out.
    pub reached: &'w mut BTreeMap<(Span, Side), Reach>,
    pub probes: &'w mut Probes,
    pub depth: usize,
}

impl<'p> Symbolic<'_, '_, 'p> {
    /// Runs both programs. Each is explored from the pre-relation alone, so that they meet the same
    /// questions wherever they share their values.
    pub fn run_both(&mut self, start: &Relation) -> Relation {
        let goal = self.bench.goal;
        let [mut left, mut right] = Side::BOTH.map(|side| {
            let mut relation = start.clone();
            for cmd in &goal.core[side].body {
                self.bench.refuel(self.bench.effort);
                self.command(side, cmd, &mut relation);
            }
            relation
        });
        left.constraint.extend(right.constraint.drain(start.constraint.len()..));
        left.state[1] = std::mem::take(&mut right.state[1]);
        left
    }

    fn block(&mut self, side: Side, block: &'p [Cmd], relation: &mut Relation) {
        deep(|| block.iter().for_each(|cmd| self.command(side, cmd, relation)));
    }

    pub fn command(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) {
        match &cmd.kind {
            _ if relation.is_empty() => {}
            CmdKind::If(test, ..) => relation.branch(test.term(&relation.state[side]), |relation, taken| {
                self.block(side, cmd.blocks()[usize::from(!taken)], relation)
            }),
            CmdKind::While(..) => self.repetition(side, cmd, relation),
            CmdKind::Call { .. } => self.call(side, cmd, relation),
            _ => plain(side, cmd, relation),
        }
    }

    /// Leaves out the runs that get here.
    fn cut(&mut self, side: Side, cmd: &Cmd, relation: &mut Relation, reach: Reach) {
        self.reached.insert((cmd.span, side), reach);
        relation.constraint.push(Term::FALSE);
    }

    pub fn execute(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) -> bool {
        match self.bench.execute(side, cmd, &relation.state[side], self.depth > 0) {
            Executed::Ended(end, _) => relation.state[side] = end,
            Executed::Rejected => relation.constraint.push(Term::FALSE),
            Executed::Failed => return false,
        }
        true
    }

    fn call(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) {
        let (CmdKind::Call { target, callee, args }, program) = (&cmd.kind, &self.bench.goal.core[side])
        else {
            return;
        };
        if args.iter().all(|arg| arg.term(&relation.state[side]).is_closed())
            && self.execute(side, cmd, relation)
        {
            return;
        }
        let body = &program.procs[*callee as usize].body;
        if Term::all(relation.constraint.iter().copied()) == Term::FALSE {
            return relation.constraint.push(Term::FALSE);
        }
        if self.depth >= self.unfolding_depth(body) || self.bench.exhausted() {
            return self.cut(side, cmd, relation, Reach::Depth(self.depth));
        }
        let saved = program.enter(*callee, args, &mut relation.state[side]);
        self.depth += 1;
        self.block(side, body, relation);
        self.depth -= 1;
        program.leave(*callee, *target, &saved, &mut relation.state[side]);
    }

    /// The more calls a body makes, the less deep it is unfolded.
    fn unfolding_depth(&self, body: &[Cmd]) -> usize {
        let (mut calls, effort) = (0, self.bench.effort);
        walk(body, &mut |cmd| calls += usize::from(cmd.is_call()));
        if calls <= 1 {
            scaled(UNFOLDED[0], effort)
        } else {
            (UNFOLDED[1] + FIRST_EXITS * effort as usize) / calls.min(FIRST_EXITS)
        }
    }

    fn repetition(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation) {
        let (effort, is_plain) = (self.bench.effort, !head.blocks()[0].iter().any(Cmd::repeats));
        if is_plain && self.unroll_known(side, head, relation, SHORT_LOOP) {
            return;
        }
        if self.mode == Mode::Follow {
            return self.unroll(side, head, relation, FOLLOWED);
        }
        let summary = match self.bench.exhausted() {
            true => Default::default(),
            false => self.bench.summaries.of(
                side,
                head,
                relation,
                if self.depth > 0 { 0 } else { effort },
                self.bench.solver,
            ),
        };
        let (line, segments, exits) =
            (self.bench.goal.line(side, head.span), summary.segments, summary.cases.len());
        tracing::debug!(
            summary.complete,
            "loop at line {line}, run {}: phases with {segments} segments and {exits} exits",
            side.number()
        );
        if summary.complete {
            return join(side, relation, &summary.cases);
        }
        let long_unrolling = scaled(UNROLLED[1], effort);
        if self.execute(side, head, relation)
            || (is_plain && effort > 0 && self.unroll_known(side, head, relation, long_unrolling))
        {
            return;
        }
        match self.mode {
            Mode::Unroll if is_plain && self.depth == 0 => {
                self.unroll(side, head, relation, UNROLLED.map(|most| scaled(most, effort)))
            }
            Mode::Unroll | Mode::Follow => self.unroll(
                side,
                head,
                relation,
                [UNROLLED_INSIDE[0] << effort, scaled(UNROLLED_INSIDE[1], effort)],
            ),
            Mode::Phases => {
                self.reached.insert((head.span, side), Reach::Segments(segments));
                join(
                    side,
                    relation,
                    &summary.cases[..if summary.jumps { exits } else { exits.min(FIRST_EXITS) }],
                );
            }
        }
    }

    /// Unrolls a loop whose test is always known, if it ends within `most` iterations.
    fn unroll_known(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation, most: usize) -> bool {
        let CmdKind::While(test, body) = &head.kind else { return false };
        let mut trial = relation.clone();
        for _ in 0..=most {
            match test.term(&trial.state[side]).as_bool() {
                Some(true) if !trial.is_empty() && !self.bench.exhausted() => {
                    self.block(side, body, &mut trial)
                }
                Some(false) => {
                    *relation = trial;
                    return true;
                }
                _ => break,
            }
        }
        false
    }

    /// Merges the exits of up to `most` iterations, or `most_cheap` while they are cheap: the test is
    /// known, the values that the loop computes are, or they take few terms.
    fn unroll(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation, [most, most_cheap]: [usize; 2]) {
        let CmdKind::While(test, body) = &head.kind else { return };
        let (shared, mut running, mut exits) = (relation.constraint.len(), relation.clone(), Vec::new());
        let (writes, few_terms) =
            (self.bench.goal.effects(side).of(body).writes, terms_made() + CHEAP_TERMS * most);
        self.depth += 1;
        for iteration in 0.. {
            let (test, so_far) =
                (test.term(&running.state[side]), Term::all(running.constraint.drain(shared..)));
            if so_far & !test != Term::FALSE {
                exits.push(Case {
                    condition: so_far & !test,
                    state: running.state[side].clone(),
                    laps: Vec::new(),
                });
            }
            running.constraint.push(so_far & test);
            if running.is_empty() {
                break;
            }
            let known = || {
                writes
                    .ones()
                    .map(|slot| running.state[side][slot])
                    .all(|term| term.is_int() || term.is_symbol())
            };
            if (exits.len() > most && terms_made() > few_terms && !known())
                || iteration >= most_cheap
                || self.bench.exhausted()
            {
                if self.depth == 1 && self.mode != Mode::Follow {
                    exits.extend(self.probes.exits(self.bench, side, head, &running.state[side], &exits));
                }
                self.cut(side, head, &mut running, Reach::Iterations(iteration));
                break;
            }
            running.settle(side, test);
            self.block(side, body, &mut running);
        }
        self.depth -= 1;
        join(side, relation, &exits);
    }
}
