//! What each attempt to learn may spend.

use super::quantities::Cost;

#[derive(Clone, Copy)]
pub struct Plan {
    /// The steps of all the sample runs.
    pub steps: usize,
    /// Whether samples may skip ahead to far thresholds.
    pub skips: bool,
    pub unrolling: Unrolling,
    /// What a fact of several literals has to be worth.
    pub least_worth: Cost,
    /// The claims that may be refuted, and those that may be given up. Each of the latter shows that the
    /// samples have missed something.
    pub refutations: usize,
    pub retreats: usize,
}

/// Which loops of known length are unrolled.
#[derive(Clone, Copy)]
pub struct Unrolling {
    pub laps: usize,
    /// For a loop that may end early. Each way out of it is a case for the solver.
    pub search_laps: usize,
    /// The commands of all its laps.
    pub commands: usize,
}

/// An invariant costs the solver less than an unrolled loop, but may not be found.
const LITTLE: Unrolling = Unrolling { laps: 8, search_laps: 4, commands: 80 };
const MUCH: Unrolling = Unrolling { laps: 32, search_laps: 16, commands: 600 };

/// In their order. A million steps take about a quarter of a second.
pub const PLANS: &[Plan] = &[
    Plan { steps: 250_000, skips: true, unrolling: LITTLE, least_worth: 1.0, refutations: 60, retreats: 3 },
    Plan {
        steps: 1_200_000,
        skips: false,
        unrolling: LITTLE,
        least_worth: 1.0,
        refutations: 80,
        retreats: 5,
    },
    Plan { steps: 3_000_000, skips: true, unrolling: MUCH, least_worth: 0.0, refutations: 150, retreats: 10 },
    Plan {
        steps: 8_000_000,
        skips: true,
        unrolling: LITTLE,
        least_worth: -3.0,
        refutations: 300,
        retreats: 30,
    },
    Plan {
        steps: 30_000_000,
        skips: false,
        unrolling: MUCH,
        least_worth: -3.0,
        refutations: 1000,
        retreats: 100,
    },
];
