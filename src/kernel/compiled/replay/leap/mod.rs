//! Leaps: a run crosses many turns of a loop at once, by the rule Back-Var of Murray's logic.
//!
//! A [`Guide`] says where, and is never trusted. The kernel follows one turn with each word as an affine function
//! of the number of turns, and so finds how many turns take the same way and add the same strides. The run skips
//! some of those, and then takes one more as it takes any, which sets all that a turn writes and does not read. If
//! every turn is alike, the states are a recurrent set, and the run never ends.

mod line;
mod services;
mod store;
mod turn;

use super::record::{Ending, Leap, Leapt};
use super::run::{Advice, Guide, Run};
use super::word::Word;
use crate::kernel::flat::Holder;
use line::FOREVER;
use turn::Turn;

/// The leaps of a witness. With none, a run executes every instruction.
impl Guide for Vec<Leap> {
    fn advise(&self, run: &Run) -> Advice {
        match self.get(run.ran.leaps.len()) {
            Some(leap) if leap.at <= run.ran.steps => Advice::Leap(leap.clone()),
            next => Advice::Wait(next.map_or(u64::MAX, |leap| leap.at)),
        }
    }
}

/// How far a leap may go.
pub struct Reach {
    /// The most turns that it may skip, or [`Leap::ENDLESS`].
    pub count: u64,
    /// The instructions of each.
    pub instructions: u128,
}

impl Leap {
    /// The count of a loop that is never left.
    pub const ENDLESS: u64 = FOREVER;
}

impl Run<'_> {
    /// How many turns like that of a leap can be skipped from here, whatever its own count.
    pub fn reach(&self, leap: &Leap) -> Option<Reach> {
        let (_, turn) = self.may_leap().then(|| Turn::new(self).cross(leap))??;
        let is_silent = turn.cost.events == 0 && turn.inputs.is_empty();
        let count = if turn.until == FOREVER && is_silent { Leap::ENDLESS } else { turn.until - 1 };
        Some(Reach { count, instructions: turn.cost.instructions })
    }

    /// The turn after a leap is part of it, as far as it takes inputs.
    fn may_leap(&self) -> bool {
        self.tally.mutes == 0 && self.tally.promised.is_empty()
    }

    /// `None` if the rule does not allow it.
    pub(super) fn leap(&mut self, leap: Leap) -> Option<()> {
        (leap.at == self.ran.steps && self.may_leap()).then_some(())?;
        let start = Turn::new(self);
        let (strides, Turn { until, cost, inputs, .. }) = start.cross(&leap)?;
        let is_endless =
            leap.count == Leap::ENDLESS && until == FOREVER && cost.events == 0 && inputs.is_empty();
        (leap.count < until || is_endless).then_some(())?;
        let count = if is_endless { 0 } else { leap.count };
        let moves = start.after(&strides, count);
        let skipped = self.ran.skipped.plus(count, cost)?;
        // The time is an event of 64 bits.
        let is_timed =
            u64::try_from(skipped.instructions.max(skipped.copied)).is_ok_and(|time| time < u64::MAX / 2);
        (is_timed || !self.channels.time).then_some(())?;
        moves.iter().for_each(|moved| self.move_to(moved.holder, moved.value));
        let leapt = Leapt {
            stack: self.position.activation.stack(self.position.block.exit_origin.site),
            inputs: self.ran.inputs.len()..self.ran.inputs.len() + inputs.len(),
            outputs: (cost.outputs > 0).then_some(self.ran.outputs.len()),
            moves,
            leap,
        };
        self.tally.repeated = self.tally.repeated.saturating_add(count.saturating_mul(inputs.len() as u64));
        self.tally.promised = inputs.into_iter().map(|(_, bytes)| bytes).collect();
        self.ran.skipped = skipped;
        self.ran.leaps.push(leapt);
        if is_endless {
            let ending = if self.channels.termination { Ending::Endless } else { Ending::Unfinished };
            self.end(ending, self.position.block.exit_origin.site);
        }
        Some(())
    }

    /// The holder keeps its marks.
    fn move_to(&mut self, holder: Holder, value: u64) {
        if let Holder::Slot(slot) = holder {
            let slots = &mut self.position.slots;
            slots.resize(slots.len().max(slot as usize + 1), Word::default());
        }
        self.set_word(holder, Word { value, ..self.word(holder) });
    }
}
