//! What the search needs of its caller, which has the kernel run the pairs, and keeps the findings and the suspects.

use std::collections::BTreeSet;

use crate::kernel::compiled::{Doubt, Guide, Leap, Stop};
use crate::kernel::flat::{Inputs, Sight, Site, Supply};

/// Where a pair of inputs comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Random,
    Solver,
    Feedback,
    BackVar,
}

/// What makes one run: its inputs, and where it leaps.
#[derive(Clone, Copy)]
pub struct Course<'a> {
    pub supply: Supply<'a>,
    pub guide: &'a dyn Guide,
}

impl<'a> Course<'a> {
    /// With no leap.
    pub fn plain(supply: Supply<'a>) -> Self {
        Course { supply, guide: const { &Vec::<Leap>::new() } }
    }
}

pub struct Tried {
    /// What each run took, if both are runs that count.
    pub inputs: Option<[Inputs; 2]>,
    pub steps: u64,
    /// Whether it showed a leak at a new place.
    pub is_news: bool,
    /// Whether the runs were told apart, even if they were not followed to their ends.
    pub differs: bool,
}

/// What is neither proven nor found.
#[derive(Default)]
pub struct Remainder {
    pub doubts: Vec<Doubt>,
    /// Whether some walk has come to the end of every path, so that every other place is proven harmless.
    pub is_whole: bool,
    /// If not, why the rest of the program was not seen.
    pub stop: Option<(Stop, Vec<Site>)>,
    /// The places of the hints that were not shown to hold.
    pub dropped_hints: BTreeSet<Vec<Site>>,
}

pub trait Trials {
    /// Makes one run, and notes its suspects. Gives its inputs if it counts, and its steps.
    fn run_once(&mut self, course: Course) -> (Option<Inputs>, u64);

    /// Runs a pair, each for about `most_steps` at most. Once they differ, `is_patient` may grant many more.
    fn run(
        &mut self,
        courses: [Course; 2],
        method: Method,
        most_steps: u64,
        is_patient: &dyn Fn() -> bool,
    ) -> Tried;

    fn has_findings(&self) -> bool;

    /// Whether there is a finding at the place of an event.
    fn is_found(&mut self, sight: Sight, stack: &[Site]) -> bool;

    /// The suspects at which there is no finding.
    fn suspects(&mut self) -> Vec<Doubt>;

    /// Hears what is undecided so far, in case the search is ended before it is done.
    fn hear(&mut self, remainder: &Remainder);
}
