//! An allocator in the place of the C library's. glibc's `free` compares a word of each block with a key, which is a
//! branch on any secret that is left there. This one reads no block, and knows which bytes are fresh.
//!
//! A block has a power of two bytes, and goes to a list for its size when it is freed. Before what the program gets
//! of it lies a header: the start of the block, its size, and the size that was asked for.

use super::layout::{Cell, HIGHEST, PAGE, WORD_BYTES, word_at, words};
use super::mapping::reserve;
use super::process::{Allocation, Process};
use crate::kernel::flat::{Access, Contents, Holder, Interrupt, Machine, Served, Sight};

const ALIGNMENT: u64 = 16;
/// The header has three words, and a free block has the next one in a word before those.
const HEADER_BYTES: u64 = 3 * WORD_BYTES;
const OVERHEAD: u64 = HEADER_BYTES + WORD_BYTES;
/// Small blocks are cut from mappings of this size.
const ARENA_BYTES: u64 = 1 << 20;

/// What `posix_memalign` returns if it fails.
const NO_MEMORY: u64 = 12;

#[derive(Clone, Copy)]
struct Header {
    block: u64,
    capacity: u64,
    size: u64,
}

/// The header of what has been allocated. Anything else is a trap, as the C library would abort.
fn header(machine: &mut dyn Machine, pointer: u64) -> Served<Header> {
    let start = pointer.wrapping_sub(HEADER_BYTES);
    machine.check(start, HEADER_BYTES, Access::Write)?;
    let mut field = |index: u64| machine.number(word_at(start + index * WORD_BYTES));
    let header = Header { block: field(0)?, capacity: field(1)?, size: field(2)? };
    let end = header.block.saturating_add(header.capacity);
    let fits = header.block <= start && pointer.saturating_add(header.size) <= end && end < HIGHEST;
    (fits && header.capacity.is_power_of_two()).then_some(header).ok_or(Interrupt::Trap)
}

/// A block that has never been used.
fn new_block(machine: &mut dyn Machine, capacity: u64) -> Served<Option<u64>> {
    let [start, end] = [Cell::ArenaStart.get(machine)?, Cell::ArenaEnd.get(machine)?];
    if capacity <= end - start {
        Cell::ArenaStart.set(machine, start + capacity);
        return Ok(Some(start));
    }
    let length = capacity.max(ARENA_BYTES);
    let Some(arena) = reserve(machine, length)? else { return Ok(None) };
    machine.memory().protect(arena, length, Access::Write);
    if capacity < length {
        Cell::ArenaStart.set(machine, arena + capacity);
        Cell::ArenaEnd.set(machine, arena + length);
    }
    Ok(Some(arena))
}

/// Gives 0 if there is no room.
fn allocate(machine: &mut dyn Machine, size: u64, alignment: u64) -> Served<u64> {
    if size.max(alignment) >= HIGHEST {
        return Ok(0);
    }
    let alignment = alignment.next_power_of_two().max(ALIGNMENT);
    let capacity = (size + OVERHEAD + alignment).next_power_of_two();
    let list = Cell::FreeBlocks(capacity.ilog2());
    let block = match list.get(machine)? {
        0 => new_block(machine, capacity)?,
        block => {
            machine.check(block, capacity, Access::Write)?;
            machine.transfer(word_at(block), word_at(list.address()));
            Some(block)
        }
    };
    let Some(block) = block else { return Ok(0) };
    let pointer = (block + OVERHEAD).next_multiple_of(alignment);
    machine.memory().put(pointer - HEADER_BYTES, &words(&[block, capacity, size]));
    Ok(pointer)
}

fn free(machine: &mut dyn Machine, pointer: u64, Header { block, capacity, .. }: Header) {
    let list = Cell::FreeBlocks(capacity.ilog2());
    machine.memory().put(pointer - HEADER_BYTES, &[0; HEADER_BYTES as usize]);
    machine.transfer(word_at(list.address()), word_at(block));
    list.set(machine, block);
}

impl Process {
    /// Does what a function of the allocator is called for.
    pub(super) fn allocation(&self, machine: &mut dyn Machine, allocation: Allocation) -> Served {
        use Allocation::*;
        let [first, second, third] = self.convention.arguments.map(Holder::Slot);
        let poisons = self.world.poisons_unset && Cell::HasStarted.get(machine)? != 0;
        if poisons {
            // An input comes before any change.
            machine.unset(0, 0)?;
        }
        let takes_pointer = matches!(allocation, Resized | Free | Size | AlignedInto);
        let pointer = if takes_pointer { machine.shown(Sight::Address, first)? } else { 0 };
        let old =
            (pointer != 0 && allocation != AlignedInto).then(|| header(machine, pointer)).transpose()?;
        let mut size = |holder| machine.shown(Sight::Allocation, holder);
        let wanted = match allocation {
            Plain => Some((size(first)?, ALIGNMENT)),
            Zeroed => Some((size(first)?.saturating_mul(size(second)?), ALIGNMENT)),
            Resized => Some((size(second)?, ALIGNMENT)).filter(|(size, _)| *size > 0 || old.is_none()),
            Aligned => Some((size(second)?, size(first)?)),
            AlignedInto => Some((size(third)?, size(second)?)),
            Paged => Some((size(first)?, PAGE)),
            Free | Size => None,
        };
        let mut result = wanted.map_or(Ok(0), |(size, alignment)| allocate(machine, size, alignment))?;
        if let Some((size, _)) = wanted.filter(|_| result != 0) {
            if allocation == Zeroed {
                machine.memory().fill(result, size, Contents::default(), 0);
                machine.charge(size);
            } else if poisons {
                machine.unset(result, size)?;
            }
            if let Some(kept) = old.map(|old| old.size.min(size)) {
                machine.copy(result, pointer, kept);
                machine.charge(kept);
            }
        }
        match (allocation, old) {
            (Size, Some(old)) => result = old.size,
            (_, Some(old)) if result != 0 || wanted.is_none() => free(machine, pointer, old),
            (AlignedInto, _) if result == 0 => result = NO_MEMORY,
            (AlignedInto, _) => machine.put(pointer, &std::mem::take(&mut result).to_le_bytes())?,
            _ => {}
        }
        machine.set(Holder::Slot(self.convention.result), result);
        Ok(())
    }
}
