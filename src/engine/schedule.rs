//! Takes turns between the searches and the proofs. Each turn has a budget that does not depend on
//! the clock, and each level of effort gives every one of them about four times as much.

use std::ops::ControlFlow::{self, Break, Continue};

use super::dependencies::independent;
use super::invariant::{Prover, Stage};
use super::symbolic::{Mode, Symbolic};
use super::witness::{Runner, Tested, propose, test_pairs};
use super::{Approach, Impasse, Outcome, Proof};
use crate::logic::Relation;
use crate::lower::Goal;
use crate::solver::{Answer, Solver};
use crate::syntax::ast::{Cmd, CmdKind};
use crate::term::{Model, Sort, Table, Term};

const UNDECIDED: &str = "the solver could not decide a condition";
const OUT_OF_REACH: &str =
    "a pair of inputs seems to violate it, but its runs could be neither summarised nor executed";

/// The levels of effort within the default time limit. A longer limit adds more.
const EFFORTS: u32 = 3;
const MAX_EFFORT: u32 = 6;

struct Schedule<'a, 'p> {
    whole: &'p Goal,
    symbolic: Symbolic<'a, 'p>,
    runner: Runner<'p>,
    approach: Approach,
    remarks: Vec<&'static str>,
}

pub fn decide(goal: &Goal, approach: Approach, solver: &mut Solver) -> Outcome {
    let independent = independent(goal);
    let whole = goal.keeping(|observable| !independent(observable));
    if whole.observables.is_empty() {
        return Outcome::Holds(Proof::Dependencies);
    }
    let (slice, deadline) = (whole.sliced(), solver.deadline);
    let efforts = (EFFORTS + (deadline.left().as_secs() / 5).checked_ilog(4).unwrap_or(0)).min(MAX_EFFORT);
    let mut schedule = Schedule {
        whole: &whole,
        symbolic: Symbolic::new(&slice, solver),
        runner: Runner::new(&slice, deadline),
        approach,
        remarks: Vec::new(),
    };
    if let Break(Some(outcome)) = (0..=efforts).try_for_each(|effort| schedule.level(effort)) {
        return outcome;
    }
    Outcome::Unknown(Impasse {
        out_of_time: deadline.passed(),
        obstacles: schedule.symbolic.obstacles,
        remarks: schedule.remarks,
    })
}

/// Whether the preconditions and `assume`s provably admit no pair of runs.
pub fn vacuous(goal: &Goal, solver: &mut Solver) -> bool {
    if goal.pre == Term::TRUE
        && !goal.core.iter().any(|program| program.contains(|cmd| matches!(cmd.kind, CmdKind::Assume(_))))
    {
        return false;
    }
    let slice = goal.keeping(|_| false).sliced();
    if !matches!(test_pairs(&mut Runner::new(&slice, solver.deadline), 0, 24, 1000, 100_000), Tested::Nothing)
    {
        return false;
    }
    let mut symbolic = Symbolic::new(&slice, solver);
    let start = symbolic.begin(Mode::Forget, 0);
    let runs = symbolic.run_both(&start);
    symbolic.solver.check(&runs.constraint).is_unsat()
}

/// `Break(None)` when the time is up.
type Turn = ControlFlow<Option<Outcome>>;

impl Schedule<'_, '_> {
    fn level(&mut self, effort: u32) -> Turn {
        let goal = self.symbolic.goal;
        let scale = 1_u64 << (2 * effort);
        match effort {
            0 => self.test(0, 16, 400, 300_000)?,
            _ => self.test(effort.into(), 150 * scale as usize, 500 * scale, 500_000 * scale)?,
        }
        if self.search(Mode::Phases, effort, None)? {
            return Continue(());
        }
        let stages = Stage::at(effort, goal.self_composed());
        let (cheap, dear) = stages.split_at(stages.len().min(if effort == 0 { 2 } else { 0 }));
        cheap.iter().try_for_each(|stage| self.prove(*stage, effort))?;
        if effort == 0 {
            self.test(100, 300, 1000, 300_000)?;
        }
        self.search(Mode::Unroll, effort, None)?;
        if self.runner.live_parameters().iter().any(|symbol| symbol.sort() == Sort::Array) {
            (0..=1).try_for_each(|default| {
                self.search(Mode::Phases, effort, Some(default)).map_continue(drop)
            })?;
        }
        dear.iter().try_for_each(|stage| self.prove(*stage, effort))?;
        if effort > 0
            && goal.core.iter().any(|program| program.contains(|cmd: &Cmd| cmd.is_loop() || cmd.is_call()))
        {
            self.test(200 + u64::from(effort), 8, 3_000_000 * scale.min(32), 10_000_000 * scale)?;
        }
        Continue(())
    }

