//! One run of a harness, on given bytes.

use super::harness::Harness;
use super::witness;
use super::wording::whereabouts;
use crate::base::Deadline;
use crate::check::program::Error;
use crate::front::wasm::{Ending, Places, Replay};
use crate::kernel::core::Channels;
use crate::kernel::core::flat::Request;
use crate::report::Run;

/// `inputs` are the bytes of each input in turn. Gives the run, and a remark if it ends in a trap.
pub fn run(
    harness: &Harness,
    inputs: &[Vec<u8>],
    most_steps: u64,
    deadline: Deadline,
) -> Result<(Run, Option<Error>), Error> {
    let supply = |request: Request| inputs.get(request.position).cloned().unwrap_or_default();
    let ran = Replay::new(&harness.module, &supply, Channels::default(), most_steps, deadline).finish();
    let places = Places::new(&harness.module);
    let remark = |what: &str| {
        Error::general(
            &harness.name,
            format!("{what} at {}", whereabouts(&harness.place(&places, &ran.stack))),
        )
    };
    match &ran.ending {
        Ending::Finished => Ok((witness::run(&places, &ran), None)),
        Ending::Trapped => Ok((witness::run(&places, &ran), Some(remark("the run aborts or traps")))),
        Ending::Discarded => Err(remark("an assumption fails")),
        Ending::Unmodelled(what) => Err(remark(&format!("{what} is not modelled, and the run comes to it"))),
        Ending::Unfinished => Err(remark("the run passes its limit of time, steps or stack")),
    }
}
