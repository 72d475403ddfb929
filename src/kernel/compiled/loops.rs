//! Loops that may end at any turn. Such a loop is unrolled while it makes progress. Then each value that
//! it changes is replaced by a new symbol, and if one more turn stays within that, so do all the others.

use rustc_hash::FxHashSet;

use super::outcome::{Flow, Halt, Stop};
use super::state::{Holder, State};

use super::walk::Walk;
use crate::base::low_bits;
use crate::kernel::circuit::{Bits, Range, Wire};

/// How often the values of one loop are forgotten before it is given up.
const MAX_WIDENINGS: usize = 24;

/// Every plan unrolls this many turns.
const FEW_TURNS: u32 = 3;
/// A turn after which paths must be merged counts as this many steps, besides its own.
const STEPS_OF_TURN: u64 = 200;

/// One visit to a loop, from the first time that it jumps back.
#[derive(Default)]
pub struct Visit {
    head: u32,
    /// The length of the guard and the steps so far, when it last did.
    guard: usize,
    steps: u64,
    /// How many turns some runs have left it in.
    turns: u32,
    /// The steps of those turns.
    unrolled: u64,
    last: Option<State>,
    /// The terms in `last` that stand for any value in their bounds.
    free: FxHashSet<Wire>,
    widenings: usize,
}

/// A value before a turn, and after it.
struct Change {
    holder: Holder,
    bits: [Bits; 2],
    ranges: [Range; 2],
    /// Whether the first stands for any value with its bits, in its range.
    is_free: bool,
}

impl Change {
    fn stays_within(&self) -> bool {
        self.bits[0].covers(self.bits[1]) && self.ranges[0].hull(self.ranges[1]) == self.ranges[0]
    }

    /// Bits and bounds for every later value: those that it had, or else none.
    fn widened(&self) -> (Bits, Range) {
        let either = self.bits[0].either(self.bits[1], false);
        let width = match self.holder {
            Holder::Memory(_, bytes) => bytes as u32 * u8::BITS,
            _ if u32::try_from(either.most()).is_ok() => u32::BITS,
            _ => u64::BITS,
        };
        let is_bounded = self.ranges[0].hull(self.ranges[1]) == self.ranges[0];
        if is_bounded {
            (either, self.ranges[0])
        } else {
            (Bits::any(low_bits(width), either.is_secret()), Range::ALL)
        }
    }
}

impl Walk<'_> {
    /// The runs in `state` jump back to `head`. `visits` are the loops around it.
    pub fn turn(&mut self, state: &mut State, visits: &mut Vec<Visit>, head: u32, slots: usize) -> Flow {
        while visits.pop_if(|inner| inner.head > head).is_some() {}
        let (guard, steps) = (state.path.guard.len(), self.case.steps);
        let Some(visit) = visits.last_mut().filter(|visit| visit.head == head) else {
            visits.push(Visit { head, guard, steps, ..Visit::default() });
            return Ok(());
        };
        let since = steps - std::mem::replace(&mut visit.steps, steps);
        if std::mem::replace(&mut visit.guard, guard) == guard && visit.widenings == 0 {
            return Ok(());
        }
        (visit.turns, visit.unrolled) = (visit.turns + 1, visit.unrolled + since + STEPS_OF_TURN);
        self.spend(since as usize)?;
        let is_checked = self.plan.exact || visit.turns.is_power_of_two();
        match state.path.guard.last() {
            Some(flag) if is_checked && !self.is_possible(&state.path, *flag)? => return Err(Halt::Done),
            _ => {}
        }
        match visit.last.take().filter(|last| state.path.guard.starts_with(&last.path.guard)) {
            Some(last) if state.path.parted.is_none() => self.compare_turns(&last, state, visit, slots)?,
            _ if !self.may_unroll(visit) && state.path.parted.is_some() => {
                self.walked.unrolled = true;
                return Err(Stop::Limit("a secret decides how often a loop runs").into());
            }
            _ => visit.free.clear(),
        }
        visit.last = Some(state.clone());
        Ok(())
    }

    fn may_unroll(&self, visit: &Visit) -> bool {
        visit.turns <= FEW_TURNS || visit.unrolled <= self.plan.unroll.into()
    }

    fn compare_turns(&mut self, last: &State, state: &mut State, visit: &mut Visit, slots: usize) -> Flow {
        let (holders, work) = last.differences(state, slots, false)?;
        self.spend(work)?;
        let change = |holder: Holder| {
            let values = [last, &*state].map(|state| state.get(holder, &mut self.values));
            let has_term = match holder {
                Holder::Memory(address, bytes) => last.memory.has_terms(address, bytes),
                _ => values[0].has_wire(),
            };
            let ranges =
                [last.range(&self.values.circuit, values[0]), state.range(&self.values.circuit, values[1])];
            let bits = [0, 1].map(|at| values[at].bits.and_also(ranges[at].bits()));
            Change { holder, bits, ranges, is_free: !has_term || visit.free.contains(&values[0].wire) }
        };
        let changes: Vec<Change> = holders.into_iter().map(change).collect();
        if changes.iter().all(|change| change.is_free && change.stays_within()) {
            self.walked.invariants.push(self.stack.clone());
            return Err(Halt::Done);
        }
        let makes_progress = changes.iter().any(|change| change.ranges[0] != change.ranges[1]);
        self.walked.unrolled |= makes_progress && visit.turns > FEW_TURNS;
        if makes_progress && self.may_unroll(visit) && visit.widenings == 0 {
            return Ok(());
        }
        visit.widenings += 1;
        if visit.widenings > MAX_WIDENINGS {
            return Err(Stop::Limit("no invariant was found for a loop").into());
        }
        visit.free.clear();
        for change in changes {
            let (bits, range) = change.widened();
            tracing::trace!(?change.holder, ?change.ranges, ?range, "forgotten");
            let any = self.values.any(bits, false);
            if any.has_wire() {
                state.path.bound(&self.values.circuit, any.wire, range).ok_or(Halt::Done)?;
                visit.free.insert(any.wire);
            }
            state.set(change.holder, any);
        }
        Ok(())
    }
}
