//! The inputs that are worth mutating: for each thing that a run has done, the cheapest that does it.

use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::feedback::{FEATURES, Feature, Feedback};
use super::input::{Input, Nudge};

/// To meet a feature so many times is a feat. Only a search for long runs has use for the last three.
/// The large ones are powers of two, which is quick to test.
const COUNTS: [u32; 8] = [1, 2, 3, 4, 8, 64, 512, 4096];
const SHORT_COUNTS: usize = 5;

/// A feat starts as if it had had this many runs, so that cheap ones go first.
const HANDICAP: u64 = 50;
/// A feat with no secret in it deserves this many times less work, and so does one that only repeats another.
const DULL: u64 = 4;
/// An input takes a feat over if its run is cheaper by one part in so many.
const LEAST_SAVING: u64 = 5;

pub struct Kept {
    pub input: Input,
    pub nudges: Vec<Nudge>,
    /// The reads that have bounded a loop.
    pub bounds: Vec<u32>,
    pub work: u64,
}

/// Something that a run has done.
pub struct Feat {
    pub by: Rc<Kept>,
    /// How much had been read by then.
    pub reads: usize,
    /// The work of that input, which is at hand here.
    work: u64,
    /// The work of the runs that have done it, and of those that were mutated from it.
    spent: u64,
    dullness: u64,
}

pub struct Corpus {
    feats: Vec<Feat>,
    counts: &'static [u32],
    /// For each feature and each of those counts, its place among the feats.
    places: FxHashMap<(u16, u8), usize>,
    /// How often the current run has met each feature.
    met: Vec<u32>,
}

impl Corpus {
    pub fn new(for_long_runs: bool) -> Corpus {
        let counts = if for_long_runs { &COUNTS[..] } else { &COUNTS[..SHORT_COUNTS] };
        Corpus { feats: Vec::new(), counts, places: FxHashMap::default(), met: vec![0; FEATURES] }
    }

    /// The place of a feat on which little has been spent, since least is known of what may follow it.
    pub fn promising(&self, rivals: usize, random: &mut Rng) -> Option<usize> {
        let rivals = (0..rivals.min(self.feats.len())).map(|_| random.usize(..self.feats.len()));
        rivals.min_by_key(|place| {
            let Feat { work, spent, dullness, .. } = &self.feats[*place];
            (spent + HANDICAP * work).saturating_mul(*dullness)
        })
    }

    /// Each input once.
    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        let mut seen = rustc_hash::FxHashSet::default();
        self.feats.iter().filter(move |feat| seen.insert(Rc::as_ptr(&feat.by))).map(|feat| &feat.by.input)
    }

    pub fn feat(&self, place: usize) -> &Feat {
        &self.feats[place]
    }

    /// Notes a run that was mutated from the feat at `parent`, and says whether its input is kept.
    pub fn add(&mut self, input: &Input, work: u64, feedback: &Feedback, parent: Option<usize>) -> bool {
        let mut kept = None;
        let mut keep = || {
            let (nudges, bounds) = (&feedback.nudges, &feedback.bounds);
            let new = || {
                Rc::new(Kept { input: input.clone(), nudges: nudges.clone(), bounds: bounds.clone(), work })
            };
            Rc::clone(kept.get_or_insert_with(new))
        };
        parent.into_iter().for_each(|parent| self.feats[parent].spent += work);
        for Feature { hash, has_secret, reads } in &feedback.features {
            let (feature, reads) = (usize::from(*hash), *reads as usize);
            self.met[feature] += 1;
            let met = self.met[feature];
            let counts =
                if met < COUNTS[SHORT_COUNTS - 1] || met.is_power_of_two() { self.counts } else { &[] };
            let Some(rank) = counts.iter().position(|count| *count == met) else { continue };
            let place = *self.places.entry((*hash, rank as u8)).or_insert(self.feats.len());
            if let Some(feat) = self.feats.get_mut(place) {
                feat.spent += work;
                if work < feat.work - feat.work / LEAST_SAVING {
                    (feat.by, feat.reads, feat.work) = (keep(), reads, work);
                }
            } else {
                let dullness = DULL.pow(u32::from(!has_secret) + u32::from(rank > 0));
                self.feats.push(Feat { by: keep(), reads, work, spent: work, dullness });
            }
        }
        feedback.features.iter().for_each(|feature| self.met[usize::from(feature.hash)] = 0);
        kept.is_some()
    }
}
