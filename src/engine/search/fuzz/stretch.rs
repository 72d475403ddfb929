//! Leaks that need a long history, such as 100,000 requests and then a particular one.
//!
//! The search runs on the program with its far thresholds brought near. A leak found there is stretched:
//! some iterations of one loop are repeated, first a few times to see that they keep the leak when the
//! thresholds move a little, and then as often as the real thresholds need.

use std::collections::BTreeSet;

use super::executor::Feedback;
use super::input::{Input, Read};
use super::pair::{Aim, Subject, Suspect, Trials};
use super::thresholds::Thresholds;

/// In a trial the thresholds move by multiples of this, which a stretch that counts one of `COUNTS` makes up for.
const PERIOD: usize = 6;
const COUNTS: [usize; 4] = [1, 2, 3, 6];

/// The most iterations in the stretch that is repeated, and the most places at which it may start.
const MAX_WINDOW: usize = 6;
const MAX_STARTS: usize = 24;

/// Only a stretch of up to this many iterations is tried with new keys, since each parameter may be the key.
const MAX_KEYED_WINDOW: usize = 2;
/// New keys start here, above those that the search has drawn.
const FIRST_KEY: i128 = 400;

/// Of the last so many secrets that a run reads, each is tried as the only one that differs.
const TRIED_SECRETS: usize = 12;

/// A longer history may scramble the secret another way, so a run that still shows it gets more tries:
/// so many where the thresholds have moved a little, and so many in the real program.
const OTHER_SECRETS: [usize; 2] = [4, 50];

/// A stretched input has at most this many reads, and its runs this many operations.
const MAX_READS: usize = 1_500_000;
const MAX_WORK: u64 = 150_000_000;

/// Iterations of one loop that are to be repeated.
#[derive(Clone)]
struct Window {
    reads: std::ops::Range<usize>,
    laps: usize,
    /// How many iterations the loop has in all.
    total: usize,
    /// How far they bring a count towards its threshold.
    counts: usize,
    /// The parameter that gets a new value each time, as the name of a user does who may act only once.
    key: Option<u32>,
}

impl Window {
    fn added_reads(&self, distance: usize) -> usize {
        distance.div_ceil(self.counts).saturating_mul(self.reads.len().max(1))
    }

    /// An integer that was the number of iterations is taken to be the loop's bound.
    fn repeated(&self, (input, aim): &(Input, Aim), distance: usize, scalars: usize) -> (Input, Aim) {
        let (times, mut longer) = (distance.div_ceil(self.counts), input.clone());
        let bounds = longer.reads[..scalars].iter_mut().filter(|read| read.value == self.total as i128);
        bounds.for_each(|read| read.value += (times * self.laps) as i128);
        let copy = |key: i128| {
            let keyed = move |read: &Read| if Some(read.parameter) == self.key { key } else { read.value };
            input.reads[self.reads.clone()].iter().map(move |read| Read { value: keyed(read), ..*read })
        };
        longer.reads.splice(self.reads.end..self.reads.end, (FIRST_KEY..).take(times).flat_map(copy));
        let aim = match *aim {
            Aim::Read { place, by } if place >= self.reads.end => {
                Aim::Read { place: place + times * self.reads.len(), by }
            }
            aim => aim,
        };
        (longer, aim)
    }
}

/// How many operations a run may take, and how many other secrets it is tried with if it only comes close.
#[derive(Clone, Copy)]
struct Patience {
    limit: u64,
    other_secrets: usize,
}

fn attempt(
    subject: &Subject,
    (input, aim): &(Input, Aim),
    patience: Patience,
    trials: &mut Trials,
) -> Option<Suspect> {
    (trials.work > 0).then_some(())?;
    let tried = subject.try_input(trials.supply(input, true), *aim, patience.limit, None);
    trials.spend(tried.work);
    match tried.change {
        Some(change) => Some(Suspect { change, input: tried.input }),
        None if tried.is_close => subject.dwell(&tried.input, patience.other_secrets, patience.limit, trials),
        None => None,
    }
}

