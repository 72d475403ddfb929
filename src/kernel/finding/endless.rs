//! What is known to differ between two runs, of which one or both may never end.

use crate::kernel::core::{Cmd, Ghost, Goal, Observed, Side, Span, States, VarSet};
use crate::kernel::term::Term;

/// The loop or the call that a run never leaves.
#[derive(Clone)]
pub struct Endless {
    pub span: Span,
    /// The ghosts that it may still change.
    writes: Vec<Ghost>,
}

impl Endless {
    /// `writes` has the slots that change from one return to the place to the next.
    pub fn new(goal: &Goal, side: Side, place: &Cmd, writes: &VarSet) -> Endless {
        let changes = |ghost: &Ghost| writes.contains(goal.ghost(side, *ghost).slot());
        Endless { span: place.span, writes: Ghost::SEQUENCES.into_iter().filter(changes).collect() }
    }
}

/// For each observable, a condition that is false only where the runs are sure to differ on it.
pub fn agreement(goal: &Goal, state: &States, endless: &[Option<Endless>; 2]) -> Vec<Term> {
    let position = goal.positions[0];
    let at_end = goal.agreement(state);
    if endless.iter().all(Option::is_none) {
        return at_end;
    }
    let ghost = |side: Side, ghost: Ghost| state[side][goal.ghost(side, ghost)];
    let is_final =
        |side: Side, count: Ghost| endless[side].as_ref().is_none_or(|place| !place.writes.contains(&count));
    let each = goal.observables.iter().zip(at_end).map(|(observable, agree)| match observable.what {
        // The event at `$k` is settled once a run is past it, or can make no more.
        Observed::Events(event) => {
            let [count, item] = goal.sequence(event);
            let made = Side::BOTH.map(|side| position.below(ghost(side, count)));
            let settled = Term::all(Side::BOTH.map(|side| made[side] | Term::truth(is_final(side, count))));
            let same =
                made[0].agrees(made[1], position) & ghost(Side::Left, item).equals(ghost(Side::Right, item));
            (settled & position.at_least(Term::ZERO)).implies(if goal.ordered { agree } else { same })
        }
        // One run has an end and the other none. No release excuses that if `$k` is past that end.
        Observed::Termination => match Side::BOTH.into_iter().find(|side| endless[*side].is_none()) {
            Some(ends) if goal.releases => position.below(ghost(ends, Ghost::EventCount)),
            ends => Term::truth(ends.is_none()),
        },
        _ => Term::TRUE,
    });
    each.collect()
}
