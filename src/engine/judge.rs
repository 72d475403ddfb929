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
use crate::term::{Rewriter, Term};

pub enum Judged {
    /// The checker has accepted these steps.
    Valid(Vec<Step>, Box<Checked>),
    /// A pair of final states in `post` that no run reaches.
    Invalid([Vec<Term>; 2]),
    Unknown(Impasse),
}

pub fn judge(goal: &Goal, solver: &mut Solver) -> Judged {
    let (mut symbolic, mut remarks) = (Symbolic::new(goal, solver), Vec::new());
    for effort in 0..=2 {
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
        // A pair outside a relation that holds every run is reached by none.
        let start = symbolic.begin(Mode::Forget, effort);
        let exact = symbolic.run_both(&start);
        let stages = Stage::at(effort, true)
            .into_iter()
            .flatten()
            .filter(|stage| stage.linear && symbolic.crossed)
            .collect::<Vec<_>>();
        for stage in std::iter::once(None).chain(stages.into_iter().map(Some)) {
            let relation = stage.map_or_else(
                || exact.clone(),
                |stage| Prover::over_approximate(&mut symbolic, stage, effort).relation,
            );
            symbolic.solver.effort = effort + 1;
            match unreachable(goal, &relation, symbolic.solver) {
                Ok(Some(finals)) => return Judged::Invalid(finals),
                Ok(None) => {}
                Err(remark) => remarks = vec![remark],
            }
        }
    }
    Judged::Unknown(Impasse {
        out_of_time: symbolic.solver.deadline.passed(),
        obstacles: symbolic.obstacles,
        remarks,
    })
}

fn unreachable(
    goal: &Goal,
    relation: &Relation,
    solver: &mut Solver,
) -> Result<Option<[Vec<Term>; 2]>, &'static str> {
    let Coverage { obligation, finals } = coverage(goal, relation)?;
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
