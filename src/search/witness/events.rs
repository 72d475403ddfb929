//! Finds the first event on which two runs differ, and aims a model's `$k` at it.

use crate::base::Int;
use crate::kernel::core::{Event, Events, Ghost, Goal, Observed, Side, sequence};
use crate::kernel::term::{Model, Table, Term};

/// The first position at which two sequences differ, which may be the end of one.
fn first_difference<'a>(
    mut left: impl Iterator<Item = &'a (Event, Int)>,
    mut right: impl Iterator<Item = &'a (Event, Int)>,
) -> Option<usize> {
    (0..)
        .map(|at| (at, left.next(), right.next()))
        .take_while(|(_, a, b)| a.or(*b).is_some())
        .find(|(_, a, b)| a != b)
        .map(|(at, ..)| at)
}

/// Sets `$k` and `$released` to where the runs show the most. False if a release excuses the pair.
pub fn aim(goal: &Goal, model: &mut Model, events: [Events; 2]) -> bool {
    let mut kinds = goal.observables.iter().filter_map(|observable| {
        if let Observed::Events(kind) = observable.what { Some(kind) } else { None }
    });
    let differs =
        |kind: Event| first_difference(sequence(goal, kind, events[0]), sequence(goal, kind, events[1]));
    if !goal.releases {
        kinds.find_map(differs).into_iter().for_each(|at| model.set(goal.positions[0], Term::int(at)));
        return true;
    }
    let position = differs(Event::Release).unwrap_or(events[0].len());
    let mut released = Table::default();
    for (count, (_, value)) in
        (1_usize..).zip(&events[0][..position]).filter(|(_, (event, _))| *event == Event::Release)
    {
        released.set(count.into(), value.clone());
    }
    model.set(goal.positions[0], Term::int(position));
    model.set(goal.initial[0][goal.ghost(Side::Left, Ghost::Released)], Term::table(released));
    !events.iter().all(|events| events.get(position).is_some_and(|(event, _)| *event == Event::Release))
}
