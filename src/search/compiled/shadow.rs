//! A label for each slot and each byte of a run, which whoever watches the run moves along with the values.

use rustc_hash::FxHashMap;

use crate::kernel::compiled::Run;
use crate::kernel::flat::{Exit, Position, Slot};

pub type Label = u32;
pub const UNLABELLED: Label = 0;

const LINE: u64 = 16;
/// A longer copy loses its labels.
const MAX_COPIED: u64 = 1 << 12;

pub struct Shadow<'a> {
    position: Position<'a, Label>,
    lines: FxHashMap<u64, [Label; LINE as usize]>,
    copies: u64,
}

impl<'a> Shadow<'a> {
    pub fn new(run: &Run<'a>) -> Self {
        Shadow {
            position: run.position().map(|_| UNLABELLED),
            lines: FxHashMap::default(),
            copies: run.so_far().copies,
        }
    }

    #[inline]
    pub fn slot(&self, slot: Slot) -> Label {
        self.position.slots.get(slot as usize).copied().unwrap_or(UNLABELLED)
    }

    #[inline]
    pub fn set_slot(&mut self, slot: Slot, label: Label) {
        let slots = &mut self.position.slots;
        if slots.len() <= slot as usize {
            slots.resize(slot as usize + 1, UNLABELLED);
        }
        slots[slot as usize] = label;
    }

    #[inline]
    pub fn byte(&self, address: u64) -> Label {
        self.lines.get(&(address / LINE)).map_or(UNLABELLED, |line| line[(address % LINE) as usize])
    }

    /// `label` gives that of each byte, by its index.
    #[inline]
    pub fn set_bytes(&mut self, address: u64, length: u64, label: impl Fn(u64) -> Label) {
        let mut index = 0;
        while index < length {
            let at = address.wrapping_add(index);
            let indices = index..length.min(index + LINE - at % LINE);
            index = indices.end;
            let line = match indices.clone().any(|index| label(index) != UNLABELLED) {
                true => Some(self.lines.entry(at / LINE).or_default()),
                false => self.lines.get_mut(&(at / LINE)),
            };
            let own = line.into_iter().flat_map(|line| &mut line[(at % LINE) as usize..]);
            own.zip(indices).for_each(|(own, index)| *own = label(index));
        }
    }

    /// Follows the exit of the block that a run has just done. Gives the target and the length of any copy.
    pub fn leave_block(&mut self, run: &Run<'a>) -> Option<(u64, u64)> {
        let block = run.position().block;
        self.position.block = block;
        self.position.prepare();
        match &block.exit {
            Exit::Call(call) if call.frame.is_some() => _ = self.position.enter(call, block),
            Exit::Return(results) => _ = self.position.leave(results),
            _ => {}
        }
        let ran = run.so_far();
        let [to, from, length] = ran.latest_copy;
        (std::mem::replace(&mut self.copies, ran.copies) != ran.copies && length <= MAX_COPIED)
            .then_some(())?;
        let labels = Vec::from_iter((from..from + length).map(|address| self.byte(address)));
        self.set_bytes(to, length, |index| labels[index as usize]);
        Some((to, length))
    }
}
