//! Re-checks a stored result of a harness. A finding is replayed, and a certificate's walk is done again.

use std::path::Path;

use serde::Deserialize;

use super::harness::Harness;
use super::witness::witness;
use super::wording::{ONLY_TRAPS, located, matter, whereabouts};
use crate::base::{Deadline, from_hexadecimal};
use crate::check::question::{channels, shaping_options};
use crate::check::verify::Verification;
use crate::front::wasm::{Lowered, Places};
use crate::kernel::certificate::Certificate;
use crate::kernel::compiled::{Doubt, Listener, Setting, Stop, check};
use crate::kernel::core::flat::{Inputs, Site, Supply};
use crate::report::{FileResult, Finding, InputKind, Located, Run, Verdict, spelling};

/// Ends a walk at its first doubt, unless a later assumption may lift it.
struct Strict {
    goes_on: bool,
}

impl Listener for Strict {
    fn skips(&mut self, _: &[Site]) -> bool {
        false
    }

    fn hear(&mut self, _: &Doubt) -> bool {
        self.goes_on
    }
}

pub fn verify(
    result: &FileResult,
    harness: &Harness,
    scripts: bool,
    deadline: Deadline,
) -> Vec<Verification> {
    let one = |(number, finding): (usize, &Finding)| {
        check_question(result, harness)?;
        let (mut verification, place) = (
            Verification::accepted(policy(result)),
            if number == 0 { &result.location } else { &finding.location },
        );
        match (result.verdict, &finding.witness, &result.certificate) {
            (Verdict::Violated, _, None) if !result.vacuous => {
                violation(result, harness, finding, place.as_ref(), number == 0, deadline)?;
                verification.replayed = true;
            }
            (Verdict::Holds, None, Some(_)) if result.more.is_empty() => {
                (verification.side_conditions, verification.scripts) =
                    certificate(result, harness, scripts, deadline)?;
            }
            _ => return Err("the verdict: it does not fit what the result holds".to_owned()),
        }
        Ok(verification)
    };
    let outcomes = Verification::claims(result).into_iter().enumerate().map(one);
    outcomes.map(|outcome: Result<_, String>| outcome.unwrap_or_else(Verification::rejected)).collect()
}

fn policy(result: &FileResult) -> String {
    let channels: Vec<String> = result.channels.iter().map(spelling).collect();
    let entry = result.options.entry.as_deref().unwrap_or("main");
    format!(
        "observe {}; entry {entry}; the secrets, releases and assumptions of the harness",
        channels.join(", ")
    )
}

fn check_question(result: &FileResult, harness: &Harness) -> Result<(), String> {
    let expected = harness.blank(&result.options);
    if !expected
        .sources
        .iter()
        .map(|source| &source.sha256)
        .eq(result.sources.iter().map(|source| &source.sha256))
    {
        return Err(format!("the sources: {} has changed since the report was written", harness.name));
    }
    let question = |result: &FileResult| {
        (result.property, result.observe, result.channels.clone(), result.public.clone())
    };
    match question(&expected) == question(result) && result.other_file.is_none() {
        true => Ok(()),
        false => {
            Err("the goal: the options give another property or other channels than the report states"
                .to_owned())
        }
    }
}

fn inputs(run: &Run) -> Result<Inputs, String> {
    let of_kind = |kind: InputKind| {
        let own = run.inputs.iter().filter(|input| input.kind == kind);
        own.map(|input| from_hexadecimal(&input.bytes).ok_or("the inputs: some bytes are not hexadecimal"))
            .collect::<Result<_, _>>()
    };
    Ok(Inputs { secret: of_kind(InputKind::Secret)?, public: of_kind(InputKind::Public)? })
}

