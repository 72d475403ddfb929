//! What `execve` does: it maps an executable and its loader, and puts the arguments on the stack.

use std::cell::RefCell;
use std::rc::Rc;

use super::descriptors::STREAMS;
use super::elf::Elf;
use super::files::{File, Files, Library};
use super::layout::{
    BREAK_BYTES, Cell, EXECUTABLE_BASE, IDENTITY, LOWEST, PAGE, STACK_BYTES, STACK_GUARD, WORD_BYTES,
    word_at, words,
};
use super::process::{Convention, Process};
use crate::front::world::World;
use crate::kernel::flat::{Access, Holder, Machine, Memory, Served};

/// The entries of the auxiliary vector.
const AT_NULL: u64 = 0;
const AT_PHDR: u64 = 3;
const AT_PHENT: u64 = 4;
const AT_PHNUM: u64 = 5;
const AT_PAGESZ: u64 = 6;
const AT_BASE: u64 = 7;
const AT_ENTRY: u64 = 9;
/// The real and the effective user and group.
const AT_IDENTITIES: std::ops::RangeInclusive<u64> = 11..=14;
const AT_CLKTCK: u64 = 17;
const AT_SECURE: u64 = 23;
const AT_RANDOM: u64 = 25;
const AT_EXECFN: u64 = 31;

const HEADER_BYTES: u64 = 56;
const TICKS_PER_SECOND: u64 = 100;
const STACK_ALIGNMENT: u64 = 16;

/// The C library makes the stack protector's canary of these. They are the same in every run.
const SEED: &[u8] = b"sixteen fixed by";

/// How the two C libraries tell a stream that has no buffer.
const GLIBC_STREAM_MAGIC: u64 = 0xfbad;
const GLIBC_UNBUFFERED: u64 = 2;
const MUSL_BUFFER_SIZE_OFFSET: u64 = 96;

/// A process that has not run yet.
pub struct Started {
    pub process: Process,
    pub memory: Memory,
    pub stack_pointer: u64,
    /// Where the loader starts, or the program if it has none; and where the program does.
    pub first_instruction: u64,
    pub entry: u64,
}

fn load(memory: &mut Memory, file: &File, elf: &Elf, bias: u64) {
    for segment in &elf.segments {
        let start = segment.addresses.start + bias;
        let first_page = start - start % PAGE;
        let end = (segment.addresses.end + bias).next_multiple_of(PAGE);
        memory.protect(first_page, end - first_page, segment.access);
        memory.put(start, &file.bytes[segment.bytes.clone()]);
    }
}

/// Puts bytes on the stack, and gives their address.
fn push(memory: &mut Memory, top: &mut u64, bytes: &[u8]) -> u64 {
    *top -= bytes.len() as u64;
    memory.put(*top, bytes);
    *top
}

/// Gives the stack pointer. `auxiliary` is that vector, but for what points into the stack.
fn fill_stack(memory: &mut Memory, mut top: u64, lists: [&[String]; 2], mut auxiliary: Vec<[u64; 2]>) -> u64 {
    auxiliary.push([AT_RANDOM, push(memory, &mut top, SEED)]);
    let [arguments, environment] = lists.map(|texts| {
        let pointers = texts.iter().map(|text| push(memory, &mut top, &[text.as_bytes(), &[0]].concat()));
        Vec::from_iter(pointers.chain([0]))
    });
    auxiliary.extend([[AT_EXECFN, arguments[0]], [AT_NULL, 0]]);
    let table = words(
        &[&[lists[0].len() as u64], arguments.as_slice(), &environment, auxiliary.as_flattened()].concat(),
    );
    let start = (top - table.len() as u64) / STACK_ALIGNMENT * STACK_ALIGNMENT;
    memory.put(start, &table);
    start
}

/// The loader binds every symbol at once, and so never has to save the registers in the middle of a call.
fn environment(library_path: Option<&str>) -> Vec<String> {
    let path = library_path.map(|path| format!("LD_LIBRARY_PATH={path}"));
    std::iter::once("LD_BIND_NOW=1".to_owned()).chain(path).collect()
}

