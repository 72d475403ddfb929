//! Which walks are tried, and in what order. They take turns with concrete pairs, in rounds of growing effort.

use super::pairs::Pairs;
use super::trials::Trials;
use crate::kernel::compiled::{Cases, Doubt, Listener, Plan, Setting, Stop, Walked, check};
use crate::kernel::core::flat::{Program, Site};
use crate::search::budget::{MAX_EFFORT, scaled};

/// Enough for a loop over a block of input. A longer one is first tried with an invariant.
const UNROLLED_STEPS: u32 = 150_000;

const MARKED: Plan = Plan { exact: false, cases: Cases::None, unroll: UNROLLED_STEPS };
const EXACT: Plan = Plan { exact: true, ..MARKED };

/// The cheapest first. The first alone decides most constant-time code, at the speed of an interpreter.
const PLANS: [Plan; 8] = [
    MARKED,
    Plan { cases: Cases::Scalars, ..MARKED },
    Plan { unroll: 0, ..MARKED },
    EXACT,
    Plan { cases: Cases::Scalars, unroll: u32::MAX, ..EXACT },
    Plan { cases: Cases::All, ..EXACT },
    Plan { unroll: 0, ..EXACT },
    Plan { unroll: u32::MAX, ..MARKED },
];

/// At effort 0: the work of one walk, the steps of all concrete pairs, and the steps of one run.
const WALK_WORK: usize = 25_000_000;
const PAIR_STEPS: usize = 500_000;
const RUN_STEPS: usize = 30_000_000;
/// A run has about this many instructions for each step of its flat program, at most.
const INSTRUCTIONS_PER_STEP: u64 = 8;
/// Once no plan is left, pairs are tried up to this effort.
const LAST_PAIRS_EFFORT: u32 = 5;

pub enum Decided {
    Holds(Plan, Box<Walked>),
    /// With the findings that the trials hold, if any.
    Left(Remainder),
}

/// What is neither proven nor found.
#[derive(Default)]
pub struct Remainder {
    pub doubts: Vec<Doubt>,
    /// Why the rest of the program was not seen.
    pub stop: Option<(Stop, Vec<Site>)>,
}

struct Search<'a> {
    program: &'a dyn Program,
    setting: Setting,
    trials: &'a mut dyn Trials,
    pairs: Pairs,
    /// The most steps that one case has taken.
    steps: u64,
    /// Whether a walk goes on past a doubt while there is no finding.
    goes_on: bool,
    is_gathering: bool,
}

impl Listener for Search<'_> {
    fn skips(&mut self, stack: &[Site]) -> bool {
        self.is_gathering && self.trials.is_found(stack)
    }

    fn hear(&mut self, doubt: &Doubt) -> bool {
        doubt.pair.iter().for_each(|pair| self.pairs.propose(pair, self.trials));
        self.is_gathering || (self.goes_on && !self.trials.has_findings())
    }
}

/// Whether a walk under `other` would go as this one under `plan` did.
fn is_alike(plan: Plan, walked: &Walked, other: Plan) -> bool {
    let differs_on_scalars = [plan.cases, other.cases].iter().all(|cases| *cases != Cases::All);
    let same_cases =
        plan.cases == other.cases || !walked.forked || (differs_on_scalars && !walked.forked_on_scalar);
    plan.exact == other.exact && same_cases && (plan.unroll == other.unroll || !walked.unrolled)
}

impl Remainder {
    /// Keeps what says most. An exact walk has the fewest false doubts.
    fn note(&mut self, plan: Plan, walked: &Walked) {
        if self.doubts.is_empty() || (plan.exact && (walked.stop.is_none() || !walked.doubts.is_empty())) {
            self.doubts.clone_from(&walked.doubts);
        }
        let rank = |stop: &Option<(Stop, Vec<Site>)>| match stop {
            Some((Stop::Unmodelled(_), _)) => 3,
            Some((Stop::Limit(_), _)) => 2,
            Some((Stop::Time | Stop::Budget, _)) => 1,
            _ => 0,
        };
        if rank(&walked.stop) > rank(&self.stop) {
            self.stop.clone_from(&walked.stop);
        }
    }
}

