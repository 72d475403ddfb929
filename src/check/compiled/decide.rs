//! Scans a harness.

use std::time::{Duration, Instant};

use super::certify::certify;
use super::findings::{Findings, Found};
use super::harness::Harness;
use super::journal::journal;
use super::places::{Place, Places};
use super::story::Story;
use super::undecided::{add_suspects, explain};
use super::witness::{DIFFER_IN, derivation, flow, instruction, witness};
use super::wording::whereabouts;
use crate::base::Deadline;
use crate::check::history::history;
use crate::check::program::{Error, elapsed_ms, fingerprint};
use crate::check::question::channels;
use crate::kernel::compiled::Limits;
use crate::kernel::compiled::{Ending, Origins, Run};
use crate::report::{self, FileResult, Finding, FoundBy, Located, Options};
use crate::search::compiled::{Decided, Method, Remainder, decide, request_starts};

/// Each such multiple of the default time limit gives the search for further leaks one more level of effort.
const TIME_PER_EFFORT: f64 = 4.0;

/// A scan tells what it has only once it has gone on for so long, unless that is new in kind.
const QUIET: Duration = Duration::from_millis(200);

/// So many findings are told with their requests and their stores.
const TOLD_FINDINGS: usize = 8;
/// Watching a run again may take so long.
const TELLING: Duration = Duration::from_millis(250);

const NO_SECRET: &str = "the harness has no secret: no run calls impleak_secret or VALGRIND_MAKE_MEM_UNDEFINED \
                         (if it leaves its secrets unset, give --poison unset)";

/// `progress` hears of each finding as it is confirmed, and of the suspects and the doubts so far.
pub fn scan(
    harness: &Harness,
    options: &Options,
    started: Instant,
    progress: &mut dyn FnMut(&FileResult),
) -> FileResult {
    let deadline = Deadline::after(options.time_limit().saturating_sub(started.elapsed()));
    let mut result = harness.blank(options);
    if !harness.may_have_secret(options) {
        Error::general(&harness.name, NO_SECRET).record(&mut result);
        return result;
    }
    let booted = harness.boot(deadline);
    tracing::debug!(steps = booted.so_far().steps, "booted");
    let places = Places::new(harness, &booted);
    let mut told = None;
    let mut tell = |findings: &Findings, remainder: &Remainder| {
        let counts =
            (findings.found.len(), findings.suspected.len(), remainder.is_whole, remainder.doubts.len());
        if told.replace(counts) != Some(counts) || started.elapsed() > QUIET {
            progress(&so_far(findings, remainder, options, None));
        }
    };
    let mut findings = Findings::new(&places, &booted, channels(options), deadline, &mut tell);
    let patience = (options.timeout / Options::default().timeout).log(TIME_PER_EFFORT).ceil() as u32;
    let decided = decide(&booted, harness.setting(channels(options), deadline), patience, &mut findings);
    result = harness.blank(options);
    match decided {
        Decided::Holds(proof) if proof.walked.has_secret => {
            certify(&places, &booted, &proof, deadline, &mut result)
        }
        Decided::Holds(..) => {
            Error::general(&harness.name, without_secret(&places, &booted)).record(&mut result)
        }
        Decided::Left(remainder) => {
            let is_late = deadline.passed();
            findings.shrink();
            result = so_far(&findings, &remainder, options, Some(is_late));
        }
    }
    result.warnings.extend(stale_source(&places));
    FileResult { elapsed_ms: elapsed_ms(started), ..result }
}

/// Why a program has no secret. One that could not start has said why itself.
fn without_secret(places: &Places, booted: &Run) -> String {
    let ran = booted.so_far();
    let complaint = String::from_utf8_lossy(&ran.complaints).trim().lines().last().map(str::to_owned);
    match (booted.has_ended(), &ran.ending, complaint) {
        (true, Ending::Trapped, _) => {
            format!("it crashes before it marks a secret, at {}", whereabouts(&places.own(&ran.stack)))
        }
        (true, _, Some(complaint)) => format!("it ends before it marks a secret, and says: {complaint}"),
        _ => NO_SECRET.to_owned(),
    }
}

/// A warning of a source that has changed since the harness was built.
fn stale_source(places: &Places) -> Option<Located> {
    let sources = (!places.harness.is_fresh).then(|| places.harness.symbols.sources())?;
    let newer = sources
        .iter()
        .filter_map(|file| places.find(file))
        .find(|source| source.is_newer && !source.is_toolchain)?;
    let message =
        format!("{} is older than this source, so it may not have been built from it", places.harness.name);
    Some(Located { file: Some(newer.path), line: 1, column: 1, end_line: 1, end_column: 1, message })
}

