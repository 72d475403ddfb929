//! Where things are in a process's memory, and what the model of the kernel keeps there.
//!
//! Its state lies below the lowest address that a program may use. So each run has its own, and a walk merges and
//! generalises it as it does any other memory.

use crate::kernel::flat::{Holder, Machine, Memory, Served};

pub const PAGE: u64 = 1 << 12;
pub const WORD_BYTES: u64 = 8;

/// No program has anything below this.
pub const LOWEST: u64 = 1 << 16;
/// Where an executable goes if it may go anywhere. After it come its break, its stack, and all that is mapped.
pub const EXECUTABLE_BASE: u64 = 4 << 20;
pub const BREAK_BYTES: u64 = 16 << 20;
pub const STACK_BYTES: u64 = 8 << 20;
/// What is left empty before the stack, so that an overflow traps.
pub const STACK_GUARD: u64 = 1 << 20;
pub const HIGHEST: u64 = Memory::LIMIT;

/// The number of the process, of its user and of its group.
pub const IDENTITY: u64 = 1000;
pub const MAX_DESCRIPTORS: u64 = 64;

/// A word of the kernel's state.
#[derive(Clone, Copy)]
pub enum Cell {
    /// Whether the loader has handed over to the program.
    HasStarted,
    Break,
    /// The lowest address that has not been mapped.
    Unmapped,
    /// The part of the allocator's latest arena that it has not handed out.
    ArenaStart,
    ArenaEnd,
    /// Takes an input that goes to a register.
    Drawn,
    /// The first free block of 2^n bytes.
    FreeBlocks(u32),
    /// What a descriptor is open on, and its position there.
    Opened(u64),
    Position(u64),
}

impl Cell {
    pub fn address(self) -> u64 {
        const SINGLE: u64 = 6;
        const LISTS: u64 = u64::BITS as u64;
        let index = match self {
            Cell::HasStarted => 0,
            Cell::Break => 1,
            Cell::Unmapped => 2,
            Cell::ArenaStart => 3,
            Cell::ArenaEnd => 4,
            Cell::Drawn => 5,
            Cell::FreeBlocks(class) => SINGLE + u64::from(class),
            Cell::Opened(descriptor) => SINGLE + LISTS + descriptor,
            Cell::Position(descriptor) => SINGLE + LISTS + MAX_DESCRIPTORS + descriptor,
        };
        PAGE + index * WORD_BYTES
    }

    pub fn get(self, machine: &mut dyn Machine) -> Served<u64> {
        machine.number(word_at(self.address()))
    }

    pub fn set(self, machine: &mut dyn Machine, value: u64) {
        machine.set(word_at(self.address()), value);
    }
}

pub fn word_at(address: u64) -> Holder {
    Holder::Memory(address, WORD_BYTES as usize)
}

pub fn words(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// A length in whole pages, if that could be mapped at all.
pub fn in_pages(length: u64) -> Option<u64> {
    (length < HIGHEST).then(|| length.next_multiple_of(PAGE))
}
