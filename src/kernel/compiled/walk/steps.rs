//! The steps of a block, on both runs at once.

use super::cells;
use super::outcome::Flow;
use super::state::State;
use super::value::{Value, Values};
use super::walker::Walk;
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::flat::{Access, Block, Exit, Slot, Step};
use crate::kernel::operation::{Op, low_bits};

/// What some steps have done with secrets.
#[derive(Default)]
pub struct Touched {
    pub loaded: u64,
    pub computed: u64,
}

/// An operation that needs no term.
#[inline(always)]
fn apply_quickly(op: Op, a: Value, b: Value, exact: bool, touched: &mut Touched) -> Option<Value> {
    if a.bits.unknown | b.bits.unknown == 0 {
        return Some(Value::known(op.apply(a.bits.marks, b.bits.marks)));
    }
    let secret = a.bits.secret() | b.bits.secret();
    touched.computed |= secret;
    let has_terms = !a.is_opaque() && !b.is_opaque();
    let needs_term = exact || has_terms || (secret == 0 && Values::needs_bounds(op, a, b));
    if needs_term { None } else { Some(Value::marked(Bits::apply(op, a.bits, b.bits))) }
}

/// Does the steps that need no term and are sure to pass, and gives the first one that is left. Nearly all of a
/// constant-time program is such steps.
#[inline(always)]
fn quickly(steps: &[Step], state: &mut State, exact: bool, mut at: usize, touched: &mut Touched) -> usize {
    let slots = state.position.slots.as_mut_slice();
    let is_together = state.path.parted.is_none();
    while let Some(step) = steps.get(at) {
        let slot = |slot: Slot| slots[slot as usize];
        let address = |base: Slot, offset: u64| {
            Some(slot(base).as_known().filter(|_| is_together)?.wrapping_add(offset))
        };
        let done = match *step {
            Step::Constant { to, value } => Some((to, Value::known(value))),
            Step::Copy { to, from } => Some((to, slot(from))),
            Step::Apply { op, to, a, b } => Some(to).zip(apply_quickly(op, slot(a), slot(b), exact, touched)),
            Step::ApplyTo { op, to, a, b } => {
                Some(to).zip(apply_quickly(op, slot(a), Value::known(b), exact, touched))
            }
            Step::Packed { op, to, a, b } => {
                let [a, b] = [slot(a), slot(b)];
                touched.computed |= a.bits.secret() | b.bits.secret();
                let needs_term =
                    a.has_wire() || b.has_wire() || (exact && a.bits.unknown | b.bits.unknown != 0);
                (!needs_term).then(|| (to, Value::marked(Bits::packed(op, a.bits, b.bits))))
            }
            Step::Select { to, test, then, otherwise } => {
                slot(test).as_known().map(|test| (to, slot(if test != 0 { then } else { otherwise })))
            }
            Step::Load { bytes, to, base, offset } => {
                let Some(address) = address(base, offset) else { break };
                let Some(value) = cells::load_quickly(&state.memory, address, bytes.into()) else { break };
                touched.loaded |= value.bits.secret();
                Some((to, value))
            }
            Step::Store { bytes, from, base, offset } => {
                let Some(address) = address(base, offset) else { break };
                if cells::store_quickly(&mut state.memory, address, bytes.into(), slot(from)).is_none() {
                    break;
                }
                at += 1;
                continue;
            }
            Step::Opaque { function, to, operands } => {
                let operands = operands.map(slot);
                let bits = Bits::opaque(function, operands.map(|operand| operand.bits));
                touched.computed |= bits.secret();
                (!exact && !operands.iter().any(|operand| operand.has_wire()))
                    .then_some((to, Value::marked(bits)))
            }
            Step::Show { .. } | Step::TrapIf { .. } => None,
        };
        let Some((to, value)) = done else { break };
        slots[to as usize] = value;
        at += 1;
    }
    at
}

/// Does a choice by a secret, or an access that lies in two pages, if there is no term in it. Says whether it has.
fn by_marks(step: &Step, state: &mut State) -> bool {
    let place = |base: Slot, offset: u64, bytes: u8, access: Access| {
        let address = state.slot(base).as_known()?.wrapping_add(offset);
        state.memory.allows(address, bytes.into(), access).then_some(address)
    };
    let (to, bits) = match *step {
        Step::Select { to, test, then, otherwise } if state.slot(test).bits.is_secret() => {
            (to, state.slot(then).bits.either(state.slot(otherwise).bits, true))
        }
        Step::Load { bytes, to, base, offset } => match place(base, offset, bytes, Access::Read) {
            Some(address) if !cells::has_terms(&state.memory, address, bytes.into()) => {
                (to, cells::bits(&state.memory, address, bytes.into()))
            }
            _ => return false,
        },
        Step::Store { bytes, from, base, offset } => {
            let value = state.slot(from);
            let address = place(base, offset, bytes, Access::Write);
            return address
                .map(|address| cells::store(&mut state.memory, address, bytes.into(), value))
                .is_some();
        }
        _ => return false,
    };
    state.position.slots[to as usize] = Value::marked(bits);
    true
}

impl<'a> Walk<'a> {
    #[inline(always)]
    pub fn steps(&mut self, state: &mut State<'a>, block: &'a Block) -> Flow {
        self.steps_from(state, block, 0, Touched::default())
    }

    /// The same within a call that is being recorded. That ends with anything but a step that needs no term, or an
    /// exit that is known and stays within the program.
    #[inline(never)]
    pub fn recorded_steps(&mut self, state: &mut State<'a>, block: &'a Block) -> Flow {
        let mut touched = Touched::default();
        let mut at = 0;
        let Some(recording) = &mut self.memos.recording else { return self.steps(state, block) };
        while let Some(step) = block.steps.get(at) {
            recording.step(step, state);
            let passes = match *step {
                Step::Show { values, .. } => values.iter().all(|slot| state.slot(*slot).as_known().is_some()),
                Step::TrapIf { test } => state.slot(test).as_known() == Some(0),
                _ => {
                    quickly(&block.steps[..=at], state, false, at, &mut touched) > at || by_marks(step, state)
                }
            };
            if !passes {
                break;
            }
            at += 1;
        }
        let decider = block.exit.event().map(|(_, slot)| slot);
        decider.into_iter().for_each(|slot| recording.looks_at(slot));
        let is_plain = at == block.steps.len()
            && decider.is_none_or(|slot| state.slot(slot).as_known().is_some())
            && !matches!(block.exit, Exit::Service { .. } | Exit::Stop(_))
            && state.position.depth() >= recording.depth;
        let returns = matches!(block.exit, Exit::Return(_) | Exit::ReturnTo(_))
            && state.position.depth() == recording.depth;
        if !is_plain || returns || self.memos.is_overdue(self.case.steps) {
            self.memos.stop((is_plain && returns).then_some(state), self.case.steps);
        }
        self.steps_from(state, block, at, touched)
    }

    #[inline(always)]
    fn steps_from(
        &mut self,
        state: &mut State<'a>,
        block: &'a Block,
        mut at: usize,
        mut touched: Touched,
    ) -> Flow {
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
        if touched.computed != 0 || (touched.loaded != 0 && !self.walked.reads_secret) {
            self.walked.reads_secret = true;
            self.walked.reached.insert(block.exit_origin.site);
        }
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
