//! Keeps the inputs that do something new, and mutates them.

use super::executor::{FEATURES, Feedback, Site, number};
use super::input::{Input, Nudge, Supply, Values};
use super::pair::{Aim, Parameters, Subject, Suspect};
use super::stretch::Stretcher;
use super::thresholds::Thresholds;
use crate::base::Deadline;
use crate::core::{Goal, Observed};
use crate::engine::budget::scaled;
use crate::engine::witness::Runner;
use crate::engine::workbench::constants;
use crate::logic::MAX_EXECUTED_STEPS;
use crate::machine::Code;
use crate::term::Model;

/// The operations that a round may take: this many times the square of the code's size, up to a most.
/// A small program has few histories.
const WORK_PER_SIZE: u64 = 60;
const MAX_WORK: u64 = 6_000_000;

/// A usual run is cut off after this many operations for each of the code, and a long one after a
/// share of the round.
const SHORT_RUN: u64 = 40;
const LONG_RUN_SHARE: u64 = 12;

/// An input whose run takes more operations than this, for each of the code, is mutated less often.
const USUAL_RUN: u64 = 8;

/// One input in so many is drawn afresh.
const FRESH_ONE_IN: u8 = 32;

/// In one mutant in so many, a loop's bound grows, by up to so much.
const LONGER_ONE_IN: u8 = 5;
const MAX_GROWTH: i128 = 4;

/// The pairs that may turn out not to be violations, in one round.
const MAX_FALSE_ALARMS: usize = 30;

/// A parameter keeps this many of the numbers that it was compared with.
const MAX_COMPARED: usize = 40;

/// An input that has done something new.
struct Kept {
    input: Input,
    /// How much had been read when it last did.
    news: usize,
    nudges: Vec<Nudge>,
    /// The reads that have bounded a loop.
    bounds: Vec<u32>,
    work: u64,
}

/// The search on one version of the program.
struct Campaign<'c> {
    subject: Subject<'c>,
    kept: Vec<Kept>,
    /// For each feature, a bit for each order of magnitude of times that a run has met it.
    seen: Vec<u8>,
    counts: Vec<u32>,
}

pub struct Fuzzer<'c> {
    parameters: Parameters,
    values: Values,
    real: Campaign<'c>,
    /// Versions of the program with thresholds brought near.
    scaled: Vec<(Campaign<'c>, Thresholds)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Histories {
    Short,
    /// Short runs of the scaled programs, and then long runs of the real one.
    Long,
}

impl<'c> Campaign<'c> {
    fn new(subject: Subject<'c>) -> Self {
        Campaign { subject, kept: Vec::new(), seen: vec![0; FEATURES], counts: vec![0; FEATURES] }
    }

    fn next_input(&self, values: &mut Values) -> (Input, bool) {
        // The newest inputs are the furthest along. One that runs long gets as much work, so fewer turns.
        let usual = USUAL_RUN * self.subject.programs[0].ops.len() as u64;
        let pick = |values: &mut Values| {
            let kept = self.kept.get((0..2).map(|_| values.random.usize(..self.kept.len().max(1))).max()?)?;
            if values.random.u64(..=kept.work) <= usual {
                Some(kept)
            } else {
                self.kept.get(values.random.usize(..self.kept.len())).filter(|kept| kept.work <= usual)
            }
        };
        let (Some(parent), 1..) = (pick(values), values.random.u8(..FRESH_ONE_IN)) else {
            return (Input::default(), false);
        };
        let other = pick(values).unwrap_or(parent);
        let (mut input, times) = (parent.input.clone(), values.pick(&[1, 1, 2, 2, 3, 5]).unwrap_or(1));
        let in_order =
            (0..times).filter(|_| input.mutate(values, parent.news, &parent.nudges, &other.input)).count()
                > 0;
        // A history can only grow if the number of its requests does.
        if let Some(read) = values
            .pick(&parent.bounds)
            .and_then(|place| input.reads.get_mut(place as usize))
            .filter(|_| values.random.u8(..LONGER_ONE_IN) == 0)
        {
            read.value = read.value.saturating_add(values.random.i128(1..=MAX_GROWTH));
        }
        (input, in_order)
    }

    /// How much had been read when a run last did something new, if it did.
    fn news(&mut self, feedback: &Feedback) -> Option<usize> {
        let mut news = None;
        for (feature, read) in
            feedback.features.iter().map(|(feature, read)| (usize::from(*feature), *read as usize))
        {
            self.counts[feature] += 1;
            // Counts up to 4 are told apart, and then each eightfold.
            let count = self.counts[feature];
            let magnitude =
                1 << if count <= 4 { count - 1 } else { (3 + count.ilog2() / 3).min(u8::BITS - 1) };
            news = if self.seen[feature] & magnitude == 0 { Some(read) } else { news };
            self.seen[feature] |= magnitude;
        }
        feedback.features.iter().for_each(|(feature, _)| self.counts[usize::from(*feature)] = 0);
        news
    }

