//! Takes turns between the searches and the proofs. Each turn has a budget that does not depend on
//! the clock, and each level of effort gives every one of them about four times as much.

use std::ops::ControlFlow::{self, Break, Continue};

use super::dependencies::independent;
use super::invariant::{Approximation, Prover, Stage};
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
    in_step: bool,
    tried: Vec<(Stage, u32)>,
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
        in_step: false,
        tried: Vec::new(),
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
    if !matches!(
        test_pairs(&mut Runner::new(&slice, solver.deadline), 0, 400, 1000, 100_000),
        Tested::Nothing
    ) {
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
        let repeats =
            goal.core.iter().any(|program| program.contains(|cmd: &Cmd| cmd.is_loop() || cmd.is_call()));
        let scale = 1_u64 << (2 * effort);
        if effort > 0 {
            self.test(effort.into(), 150 * scale as usize, 500 * scale, 500_000 * scale)?;
        } else {
            self.test(0, 12, 200, 20_000)?;
            if repeats {
                self.glance()?;
                self.test(100, 200, 400, 60_000)?;
            }
        }
        let runs = self.runs(Mode::Phases, effort, &Model::default());
        let [quick, slow] = Stage::at(effort, goal.self_composed());
        if self.symbolic.complete {
            self.ask(&runs, true, &Model::default())?;
            if !self.symbolic.crossed {
                return Continue(());
            }
            quick.iter().try_for_each(|stage| self.prove(*stage, effort))?;
        } else {
            quick.iter().try_for_each(|stage| self.prove(*stage, effort))?;
            self.ask(&runs, false, &Model::default())?;
            self.search(Mode::Unroll, effort, &Model::default())?;
            self.test(200 + u64::from(effort), 300, 3_000_000 * scale.min(32), 6_000_000 * scale)?;
        }
        let arrays: Vec<Term> =
            self.runner.live_parameters().into_iter().filter(|symbol| symbol.sort() == Sort::Array).collect();
        slow.iter().take(1).try_for_each(|stage| self.prove(*stage, effort))?;
        let left = &goal.initial[0];
        for (defaults, cells) in
            [([1, 0], 0), ([0, 0], 2), ([1, 1], 1), ([1, 1], 2)].into_iter().filter(|_| !arrays.is_empty())
        {
            let shape = |array: &Term| {
                (*array, sparse_array(*array, defaults[usize::from(!left.contains(array))], cells))
            };
            self.search(Mode::Phases, effort, &Model(arrays.iter().map(shape).collect()))?;
        }
        slow.iter().skip(1).try_for_each(|stage| self.prove(*stage, effort))?;
        Continue(())
    }

    /// Looks for variables that are plainly equal in both runs, without Z3.
    fn glance(&mut self) -> Turn {
        self.symbolic.solver.offline = true;
        let turn = self.prove(Stage::default(), 0);
        self.symbolic.solver.offline = false;
        self.tried.clear();
        turn
    }

    fn in_time(&self) -> Turn {
        if self.runner.deadline.passed() { Break(None) } else { Continue(()) }
    }

    fn remark(&mut self, remark: &'static str) {
        self.remarks.extend((!self.remarks.contains(&remark)).then_some(remark));
    }

    /// `formula` holds of violations only, if there is one.
    fn found(&mut self, model: Model, formula: Option<&[Term]>) -> Turn {
        match propose(self.whole, &mut self.runner, model, formula, self.approach) {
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
            Tested::Violation(model) => self.found(model, None),
            _ => self.in_time(),
        }
    }

    /// The conditions under which a pair in the relation violates the goal.
    fn violation(&self, relation: &Relation) -> Vec<Term> {
        [relation.constraint.as_slice(), &[!Term::all(self.symbolic.goal.agreement(&relation.state))]]
            .concat()
    }

    /// The pairs of runs that `mode` reaches, from inputs of the given shapes.
    fn runs(&mut self, mode: Mode, effort: u32, shapes: &Model) -> Relation {
        tracing::debug!(?mode, effort, sparse = !shapes.0.is_empty(), "searching");
        let mut start = self.symbolic.begin(mode, effort);
        let mut substitution = shapes.substitution();
        start
            .state
            .iter_mut()
            .flatten()
            .chain(&mut start.constraint)
            .for_each(|term| *term = substitution.apply(*term));
        self.symbolic.run_both(&start)
    }

    fn search(&mut self, mode: Mode, effort: u32, shapes: &Model) -> Turn {
        let runs = self.runs(mode, effort, shapes);
        self.ask(&runs, self.symbolic.complete && shapes.0.is_empty(), shapes)
    }

    /// Asks for a violation among the runs. `complete` says that they are all the runs there are.
    fn ask(&mut self, runs: &Relation, complete: bool, shapes: &Model) -> Turn {
        let mut query = self.violation(runs);
        if !shapes.0.is_empty() {
            query = shapes.substitution().apply_all(&query);
        }
        match self.symbolic.solver.check_hard(&query) {
            Answer::Unsat if complete => {
                return Break(Some(Outcome::Holds(Proof::Exhaustion { loops: self.symbolic.crossed })));
            }
            Answer::Unsat => {}
            Answer::Unknown => self.remark(UNDECIDED),
            Answer::Sat(mut model) => {
                let arrays: Vec<(Term, Term)> =
                    shapes.0.iter().map(|(array, shape)| (*array, model.eval(*shape))).collect();
                model.0.extend(arrays);
                self.found(model, shapes.0.is_empty().then_some(&query))?;
            }
        }
        self.in_time()
    }

    fn prove(&mut self, stage: Stage, effort: u32) -> Turn {
        tracing::debug!(effort, "inferring invariants");
        tracing::trace!(?stage);
        // Runs that stay in step are cheaper together than apart.
        let stage = Stage { apart: (stage.apart && !self.in_step) || !self.approach.together, ..stage };
        if self.tried.contains(&(stage, effort)) {
            return Continue(());
        }
        self.tried.push((stage, effort));
        let Approximation { relation, invariants, in_step } =
            Prover::over_approximate(&mut self.symbolic, stage, effort);
        for ((span, side), invariant) in &invariants {
            tracing::debug!("invariant at line {}: {invariant}", self.whole.line(*side, *span));
        }
        self.in_step |= in_step && !stage.linear;
        let query = self.violation(&relation);
        match self.symbolic.solver.check(&query) {
            Answer::Unsat if invariants.is_empty() => {
                return Break(Some(Outcome::Holds(Proof::Exhaustion { loops: true })));
            }
            Answer::Unsat => return Break(Some(Outcome::Holds(Proof::Invariants(invariants)))),
            // Where the invariants are exact, what defeats the proof is a violation.
            Answer::Sat(mut model) if stage.linear => {
                if let Some(1..) = self.runner.try_pair(&mut model, 200_000 << (3 * effort.min(3)), false) {
                    self.found(model, None)?;
                }
            }
            _ => {}
        }
        self.in_time()
    }
}

/// An input array that has one value in all but a few cells, which gives a loop that scans it phases.
fn sparse_array(array: Term, default: u8, cells: u8) -> Term {
    let unknown = |part: &str, number: u8| Term::symbol(format!("{array}${part}{number}"), Sort::Int);
    let uniform = Term::table(Table { default: default.into(), ..Table::default() });
    (0..cells).fold(uniform, |array, number| array.store(unknown("index", number), unknown("value", number)))
}
