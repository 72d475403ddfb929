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

/// What a run is given.
pub struct Replayed {
    /// The bytes of each input in turn.
    pub inputs: Vec<Vec<u8>>,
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
    let supply = |request: Request| given.inputs.get(request.position).map_or_else(Vec::new, Vec::clone);
    let limits = Limits { steps: most_steps.saturating_sub(booted.so_far().steps), deadline };
    let ran = booted.with(&supply, Channels::default(), limits).finish_replacing(&given.replacements);
    let places = Places::new(harness, &booted);
    let remark = |what: &str| {
        Error::general(&harness.name, format!("{what} at {}", whereabouts(&places.own(&ran.stack))))
    };
    match &ran.ending {
        Ending::Finished => Ok((witness::run(&places, &ran), None)),
        Ending::Trapped => Ok((witness::run(&places, &ran), Some(remark("the run aborts or traps")))),
        Ending::Discarded => Err(remark("an assumption fails")),
        Ending::Unmodelled(what) => Err(remark(&format!("{what} is not modelled, and the run comes to it"))),
        Ending::Unfinished => Err(remark("the run passes its limit of time, steps or stack")),
    }
}
