//! What is kept of one run.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::word::Origins;
use crate::kernel::flat::{Holder, Inputs, Sight, Site, Source};

/// One input that a run has taken.
#[derive(Clone, Debug)]
pub struct Given {
    pub is_secret: bool,
    pub source: Source,
    pub address: u64,
    pub bytes: Vec<u8>,
    /// Outermost first, as every stack of sites is.
    pub stack: Vec<Site>,
    /// The bit that marks what is computed from it, if it is secret.
    pub origin: Origins,
}

/// Bytes of the first run that the second has gone on with, in place of those that it unpoisoned.
#[derive(Clone, Debug)]
pub struct Replacement {
    /// How many times the run had unpoisoned bytes before.
    pub number: usize,
    pub bytes: Vec<u8>,
    pub stack: Vec<Site>,
}

/// Turns of a loop that a run skips.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Leap {
    /// The instructions that have been executed before it: in the run, or in the turn that it is within.
    pub at: u64,
    /// The instructions that one turn executes, and how many turns are skipped.
    pub turn: u64,
    pub count: u64,
    /// The leaps of inner loops, which are the same in each turn.
    pub within: Vec<Leap>,
}

/// A leap that the kernel has made.
#[derive(Clone, Debug)]
pub struct Leapt {
    pub leap: Leap,
    pub stack: Vec<Site>,
    /// The inputs of the turn after it, among the run's. Each turn that was skipped has taken the same.
    pub inputs: std::ops::Range<usize>,
    /// The bytes that the run had output before it, if the turns output more.
    pub outputs: Option<usize>,
    pub moves: Vec<Moved>,
}

/// What each turn of a leap adds to a holder that it reads, and the value after the leap.
#[derive(Clone, Debug)]
pub struct Moved {
    pub holder: Holder,
    pub stride: u64,
    pub value: u64,
}

/// What the observer gets of some turns of a loop.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub instructions: u128,
    pub events: u128,
    pub outputs: u128,
    pub copied: u128,
}

impl Cost {
    /// With so many times another.
    pub fn plus(self, times: u64, other: Cost) -> Option<Cost> {
        let add = |own: u128, other: u128| own.checked_add(other.checked_mul(times.into())?);
        Some(Cost {
            instructions: add(self.instructions, other.instructions)?,
            events: add(self.events, other.events)?,
            outputs: add(self.outputs, other.outputs)?,
            copied: add(self.copied, other.copied)?,
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub sight: Sight,
    pub values: [u64; 2],
    pub site: Site,
    /// The secrets that it is computed from.
    pub origins: Origins,
}

/// A place at which a run has had an event that is computed from a secret.
#[derive(Clone, Debug)]
pub struct Marked {
    pub sight: Sight,
    pub stack: Vec<Site>,
    pub origins: Origins,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Ending {
    Finished,
    Trapped,
    /// It is shown never to end, and that is observed.
    Endless,
    /// An assumption failed.
    Discarded,
    Unmodelled(String),
    /// It has not ended within its limits of time, steps and stack.
    #[default]
    Unfinished,
}

#[derive(Clone, Debug, Default)]
pub struct Ran {
    pub ending: Ending,
    /// Where it ended.
    pub stack: Vec<Site>,
    pub inputs: Vec<Given>,
    pub replacements: Vec<Replacement>,
    pub outputs: Vec<u8>,
    /// The start of what it wrote to standard error.
    pub complaints: Vec<u8>,
    /// The instructions that it executed.
    pub steps: u64,
    pub leaps: Vec<Leapt>,
    /// What those have skipped.
    pub skipped: Cost,
    /// The bytes that it has released.
    pub releases: Vec<u8>,
    /// How many copies services have made, and the target, the source and the length of the latest.
    pub copies: u64,
    pub latest_copy: [u64; 3],
    /// The address after its latest output.
    pub latest_output: u64,
    /// In the order in which it first came to them.
    pub marked: Vec<Marked>,
    /// The index there of each context, site and sight.
    pub(super) marked_places: FxHashMap<(u64, Site, Sight), usize>,
    pub remarks: BTreeSet<String>,
}

impl Event {
    /// Whether the observer sees the same in both. The second value of some kinds only says where they are.
    #[inline(always)]
    pub fn is_like(&self, other: &Event) -> bool {
        let is_placed = || matches!(self.sight, Sight::Output | Sight::Unpoison);
        self.sight == other.sight
            && self.values[0] == other.values[0]
            && (self.values[1] == other.values[1] || is_placed())
    }
}

impl Ran {
    /// Whether it is a run that counts.
    pub fn is_whole(&self) -> bool {
        matches!(self.ending, Ending::Finished | Ending::Trapped | Ending::Endless)
    }

    pub fn given(&self, is_secret: bool) -> impl Iterator<Item = &Given> {
        self.inputs.iter().filter(move |given| given.is_secret == is_secret)
    }

    /// The leaps with which it can be made again.
    pub fn course(&self) -> Vec<Leap> {
        self.leaps.iter().map(|leapt| leapt.leap.clone()).collect()
    }

    /// Each stretch of its public inputs that a leap has repeated, by their numbers, and how often.
    pub fn public_repeats(&self) -> impl Iterator<Item = (std::ops::Range<usize>, u64)> {
        let number =
            |position: usize| self.inputs.iter().take(position).filter(|given| !given.is_secret).count();
        let numbered =
            move |Leapt { inputs, leap, .. }: &Leapt| (number(inputs.start)..number(inputs.end), leap.count);
        self.leaps.iter().map(numbered).filter(|(numbers, _)| !numbers.is_empty())
    }

    /// The inputs on which it can be made again.
    pub fn taken(&self) -> Inputs {
        let of_kind = |is_secret: bool| self.given(is_secret).map(|given| given.bytes.clone()).collect();
        Inputs { secret: of_kind(true), public: of_kind(false) }
    }
}
