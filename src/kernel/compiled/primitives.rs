//! Inputs, releases, outputs, assumptions and bulk memory.

use super::memory::Stretch;
use super::outcome::{Flow, Halt, Stop};
use super::state::State;
use super::value::Value;
use super::walk::{Guarded, Input, Walk};
use crate::base::low_bits;
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::core::flat::{Primitive, Sight, Slot};

/// An input or a release of up to this many bytes is one number.
const SCALAR_BYTES: usize = 8;
/// One of more bytes than this gets no symbols unless the plan is exact.
const NAMED_BYTES: usize = 1 << 12;
/// A copy that may be more than this many different ones is blurred, if it stays within this many bytes.
const MAX_COPIES: u64 = 256;
const MAX_BLURRED: u64 = 1 << 16;
/// A step moves no more bytes than this at once.
const MAX_BULK: u64 = 1 << 26;

fn any_bytes(bytes: usize, is_secret: bool) -> Bits {
    Bits::any(low_bits(bytes as u32 * u8::BITS), is_secret)
}

impl Walk<'_> {
    pub fn primitive(
        &mut self,
        state: &mut State,
        primitive: Primitive,
        operands: &[Value],
        results: &[Slot],
    ) -> Flow {
        match (primitive, operands) {
            (Primitive::Assume, &[test]) => self.assume(state, test),
            (Primitive::Exit, _) => {
                self.walked.finishes = true;
                Err(Halt::Done)
            }
            (Primitive::Size | Primitive::Grow, _) => {
                self.grow(state, operands.first().copied(), results[0] as usize)
            }
            (
                Primitive::Copy | Primitive::Fill | Primitive::Initialise(_),
                &[to, from, length, ref rest @ ..],
            ) => {
                let length = self.observe(state, length, Sight::Length)?;
                let to = self.observe(state, to, Sight::Address)?;
                let source = match primitive {
                    Primitive::Fill => Value::known(0),
                    _ => self.observe(state, from, Sight::Address)?,
                };
                if primitive == Primitive::Copy && self.blur(state, [length, to, source])? {
                    return Ok(());
                }
                let operands = [&[length, to, source], rest].concat();
                self.by_values(state, &operands, &[], &mut |walk, state, known| {
                    walk.bulk(state, primitive, known, from)
                })
            }
            (_, &[address, length]) => {
                let sight = match primitive {
                    Primitive::Release => Sight::Release,
                    Primitive::Output => Sight::Output,
                    _ => Sight::Length,
                };
                let operands =
                    [self.observe(state, length, sight)?, self.observe(state, address, Sight::Address)?];
                self.by_values(state, &operands, &[], &mut |walk, state, known| {
                    walk.exchange(state, primitive, known[1], known[0])
                })
            }
            _ => self.trap(state),
        }
    }

    /// Both runs go on, so both pass the test, whatever it depends on.
    fn assume(&mut self, state: &mut State, test: Value) -> Flow {
        let wire = self.values.wire(test);
        let flag = self.values.circuit.truth(wire);
        if state.range(&self.values.circuit, test).truth() == Some(true) {
            return Ok(());
        }
        self.case.assumptions.push(Guarded { guard: state.path.guard.clone(), wire: flag });
        if !self.is_possible(&state.path, flag)? || state.path.learn(&self.values.circuit, flag).is_none() {
            return Err(Halt::Done);
        }
        state.path.guard.push(flag);
        Ok(())
    }

    fn grow(&mut self, state: &mut State, more: Option<Value>, result: usize) -> Flow {
        let more = more.map_or(Ok(Value::known(0)), |more| self.observe(state, more, Sight::Length))?;
        self.by_values(state, &[more], &[], &mut |walk, state, known| {
            let pages = state.memory.pages();
            let fits = pages + known[0] <= walk.program.image().most_pages;
            state.slots[result] = Value::known(if fits { pages } else { u32::MAX.into() });
            state.memory.grow(if fits { known[0] } else { 0 });
            Ok(())
        })
    }

    /// Traps unless a stretch is in memory, and gives its length.
    fn within(&mut self, state: &mut State, address: u64, length: u64) -> Flow<usize> {
        match () {
            () if address + length > state.memory.size() => self.trap(state),
            () if length > MAX_BULK => Err(Stop::Limit("one step moves too many bytes").into()),
            () => Ok(length as usize),
        }
    }

    /// Does a copy that may be too many different ones, if the plan is not exact: each byte that it may write
    /// may be as it was, or any that it may read. Says whether it did.
    fn blur(&mut self, state: &mut State, operands: [Value; 3]) -> Flow<bool> {
        let [length, to, from] = operands.map(|operand| state.range(&self.values.circuit, operand));
        let copies =
            [length, to, from].iter().fold(1, |copies: u64, range| copies.saturating_mul(range.span() + 1));
        let fits = |start: Range| {
            start.most + length.most <= state.memory.size() && start.span() + length.most < MAX_BLURRED
        };
        let is_public =
            operands.iter().all(|operand| !operand.bits.is_secret() && !self.makes_cases(*operand));
        if self.plan.exact || copies <= MAX_COPIES || !is_public || !fits(to) || !fits(from) {
            return Ok(false);
        }
        let read = (from.least..from.most + length.most).map(|address| state.memory.bits(address, 1));
        let Some(read) = read.reduce(|a, b| a.either(b, false)) else { return Ok(true) };
        for address in to.least..to.most + length.most {
            state.memory.store(address, 1, Value::marked(state.memory.bits(address, 1).either(read, false)));
        }
        self.spend((to.span() + from.span() + 2 * length.most) as usize).map(|()| true)
    }

    /// `known` is the length, the target, the source, and for a segment how much there is of it.
    fn bulk(&mut self, state: &mut State, primitive: Primitive, known: &[u64], byte: Value) -> Flow {
        let (length, from) = (self.within(state, known[1], known[0])?, known[2]);
        let stretch = match primitive {
            Primitive::Fill => Stretch::repeated(byte, length),
            Primitive::Initialise(segment) => {
                let (_, bytes) = &self.program.image().segments[usize::from(segment)];
                let part = bytes
                    .get(..known[3] as usize)
                    .and_then(|bytes| bytes.get(from as usize..)?.get(..length));
                Stretch::known(part.map_or_else(|| self.trap(state), Ok)?)
            }
            _ => {
                self.within(state, from, known[0])?;
                state.memory.read(from, length)
            }
        };
        state.memory.write(known[1], &stretch);
        self.case.steps += (length / SCALAR_BYTES) as u64;
        Ok(())
    }

    fn exchange(&mut self, state: &mut State, primitive: Primitive, address: u64, length: u64) -> Flow {
        let length = self.within(state, address, length)?;
        // Runs that have parted would number their public inputs differently.
        match primitive {
            Primitive::Secret => {}
            Primitive::Release => self.together(state, Sight::Release)?,
            _ => self.together(state, Sight::Output)?,
        }
        match primitive {
            Primitive::Release => self.release(state, address, length),
            Primitive::Output => {
                for (address, bytes) in state.memory.pieces(address, length) {
                    if state.memory.bits(address, bytes).is_secret() {
                        let value = state.memory.load(address, bytes, &mut self.values);
                        self.observe(state, value, Sight::Output)?;
                    }
                }
            }
            _ => self.input(state, primitive == Primitive::Secret, address, length),
        }
        self.spend(length)
    }

    fn input(&mut self, state: &mut State, is_secret: bool, address: u64, length: usize) {
        self.walked.has_secret |= is_secret && length > 0;
        let is_scalar = length <= SCALAR_BYTES;
        let bytes = if is_scalar { length.max(1) } else { 1 };
        let (bits, mut parts) = (any_bytes(bytes, is_secret), Vec::new());
        if !self.plan.exact && !is_scalar && (is_secret || length > NAMED_BYTES) {
            return state.memory.write(address, &Stretch::repeated(Value::marked(bits), length));
        }
        for at in (address..address + length as u64).step_by(bytes) {
            let value = self.values.any(bits, is_scalar);
            state.memory.store(at, bytes, value);
            parts.push((value.wire, bytes));
        }
        self.case.inputs.push(Input { guard: state.path.guard.clone(), is_secret, parts });
    }

    /// Runs that release different values are allowed to differ, so only the others count from here on.
    fn release(&mut self, state: &mut State, address: u64, length: usize) {
        let is_scalar = length <= SCALAR_BYTES;
        let pieces = if is_scalar && length > 0 {
            vec![(address, length)]
        } else {
            state.memory.pieces(address, length)
        };
        for (address, bytes) in pieces {
            let value = state.memory.load(address, bytes, &mut self.values);
            if value.has_wire() && value.bits.is_secret() {
                self.assume_agreement(&mut state.path, value.wire);
            }
            let is_named = value.is_opaque() && length <= NAMED_BYTES;
            let public =
                if is_named { self.values.any(value.bits.agreed(), is_scalar) } else { value.agreed() };
            state.memory.store(address, bytes, public);
        }
    }
}
