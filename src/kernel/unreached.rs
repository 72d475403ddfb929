//! The checker of invalid judgements. No derivation can show that a pair of final states is unreachable, so this
//! takes the rules of a certificate: they give a relation that holds every pair of runs, and the pair is outside it.

use super::certificate::{Rule, follow, keep_all_runs};
use super::core::{Goal, Side, States};
use super::finding::{Coverage, coverage};
use super::obligation::Rejection;
use super::solver::{Answer, Solver};
use super::term::{Model, Rewriter, Term};
use super::verdict::Violated;

const STEP: &str = "the unreachable pair";

/// A pair of final states in the post-relation that no pair of runs reaches.
pub struct Unreached {
    pub violated: Violated,
    pub finals: States,
}

/// `None` if the rules' relation covers the post-relation. With `only`, no other pair is tried.
pub fn unreached(
    goal: &Goal,
    rules: &[Rule<String>],
    only: Option<&States>,
    solver: &mut Solver,
) -> Result<Option<Unreached>, Rejection> {
    keep_all_runs(goal, rules)?;
    let walk = follow(goal, rules, solver.deadline)?;
    let Coverage { mut obligation, finals } =
        coverage(goal, &walk.relation).map_err(|reason| Rejection::invalid(STEP, reason))?;

    let values = finals.concat().into_iter().zip(only.iter().flat_map(|states| states.concat()));
    let fixed = Model(values.filter(|(_, value)| value.is_closed()).collect());
    obligation.given = fixed.substitution().apply_all(&obligation.given);
    obligation.claim = fixed.substitution().apply(obligation.claim);
    let model = match obligation.refute(solver) {
        Answer::Sat(model) => model,
        Answer::Unsat => return Ok(None),
        Answer::Unknown => return Err(Rejection::undecided(STEP, "the post-relation is covered")),
    };

    // The pair is confirmed by a query with no quantifier.
    let is_chosen = |term: Term| term.is_symbol() && !obligation.exists.contains(&term);
    let is_reached =
        Rewriter::new(|term: Term| is_chosen(term).then(|| model.get(term))).apply(obligation.claim);
    if !model.satisfies(&obligation.given) || !solver.check(&[is_reached]).is_unsat() {
        return Err(Rejection::undecided(STEP, "a pair that it has found is unreachable"));
    }
    for (_, side_condition) in &walk.obligations {
        side_condition.discharge(solver)?;
    }
    let finals = Side::BOTH.map(|side| model.evaluator(&[]).apply_all(&finals[side]));
    Ok(Some(Unreached { violated: Violated::accepted(), finals }))
}
