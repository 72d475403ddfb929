//! The kinds of gate.

use crate::kernel::operation::Op;

/// A gate's output. A gate comes after its inputs, so their wires are lower.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Wire(pub u32);

impl Wire {
    /// Stands where a value has no wire.
    pub const NONE: Wire = Wire(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Whose unknown a symbol is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Owner {
    Both,
    First,
    Second,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Symbol {
    pub serial: u32,
    /// The bits that it may have set.
    pub mask: u64,
    pub owner: Owner,
    /// Whether it is all of a small input, such as a length or a flag.
    pub is_scalar: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    Constant(u64),
    Symbol(Symbol),
    Apply(Op, Wire, Wire),
    Select { test: Wire, then: Wire, otherwise: Wire },
}

impl Gate {
    pub fn inputs(self) -> impl Iterator<Item = Wire> {
        let all = match self {
            Gate::Constant(_) | Gate::Symbol(_) => [Wire::NONE; 3],
            Gate::Apply(_, a, b) => [a, b, Wire::NONE],
            Gate::Select { test, then, otherwise } => [test, then, otherwise],
        };
        all.into_iter().filter(|wire| *wire != Wire::NONE)
    }
}