/// Once the search has ended, `is_late` says whether it ran out of time, and the findings are told in full.
fn so_far(
    findings: &Findings,
    remainder: &Remainder,
    options: &Options,
    is_late: Option<bool>,
) -> FileResult {
    let mut result = findings.places.harness.blank(options);
    // Findings and suspects are numbered together, so that one keeps its site when it becomes the other.
    let found = findings.found.iter().map(|(place, found)| (place, found.difference().stack.as_slice()));
    let suspected = findings.suspected.iter().map(|(place, suspected)| (place, suspected.stack.as_slice()));
    let stacks = std::collections::BTreeMap::from_iter(suspected.chain(found));
    let sites = findings.places.sites(stacks.iter().map(|(place, stack)| (*place, *stack)));
    let sites = std::collections::BTreeMap::from_iter(stacks.into_keys().zip(sites));
    add_findings(findings, &|place| sites[place].clone(), is_late.is_some(), &mut result);
    add_suspects(findings, remainder, &|place| sites[place].clone(), &mut result);
    explain(findings, remainder, is_late == Some(true), &mut result);
    result
}

fn finding(
    findings: &Findings,
    place: &Place,
    found: &Found,
    site: report::Site,
    shows_proof: bool,
) -> Finding {
    let places = findings.places;
    let witness = witness(places, &found.comparison, found.leak);
    let flow = flow(places, &found.comparison, found.leak);
    // A secret may come to a place by deciding a branch on the way, which leaves no mark.
    let any_secret = || places.secrets(&found.comparison.runs()[0], Origins::MAX);
    let secrets =
        findings.secrets.get(place).map_or_else(any_secret, |names| names.iter().cloned().collect());
    Finding {
        location: flow.last().cloned(),
        site: Some(site),
        instruction: instruction(places, &found.difference().stack),
        secrets: [(witness.differs.concat(), secrets)].into(),
        found_by: Some(match found.method {
            Method::Random => FoundBy::Random,
            Method::Solver => FoundBy::Solver,
            Method::Feedback => FoundBy::Feedback,
            Method::BackVar => FoundBy::BackVar,
        }),
        proof: if shows_proof { derivation(places, &found.comparison) } else { Vec::new() },
        witness: Some(witness),
        flow,
        ..Finding::default()
    }
}

/// Adds the requests of a finding, the stores on its secret's way, and the tests that let that through.
fn tell(findings: &Findings, found: &Found, finding: &mut Finding) -> Option<()> {
    let limits = Limits { steps: u64::MAX, deadline: Deadline::after(TELLING) };
    let watched = |ran| journal(findings.booted, ran, findings.channels, limits);
    let [left, right] = found.comparison.runs();
    let story =
        Story { places: findings.places, ran: left, starts: request_starts(left), journal: &watched(left)? };
    let origins = finding.flow.iter().take_while(|place| place.message.starts_with(DIFFER_IN)).count();
    finding.flow.splice(origins..origins, story.stores(found.difference()));
    let laps = Some(story.laps()).filter(|laps| !laps.is_empty())?;
    finding.history = history(&[
        laps,
        Story {
            places: findings.places,
            ran: right,
            starts: request_starts(right),
            journal: &watched(right)?,
        }
        .laps(),
    ]);
    finding.causes = story.causes(found.difference());
    Some(())
}

fn add_findings(
    findings: &Findings,
    site: &dyn Fn(&Place) -> report::Site,
    is_final: bool,
    result: &mut FileResult,
) {
    let mut all = Vec::new();
    let mut prints = std::collections::BTreeSet::new();
    for (place, found) in &findings.found {
        let mut finding = finding(findings, place, found, site(place), result.options.proof);
        if is_final && all.len() < TOLD_FINDINGS {
            tell(findings, found, &mut finding);
        }
        let channel = finding.secrets.keys().cloned().collect::<String>();
        // The first finding of a line keeps the fingerprint that names only the line.
        let names = [site(place).line_name(&channel), site(place).name(&channel)];
        finding.fingerprint =
            names.iter().map(|name| fingerprint(result, name)).find(|print| prints.insert(print.clone()));
        all.push((found, finding));
    }
    // The result's own finding is one whose runs first differ at its place, if there is one.
    let Some(first) = (0..all.len()).min_by_key(|at| all[*at].0.leak > 0) else { return };
    let (found, finding) = all.remove(first);
    result.establish_violation(found.violated);
    result.finding = finding;
    result.location = result.finding.location.take();
    result.more = all.into_iter().map(|(_, finding)| finding).collect();
}
