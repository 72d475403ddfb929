//! Loads and stores at addresses that are not known.

use super::cells;
use super::forks::Action;
use super::outcome::{Flow, Halt, Stop};
use super::state::State;
use super::value::Value;
use super::walker::Walk;
use crate::base::deep;
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::flat::{Access, Memory, Sight, Slot};
use crate::kernel::operation::{OpKind, low_bits};

/// The addresses that one access considers at once. A wider range is halved first.
const MAX_SPAN: u64 = 1 << 13;
/// Up to this many addresses, an access has a term: without terms for secrets, and with them.
const MAX_SPELT: usize = 32;
const MAX_SPELT_EXACTLY: usize = 512;
/// The work of one address, without a term and with one.
const WORK_OF_ADDRESS: usize = 4;
const WORK_OF_SPELT_ADDRESS: usize = 100;

/// Where an access may be: the values that its base may have.
struct Reach {
    base: Value,
    candidates: Vec<u64>,
    has_term: bool,
}

/// An access but for its base.
#[derive(Clone, Copy)]
struct Shape {
    offset: u64,
    bytes: u64,
    access: Access,
}

impl Shape {
    /// Whether the access is allowed at the least base of a range, and the last base of which the same is true.
    fn region(self, memory: &Memory, range: Range) -> (bool, u64) {
        let first = range.least.wrapping_add(self.offset);
        let is_allowed = memory.allows(first, self.bytes, self.access);
        let most = first.saturating_add(range.span()).saturating_add(self.bytes - 1);
        let last = match memory.region(first, most, self.access) {
            (true, end) if is_allowed => end - (self.bytes - 1),
            (_, end) => end,
        };
        (is_allowed, range.least.saturating_add(last - first).min(range.most))
    }
}

impl<'a> Walk<'a> {
    /// Traps where the memory does not allow an access, and does it elsewhere.
    fn access(
        &mut self,
        state: &mut State<'a>,
        base: Value,
        shape: Shape,
        within: Range,
        action: Action<'_, 'a, Reach>,
    ) -> Flow {
        if let Some(choices) = self.choices(&state.path, base.wire) {
            return self.access_among(state, base, shape, &choices, action);
        }
        let range = state.range(&self.values.circuit, base).meet(within).ok_or(Halt::Done)?;
        let (is_allowed, last) = shape.region(&state.memory, range);
        if last < range.most {
            return self.halves(state, base, range, last, true, &mut |walk, state, part| {
                deep(|| walk.access(state, base, shape, part, action))
            });
        }
        if !is_allowed {
            return self.trap(state);
        }
        let span = if self.makes_cases(base) { 0 } else { MAX_SPAN };
        self.by_parts(state, base, range, span, &mut |walk, state, range| {
            let reach = walk.reach(state, base, range)?;
            action(walk, state, reach)
        })
    }

    /// The same, where the base is known to be one of some numbers.
    fn access_among(
        &mut self,
        state: &mut State<'a>,
        base: Value,
        shape: Shape,
        choices: &[u64],
        action: Action<'_, 'a, Reach>,
    ) -> Flow {
        let is_allowed =
            |own: &u64| state.memory.allows(own.wrapping_add(shape.offset), shape.bytes, shape.access);
        let (candidates, others): (Vec<u64>, Vec<u64>) = choices.iter().partition(|own| is_allowed(own));
        let traps = others.into_iter().fold(Value::known(0), |any, other| {
            let own = self.values.apply(OpKind::Eq.wide(), base, Value::known(other));
            self.values.apply(OpKind::Or.wide(), any, own)
        });
        self.either_way(state, traps, false, &mut |walk, state, traps| {
            if traps { walk.trap(state) } else { Ok(()) }
        })?;
        self.spend(choices.len() * WORK_OF_SPELT_ADDRESS)?;
        (!candidates.is_empty()).then_some(()).ok_or(Halt::Done)?;
        action(self, state, Reach { base, candidates, has_term: true })
    }

