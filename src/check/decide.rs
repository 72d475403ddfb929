//! Asks the engine until every observable is settled, and confirms what it proposes.

use std::time::Instant;

use super::confirm::Claim;
use super::states::stored;
use super::{Error, Kind, Question, elapsed_ms, sha256};
use crate::base::{Deadline, Int, clipped};
use crate::engine::{Approach, Impasse, Judged, Outcome, Proposal, decide, judge, vacuous};
use crate::logic::Derivation;
use crate::lower::Goal;
use crate::report::{FileResult, Finding, Strategy, Unreachable, Verdict, plain_path, spelling};
use crate::solver::Solver;
use crate::syntax::ast::Side;

/// A scan replays runs of up to about this many steps.
const REPLAY_STEPS: u64 = 20_000_000;
/// After this many findings, a witness is kept broad, so that the rest need few more.
const NARROW_FINDINGS: usize = 4;
/// The solver's effort on a side condition.
pub const CHECKING_EFFORT: u32 = 2;

/// `started` is when the work on this file began. `progress` hears of each finding as it is
/// confirmed, in case the process is ended before the rest is.
pub fn answer(question: Question, started: Instant, progress: &mut dyn FnMut(&FileResult)) -> FileResult {
    let mut result = question.blank();
    let mut solver =
        Solver::new(Deadline::after(question.options.time_limit().saturating_sub(started.elapsed())));
    let outcome = question.goal(&mut result).and_then(|goal| match question.kind {
        Kind::Judge => {
            question.judgement(&goal, &mut solver, &mut result);
            Ok(())
        }
        _ => question.settle(&goal, &mut solver, &mut result, progress),
    });
    if let Err(error) = outcome {
        error.record(&mut result);
    }
    result.elapsed_ms = elapsed_ms(started);
    result
}

