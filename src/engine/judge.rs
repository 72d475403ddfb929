//! Decides a judgement ⟨pre⟩ c, c′ ⟨post⟩: is every pair in `post` reached from one in `pre`?

use super::Impasse;
use super::invariant::{Prover, Stage};
use super::loops::Case;
use super::symbolic::{Mode, Symbolic, branch, is_empty, join};
use super::witness::Writer;
use crate::base::deep;
use crate::logic::{Checked, Coverage, Relation, Step, check, coverage};
use crate::lower::Goal;
use crate::solver::{Answer, Solver, related};
use crate::syntax::ast::{Cmd, CmdKind, Side};
use crate::term::{Model, Rewriter, Term};

const MAX_EFFORT: u32 = 2;

type States = [Vec<Term>; 2];
/// An unreachable pair, none, or why the search for one failed.
type Search = Result<Option<States>, &'static str>;

pub enum Judged {
    /// The checker has accepted these steps.
    Valid(Vec<Step>, Box<Checked>),
    /// A pair of final states in `post` that no run reaches.
    Invalid(States),
    Unknown(Impasse),
}

pub fn judge(goal: &Goal, solver: &mut Solver) -> Judged {
    let (mut symbolic, mut remarks) = (Symbolic::new(goal, solver), Vec::new());
    for effort in 0..=MAX_EFFORT {
        let mut relation = symbolic.begin(Mode::Phases, effort);
        symbolic.solver.effort += 1;
        let mut deriver = Deriver { symbolic: &mut symbolic, writer: Writer::new(goal) };
        let mut steps = deriver.block(Side::Left, &goal.core[0].body, &mut relation);
        if !goal.core[1].body.is_empty() {
            steps.push(Step::Sym);
            steps.extend(deriver.block(Side::Right, &goal.core[1].body, &mut relation));
        }
        match check(goal, &steps, true, symbolic.solver)
            .and_then(|mut checked| checked.cover(goal, symbolic.solver).map(|()| checked))
        {
            Ok(checked) => return Judged::Valid(steps, Box::new(checked)),
            Err(rejection) => tracing::debug!(%rejection, effort, "no derivation yet"),
        }
        match find_unreachable(&mut symbolic, effort, None) {
            Ok(Some(finals)) => return Judged::Invalid(finals),
            Ok(None) => {}
            Err(remark) => remarks = vec![remark],
        }
    }
    Judged::Unknown(Impasse {
        out_of_time: symbolic.solver.deadline.passed(),
        obstacles: symbolic.obstacles,
        remarks,
    })
}

/// Whether it can be shown that no pair of runs ends in these states.
pub fn is_unreachable(goal: &Goal, finals: &States, solver: &mut Solver) -> bool {
    let mut symbolic = Symbolic::new(goal, solver);
    (0..=MAX_EFFORT)
        .any(|effort| matches!(find_unreachable(&mut symbolic, effort, Some(finals)), Ok(Some(_))))
}

/// A pair outside a relation that holds every run is reached by none. With `only`, no other pair is tried.
fn find_unreachable(symbolic: &mut Symbolic, effort: u32, only: Option<&States>) -> Search {
    let start = symbolic.begin(Mode::Forget, effort);
    let exact = symbolic.run_both(&start);
    let stages: Vec<Stage> = Stage::at(effort, true)
        .into_iter()
        .flatten()
        .filter(|stage| stage.linear && symbolic.crossed)
        .collect();
    let mut found = unreachable(symbolic, &exact, only);
    for stage in stages {
        if !matches!(found, Ok(Some(_))) {
            let relation = Prover::over_approximate(symbolic, stage, effort).relation;
            found = unreachable(symbolic, &relation, only);
        }
    }
    found
}