fn violation(
    result: &FileResult,
    harness: &Harness,
    finding: &Finding,
    place: Option<&Located>,
    is_first: bool,
    deadline: Deadline,
) -> Result<(), String> {
    let (reported, place) =
        finding.witness.as_ref().zip(place).ok_or("the witness: it, or its location, is missing")?;
    let [left, right] = [inputs(&reported.left)?, inputs(&reported.right)?];
    let supplies: [Supply; 2] = [&|request| left.bytes(request), &|request| right.bytes(request)];
    let comparison = harness.compare(supplies, channels(&result.options), u64::MAX, &|| true, deadline);
    let [first, second] =
        comparison.runs.each_ref().map(|run| run.inputs.iter().filter(|given| !given.secret));
    let same_public = first.zip(second).all(|(a, b)| a.bytes.iter().zip(&b.bytes).all(|(a, b)| a == b));
    match () {
        () if !same_public => {
            return Err("the inputs: the public ones must be the same in both runs".to_owned());
        }
        () if deadline.passed() => return Err("the replay: the time limit was reached".to_owned()),
        () if !comparison.runs.iter().all(|run| run.is_whole()) => {
            return Err("the replay: a run fails an assumption, or does not end".to_owned());
        }
        () if comparison.leaks.is_empty() => return Err("the replay: the runs show no leak".to_owned()),
        () => {}
    }
    // A path depends on where the scan ran, so only the file's name is compared.
    let spot = |place: &Located| {
        (place.line, place.file.as_deref().and_then(|file| Some(Path::new(file).file_name()?.to_owned())))
    };
    let places = Places::new(&harness.module);
    let is_there = |leak: &usize| {
        spot(&located(&harness.place(&places, &comparison.leaks[*leak].stack), String::new())) == spot(place)
    };
    let mut there = (0..if is_first { 1 } else { comparison.leaks.len() }).filter(is_there).peekable();
    there.peek().ok_or("the location: the runs differ, but not where the report says")?;
    let is_as_reported = there.any(|leak| witness(&places, &comparison, leak) == *reported);
    is_as_reported
        .then_some(())
        .ok_or_else(|| "the replay: the runs take or show other values than the report gives".to_owned())
}

/// Gives the number of side conditions, and their scripts.
fn certificate(
    result: &FileResult,
    harness: &Harness,
    scripts: bool,
    deadline: Deadline,
) -> Result<(usize, Vec<String>), String> {
    let stored = result.certificate.as_ref().and_then(|stored| Certificate::deserialize(stored).ok());
    let stored = stored.filter(|stored| stored.parts.is_empty());
    let (options, plan) = stored
        .and_then(|stored| Some((stored.options, stored.walk?)))
        .ok_or("the certificate: it is malformed")?;
    if options != shaping_options(&result.options) {
        return Err("the certificate: it is for other options than the report states".to_owned());
    }
    let setting = Setting { scripts, ..harness.setting(channels(&result.options), deadline) };
    let walked = check(
        &Lowered::new(&harness.module),
        plan,
        setting,
        &mut Strict { goes_on: setting.assumes && plan.exact },
    );
    let at = |stack: &[Site]| whereabouts(&harness.place(&Places::new(&harness.module), stack));
    match (&walked.stop, walked.doubts.first()) {
        (Some((Stop::Time, _)), _) => Err("the walk: the time limit was reached".to_owned()),
        (_, Some(doubt)) => {
            Err(format!("the walk: a secret may decide {} at {}", matter(doubt.sight), at(&doubt.stack)))
        }
        (Some((_, stack)), _) => Err(format!("the walk: it cannot go on at {}", at(stack))),
        _ if !walked.has_secret => Err("the walk: the harness has no secret".to_owned()),
        _ if walked.is_vacuous() != result.vacuous => {
            Err("the certificate: the report is wrong about whether it is vacuous".to_owned())
        }
        _ if walked.only_trap().is_some()
            != result.caveats.iter().any(|caveat| caveat.starts_with(ONLY_TRAPS)) =>
        {
            Err("the certificate: the report is wrong about whether every run aborts".to_owned())
        }
        _ => Ok((walked.side_conditions, walked.scripts)),
    }
}
