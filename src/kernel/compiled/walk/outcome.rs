//! What comes of a walk.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashSet;

use crate::kernel::circuit::{Circuit, Wire};
use crate::kernel::flat::{Hint, Holder, Inputs, Sight, Site};
use crate::kernel::verdict::Holds;

/// An event on which the runs were not shown to agree.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub sight: Sight,
    pub stack: Vec<Site>,
    /// Inputs on which they may differ there.
    pub pair: Option<[Inputs; 2]>,
}

/// Why a walk did not reach its end.
#[derive(Clone, Debug, PartialEq)]
pub enum Stop {
    Time,
    Budget,
    /// The advisor has heard enough.
    Heard,
    /// It came to something that it cannot follow, as in "the import `env.f`".
    Unmodelled(String),
    /// It passed a limit of its own, as in "calls nest too deeply".
    Limit(&'static str),
}

/// Why a proof says nothing of the code that was meant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Vacuity {
    /// No run passes the assumptions and ends.
    NoRun,
    OnlyTraps,
    /// The assumptions leave no two different secrets.
    OneSecret,
    /// No run reads a byte while that is secret.
    Unread,
}

/// A part of an invariant, by the index of its fact or its cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    Fact(usize),
    Width(usize),
    Kind(usize),
    /// It is no cell, and a turn leaves it as it is.
    Unchanged(Holder),
}

/// Parts of an invariant that were not shown to hold.
pub struct Refutation {
    pub head: Vec<Site>,
    pub claims: Vec<Claim>,
}

/// The terms of one loop with an invariant.
#[derive(Clone, Default)]
pub struct Induction {
    pub head: Vec<Site>,
    /// Its cells when the runs first come back, before any turn, and after that turn.
    pub entry: Vec<Wire>,
    pub now: Vec<Wire>,
    pub next: Vec<Wire>,
    /// The turns that have been taken before that one.
    pub turns: Wire,
    /// What is true of a pair that first comes back, and of one that comes back after that turn.
    pub entered: Vec<Wire>,
    pub continues: Vec<Wire>,
    /// What must follow from those.
    pub at_entry: Vec<(Claim, Wire)>,
    pub after_turn: Vec<(Claim, Wire)>,
}

/// A hint of the harness, in the turn of a loop whose invariant has been assumed.
pub struct Hinted {
    pub hint: Hint,
    pub value: Wire,
    pub stack: Vec<Site>,
    pub induction: Induction,
}

/// What a proof would have to show, for a search that is to find its invariants.
#[derive(Default)]
pub struct Survey {
    pub circuit: Circuit,
    pub inductions: Vec<Induction>,
    /// The conditions of each must have no model.
    pub questions: Vec<Vec<Wire>>,
    /// The conditions among them that the invariants give.
    pub given: Vec<Wire>,
    pub hints: Vec<Hinted>,
}

#[derive(Default)]
pub struct Walked {
    /// Only the walk sets this.
    pub(super) is_proven: bool,
    pub doubts: Vec<Doubt>,
    pub refutation: Option<Refutation>,
    /// A walk that has made one has proven nothing.
    pub survey: Option<Survey>,
    /// With where it was.
    pub stop: Option<(Stop, Vec<Site>)>,
    pub cases: usize,
    /// The steps of the first case.
    pub steps: u64,
    pub has_secret: bool,
    pub reads_secret: bool,
    /// Whether two runs that end may have different secrets, and whether only terms for secrets could tell.
    pub has_two_secrets: bool,
    pub assumes_of_secrets: bool,
    /// An instruction of each block that computes with a secret.
    pub reached: FxHashSet<Site>,
    /// Whether some run may end without a trap, and a place where one may end with one.
    pub finishes: bool,
    pub trap: Option<Vec<Site>>,
    /// Where a run first stops showing its events.
    pub muted: Option<Vec<Site>>,
    pub remarks: BTreeSet<String>,
    /// Whether a test had two outcomes, and whether one that read only scalars had.
    pub forked: bool,
    pub forked_on_scalar: bool,
    /// Whether it has taken a known value as any public one, to use the effect of a call.
    pub has_blurred: bool,
    /// Whether it asked the advisor if a loop was to be unrolled further.
    pub unrolled: bool,
    /// What the advisor has guessed and the walk has used, by its rule and its place.
    pub guesses: BTreeMap<(&'static str, Vec<Site>), String>,
    /// Whether the solver left a question open.
    pub undecided: bool,
    /// The questions that had no model, and how many of those Z3 answered.
    pub side_conditions: usize,
    pub confirmed: usize,
    pub scripts: Vec<String>,
}

impl Walked {
    /// Accepts the walk as a proof, if it came to the end of every path with no doubt.
    pub fn holds(&self) -> Option<Holds> {
        self.is_proven.then(Holds::accepted)
    }

    pub fn vacuity(&self) -> Option<Vacuity> {
        match (self.finishes, &self.trap) {
            (false, None) => Some(Vacuity::NoRun),
            (false, Some(_)) => Some(Vacuity::OnlyTraps),
            (true, _) if !self.reads_secret => Some(Vacuity::Unread),
            (true, _) => (!self.has_two_secrets).then_some(Vacuity::OneSecret),
        }
    }
}

/// Why one path goes no further.
pub enum Halt {
    /// It has ended or waits, or no run takes it, or a loop's invariant covers it.
    Done,
    Stop(Stop),
}

pub type Flow<T = ()> = Result<T, Halt>;

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Halt {
        Halt::Stop(stop)
    }
}
