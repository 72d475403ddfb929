//! Leaks that need a long history, such as 100,000 requests and then a particular one.
//!
//! The search runs on the program with its far thresholds brought near. A leak found there is stretched:
//! some iterations of one loop are repeated, first a few times to see that they keep the leak when the
//! thresholds move a little, and then as often as the real thresholds need.

use std::collections::{BTreeMap, BTreeSet};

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

    /// The input with so many more iterations. An integer that was their number is taken to be the loop's bound.
    fn with_bound(&self, input: &Input, scalars: usize, more: i128) -> Input {
        let mut input = input.clone();
        let bounds = input.reads.iter_mut().take(scalars).filter(|read| read.value == self.total as i128);
        bounds.for_each(|read| read.value += more);
        input
    }

    /// `None` if the stretch reads nothing, or reads the secret that differs.
    fn dropped(&self, (input, aim): &(Input, Aim), scalars: usize) -> Option<(Input, Aim)> {
        input.reads.get(self.reads.clone()).filter(|reads| !reads.is_empty())?;
        let mut shorter = self.with_bound(input, scalars, -(self.laps as i128));
        shorter.reads.drain(self.reads.clone());
        match *aim {
            Aim::Read { place, .. } if self.reads.contains(&place) => None,
            Aim::Read { place, by } if place >= self.reads.end => {
                Some((shorter, Aim::Read { place: place - self.reads.len(), by }))
            }
            aim => Some((shorter, aim)),
        }
    }

    fn repeated(&self, (input, aim): &(Input, Aim), distance: usize, scalars: usize) -> (Input, Aim) {
        let times = distance.div_ceil(self.counts);
        let mut longer = self.with_bound(input, scalars, (times * self.laps) as i128);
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

/// How many integers are read before any cell.
fn scalars(subject: &Subject, (input, _): &(Input, Aim)) -> usize {
    subject.programs[0].inputs.iter().flatten().filter(|(_, array)| !array).count().min(input.reads.len())
}

/// For a loop, how much has been read at its start and after each iteration.
type Marks = Vec<usize>;

/// The marks of each loop of a run, the outer ones first.
fn laps(subject: &Subject, pair: &(Input, Aim), trials: &mut Trials) -> Vec<Marks> {
    let (mut feedback, limit) = (Feedback { laps: Some(Vec::new()), ..Feedback::default() }, trials.limit);
    let work = subject.try_input(trials.supply(&pair.0, true), pair.1, limit, Some(&mut feedback)).work;
    trials.spend(work);
    let mut loops = BTreeMap::new();
    for (end, reads) in feedback.laps.unwrap_or_default() {
        loops.entry(end).or_insert_with(|| vec![scalars(subject, pair)]).push(reads);
    }
    loops.into_values().rev().collect()
}

/// The same pair without the requests that it can spare: first half of them at a time, then a quarter, and so on.
/// Otherwise a threshold that has moved a little would be passed before the leak is set up.
fn shortened(near: &Subject, mut pair: (Input, Aim), trials: &mut Trials) -> (Input, Aim) {
    let (patience, scalars) = (Patience { limit: trials.limit, other_secrets: 0 }, scalars(near, &pair));
    let requests = |pair: &(Input, Aim), trials: &mut Trials| {
        let reading = |marks: &Marks| marks.windows(2).filter(|lap| lap[0] < lap[1]).count();
        laps(near, pair, trials).into_iter().rev().max_by_key(reading).unwrap_or_default()
    };
    let mut marks = requests(&pair, trials);
    let (mut laps, mut first) = (marks.len() / 2, 0);
    while laps > 0 && trials.work > 0 {
        let Some((start, end)) = marks.get(first).zip(marks.get(first + laps)) else {
            (laps, first) = (laps / 2, 0);
            continue;
        };
        let window =
            Window { reads: *start..*end.max(start), laps, total: marks.len() - 1, counts: 1, key: None };
        match window
            .dropped(&pair, scalars)
            .filter(|shorter| attempt(near, shorter, patience, trials).is_some())
        {
            Some(shorter) => (marks, pair) = (requests(&shorter, trials), shorter),
            None => first += laps,
        }
    }
    pair
}

/// A pair that differs in the real program, from one that does in the scaled one.
pub fn stretch(
    real: &Subject,
    thresholds: &Thresholds,
    (found, shortens): (&Suspect, bool),
    trials: &mut Trials,
) -> Option<Suspect> {
    let [in_trial, in_earnest] = OTHER_SECRETS;
    let usual = Patience { limit: trials.limit * PERIOD as u64, other_secrets: in_trial };
    let (aim, limit) = (Aim::Same(found.change), trials.limit);
    if let Some(unscaled) = attempt(real, &(found.input.clone(), aim), usual, trials) {
        return Some(unscaled);
    }
    let near = real.brought_near(thresholds, 0);
    let traced = near.try_input(trials.supply(&found.input, true), aim, limit, None);
    trials.spend(traced.work);
    let pair = narrowed(&near, Suspect { change: traced.change?, input: traced.input }, trials);
    let pair = if shortens { shortened(&near, pair, trials) } else { pair };
    let (scalars, loops) = (scalars(&near, &pair), laps(&near, &pair, trials));
    let moved = [PERIOD, 2 * PERIOD].map(|further| (further, real.brought_near(thresholds, further as i128)));
    windows(&loops, &pair.0).into_iter().find_map(|window| {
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
fn windows(loops: &[Marks], input: &Input) -> Vec<Window> {
    let mut windows = Vec::new();
    for marks in loops {
        for laps in 1..=MAX_WINDOW {
            for starts in marks
                .windows(laps + 1)
                .take(MAX_STARTS)
                .take_while(|starts| starts[0].max(starts[laps]) <= input.reads.len())
            {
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
