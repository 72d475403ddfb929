//! Both runs at one step of one path, and the merging of two paths.

use std::rc::Rc;

use super::cells;
use super::path::Path;
use super::value::{Value, Values};
use crate::kernel::circuit::{Bits, Circuit, Range};
use crate::kernel::flat::{Holder, Memory, Position, Slot};

/// The work of comparing two pages, and of merging two values.
const WORK_OF_PAGE: usize = 300;
const WORK_OF_VALUE: usize = 150;

#[derive(Clone)]
pub struct State<'a> {
    pub position: Position<'a, Value>,
    pub memory: Memory,
    pub path: Path,
    /// How many stretches in which nothing is seen are open.
    pub mutes: u32,
    /// Paths have parted in this many of the outermost calls, or in calls that those have made. In the others
    /// this is the only path, and needs no order.
    pub ordered: usize,
}

impl State<'_> {
    #[inline(always)]
    pub fn slot(&self, slot: Slot) -> Value {
        self.position.slots[slot as usize]
    }

    pub fn get(&self, holder: Holder, values: &mut Values) -> Value {
        match holder {
            Holder::Slot(slot) => self.slot(slot),
            Holder::Memory(address, bytes) => cells::load(&self.memory, address, bytes, values),
        }
    }

    pub fn set(&mut self, holder: Holder, value: Value) {
        match holder {
            Holder::Slot(slot) => self.position.slots[slot as usize] = value,
            Holder::Memory(address, bytes) => cells::store(&mut self.memory, address, bytes, value),
        }
    }

    pub fn range(&self, circuit: &Circuit, value: Value) -> Range {
        self.path.range_of(circuit, value)
    }

    /// Notes that a value is within bounds on this path, and gives it with the bits that they decide.
    pub fn bounded(&mut self, circuit: &Circuit, value: Value, within: Range) -> Value {
        if value.has_wire() {
            self.path.note(circuit, value.wire, within);
        }
        let bits = value.bits.and_also(within.bits());
        if bits.unknown == 0 { Value::marked(bits) } else { Value { bits, ..value } }
    }

    /// From here on this is one of several paths.
    pub fn enter_order(&mut self) {
        self.ordered = self.position.depth() + 1;
    }

    /// Whether two states at one block differ only in their values and their paths.
    pub fn can_merge(&self, other: &State) -> bool {
        std::ptr::addr_eq(Rc::as_ptr(&self.position.activation), Rc::as_ptr(&other.position.activation))
            && self.mutes == other.mutes
            && self.memory.has_layout_of(&other.memory)
    }

    /// Where two states differ, among the first `slots` and in memory; and the work of finding that. With
    /// `suspects`, also wherever they may hold different values that look alike.
    pub fn differences(&self, other: &State, slots: usize, suspects: bool) -> (Vec<Holder>, usize) {
        let pairs = (0..).zip(self.position.slots.iter().zip(&other.position.slots)).take(slots);
        let differing = pairs.filter(|(_, (own, others))| own != others || (suspects && own.is_opaque()));
        let mut holders = Vec::from_iter(differing.map(|(slot, _)| Holder::Slot(slot)));
        let pages = cells::differences([&self.memory, &other.memory], suspects, &mut holders);
        let work = slots + pages * WORK_OF_PAGE + holders.len() * WORK_OF_VALUE;
        (holders, work)
    }

    /// Makes this the state of the runs that take either path, and gives the work. Runs that agree on their
    /// branches take the same one, so a choice between two public values is public.
    pub fn merge(&mut self, other: &State, slots: usize, values: &mut Values) -> usize {
        let is_parted = self.path.parted.or(other.path.parted).is_some();
        let (path, flag) = self.path.or(&other.path, &mut values.circuit);
        let own_path = std::mem::replace(&mut self.path, path);
        let test = Value { bits: Bits::any(1, is_parted), wire: flag };
        let (holders, work) = self.differences(other, slots, is_parted);
        for holder in holders {
            let arms = [self.get(holder, values), other.get(holder, values)];
            let within =
                own_path.range_of(&values.circuit, arms[0]).hull(other.range(&values.circuit, arms[1]));
            let chosen = values.choose(test, arms);
            let chosen = self.bounded(&values.circuit, chosen, within);
            self.set(holder, chosen);
        }
        self.ordered = self.ordered.max(other.ordered);
        work + own_path.size()
    }
}
