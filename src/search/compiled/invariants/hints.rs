//! A harness's hint as a fact of an invariant. The walk gives its term, which is read back as a formula over the cells.

use rustc_hash::FxHashMap;

use crate::kernel::circuit::{Circuit, Gate, Wire};
use crate::kernel::compiled::{Formula, Hinted};
use crate::kernel::flat::Hint;
use crate::kernel::operation::{Op, OpKind};

/// The most gates of a formula, with shared ones written out, and the most that nest.
const MAX_GATES: usize = 2_000;
const MAX_DEPTH: usize = 40;

struct Reader<'c> {
    circuit: &'c Circuit,
    leaves: FxHashMap<Wire, Formula>,
    gates: usize,
}

/// `None` if the hint reads something that is no cell, or has an operation that a formula has not.
pub fn fact(circuit: &mut Circuit, Hinted { hint, value, induction, .. }: &Hinted) -> Option<Formula> {
    let twin = circuit.twin(*value);
    let flag = match hint {
        Hint::IsTrue => circuit.truth(*value),
        Hint::IsEqual => circuit.apply(OpKind::Eq.wide(), *value, twin),
    };
    // Where two of these are one wire, the later name is the better.
    let mut leaves = FxHashMap::from_iter([(induction.turns, Formula::Turns)]);
    leaves.extend(induction.entry.iter().enumerate().map(|(at, wire)| (*wire, Formula::Entry(at))));
    leaves
        .extend(induction.now.iter().enumerate().map(|(at, wire)| (circuit.twin(*wire), Formula::Twin(at))));
    leaves.extend(induction.now.iter().enumerate().map(|(at, wire)| (*wire, Formula::Cell(at))));
    Reader { circuit, leaves, gates: 0 }.formula(flag, 0)
}

/// A formula computes on 64 bits, so a narrower operation is spelt out.
fn applied(op: Op, a: Formula, b: Formula) -> Option<Formula> {
    use Formula::Number;
    Formula::has_operation(op.kind).then_some(())?;
    if op.wide {
        return Some(a.with(op.kind, b));
    }
    let widened = |operand: Formula| match op.kind.is_signed() || op.kind == OpKind::ShrS {
        true => operand.with(OpKind::Extend, Number(op.width().into())),
        false => operand,
    };
    let b =
        if op.kind.is_shift() { b.with(OpKind::And, Number((op.width() - 1).into())) } else { widened(b) };
    Some(widened(a).with(op.kind, b).with(OpKind::And, Number(op.mask())))
}

impl Reader<'_> {
    fn formula(&mut self, wire: Wire, depth: usize) -> Option<Formula> {
        use Formula::Number;
        self.gates += 1;
        (self.gates <= MAX_GATES && depth <= MAX_DEPTH).then_some(())?;
        let gate = self.circuit[wire].gate;
        if let Some(leaf) = self.leaves.get(&wire).filter(|_| !matches!(gate, Gate::Constant(_))) {
            return Some(leaf.clone());
        }
        let mut read = |input: Wire| self.formula(input, depth + 1);
        match gate {
            Gate::Constant(value) => Some(Number(value)),
            Gate::Symbol(_) => None,
            Gate::Apply(op, a, b) => applied(op, read(a)?, read(b)?),
            Gate::Select { test, then, otherwise } => {
                let mut arm = |kind: OpKind, value: Wire| {
                    let mask = Number(0).with(OpKind::Sub, read(test)?.with(kind, Number(0)));
                    Some(read(value)?.with(OpKind::And, mask))
                };
                Some(arm(OpKind::Ne, then)?.with(OpKind::Or, arm(OpKind::Eq, otherwise)?))
            }
        }
    }
}
