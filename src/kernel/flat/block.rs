//! A block: some steps in a row, and an exit.

use std::cell::Cell;

use super::service::{Interrupt, Service};
use super::sight::{Sight, Site};
use crate::kernel::operation::{Function, Op, Packed};

/// An index into the words that a run holds outside memory. The first [`Image::globals`](super::Image) of them
/// are its registers or globals, and the rest are the frame of the function that is running.
pub type Slot = u32;

/// Names a block, as its target chooses.
pub type Label = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    Constant {
        to: Slot,
        value: u64,
    },
    Copy {
        to: Slot,
        from: Slot,
    },
    Apply {
        op: Op,
        to: Slot,
        a: Slot,
        b: Slot,
    },
    ApplyTo {
        op: Op,
        to: Slot,
        a: Slot,
        b: u64,
    },
    Packed {
        op: Packed,
        to: Slot,
        a: Slot,
        b: Slot,
    },
    Opaque {
        function: Function,
        to: Slot,
        operands: [Slot; Function::OPERANDS],
    },
    /// It is no event.
    Select {
        to: Slot,
        test: Slot,
        then: Slot,
        otherwise: Slot,
    },
    /// These two trap unless the memory allows them.
    Load {
        bytes: u8,
        to: Slot,
        base: Slot,
        offset: u64,
    },
    Store {
        bytes: u8,
        from: Slot,
        base: Slot,
        offset: u64,
    },
    /// An event with two values.
    Show {
        sight: Sight,
        values: [Slot; 2],
    },
    TrapIf {
        test: Slot,
    },
}

/// The instruction that a step comes from.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    pub site: Site,
    /// How many instructions the block has had, up to and with this one.
    pub instructions: u32,
}

/// A way to a block. It remembers where [`Code`](super::Code) keeps that.
#[derive(Clone, Debug)]
pub struct Edge {
    pub label: Label,
    pub(super) number: Cell<Option<u32>>,
}

impl From<Label> for Edge {
    fn from(label: Label) -> Edge {
        Edge { label, number: Cell::new(None) }
    }
}

pub enum Callee {
    Direct(Edge),
    /// What the target makes of this value, if it has this signature.
    Computed {
        target: Slot,
        signature: u32,
    },
}

/// A callee's own frame starts with the arguments, and is 0 after them.
pub struct Frame {
    pub arguments: Vec<Slot>,
    pub results: Vec<Slot>,
}

pub struct Call {
    pub callee: Callee,
    /// With none, the callee works on its caller's slots.
    pub frame: Option<Frame>,
    pub next: Edge,
}

pub enum Exit {
    Jump(Edge),
    /// It takes the second way if whether the slot is not 0 is `when`.
    Branch {
        test: Slot,
        when: bool,
        ways: [Edge; 2],
    },
    /// The last way is for every index past the others.
    Switch {
        index: Slot,
        ways: Box<[Edge]>,
    },
    /// To the label that a slot holds.
    Computed(Slot),
    Call(Box<Call>),
    /// To the caller, with these results.
    Return(Box<[Slot]>),
    /// To the label that a slot holds. That ends the calls up to one that is waiting there, if one is.
    ReturnTo(Slot),
    Service {
        service: Service,
        next: Edge,
    },
    Stop(Interrupt),
}

pub struct Block {
    pub label: Label,
    /// It has the code of every label from its own up to this one.
    pub end: Label,
    pub steps: Vec<Step>,
    /// One for each step.
    pub origins: Vec<Origin>,
    pub exit: Exit,
    pub exit_origin: Origin,
    /// How many slots it uses, and how many of those may carry a value into it.
    pub slots: usize,
    pub live: usize,
}

impl Block {
    /// A block with no steps, which counts as one instruction.
    pub fn bare(label: Label, exit: Exit, slots: usize) -> Block {
        let exit_origin = Origin { site: label, instructions: 1 };
        let end = label.wrapping_add(1);
        Block { label, end, steps: Vec::new(), origins: Vec::new(), exit, exit_origin, slots, live: slots }
    }

    pub fn unmodelled(label: Label, what: String) -> Block {
        Block::bare(label, Exit::Stop(Interrupt::Unmodelled(what)), 0)
    }
}

impl Step {
    /// The event that a step makes, with the slots that decide it. An address is seen with its offset.
    #[inline(always)]
    pub fn event(&self) -> Option<(Sight, [Slot; 2])> {
        match *self {
            Step::Load { base, .. } | Step::Store { base, .. } => Some((Sight::Address, [base; 2])),
            Step::Show { sight, values } => Some((sight, values)),
            _ => None,
        }
    }

    /// The slot that it writes.
    pub fn result_mut(&mut self) -> Option<&mut Slot> {
        use Step::*;
        match self {
            Constant { to, .. } | Copy { to, .. } | Apply { to, .. } | ApplyTo { to, .. } => Some(to),
            Packed { to, .. } | Opaque { to, .. } | Select { to, .. } | Load { to, .. } => Some(to),
            Store { .. } | Show { .. } | TrapIf { .. } => None,
        }
    }

    /// Visits the slots that it reads.
    pub fn for_each_operand(&mut self, visit: impl FnMut(&mut Slot)) {
        use Step::*;
        match self {
            Constant { .. } => {}
            Copy { from: a, .. } | ApplyTo { a, .. } | Load { base: a, .. } | TrapIf { test: a } => {
                [a].into_iter().for_each(visit)
            }
            Apply { a, b, .. } | Packed { a, b, .. } | Store { from: a, base: b, .. } => {
                [a, b].into_iter().for_each(visit)
            }
            Select { test, then, otherwise, .. } => [test, then, otherwise].into_iter().for_each(visit),
            Opaque { operands, .. } => operands.iter_mut().for_each(visit),
            Show { values, .. } => values.iter_mut().for_each(visit),
        }
    }

    /// Whether it matters even if its result is not used.
    pub fn has_effect(&self) -> bool {
        self.event().is_some() || matches!(self, Step::TrapIf { .. })
    }
}

impl Exit {
    /// The event that an exit makes, with the slot that decides it. A branch shows its way, and not its test.
    #[inline(always)]
    pub fn event(&self) -> Option<(Sight, Slot)> {
        match *self {
            Exit::Branch { test: slot, .. } | Exit::Switch { index: slot, .. } => Some((Sight::Branch, slot)),
            Exit::Computed(target) | Exit::ReturnTo(target) => Some((Sight::Target, target)),
            Exit::Call(ref call) => match call.callee {
                Callee::Computed { target, .. } => Some((Sight::Target, target)),
                Callee::Direct(_) => None,
            },
            Exit::Jump(_) | Exit::Return(_) | Exit::Service { .. } | Exit::Stop(_) => None,
        }
    }

    /// The blocks of the same function that it is known to lead to.
    pub fn ways(&self) -> &[Edge] {
        match self {
            Exit::Jump(next) | Exit::Service { next, .. } => std::slice::from_ref(next),
            Exit::Call(call) => std::slice::from_ref(&call.next),
            Exit::Branch { ways, .. } => ways,
            Exit::Switch { ways, .. } => ways,
            Exit::Computed(_) | Exit::Return(_) | Exit::ReturnTo(_) | Exit::Stop(_) => &[],
        }
    }
}
