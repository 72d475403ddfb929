//! Follows the bytes of a run's inputs through its copies, casts and sums.

use crate::kernel::compiled::Run;
use crate::kernel::flat::{Slot, Step};
use crate::kernel::operation::OpKind;
use crate::search::compiled::shadow::{Label, Shadow, UNLABELLED};

/// Only so many bytes of one input are followed.
const MAX_BYTES: usize = 1 << 10;

/// A byte of an input.
#[derive(Clone, Copy)]
pub struct Byte {
    /// Among the run's inputs.
    pub input: usize,
    pub offset: usize,
}

pub struct Bytes<'a> {
    shadow: Shadow<'a>,
    /// By their labels, from 1.
    bytes: Vec<Byte>,
    inputs: usize,
}

impl<'a> Bytes<'a> {
    pub fn new(run: &Run<'a>) -> Self {
        Bytes { shadow: Shadow::new(run), bytes: Vec::new(), inputs: 0 }
    }

    fn byte(&self, label: Label) -> Option<Byte> {
        self.bytes.get((label as usize).checked_sub(1)?).copied()
    }

    /// The lowest byte of the input that a slot is made from.
    #[inline]
    pub fn in_slot(&self, slot: Slot) -> Option<Byte> {
        self.byte(self.shadow.slot(slot))
    }

    /// Follows a step that is about to be done. If that takes a part of an input, gives its first byte and length.
    #[inline]
    pub fn step(&mut self, run: &Run, step: &Step) -> Option<(Byte, usize)> {
        let address =
            |base: Slot, offset: u64| run.position().slots[base as usize].value.wrapping_add(offset);
        let (to, label, length) = match *step {
            Step::Copy { to, from } => (to, self.shadow.slot(from), None),
            Step::Load { bytes, to, base, offset } => {
                (to, self.shadow.byte(address(base, offset)), Some(bytes.into()))
            }
            Step::Store { bytes, from, base, offset } => {
                let first = self.shadow.slot(from);
                let label = |index: u64| if first == UNLABELLED { first } else { first + index as Label };
                self.shadow.set_bytes(address(base, offset), bytes.into(), label);
                return None;
            }
            Step::ApplyTo { op, to, a, b } => match (op.kind, self.shadow.slot(a)) {
                (OpKind::Add | OpKind::Sub | OpKind::Extend, label) | (_, label @ UNLABELLED) => {
                    (to, label, None)
                }
                (OpKind::And, label) if [u8::MAX.into(), u16::MAX.into(), u32::MAX.into()].contains(&b) => {
                    (to, label, Some((b.count_ones() / u8::BITS) as usize))
                }
                (OpKind::ShrU | OpKind::ShrS, label)
                    if b.is_multiple_of(u8::BITS.into()) && b < u64::BITS.into() =>
                {
                    (to, label + b as Label / u8::BITS, Some(0))
                }
                _ => (to, UNLABELLED, None),
            },
            mut other => (*other.result_mut()?, UNLABELLED, None),
        };
        self.shadow.set_slot(to, label);
        self.byte(label).zip(length)
    }

    /// Follows the exit of the block that a run has just done.
    pub fn leave_block(&mut self, run: &Run<'a>) {
        self.shadow.leave_block(run);
        for (input, given) in run.so_far().inputs.iter().enumerate().skip(self.inputs) {
            let first = self.bytes.len() as Label + 1;
            let length = given.bytes.len().min(MAX_BYTES);
            self.bytes.extend((0..length).map(|offset| Byte { input, offset }));
            self.shadow.set_bytes(given.address, length as u64, |index| first + index as Label);
        }
        self.inputs = run.so_far().inputs.len();
    }
}
