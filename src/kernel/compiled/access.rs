//! Loads and stores at addresses that are not known.

use super::forks::Action;
use super::outcome::{Flow, Halt};
use super::state::State;
use super::value::Value;
use super::walk::Walk;
use crate::base::OpKind;
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::core::flat::Sight;

/// The addresses that one access considers at once. A wider range is halved first.
const MAX_SPAN: u64 = 1 << 13;
/// Up to this many addresses, an access has a term: without terms for secrets, and with them.
const MAX_SPELT: [usize; 2] = [32, 512];
/// The work of one address, without a term and with one.
const WORK_OF_ADDRESS: [usize; 2] = [4, 100];

/// Where an access may be: the values that its base may have.
struct Reach {
    base: Value,
    candidates: Vec<u64>,
    has_term: bool,
}

impl<'w> Walk<'w> {
    /// Shows an address, traps if `extent` bytes from it are not in memory, and does the access.
    fn access(&mut self, state: &mut State, base: Value, extent: u64, action: Action<'_, 'w, Reach>) -> Flow {
        let base = self.observe(state, base, Sight::Address)?;
        let (base, last) = (self.named(base), state.memory.size().checked_sub(extent));
        let Some(last) = last else { return self.trap(state) };
        let is_inside = match state.range(&self.values.circuit, base).most <= last {
            true => Value::known(1),
            false => self.at_most(base, last),
        };
        self.either_way(state, is_inside, true, &mut |walk, state, is_inside| {
            if !is_inside {
                return walk.trap(state);
            }
            let span = if walk.makes_cases(base) { 0 } else { MAX_SPAN };
            walk.by_parts(state, base, Range { least: 0, most: last }, span, &mut |walk, state, range| {
                let reach = walk.reach(state, base, range)?;
                action(walk, state, reach)
            })
        })
    }

    fn reach(&mut self, state: &State, base: Value, range: Range) -> Flow<Reach> {
        let mut candidates: Vec<u64> =
            (range.least..=range.most).filter(|at| base.bits.allows(*at)).collect();
        if (2..=MAX_SPELT[0] * 2).contains(&candidates.len()) {
            let circuit = &self.values.circuit;
            candidates
                .retain(|at| state.path.before(0).bound(circuit, base.wire, Range::only(*at)).is_some());
        }
        let has_term = candidates.len() <= MAX_SPELT[usize::from(self.plan.exact)];
        if candidates.len() > 1 {
            self.spend(candidates.len() * WORK_OF_ADDRESS[usize::from(has_term)])?;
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
        self.values.choose(test, [new, old], Range::ALL)
    }

    pub fn load(&mut self, state: &mut State, base: Value, offset: u64, bytes: usize, to: usize) -> Flow {
        self.access(state, base, offset + bytes as u64, &mut |walk, state, reach| {
            let mut value = None;
            for candidate in &reach.candidates {
                let own = match reach.has_term {
                    true => state.memory.load(candidate + offset, bytes, &mut walk.values),
                    false => Value::marked(state.memory.bits(candidate + offset, bytes)),
                };
                value = Some(value.map_or(own, |others| walk.at_candidate(&reach, *candidate, own, others)));
            }
            state.slots[to] = value.unwrap_or_default();
            Ok(())
        })
    }

    pub fn store(&mut self, state: &mut State, base: Value, offset: u64, bytes: usize, value: Value) -> Flow {
        self.access(state, base, offset + bytes as u64, &mut |walk, state, reach| {
            for candidate in &reach.candidates {
                let old = match (reach.candidates.len(), reach.has_term) {
                    (1, _) => None,
                    (_, true) => Some(state.memory.load(candidate + offset, bytes, &mut walk.values)),
                    (_, false) => Some(Value::marked(state.memory.bits(candidate + offset, bytes))),
                };
                let new = old.map_or(value, |old| walk.at_candidate(&reach, *candidate, value, old));
                state.memory.store(candidate + offset, bytes, new);
            }
            Ok(())
        })
    }
}