    /// Goes on until a pair differs or `work` is used up. Gives that pair minimised, and as it was found.
    fn search(
        &mut self,
        parameters: &Parameters,
        values: &mut Values,
        limit: u64,
        work: &mut u64,
        deadline: Deadline,
    ) -> Option<[Suspect; 2]> {
        let mut feedback = Feedback::default();
        while *work > 0 && !deadline.passed() {
            let (input, in_order) = self.next_input(values);
            let tried = self.subject.try_input(
                Supply::new(&parameters.all, values, &input, in_order), Aim::Any, limit,
                Some(&mut feedback),
            );
            *work = work.saturating_sub(tried.work + input.reads.len() as u64);
            if let Some(change) = tried.change {
                let found = Suspect { input: tried.input, change };
                return Some([self.subject.minimise(found.clone(), &parameters.all, values, limit), found]);
            }
            if let Some(news) = self.news(&feedback) {
                self.kept.push(Kept {
                    input: tried.input,
                    news,
                    nudges: feedback.nudges.clone(),
                    bounds: feedback.bounds.clone(),
                    work: tried.work,
                });
                for (parameter, number) in &feedback.compared {
                    let known = &mut values.compared[*parameter as usize];
                    known.extend((known.len() < MAX_COMPARED && !known.contains(number)).then_some(*number));
                }
            }
            feedback.features.clear();
            feedback.nudges.clear();
            feedback.sites.fill(Site::default());
            feedback.bounds.clear();
            feedback.compared.clear();
        }
        None
    }
}

impl<'c> Fuzzer<'c> {
    /// `None` if the goal's relation is not one of equality, which is all that this search compares.
    pub fn new(goal: &Goal, codes: &'c [Code; 2]) -> Option<Self> {
        goal.observables
            .iter()
            .any(|observable| !matches!(observable.what, Observed::Ensures | Observed::Termination))
            .then_some(())?;
        let mut parameters = Parameters::default();
        let subject = Subject::new(goal, codes, &mut parameters);
        let (constants, compared) = (
            constants(goal)
                .iter()
                .map(number)
                .map(|number| number.clamp(i64::MIN.into(), u64::MAX.into()))
                .collect(),
            vec![Vec::new(); parameters.all.len()],
        );
        let scaled = Thresholds::of(&subject.programs[0])
            .into_iter()
            .map(|thresholds| (Campaign::new(subject.brought_near(&thresholds, 0)), thresholds))
            .collect();
        Some(Fuzzer {
            parameters,
            values: Values { random: fastrand::Rng::with_seed(0), constants, compared },
            real: Campaign::new(subject),
            scaled,
        })
    }

    /// One turn of the search. A large loop has many histories, however little code it takes.
    pub fn round(
        &mut self,
        runner: &mut Runner,
        histories: Histories,
        effort: u32,
        is_large: bool,
    ) -> Option<Model> {
        let size = self.real.subject.programs[0].ops.len() as u64;
        let usual = if is_large { MAX_WORK } else { (WORK_PER_SIZE * size * size).min(MAX_WORK) };
        let budget = scaled(usual as usize, effort) as u64;
        let (short, long) = ((SHORT_RUN * size) << effort, budget / LONG_RUN_SHARE);
        if histories == Histories::Short {
            return self.until_confirmed(runner, None, short, budget / 2);
        }
        (0..self.scaled.len())
            .find_map(|version| self.until_confirmed(runner, Some(version), short, budget))
            .or_else(|| self.until_confirmed(runner, None, long.max(short), budget / 2))
    }

    /// Searches the real program or a scaled one, with runs of up to `limit` operations.
    fn until_confirmed(
        &mut self,
        runner: &mut Runner,
        version: Option<usize>,
        limit: u64,
        mut work: u64,
    ) -> Option<Model> {
        let Fuzzer { parameters, values, real, scaled } = self;
        for _ in 0..MAX_FALSE_ALARMS {
            let suspect = match version.and_then(|version| scaled.get_mut(version)) {
                // Minimising may take away the very iteration that can be repeated, so both forms are tried.
                Some((campaign, thresholds)) => campaign
                    .search(parameters, values, limit, &mut work, runner.deadline)?
                    .iter()
                    .find_map(|near| {
                        Stretcher { parameters: &parameters.all, values, limit, work: &mut work }.stretch(&real.subject, thresholds, near)
                    }),
                None => {
                    real.search(parameters, values, limit, &mut work, runner.deadline)?.into_iter().next()
                }
            };
            let Some(suspect) = suspect else { continue };
            tracing::debug!(reads = suspect.input.reads.len(), "the search by feedback suspects a pair");
            let mut model = parameters.model(&suspect);
            if runner.try_pair(&mut model, MAX_EXECUTED_STEPS / 2, false) > Some(0) {
                return Some(model);
            }
        }
        None
    }
}
