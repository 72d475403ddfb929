//! Re-checks a stored result of a harness. A finding or a suspect is replayed, and a certificate's walk is done again.

use std::path::Path;
use std::rc::Rc;

use serde::Deserialize;

use super::harness::{Harness, pair};
use super::places::Places;
use super::witness::{course, instruction, observed, witness};
use super::wording::{ONLY_TRAPS, channel, matter, whereabouts};
use crate::base::{Deadline, from_hexadecimal};
use crate::check::question::{channels, shaping_options};
use crate::check::verify::Verification;
use crate::kernel::Rejection;
use crate::kernel::certificate::Certificate;
use crate::kernel::compiled::{
    Comparison, Difference, Doubt, Leap, Limits, Ran, Run, Setting, Stop, Vacuity, check,
};
use crate::kernel::flat::{Inputs, Sight, Site, Supply};
use crate::report::{
    FileResult, Finding, Input, InputKind, Instruction, Located, Verdict, Witness, spelling,
};
use crate::search::compiled::{Course, Leaper, Listener, Planned};

/// Ends a walk at its first doubt, unless a later assumption may lift it.
struct Strict {
    goes_on: bool,
}

impl Listener for Strict {
    fn skips(&mut self, _: Sight, _: &[Site]) -> bool {
        false
    }

    fn hear(&mut self, _: &Doubt) -> bool {
        self.goes_on
    }
}

struct Verifier<'a> {
    result: &'a FileResult,
    places: Places<'a>,
    booted: &'a Run<'a>,
    deadline: Deadline,
    /// The latest pair. Many findings share theirs.
    latest: Option<([Stored; 2], Rc<Comparison>)>,
}

/// One run of a witness.
type Stored = (Inputs, Vec<Leap>);

type Checked<T = ()> = Result<T, Rejection>;

/// Whether a result was written when a module had the [bare world](crate::front::World).
pub fn is_bare(result: &FileResult) -> bool {
    let is_bare_certificate =
        result.certificate.as_ref().is_some_and(|stored| stored.get("guesses").is_none());
    result.cpu.is_none()
        && (is_bare_certificate || result.finding.site.as_ref().is_some_and(|site| site.event.is_none()))
}

pub fn verify(
    result: &FileResult,
    harness: &Harness,
    scripts: bool,
    deadline: Deadline,
) -> Vec<Verification> {
    let booted = harness.boot(deadline);
    let mut verifier =
        Verifier { result, places: Places::new(harness, &booted), booted: &booted, deadline, latest: None };
    let question = check_question(result, harness);
    let mut one = |number: usize, finding: Option<&Finding>| {
        question.clone()?;
        let mut verification = Verification::accepted(policy(result));
        match (result.verdict, finding, &result.certificate) {
            (Verdict::Violated | Verdict::Unknown, None, None) => verifier.suspects()?,
            (Verdict::Violated, Some(finding), None) if !result.vacuous => {
                verifier
                    .violation(finding, if number == 0 { &result.location } else { &finding.location })?;
                verification.replayed = finding.witness.as_ref().is_some_and(|witness| witness.replayed);
            }
            (Verdict::Holds, Some(Finding { witness: None, .. }), Some(_)) if result.more.is_empty() => {
                verifier.certificate(scripts, &mut verification)?;
            }
            _ => return Err(Rejection::invalid("the verdict", "it does not fit what the result holds")),
        }
        check_files(result, &harness.blank(&result.options))?;
        Ok(verification)
    };
    let claims = Verification::claims(result).into_iter().enumerate();
    claims.map(|(number, finding)| one(number, finding).unwrap_or_else(Verification::rejected)).collect()
}

