//! What comes of a walk.

use crate::kernel::core::flat::{Inputs, Sight, Site};

/// An event on which the runs were not shown to agree.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub sight: Sight,
    pub stack: Vec<Site>,
    /// Inputs on which they may differ there.
    pub pair: Option<[Inputs; 2]>,
}

/// Follows a walk. It can only make the walk prove less.
pub trait Listener {
    /// Whether to spare the solver at this place, and leave it in doubt.
    fn skips(&mut self, stack: &[Site]) -> bool;
    /// Whether to go on past a doubt, as if the runs agreed there.
    fn hear(&mut self, doubt: &Doubt) -> bool;
}

/// Why a walk did not reach its end.
#[derive(Clone, Debug, PartialEq)]
pub enum Stop {
    Time,
    Budget,
    /// The listener has heard enough.
    Heard,
    /// It came to something that it cannot follow, as in "the import `env.f`".
    Unmodelled(String),
    /// It passed a limit of its own, as in "calls nest too deeply".
    Limit(&'static str),
}

#[derive(Debug, Default)]
pub struct Walked {
    pub doubts: Vec<Doubt>,
    /// With where it was.
    pub stop: Option<(Stop, Vec<Site>)>,
    pub cases: usize,
    /// The steps of the first case.
    pub steps: u64,
    pub has_secret: bool,
    /// Whether some run may end without a trap, and a place where one may end with one.
    pub finishes: bool,
    pub trap: Option<Vec<Site>>,
    /// Whether a test had two outcomes, and whether one that read only scalars had.
    pub forked: bool,
    pub forked_on_scalar: bool,
    /// Whether a loop was walked on, or was given up on, for as long as the plan allows.
    pub unrolled: bool,
    /// The loops for which it found an invariant.
    pub invariants: Vec<Vec<Site>>,
    /// Whether the solver left a question open.
    pub undecided: bool,
    pub side_conditions: usize,
    pub scripts: Vec<String>,
}

impl Walked {
    pub fn proves(&self) -> bool {
        self.stop.is_none() && self.doubts.is_empty()
    }

    /// Where a run traps, if every run that ends does.
    pub fn only_trap(&self) -> Option<&[Site]> {
        self.trap.as_deref().filter(|_| !self.finishes)
    }

    /// Whether, in a proof, no run ends.
    pub fn is_vacuous(&self) -> bool {
        !self.finishes && self.trap.is_none()
    }
}

/// Why one path goes no further.
pub enum Halt {
    /// It has ended, or no run takes it, or a loop's invariant covers it.
    Done,
    Stop(Stop),
}

pub type Flow<T = ()> = Result<T, Halt>;

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Halt {
        Halt::Stop(stop)
    }
}
