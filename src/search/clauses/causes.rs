//! Why some wires have their values in a model: the cells that decide them, and the tests that are made of those.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::blast::Blaster;
use super::samples::Atom;
use crate::kernel::circuit::{Circuit, Gate, Wire};
use crate::kernel::operation::OpKind;

/// An operand of a test is followed through so many gates.
const MAX_FOLLOWED: usize = 200;

#[derive(Default)]
pub struct Causes {
    pub cells: BTreeSet<usize>,
    /// Of one bit of a cell, and between two cells.
    pub tests: BTreeSet<Atom>,
}

/// The solver's latest model.
pub struct Model<'m> {
    pub circuit: &'m Circuit,
    pub blaster: &'m Blaster,
    /// The variable of each wire before a turn.
    pub cells: &'m FxHashMap<Wire, usize>,
}

impl Model<'_> {
    fn is(&self, wire: Wire, value: u64) -> bool {
        self.blaster.value(wire) == Some(value)
    }

    pub fn causes(&self, roots: &[Wire]) -> Causes {
        let mut causes = Causes::default();
        let mut seen = FxHashSet::default();
        let mut open = roots.to_vec();
        while let Some(wire) = open.pop() {
            if !seen.insert(wire) {
                continue;
            }
            causes.cells.extend(self.cells.get(&wire));
            causes.tests.extend(self.tests(wire));
            let gate = self.circuit[wire].gate;
            let deciding = |value: u64| {
                gate.inputs()
                    .filter(|input| self.is(*input, value))
                    .min_by_key(|input| (!seen.contains(input), *input))
            };
            let decider = match gate {
                Gate::Apply(op, ..) if op.kind == OpKind::And => deciding(0),
                Gate::Apply(op, ..) if op.kind == OpKind::Or && self.circuit[wire].range.most == 1 => {
                    deciding(1)
                }
                _ => None,
            };
            match gate {
                Gate::Select { test, then, otherwise } => {
                    open.extend([if self.is(test, 0) { otherwise } else { then }, test])
                }
                _ if decider.is_some() => open.extend(decider),
                _ => open.extend(gate.inputs()),
            }
        }
        causes
    }

    /// The cells that a wire is a sum of, past selections and changes of width.
    fn summands(&self, root: Wire) -> BTreeSet<usize> {
        use OpKind::{Add, And, Extend, Sub};
        let mut cells = BTreeSet::new();
        let mut open = vec![root];
        for _ in 0..MAX_FOLLOWED {
            let Some(wire) = open.pop() else { break };
            match self.circuit[wire].gate {
                _ if self.cells.contains_key(&wire) => cells.extend(self.cells.get(&wire)),
                Gate::Select { test, then, otherwise } => {
                    open.push(if self.is(test, 0) { otherwise } else { then })
                }
                Gate::Apply(op, a, b) if matches!(op.kind, Add | Sub | And | Extend) => open.extend([a, b]),
                _ => {}
            }
        }
        cells
    }

    fn tests(&self, wire: Wire) -> Vec<Atom> {
        let Gate::Apply(op, a, b) = self.circuit[wire].gate else { return Vec::new() };
        let bits = |masked: Wire, bit: Option<u32>| {
            let is_flag = self.circuit[masked].range.most <= 1;
            let bit = bit.filter(|bit| *bit < u64::BITS && !is_flag);
            Vec::from_iter(
                bit.into_iter()
                    .flat_map(|bit| self.summands(masked).into_iter().map(move |cell| Atom::Bit(cell, bit))),
            )
        };
        let only_bit =
            |mask: Wire| self.blaster.value(mask).filter(|mask| mask.is_power_of_two()).map(u64::ilog2);
        match op.kind {
            OpKind::And => [bits(a, only_bit(b)), bits(b, only_bit(a))].concat(),
            OpKind::ShrU | OpKind::ShrS => {
                bits(a, self.blaster.value(b).and_then(|by| u32::try_from(by).ok()))
            }
            kind if kind.is_comparison() => match Vec::from_iter(&self.summands(a) | &self.summands(b))[..] {
                [a, b] => vec![Atom::Same(a, b), Atom::Below(a, b), Atom::Below(b, a)],
                _ => Vec::new(),
            },
            _ => Vec::new(),
        }
    }
}
