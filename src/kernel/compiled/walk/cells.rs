//! Values in the memory of both runs. A byte's mask has its unknown bits, and its tag names a byte of a term.

use super::value::{Value, Values};
use crate::kernel::circuit::{Bits, Wire};
use crate::kernel::flat::{Contents, Holder, Memory, Stretch, Tag};
use crate::kernel::operation::{OpKind, low_bits};

/// The bytes of the widest value, and of an `int`.
const WIDEST: usize = 8;
const USUAL: usize = 4;
/// Two memories are compared in lines of this many bytes.
const LINE: usize = 32;

/// One byte of a term, as its wire times [`WIDEST`] plus its index. 0 is no term.
#[inline(always)]
fn tag(wire: Wire, index: usize) -> Tag {
    if wire == Wire::NONE { 0 } else { wire.0 * WIDEST as u32 + index as u32 }
}

fn bit_count(bytes: usize) -> u64 {
    bytes as u64 * u64::from(u8::BITS)
}

#[inline(always)]
fn bits_of(contents: Contents) -> Bits {
    Bits { marks: contents.value, unknown: contents.mask }
}

#[inline(always)]
fn contents_of(value: Value) -> Contents {
    Contents { value: value.bits.marks, mask: value.bits.unknown }
}

/// How many of the first tags are consecutive bytes of one term.
fn run(tags: &[Tag]) -> usize {
    let follows =
        |pair: &&[Tag]| pair[0] != 0 && pair[1] == pair[0] + 1 && !(pair[1] as usize).is_multiple_of(WIDEST);
    1 + tags.windows(2).take_while(follows).count()
}

/// A load that is allowed, stays in one page, and needs no term.
#[inline(always)]
pub fn load_quickly(memory: &Memory, address: u64, bytes: usize) -> Option<Value> {
    let (contents, tags) = memory.load_quickly(address, bytes)?;
    let has_term = || tags.is_some_and(|tags| tags.iter().any(|tag| *tag != 0));
    (contents.mask == 0 || !has_term()).then_some(Value::marked(bits_of(contents)))
}

/// A store that is allowed and stays in one page.
#[inline(always)]
pub fn store_quickly(memory: &mut Memory, address: u64, bytes: usize, value: Value) -> Option<()> {
    memory.store_quickly(address, bytes, contents_of(value), |index| tag(value.wire, index))
}

/// Here and below, the caller has seen to it that the access is allowed.
pub fn store(memory: &mut Memory, address: u64, bytes: usize, value: Value) {
    if store_quickly(memory, address, bytes, value).is_none() {
        memory.write(address, &Stretch::of(contents_of(value), bytes, |index| tag(value.wire, index)));
    }
}

/// Repeats the low byte of a value.
pub fn fill(memory: &mut Memory, address: u64, length: u64, value: Value) {
    memory.fill(address, length, contents_of(value), tag(value.wire, 0));
}

pub fn has_terms(memory: &Memory, address: u64, bytes: usize) -> bool {
    memory.read(address, bytes as u64).tags.iter().any(|tag| *tag != 0)
}

/// Only the bits of a load.
pub fn bits(memory: &Memory, address: u64, bytes: usize) -> Bits {
    let quick = memory.load_quickly(address, bytes).map(|(contents, _)| contents);
    bits_of(quick.unwrap_or_else(|| memory.read(address, bytes as u64).contents()))
}

pub fn load(memory: &Memory, address: u64, bytes: usize, values: &mut Values) -> Value {
    if let Some(value) = load_quickly(memory, address, bytes) {
        return value;
    }
    let stretch = memory.read(address, bytes as u64);
    let bits = bits_of(stretch.contents());
    let Stretch { values: marks, masks: unknown, tags } = stretch;
    let is_opaque = |at: usize| tags[at] == 0 && unknown[at] != 0;
    if !values.keeps(bits) || (!values.exact && (0..bytes).any(is_opaque)) {
        return Value::marked(bits);
    }
    let mut whole = values.circuit.constant(0);
    let mut at = 0;
    while at < bytes {
        let length = run(&tags[at..]);
        let source = match tags[at] {
            0 => values.wire(Value::marked(Bits { marks: marks[at].into(), unknown: unknown[at].into() })),
            tag => Wire(tag / WIDEST as u32),
        };
        let steps = [
            (OpKind::ShrU, bit_count(tags[at] as usize % WIDEST)),
            (OpKind::And, low_bits(bit_count(length) as u32)),
            (OpKind::Shl, bit_count(at)),
        ];
        let part =
            steps.into_iter().fold(source, |part, (kind, by)| values.circuit.apply_to(kind.wide(), part, by));
        whole = values.circuit.apply(OpKind::Or.wide(), whole, part);
        at += length;
    }
    values.value(whole, bits)
}

/// The address and the length of each value in a stretch, as far as the terms in it show.
pub fn pieces(memory: &Memory, address: u64, length: u64) -> Vec<(u64, usize)> {
    let tags = memory.read(address, length).tags;
    let mut pieces = Vec::new();
    let mut at = 0;
    while at < tags.len() {
        pieces.push((address + at as u64, run(&tags[at..])));
        at += run(&tags[at..]);
    }
    pieces
}

/// Adds each value in which two memories differ, and gives how many pages that took. With `suspects`, also each
/// unknown one in a page that either has written.
pub fn differences(memories: [&Memory; 2], suspects: bool, found: &mut Vec<Holder>) -> usize {
    let (lines, pages) = memories[0].differences::<LINE>(memories[1], suspects);
    for line in lines {
        let [a, b] = memories.map(|memory| memory.read(line, LINE as u64));
        let differs = |part: std::ops::Range<usize>| {
            a.values[part.clone()] != b.values[part.clone()]
                || a.masks[part.clone()] != b.masks[part.clone()]
                || a.tags[part.clone()] != b.tags[part.clone()]
                || (suspects && a.masks[part].iter().any(|mask| *mask != 0))
        };
        let mut at = 0;
        while at < LINE {
            let tags = [&a, &b].map(|side| &side.tags[at..(at + 1).next_multiple_of(WIDEST)]);
            let is_plain = at.is_multiple_of(USUAL) && tags.iter().all(|tags| tags[..USUAL] == [0; USUAL]);
            let length = if is_plain { USUAL } else { run(tags[0]).max(run(tags[1])) };
            found.extend(differs(at..at + length).then_some(Holder::Memory(line + at as u64, length)));
            at += length;
        }
    }
    pages
}
