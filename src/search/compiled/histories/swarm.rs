//! Long random histories, in each of which a field keeps to a few values of its own.
//!
//! Nothing watches these runs, so they are many times as quick as those that give feedback. Their marks show when a
//! secret has reached an event. Leaving some kinds of request out of a history lets the others fill a table or a queue.
//! Some histories have a pause, in which one or two requests are repeated until a count or a clock may have passed a
//! threshold.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use fastrand::Rng;

use super::sampler::Sampler;
use crate::kernel::compiled::{Limits, Ran};
use crate::kernel::flat::Request;
use crate::search::fuzz::{Input, Read, Values};

/// A history has one of these numbers of requests.
const LENGTHS: [i128; 4] = [40, 100, 100, 250];
/// A field that is no kind of request is below one of these, or among the numbers that it was compared with.
const SMALL: [i128; 6] = [2, 3, 4, 4, 9, 17];
/// One kind of request in so many is left out of a history, and one in so many is made more often.
const LEFT_OUT_ONE_IN: u8 = 5;
const FAVOURED_ONE_IN: u8 = 4;
const FAVOUR: usize = 3;
/// A request is the last one again, with one of these chances in a hundred.
const REPEATED: [u8; 8] = [0, 0, 0, 0, 0, 30, 50, 85];
/// Most random requests are refused. So a history borrows from one of these numbers of inputs that have done something
/// new, in so many requests of ten. One field in so many is then drawn anew.
const LENDERS: [usize; 4] = [0, 2, 3, 6];
const BORROWING_IN_TEN: u8 = 7;
const REDRAWN_ONE_IN: u8 = 6;
/// Only so many fields of one input are drawn, and the rest are 0.
const MAX_FIELDS: usize = 1 << 8;

/// A number that the code compares with may be a threshold if it is among these. So may the period of a byte.
/// Larger ones are left to runs that leap.
const THRESHOLDS: RangeInclusive<u64> = 12..=10_000;
const PERIOD_OF_BYTE: u64 = 1 << u8::BITS;
/// A pause goes past its threshold by up to so many requests, and repeats up to so many.
const MAX_EXCESS: i128 = 3;
const MAX_PERIOD: usize = 2;
/// A history may take so many times the steps that its requests usually do.
const PATIENCE: u64 = 4;

#[derive(Clone, Default)]
struct Field {
    reads: i128,
    /// The newest first.
    latest: [i128; MAX_PERIOD],
}

/// One history and its run.
pub struct History {
    pub input: Input,
    pub ran: Ran,
    /// The most steps that it was allowed.
    pub limit: u64,
}

/// The numbers of requests after which something new may happen.
pub fn thresholds(sampler: &Sampler) -> Vec<u64> {
    let compared = sampler.constants.range(THRESHOLDS).copied();
    Vec::from_iter(BTreeSet::from_iter(compared.chain([PERIOD_OF_BYTE])))
}

/// The values of one field in one history, each as often as it is drawn.
fn palette(values: &mut Values, parameter: u32) -> Vec<i128> {
    let is_kind = values.is_kind(parameter);
    let Values { random, compared, constants } = values;
    let known = &compared[parameter as usize];
    let mut palette = Vec::from_iter(0..SMALL[random.usize(..SMALL.len())]);
    if is_kind && random.u8(..LEFT_OUT_ONE_IN) != 0 {
        palette.truncate(1);
    }
    if is_kind || random.bool() {
        for number in known {
            let times = if random.u8(..FAVOURED_ONE_IN) == 0 { FAVOUR } else { 1 };
            palette.extend(std::iter::repeat_n(number, times).filter(|_| random.u8(..LEFT_OUT_ONE_IN) != 0));
        }
    }
    palette.extend(random.choice(constants.iter()).filter(|_| random.u8(..LEFT_OUT_ONE_IN) == 0));
    palette.extend((random.u8(..LEFT_OUT_ONE_IN) == 0).then(|| i128::from(random.u64(..))));
    palette
}

