//! Calls that are remembered by the known values and the marks that they read.
//!
//! In constant-time code a call often finds just what it found the last time: the same pointers, and secrets
//! wherever there were secrets. The walk of such a call depends on nothing else, so its effect is the same too. A
//! register that is only saved and restored is no part of what it reads.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::state::State;
use super::value::Value;
use crate::kernel::flat::{Access, Block, Label, Memory, Slot, Step, Stretch};

/// A call is first recorded after it has been made so often in vain, and then each time that has doubled.
const HOT: u32 = 8;
/// The most effects of one call that are kept.
const MAX_EFFECTS: usize = 6;
/// A call is remembered if it takes between so many steps.
const STEPS: std::ops::Range<u64> = 150..1_500_000;
/// Recording is slow, so it gets one in so many of the walk's steps.
const RECORDED_SHARE: u64 = 12;
/// The most bytes that all effects may hold.
const MAX_BYTES: usize = 20 << 20;

const WORD: u64 = size_of::<u64>() as u64;

/// The block that makes a call, and the callee.
pub type Caller = (*const Block, Label);

#[derive(Clone, Copy)]
enum Outcome {
    Is(Value),
    /// What this slot held when the call was made.
    Moved(Slot),
}

struct Effect<'a> {
    slots: Vec<(Slot, Value)>,
    read: Vec<(u64, Stretch)>,
    written: Vec<(u64, Stretch)>,
    saved: Vec<(u64, Slot)>,
    results: Vec<(Slot, Outcome)>,
    /// The block that returns, whose steps are done.
    last: &'a Block,
    steps: u64,
}

#[derive(Default)]
struct Memo<'a> {
    misses: u32,
    effects: Vec<Effect<'a>>,
}

/// A call that is being recorded.
pub struct Recording {
    caller: Caller,
    pub depth: usize,
    start: u64,
    slots: Vec<Value>,
    memory: Memory,
    is_read: Vec<bool>,
    /// For each slot and each saved word, the slot whose first value it holds, if nothing has looked at that.
    moved: Vec<Option<Slot>>,
    saved: BTreeMap<u64, Slot>,
    /// For each word of memory, a bit for each byte that has been read first, and for each that is written.
    words: FxHashMap<u64, [u8; 2]>,
}

#[derive(Default)]
pub struct Memos<'a> {
    memos: FxHashMap<Caller, Memo<'a>>,
    pub recording: Option<Recording>,
    recorded: u64,
    bytes: usize,
}

impl Recording {
    /// The walk depends on the value of a slot.
    pub fn looks_at(&mut self, slot: Slot) {
        if let Some(first) = self.moved.get(slot as usize).copied().flatten() {
            self.is_read[first as usize] = true;
        }
    }

    fn set(&mut self, slot: Slot, first: Option<Slot>) {
        self.moved.resize(self.moved.len().max(slot as usize + 1), None);
        self.moved[slot as usize] = first;
    }

    /// Notes an access. Gives the slot that is saved in just these bytes; any other in them is looked at.
    fn access(&mut self, address: u64, bytes: u8, writes: bool) -> Option<Slot> {
        let end = address.saturating_add(bytes.into());
        for at in address..end {
            let [read, written] = self.words.entry(at / WORD).or_default();
            let bit = 1 << (at % WORD);
            if writes { *written |= bit } else { *read |= bit & !*written }
        }
        let own = self.saved.get(&address).copied().filter(|_| u64::from(bytes) == WORD);
        let overlapping = self.saved.range(address.saturating_sub(WORD - 1)..end);
        for (at, first) in Vec::from_iter(overlapping.map(|(at, first)| (*at, *first))) {
            self.is_read[first as usize] |= own.is_none();
            if writes {
                self.saved.remove(&at);
            }
        }
        own
    }

    /// Notes a step that is about to be done, with no term and at a known address.
    pub fn step(&mut self, step: &Step, state: &State) {
        let moved = |slot: Slot| self.moved.get(slot as usize).copied().flatten();
        let address = |base: Slot, offset: u64| state.slot(base).bits.marks.wrapping_add(offset);
        match *step {
            Step::Copy { to, from } => self.set(to, moved(from)),
            Step::Load { bytes, to, base, offset } => {
                self.looks_at(base);
                let first = self.access(address(base, offset), bytes, false);
                self.set(to, first);
            }
            Step::Store { bytes, from, base, offset } => {
                let first = moved(from).filter(|_| u64::from(bytes) == WORD);
                self.looks_at(base);
                self.access(address(base, offset), bytes, true);
                match first {
                    Some(first) => _ = self.saved.insert(address(base, offset), first),
                    None => self.looks_at(from),
                }
            }
            mut other => {
                other.for_each_operand(|slot| self.looks_at(*slot));
                other.result_mut().into_iter().for_each(|to| self.set(*to, None));
            }
        }
    }

