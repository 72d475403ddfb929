//! What a module asks of its memory and of the world, as services.

use crate::front::world::World;
use crate::kernel::flat::exchange::{self, Exchange};
use crate::kernel::flat::{Access, Hint, Holder, Interrupt, Machine, Served, Sight, Source};

/// Memory grows by pages of this many bytes.
pub const PAGE_BYTES: u64 = 1 << 16;

/// WASI's error numbers.
pub const SUCCESS: u64 = 0;
pub const BAD_DESCRIPTOR: u64 = 8;
const TOO_MANY_FILES: u64 = 33;
const NO_SUCH_FILE: u64 = 44;

/// The standard streams have the first descriptors. The next is the one folder, and the rest are its random devices.
pub const STREAMS: u64 = 3;
const FOLDER: u64 = STREAMS;
pub const DESCRIPTORS: u64 = 32;
const FOLDER_NAME: &[u8] = b"/dev";
const RANDOM_DEVICES: [&[u8]; 2] = [b"urandom", b"random"];

/// The globals that come before the module's own: a bit for each open descriptor, and the size of the memory.
pub const OPEN: u32 = 0;
pub const PAGES: u32 = 1;
pub const SYSTEM_GLOBALS: u32 = 2;

const POINTER_BYTES: u64 = 4;
const TIMESTAMP_BYTES: u64 = 8;

/// An address comes before a length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Primitive {
    Exchange(Exchange),
    /// Bytes, their masks, and their number.
    MarkBits,
    Assume,
    Hint(Hint),
    Mute,
    Exit,
    Trap,
    Grow,
    /// To, from, length.
    Copy,
    /// To, byte, length.
    Fill,
    /// To, from, length, and how much there is of this constant segment.
    Initialise(u16),
    /// The size that is about to be allocated.
    Allocate,
    /// Memory that has just been allocated, unless its address is 0.
    Unset,
    /// These have the parameters of WASI's functions.
    ArgumentSizes,
    Arguments,
    Random,
    Clock,
    FolderSize,
    FolderName,
    Open,
    Read,
}

/// All that a primitive needs to know of its module.
#[derive(Debug, Default)]
pub struct Surroundings {
    pub world: World,
    pub most_pages: u64,
    /// Constant bytes, each with its address if it starts in memory.
    pub segments: Vec<(Option<u32>, Vec<u8>)>,
}

impl Primitive {
    /// How many operands and results it has.
    pub fn arity(self) -> (usize, usize) {
        use Primitive::*;
        match self {
            Exit | Trap => (0, 0),
            Assume | Hint(_) | Mute | Allocate => (1, 0),
            Exchange(_) | Unset => (2, 0),
            MarkBits | Copy | Fill => (3, 0),
            Initialise(_) => (4, 0),
            Grow => (1, 1),
            ArgumentSizes | Arguments | Random | FolderSize => (2, 1),
            Clock | FolderName => (3, 1),
            Read => (4, 1),
            Open => (9, 1),
        }
    }

    /// Gives the result, which is ignored if there is none.
    pub fn perform(
        self,
        machine: &mut dyn Machine,
        operands: &[Holder],
        around: &Surroundings,
    ) -> Served<u64> {
        match (self, operands) {
            (Primitive::Exchange(kind), &[address, length]) => {
                exchange::perform(machine, kind, address, length)?
            }
            (Primitive::MarkBits, &[address, masks, length]) => {
                exchange::mark_bits(machine, address, masks, length)?
            }
            (Primitive::Assume, &[test]) => machine.assume(test)?,
            (Primitive::Hint(hint), &[value]) => machine.hint(hint, value),
            (Primitive::Mute, &[starts]) => {
                let starts = machine.number(starts)? != 0;
                machine.mute(starts)?;
            }
            (Primitive::Exit, _) => return Err(Interrupt::Exit),
            (Primitive::Trap, _) => return Err(Interrupt::Trap),
            (Primitive::Grow, &[more]) => return grow(machine, more, around.most_pages),
            (Primitive::Copy | Primitive::Fill | Primitive::Initialise(_), _) => {
                self.bulk(machine, operands, around)?
            }
            (Primitive::Allocate, &[size]) => {
                machine.show(Sight::Allocation, size)?;
                machine.forgive(size);
            }
            (Primitive::Unset, &[address, length]) => {
                let [address, length] = [machine.number(address)?, machine.number(length)?];
                if address != 0 && machine.memory().allows(address, length, Access::Write) {
                    machine.unset(address, length)?;
                }
            }
            _ => {
                let numbers = operands.iter().map(|operand| machine.shown(Sight::Argument, *operand));
                let numbers = numbers.collect::<Served<Vec<u64>>>()?;
                return self.system_call(machine, &numbers, &around.world);
            }
        }
        Ok(SUCCESS)
    }