    fn in_time(&self) -> Turn {
        if self.runner.deadline.passed() { Break(None) } else { Continue(()) }
    }

    fn remark(&mut self, remark: &'static str) {
        self.remarks.extend((!self.remarks.contains(&remark)).then_some(remark));
    }

    fn found(&mut self, model: Model) -> Turn {
        match propose(self.whole, &mut self.runner, model, self.approach) {
            Some(proposal) => Break(Some(Outcome::Violated(Box::new(proposal)))),
            None => {
                self.remark(OUT_OF_REACH);
                self.in_time()
            }
        }
    }

    fn test(&mut self, seed: u64, trials: usize, limit: u64, work: u64) -> Turn {
        tracing::debug!(trials, limit, "trying concrete pairs");
        match test_pairs(&mut self.runner, seed, trials, limit, work) {
            Tested::Violation(model) => self.found(model),
            _ => self.in_time(),
        }
    }

    /// The conditions under which a pair in the relation violates the goal.
    fn violation(&self, relation: &Relation) -> Vec<Term> {
        [relation.constraint.as_slice(), &[!Term::all(self.symbolic.goal.agreement(&relation.state))]]
            .concat()
    }

    /// Searches the runs that `mode` reaches, and says whether an exact formula has no loop in it, so
    /// that nothing else is worth a turn. With `sparse`, each input array has that value in all but
    /// two cells, which gives a loop that scans one its phases.
    fn search(&mut self, mode: Mode, effort: u32, sparse: Option<u8>) -> ControlFlow<Option<Outcome>, bool> {
        tracing::debug!(?mode, effort, ?sparse, "searching");
        let arrays = self.runner.live_parameters().into_iter().filter(|symbol| symbol.sort() == Sort::Array);
        let shapes = Model(arrays.filter_map(|array| Some((array, sparse_array(array, sparse?)))).collect());
        let mut start = self.symbolic.begin(mode, effort);
        let mut substitution = shapes.substitution();
        if sparse.is_some() {
            start
                .state
                .iter_mut()
                .flatten()
                .chain(&mut start.constraint)
                .for_each(|term| *term = substitution.apply(*term));
        }
        let runs = self.symbolic.run_both(&start);
        let mut query = self.violation(&runs);
        if sparse.is_some() {
            query = substitution.apply_all(&query);
        }
        let (complete, loops) = (self.symbolic.complete && sparse.is_none(), self.symbolic.crossed);
        match self.symbolic.solver.check_hard(&query) {
            Answer::Unsat if complete => return Break(Some(Outcome::Holds(Proof::Exhaustion { loops }))),
            Answer::Unsat => {}
            Answer::Unknown => self.remark(UNDECIDED),
            Answer::Sat(mut model) => {
                let arrays: Vec<(Term, Term)> =
                    shapes.0.iter().map(|(array, shape)| (*array, model.eval(*shape))).collect();
                model.0.extend(arrays);
                self.found(model)?;
            }
        }
        self.in_time().map_continue(|()| !loops)
    }

    fn prove(&mut self, stage: Stage, effort: u32) -> Turn {
        tracing::debug!(?stage, effort, "inferring invariants");
        let (relation, invariants) =
            Prover::over_approximate(&mut self.symbolic, stage, effort, self.approach.together);
        invariants.iter().for_each(|((span, _), invariant)| {
            tracing::debug!(at = span.start, invariant, "loop: invariant")
        });
        let query = self.violation(&relation);
        if self.symbolic.solver.check(&query).is_unsat() {
            let proof = if invariants.is_empty() {
                Proof::Exhaustion { loops: true }
            } else {
                Proof::Invariants(invariants)
            };
            return Break(Some(Outcome::Holds(proof)));
        }
        self.in_time()
    }
}

fn sparse_array(array: Term, default: u8) -> Term {
    let unknown = |part: &str, number: u8| Term::symbol(format!("{array}${part}{number}"), Sort::Int);
    let uniform = Term::table(Table { default: default.into(), ..Table::default() });
    (0..2).fold(uniform, |array, number| array.store(unknown("index", number), unknown("value", number)))
}
