//! A module as a flat program.

use std::cell::{OnceCell, RefCell};

use rustc_hash::FxHashMap;

use super::lower::lower;
use super::module::{Module, split, within};
use super::primitive::{PAGE_BYTES, PAGES};
use crate::front::symbols::DebugInformation;
use crate::kernel::flat::{Access, Block, Image, Label, Memory, Target};

pub struct Lowered {
    pub module: Module,
    /// A function is lowered whole. These are its blocks that have not been asked for yet.
    spare: RefCell<FxHashMap<Label, Block>>,
    pub(super) debug: OnceCell<Option<DebugInformation>>,
}

impl Lowered {
    pub fn new(module: Module) -> Self {
        Lowered { module, spare: RefCell::default(), debug: OnceCell::new() }
    }
}

impl Target for Lowered {
    fn image(&self) -> Image {
        let module = &self.module;
        let mut memory = Memory::default();
        memory.protect(0, module.pages * PAGE_BYTES, Access::Write);
        for (address, bytes) in &module.surroundings.segments {
            address.inspect(|address| memory.put((*address).into(), bytes));
        }
        let mut globals = module.globals.clone();
        globals[PAGES as usize] = module.pages;
        Image { globals, memory, entry: within(module.entry, 0) }
    }

    fn lift(&self, label: Label, _: Option<Label>) -> Block {
        let mut spare = self.spare.borrow_mut();
        if !spare.contains_key(&label) {
            spare.extend(lower(&self.module, split(label).0).into_iter().map(|block| (block.label, block)));
        }
        spare.remove(&label).unwrap_or_else(|| Block::unmodelled(label, "a jump to no block".to_owned()))
    }

    fn callee(&self, index: u64, signature: u32) -> Option<Label> {
        let (function, own) = (*self.module.table.get(index as usize)?)?;
        (own == signature).then_some(within(function, 0))
    }
}