    fn bulk(self, machine: &mut dyn Machine, operands: &[Holder], around: &Surroundings) -> Served {
        let [to, from, length] = [operands[0], operands[1], operands[2]];
        machine.show(Sight::Length, length)?;
        machine.show(Sight::Address, to)?;
        if self != Primitive::Fill {
            machine.show(Sight::Address, from)?;
        }
        if self == Primitive::Copy && machine.blur(to, from, length)? {
            return Ok(());
        }
        let [length, to] = [machine.number(length)?, machine.number(to)?];
        let size = machine.number(Holder::Slot(PAGES))? * PAGE_BYTES;
        let within = |start: u64, size: u64| (start + length <= size).then_some(start).ok_or(Interrupt::Trap);
        match self {
            Primitive::Fill => machine.fill(within(to, size)?, length, from),
            Primitive::Initialise(segment) => {
                let from = within(machine.number(from)?, machine.number(operands[3])?)?;
                let (_, bytes) = &around.segments[usize::from(segment)];
                machine.memory().put(within(to, size)?, &bytes[from as usize..][..length as usize]);
            }
            _ => {
                let from = within(machine.number(from)?, size)?;
                machine.copy(within(to, size)?, from, length);
            }
        }
        machine.charge(length);
        Ok(())
    }

    fn system_call(self, machine: &mut dyn Machine, numbers: &[u64], world: &World) -> Served<u64> {
        let random = (world.poisons_random, Source::Random);
        match (self, numbers) {
            (Primitive::ArgumentSizes, &[count, size]) => {
                put_number(machine, count, world.arguments.len() as u64)?;
                put_number(
                    machine,
                    size,
                    world.arguments.iter().map(|argument| argument.len() as u64 + 1).sum(),
                )?;
            }
            (Primitive::Arguments, &[pointers, mut text]) => {
                for (number, argument) in (0..).zip(&world.arguments) {
                    put_number(machine, pointers + number * POINTER_BYTES, text)?;
                    machine.put(text, &[argument.as_bytes(), &[0]].concat())?;
                    text += argument.len() as u64 + 1;
                }
            }
            (Primitive::Random, &[address, length]) => machine.draw(random, address, length)?,
            (Primitive::Clock, &[_, _, time]) => {
                machine.draw((false, Source::Clock), time, TIMESTAMP_BYTES)?
            }
            (Primitive::FolderSize, &[FOLDER, status]) => {
                put_number(machine, status, 0)?;
                put_number(machine, status + POINTER_BYTES, FOLDER_NAME.len() as u64)?;
            }
            (Primitive::FolderName, &[FOLDER, name, _]) => machine.put(name, FOLDER_NAME)?,
            (Primitive::Open, &[FOLDER, _, name, length, .., opened]) => {
                return open(machine, name, length, opened);
            }
            (Primitive::Read, &[0, ..]) => return Err(Interrupt::Unmodelled("standard input".to_owned())),
            (Primitive::Read, &[descriptor, pieces, count, read])
                if (FOLDER + 1..DESCRIPTORS).contains(&descriptor) =>
            {
                if machine.number(Holder::Slot(OPEN))? >> descriptor & 1 == 0 {
                    return Ok(BAD_DESCRIPTOR);
                }
                let pieces = machine.pieces(pieces, count, POINTER_BYTES)?;
                pieces.iter().try_for_each(|(address, length)| machine.draw(random, *address, *length))?;
                put_number(machine, read, pieces.iter().map(|(_, length)| length).sum())?;
            }
            _ => return Ok(BAD_DESCRIPTOR),
        }
        Ok(SUCCESS)
    }
}

fn put_number(machine: &mut dyn Machine, address: u64, value: u64) -> Served {
    machine.put(address, &(value as u32).to_le_bytes())
}

fn grow(machine: &mut dyn Machine, more: Holder, most_pages: u64) -> Served<u64> {
    let more = machine.shown(Sight::Length, more)?;
    let pages = machine.number(Holder::Slot(PAGES))?;
    if pages + more > most_pages {
        return Ok(u32::MAX.into());
    }
    machine.memory().protect(pages * PAGE_BYTES, more * PAGE_BYTES, Access::Write);
    machine.set(Holder::Slot(PAGES), pages + more);
    Ok(pages)
}

fn open(machine: &mut dyn Machine, name: u64, length: u64, opened: u64) -> Served<u64> {
    if !RANDOM_DEVICES.contains(&machine.bytes(name, length)?.as_slice()) {
        return Ok(NO_SUCH_FILE);
    }
    let open = machine.number(Holder::Slot(OPEN))?;
    let Some(descriptor) = (FOLDER + 1..DESCRIPTORS).find(|descriptor| open >> descriptor & 1 == 0) else {
        return Ok(TOO_MANY_FILES);
    };
    put_number(machine, opened, descriptor)?;
    machine.set(Holder::Slot(OPEN), open | 1 << descriptor);
    Ok(SUCCESS)
}
