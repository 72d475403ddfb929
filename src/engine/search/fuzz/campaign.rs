//! Keeps the inputs that do something new, and mutates them.

use super::executor::{FEATURES, Feedback, number};
use super::input::{Input, Nudge, Supply, Values};
use super::pair::{Parameters, Subject, Suspect};
use super::stretch::Thresholds;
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
 work: u64, }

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
    /// The program with its far thresholds brought near, if it has any.
    scaled: Option<(Campaign<'c>, Thresholds)>,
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
            if values.random.u64(..=kept.work) <= usual { Some(kept) } else { self.kept.get(values.random.usize(..self.kept.len())).filter(|kept| kept.work <= usual) }
        };
        let (Some(parent), 1..) = (pick(values), values.random.u8(..FRESH_ONE_IN)) else {
 return (Input::default(), false); };
 let other = pick(values).unwrap_or(parent);
        let (mut input, times) = (parent.input.clone(), values.pick(&[1, 1, 2, 2, 3, 5]).unwrap_or(1));
        let in_order =
            (0..times).filter(|_| input.mutate(values, parent.news, &parent.nudges, &other.input)).count()
                > 0;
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
    ) -> Option<[Suspect; 2]> { let mut feedback = Feedback::default();
        while *work > 0 {
            let (input, in_order) = self.next_input(values);
            let tried = self.subject.try_input(
                Supply::new(&parameters.all, values, &input, in_order),
                None,
                limit,
                Some(&mut feedback),
            );
            *work = work.saturating_sub(tried.work + input.reads.len() as u64);
            if let Some(change) = tried.change {
                let found = Suspect { input: tried.input, change };
 return Some([self.subject.minimise(found.clone(), &parameters.all, values, limit), found]);
            }
            if let Some(news) = self.news(&feedback) {
                self.kept.push(Kept { input: tried.input, news, nudges: feedback.nudges.clone(), work: tried.work });
                for (parameter, number) in &feedback.compared {
                    let known = &mut values.compared[*parameter as usize];
                    known.extend((known.len() < MAX_COMPARED && !known.contains(number)).then_some(*number));
                }
            }
            feedback.features.clear();
            feedback.nudges.clear(); feedback.nudged.fill(0);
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
        let scaled = Thresholds::of(&subject)
            .map(|thresholds| (Campaign::new(thresholds.brought_near(&subject, 0)), thresholds));
        Some(Fuzzer {
            parameters,
            values: Values { random: fastrand::Rng::with_seed(0), constants, compared },
            real: Campaign::new(subject),
            scaled,
        })
    }

    /// One round: short runs, then short runs of the scaled program, then long runs.
    pub fn round(&mut self, runner: &mut Runner, effort: u32) -> Option<Model> {
        let size = self.real.subject.programs[0].ops.len() as u64;
        let budget = scaled((WORK_PER_SIZE * size * size).min(MAX_WORK) as usize, effort) as u64;
        let (short, long) = ((SHORT_RUN * size) << effort, budget / LONG_RUN_SHARE);
        let Fuzzer { parameters, values, real, scaled } = self;
        let confirm = |runner: &mut Runner, suspect: &Suspect| {
            tracing::debug!(reads = suspect.input.reads.len(), "the search by feedback suspects a pair");
let mut model = parameters.model(suspect);
            runner
                .try_pair(&mut model, MAX_EXECUTED_STEPS / 2, false)
                .filter(|differences| *differences > 0)
                .map(|_| model)
        };
        for (is_scaled, limit, mut work) in
            [(false, short, budget), (true, short, budget / 2), (false, long, budget / 2)]
        {
            for _ in (0..MAX_FALSE_ALARMS).take_while(|_| limit >= short) {
                let suspect = match scaled.as_mut().filter(|_| is_scaled) {
                    Some((campaign, thresholds)) => {
                        campaign.search(parameters, values, limit, &mut work).map(|near| {
 tracing::trace!("a pair differs with the thresholds brought near");
 // Minimising may take away the very iteration that can be repeated.
 near.iter().find_map(|near| thresholds.stretch(&real.subject, near, &parameters.all, values, limit, &mut work)) })
                    }
                    None if is_scaled => None,
                    None => real.search(parameters, values, limit, &mut work).map(|[small, _]| Some(small)),
                };
                let Some(suspect) = suspect.filter(|_| !runner.deadline.passed()) else { break };
                if let Some(model) = suspect.and_then(|suspect| confirm(runner, &suspect)) {
                    return Some(model);
                }
            }
        }
        None
    }
}
