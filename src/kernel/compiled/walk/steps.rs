//! The steps of a block, on both runs at once.

use super::marks::{Touched, quickly};
use super::outcome::Flow;
use super::state::State;
use super::value::Value;
use super::walker::Walk;
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::flat::{Block, Slot, Step};
use crate::kernel::operation::{Op, low_bits};

impl<'a> Walk<'a> {
    #[inline(always)]
    pub fn steps(&mut self, state: &mut State<'a>, block: &'a Block) -> Flow {
        let mut touched = Touched::default();
        let mut at = 0;
        loop {
            if let Some(residuals) = self.residuals.as_mut().filter(|_| state.path.parted.is_none()) {
                at = residuals.follow(block, at, state, &mut touched);
            }
            at = quickly(&block.steps, state, self.values.exact, at, &mut touched);
            let Some(step) = block.steps.get(at) else { break };
            self.locate(state, block.origins[at].site);
            self.step(state, step, &mut touched)?;
            at += 1;
        }
        touched.report(block, &mut self.walked);
        Ok(())
    }

    /// The value, or the number that the path leaves it.
    pub fn resolved(&self, state: &State, value: Value) -> Value {
        let may_be_fixed = value.has_wire() && state.path.has_facts();
        let fixed = may_be_fixed.then(|| state.range(&self.values.circuit, value).value());
        fixed.flatten().map_or(value, Value::known)
    }

    pub fn apply(&mut self, state: &State, op: Op, a: Value, b: Value) -> Value {
        let [a, b] = [a, b].map(|operand| self.resolved(state, operand));
        self.values.apply(op, a, b)
    }

    /// Any step. Its event comes first.
    #[inline(never)]
    fn step(&mut self, state: &mut State<'a>, step: &Step, touched: &mut Touched) -> Flow {
        let mut shown = Value::default();
        let mut is_doubted = false;
        if let Some((sight, [first, second])) = step.event() {
            shown = self.observe(state, self.resolved(state, state.slot(first)), sight)?;
            is_doubted = shown.bits.is_secret() && sight.is_seen(self.setting.channels, state.mutes > 0);
            if second != first {
                self.observe(state, state.slot(second), sight)?;
            }
        }
        let slot = |slot: Slot| state.slot(slot);
        let (to, value) = match *step {
            Step::Constant { to, value } => (to, Value::known(value)),
            Step::Copy { to, from } => (to, slot(from)),
            Step::Apply { op, to, a, b } => (to, self.apply(state, op, slot(a), slot(b))),
            Step::ApplyTo { op, to, a, b } => (to, self.apply(state, op, slot(a), Value::known(b))),
            Step::Packed { op, to, a, b } => (to, self.values.packed(op, slot(a), slot(b))),
            Step::Opaque { function, to, operands } => {
                let bits =
                    Bits::opaque(function, operands.map(|operand| self.resolved(state, slot(operand)).bits));
                (to, if self.values.exact { self.values.any(bits, false) } else { Value::marked(bits) })
            }
            Step::Select { to, test, then, otherwise } => {
                (to, self.select(state, slot(test), [slot(then), slot(otherwise)]))
            }
            // Without terms a doubt is never lifted, so what follows only has to point to further ones.
            Step::Load { bytes, to, .. } if is_doubted && !self.values.exact => {
                (to, Value::marked(Bits::any(low_bits(u32::from(bytes) * u8::BITS), true)))
            }
            Step::Store { .. } if is_doubted && !self.values.exact => return Ok(()),
            Step::Load { bytes, to, offset, .. } => {
                self.load(state, if is_doubted { shown.agreed() } else { shown }, offset, bytes.into(), to)?;
                let Value { bits, wire } = state.slot(to);
                touched.loaded |= bits.secret();
                state.position.slots[to as usize] = Value { bits: bits.either(bits, is_doubted), wire };
                return Ok(());
            }
            Step::Store { bytes, from, offset, .. } => {
                return self.store(
                    state,
                    if is_doubted { shown.agreed() } else { shown },
                    offset,
                    bytes.into(),
                    slot(from),
                );
            }
            Step::Show { .. } => return Ok(()),
            Step::TrapIf { test } => return self.trap_if(state, slot(test)),
        };
        touched.computed |= value.bits.secret();
        state.position.slots[to as usize] = value;
        Ok(())
    }

    fn select(&mut self, state: &mut State, test: Value, arms: [Value; 2]) -> Value {
        let either = Value::marked(arms[0].bits.either(arms[1].bits, test.bits.is_secret()));
        match state.range(&self.values.circuit, test).truth() {
            Some(truth) => arms[usize::from(!truth)],
            None if !self.values.exact && (!either.is_narrow() || either.bits.is_secret()) => either,
            None => {
                // Each arm is bounded where it is chosen, which is how optimised code takes a minimum.
                let test = self.named(test);
                let circuit = &self.values.circuit;
                let outcomes = [Range { least: 1, ..Range::ALL }, Range::only(0)];
                let bounds = arms.iter().zip(outcomes).filter_map(|(arm, outcome)| {
                    let mut path =
                        if arm.has_wire() { state.path.clone() } else { return Some(arm.bits.into()) };
                    path.bound(circuit, test.wire, outcome).map(|()| path.range(circuit, arm.wire))
                });
                let within = bounds.reduce(Range::hull).unwrap_or(Range::ALL);
                let chosen = self.values.choose(test, arms);
                state.bounded(&self.values.circuit, chosen, within)
            }
        }
    }
}
