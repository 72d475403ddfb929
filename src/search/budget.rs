//! How much work each method gets. Work is counted and not timed, so that reports repeat. Each budget
//! is for effort 0, where it is worth some tens of milliseconds.

use crate::kernel::solver::Solver;
use crate::kernel::term::terms_made;

/// Each level of effort has this many times the budgets of the one below.
pub const GROWTH: usize = 4;

/// The levels that fit into the default time limit, and the most that any limit gets.
pub const USUAL_EFFORT: u32 = 3;
pub const MAX_EFFORT: u32 = 6;

/// The nodes of one loop's tree of phases. A query to Z3 counts as several.
pub const PHASE_NODES: usize = 400;

/// The terms and the queries for one region of a program.
const REGION_TERMS: usize = 150_000;
const REGION_QUERIES: usize = 500;

/// The steps for which a loop or a call is executed from known values: outermost, and inside another.
pub const EXECUTED_STEPS: usize = 25_000_000;
pub const INNER_EXECUTED_STEPS: usize = 100_000;

/// A loop whose test is known to be false after this many iterations is simply unrolled.
pub const SHORT_LOOP: usize = 70;

pub fn scaled(base: usize, effort: u32) -> usize {
    base * GROWTH.pow(effort)
}

/// The counts of terms and of queries at which work on one region stops.
#[derive(Clone, Copy, Default)]
pub struct Fuel(usize, usize);

impl Fuel {
    pub fn for_region(solver: &Solver, effort: u32) -> Fuel {
        Fuel(terms_made() + scaled(REGION_TERMS, effort), solver.calls + scaled(REGION_QUERIES, effort))
    }

    pub fn is_spent(self, solver: &Solver) -> bool {
        terms_made() > self.0 || solver.calls > self.1 || solver.deadline.passed()
    }
}
