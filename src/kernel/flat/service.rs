//! What a program asks of the world outside it. A service is written once, against a [`Machine`], and serves
//! concrete runs and the lockstep walk alike.

use super::inputs::Source;
use super::memory::{Access, Memory};
use super::sight::Sight;

/// What holds a value.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Holder {
    /// A register, a local or a global, by its number.
    Slot(u32),
    /// So many bytes at an address, whatever the program itself may do there.
    Memory(u64, usize),
}

impl std::fmt::Display for Holder {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Holder::Slot(slot) => write!(out, "slot {slot}"),
            Holder::Memory(address, bytes) => write!(out, "{bytes} bytes at {address:#x}"),
        }
    }
}

/// Why a run does not go on after a service.
#[derive(Clone, Debug, PartialEq)]
pub enum Interrupt {
    Exit,
    Trap,
    /// As in "the system call `fork`".
    Unmodelled(String),
    /// The machine has a reason of its own, which it remembers.
    Halted,
}

/// What a harness says of a value at the head of a loop. It is advice for the search, and nothing rests on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hint {
    IsTrue,
    IsEqual,
}

pub type Served<T = ()> = Result<T, Interrupt>;

/// A machine may halt a service at [`Machine::number`] or at its first input, and start it again later. So a
/// service does those before it changes anything.
pub type Service = Box<dyn Fn(&mut dyn Machine) -> Served>;

/// One run, or all pairs of runs on one path. Wherever it is given a stretch of memory, that has been checked.
pub trait Machine {
    fn memory(&mut self) -> &mut Memory;

    fn allows(&mut self, address: u64, length: u64, access: Access) -> bool {
        self.memory().allows(address, length, access)
    }

    /// The value that something holds. A walk takes each that it may have in turn.
    fn number(&mut self, holder: Holder) -> Served<u64>;
    fn set(&mut self, holder: Holder, value: u64);
    /// Copies a value with its marks.
    fn transfer(&mut self, from: Holder, to: Holder);
    /// Fills memory with the low byte of a value.
    fn fill(&mut self, address: u64, length: u64, byte: Holder);
    fn copy(&mut self, to: u64, from: u64, length: u64);
    /// Counts bytes that are moved in bulk towards the time.
    fn charge(&mut self, bytes: u64);

    /// An event with this value.
    fn show(&mut self, sight: Sight, holder: Holder) -> Served;
    /// Takes a value as shown already, so that what follows from it is not reported again.
    fn forgive(&mut self, holder: Holder);

    /// Gives the bits of `mask` any values, in each byte of a stretch.
    fn input(&mut self, kind: (bool, Source), address: u64, length: u64, mask: u8) -> Served;
    /// Makes a stretch as secret as memory that was never written.
    fn unset(&mut self, address: u64, length: u64) -> Served;
    fn output(&mut self, address: u64, length: u64) -> Served;
    /// The observer may learn these bytes, and all that follows from them.
    fn release(&mut self, address: u64, length: u64) -> Served;
    /// These bytes are public from here on, and nothing else is excused.
    fn unpoison(&mut self, address: u64, length: u64) -> Served;
    /// Discards the run if a value is 0.
    fn assume(&mut self, holder: Holder) -> Served;
    /// Starts or ends a stretch of the run in which nothing is seen. These nest.
    fn mute(&mut self, starts: bool) -> Served;

    /// Does a copy for all its lengths and places at once, if it has many. Says whether it has.
    fn blur(&mut self, _to: Holder, _from: Holder, _length: Holder) -> Served<bool> {
        Ok(false)
    }

    /// The same for an input, of all the lengths that it may have.
    fn blur_input(&mut self, _is_secret: bool, _address: Holder, _length: Holder) -> Served<bool> {
        Ok(false)
    }

    fn hint(&mut self, _hint: Hint, _holder: Holder) {}
    /// Notes something that a verdict leaves out, as in "there is no file /etc/key".
    fn remark(&mut self, text: String);
    /// Keeps what the program writes to standard error, to explain why it has ended.
    fn complain(&mut self, _address: u64, _length: u64) {}
}

impl dyn Machine + '_ {
    /// Shows a value, and gives it.
    pub fn shown(&mut self, sight: Sight, holder: Holder) -> Served<u64> {
        self.show(sight, holder)?;
        self.number(holder)
    }

    /// Traps unless the program may access a stretch.
    pub fn check(&mut self, address: u64, length: u64, access: Access) -> Served {
        self.allows(address, length, access).then_some(()).ok_or(Interrupt::Trap)
    }

    /// The bytes of a stretch that the program may read.
    pub fn bytes(&mut self, address: u64, length: u64) -> Served<Vec<u8>> {
        self.check(address, length, Access::Read)?;
        (address..address + length).map(|at| Ok(self.number(Holder::Memory(at, 1))? as u8)).collect()
    }

    /// Takes an input from the system into a stretch that the program may write.
    pub fn draw(&mut self, kind: (bool, Source), address: u64, length: u64) -> Served {
        self.check(address, length, Access::Write)?;
        if length == 0 { Ok(()) } else { self.input(kind, address, length, u8::MAX) }
    }

    /// A list of addresses and lengths, each of `bytes` bytes, as `readv` and `writev` take it.
    pub fn pieces(&mut self, list: u64, count: u64, bytes: u64) -> Served<Vec<(u64, u64)>> {
        self.check(list, count.saturating_mul(2 * bytes), Access::Read)?;
        let mut field =
            |sight, index: u64| self.shown(sight, Holder::Memory(list + index * bytes, bytes as usize));
        (0..count)
            .map(|piece| Ok((field(Sight::Address, 2 * piece)?, field(Sight::Length, 2 * piece + 1)?)))
            .collect()
    }

    /// Writes known bytes where the program may write.
    pub fn put(&mut self, address: u64, bytes: &[u8]) -> Served {
        self.check(address, bytes.len() as u64, Access::Write)?;
        self.memory().put(address, bytes);
        Ok(())
    }
}
