//! Scans a harness.

use std::collections::BTreeMap;
use std::time::Instant;

use super::findings::{Findings, Found};
use super::harness::{Harness, Texts};
use super::witness::{flow, witness};
use super::wording::{ONLY_TRAPS, located, matter, whereabouts};
use crate::base::{Deadline, clipped, grouped};
use crate::check::program::{Error, elapsed_ms, fingerprint};
use crate::check::question::{channels, shaping_options};
use crate::front::imp::Source;
use crate::front::wasm::{Frame, Lowered, Places};
use crate::kernel::certificate::Certificate;
use crate::kernel::compiled::{Plan, Stop, Walked};
use crate::kernel::core::flat::{Primitive, Site};
use crate::report::{self, FileResult, Finding, Options, ProofLine, Verdict};
use crate::search::compiled::{Decided, Remainder, decide_flat};

/// Each such multiple of the default time limit gives the search for further leaks one more level of effort.
const TIME_PER_EFFORT: f64 = 4.0;

/// A reason names this many places.
const MAX_NAMED: usize = 5;
/// How much of a line of code names a site.
const MAX_CODE: usize = 160;

const NO_SECRET: &str =
    "the harness has no secret: no run calls impleak_secret or VALGRIND_MAKE_MEM_UNDEFINED";

/// `progress` hears of each finding as it is confirmed.
pub fn scan(
    harness: &Harness,
    options: &Options,
    texts: Texts,
    started: Instant,
    progress: &mut dyn FnMut(&FileResult),
) -> FileResult {
    let deadline = Deadline::after(options.time_limit().saturating_sub(started.elapsed()));
    let (mut result, channels) = (harness.blank(options), channels(options));
    let mut tell = |findings: &Findings| progress(&with_findings(harness.blank(options), findings, texts));
    let mut findings = Findings::new(harness, channels, deadline, &mut tell);
    let patience = (options.timeout / Options::default().timeout).log(TIME_PER_EFFORT).ceil() as u32;
    let decided = (harness.module.imports(Primitive::Secret)).then(|| {
        decide_flat(
            &Lowered::new(&harness.module),
            harness.setting(channels, deadline),
            patience,
            &mut findings,
        )
    });
    match decided {
        Some(Decided::Holds(plan, walked)) if walked.has_secret => {
            certify(harness, plan, &walked, &mut result)
        }
        Some(Decided::Left(remainder)) => {
            findings.shrink();
            result = with_findings(result, &findings, texts);
            explain(&remainder, &mut findings, deadline.passed(), &mut result);
        }
        _ => Error::general(&harness.name, NO_SECRET).record(&mut result),
    }
    FileResult { elapsed_ms: elapsed_ms(started), ..result }
}

/// A line without its comment and its spacing, which stays the same when code around it changes.
fn code_of(line: &str) -> String {
    let code = ["//", "/*"].iter().fold(line, |code, comment| code.split(comment).next().unwrap_or(code));
    clipped(&code.split_whitespace().collect::<Vec<_>>().join(" "), MAX_CODE)
}

fn with_findings(mut result: FileResult, findings: &Findings, texts: Texts) -> FileResult {
    let mut found: Vec<&Found> = findings.found.iter().collect();
    found.sort_by_key(|found| &found.place);
    let (mut sources, mut counts, mut all) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    for Found { place: (file, line, function), comparison, leak } in found {
        let source = sources.entry(file).or_insert_with(|| Source::new(&texts(file).unwrap_or_default()));
        let (witness, mut code) = (witness(&findings.places, comparison, *leak), code_of(source.line(*line)));
        let count = counts.entry((function, code.clone())).or_insert(0);
        *count += 1;
        code.extend((*count > 1).then(|| format!(" #{count}")));
        let site = report::Site { function: function.clone(), code: code.trim().to_owned() };
        let flow = flow(findings.harness, &findings.places, comparison, *leak);
        let finding = Finding {
            fingerprint: Some(fingerprint(&result, &site.name(&witness.differs.concat()))),
            location: flow.last().cloned(),
            site: Some(site),
            witness: Some(witness),
            flow,
            ..Finding::default()
        };
        all.push((*leak > 0, finding));
    }
    // The result's own finding is one whose runs first differ at its place.
    let Some(first) = all.iter().position(|(is_later, _)| !is_later) else { return result };
    result.finding = all.remove(first).1;
    (result.verdict, result.location) = (Verdict::Violated, result.finding.location.take());
    FileResult { more: all.into_iter().map(|(_, finding)| finding).collect(), ..result }
}

