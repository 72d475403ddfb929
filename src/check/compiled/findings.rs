//! Has the kernel replay the pairs that the search proposes, and keeps one for each place that leaks.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::harness::pair;
use super::places::{Place, Places};
use crate::base::Deadline;
use crate::kernel::Violated;
use crate::kernel::compiled::{Comparison, Difference, Doubt, Ending, Limits, Origins, Ran, Run};
use crate::kernel::core::Channels;
use crate::kernel::flat::{Inputs, Request, Sight, Site};
use crate::search::Stretches;
use crate::search::compiled::{
    Course, Method, Remainder, Trials, Tried, request_starts, shrink, without_requests,
};

/// The steps that may go into making witnesses differ in fewer bytes, and what starting a pair counts as.
const SHRINKING_STEPS: u64 = 6_000_000;
const STEPS_OF_PAIR: u64 = 20_000;
/// A history gets so many times that for losing requests.
const SHORTENING_SHARES: u64 = 4;

/// Of witnesses with at most so many inputs, the first is kept.
const FEW_INPUTS: usize = 12;

#[derive(Clone)]
pub struct Found {
    pub violated: Violated,
    pub comparison: Rc<Comparison>,
    /// Which of its differences is at the place. The runs first differ at number 0.
    pub leak: usize,
    pub method: Method,
}

/// An event that is computed from a secret, in a run.
pub struct Suspected {
    pub run: Rc<Ran>,
    pub sight: Sight,
    pub stack: Vec<Site>,
}

/// Hears of each step forward.
pub type Progress<'p> = &'p mut dyn FnMut(&Findings, &Remainder);

pub struct Findings<'a> {
    pub places: &'a Places<'a>,
    pub booted: &'a Run<'a>,
    pub channels: Channels,
    deadline: Deadline,
    pub found: BTreeMap<Place, Found>,
    /// Those of the first run that counts, in the order in which it came to them.
    pub suspected: Vec<(Place, Suspected)>,
    /// Whether such a run has been followed to its end.
    pub has_whole_run: bool,
    /// Whether the run on the harness's own bytes was cut short. Another that ends may just have left early.
    is_cut_short: bool,
    /// The secrets that have reached each place, in any run.
    pub secrets: BTreeMap<Place, BTreeSet<String>>,
    /// The places at which runs have differed only after a release did.
    pub excused: BTreeSet<Place>,
    progress: Option<Progress<'a>>,
}

impl Found {
    pub fn difference(&self) -> &Difference {
        &self.comparison.differences()[self.leak]
    }

    /// The better witness has had nothing replaced, its runs first differ at the place, and it takes few inputs.
    fn flaws(&self) -> (bool, bool, usize) {
        let inputs = self.comparison.runs()[0].inputs.len().max(FEW_INPUTS);
        (self.difference().replacements > 0, self.leak > 0, inputs)
    }
}

impl<'a> Findings<'a> {
    pub fn new(
        places: &'a Places<'a>,
        booted: &'a Run<'a>,
        channels: Channels,
        deadline: Deadline,
        progress: Progress<'a>,
    ) -> Self {
        Findings {
            places,
            booted,
            channels,
            deadline,
            found: BTreeMap::new(),
            suspected: Vec::new(),
            has_whole_run: false,
            is_cut_short: false,
            secrets: BTreeMap::new(),
            excused: BTreeSet::new(),
            progress: Some(progress),
        }
    }

    /// Notes which secrets reach each place in a run. Until one has counted, its places are the suspects too.
    fn note_run(&mut self, run: &Ran) {
        let mut names: BTreeMap<Origins, Vec<String>> = BTreeMap::new();
        for marked in &run.marked {
            let names =
                names.entry(marked.origins).or_insert_with(|| self.places.secrets(run, marked.origins));
            self.secrets
                .entry(self.places.place(marked.sight, &marked.stack))
                .or_default()
                .extend(names.iter().cloned());
        }
        let is_first = self.suspected.is_empty() && run.ending != Ending::Discarded;
        if !self.has_whole_run && (is_first || run.is_whole()) {
            let run = Rc::new(run.clone());
            let mut known = BTreeSet::from_iter(self.suspected.iter().map(|(place, _)| place.clone()));
            for marked in &run.marked {
                let place = self.places.place(marked.sight, &marked.stack);
                let suspected =
                    Suspected { run: Rc::clone(&run), sight: marked.sight, stack: marked.stack.clone() };
                self.suspected.extend(known.insert(place.clone()).then_some((place, suspected)));
            }
            self.has_whole_run = run.is_whole() && !self.is_cut_short;
        }
    }

    /// The findings of a pair, if the kernel accepts it.
    fn leaks(&self, comparison: &Rc<Comparison>, method: Method) -> Vec<(Place, Found)> {
        let Some(violated) = comparison.violated() else { return Vec::new() };
        let distinct =
            comparison.differences().iter().enumerate().filter(|(_, difference)| difference.is_distinct);
        let found = |(leak, difference): (usize, &Difference)| {
            let place = self.places.place(difference.sight, &difference.stack);
            (place, Found { violated, comparison: Rc::clone(comparison), leak, method })
        };
        distinct.map(found).collect()
    }

    /// Notes the leaks of a pair, and says whether one is at a new place.
    fn note(&mut self, comparison: &Rc<Comparison>, method: Method) -> bool {
        let before = self.found.len();
        for (place, found) in self.leaks(comparison, method) {
            if self.found.get(&place).is_none_or(|earlier| found.flaws() < earlier.flaws()) {
                self.found.insert(place, found);
            }
        }
        let excused = comparison
            .excused()
            .iter()
            .map(|difference| self.places.place(difference.sight, &difference.stack));
        self.excused.extend(excused);
        comparison.runs().iter().filter(|run| run.is_whole()).for_each(|run| self.note_run(run));
        self.found.len() > before
    }