fn unreachable(symbolic: &mut Symbolic, relation: &Relation, only: Option<&States>) -> Search {
    let Coverage { mut obligation, finals } = coverage(symbolic.goal, relation)?;
    let given = Model(
        finals
            .concat()
            .into_iter()
            .zip(only.iter().flat_map(|states| states.concat()))
            .filter(|(_, value)| value.is_closed())
            .collect(),
    );
    obligation
        .given
        .iter_mut()
        .chain([&mut obligation.claim])
        .for_each(|term| *term = given.substitution().apply(*term));
    let solver = &mut *symbolic.solver;
    solver.effort = symbolic.effort + 1;
    match obligation.refute(solver) {
        Answer::Sat(model) => {
            let finals = Side::BOTH.map(|side| model.evaluator(&[]).apply_all(&finals[side]));
            // The pair is confirmed by a query with no quantifier.
            let reached = Rewriter::new(|term: Term| {
                (term.is_symbol() && !obligation.exists.contains(&term)).then(|| model.get(term))
            })
            .apply(obligation.claim);
            if solver.check(&[reached]).is_unsat() {
                Ok(Some(finals))
            } else {
                Err("the solver could not confirm an unreachable pair")
            }
        }
        Answer::Unsat => Ok(None),
        Answer::Unknown => Err("the solver could not decide whether the post-relation is covered"),
    }
}

/// Writes a derivation that covers as many runs as it can, while following them symbolically.
struct Deriver<'s, 'a, 'p> {
    symbolic: &'s mut Symbolic<'a, 'p>,
    writer: Writer<'p>,
}

impl<'p> Deriver<'_, '_, 'p> {
    fn block(&mut self, side: Side, block: &'p [Cmd], relation: &mut Relation) -> Vec<Step> {
        deep(|| block.iter().flat_map(|cmd| self.command(side, cmd, relation)).collect())
    }

    fn command(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) -> Vec<Step> {
        match &cmd.kind {
            CmdKind::If(test, then, otherwise) => {
                let (test, mut cases) = (self.symbolic.test(side, test, relation), Vec::new());
                branch(relation, test, |relation, taken| {
                    let (rule, block) = if taken { (Step::IfTrue, then) } else { (Step::IfFalse, otherwise) };
                    cases.push([vec![rule], self.block(side, block, relation)].concat());
                });
                disjunction(cases)
            }
            CmdKind::While(..) => self.repetition(side, cmd, relation),
            kind => {
                self.symbolic.command(side, cmd, relation);
                match kind {
                    CmdKind::Assume(_) => vec![Step::Assume],
                    CmdKind::Call { .. } => executed(),
                    _ => vec![Step::Assign],
                }
            }
        }
    }

    fn repetition(&mut self, side: Side, head: &'p Cmd, relation: &mut Relation) -> Vec<Step> {
        let state = relation.state[side].clone();
        let context =
            if is_empty(relation) { vec![Term::FALSE] } else { related(&relation.constraint, &state) };
        let summary = self.symbolic.explore_afresh(side, head, &state, &context, self.symbolic.effort, true);
        if !summary.complete {
            if self.symbolic.execute(side, head, relation) {
                return executed();
            }
            self.symbolic.give_up(side, head, "its phases did not cover every run".to_owned());
        }
        join(side, relation, &summary.cases);
        let mut cases: Vec<Vec<Step>> = summary.cases.iter().map(|case| self.case(side, case)).collect();
        if cases.is_empty() {
            cases.push(vec![Step::assuming("false".to_owned()), Step::WhileFalse]);
        }
        disjunction(cases)
    }

    fn case(&mut self, side: Side, case: &Case) -> Vec<Step> {
        let mut steps = Vec::new();
        for (lap, guard) in &case.laps {
            let counts = Term::symbols(&[*guard]).into_iter().filter(|symbol| !symbol.has_state());
            let fresh = counts.map(|count| count.to_string()).collect();
            steps.push(Step::Conseq {
                set: Default::default(),
                fresh,
                assume: Some(self.writer.text(side, *guard, "")),
            });
            steps.extend(self.writer.lap(side, lap));
        }
        steps.push(Step::WhileFalse);
        steps
    }
}

fn executed() -> Vec<Step> {
    vec![Step::Sym, Step::Skip { commands: 1 }, Step::Sym]
}

fn disjunction(mut cases: Vec<Vec<Step>>) -> Vec<Step> {
    if cases.len() == 1 { cases.remove(0) } else { vec![Step::Disj { cases }] }
}