/// Says what is undecided, and why.
fn explain(remainder: &Remainder, findings: &mut Findings, out_of_time: bool, result: &mut FileResult) {
    let (mut parts, mut frames, mut named) = (Vec::new(), Vec::<Frame>::new(), Vec::new());
    for doubt in &remainder.doubts {
        let place = findings.place(&doubt.stack);
        if named.contains(&place) {
            continue;
        }
        let frame = findings.harness.place(&findings.places, &doubt.stack);
        let excuse = match findings.excused.contains(&place) {
            true => ": runs do differ there, and only an earlier release excuses the pairs that were tried",
            false => "",
        };
        parts.push(format!("a secret may decide {} at {}{excuse}", matter(doubt.sight), whereabouts(&frame)));
        frames.push(frame);
        named.push(place);
    }
    if parts.len() > MAX_NAMED {
        let others = parts.drain(MAX_NAMED..).count();
        parts.push(format!("{others} more places are undecided"));
    }
    let mut limit = out_of_time
        .then(|| format!("the time limit of {} s was reached (--timeout raises it)", result.options.timeout));
    if let Some((stop, stack)) = &remainder.stop {
        let frame = findings.harness.place(&findings.places, stack);
        let at = whereabouts(&frame);
        match stop {
            Stop::Unmodelled(what) => {
                parts.insert(0, format!("{what} is not modelled, and a run may come to it at {at}"));
                frames.insert(0, frame);
            }
            _ if result.verdict == Verdict::Violated => {
                limit = Some(format!(
                    "there may be further leaks: the search stopped at {at} (--timeout gives it more)"
                ))
            }
            Stop::Limit(what) => parts.push(format!("{what}, at {at}")),
            _ if parts.is_empty() => {
                parts.push(format!("no leak was found, and the proof came as far as {at}"))
            }
            _ => {}
        }
    }
    let is_whole = result.verdict == Verdict::Violated && parts.is_empty() && remainder.stop.is_none();
    parts.extend(limit.filter(|_| !is_whole));
    result.reason = (!is_whole).then(|| parts.join("; "));
    if result.verdict != Verdict::Violated {
        result.location = frames.first().zip(parts.first()).map(|(frame, part)| located(frame, part.clone()));
    }
}

/// What a user may take a `holds` to cover, and it does not.
fn unchecked(harness: &Harness, options: &Options) -> impl Iterator<Item = String> {
    let (seen, empty) = (channels(options), &harness.module.finds_empty);
    let usual = [("constant-time", seen.constant_time), ("division", seen.division)];
    let unseen = Vec::from_iter(usual.into_iter().filter(|(_, is_seen)| !is_seen).map(|(name, _)| name));
    let unseen = (!unseen.is_empty()).then(|| format!("not observed: {}", unseen.join(", ")));
    unseen
        .into_iter()
        .chain((!empty.is_empty()).then(|| format!("only for runs with {}", empty.join(" and "))))
}

/// The walk in a phrase.
fn method(walked: &Walked, invariants: usize) -> String {
    if walked.is_vacuous() {
        return "vacuous: no run passes the assumptions and ends".to_owned();
    }
    let unless_plain = |count: usize, plain: usize, what: &str| {
        (count > plain).then(|| format!(", {what}: {}", grouped(count)))
    };
    let extras = [
        unless_plain(walked.cases, 1, "cases"),
        unless_plain(invariants, 0, "loop invariants"),
        unless_plain(walked.side_conditions, 0, "side conditions"),
    ];
    let extras: String = extras.into_iter().flatten().collect();
    format!("lockstep: no event depends on a secret (steps: {}{extras})", grouped(walked.steps))
}

fn proof(plan: Plan, loops: &[Frame]) -> Vec<ProofLine> {
    let line = |rule: &str, lines: Vec<usize>, note: String| ProofLine {
        depth: 0,
        rule: rule.to_owned(),
        lines,
        note,
    };
    let kept = if plan.exact { "each value has a term" } else { "each bit is known, public or secret" };
    let walk = line("Lockstep", Vec::new(), format!("{kept}, and both runs show the same at each event"));
    let invariant = |frame: &Frame| {
        let note = format!("one more turn stays within its bounds, at {}", whereabouts(frame));
        line("Loop", vec![frame.line], note)
    };
    std::iter::once(walk).chain(loops.iter().map(invariant)).collect()
}

fn certify(harness: &Harness, plan: Plan, walked: &Walked, result: &mut FileResult) {
    let places = Places::new(&harness.module);
    let place = |stack: &[Site]| harness.place(&places, stack);
    let certificate =
        Certificate { options: shaping_options(&result.options), walk: Some(plan), parts: Vec::new() };
    (result.verdict, result.vacuous) = (Verdict::Holds, walked.is_vacuous());
    result.certificate = serde_json::to_value(certificate).ok();
    let mut loops: Vec<Frame> = walked.invariants.iter().map(|stack| place(stack)).collect();
    loops.sort_by_key(|frame| (frame.file.clone(), frame.line));
    loops.dedup();
    result.method = Some(method(walked, loops.len()));
    if let Some(stack) = walked.only_trap() {
        result.warnings.push(located(&place(stack), ONLY_TRAPS.to_owned()));
        result.caveats.push(format!("{ONLY_TRAPS}: {}", whereabouts(&place(stack))));
    }
    result.caveats.extend(unchecked(harness, &result.options));
    if result.options.proof {
        result.finding.proof = proof(plan, &loops);
    }
}
