//! A residual, and the ways out of it.

use rustc_hash::FxHashMap;

use super::instruction::{Class, Instruction};
use crate::kernel::compiled::walk::state::State;
use crate::kernel::compiled::walk::value::Value;
use crate::kernel::flat::Slot;

/// A place in a block, and its residual once it is hot.
#[derive(Default)]
pub struct Trace {
    pub visits: u32,
    pub residual: Option<Box<Residual>>,
}

/// A way out of a residual: the step that is next, and the slots that have been written by then.
#[derive(Default)]
pub struct Exit {
    pub step: usize,
    pub slots: Vec<(Slot, Class)>,
    pub trace: Trace,
}

#[derive(Default)]
pub struct Residual {
    pub instructions: Vec<Instruction>,
    /// The step that each of those starts at.
    pub steps: Vec<usize>,
    /// The computations that are done only before a side exit. Those of later steps then give values that nothing reads.
    pub deferred: Vec<Instruction>,
    /// The known values. Each is written by one instruction, or is a number of the block's own.
    pub registers: Vec<u64>,
    /// What each step writes to its slot.
    pub writes: Vec<(usize, Slot, Class)>,
    pub end: Exit,
    /// By the instruction that has failed.
    pub side_exits: FxHashMap<usize, Exit>,
}

impl Exit {
    pub fn before(step: usize, writes: &[(usize, Slot, Class)]) -> Exit {
        let earlier = writes.iter().take_while(|(own, ..)| *own < step);
        let latest = std::collections::BTreeMap::from_iter(earlier.map(|(_, slot, class)| (*slot, *class)));
        Exit { step, slots: Vec::from_iter(latest), trace: Trace::default() }
    }

    #[inline(always)]
    pub fn take(&self, registers: &[u64], state: &mut State) -> usize {
        let slots = state.position.slots.as_mut_slice();
        for (slot, class) in &self.slots {
            slots[*slot as usize] = Value::marked(class.bits(registers));
        }
        self.step
    }
}
