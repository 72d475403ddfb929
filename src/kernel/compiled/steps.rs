//! The steps that compute a value or make a call, where they need terms or may end a run.

use super::outcome::{Flow, Halt, Stop};
use super::state::State;
use super::value::Value;
use super::walk::Walk;
use crate::base::{FloatKind, FloatOp, Op, OpKind};
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::core::flat::{Call, Callee, Sight, Slot, Step};

impl Walk<'_> {
    /// The value, or the number that the path leaves it.
    pub fn resolved(&self, state: &State, value: Value) -> Value {
        let may_be_fixed = value.has_wire() && state.path.has_facts();
        may_be_fixed
            .then(|| state.range(&self.values.circuit, value).value())
            .flatten()
            .map_or(value, Value::known)
    }

    pub fn apply(&mut self, state: &State, op: Op, a: Value, b: Value) -> Value {
        let (a, b) = (self.resolved(state, a), self.resolved(state, b));
        self.values.apply(op, a, b)
    }

    pub fn step(&mut self, state: &mut State, step: &Step) -> Flow {
        let slot = |slot: Slot| state.slots[slot as usize];
        let (to, value) = match *step {
            Step::Apply { op, to, a, b } => (to, self.apply(state, op, slot(a), slot(b))),
            Step::Divide { op, seen, to, a, b } => (to, self.divide(state, op, seen, [slot(a), slot(b)])?),
            Step::Float { op, to, a, b } => (to, self.float(state, op, [slot(a), slot(b)])?),
            Step::Select { to, test, then, otherwise } => {
                (to, self.select(state, slot(test), [slot(then), slot(otherwise)]))
            }
            Step::Load { bytes, to, base, offset } => {
                return self.load(
                    state,
                    self.resolved(state, slot(base)),
                    offset.into(),
                    bytes.into(),
                    to as usize,
                );
            }
            Step::Store { bytes, from, base, offset } => {
                return self.store(
                    state,
                    self.resolved(state, slot(base)),
                    offset.into(),
                    bytes.into(),
                    slot(from),
                );
            }
            Step::Call(ref call) => return self.dispatch(state, call),
            // The others are always quick, or are jumps.
            _ => return Ok(()),
        };
        state.slots[to as usize] = value;
        Ok(())
    }

    fn select(&mut self, state: &State, test: Value, arms: [Value; 2]) -> Value {
        let either = Value::marked(arms[0].bits.either(arms[1].bits, test.bits.is_secret()));
        match state.range(&self.values.circuit, test).truth() {
            Some(truth) => arms[usize::from(!truth)],
            None if !self.plan.exact && !either.is_narrow() => either,
            None => {
                // Each arm is bounded where it is chosen, which is how optimised code takes a minimum.
                let (test, circuit) = (self.named(test), &self.values.circuit);
                let outcomes = [Range { least: 1, ..Range::ALL }, Range::only(0)];
                let bounds = arms.iter().zip(outcomes).filter_map(|(arm, outcome)| {
                    let mut path =
                        if arm.has_wire() { state.path.clone() } else { return Some(arm.bits.into()) };
                    path.bound(circuit, test.wire, outcome).map(|()| path.range(circuit, arm.wire))
                });
                let within = bounds.reduce(Range::hull).unwrap_or(Range::ALL);
                self.values.choose(test, arms, within)
            }
        }
    }

    fn divide(&mut self, state: &mut State, op: Op, seen: bool, operands: [Value; 2]) -> Flow<Value> {
        let [mut a, mut b] = operands;
        if seen {
            (a, b) = (self.observe(state, a, Sight::Division)?, self.observe(state, b, Sight::Division)?);
        }
        if let Some((a, b)) = a.as_known().zip(b.as_known()) {
            return if op.traps(a, b) { self.trap(state) } else { Ok(Value::known(op.apply(a, b))) };
        }
        let mut equals =
            |value: Value, number: u64| self.apply(state, OpKind::Eq.wide(), value, Value::known(number));
        let (by_zero, is_least, by_minus_one) =
            (equals(b, 0), equals(a, op.sign_bit()), equals(b, op.mask()));
        self.trap_if(state, by_zero)?;
        if op.kind == OpKind::DivS {
            let overflows = self.values.apply(OpKind::And.wide(), is_least, by_minus_one);
            self.trap_if(state, overflows)?;
        }
        Ok(self.apply(state, op, a, b))
    }

    /// On public values that are not known, both runs get the same result, or both trap.
    fn float(&mut self, state: &mut State, op: FloatOp, operands: [Value; 2]) -> Flow<Value> {
        let [a, b] = operands.map(|operand| self.resolved(state, operand));
        match a.as_known().zip(b.as_known()) {
            Some((a, b)) => op.apply(a, b).map_or_else(|| self.trap(state), |value| Ok(Value::known(value))),
            None if a.bits.is_secret() || b.bits.is_secret() || state.path.parted.is_some() => {
                self.unmodelled(state, format!("the floating-point operation `{op}` on a secret"))
            }
            None => {
                let may_trap = matches!(op.kind, FloatKind::ToInteger(_));
                self.trap_if(state, Value::marked(Bits::any(may_trap.into(), false)))?;
                Ok(self.values.any(Bits::any(op.mask(), false), false))
            }
        }
    }

    /// Ends the walk, unless no run comes here.
    fn unmodelled<T>(&mut self, state: &State, what: String) -> Flow<T> {
        let flag = self.values.circuit.all(&state.path.guard);
        Err(if self.is_possible(&state.path, flag)? { Stop::Unmodelled(what).into() } else { Halt::Done })
    }

    fn dispatch(&mut self, state: &mut State, Call { callee, arguments, results }: &Call) -> Flow {
        match *callee {
            Callee::Function(function) => self.call(state, function, arguments, results),
            Callee::Table { index, signature } => {
                let index = self.observe(state, state.slots[index as usize], Sight::Target)?;
                self.by_values(state, &[index], &[], &mut |walk, state, known| match walk
                    .program
                    .image()
                    .table
                    .get(known[0] as usize)
                {
                    Some(Some((function, own))) if *own == signature => {
                        walk.call(state, *function, arguments, results)
                    }
                    _ => walk.trap(state),
                })
            }
            Callee::Primitive(primitive) => {
                let operands: Vec<Value> = arguments.iter().map(|slot| state.slots[*slot as usize]).collect();
                self.primitive(state, primitive, &operands, results)
            }
            Callee::Unmodelled(ref what) => self.unmodelled(state, what.clone()),
        }
    }
}
