//! What the search needs of a front end, which runs the pairs and keeps the findings.

use crate::kernel::core::flat::{Inputs, Site, Supply};

pub struct Tried {
    /// What each run took, if both are runs that count.
    pub inputs: Option<[Inputs; 2]>,
    pub steps: u64,
    /// Whether it showed a leak at a new place.
    pub is_news: bool,
    /// Whether the runs were told apart, even if they were not followed to their ends.
    pub differs: bool,
}

pub trait Trials {
    /// Runs a pair, each for about `most_steps` at most. Once they differ, `is_patient` may grant many more.
    fn run(&mut self, supplies: [Supply; 2], most_steps: u64, is_patient: &dyn Fn() -> bool) -> Tried;
    fn has_findings(&self) -> bool;
    /// Whether there is a finding at the place of this stack.
    fn is_found(&mut self, stack: &[Site]) -> bool;
}
