//! All that a walk is told and does not work out. Bad advice can lose a proof, but cannot make a false one.

use std::rc::Rc;

use super::outcome::{Doubt, Stop};
use crate::kernel::circuit::{Bits, Circuit, Range, Wire};
use crate::kernel::compiled::invariant::Invariant;
use crate::kernel::flat::{Holder, Sight, Site};

/// How far one visit to a loop has come.
#[derive(Clone, Copy, Default)]
pub struct Turns {
    /// The turns in which some runs have left it, and their steps.
    pub count: u32,
    pub steps: u64,
    /// Whether runs were seen to leave it in the last of those. If not, it may only be a loop inside that is uncertain.
    pub has_exit: bool,
    /// How often its values have been generalised.
    pub widenings: usize,
    /// All its turns, and whether the last has taken an input.
    pub all: u64,
    pub takes_input: bool,
    /// Whether the harness has given a hint in one.
    pub has_hint: bool,
}

/// A value before a turn of a loop, and after it.
pub struct Change {
    pub holder: Holder,
    pub bits: [Bits; 2],
    pub ranges: [Range; 2],
    /// Whether the first stands for any value with its bits, in its range.
    pub is_free: bool,
}

/// A claim about a term, which the walk tries to prove.
#[derive(Clone, Copy)]
pub enum Lemma {
    Constant(Wire, u64),
    /// It is equal in both runs.
    Agreed(Wire),
}

pub trait Advisor {
    /// Whether secrets are to have terms.
    fn is_exact(&self) -> bool;

    /// Whether to know a little less and be much quicker: to specialise hot blocks, to take an input of many
    /// lengths as one of the longest, and a load from many addresses as any value.
    fn is_coarse(&self) -> bool;

    /// Whether a coarse walk may forget the known data that a call mixes with a secret.
    fn blurs(&self) -> bool;

    /// Whether loops may have invariants.
    fn is_inductive(&self) -> bool;

    /// What to do at the head of a loop. `head` gives its calls and its label.
    fn invariant(
        &mut self,
        head: &dyn Fn() -> Vec<Site>,
        turns: Turns,
    ) -> Result<Option<Rc<Invariant>>, Stop>;

    /// Whether some conditions seem to have a model. The walk then spares the solver, and takes it that they may.
    /// The advisor adds its own work to a count.
    fn seems_possible(&mut self, circuit: &Circuit, conditions: &[Wire], work: &mut usize) -> bool;

    /// Whether to go on after so many steps.
    fn is_patient(&mut self, steps: u64) -> bool;

    /// Whether to walk the outcomes of a public test as separate cases. It is scalar if it reads only small inputs.
    fn splits(&self, is_scalar: bool) -> bool;

    /// Whether a small input that has been tested so often is to have a case for each value in its range.
    fn pins(&self, tests: usize, range: Range) -> bool;

    /// Whether to take one more turn of a loop as it is.
    fn unrolls(&self, turns: Turns) -> bool;

    /// Bits and bounds for each value that a loop changes, which are likely to cover all its later values. With
    /// none, the loop is unrolled.
    fn widen(&mut self, turns: Turns, changes: &[Change]) -> Option<Vec<(Bits, Range)>>;

    /// A claim about one of some terms, each of which is made from the next. The first is an event's.
    fn lemma(&mut self, circuit: &mut Circuit, chain: &[Wire]) -> Option<Lemma>;

    /// Whether to spare the solver at this place, and leave it in doubt.
    fn skips(&mut self, sight: Sight, stack: &[Site]) -> bool;

    /// Whether to go on past a doubt.
    fn hear(&mut self, doubt: &Doubt) -> bool;
}
