//! The fields of each input, from the ways in which runs have read it.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::base::Word;
use crate::kernel::flat::Site;
use crate::search::fuzz::Parameter;

/// A longer input is an array.
const MAX_RECORD: usize = 32;
/// What is never read in smaller parts is taken to be made of `int`s.
const USUAL_FIELD: usize = 4;

/// The context and the site of a call that takes an input.
pub type Call = (u64, Site);

/// How the inputs of one call have been read.
#[derive(Default)]
pub struct Reading {
    pub is_secret: bool,
    pub lengths: BTreeSet<usize>,
    /// The offsets at which a part has started or ended.
    pub cuts: BTreeSet<usize>,
    /// Whether one run has made the call twice.
    pub recurs: bool,
}

/// The fields of an input, or of each of its elements.
pub struct Record {
    pub length: usize,
    /// Each with its parameter.
    pub fields: Vec<(Range<usize>, u32)>,
    pub recurs: bool,
}

pub struct Layout {
    pub parameters: Vec<Parameter>,
    records: FxHashMap<Call, Record>,
    /// For the calls that no run has made so far: that of a public input, and that of a secret.
    others: Vec<Record>,
}

impl Reading {
    fn fields(&self) -> Vec<Range<usize>> {
        let length = self.lengths.last().copied().unwrap_or(0);
        if self.lengths.len() > 1 || !(1..=MAX_RECORD).contains(&length) {
            let is_aligned =
                |size: &usize| self.cuts.iter().chain(&self.lengths).all(|cut| cut.is_multiple_of(*size));
            let element = 0..[USUAL_FIELD, 2].into_iter().find(is_aligned).unwrap_or(1);
            return vec![element];
        }
        let cuts = Vec::from_iter([0].into_iter().chain(self.cuts.range(1..length).copied()).chain([length]));
        let widest = if length == size_of::<u64>() && cuts.len() == 2 { length } else { USUAL_FIELD };
        let split = |part: &[usize]| {
            let end = part[1];
            (part[0]..end).step_by(widest).map(move |start| start..end.min(start + widest))
        };
        cuts.windows(2).flat_map(split).collect()
    }
}

impl Layout {
    pub fn new<'r>(readings: impl Iterator<Item = &'r (Call, Reading)>) -> Layout {
        let mut layout = Layout { parameters: Vec::new(), records: FxHashMap::default(), others: Vec::new() };
        for (call, reading) in readings {
            let record = layout.add(reading);
            layout.records.insert(*call, record);
        }
        layout.others =
            [false, true].map(|is_secret| layout.add(&Reading { is_secret, ..Reading::default() })).into();
        layout
    }

    fn add(&mut self, reading: &Reading) -> Record {
        let mut fields = Vec::new();
        for bytes in reading.fields() {
            let rank = self.parameters.iter().filter(|parameter| parameter.secret.is_some()).count() as u32;
            let word = Some(Word { bits: bytes.len() * u8::BITS as usize, signed: false });
            fields.push((bytes, self.parameters.len() as u32));
            self.parameters.push(Parameter { word, secret: reading.is_secret.then_some(rank) });
        }
        Record { length: fields.last().map_or(1, |(bytes, _)| bytes.end), fields, recurs: reading.recurs }
    }

    pub fn record(&self, call: Call, is_secret: bool) -> &Record {
        self.records.get(&call).unwrap_or(&self.others[usize::from(is_secret)])
    }
}