/// For each parameter, the values that an input gives it, in order.
pub type Lender = Vec<Vec<i128>>;

pub fn lender(sampler: &Sampler, input: &Input) -> Lender {
    let mut lender = vec![Vec::new(); sampler.layout.parameters.len()];
    input.reads.iter().for_each(|read| lender[read.parameter as usize].push(read.value));
    lender
}

/// One of its first so many fields is taken for the number of requests. With a threshold, it has a pause.
pub fn history(
    sampler: &Sampler,
    values: &mut Values,
    lenders: &[Lender],
    scalars: usize,
    threshold: Option<u64>,
) -> History {
    let count = values.pick(&LENDERS).unwrap_or_default();
    let lenders = Vec::from_iter((0..count).filter_map(|_| values.random.choice(lenders)));
    let parameters = &sampler.layout.parameters;
    let palettes = Vec::from_iter((0..parameters.len()).map(|parameter| palette(values, parameter as u32)));
    let usual = values.pick(&LENGTHS).unwrap_or_default();
    let period = values.random.usize(1..=MAX_PERIOD);
    let waiting =
        threshold.map_or(0, |own| (i128::from(own) + values.random.i128(0..=MAX_EXCESS)) * period as i128);
    let start = values.random.i128(usual / 4..=usual / 2);
    let pause = start..start + waiting;
    let length = usual + waiting;
    let bound = values.random.usize(..scalars.max(1));
    let repeated = values.pick(&REPEATED).unwrap_or_default();
    let fields = vec![Field::default(); parameters.len()];
    let drawn = RefCell::new((Input::default(), fields, values.random.fork()));
    let supply = |request: Request| {
        let (input, fields, random): &mut (Input, Vec<Field>, Rng) = &mut drawn.borrow_mut();
        let record = sampler.layout.record(request.call, request.is_secret);
        let repeats = !request.is_secret && random.u8(..100) < repeated;
        let served = fields.iter().map(|field| field.reads).max().unwrap_or(0);
        let is_pausing = !request.is_secret && pause.contains(&served);
        let lender =
            random.choice(&lenders).filter(|_| !request.is_secret && random.u8(..10) < BORROWING_IN_TEN);
        let borrowed = random.usize(..);
        let mut bytes = Vec::with_capacity(request.stored.len());
        for (field, parameter) in record.fields.iter().cycle().take(MAX_FIELDS) {
            if bytes.len() >= request.stored.len() {
                break;
            }
            let own = *parameter as usize;
            let lent = lender.map(|lender| &lender[own]).filter(|_| random.u8(..REDRAWN_ONE_IN) != 0);
            let lent = lent.and_then(|values| values.get(borrowed.checked_rem(values.len())?).copied());
            let value = match input.reads.len() {
                _ if request.is_secret && random.bool() => random.u64(..).into(),
                place if !request.is_secret && place < scalars && (place == bound || random.bool()) => length,
                _ if is_pausing => fields[own].latest[period - 1],
                _ if repeats && fields[own].reads > 0 => fields[own].latest[0],
                _ => lent.unwrap_or_else(|| palettes[own][random.usize(..palettes[own].len())]),
            };
            input.reads.push(Read { parameter: *parameter, index: fields[own].reads, value });
            fields[own] = Field { reads: fields[own].reads + 1, latest: [value, fields[own].latest[0]] };
            bytes.extend(&value.to_le_bytes()[..field.len()]);
        }
        bytes
    };
    let limit = PATIENCE * (length + LENGTHS[LENGTHS.len() - 1]) as u64 * sampler.steps_of_request();
    let limits = Limits { steps: limit, ..sampler.limits };
    let ran = sampler.booted.with(&supply, sampler.channels, limits).finish();
    History { input: drawn.into_inner().0, ran, limit }
}
