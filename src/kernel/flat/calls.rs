//! Where a run is: its open calls, and the block that it is in.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;

use super::block::{Block, Call, Label, Slot};
use super::code::Code;
use super::sight::Site;

/// A run that nests more calls is given up.
const MAX_DEPTH: usize = 50_000;

/// Of a deeper stack, only this many of the innermost calls are told.
const MAX_SITES: usize = 64;

/// One open call. Paths that part inside it share it. `W` is what a slot holds.
pub struct Activation<'c, W> {
    /// Where the function starts.
    pub entry: Label,
    pub depth: usize,
    /// A hash of the open calls.
    pub context: u64,
    caller: Option<Caller<'c, W>>,
}

struct Caller<'c, W> {
    activation: Rc<Activation<'c, W>>,
    /// It ends with the call.
    block: &'c Block,
    call: &'c Call,
    frame: Vec<W>,
}

#[derive(Clone)]
pub struct Position<'c, W> {
    pub activation: Rc<Activation<'c, W>>,
    pub block: &'c Block,
    pub slots: Vec<W>,
    globals: usize,
}

/// A long chain is freed in a loop, and not by recursion.
impl<W> Drop for Activation<'_, W> {
    fn drop(&mut self) {
        let mut rest = self.caller.take();
        while let Some(mut outer) = rest.and_then(|caller| Rc::into_inner(caller.activation)) {
            rest = outer.caller.take();
        }
    }
}

impl<'c, W> Activation<'c, W> {
    fn callers(&self) -> impl Iterator<Item = &Caller<'c, W>> {
        std::iter::successors(self.caller.as_ref(), |caller| caller.activation.caller.as_ref())
    }

    /// The open calls, outermost first, and then a site in this function.
    pub fn stack(&self, site: Site) -> Vec<Site> {
        let calls = self.callers().take(MAX_SITES).map(|caller| caller.block.exit_origin.site);
        let mut stack = Vec::from_iter(std::iter::once(site).chain(calls));
        stack.reverse();
        stack
    }
}

impl<'c, W: Copy + Default> Position<'c, W> {
    pub fn new(code: &'c Code, entry: Label, globals: Vec<W>) -> Self {
        let activation = Rc::new(Activation { entry, depth: 0, context: 0, caller: None });
        Position { activation, block: code.block(entry), globals: globals.len(), slots: globals }
    }

    /// The same place, with another kind of value in each slot.
    pub fn map<V>(&self, convert: impl Fn(&W) -> V + Copy) -> Position<'c, V> {
        let callers = Vec::from_iter(self.activation.callers());
        let outermost = callers.last().map_or(&self.activation, |caller| &caller.activation);
        let mut activation =
            Rc::new(Activation { entry: outermost.entry, depth: 0, context: 0, caller: None });
        for (at, Caller { block, call, frame, .. }) in callers.iter().enumerate().rev() {
            let own = at.checked_sub(1).map_or(&self.activation, |inner| &callers[inner].activation);
            let caller = Caller { activation, block, call, frame: frame.iter().map(convert).collect() };
            activation = Rc::new(Activation {
                entry: own.entry,
                depth: own.depth,
                context: own.context,
                caller: Some(caller),
            });
        }
        let slots = self.slots.iter().map(convert).collect();
        Position { activation, block: self.block, slots, globals: self.globals }
    }

    pub fn depth(&self) -> usize {
        self.activation.depth
    }

    /// Tells the call that ends this block, with the calls that lead to it, from any other.
    pub fn call(&self) -> (u64, Site) {
        (self.activation.context, self.block.exit_origin.site)
    }

    /// Whether a slot is one that every function shares.
    pub fn is_global(&self, slot: Slot) -> bool {
        (slot as usize) < self.globals
    }

    /// Makes room for all that the block uses.
    #[inline(always)]
    pub fn prepare(&mut self) {
        if self.slots.len() < self.block.slots {
            self.slots.resize(self.block.slots, W::default());
        }
    }

    /// Makes the call that ends this block. `None` if calls nest too deeply.
    pub fn enter(&mut self, call: &'c Call, callee: &'c Block) -> Option<()> {
        let depth = Some(self.depth() + 1).filter(|depth| *depth < MAX_DEPTH)?;
        let mut frame = Vec::new();
        if let Some(own) = &call.frame {
            frame = self.slots.split_off(self.globals);
            self.slots.extend(own.arguments.iter().map(|slot| frame[*slot as usize - self.globals]));
        }
        let caller = Caller { activation: Rc::clone(&self.activation), block: self.block, call, frame };
        let context = FxBuildHasher.hash_one((self.activation.context, self.block.exit_origin.site));
        self.activation = Rc::new(Activation { entry: callee.label, depth, context, caller: Some(caller) });
        self.block = callee;
        Some(())
    }

    /// Goes back to the caller's block, and gives its call. `None` if there is no caller.
    pub fn leave(&mut self, results: &[Slot]) -> Option<&'c Call> {
        let inner = Rc::clone(&self.activation);
        let Caller { activation, block, call, frame } = inner.caller.as_ref()?;
        if let Some(own) = &call.frame {
            let values = smallvec::SmallVec::<[W; 2]>::from_iter(
                results.iter().map(|slot| self.slots[*slot as usize]),
            );
            self.slots.truncate(self.globals);
            self.slots.extend_from_slice(frame);
            own.results.iter().zip(values).for_each(|(slot, value)| self.slots[*slot as usize] = value);
        }
        self.activation = Rc::clone(activation);
        self.block = block;
        Some(call)
    }

    /// Leaves the calls up to the one that goes on at a label, and gives that. With no such call it leaves none.
    pub fn leave_for(&mut self, label: Label) -> Option<&'c Call> {
        let inner = self.activation.callers().position(|caller| caller.call.next.label == label)?;
        (0..=inner).filter_map(|_| self.leave(&[])).last()
    }
}
