//! Evaluates a part of a circuit, many times over.

use rustc_hash::FxHashMap;

use super::gate::{Gate, Symbol, Wire};
use super::graph::Circuit;
use crate::kernel::operation::Op;

/// Values of symbols. One that is not there is 0.
pub type Assignment = FxHashMap<Wire, u64>;

enum Entry {
    Apply(Op, u32, u32),
    Select([u32; 3]),
}

/// A cone, with a place for the value of each wire.
pub struct Tape {
    /// Sorted.
    pub wires: Vec<Wire>,
    pub values: Vec<u64>,
    /// Each with its place.
    pub symbols: Vec<(usize, Symbol)>,
    pub constants: Vec<u64>,
    entries: Vec<(u32, Entry)>,
}

impl Tape {
    pub fn new(circuit: &Circuit, roots: &[Wire]) -> Tape {
        let wires = circuit.sorted_cone(roots, |_| true);
        let values = vec![0; wires.len()];
        let mut tape =
            Tape { wires, values, symbols: Vec::new(), constants: Vec::new(), entries: Vec::new() };
        for at in 0..tape.wires.len() {
            let place = |wire: Wire| tape.place(wire) as u32;
            match circuit[tape.wires[at]].gate {
                Gate::Constant(value) => {
                    tape.values[at] = value;
                    tape.constants.push(value);
                }
                Gate::Symbol(symbol) => tape.symbols.push((at, symbol)),
                Gate::Apply(op, a, b) => {
                    let entry = Entry::Apply(op, place(a), place(b));
                    tape.entries.push((at as u32, entry));
                }
                Gate::Select { test, then, otherwise } => {
                    let entry = Entry::Select([test, then, otherwise].map(place));
                    tape.entries.push((at as u32, entry));
                }
            }
        }
        tape
    }

    /// The place of a wire that is in the cone.
    pub fn place(&self, wire: Wire) -> usize {
        self.wires.partition_point(|other| *other < wire)
    }

    pub fn value(&self, wire: Wire) -> u64 {
        self.values[self.place(wire)]
    }

    /// Computes every value from those of the symbols.
    pub fn run(&mut self) {
        let values = &mut self.values;
        for (at, entry) in &self.entries {
            values[*at as usize] = match *entry {
                Entry::Apply(op, a, b) => op.apply(values[a as usize], values[b as usize]),
                Entry::Select([test, then, otherwise]) => {
                    values[if values[test as usize] != 0 { then } else { otherwise } as usize]
                }
            };
        }
    }

    pub fn run_on(&mut self, assignment: &Assignment) {
        for (at, symbol) in &self.symbols {
            self.values[*at] = assignment.get(&self.wires[*at]).map_or(0, |value| value & symbol.mask);
        }
        self.run();
    }

    pub fn assignment(&self) -> Assignment {
        self.symbols.iter().map(|(at, _)| (self.wires[*at], self.values[*at])).collect()
    }
}
