//! Runs pairs of concrete inputs against a goal.

use rustc_hash::FxHashMap;

use super::trace::Tracer;
use crate::base::{Deadline, Int};
use crate::engine::known::Executions;
use crate::interpret::{Code, Stop};
use crate::logic::MAX_EXECUTED_STEPS;
use crate::lower::Goal;
use crate::syntax::ast::Side;
use crate::term::{Model, Node, Sort, Term};

/// A run that is longer than this, plus a few steps a command, is traced and not interpreted.
const SHORT_RUN: u64 = 20_000;
/// What a cell of a final array costs, in steps.
const CELL_COST: u64 = 16;

pub struct Runner<'p> {
    pub goal: &'p Goal,
    codes: [Code; 2],
    pub size: usize,
    pub deadline: Deadline,
    pub executions: Executions,
    /// Steps interpreted so far, with a charge for each traced run.
    pub work: u64,
    /// The start and the end of each side's last run.
    last: [Option<(Vec<Term>, Vec<Term>)>; 2],
    traced: FxHashMap<(Side, Vec<Term>), Option<Vec<Term>>>,
}

impl<'p> Runner<'p> {
    pub fn new(goal: &'p Goal, deadline: Deadline) -> Self {
        let codes = Side::BOTH.map(|side| Code::new(&goal.core[side], &goal.core[side].body, false));
        let size = goal.core.iter().map(|program| program.size() + program.vars.len()).max().unwrap_or(0);
        Runner {
            goal,
            codes,
            size,
            deadline,
            executions: Executions::default(),
            work: 0,
            last: [None, None],
            traced: FxHashMap::default(),
        }
    }

    /// The parameters that a run, the pre-relation or an observable depends on.
    pub fn live_parameters(&self) -> Vec<Term> {
        let mut terms = self.goal.agreement(&self.goal.initial);
        terms.push(self.goal.pre);
        terms.extend(self.goal.observables.iter().map(|observable| observable.agree));
        for side in Side::BOTH {
            terms.extend(
                self.goal.initial[side]
                    .iter()
                    .zip(self.codes[side].mentioned())
                    .filter(|(_, mentioned)| **mentioned)
                    .map(|(term, _)| *term),
            );
        }
        let mut live = Term::symbols(&terms);
        live.retain(|symbol| !symbol.has_state());
        live.sort_unstable();
        live
    }

    /// The final state. With `patient`, a run past `limit` is traced.
    fn finish(&mut self, side: Side, model: &Model, limit: u64, patient: bool) -> Option<Vec<Term>> {
        let start: Vec<Term> = self.goal.initial[side]
            .iter()
            .map(|term| if term.is_closed() { *term } else { model.get(*term) })
            .collect();
        if let Some((_, end)) = self.last[side].as_ref().filter(|(last, _)| *last == start) {
            return Some(end.clone());
        }
        let outcome = self.codes[side].run_terms(&start, limit, self.deadline);
        let cells = |term: &Term| if let Node::Table(table) = &*term.node() { table.cells.len() } else { 0 };
        self.work += self.size as u64
            + match &outcome {
                Ok((end, steps)) => steps + CELL_COST * end.iter().map(cells).sum::<usize>() as u64,
                Err(Stop::Assumption(_, steps)) => *steps,
                Err(_) => limit,
            };
        match outcome {
            Ok((end, _)) => Some(self.last[side].insert((start, end)).1.clone()),
            Err(Stop::Steps(_) | Stop::Memory) if patient => {
                let key = (if self.goal.self_composed() { Side::Left } else { side }, start);
                if !self.traced.contains_key(&key) {
                    let made = crate::term::terms_made();
                    let trace = Tracer::new(
                        &self.goal.core[side],
                        None,
                        MAX_EXECUTED_STEPS,
                        &mut self.executions,
                        self.deadline,
                    )
                    .run(key.1.clone());
                    self.work += 300 * (crate::term::terms_made() - made) as u64
                        + trace
                            .as_ref()
                            .map_or(0, |trace| trace.executed_steps / 8 + 5000 * trace.length as u64);
                    self.traced.insert(key.clone(), trace.map(|trace| trace.end));
                }
                self.traced.get(&key)?.clone()
            }
            Err(_) => None,
        }
    }

    /// On how many observables the pair differs; `None` if it is no pair of runs that end. It may move the
    /// cells at which arrays are compared.
    pub fn try_pair(&mut self, model: &mut Model, limit: u64, patient: bool) -> Option<usize> {
        model.satisfies(&[self.goal.pre]).then_some(())?;
        let finals = [
            self.finish(Side::Left, model, limit, patient)?,
            self.finish(Side::Right, model, limit, patient)?,
        ];
        let agreement = self.goal.agreement(&finals);
        let differs = |model: &Model| {
            let mut evaluator = model.evaluator(&[]);
            agreement.iter().filter(|agree| evaluator.apply(**agree) == Term::FALSE).count()
        };
        if let count @ 1.. = differs(model) {
            return Some(count);
        }
        let mut cells: Vec<Int> = Vec::new();
        for array in
            finals.iter().flatten().filter(|term| term.sort() == Sort::Array && self.goal.positions.len() > 1)
        {
            if let Node::Table(table) = &*array.node() {
                cells.extend(table.cells.keys().take(40).chain(table.cells.keys().next_back()).cloned());
            }
        }
        let mut moved = model.clone();
        for cell in cells {
            self.goal.positions[1..]
                .iter()
                .for_each(|position| moved.set(*position, Term::int(cell.clone())));
            if let count @ 1.. = differs(&moved) {
                *model = moved;
                return Some(count);
            }
        }
        Some(0)
    }

    /// On how many observables the pair differs. With `patient`, however long its runs are.
    pub fn differences(&mut self, model: &mut Model, patient: bool) -> usize {
        self.try_pair(model, SHORT_RUN + 4 * self.size as u64, patient).unwrap_or(0)
    }
}