    /// The stretches of the bytes that have been read first, or written.
    fn stretches(&self, kind: usize, memory: &Memory) -> Vec<(u64, Stretch)> {
        let bytes = self.words.iter().flat_map(|(word, masks)| {
            (0..WORD).filter(move |at| masks[kind] >> at & 1 == 1).map(move |at| word * WORD + at)
        });
        let mut bytes = Vec::from_iter(bytes);
        bytes.sort_unstable();
        bytes
            .chunk_by(|a, b| a + 1 == *b)
            .map(|own| (own[0], memory.read(own[0], own.len() as u64)))
            .collect()
    }

    fn effect<'a>(self, state: &State<'a>, steps: u64) -> Effect<'a> {
        let outcome = |slot: Slot| match self.moved.get(slot as usize).copied().flatten() {
            Some(first) => (first != slot).then_some((slot, Outcome::Moved(first))),
            None => Some((slot, Outcome::Is(state.slot(slot)))),
        };
        let slots = (0..).zip(&self.slots).filter(|(slot, _)| self.is_read[*slot as usize]);
        Effect {
            slots: slots.map(|(slot, value)| (slot, *value)).collect(),
            read: self.stretches(0, &self.memory),
            written: self.stretches(1, &state.memory),
            saved: self.saved.iter().map(|(address, slot)| (*address, *slot)).collect(),
            results: (0..state.position.slots.len() as Slot).filter_map(outcome).collect(),
            last: state.position.block,
            steps: steps - self.start,
        }
    }
}

impl<'a> Effect<'a> {
    fn fits(&self, state: &State) -> bool {
        let memory = &state.memory;
        self.slots.iter().all(|(slot, value)| state.position.slots.get(*slot as usize) == Some(value))
            && self.read.iter().all(|(address, stretch)| memory.has(*address, stretch))
            && self
                .written
                .iter()
                .all(|(address, own)| memory.allows(*address, own.values.len() as u64, Access::Write))
    }

    fn apply(&self, state: &mut State<'a>) {
        self.written.iter().for_each(|(address, stretch)| state.memory.write(*address, stretch));
        for (address, slot) in &self.saved {
            let value = state.slot(*slot);
            super::cells::store(&mut state.memory, *address, WORD as usize, value);
        }
        let value = |outcome: &Outcome| match outcome {
            Outcome::Is(value) => *value,
            Outcome::Moved(slot) => state.slot(*slot),
        };
        let values = Vec::from_iter(self.results.iter().map(|(_, outcome)| value(outcome)));
        state.position.block = self.last;
        let slots =
            self.results.last().map_or(0, |(slot, _)| *slot as usize + 1).max(state.position.slots.len());
        state.position.slots.resize(slots, Value::default());
        self.results
            .iter()
            .zip(values)
            .for_each(|((slot, _), value)| state.position.slots[*slot as usize] = value);
    }
}

impl<'a> Memos<'a> {
    /// The state has just entered a call, after so many steps of the walk. If the call is remembered, this takes it
    /// to the exit of the block that returns, and gives the steps. Otherwise it may start to record it.
    pub fn recall(
        &mut self,
        caller: Caller,
        has_frame: bool,
        state: &mut State<'a>,
        steps: u64,
    ) -> Option<u64> {
        state.position.prepare();
        let memo = self.memos.entry(caller).or_default();
        if let Some(effect) = memo.effects.iter().rfind(|effect| effect.fits(state)) {
            effect.apply(state);
            return Some(effect.steps);
        }
        memo.misses = memo.misses.saturating_add(1);
        if memo.misses >= HOT
            && memo.misses.is_power_of_two()
            && self.recorded <= steps / RECORDED_SHARE
            && self.bytes < MAX_BYTES
        {
            let slots = state.position.slots.clone();
            // The slots of a frame change their meaning with each call, so they are not followed.
            let is_followed = |slot: &Slot| !has_frame && state.position.is_global(*slot);
            self.recording = Some(Recording {
                caller,
                depth: state.position.depth(),
                start: steps,
                is_read: vec![has_frame; slots.len()],
                moved: (0..slots.len() as Slot).map(|slot| Some(slot).filter(is_followed)).collect(),
                slots,
                memory: state.memory.clone(),
                saved: BTreeMap::new(),
                words: FxHashMap::default(),
            });
        }
        None
    }

    /// Ends the recording, after so many steps of the walk. It is kept if it has come to a state that returns.
    pub fn stop(&mut self, returning: Option<&State<'a>>, steps: u64) {
        let Some(recording) = self.recording.take() else { return };
        self.recorded += steps - recording.start;
        let memo = self.memos.entry(recording.caller).or_default();
        match returning.filter(|_| STEPS.contains(&(steps - recording.start))) {
            Some(state) => {
                let effect = recording.effect(state, steps);
                self.bytes +=
                    effect.read.iter().chain(&effect.written).map(|(_, own)| own.values.len()).sum::<usize>();
                memo.effects.drain(..memo.effects.len().saturating_sub(MAX_EFFECTS - 1));
                memo.effects.push(effect);
            }
            None => memo.misses = u32::MAX,
        }
    }

    /// Whether the recording has gone on for too long.
    pub fn is_overdue(&self, steps: u64) -> bool {
        self.recording.as_ref().is_some_and(|recording| steps - recording.start >= STEPS.end)
    }
}