    /// The steps of a pair after its boot.
    fn steps(&self, comparison: &Comparison) -> u64 {
        comparison.runs().iter().map(|run| run.steps - self.booted.so_far().steps).sum()
    }

    /// A pair of inputs as a witness for a place, if it is as good as another.
    fn instead(&self, place: &Place, best: &Found, inputs: [&Inputs; 2]) -> Option<Found> {
        let leaps = best.comparison.runs().each_ref().map(Ran::course);
        let supplies = inputs.map(|own| |request: Request| own.bytes(request));
        let courses = [0, 1].map(|side| Course { supply: &supplies[side], guide: &leaps[side] });
        let limits = Limits { steps: self.steps(&best.comparison), deadline: self.deadline };
        let comparison = Rc::new(pair(self.booted, courses, self.channels, limits, &|| true));
        let mut leaks = self.leaks(&comparison, best.method).into_iter();
        leaks.find(|(own, found)| own == place && found.flaws() <= best.flaws()).map(|(_, found)| found)
    }

    /// Drops half of the requests at a time, then a quarter, and so on, for about so many steps.
    fn shorten(&self, place: &Place, mut best: Found, mut steps: u64) -> Found {
        let requests = |found: &Found| request_starts(&found.comparison.runs()[0]).len();
        let is_plain = best.comparison.runs()[0].leaps.is_empty();
        let mut stretches = Stretches::thorough(if is_plain { requests(&best) / 2 } else { 0 });
        while let Some(stretch) = stretches.next(requests(&best)).filter(|_| steps > 0) {
            steps = steps.saturating_sub(self.steps(&best.comparison) + STEPS_OF_PAIR);
            let [left, right] =
                best.comparison.runs().each_ref().map(|ran| without_requests(ran, stretch.clone()));
            let shorter =
                left.zip(right).and_then(|(left, right)| self.instead(place, &best, [&left, &right]));
            best = shorter.filter(|shorter| requests(shorter) < requests(&best)).unwrap_or(best);
        }
        best
    }

    /// Makes the runs of each finding short and makes them differ in few bytes, as far as that is cheap.
    pub fn shrink(&mut self) {
        let share = SHRINKING_STEPS / self.found.len().max(1) as u64;
        for (place, best) in self.found.clone() {
            let mut best = self.shorten(&place, best, share * SHORTENING_SHARES);
            let first = &best.comparison.runs()[0];
            let bytes: usize = first.given(true).map(|given| given.bytes.len()).sum();
            let cost =
                self.steps(&best.comparison) + bytes as u64 + STEPS_OF_PAIR * (1 + first.leaps.len() as u64);
            let mut inputs = best.comparison.runs().each_ref().map(Ran::taken);
            shrink(&mut inputs, share / cost, &mut |inputs| {
                self.instead(&place, &best, inputs).map(|found| best = found).is_some()
            });
            self.found.insert(place, best);
        }
    }
}

impl Trials for Findings<'_> {
    fn run_once(&mut self, course: Course) -> (Option<Inputs>, u64) {
        // It may never end, so it leaves some time for the rest.
        const SHARES: (u32, u32) = (9, 10);
        let deadline = Deadline::after(self.deadline.left() * SHARES.0 / SHARES.1);
        let run = self
            .booted
            .with(course.supply, self.channels, Limits { steps: u64::MAX, deadline })
            .guided(course.guide)
            .finish();
        self.is_cut_short = !run.is_whole() && run.ending != Ending::Discarded;
        self.note_run(&run);
        let steps = if run.is_whole() { run.steps - self.booted.so_far().steps } else { 0 };
        (run.is_whole().then(|| run.taken()), steps)
    }

    fn run(
        &mut self,
        courses: [Course; 2],
        method: Method,
        most_steps: u64,
        is_patient: &dyn Fn() -> bool,
    ) -> Tried {
        let limits = Limits { steps: most_steps, deadline: self.deadline };
        let comparison = Rc::new(pair(self.booted, courses, self.channels, limits, is_patient));
        let is_news = self.note(&comparison, method);
        if is_news {
            self.hear(&Remainder::default());
        }
        let runs = comparison.runs();
        let bytes: usize = runs[0].inputs.iter().map(|given| given.bytes.len()).sum();
        Tried {
            inputs: runs.iter().all(Ran::is_whole).then(|| runs.each_ref().map(Ran::taken)),
            steps: self.steps(&comparison) + bytes as u64,
            is_news,
            differs: !comparison.differences().is_empty(),
        }
    }

    fn has_findings(&self) -> bool {
        !self.found.is_empty()
    }

    fn is_found(&mut self, sight: Sight, stack: &[Site]) -> bool {
        self.found.contains_key(&self.places.place(sight, stack))
    }

    fn suspects(&mut self) -> Vec<Doubt> {
        let open = self.suspected.iter().filter(|(place, _)| !self.found.contains_key(place));
        open.map(|(_, suspected)| Doubt {
            sight: suspected.sight,
            stack: suspected.stack.clone(),
            pair: None,
        })
        .collect()
    }

    fn hear(&mut self, remainder: &Remainder) {
        if let Some(progress) = self.progress.take() {
            progress(self, remainder);
            self.progress = Some(progress);
        }
    }
}
