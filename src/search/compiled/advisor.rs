//! The guesses of the lockstep walk, as a plan has them: where to make cases, when and how to widen a loop, and
//! which lemmas to try. Widening is that of abstract interpretation, on known bits and on intervals.

use std::rc::Rc;

use fastrand::Rng;

use crate::kernel::circuit::{Bits, Circuit, Range, Tape, Wire};
use crate::kernel::compiled::{Advisor, Cases, Change, Doubt, Invariant, Lemma, Plan, Stop, Turns};
use crate::kernel::flat::{Holder, Sight, Site};
use crate::kernel::operation::low_bits;
use crate::kernel::solver::circuits::sample;
use crate::search::clauses::seems_satisfiable;

/// Every plan unrolls this many turns.
const FEW_TURNS: u32 = 3;
/// A turn after which paths must be merged counts as this many steps, besides its own.
const STEPS_OF_TURN: u64 = 200;

/// A scalar gets a case for each value after this many tests, if it has fewer values than this.
const FREE_TESTS: usize = 2;
const MAX_PINNED_VALUES: u64 = 1 << 12;

/// How far a bounded value may grow: as an index into a small buffer, into a large one, or as an `int`.
const THRESHOLDS: [u64; 3] = [(1 << 10) - 1, (1 << 16) - 1, (1 << 31) - 1];
/// A lemma is tried on this many samples first.
const LEMMA_SAMPLES: usize = 16;

/// Follows a walk. It can only make the walk prove less.
pub trait Listener {
    /// Whether to spare the solver at this place, and leave it in doubt.
    fn skips(&mut self, sight: Sight, stack: &[Site]) -> bool;
    /// Whether to go on past a doubt.
    fn hear(&mut self, doubt: &Doubt) -> bool;

    /// Whether to go on after so many steps.
    fn is_patient(&mut self, _steps: u64) -> bool {
        true
    }

    /// Whether it may want an invariant for some loop, and whether it does for one. That ends the walk.
    fn seeks_loops(&self) -> bool {
        false
    }

    fn wants_invariant(&mut self, _head: &dyn Fn() -> Vec<Site>, _turns: Turns) -> bool {
        false
    }
}

pub struct Planned<'a> {
    pub plan: Plan,
    pub invariants: &'a [Invariant],
    pub listener: &'a mut dyn Listener,
}

/// The first of the thresholds that leaves a public value room to grow.
fn next_threshold(before: Range, hull: Range) -> Option<Range> {
    let least = if hull.least == before.least { hull.least } else { 0 };
    let span = THRESHOLDS.into_iter().find(|span| hull.most - least <= *span)?;
    Some(Range { least, most: least.checked_add(span)? })
}

/// Bits and bounds for every later value: those that it had, or else wider ones.
fn widened(change: &Change, has_thresholds: bool) -> (Bits, Range) {
    let either = change.bits[0].either(change.bits[1], false);
    let width = match change.holder {
        Holder::Memory(_, bytes) => bytes as u32 * u8::BITS,
        Holder::Slot(_) if u32::try_from(either.most()).is_ok() => u32::BITS,
        Holder::Slot(_) => u64::BITS,
    };
    let hull = change.ranges[0].hull(change.ranges[1]);
    if hull == change.ranges[0] {
        return (either, hull);
    }
    let wider = next_threshold(change.ranges[0], hull).filter(|_| has_thresholds);
    (Bits::any(low_bits(width), either.is_secret()), wider.unwrap_or(Range::ALL))
}

impl Advisor for Planned<'_> {
    fn is_exact(&self) -> bool {
        self.plan.exact
    }

    fn is_coarse(&self) -> bool {
        self.plan.coarse
    }

    fn blurs(&self) -> bool {
        self.plan.blurs
    }

    fn is_inductive(&self) -> bool {
        !self.invariants.is_empty() || self.listener.seeks_loops()
    }

    fn invariant(
        &mut self,
        head: &dyn Fn() -> Vec<Site>,
        turns: Turns,
    ) -> Result<Option<Rc<Invariant>>, Stop> {
        let stated =
            (turns.all == 1).then(head).and_then(|head| self.invariants.iter().find(|own| own.head == head));
        match stated {
            None if self.listener.wants_invariant(head, turns) => Err(Stop::Heard),
            stated => Ok(stated.map(|own| Rc::new(own.clone()))),
        }
    }

    fn seems_possible(&mut self, circuit: &Circuit, conditions: &[Wire], work: &mut usize) -> bool {
        self.is_inductive() && seems_satisfiable(circuit, conditions, work)
    }

    fn is_patient(&mut self, steps: u64) -> bool {
        self.listener.is_patient(steps)
    }

    fn splits(&self, is_scalar: bool) -> bool {
        self.plan.cases == Cases::All || (self.plan.cases == Cases::Scalars && is_scalar)
    }

    /// A scalar that is tested again and again is likely to be a length.
    fn pins(&self, tests: usize, range: Range) -> bool {
        tests > FREE_TESTS && range.span() < MAX_PINNED_VALUES
    }

    fn unrolls(&self, turns: Turns) -> bool {
        turns.count <= FEW_TURNS
            || turns.steps + u64::from(turns.count) * STEPS_OF_TURN <= self.plan.unroll.into()
    }

    /// A loop is unrolled while it makes progress.
    fn widen(&mut self, turns: Turns, changes: &[Change]) -> Option<Vec<(Bits, Range)>> {
        let makes_progress = changes.iter().any(|change| change.ranges[0] != change.ranges[1]);
        let is_counted = self.plan.thresholds && !turns.has_exit;
        let goes_on = makes_progress && (is_counted || self.unrolls(turns)) && turns.widenings == 0;
        (!goes_on).then(|| changes.iter().map(|change| widened(change, self.plan.thresholds)).collect())
    }

    /// The earliest term that is equal in both runs of every sample.
    fn lemma(&mut self, circuit: &mut Circuit, chain: &[Wire]) -> Option<Lemma> {
        let twins = Vec::from_iter(chain.iter().map(|wire| circuit.twin(*wire)));
        let mut tape = Tape::new(circuit, &[chain, &twins].concat());
        let mut random = Rng::with_seed(0);
        let mut samples = vec![Vec::new(); chain.len()];
        for _ in 0..LEMMA_SAMPLES {
            sample(&mut tape, &mut random);
            for (at, samples) in samples.iter_mut().enumerate() {
                samples.push([tape.value(chain[at]), tape.value(twins[at])]);
            }
        }
        let (wire, samples) =
            chain.iter().zip(samples).rfind(|(_, samples)| samples.iter().all(|[a, b]| a == b))?;
        let is_constant = samples.iter().all(|pair| *pair == samples[0]);
        Some(if is_constant { Lemma::Constant(*wire, samples[0][0]) } else { Lemma::Agreed(*wire) })
    }

    fn skips(&mut self, sight: Sight, stack: &[Site]) -> bool {
        self.listener.skips(sight, stack)
    }

    fn hear(&mut self, doubt: &Doubt) -> bool {
        self.listener.hear(doubt)
    }
}
