//! Leaks that need a long history, such as 100,000 requests and then a particular one.
//!
//! The search runs on the program with its far thresholds brought near. A leak found there is stretched:
//! some iterations of one loop are repeated, first a few times to see that they keep the leak when the
//! thresholds move a little, and then as often as the real thresholds need.

use std::collections::BTreeSet;

use super::executor::Feedback;
use super::input::{Input, Parameter, Read, Supply, Values};
use super::pair::{Aim, Subject, Suspect};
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
            Aim::Read { place, by } if place >= self.reads.end => Aim::Read { place: place + times * self.reads.len(), by },
            aim => aim,
        };
        (longer, aim)
    }
}

/// What trials are run with, and the work that is left for them.
pub struct Stretcher<'a> {
    pub parameters: &'a [Parameter],
    pub values: &'a mut Values,
    pub limit: u64,
    pub work: &'a mut u64,
}

impl Stretcher<'_> {
    fn attempt(&mut self, subject: &Subject, (input, aim): &(Input, Aim), limit: u64, feedback: Option<&mut Feedback>) -> Option<Suspect> {
        (*self.work > 0).then_some(())?;
        let tried = subject.try_input(Supply::new(self.parameters, self.values, input, true), *aim, limit, feedback);
        *self.work = self.work.saturating_sub(tried.work);
        Some(Suspect { change: tried.change?, input: tried.input })
    }

    /// The same pair with one secret changed, if that still differs. One is known by its place among the
    /// reads, which can be followed when requests are put before it.
    fn narrowed(&mut self, near: &Subject, Suspect { input, change }: Suspect) -> (Input, Aim) {
        let is_secret = |place: &usize| self.parameters[input.reads[*place].parameter as usize].secret.is_some();
        let places: Vec<usize> = (0..input.reads.len()).rev().filter(is_secret).take(TRIED_SECRETS).collect();
        let mut pairs = places.into_iter().map(|place| (input.clone(), Aim::Read { place, by: change.by }));
        let single = pairs.find(|pair| self.attempt(near, pair, self.limit, None).is_some());
        single.unwrap_or((input, Aim::Same(change)))
    }

    /// A pair that differs in the real program, from one that does in the scaled one.
    pub fn stretch(&mut self, real: &Subject, thresholds: &Thresholds, found: &Suspect) -> Option<Suspect> {
        let found = (found.input.clone(), Aim::Same(found.change));
        if let Some(unscaled) = self.attempt(real, &found, self.limit, None) {
            return Some(unscaled);
        }
        let (near, mut feedback) = (real.brought_near(thresholds, 0), Feedback { laps: Some(Vec::new()), ..Feedback::default() });
        let found = self.attempt(&near, &found, self.limit, Some(&mut feedback))?;
        let pair = self.narrowed(&near, found);
        let scalars = real.programs[0].inputs.iter().flatten().filter(|(_, array)| !array).count().min(pair.0.reads.len());
        let trials = [PERIOD, 2 * PERIOD].map(|further| (further, real.brought_near(thresholds, further as i128)));
        for window in windows(&feedback.laps.unwrap_or_default(), &pair.0, scalars) {
            let mut keeps_leak = |(further, subject): &(usize, Subject)| {
                let longer = window.repeated(&pair, *further, scalars);
                self.attempt(subject, &longer, self.limit * PERIOD as u64, None).is_some()
            };
            if !trials.iter().all(&mut keeps_leak) {
                continue;
            }
            let mut fitting = thresholds.distances().filter(|distance| window.added_reads(*distance) <= MAX_READS);
            let stretched = |distance: usize| self.attempt(real, &window.repeated(&pair, distance, scalars), MAX_WORK, None);
            if let Some(stretched) = fitting.find_map(stretched) {
                return Some(stretched);
            }
        }
        None
    }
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
                let keys = input.reads[reads.clone()].iter().map(|read| read.parameter).filter(|_| laps <= MAX_KEYED_WINDOW);
                let plain = Window { reads, laps, total: marks.len() - 1, counts: 1, key: None };
                windows.extend(COUNTS.map(|counts| Window { counts, ..plain.clone() }));
                windows.extend(BTreeSet::from_iter(keys).into_iter().map(|key| Window { key: Some(key), ..plain.clone() }));
            }
        }
    }
    windows
}
