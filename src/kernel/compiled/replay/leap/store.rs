//! The memory of a turn: the run's own, under the lines that have been written to it.

use rustc_hash::FxHashMap;

use super::line::{Counts, Line};
use crate::kernel::flat::Memory;
use crate::kernel::operation::OpKind;

#[derive(Clone)]
pub struct Store {
    pub memory: Memory,
    /// For each byte that is written: its line, and which byte of that it is.
    written: FxHashMap<u64, (Line, u8)>,
}

fn bit_count(bytes: usize) -> u32 {
    bytes as u32 * u8::BITS
}

impl Store {
    pub fn new(memory: Memory) -> Store {
        Store { memory, written: FxHashMap::default() }
    }

    pub fn write(&mut self, address: u64, bytes: usize, line: Line) {
        let line = line.low(bit_count(bytes));
        self.written.extend((address..).zip((0..bytes as u8).map(|index| (line, index))));
    }

    fn byte(&self, address: u64) -> (Line, u8) {
        let own = || {
            self.memory.load_quickly(address, 1).map_or(Line::default(), |(own, _)| Line::constant(own.value))
        };
        self.written.get(&address).copied().unwrap_or_else(|| (own(), 0))
    }

    /// It is the sum of the parts of lines that it covers.
    pub fn read(&self, address: u64, bytes: usize, counts: &Counts) -> Line {
        let by = |kind: OpKind, line: Line, bytes: usize| match bytes {
            0 => line,
            _ => Line::apply(kind.wide(), line, Line::constant(bit_count(bytes).into()), counts),
        };
        let mut whole = None;
        let mut at = 0;
        while at < bytes {
            let (line, first) = self.byte(address + at as u64);
            let follows =
                |ahead: &usize| self.byte(address + (at + ahead) as u64) == (line, first + *ahead as u8);
            let length = 1 + (1..bytes - at).take_while(follows).count();
            let part = by(OpKind::Shl, by(OpKind::ShrU, line, first.into()).low(bit_count(length)), at);
            whole = Some(whole.map_or(part, |lower| match part == Line::constant(0) {
                true => lower,
                false => Line::apply(OpKind::Add.wide(), lower, part, counts),
            }));
            at += length;
        }
        whole.unwrap_or_default()
    }

    pub fn copy(&mut self, to: u64, from: u64, length: u64) {
        let bytes = Vec::from_iter((from..from + length).map(|address| self.byte(address)));
        self.written.extend((to..).zip(bytes));
    }
}