pub fn start(
    executable: File,
    world: World,
    library_path: Option<&str>,
    convention: &'static Convention,
    host: Box<dyn Files>,
) -> Result<Started, String> {
    let elf = Elf::read(&executable.bytes)?;
    let bias = if elf.may_move { EXECUTABLE_BASE } else { 0 };
    let is_code = |address: u64| {
        elf.segments.iter().any(|segment| segment.is_code && segment.addresses.contains(&address))
    };
    if elf.entry == 0 || !is_code(elf.entry) {
        return Err(
            "it has no entry: a shared library is scanned through an executable that calls it".to_owned()
        );
    }
    if elf.segments.iter().any(|segment| segment.addresses.start + bias < LOWEST) {
        return Err("a segment lies at an address that no program may use".to_owned());
    }
    let environment = environment(library_path);
    if world.arguments.iter().chain(&environment).map(|text| text.len() as u64 + WORD_BYTES + 1).sum::<u64>()
        > STACK_BYTES / 4
    {
        return Err("its arguments are too long".to_owned());
    }

    let mut memory = Memory::default();
    load(&mut memory, &executable, &elf, bias);
    let first_break = (elf.end() + bias).next_multiple_of(PAGE);
    let stack_top = first_break + BREAK_BYTES + STACK_GUARD + STACK_BYTES;
    memory.protect(stack_top - STACK_BYTES, STACK_BYTES, Access::Write);
    let entry = elf.entry + bias;
    let mut auxiliary = vec![
        [AT_PHDR, elf.headers.0 + bias],
        [AT_PHENT, HEADER_BYTES],
        [AT_PHNUM, elf.headers.1],
        [AT_PAGESZ, PAGE],
        [AT_ENTRY, entry],
        [AT_CLKTCK, TICKS_PER_SECOND],
        [AT_SECURE, 0],
    ];
    auxiliary.extend(AT_IDENTITIES.map(|kind| [kind, IDENTITY]));

    let process = Process {
        world,
        convention,
        library: Library::new(host),
        objects: RefCell::default(),
        allocator: RefCell::default(),
        path: executable.path.clone(),
        break_area: first_break..first_break + BREAK_BYTES,
    };
    let loader_path = elf.loader.clone();
    let refused = |_| "its code overlaps that of its loader".to_owned();
    process.add_object(Rc::new(executable), elf, bias).map_err(refused)?;
    let mut first_instruction = entry;
    let mut unmapped = stack_top + PAGE;
    if let Some(path) = loader_path {
        let file = process.library.open(&path, true).and_then(|number| process.library.get(number));
        let file = file.ok_or_else(|| format!("its loader {path} is missing"))?;
        let loader = Elf::read(&file.bytes).map_err(|reason| format!("its loader {path}: {reason}"))?;
        let base = unmapped;
        unmapped = super::layout::in_pages(base + loader.end()).ok_or("its loader does not fit")?;
        load(&mut memory, &file, &loader, base);
        auxiliary.push([AT_BASE, base]);
        first_instruction = loader.entry.wrapping_add(base);
        process.add_object(file, loader, base).map_err(refused)?;
    }

    let streams = (0..).zip(STREAMS).map(|(descriptor, stream)| (Cell::Opened(descriptor), stream.number()));
    for (cell, value) in streams.chain([(Cell::Break, first_break), (Cell::Unmapped, unmapped)]) {
        memory.put(cell.address(), &value.to_le_bytes());
    }
    let stack_pointer =
        fill_stack(&mut memory, stack_top, [&process.world.arguments, &environment], auxiliary);
    Ok(Started { process, memory, stack_pointer, first_instruction, entry })
}

impl Process {
    /// The loader hands over to the program. Standard output loses its buffer, so that it is seen when it is
    /// written, and not after a later release.
    pub(super) fn hand_over(&self, machine: &mut dyn Machine) -> Served {
        let pointers =
            Vec::from_iter(self.objects.borrow().iter().filter_map(|object| object.standard_output));
        for pointer in pointers {
            machine.check(pointer, WORD_BYTES, Access::Read)?;
            let stream = machine.number(word_at(pointer))?;
            // A static executable that may move has not relocated itself yet.
            let bias = self.objects.borrow()[0].bias;
            let is_stream = |machine: &mut dyn Machine, at: u64| {
                machine.memory().allows(at, MUSL_BUFFER_SIZE_OFFSET + WORD_BYTES, Access::Write)
            };
            let Some(stream) =
                [stream, stream.wrapping_add(bias)].into_iter().find(|at| is_stream(machine, *at))
            else {
                continue;
            };
            let flags = Holder::Memory(stream, size_of::<u32>());
            match machine.number(flags)? {
                old if old >> u16::BITS == GLIBC_STREAM_MAGIC => machine.set(flags, old | GLIBC_UNBUFFERED),
                _ => machine.set(word_at(stream + MUSL_BUFFER_SIZE_OFFSET), 0),
            }
        }
        Cell::HasStarted.set(machine, 1);
        Ok(())
    }
}
