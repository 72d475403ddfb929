//! What is kept of one run.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::word::Origins;
use crate::kernel::flat::{Inputs, Sight, Site, Source};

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
        matches!(self.ending, Ending::Finished | Ending::Trapped)
    }

    pub fn given(&self, is_secret: bool) -> impl Iterator<Item = &Given> {
        self.inputs.iter().filter(move |given| given.is_secret == is_secret)
    }

    /// The inputs on which it can be made again.
    pub fn taken(&self) -> Inputs {
        let of_kind = |is_secret: bool| self.given(is_secret).map(|given| given.bytes.clone()).collect();
        Inputs { secret: of_kind(true), public: of_kind(false) }
    }
}
