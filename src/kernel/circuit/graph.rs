//! The store of gates.

use rustc_hash::{FxHashMap, FxHashSet};

use super::bits::Bits;
use super::gate::{Gate, Owner, Symbol, Wire};
use super::range::Range;

pub struct Node {
    pub gate: Gate,
    pub bits: Bits,
    pub range: Range,
    /// The operations on the longest way to it from a symbol or a selection.
    pub depth: u16,
    /// Whether all its symbols are scalars.
    pub is_scalar: bool,
    /// Whether some symbol of it belongs to one run.
    pub is_private: bool,
}

pub struct Circuit {
    nodes: Vec<Node>,
    wires: FxHashMap<Gate, Wire>,
    /// For the wires of the first run, as far as they have been asked for, those of the second.
    pub(super) twins: FxHashMap<Wire, Wire>,
}

impl Default for Circuit {
    fn default() -> Self {
        let mut circuit =
            Circuit { nodes: Vec::new(), wires: FxHashMap::default(), twins: FxHashMap::default() };
        circuit.symbol(Symbol { serial: u32::MAX, mask: u64::MAX, owner: Owner::First, is_scalar: false });
        circuit
    }
}

impl std::ops::Index<Wire> for Circuit {
    type Output = Node;

    fn index(&self, wire: Wire) -> &Node {
        &self.nodes[wire.index()]
    }
}

impl Circuit {
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn constant(&mut self, value: u64) -> Wire {
        self.intern(Gate::Constant(value), Bits::known(value), Range::only(value))
    }

    pub fn symbol(&mut self, symbol: Symbol) -> Wire {
        self.gate(Gate::Symbol(symbol), Bits::any(symbol.mask, symbol.owner != Owner::Both), Range::ALL)
    }

    pub fn value(&self, wire: Wire) -> Option<u64> {
        self[wire].range.value()
    }

    /// The gate, or the constant that its bounds leave.
    pub(super) fn gate(&mut self, gate: Gate, bits: Bits, range: Range) -> Wire {
        let range = range.meet(bits.into()).unwrap_or(bits.into());
        match range.value() {
            Some(value) => self.constant(value),
            None => self.intern(gate, bits.and_also(range.bits()), range),
        }
    }

    fn intern(&mut self, gate: Gate, bits: Bits, range: Range) -> Wire {
        let nodes = &mut self.nodes;
        *self.wires.entry(gate).or_insert_with(|| {
            let inputs = || gate.inputs().map(|wire| &nodes[wire.index()]);
            let (is_scalar, is_private) = match gate {
                Gate::Symbol(symbol) => (symbol.is_scalar, symbol.owner != Owner::Both),
                _ => (inputs().all(|input| input.is_scalar), inputs().any(|input| input.is_private)),
            };
            let depths = inputs().filter(|_| matches!(gate, Gate::Apply(..)));
            let depth = depths.map(|input| input.depth.saturating_add(1)).max().unwrap_or(0);
            nodes.push(Node { gate, bits, range, depth, is_scalar, is_private });
            Wire(nodes.len() as u32 - 1)
        })
    }

    /// The wires that lead to `roots`, nearest first, and no more than `most`. It goes on only through
    /// those that pass the test.
    pub fn cone(&self, roots: &[Wire], most: usize, passes: impl Fn(Wire) -> bool) -> Vec<Wire> {
        let mut seen = FxHashSet::default();
        let mut cone: Vec<Wire> = roots.iter().copied().filter(|root| seen.insert(*root)).collect();
        let mut next = 0;
        while let Some(wire) = cone.get(next).copied().filter(|_| cone.len() < most) {
            cone.extend(self[wire].gate.inputs().filter(|input| passes(wire) && seen.insert(*input)));
            next += 1;
        }
        cone
    }

    /// All the wires that lead to `roots`, each after its inputs.
    pub fn sorted_cone(&self, roots: &[Wire], passes: impl Fn(Wire) -> bool) -> Vec<Wire> {
        let mut cone = self.cone(roots, usize::MAX, passes);
        cone.sort_unstable();
        cone
    }
}