impl Question<'_> {
    fn settle(
        &self,
        goal: &Goal,
        solver: &mut Solver,
        result: &mut FileResult,
        progress: &mut dyn FnMut(&FileResult),
    ) -> Result<(), Error> {
        let (mut open, mut findings) = (goal.clone(), Vec::new());
        let impasse = loop {
            let approach = Approach {
                together: self.options.strategy == Strategy::Product,
                broad: findings.len() >= NARROW_FINDINGS,
            };
            match decide(&open, approach, solver) {
                Outcome::Violated(proposal) => match self.finding(goal, &proposal, solver)? {
                    Ok(finding) => {
                        open = open.keeping(|observable| !differs(&finding).contains(&observable.name));
                        findings.push(finding);
                        self.record(goal, &findings, result);
                    }
                    Err(remark) => {
                        break Impasse {
                            out_of_time: solver.deadline.passed(),
                            remarks: vec![remark],
                            ..Impasse::default()
                        };
                    }
                },
                Outcome::Holds(_) if !findings.is_empty() => return Ok(()),
                Outcome::Holds(proof) => {
                    result.verdict = Verdict::Holds;
                    result.vacuous = vacuous(goal, solver);
                    let empty = "vacuous: the preconditions and `assume`s admit no pair of runs that end, so nothing was checked";
                    result.method = Some(if result.vacuous { empty.to_owned() } else { self.method(&proof) });
                    return Ok(());
                }
                Outcome::Unknown(impasse) => break impasse,
            }
            if open.observables.is_empty() {
                return Ok(());
            }
            if findings.len().is_power_of_two() {
                progress(result);
            }
        };
        let names: Vec<&str> = open.observables.iter().map(|observable| observable.name.as_str()).collect();
        let subject = if findings.is_empty() {
            String::new()
        } else {
            format!("undecided for {}: ", clipped(&names.join(", "), 200))
        };
        self.impasse(&impasse, &subject, result);
        Ok(())
    }

    /// The inner `Err` says why a proposal that may well be right cannot be reported.
    fn finding(
        &self,
        whole: &Goal,
        proposal: &Proposal,
        solver: &mut Solver,
    ) -> Result<Result<Finding, &'static str>, Error> {
        let short = proposal.story.steps.iter().all(|steps| *steps <= Int::from(REPLAY_STEPS));
        let mut last_rejection = None;
        for (number, steps) in (1..).zip(&proposal.derivations) {
            let claim = Claim { whole, derived: &proposal.goal, steps, witness: &proposal.witness };
            solver.effort = if number == proposal.derivations.len() { CHECKING_EFFORT } else { 0 };
            let evidence =
                match claim.confirm(self.options.proof, if short { REPLAY_STEPS * 3 / 2 } else { 0 }, solver)
                {
                    Ok(evidence) => evidence,
                    Err(rejection) => {
                        tracing::debug!(%rejection, "a derivation was rejected");
                        last_rejection = Some(rejection);
                        continue;
                    }
                };
            let Some(witness) = claim.witness(&evidence, true) else {
                return Ok(Err("a violation was found, but it needs too many `havoc` values to list"));
            };
            let slice = proposal.sliced.then(|| {
                proposal.goal.observables.iter().map(|observable| observable.name.clone()).collect()
            });
            let derivation =
                Derivation { slice, parameters: claim.hidden_parameters(), steps: steps.clone() };
            return Ok(Ok(Finding {
                relation: Some(evidence.checked.relation.describe(&proposal.goal, &[])),
                flow: self.flow(proposal, &witness.differs),
                paths: self.paths(proposal),
                derivation: serde_json::to_value(derivation).ok(),
                proof: self.proof(&evidence.checked.lines),
                witness: Some(witness),
                ..Finding::default()
            }));
        }
        match last_rejection {
            Some(rejection) if !rejection.undecided() && !solver.deadline.passed() => Err(Error::internal(
                &self.first.name,
                format!("a finding failed its confirmation at {rejection}"),
            )),
            _ => Ok(Err("a violation was found, but the solver could not confirm its derivation")),
        }
    }

    /// Orders the findings by the first observable that each is the first to show, and names each
    /// after it. That way the order in which they were found does not matter.
    fn record(&self, goal: &Goal, findings: &[Finding], result: &mut FileResult) {
        let rank = |name: &String| goal.observables.iter().position(|observable| observable.name == *name);
        let mut named: Vec<(Option<usize>, Finding)> = Vec::new();
        for finding in findings {
            let Some(name) = differs(finding).first() else { continue };
            let files: Vec<String> = result.files().into_iter().map(plain_path).collect();
            let fingerprint = sha256(&format!("{}\0{}\0{name}", files.join("\0"), spelling(result.property)))
                [..32]
                .to_owned();
            named.push((rank(name), Finding { fingerprint: Some(fingerprint), ..finding.clone() }));
        }
        named.sort_by_key(|(rank, _)| *rank);
        let mut ordered = named.into_iter().map(|(_, finding)| finding);
        (result.verdict, result.finding, result.more) =
            (Verdict::Violated, ordered.next().unwrap_or_default(), ordered.collect());
    }

    fn judgement(&self, goal: &Goal, solver: &mut Solver, result: &mut FileResult) {
        match judge(goal, solver) {
            Judged::Valid(steps, checked) => {
                result.verdict = Verdict::Holds;
                result.vacuous = solver
                    .check(&checked.obligations.last().map(|last| last.given.clone()).unwrap_or_default())
                    .is_unsat();
                let method = if result.vacuous {
                    "vacuous: the post-relation is empty"
                } else {
                    "derivation: every pair in the post-relation is reached"
                };
                result.method = Some(method.to_owned());
                result.finding.relation = Some(checked.relation.describe(goal, &[]));
                result.finding.derivation =
                    serde_json::to_value(Derivation { steps, ..Derivation::default() }).ok();
                result.finding.proof = self.proof(if self.options.proof { &checked.lines } else { &[] });
            }
            Judged::Invalid(finals) => {
                let [left, right] = Side::BOTH
                    .map(|side| stored(&goal.surface[side], |slot| Some(finals[side][slot]), usize::MAX).0);
                (result.verdict, result.unreachable) = (Verdict::Violated, Some(Unreachable { left, right }));
            }
            Judged::Unknown(impasse) => self.impasse(&impasse, "", result),
        }
    }
}

fn differs(finding: &Finding) -> &[String] {
    finding.witness.as_ref().map_or(&[], |witness| &witness.differs)
}