    /// What a load may give from a wide range of addresses that are the same in both runs. Where it traps, both do.
    fn load_widely(&mut self, state: &mut State, range: Range, shape: Shape) -> Flow<Value> {
        let first = range.least.wrapping_add(shape.offset);
        let length = range.span().saturating_add(shape.bytes);
        let is_allowed = state.memory.allows(first, length, Access::Read);
        if !is_allowed {
            self.together(state, Sight::Trap)?;
        }
        let is_secret = !is_allowed || state.memory.has_masked(first, length, true);
        self.spend(if is_allowed { (length / shape.bytes) as usize } else { 0 })?;
        Ok(Value::marked(Bits::any(low_bits(shape.bytes as u32 * u8::BITS), is_secret)))
    }

    fn reach(&mut self, state: &State, base: Value, range: Range) -> Flow<Reach> {
        let mut candidates = Vec::from_iter((range.least..=range.most).filter(|at| base.bits.allows(*at)));
        if (2..=MAX_SPELT * 2).contains(&candidates.len()) {
            let circuit = &self.values.circuit;
            candidates
                .retain(|at| state.path.before(0).bound(circuit, base.wire, Range::only(*at)).is_some());
        }
        let has_term = candidates.len() <= if self.values.exact { MAX_SPELT_EXACTLY } else { MAX_SPELT };
        if candidates.len() > 1 {
            self.spend(candidates.len() * if has_term { WORK_OF_SPELT_ADDRESS } else { WORK_OF_ADDRESS })?;
        }
        if candidates.is_empty() { Err(Halt::Done) } else { Ok(Reach { base, candidates, has_term }) }
    }

    /// `new` if the base is this candidate, and else `old`.
    fn at_candidate(&mut self, reach: &Reach, candidate: u64, new: Value, old: Value) -> Value {
        let bits = new.bits.either(old.bits, reach.base.bits.is_secret());
        if !reach.has_term || !self.values.keeps(bits) {
            return Value::marked(bits);
        }
        let wire = self.values.circuit.apply_to(OpKind::Eq.wide(), reach.base.wire, candidate);
        let test = Value { bits: Bits::any(1, reach.base.bits.is_secret()), wire };
        self.values.choose(test, [new, old])
    }

    /// A base with a term. One of which nothing is known could be anywhere, and is not worth following.
    fn placed(&mut self, base: Value) -> Flow<Value> {
        if base.is_opaque() && base.bits.unknown >= Memory::LIMIT {
            return Err(Stop::Limit("an address has no known bounds").into());
        }
        Ok(self.named(base))
    }

    pub fn load(&mut self, state: &mut State<'a>, base: Value, offset: u64, bytes: usize, to: Slot) -> Flow {
        let shape = Shape { offset, bytes: bytes as u64, access: Access::Read };
        let range = state.range(&self.values.circuit, base);
        if self.is_coarse && range.span() > MAX_SPAN && !base.bits.is_secret() {
            state.position.slots[to as usize] = self.load_widely(state, range, shape)?;
            return Ok(());
        }
        let base = self.placed(base)?;
        self.access(state, base, shape, Range::ALL, &mut |walk, state, reach| {
            let mut value = None;
            for candidate in &reach.candidates {
                let address = candidate.wrapping_add(offset);
                let own = match reach.has_term {
                    true => cells::load(&state.memory, address, bytes, &mut walk.values),
                    false => Value::marked(cells::bits(&state.memory, address, bytes)),
                };
                value = Some(value.map_or(own, |others| walk.at_candidate(&reach, *candidate, own, others)));
            }
            state.position.slots[to as usize] = value.ok_or(Halt::Done)?;
            Ok(())
        })
    }

    pub fn store(
        &mut self,
        state: &mut State<'a>,
        base: Value,
        offset: u64,
        bytes: usize,
        value: Value,
    ) -> Flow {
        let shape = Shape { offset, bytes: bytes as u64, access: Access::Write };
        let base = self.placed(base)?;
        self.access(state, base, shape, Range::ALL, &mut |walk, state, reach| {
            for candidate in &reach.candidates {
                let address = candidate.wrapping_add(offset);
                let old = match (reach.candidates.len(), reach.has_term) {
                    (1, _) => None,
                    (_, true) => Some(cells::load(&state.memory, address, bytes, &mut walk.values)),
                    (_, false) => Some(Value::marked(cells::bits(&state.memory, address, bytes))),
                };
                let new = old.map_or(value, |old| walk.at_candidate(&reach, *candidate, value, old));
                cells::store(&mut state.memory, address, bytes, new);
            }
            Ok(())
        })
    }
}
