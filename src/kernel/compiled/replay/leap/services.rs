//! What the services do in all turns of a loop at once. Whatever cannot be said of them all halts the turn.

use super::line::Line;
use super::turn::Turn;
use crate::kernel::flat::{Access, Holder, Interrupt, Machine, Memory, Served, Sight, Source};

/// The longest stretch of memory that a service may move in a turn.
const MAX_BYTES: u64 = 1 << 12;
/// A stretch is read in parts of the size of an `int`.
const PART: usize = 4;

fn parts(address: u64, length: u64) -> impl Iterator<Item = Holder> {
    let end = address + length.min(MAX_BYTES);
    (address..end).step_by(PART).map(move |at| Holder::Memory(at, PART.min((end - at) as usize)))
}

impl Turn<'_, '_> {
    fn give_up(&mut self) {
        self.until = 0;
    }

    fn write_bytes(&mut self, address: u64, length: u64, byte: impl Fn(usize) -> Line) {
        if length > MAX_BYTES {
            return self.give_up();
        }
        (0..length).for_each(|at| self.put(Holder::Memory(address + at, 1), byte(at as usize)));
    }
}

impl Machine for Turn<'_, '_> {
    /// A service that works on the memory itself passes the lines by.
    fn memory(&mut self) -> &mut Memory {
        self.give_up();
        &mut self.store.memory
    }

    fn allows(&mut self, address: u64, length: u64, access: Access) -> bool {
        self.store.memory.allows(address, length, access)
    }

    fn number(&mut self, holder: Holder) -> Served<u64> {
        let line = self.get(holder);
        self.same(line).ok_or(Interrupt::Halted)
    }

    fn set(&mut self, holder: Holder, value: u64) {
        self.put(holder, Line::constant(value));
    }

    fn transfer(&mut self, from: Holder, to: Holder) {
        let line = self.get(from);
        self.put(to, line);
    }

    fn fill(&mut self, address: u64, length: u64, byte: Holder) {
        let line = self.get(byte);
        self.write_bytes(address, length, |_| line);
    }

    fn copy(&mut self, to: u64, from: u64, length: u64) {
        if length > MAX_BYTES {
            return self.give_up();
        }
        parts(from, length).for_each(|part| self.note_read(part));
        parts(to, length).for_each(|part| self.note_written(part));
        self.store.copy(to, from, length);
    }

    fn charge(&mut self, bytes: u64) {
        self.cost.copied += u128::from(bytes);
    }

    fn show(&mut self, sight: Sight, holder: Holder) -> Served {
        self.note_read(holder);
        self.see(sight);
        Ok(())
    }

    fn forgive(&mut self, _: Holder) {}

    /// Every turn takes the same bytes.
    fn input(&mut self, (is_secret, source): (bool, Source), address: u64, length: u64, mask: u8) -> Served {
        if self.is_nested() || mask != u8::MAX || length > MAX_BYTES {
            return Err(Interrupt::Halted);
        }
        let earlier = Vec::from_iter(self.inputs.iter().map(|(is_secret, _)| *is_secret));
        let stored = self.store.memory.values(address, length);
        let bytes = self.run.ask((is_secret, source), self.position.call(), &stored, &earlier)?;
        self.write_bytes(address, length, |at| Line::constant(bytes[at].into()));
        self.inputs.push((is_secret, bytes));
        Ok(())
    }

    fn unset(&mut self, _: u64, _: u64) -> Served {
        Err(Interrupt::Halted)
    }

    fn output(&mut self, address: u64, length: u64) -> Served {
        (length <= MAX_BYTES).then_some(()).ok_or(Interrupt::Halted)?;
        parts(address, length).for_each(|part| self.note_read(part));
        self.cost.events += u128::from(length);
        self.cost.outputs += u128::from(length);
        Ok(())
    }

    /// A release in a turn that is leapt over might excuse a later difference.
    fn release(&mut self, _: u64, _: u64) -> Served {
        Err(Interrupt::Halted)
    }

    fn unpoison(&mut self, _: u64, _: u64) -> Served {
        Err(Interrupt::Halted)
    }

    fn assume(&mut self, holder: Holder) -> Served {
        (self.number(holder)? != 0).then_some(()).ok_or(Interrupt::Halted)
    }

    fn mute(&mut self, _: bool) -> Served {
        Err(Interrupt::Halted)
    }

    fn remark(&mut self, _: String) {}
}
