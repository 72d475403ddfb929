//! What counts as a leak, and the search for one by brute force.

use std::cmp::Ordering;

use impleak::report::{Channel, Options};

use super::evaluate::{Event, Run};
use super::tree::{I8, INT, Program};

/// The search leaves out a run that takes more steps than this.
const MAX_STEPS: u64 = 2500;

impl Run {
    fn period(&self) -> &[Event] {
        self.cycle.map_or(&[], |start| &self.events[start..])
    }

    /// Its events, and `None` for ever after the last one.
    fn endless(&self) -> impl Iterator<Item = Option<Event>> {
        let events = self.events.iter().chain(self.period().iter().cycle());
        events.copied().map(Some).chain(std::iter::repeat(None))
    }

    /// Two periodic sequences that agree for the sum of their periods agree for ever.
    fn first_difference(&self, other: &Run) -> Option<(Option<Event>, Option<Event>)> {
        let enough = self.events.len().max(other.events.len()) + self.period().len() + other.period().len();
        self.endless().zip(other.endless()).take(enough).find(|(a, b)| a != b)
    }

    pub fn counts(&self, channels: &[Channel]) -> bool {
        self.cycle.is_none() || channels.contains(&Channel::Termination)
    }

    pub fn leaks_beside(&self, other: &Run) -> bool {
        !matches!(
            self.first_difference(other),
            None | Some((Some(Event::Release(_)), Some(Event::Release(_))))
        )
    }
}

impl Program {
    /// A public value and two secret ones that show a leak. It tries every secret of 8 bits.
    pub fn leak(&self, channels: &[Channel]) -> Option<[i128; 3]> {
        let byte = if self.main == INT { I8 } else { self.main };
        [0, 1, 2, 3, 5, 8, 77, 127, 128, 254, 255].into_iter().map(|bits| byte.wrap(bits)).find_map(
            |public| {
                let run = |secret| Some((secret, self.run(public, secret, channels, MAX_STEPS).ok()?));
                let secrets = (0..256).map(|bits| byte.wrap(bits));
                let mut runs: Vec<_> =
                    secrets.filter_map(run).filter(|(_, run)| run.counts(channels)).collect();
                // In this order, if any two runs show a leak then two neighbours do.
                runs.sort_by(|(_, a), (_, b)| {
                    a.first_difference(b).map_or(Ordering::Equal, |(a, b)| a.cmp(&b))
                });
                let pair = runs.windows(2).find(|pair| pair[0].1.leaks_beside(&pair[1].1))?;
                Some([public, pair[0].0, pair[1].0])
            },
        )
    }
}

/// Options that observe these channels, and soon give up.
pub fn observing(channels: &[Channel]) -> Options {
    let mut options = Options::default();
    (options.channels, options.timeout) = (channels.to_vec(), 1.0);
    options
}
