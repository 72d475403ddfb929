//! Replays the pairs that the engine proposes, and keeps one for each place that leaks.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::harness::Harness;
use crate::base::Deadline;
use crate::front::wasm::{Comparison, Places, Ran};
use crate::kernel::core::Channels;
use crate::kernel::core::flat::{Inputs, Site, Supply};
use crate::search::compiled::{Trials, Tried, shrink};

/// The steps that may go into making witnesses differ in fewer bytes, and what starting a pair counts as.
const SHRINKING_STEPS: u64 = 6_000_000;
const STEPS_OF_PAIR: u64 = 20_000;
const MAX_FINDINGS: usize = 200;

/// What makes two findings one: a file, a line and a function.
pub type Place = (String, usize, String);

pub struct Found {
    pub place: Place,
    pub comparison: Rc<Comparison>,
    /// Which of its leaks is at the place. The runs first differ at number 0.
    pub leak: usize,
}

pub struct Findings<'a> {
    pub harness: &'a Harness,
    pub places: Places<'a>,
    channels: Channels,
    deadline: Deadline,
    known_places: FxHashMap<Vec<Site>, Place>,
    pub found: Vec<Found>,
    /// The places at which runs have differed only after a release did.
    pub excused: BTreeSet<Place>,
    /// Hears of each new finding.
    progress: Option<&'a mut dyn FnMut(&Findings)>,
}

fn inputs_of(run: &Ran) -> Inputs {
    let of_kind = |secret: bool| {
        run.inputs.iter().filter(|given| given.secret == secret).map(|given| given.bytes.clone()).collect()
    };
    Inputs { secret: of_kind(true), public: of_kind(false) }
}

impl<'a> Findings<'a> {
    pub fn new(
        harness: &'a Harness,
        channels: Channels,
        deadline: Deadline,
        progress: &'a mut dyn FnMut(&Findings),
    ) -> Self {
        Findings {
            harness,
            places: Places::new(&harness.module),
            channels,
            deadline,
            known_places: FxHashMap::default(),
            found: Vec::new(),
            excused: BTreeSet::new(),
            progress: Some(progress),
        }
    }

    pub fn place(&mut self, stack: &[Site]) -> Place {
        if !self.known_places.contains_key(stack) {
            let frame = self.harness.place(&self.places, stack);
            self.known_places.insert(stack.to_vec(), (frame.file, frame.line, frame.function));
        }
        self.known_places[stack].clone()
    }

    /// Notes the leaks of a pair, and says whether one is at a new place. A pair whose runs first differ at a
    /// place is the better witness of it.
    fn note(&mut self, comparison: &Rc<Comparison>) -> bool {
        let before = self.found.len();
        for (leak, difference) in comparison.proven().iter().enumerate() {
            let found =
                Found { place: self.place(&difference.stack), comparison: Rc::clone(comparison), leak };
            match self.found.iter().position(|earlier| earlier.place == found.place) {
                Some(earlier) if leak == 0 && self.found[earlier].leak > 0 => self.found[earlier] = found,
                None if self.found.len() < MAX_FINDINGS => self.found.push(found),
                _ => {}
            }
        }
        for difference in &comparison.excused {
            let place = self.place(&difference.stack);
            self.excused.insert(place);
        }
        self.found.len() > before
    }

    /// Makes the runs of each finding differ in few bytes, as far as that is cheap.
    pub fn shrink(&mut self) {
        let share = SHRINKING_STEPS / self.found.len().max(1) as u64;
        for at in 0..self.found.len() {
            let Found { place, comparison, .. } = &self.found[at];
            let (place, steps) = (place.clone(), comparison.runs.iter().map(|run| run.steps).sum::<u64>());
            let mut pair = comparison.runs.each_ref().map(inputs_of);
            // A run may take more public inputs once it is changed, and they must be the other run's.
            let public =
                pair.iter().map(|inputs| inputs.public.clone()).max_by_key(Vec::len).unwrap_or_default();
            pair.iter_mut().for_each(|inputs| inputs.public.clone_from(&public));
            shrink(&mut pair, share / (steps + STEPS_OF_PAIR), &mut |[left, right]| {
                let supplies: [Supply; 2] = [&|request| left.bytes(request), &|request| right.bytes(request)];
                let comparison =
                    Rc::new(self.harness.compare(supplies, self.channels, steps, &|| true, self.deadline));
                let leak =
                    comparison.proven().iter().position(|difference| self.place(&difference.stack) == place);
                let leak = leak.filter(|leak| *leak == 0 || self.found[at].leak > 0);
                leak.map(|leak| self.found[at] = Found { place: place.clone(), comparison, leak }).is_some()
            });
        }
    }
}

impl Trials for Findings<'_> {
    fn run(&mut self, supplies: [Supply; 2], most_steps: u64, is_patient: &dyn Fn() -> bool) -> Tried {
        let comparison =
            Rc::new(self.harness.compare(supplies, self.channels, most_steps, is_patient, self.deadline));
        let (is_news, runs) = (self.note(&comparison), &comparison.runs);
        if let Some(progress) = self.progress.take_if(|_| is_news) {
            progress(self);
            self.progress = Some(progress);
        }
        let inputs = runs.iter().all(Ran::is_whole).then(|| runs.each_ref().map(inputs_of));
        Tried {
            inputs,
            steps: runs.iter().map(|run| run.steps).sum(),
            is_news,
            differs: !comparison.leaks.is_empty(),
        }
    }

    fn has_findings(&self) -> bool {
        !self.found.is_empty()
    }

    fn is_found(&mut self, stack: &[Site]) -> bool {
        let place = self.place(stack);
        self.found.iter().any(|found| found.place == place)
    }
}