/// The same pair with one secret changed, if that still differs. That one is known by its place among the
/// reads, which can be followed when requests are put before it.
fn narrowed(near: &Subject, Suspect { input, change }: Suspect, trials: &mut Trials) -> (Input, Aim) {
    let patience = Patience { limit: trials.limit, other_secrets: 0 };
    let places = trials.secrets(&input).into_iter().rev().take(TRIED_SECRETS);
    let mut pairs = places.map(|place| (input.clone(), Aim::Read { place, by: change.by }));
    let single = pairs.find(|pair| attempt(near, pair, patience, trials).is_some());
    single.unwrap_or((input, Aim::Same(change)))
}

/// A pair that differs in the real program, from one that does in the scaled one.
pub fn stretch(
    real: &Subject,
    thresholds: &Thresholds,
    found: &Suspect,
    trials: &mut Trials,
) -> Option<Suspect> {
    let [in_trial, in_earnest] = OTHER_SECRETS;
    let usual = Patience { limit: trials.limit * PERIOD as u64, other_secrets: in_trial };
    let (aim, limit) = (Aim::Same(found.change), trials.limit);
    if let Some(unscaled) = attempt(real, &(found.input.clone(), aim), usual, trials) {
        return Some(unscaled);
    }
    let (near, mut feedback) =
        (real.brought_near(thresholds, 0), Feedback { laps: Some(Vec::new()), ..Feedback::default() });
    let traced = near.try_input(trials.supply(&found.input, true), aim, limit, Some(&mut feedback));
    let pair = narrowed(&near, Suspect { change: traced.change?, input: traced.input }, trials);
    let scalars =
        real.programs[0].inputs.iter().flatten().filter(|(_, array)| !array).count().min(pair.0.reads.len());
    let moved = [PERIOD, 2 * PERIOD].map(|further| (further, real.brought_near(thresholds, further as i128)));
    windows(&feedback.laps.unwrap_or_default(), &pair.0, scalars).into_iter().find_map(|window| {
        let mut lengthened = |subject: &Subject, distance: usize, patience: Patience| {
            (trials.work > 0 && window.added_reads(distance) <= MAX_READS).then_some(())?;
            attempt(subject, &window.repeated(&pair, distance, scalars), patience, trials)
        };
        moved.iter().try_for_each(|(further, subject)| lengthened(subject, *further, usual).map(drop))?;
        let patience = Patience { limit: MAX_WORK, other_secrets: in_earnest };
        thresholds.distances().find_map(|distance| lengthened(real, distance, patience))
    })
}

/// The stretches of iterations that may be repeated: those of outer loops first, and shorter ones first.
fn windows(laps: &[(usize, usize)], input: &Input, first_read: usize) -> Vec<Window> {
    let (loops, mut windows) = (BTreeSet::from_iter(laps.iter().map(|(end, _)| *end)), Vec::new());
    for end in loops.into_iter().rev() {
        let own = laps.iter().filter(|lap| lap.0 == end).map(|lap| lap.1);
        let marks: Vec<usize> = std::iter::once(first_read).chain(own).collect();
        for laps in 1..=MAX_WINDOW {
            for starts in marks.windows(laps + 1).take(MAX_STARTS) {
                let reads = starts[0]..starts[laps].max(starts[0]);
                let keys = input.reads[reads.clone()]
                    .iter()
                    .map(|read| read.parameter)
                    .filter(|_| laps <= MAX_KEYED_WINDOW);
                let plain = Window { reads, laps, total: marks.len() - 1, counts: 1, key: None };
                windows.extend(COUNTS.map(|counts| Window { counts, ..plain.clone() }));
                windows.extend(
                    BTreeSet::from_iter(keys)
                        .into_iter()
                        .map(|key| Window { key: Some(key), ..plain.clone() }),
                );
            }
        }
    }
    windows
}
