//! The steps that need only known values and marks, and no term.

use super::cells;
use super::outcome::Walked;
use super::state::State;
use super::value::{Value, Values};
use crate::kernel::circuit::Bits;
use crate::kernel::flat::{Access, Block, Slot, Step};
use crate::kernel::operation::Op;

/// What some steps have done with secrets.
#[derive(Default)]
pub struct Touched {
    pub loaded: u64,
    pub computed: u64,
}

impl Touched {
    /// Tells the outcome of a walk what a block has done.
    #[inline(always)]
    pub fn report(&self, block: &Block, walked: &mut Walked) {
        if self.computed != 0 || (self.loaded != 0 && !walked.reads_secret) {
            walked.reads_secret = true;
            walked.reached.insert(block.exit_origin.site);
        }
    }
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
pub fn quickly(
    steps: &[Step],
    state: &mut State,
    exact: bool,
    mut at: usize,
    touched: &mut Touched,
) -> usize {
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
pub fn by_marks(step: &Step, state: &mut State) -> bool {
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
