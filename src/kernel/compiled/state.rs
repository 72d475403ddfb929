//! Both runs at one step of one path, and the merging of two paths.

use super::memory::Memory;
use super::outcome::Stop;
use super::path::Path;
use super::value::{Value, Values};
use crate::kernel::circuit::{Bits, Circuit, Range};

/// The work of comparing two pages, and of merging two values.
const WORK_OF_PAGE: usize = 300;
const WORK_OF_VALUE: usize = 150;

#[derive(Clone, Default)]
pub struct State {
    /// The frame of the function that is running. Paths meet before it returns, so its callers' are shared.
    pub slots: Vec<Value>,
    pub globals: Vec<Value>,
    pub memory: Memory,
    pub path: Path,
}

/// What holds a value.
#[derive(Clone, Copy, Debug)]
pub enum Holder {
    Slot(usize),
    Global(usize),
    Memory(u64, usize),
}

impl State {
    pub fn get(&self, holder: Holder, values: &mut Values) -> Value {
        match holder {
            Holder::Slot(slot) => self.slots[slot],
            Holder::Global(global) => self.globals[global],
            Holder::Memory(address, bytes) => self.memory.load(address, bytes, values),
        }
    }

    pub fn set(&mut self, holder: Holder, value: Value) {
        match holder {
            Holder::Slot(slot) => self.slots[slot] = value,
            Holder::Global(global) => self.globals[global] = value,
            Holder::Memory(address, bytes) => self.memory.store(address, bytes, value),
        }
    }

    pub fn range(&self, circuit: &Circuit, value: Value) -> Range {
        let of_bits = Range::from(value.bits);
        if value.has_wire() {
            self.path.range(circuit, value.wire).meet(of_bits).unwrap_or(of_bits)
        } else {
            of_bits
        }
    }

    /// Where two states differ, among the first `slots` of the frame and all else; and the work of
    /// finding that. With `suspects`, also wherever they may hold different values that look alike.
    pub fn differences(
        &self,
        other: &State,
        slots: usize,
        suspects: bool,
    ) -> Result<(Vec<Holder>, usize), Stop> {
        if self.memory.pages() != other.memory.pages() {
            return Err(Stop::Limit("the memory grows on some paths only"));
        }
        let differing = |own: &[Value], others: &[Value]| -> Vec<usize> {
            (0..own.len())
                .filter(|at| own[*at] != others[*at] || (suspects && own[*at].is_opaque()))
                .collect()
        };
        let (stretches, pages) = self.memory.differences(&other.memory, suspects);
        let holders: Vec<Holder> =
            (differing(&self.slots[..slots], &other.slots).into_iter().map(Holder::Slot))
                .chain(differing(&self.globals, &other.globals).into_iter().map(Holder::Global))
                .chain(stretches.into_iter().map(|(address, bytes)| Holder::Memory(address, bytes)))
                .collect();
        let work = slots + pages * WORK_OF_PAGE + holders.len() * WORK_OF_VALUE;
        Ok((holders, work))
    }

    /// Makes this the state of the runs that take either path, and gives the work. Runs that agree on their
    /// branches take the same one, so a choice between two public values is public.
    pub fn merge(&mut self, other: &State, slots: usize, values: &mut Values) -> Result<usize, Stop> {
        let is_parted = self.path.parted.or(other.path.parted).is_some();
        let (path, flag) = self.path.or(&other.path, &mut values.circuit);
        let test = Value { bits: Bits::any(1, is_parted), wire: flag };
        let (holders, work) = self.differences(other, slots, is_parted)?;
        for holder in holders {
            let arms = [self.get(holder, values), other.get(holder, values)];
            let within = self.range(&values.circuit, arms[0]).hull(other.range(&values.circuit, arms[1]));
            self.set(holder, values.choose(test, arms, within));
        }
        let work = work + self.path.size();
        self.path = path;
        Ok(work)
    }
}
