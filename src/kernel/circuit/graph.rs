//! The store of gates.

use std::collections::BTreeSet;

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

    /// All the values that a wire may have, in order, if it only chooses among at most so many constants.
    pub fn choices(&self, wire: Wire, most: usize) -> Option<Vec<u64>> {
        let mut known: FxHashMap<Wire, BTreeSet<u64>> = FxHashMap::default();
        let mut open = vec![wire];
        while let Some(own) = open.last().copied() {
            let inputs = match self[own].gate {
                Gate::Symbol(_) => return None,
                Gate::Constant(_) => Vec::new(),
                Gate::Apply(_, a, b) | Gate::Select { then: a, otherwise: b, .. } => vec![a, b],
            };
            if let Some(missing) = inputs.iter().find(|input| !known.contains_key(input)) {
                open.push(*missing);
                continue;
            }
            let values = match self[own].gate {
                Gate::Constant(value) => BTreeSet::from([value]),
                Gate::Apply(op, a, b) => {
                    known[&a].iter().flat_map(|a| known[&b].iter().map(|b| op.apply(*a, *b))).collect()
                }
                _ => inputs.iter().flat_map(|input| &known[input]).copied().collect(),
            };
            (values.len() <= most && known.len() <= most * most).then_some(())?;
            known.insert(own, values);
            open.pop();
        }
        Some(known.remove(&wire)?.into_iter().collect())
    }

    /// All the wires that lead to `roots`, each after its inputs.
    pub fn sorted_cone(&self, roots: &[Wire], passes: impl Fn(Wire) -> bool) -> Vec<Wire> {
        let mut cone = self.cone(roots, usize::MAX, passes);
        cone.sort_unstable();
        cone
    }
}
