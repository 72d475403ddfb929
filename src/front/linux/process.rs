//! What all the runs of a process share: its files, and the code that has been mapped from them.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::elf::{self, Elf};
use super::files::{File, Library};
use super::layout::{Cell, STACK_BYTES, WORD_BYTES, word_at};
use crate::front::world::World;
use crate::kernel::flat::{Access, Holder, Interrupt, Machine, Served, Slot, Source};

/// The code that is handed to a lifter at once.
const CODE_BYTES: usize = 256;

/// Only a C library defines this.
const START_OF_LIBC: &str = "__libc_start_main";

/// The functions of the C library that are replaced.
#[derive(Clone, Copy, PartialEq)]
pub enum Allocation {
    Plain,
    Zeroed,
    Resized,
    /// With the alignment before the size; the same with a place for the result before those.
    Aligned,
    AlignedInto,
    Paged,
    Free,
    Size,
}

const ALLOCATOR: [(&str, Allocation); 9] = [
    ("malloc", Allocation::Plain),
    ("calloc", Allocation::Zeroed),
    ("realloc", Allocation::Resized),
    ("memalign", Allocation::Aligned),
    ("aligned_alloc", Allocation::Aligned),
    ("posix_memalign", Allocation::AlignedInto),
    ("valloc", Allocation::Paged),
    ("free", Allocation::Free),
    ("malloc_usable_size", Allocation::Size),
];

/// How a processor's registers are used, as slots.
pub struct Convention {
    pub slots: usize,
    pub stack_pointer: Slot,
    /// The first arguments of a function, and the result of a function or a system call.
    pub arguments: [Slot; 3],
    pub result: Slot,
    pub system_arguments: [Slot; 6],
}

/// An executable or a shared library, where it has been mapped.
pub struct Object {
    pub file: Rc<File>,
    pub elf: Elf,
    /// What is added to its own addresses.
    pub bias: u64,
    pub is_libc: bool,
    /// Where a C library keeps its pointer to standard output.
    pub standard_output: Option<u64>,
}

pub struct Process {
    pub world: World,
    pub(super) convention: &'static Convention,
    pub(super) library: Library,
    /// The executable is the first, and its loader the second if it has one.
    pub(super) objects: RefCell<Vec<Rc<Object>>>,
    pub(super) allocator: RefCell<FxHashMap<u64, Allocation>>,
    /// What `/proc/self/exe` links to.
    pub(super) path: String,
    /// The addresses that `brk` may give.
    pub(super) break_area: std::ops::Range<u64>,
}

impl Object {
    /// The addresses of each stretch of code, with its bytes.
    pub fn code(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let segments = self.elf.segments.iter().filter(|segment| segment.is_code);
        segments.map(|segment| {
            (segment.addresses.start.wrapping_add(self.bias), &self.file.bytes[segment.bytes.clone()])
        })
    }

    pub fn code_at(&self, address: u64) -> Option<&[u8]> {
        self.code().find_map(|(start, bytes)| {
            bytes.get(address.checked_sub(start)? as usize..).filter(|rest| !rest.is_empty())
        })
    }

    fn overlaps(&self, address: u64, length: u64) -> bool {
        self.code().any(|(start, bytes)| {
            start < address.saturating_add(length) && address < start.saturating_add(bytes.len() as u64)
        })
    }
}

impl Process {
    pub(super) fn object_at(&self, address: u64) -> Option<Rc<Object>> {
        self.objects.borrow().iter().find(|object| object.code_at(address).is_some()).cloned()
    }

    /// Some of the code from an address on. Code comes from files alone, and never changes.
    pub fn code(&self, address: u64) -> Vec<u8> {
        let objects = self.objects.borrow();
        let rest = objects.iter().find_map(|object| object.code_at(address));
        rest.map_or_else(Vec::new, |rest| rest[..rest.len().min(CODE_BYTES)].to_vec())
    }

    pub(super) fn has_code(&self, address: u64, length: u64) -> bool {
        self.objects.borrow().iter().any(|object| object.overlaps(address, length))
    }

    /// Notes where an object's code is. Every run must have the same there.
    pub(super) fn add_object(&self, file: Rc<File>, elf: Elf, bias: u64) -> Served {
        if self.objects.borrow().iter().any(|known| Rc::ptr_eq(&known.file, &file) && known.bias == bias) {
            return Ok(());
        }
        let mut object = Object { file: Rc::clone(&file), elf, bias, is_libc: false, standard_output: None };
        if object.code().any(|(start, bytes)| self.has_code(start, bytes.len() as u64)) {
            return Err(Interrupt::Unmodelled("code that is mapped in the place of other code".to_owned()));
        }
        let parsed = elf::parse(&file.bytes).map_err(Interrupt::Unmodelled)?;
        object.is_libc = elf::symbols(&parsed).any(|(name, ..)| name == START_OF_LIBC);
        for (name, address, _) in elf::symbols(&parsed).filter(|_| object.is_libc) {
            let address = address.wrapping_add(bias);
            let allocation = ALLOCATOR.into_iter().find(|(own, _)| *own == name);
            self.allocator.borrow_mut().extend(allocation.map(|(_, allocation)| (address, allocation)));
            object.standard_output = object.standard_output.or((name == "stdout").then_some(address));
        }
        self.objects.borrow_mut().push(Rc::new(object));
        Ok(())
    }

    /// Whether an instruction is the loader's. musl's loader is its C library too, and is that once the program runs.
    pub(super) fn is_loader(&self, machine: &mut dyn Machine, site: u64) -> Served<bool> {
        let objects = self.objects.borrow();
        let loader =
            objects.get(1).filter(|loader| objects[0].elf.loader.is_some() && loader.code_at(site).is_some());
        Ok(match loader {
            Some(loader) => !loader.is_libc || Cell::HasStarted.get(machine)? == 0,
            None => false,
        })
    }

    pub(super) fn input_kind(&self, source: Source) -> (bool, Source) {
        (source == Source::Random && self.world.poisons_random, source)
    }

    /// Takes a word of input, and gives its address. The loader reads the clock only to time itself.
    pub fn draw_word(&self, machine: &mut dyn Machine, source: Source) -> Served<u64> {
        let address = Cell::Drawn.address();
        if source != Source::Clock || Cell::HasStarted.get(machine)? != 0 {
            machine.input(self.input_kind(source), address, WORD_BYTES, u8::MAX)?;
        }
        Ok(address)
    }

    /// Makes the stack secret from one address up to another, once the program runs. `sample` gets its first word.
    pub fn new_frame(&self, machine: &mut dyn Machine, [start, end]: [Holder; 2], sample: Holder) -> Served {
        let [start, end] = [machine.number(start)?, machine.number(end)?];
        let length = end.saturating_sub(start);
        let is_frame = (WORD_BYTES..STACK_BYTES).contains(&length)
            && machine.memory().allows(start, length, Access::Write);
        if is_frame && Cell::HasStarted.get(machine)? != 0 {
            machine.unset(start, length)?;
            machine.transfer(word_at(start), sample);
        }
        Ok(())
    }
}
