//! Long random histories, in each of which a field keeps to a few values of its own.
//!
//! Nothing watches these runs, so they are many times as quick as those that give feedback. Their marks show when a
//! secret has reached an event. Leaving some kinds of request out of a history lets the others fill a table or a queue.

use std::cell::RefCell;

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
/// Only so many fields of one input are drawn, and the rest are 0.
const MAX_FIELDS: usize = 1 << 8;

#[derive(Clone, Default)]
struct Field {
    reads: i128,
    latest: i128,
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

pub fn most_steps(sampler: &Sampler) -> u64 {
    const USUAL_REQUESTS: u64 = 1_000;
    USUAL_REQUESTS * sampler.steps_of_request()
}

/// One history and its run. One of its first so many fields is taken for the number of requests.
pub fn history(sampler: &Sampler, values: &mut Values, scalars: usize) -> (Input, Ran) {
    let parameters = &sampler.layout.parameters;
    let palettes = Vec::from_iter((0..parameters.len()).map(|parameter| palette(values, parameter as u32)));
    let length = values.pick(&LENGTHS).unwrap_or_default();
    let bound = values.random.usize(..scalars.max(1));
    let repeated = values.pick(&REPEATED).unwrap_or_default();
    let fields = vec![Field::default(); parameters.len()];
    let drawn = RefCell::new((Input::default(), fields, values.random.fork()));
    let supply = |request: Request| {
        let (input, fields, random): &mut (Input, Vec<Field>, Rng) = &mut drawn.borrow_mut();
        let record = sampler.layout.record(request.call, request.is_secret);
        let repeats = !request.is_secret && random.u8(..100) < repeated;
        let mut bytes = Vec::with_capacity(request.stored.len());
        for (field, parameter) in record.fields.iter().cycle().take(MAX_FIELDS) {
            if bytes.len() >= request.stored.len() {
                break;
            }
            let own = *parameter as usize;
            let value = match input.reads.len() {
                _ if request.is_secret && random.bool() => random.u64(..).into(),
                place if !request.is_secret && place < scalars && (place == bound || random.bool()) => length,
                _ if repeats && fields[own].reads > 0 => fields[own].latest,
                _ => palettes[own][random.usize(..palettes[own].len())],
            };
            input.reads.push(Read { parameter: *parameter, index: fields[own].reads, value });
            fields[own] = Field { reads: fields[own].reads + 1, latest: value };
            bytes.extend(&value.to_le_bytes()[..field.len()]);
        }
        bytes
    };
    let steps = most_steps(sampler);
    let ran = sampler.booted.with(&supply, sampler.channels, Limits { steps, ..sampler.limits }).finish();
    (drawn.into_inner().0, ran)
}
