//! One run of a harness, on given bytes.

use super::harness::Harness;
use super::places::Places;
use super::witness;
use super::wording::whereabouts;
use crate::base::Deadline;
use crate::check::program::Error;
use crate::kernel::compiled::{self, Ending, Limits};
use crate::kernel::core::Channels;
use crate::kernel::flat::Request;
use crate::report::Run;

use crate::search::compiled::{Leaper, Script};

/// A leap hides the outputs of its turns, so it is made only where it skips so many instructions.
const LEAST_SKIPPED: u128 = 10_000_000;

/// What a run is given.
pub struct Replayed {
    /// The bytes of each input in turn.
    pub inputs: Script,
    /// The bytes that it goes on with, by how often it has unpoisoned some before.
    pub replacements: Vec<(usize, Vec<u8>)>,
}

/// Gives the run, and a remark if it ends in a trap.
pub fn run(
    harness: &Harness,
    given: &Replayed,
    most_steps: u64,
    deadline: Deadline,
) -> Result<(Run, Option<Error>), Error> {
    let booted = compiled::Run::boot(&harness.code, Limits { steps: most_steps, deadline });
    let supply = |request: Request| given.inputs.bytes(request.position);
    let repeats = |position, group| given.inputs.repeats(position, group);
    let guide = Leaper::new(&repeats, LEAST_SKIPPED);
    let limits = Limits { steps: most_steps.saturating_sub(booted.so_far().steps), deadline };
    let ran = booted
        .with(&supply, Channels { termination: true, ..Channels::default() }, limits)
        .guided(&guide)
        .finish_replacing(&given.replacements);
    let places = Places::new(harness, &booted);
    let remark = |what: &str| {
        Error::general(&harness.name, format!("{what} at {}", whereabouts(&places.own(&ran.stack))))
    };
    match &ran.ending {
        Ending::Finished => Ok((witness::run(&places, &ran), None)),
        Ending::Endless => Ok((witness::run(&places, &ran), Some(remark("the run never leaves the loop")))),
        Ending::Trapped => Ok((witness::run(&places, &ran), Some(remark("the run aborts or traps")))),
        Ending::Discarded => Err(remark("an assumption fails")),
        Ending::Unmodelled(what) => Err(remark(&format!("{what} is not modelled, and the run comes to it"))),
        Ending::Unfinished => Err(remark("the run passes its limit of time, steps or stack")),
    }
}