fn policy(result: &FileResult) -> String {
    let options = &result.options;
    let list =
        |name: &str, items: Vec<String>| (!items.is_empty()).then(|| format!("{name} {}", items.join(", ")));
    let parts = [
        list("observe", result.channels.iter().map(spelling).collect()),
        list("entry", vec![options.entry.clone().unwrap_or_else(|| "main".to_owned())]),
        list("arguments", options.args.clone()),
        is_bare(result).then(|| "no argv[0] and no devices".to_owned()),
        list("poison", options.poison.iter().map(spelling).collect()),
        list("cpu", result.cpu.iter().map(spelling).collect()),
        list("build", result.build.iter().cloned().collect()),
        Some("the secrets, releases and assumptions of the harness".to_owned()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join("; ")
}

fn changed(file: &str) -> Rejection {
    Rejection::invalid("the sources", format!("{file} has changed since the report was written"))
}

fn check_question(result: &FileResult, harness: &Harness) -> Checked {
    let expected = harness.blank(&result.options);
    if result.sources.first().map(|source| &source.sha256)
        != expected.sources.first().map(|source| &source.sha256)
    {
        return Err(changed(&harness.name));
    }
    if let Some(source) = result
        .sources
        .iter()
        .skip(1)
        .find(|source| harness.hash_of(&source.file).as_ref() != Some(&source.sha256))
    {
        return Err(changed(&source.file));
    }
    let question = |result: &FileResult| {
        (result.property, result.observe, result.channels.clone(), result.public.clone(), result.cpu)
    };
    if question(&expected) != question(result) || result.other_file.is_some() {
        return Err(Rejection::invalid(
            "the goal",
            "the options give another property or other channels than the report states",
        ));
    }
    Ok(())
}

/// Every file that has been read now must be one that the report lists.
fn check_files(result: &FileResult, now: &FileResult) -> Checked {
    let unlisted = now.sources.iter().skip(1).find(|source| !result.sources.contains(source));
    unlisted.map_or(Ok(()), |source| {
        Err(Rejection::invalid("the sources", format!("the report does not list {}", source.file)))
    })
}

fn inputs(given: &[Input]) -> Checked<Inputs> {
    let of_kind = |kind: InputKind| {
        let own = given.iter().filter(|input| input.kind == kind).map(|input| from_hexadecimal(&input.bytes));
        own.collect::<Option<_>>()
            .ok_or_else(|| Rejection::invalid("the inputs", "some bytes are not hexadecimal"))
    };
    Ok(Inputs { secret: of_kind(InputKind::Secret)?, public: of_kind(InputKind::Public)? })
}

/// Whether two witnesses differ at most in their names and lines, which depend on the sources at hand.
fn is_same(mut actual: Witness, reported: &Witness) -> bool {
    for (actual, reported) in [(&mut actual.left, &reported.left), (&mut actual.right, &reported.right)] {
        for (actual, reported) in actual.inputs.iter_mut().zip(&reported.inputs) {
            actual.name.clone_from(&reported.name);
            actual.line = reported.line;
        }
    }
    actual == *reported
}

impl Verifier<'_> {
    fn limits(&self) -> Limits {
        Limits { steps: u64::MAX, deadline: self.deadline }
    }

    /// Whether a stack has a call at a place. Paths depend on where the scan ran, so only the names of files count.
    fn is_at(&self, stack: &[Site], place: &Located, reported: Option<&Instruction>) -> bool {
        let name = |file: &str| Path::new(file).file_name().map(ToOwned::to_owned);
        let is_there = |call: &super::places::Call| {
            call.line.max(1) == place.line && name(&call.file) == place.file.as_deref().and_then(name)
        };
        let assembly = |own: &Instruction| own.assembly.clone();
        self.places.trail(stack).calls.iter().any(is_there)
            && instruction(&self.places, stack).as_ref().map(assembly) == reported.map(assembly)
    }

    fn compare(&mut self, reported: &Witness) -> Checked<Rc<Comparison>> {
        let read = |run: &crate::report::Run| {
            let leaps =
                course(&run.leaps).ok_or_else(|| Rejection::invalid("a leap", "its count is no number"))?;
            Ok((inputs(&run.inputs)?, leaps))
        };
        let given = [read(&reported.left)?, read(&reported.right)?];
        if let Some((_, comparison)) = self.latest.as_ref().filter(|(latest, _)| *latest == given) {
            return Ok(Rc::clone(comparison));
        }
        let supplies: [Supply; 2] =
            [&|request| given[0].0.bytes(request), &|request| given[1].0.bytes(request)];
        let courses = [0, 1].map(|side| Course { supply: supplies[side], guide: &given[side].1 });
        let comparison =
            Rc::new(pair(self.booted, courses, channels(&self.result.options), self.limits(), &|| true));
        if comparison.runs().iter().zip(&given).any(|(ran, (_, leaps))| ran.course() != *leaps)
            && !self.deadline.passed()
        {
            return Err(Rejection::invalid("a leap", "the turns that it skips are not all alike"));
        }
        self.latest = Some((given, Rc::clone(&comparison)));
        Ok(comparison)
    }

    fn violation(&mut self, finding: &Finding, place: &Option<Located>) -> Checked {
        let missing = || Rejection::invalid("the witness", "it, or its location, is missing");
        let (reported, place) = finding.witness.as_ref().zip(place.as_ref()).ok_or_else(missing)?;
        let comparison = self.compare(reported)?;
        if comparison.violated().is_none() {
            return Err(if !comparison.starts_alike() {
                Rejection::invalid("the inputs", "the public ones must be the same in both runs")
            } else if self.deadline.passed() {
                Rejection::out_of_time("the replay")
            } else if comparison.runs().iter().all(Ran::is_whole) {
                Rejection::invalid("the replay", "the runs show no leak")
            } else {
                Rejection::invalid("the replay", "a run fails an assumption, or does not end")
            });
        }
        let is_there = |(_, difference): &(usize, &Difference)| {
            self.is_at(&difference.stack, place, finding.instruction.as_ref())
        };
        let there = Vec::from_iter(comparison.differences().iter().enumerate().filter(is_there));
        if there.is_empty() {
            return Err(Rejection::invalid("the location", "the runs differ, but not where the report says"));
        }
        let is_as_reported = |(leak, difference): (usize, &Difference)| {
            // A report from the bare world may have seen a later leak on another visit to its place.
            let is_alike = observed(difference) == reported.observed || (leak > 0 && is_bare(self.result));
            is_alike
                && is_same(
                    Witness {
                        observed: reported.observed.clone(),
                        ..witness(&self.places, &comparison, leak)
                    },
                    reported,
                )
        };
        let wrong =
            || Rejection::invalid("the replay", "the runs take or show other values than the report gives");
        there.into_iter().any(is_as_reported).then_some(()).ok_or_else(wrong)
    }

    fn suspects(&self) -> Checked {
        for alike in self.result.suspects.chunk_by(|a, b| a.inputs == b.inputs) {
            let given = inputs(&alike[0].inputs)?;
            // The run need not end, so it leaves time to answer in.
            let limits = Limits { deadline: Deadline::after(self.deadline.left() / 2), ..self.limits() };
            let ran = self
                .booted
                .with(&|request| given.bytes(request), channels(&self.result.options), limits)
                .guided(&Leaper::between_inputs())
                .finish();
            for suspect in alike {
                let mut own = ran.marked.iter().filter(|marked| channel(marked.sight) == suspect.channel);
                if !own
                    .any(|marked| self.is_at(&marked.stack, &suspect.location, suspect.instruction.as_ref()))
                {
                    let reason = format!(
                        "its run has no event that is computed from a secret at line {}",
                        suspect.location.line
                    );
                    return Err(Rejection::invalid("a suspect", reason));
                }
            }
        }
        Ok(())
    }

    fn certificate(&self, scripts: bool, verification: &mut Verification) -> Checked {
        let result = self.result;
        let wrong = |reason: &str| Err(Rejection::invalid("the certificate", reason));
        let stored = result.certificate.as_ref().and_then(|stored| Certificate::deserialize(stored).ok());
        let Some(Certificate { options, walk: Some(plan), invariants, .. }) =
            stored.filter(|stored| stored.parts.is_empty())
        else {
            return wrong("it is malformed");
        };
        if options != shaping_options(&result.options) {
            return wrong("it is for other options than the report states");
        }
        let setting =
            Setting { scripts, ..self.places.harness.setting(channels(&result.options), self.deadline) };
        let listener = &mut Strict { goes_on: setting.assumes && plan.exact };
        let walked = check(self.booted, setting, &mut Planned { plan, invariants: &invariants, listener });
        if walked.holds().is_none() {
            let at = |stack: &[Site]| whereabouts(&self.places.own(stack));
            return Err(match (&walked.stop, walked.doubts.first()) {
                (Some((Stop::Time, _)), _) => Rejection::out_of_time("the walk"),
                (_, Some(doubt)) => Rejection::invalid(
                    "the walk",
                    format!("a secret may decide {} at {}", matter(doubt.sight), at(&doubt.stack)),
                ),
                (Some((_, stack)), None) if walked.refutation.is_some() => Rejection::invalid(
                    "an invariant",
                    format!("it does not hold of the loop at {}", at(stack)),
                ),
                (stop, None) => Rejection::invalid(
                    "the walk",
                    format!("it cannot go on at {}", at(stop.as_ref().map_or(&[], |(_, stack)| stack))),
                ),
            });
        }
        // A report from the bare world knows of one kind of vacuity.
        let vacuity = walked.vacuity();
        let is_vacuous = if is_bare(result) { vacuity == Some(Vacuity::NoRun) } else { vacuity.is_some() };
        if !walked.has_secret {
            return Err(Rejection::invalid("the walk", "the harness has no secret"));
        }
        if is_vacuous != result.vacuous && !(is_bare(result) && vacuity.is_some() && result.vacuous) {
            return wrong("the report is wrong about whether it is vacuous");
        }
        if (vacuity == Some(Vacuity::OnlyTraps))
            != result.caveats.iter().any(|caveat| caveat.starts_with(ONLY_TRAPS))
        {
            return wrong("the report is wrong about whether every run aborts");
        }
        verification.side_conditions = walked.side_conditions;
        verification.confirmed = walked.confirmed;
        verification.scripts = walked.scripts;
        Ok(())
    }
}
