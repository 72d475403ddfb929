//! An executable as a flat program.

use std::cell::RefCell;
use std::rc::Rc;

use super::described::Described;
use super::files::{File, Files};
use super::layout::{HIGHEST, LOWEST};
use super::process::{Convention, Process};
use super::start::{Started, start};
use crate::front::world::World;
use crate::kernel::flat::{Block, Exit, Image, Interrupt, Label, Memory, Service, Target};

/// An address with this bit is the label of what follows a service there. A processor may use the bit above it.
const AFTER_SERVICE: Label = 1 << 61;
const ADDRESS_BITS: Label = AFTER_SERVICE - 1;

/// All that is particular to one processor.
pub trait Processor {
    fn convention(&self) -> &'static Convention;

    /// What each slot holds when a process starts.
    fn registers(&self) -> Vec<u64>;

    /// As [`Target::lift`].
    fn lift(&self, process: &Rc<Process>, label: Label, until: Option<Label>) -> Block;

    /// A block that only returns from the function at a site.
    fn lift_return(&self, process: &Rc<Process>, label: Label, site: u64) -> Block;

    /// The first instruction of some code.
    fn assembly(&self, code: &[u8], address: u64) -> String;

    /// The first few, in a form that does not change when code moves.
    fn outline(&self, code: &[u8]) -> Vec<String>;
}

pub struct Executable {
    pub(super) processor: Box<dyn Processor>,
    pub(super) process: Rc<Process>,
    memory: Memory,
    stack_pointer: u64,
    first_instruction: u64,
    entry: u64,
    /// For each object that a place has been asked of.
    pub(super) described: RefCell<Vec<Rc<Described>>>,
}

impl Executable {
    /// `path` is what the program takes to be its own.
    pub fn new(
        (path, bytes): (String, Vec<u8>),
        world: World,
        library_path: Option<&str>,
        processor: Box<dyn Processor>,
        host: Box<dyn Files>,
    ) -> Result<Executable, String> {
        let Started { process, memory, stack_pointer, first_instruction, entry } =
            start(File::new(path, bytes), world, library_path, processor.convention(), host)?;
        let process = Rc::new(process);
        Ok(Executable {
            processor,
            process,
            memory,
            stack_pointer,
            first_instruction,
            entry,
            described: RefCell::default(),
        })
    }

    /// The path and the SHA-256 of each file that some run has read.
    pub fn files(&self) -> Vec<(String, String)> {
        self.process.library.all().iter().map(|file| (file.path.clone(), file.sha256().to_owned())).collect()
    }

    /// The bytes that a file of the host has now.
    pub fn host_file(&self, path: &str) -> Option<Vec<u8>> {
        self.process.library.host.read(path, &[])
    }

    /// What is done in the place of the code at an address, or before it.
    fn service(&self, address: u64) -> Option<Service> {
        let process = Rc::clone(&self.process);
        if address == self.entry {
            return Some(Box::new(move |machine| process.hand_over(machine)));
        }
        let allocation = *self.process.allocator.borrow().get(&address)?;
        Some(Box::new(move |machine| process.allocation(machine, allocation)))
    }
}

impl Target for Executable {
    fn image(&self) -> Image {
        let mut globals = self.processor.registers();
        globals[self.process.convention.stack_pointer as usize] = self.stack_pointer;
        Image { globals, memory: self.memory.clone(), entry: self.first_instruction }
    }

    fn lift(&self, label: Label, until: Option<Label>) -> Block {
        let address = label & ADDRESS_BITS;
        let slots = self.process.convention.slots;
        if !(LOWEST..HIGHEST).contains(&address) {
            return Block::bare(label, Exit::Stop(Interrupt::Trap), slots);
        }
        if let Some(service) = self.service(label) {
            return Block::bare(
                label,
                Exit::Service { service, next: (label | AFTER_SERVICE).into() },
                slots,
            );
        }
        if label & AFTER_SERVICE == 0 {
            self.processor.lift(&self.process, label, until)
        } else if address == self.entry {
            Block { label, end: label + 1, ..self.processor.lift(&self.process, address, None) }
        } else {
            self.processor.lift_return(&self.process, label, address)
        }
    }

    fn callee(&self, address: u64, _: u32) -> Option<Label> {
        (address < HIGHEST).then_some(address)
    }
}
