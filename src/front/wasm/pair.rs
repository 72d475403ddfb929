//! Compares two runs as the observer does. This is the whole check of a finding in a module.
//!
//! The first difference is a leak, unless it is between two released values. The runs are followed past it,
//! so that one leak does not hide its neighbour: after a branch, from where that function has returned.

use rustc_hash::FxHashSet;

use super::replay::{Event, Ran, Replay};
use crate::kernel::core::flat::{Sight, Site};

/// No more places than this are noted of one pair.
const MAX_DIFFERENCES: usize = 1000;

#[derive(Clone, Debug)]
pub struct Difference {
    pub sight: Sight,
    /// Where the run that shows it is.
    pub stack: Vec<Site>,
    pub events: [Event; 2],
}

pub struct Comparison {
    pub runs: [Ran; 2],
    /// The first difference, and then one for each further place. They are leaks if both runs are whole.
    pub leaks: Vec<Difference>,
    /// The differences that follow one between two released values.
    pub excused: Vec<Difference>,
}

impl Comparison {
    /// The leaks that this pair proves.
    pub fn proven(&self) -> &[Difference] {
        if self.runs.iter().all(Ran::is_whole) { &self.leaks } else { &[] }
    }
}

/// Of two events of different kinds, the one that says most: an end is only the lack of another event.
fn telling(events: [Event; 2]) -> usize {
    let rank = |event: Event| match (event.sight, event.values) {
        (Sight::Trap, [1, _]) => 4,
        (Sight::Release, _) => 3,
        (Sight::Output, _) => 2,
        (Sight::Trap, _) => 0,
        _ => 1,
    };
    usize::from(rank(events[1]) > rank(events[0]))
}

/// Runs on until the function that the runs parted in has returned. Whether they are then side by side
/// again, with the same public inputs ahead, and no release passed that might excuse what follows.
fn rejoin(runs: &mut [Replay; 2]) -> bool {
    let depth = runs[0].depth();
    let have_returned = runs.iter_mut().all(|run| {
        let releases =
            std::iter::from_fn(|| run.event_above(depth)).any(|event| event.sight == Sight::Release);
        !releases && run.depth() < depth
    });
    have_returned && runs[0].public_inputs() == runs[1].public_inputs()
}

/// `is_patient` says whether runs that have just shown a leak get many more steps to end in.
pub fn compare(mut runs: [Replay; 2], is_patient: &dyn Fn() -> bool) -> Comparison {
    let (mut leaks, mut excused, mut noted) = (Vec::new(), Vec::new(), FxHashSet::default());
    // The callers of a function in which the runs parted may differ just because of that.
    let (mut is_excused, mut least_depth) = (false, 0);
    let in_step = runs[0].channels.constant_time;
    while let (Some(left), Some(right)) = (runs[0].event(), runs[1].event()) {
        least_depth = least_depth.min(runs[0].depth() + 1);
        // After a rejoin, the runs may have output different amounts.
        let is_same_byte =
            [left.sight, right.sight] == [Sight::Output; 2] && left.values[0] == right.values[0];
        if left == right || is_same_byte {
            continue;
        }
        let (events, side) = ([left, right], telling([left, right]));
        if left.sight == Sight::Release && right.sight == Sight::Release {
            is_excused = true;
            continue;
        }
        let (sight, run) = (events[side].sight, &runs[side]);
        // An output is made by an import, so its place is that of the call.
        let is_first = leaks.is_empty() && !is_excused;
        if run.depth() >= least_depth && (sight == Sight::Output || noted.insert(run.position())) {
            let list = if is_excused { &mut excused } else { &mut leaks };
            let stack = run.sites();
            let is_repeated = list.last().is_some_and(|last: &Difference| last.stack == stack);
            list.extend((!is_repeated).then_some(Difference { sight, stack, events }));
        }
        if is_first && is_patient() {
            runs.iter_mut().for_each(Replay::be_patient);
        }
        if leaks.len() + excused.len() >= MAX_DIFFERENCES || !in_step || left.sight != right.sight {
            break;
        }
        if matches!(sight, Sight::Branch | Sight::Target) {
            if !rejoin(&mut runs) {
                break;
            }
            least_depth = runs[0].depth() + 1;
        }
    }
    Comparison { runs: runs.map(Replay::finish), leaks, excused }
}

/// Where two runs first go different ways. They must show their branches.
pub fn parting(mut runs: [Replay; 2]) -> Option<Vec<Site>> {
    let next_turn = |run: &mut Replay| {
        std::iter::from_fn(|| run.event()).find(|event| matches!(event.sight, Sight::Branch | Sight::Target))
    };
    while next_turn(&mut runs[0])? == next_turn(&mut runs[1])? {}
    Some(runs[0].sites())
}
