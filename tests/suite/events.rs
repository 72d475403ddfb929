//! Verdicts against brute force on random programs with words, jumps, releases and asserts, under each
//! channel. A `holds` must survive the search for a leak, each witness must be one, and both must
//! pass `verify`.

use impleak::report::{self, Channel, Value, Verdict, Witness};

use crate::support::typed::evaluate::{Event, Lost, Run};
use crate::support::typed::generate::{Features, mutants, program};
use crate::support::typed::observer::observing;
use crate::support::typed::tree::Program;
use crate::support::{parse, seeds};

const WORDS: Features =
    Features { integers: false, jumps: false, events: false, divisions: false, spins: false };
const COMMANDS: Features = Features { jumps: true, events: true, ..WORDS };

fn number(value: &Value) -> Option<i128> {
    let Value::Int(digits) = value else { return None };
    digits.parse().ok().filter(|number: &i128| number.unsigned_abs() < 1 << 60)
}

fn compare_ends(reported: &report::Run, run: &Run) -> Result<(), String> {
    let agrees = match run.events.last() {
        Some(Event::End { failed, public, .. }) => {
            (reported.diverges, reported.failed) == (false, *failed)
                && reported.end.get("l").is_none_or(|value| number(value) == Some(*public))
                && reported.steps.as_ref().is_none_or(|steps| *steps == run.steps.to_string())
        }
        _ => reported.diverges,
    };
    let wrong = || format!("{reported:?} ends with {:?} after {} steps", run.events.last(), run.steps);
    agrees.then_some(()).ok_or_else(wrong)
}

/// Whether the model could follow both runs, or what is wrong with them.
fn confirm(program: &Program, witness: &Witness, channels: &[Channel]) -> Result<bool, String> {
    let mut runs = Vec::new();
    for reported in [&witness.left, &witness.right] {
        let [Some(public), Some(secret)] = ["l", "h"].map(|name| number(&reported.initial[name])) else {
            return Ok(false);
        };
        match program.run(public, secret, channels, 300_000) {
            Ok(run) => runs.push(compare_ends(reported, &run).map(|()| run)?),
            Err(Lost::Rejected) => return Err("a witness breaks an `assume`".to_owned()),
            Err(Lost::Gone) => return Ok(false),
        }
    }
    let is_leak = witness.left.initial["l"] == witness.right.initial["l"]
        && runs.iter().all(|run| run.counts(channels))
        && runs[0].leaks_beside(&runs[1]);
    is_leak.then_some(true).ok_or_else(|| format!("a false `violated`: {witness:?}"))
}

#[derive(Debug, Default)]
struct Tally {
    holds: usize,
    /// Findings whose two runs the model could follow.
    confirmed: usize,
    unknown: usize,
}

impl Tally {
    /// Whether the program is proven, or what is wrong with its verdict.
    fn check(&mut self, program: &Program, channels: &[Channel]) -> Result<bool, String> {
        let parsed = [parse(&program.to_string())];
        let result = impleak::scan(&parsed[0], &observing(channels));
        if let Some(reason) = impleak::verify(&result, &parsed)
            .into_iter()
            .chain(impleak::verify_certificate(&result, &parsed))
            .find_map(|check| check.rejection)
        {
            return Err(format!("`verify` rejects what `scan` wrote: {reason}"));
        }
        match result.verdict {
            Verdict::Holds => match program.leak(channels) {
                Some(leak) => return Err(format!("a false `holds`: l and the two h are {leak:?}")),
                None => self.holds += 1,
            },
            Verdict::Violated => {
                for witness in result.findings().map(|finding| finding.witness.as_ref().unwrap()) {
                    self.confirmed += usize::from(confirm(program, witness, channels)?);
                }
            }
            Verdict::Unknown => self.unknown += 1,
            _ => return Err(format!("{:?}", result.reason)),
        }
        Ok(result.verdict == Verdict::Holds)
    }
}

/// Seeds take the lists of channels in turn, and every third program with commands is on integers.
/// A program that is proven is followed by a mutant, where a proof that is too generous would show.
fn agree(count: u64, features: Features, observers: &[&[Channel]]) {
    let (mut tally, mut faults) = (Tally::default(), 0);
    for seed in seeds(count) {
        let features = Features { integers: features.jumps && seed % 3 == 0, ..features };
        let channels = observers[(seed / 3) as usize % observers.len()];
        let mut proves = |program: &Program| {
            tally.check(program, channels).unwrap_or_else(|fault| {
                println!("seed {seed}, {channels:?}: {fault}\n{program}");
                faults += 1;
                false
            })
        };
        if proves(&program(seed, features))
            && let Some(mutant) =
                mutants(seed, features).take(4).find(|mutant| mutant.leak(channels).is_some())
        {
            proves(&mutant);
        }
    }
    println!("{tally:?}");
    assert_eq!(faults, 0);
    assert!(tally.holds > 0 && tally.confirmed > 0 && 3 * tally.unknown < tally.holds + tally.confirmed);
}

#[test]
fn eight_bit_words() {
    agree(60, WORDS, &[&[]]);
}

#[test]
fn jumps_releases_and_asserts() {
    agree(50, COMMANDS, &[&[]]);
}

#[test]
fn time_and_constant_time() {
    agree(30, COMMANDS, &[&[Channel::Time], &[Channel::ConstantTime]]);
}

#[test]
fn division() {
    let observers: [&[_]; 2] = [&[Channel::Division], &[Channel::ConstantTime, Channel::Division]];
    agree(30, Features { divisions: true, ..COMMANDS }, &observers);
}

#[test]
fn termination() {
    let observers: [&[_]; 3] =
        [&[Channel::Termination], &[Channel::Termination, Channel::Time], &[Channel::Termination]];
    agree(30, Features { spins: true, ..COMMANDS }, &observers);
}