/// `patience` is the effort that is spent on further leaks, once there is one.
pub fn decide_flat(
    program: &dyn Program,
    setting: Setting,
    patience: u32,
    trials: &mut dyn Trials,
) -> Decided {
    let pairs = Pairs::new(RUN_STEPS as u64);
    let mut search =
        Search { program, setting, trials, pairs, steps: 0, goes_on: false, is_gathering: false };
    let (mut plans, mut remainder) = (PLANS.to_vec(), Remainder::default());
    for effort in 0..=MAX_EFFORT {
        if let Some(proof) = search.round(&mut plans, effort, &mut remainder) {
            return proof;
        }
        if search.trials.has_findings() {
            return Decided::Left(search.gather(patience));
        }
        if setting.deadline.passed() || (plans.is_empty() && effort >= LAST_PAIRS_EFFORT) {
            break;
        }
    }
    Decided::Left(remainder)
}

impl Search<'_> {
    fn walk(&mut self, plan: Plan, effort: u32) -> Walked {
        // A long program is walked again from its start in each round, so its budget grows with its length.
        let budget = scaled(WALK_WORK.max(2 * self.steps as usize), effort) as u64;
        self.goes_on = plan.exact;
        let walked = check(self.program, plan, Setting { budget, effort: effort + 1, ..self.setting }, self);
        tracing::debug!(?plan, effort, walked.cases, walked.steps, doubts = walked.doubts.len(), stop = ?walked.stop.as_ref().map(|(stop, stack)| (stop, stack.last())), "walk");
        if !matches!(walked.stop, Some((Stop::Budget | Stop::Time, _))) {
            self.steps = self.steps.max(walked.steps);
        }
        self.pairs.most_steps = scaled(RUN_STEPS, effort) as u64 + self.steps * INSTRUCTIONS_PER_STEP;
        walked
    }

    fn try_pairs(&mut self, effort: u32, is_done: &dyn Fn(&mut dyn Trials) -> bool) {
        let deadline = self.setting.deadline;
        self.pairs.search(scaled(PAIR_STEPS, effort) as u64, self.trials, &|trials| {
            deadline.passed() || is_done(trials)
        });
        tracing::debug!(effort, found = self.trials.has_findings(), "pairs");
    }

    /// Gives each plan a turn, and keeps those that more effort may help. Pairs come before the first exact walk.
    fn round(&mut self, plans: &mut Vec<Plan>, effort: u32, remainder: &mut Remainder) -> Option<Decided> {
        let (mut waiting, mut has_tried_pairs) = (std::mem::take(plans), false);
        while let Some(plan) = waiting.first().copied() {
            if (plan.exact || !remainder.doubts.is_empty()) && !std::mem::replace(&mut has_tried_pairs, true)
            {
                self.try_pairs(effort, &|trials| trials.has_findings());
            }
            if self.trials.has_findings() || self.setting.deadline.passed() {
                return None;
            }
            // Terms settle doubts. Where only work was lacking, they are the less likely to help.
            let is_lagging = plan.exact && remainder.doubts.is_empty() && !plans.is_empty();
            let Some(effort) = effort.checked_sub(is_lagging.into()) else {
                plans.push(waiting.remove(0));
                continue;
            };
            let walked = self.walk(plan, effort);
            if walked.proves() {
                return Some(Decided::Holds(plan, Box::new(walked)));
            }
            remainder.note(plan, &walked);
            let may_succeed = walked.undecided || matches!(walked.stop, Some((Stop::Budget, _)));
            plans.extend(
                waiting.extract_if(.., |other| is_alike(plan, &walked, *other)).filter(|_| may_succeed),
            );
        }
        if !has_tried_pairs {
            self.try_pairs(effort, &|trials| trials.has_findings());
        }
        None
    }

    /// After the first finding, looks for the other places that leak, and says what stays undecided.
    fn gather(&mut self, effort: u32) -> Remainder {
        self.is_gathering = true;
        let mut remainder = Remainder::default();
        for plan in [MARKED, EXACT] {
            let Walked { doubts, stop, .. } = self.walk(plan, effort);
            let are_found =
                |trials: &mut dyn Trials| doubts.iter().all(|doubt| trials.is_found(&doubt.stack));
            if !plan.exact {
                self.try_pairs(effort + 1, &|trials| stop.is_none() && are_found(trials));
            }
            if !plan.exact || stop.is_none() {
                remainder = Remainder { doubts, stop };
            }
            remainder.doubts.retain(|doubt| !self.trials.is_found(&doubt.stack));
            if remainder.doubts.is_empty() && remainder.stop.is_none() {
                break;
            }
        }
        remainder
    }
}
