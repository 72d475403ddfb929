//! A `holds` of compiled code: its certificate, what it has looked at, and what it leaves out.

use std::collections::BTreeSet;

use super::places::Places;
use super::vacuity::explain;
use super::wording::{ONLY_TRAPS, whereabouts};
use crate::base::{Deadline, grouped};
use crate::check::program::Error;
use crate::check::question::{channels, shaping_options};
use crate::kernel::certificate::Certificate;
use crate::kernel::compiled::{Guess, Invariant, Kind, Plan, Run, Vacuity, Walked};
use crate::report::{FileResult, ProofLine};
use crate::search::compiled::Proof;

pub fn certify(
    places: &Places,
    booted: &Run,
    Proof { plan, invariants, walked }: &Proof,
    deadline: Deadline,
    result: &mut FileResult,
) {
    let Some(holds) = walked.holds() else {
        return Error::internal(&result.file, "a walk that is no proof was proposed").record(result);
    };
    result.establish_proof(holds);
    let guesses = guesses(places, walked);
    result.method = Some(method(walked, &guesses));
    result.reached = Vec::from_iter(BTreeSet::from_iter(
        walked.reached.iter().map(|site| places.harness.symbols.function(*site)),
    ));
    if let Some(vacuity) = walked.vacuity() {
        let explanation = explain(places, booted, vacuity, walked, deadline);
        result.vacuous = true;
        result.method = Some(format!("vacuous: {}", explanation.message));
        if let Some(stack) = walked.trap.as_ref().filter(|_| vacuity == Vacuity::OnlyTraps) {
            result.caveats.push(format!("{ONLY_TRAPS}: {}", whereabouts(&places.own(stack))));
        }
        result.warnings.push(explanation);
    }
    let unchecked = unchecked(places, walked, result);
    result.caveats.extend(unchecked);
    if result.options.proof {
        result.finding.proof = proof(*plan, &guesses, invariants);
    }
    let options = shaping_options(&result.options);
    let certificate = Certificate {
        options,
        walk: Some(*plan),
        guesses: Some(guesses),
        invariants: invariants.clone(),
        parts: Vec::new(),
    };
    result.certificate = serde_json::to_value(certificate).ok();
}

/// One for each rule and line.
fn guesses(places: &Places, walked: &Walked) -> Vec<Guess> {
    let guess = |((rule, stack), claim): (&(&str, Vec<u64>), &String)| {
        let call = places.own(stack);
        Guess { rule: (*rule).to_owned(), function: call.function, line: call.line, claim: claim.clone() }
    };
    let mut guesses = Vec::from_iter(walked.guesses.iter().map(guess));
    guesses.sort();
    guesses.dedup_by(|a, b| (&a.rule, &a.function, a.line) == (&b.rule, &b.function, b.line));
    guesses
}

/// What a user may take a `holds` to cover, and it does not.
fn unchecked(places: &Places, walked: &Walked, result: &FileResult) -> Vec<String> {
    let seen = channels(&result.options);
    let usual = [("constant-time", seen.constant_time), ("division", seen.division)];
    let unseen = Vec::from_iter(usual.into_iter().filter(|(_, is_seen)| !is_seen).map(|(name, _)| name));
    let empty = places.harness.finds_empty();
    let muted = |stack: &Vec<u64>| {
        format!(
            "nothing is observed while error reporting is disabled, as it is at {}",
            whereabouts(&places.own(stack))
        )
    };
    let caveats = [
        (!unseen.is_empty()).then(|| format!("not observed: {}", unseen.join(", "))),
        (!empty.is_empty()).then(|| format!("only for runs with {}", empty.join(" and "))),
        walked.muted.as_ref().map(muted),
    ];
    caveats.into_iter().flatten().chain(walked.remarks.iter().cloned()).collect()
}

/// The walk in a phrase.
fn method(walked: &Walked, guesses: &[Guess]) -> String {
    let unless_plain = |count: usize, plain: usize, what: &str| {
        (count > plain).then(|| format!(", {what}: {}", grouped(count)))
    };
    let extras = [
        unless_plain(walked.cases, 1, "cases"),
        unless_plain(
            guesses.iter().filter(|guess| ["Loop", "Invariant"].contains(&guess.rule.as_str())).count(),
            0,
            "loop invariants",
        ),
        unless_plain(walked.side_conditions, 0, "side conditions"),
    ];
    let extras = String::from_iter(extras.into_iter().flatten());
    format!("lockstep: no event depends on a secret (steps: {}{extras})", grouped(walked.steps))
}

fn proof(plan: Plan, guesses: &[Guess], invariants: &[Invariant]) -> Vec<ProofLine> {
    let kept = if plan.exact { "each value has a term" } else { "each bit is known, public or secret" };
    let note = format!("{kept}, and both runs show the same at each event");
    let walk = ProofLine { depth: 0, rule: "Lockstep".to_owned(), lines: Vec::new(), note };
    let line = |guess: &Guess| ProofLine {
        depth: 0,
        rule: guess.rule.clone(),
        lines: Vec::from_iter((guess.line > 0).then_some(guess.line)),
        note: format!("in `{}`: {}", guess.function, guess.claim),
    };
    let detail =
        |rule: &str, note: String| ProofLine { depth: 1, rule: rule.to_owned(), lines: Vec::new(), note };
    let details = invariants.iter().flat_map(|invariant| {
        let cells = invariant
            .cells
            .iter()
            .enumerate()
            .filter(|(_, cell)| cell.is != Kind::Secret || !invariant.facts.is_empty());
        let cells =
            cells.map(|(at, cell)| detail("Cell", format!("c{at} is {}: {}", cell.holder, kind(&cell.is))));
        cells.chain(invariant.facts.iter().map(|fact| detail("Fact", fact.to_string())))
    });
    std::iter::once(walk).chain(guesses.iter().map(line)).chain(details).collect()
}

fn kind(kind: &Kind) -> String {
    match kind {
        Kind::Kept => "unchanged".to_owned(),
        Kind::Stride(stride) => format!("it gains {stride} in each turn"),
        Kind::OneOf(numbers) => format!("public, and one of {numbers:?}"),
        Kind::Equal(formula) => format!("it is {formula}"),
        Kind::Public => "public".to_owned(),
        Kind::Secret => "secret".to_owned(),
    }
}
