//! Calls that are remembered by the known values and the marks that they read.
//!
//! In constant-time code a call often finds just what it found the last time: the same pointers, and secrets
//! wherever there were secrets. The walk of such a call depends on nothing else, so its effect is the same too.
//!
//! Other calls differ only in known data that they mix with a secret, such as a counter or a message. Those values
//! are *blurred*: the call is walked with any public value in their place, and its effect then covers them all.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::effect::Effect;
use super::outcome::Walked;
use super::rehearsal::{Blur, Rehearsal};
use super::state::State;
use crate::kernel::flat::{Access, Block, Label};

/// A call is first rehearsed after it has been made so often in vain, and then each time that has doubled.
const HOT: u32 = 8;
/// It is blurred when it has been made so often in vain.
const BLURRING: [u32; 2] = [1 << 8, 1 << 12];
/// The most effects of one call that are kept.
const MAX_EFFECTS: usize = 6;
/// A shorter call is not worth remembering.
const LEAST_STEPS: u64 = 150;
/// Rehearsing is slow, so it gets one in so many of the walk's steps.
const REHEARSED_SHARE: u64 = 12;
/// The most bytes that all effects may hold.
const MAX_BYTES: usize = 20 << 20;
/// Where a value has changed, all that is read with it is blurred. If the call needs some of that, only its word is.
const BLURRED_BYTES: [usize; 2] = [usize::MAX, size_of::<u64>()];

/// The block that makes a call, and the callee.
pub type Caller = (*const Block, Label);

#[derive(Default)]
struct Memo<'a> {
    misses: u32,
    effects: Vec<Effect<'a>>,
}

#[derive(Default)]
pub struct Memos<'a> {
    memos: FxHashMap<Caller, Memo<'a>>,
    rehearsed: u64,
    bytes: usize,
}

/// The public values in which a state differs from what an earlier call read, with so many bytes around each.
fn changes(earlier: &Effect, state: &State, width: usize) -> Blur {
    let memory = &state.memory;
    let has_changed = |(slot, old): &&(_, _)| {
        state.position.slots.get(*slot as usize).is_some_and(|now| now != old && !now.bits.is_secret())
    };
    let mut blur = Blur {
        slots: earlier.slots.iter().filter(has_changed).map(|(slot, _)| *slot).collect(),
        ..Blur::default()
    };
    for (address, old) in &earlier.read {
        let length = old.values.len() as u64;
        if !memory.allows(*address, length, Access::Write) {
            continue;
        }
        let now = memory.read(*address, length);
        let public = Vec::from_iter((0..old.values.len()).filter(|at| now.values[*at] & now.masks[*at] == 0));
        let changed =
            public.chunks(width).filter(|part| part.iter().any(|at| now.values[*at] != old.values[*at]));
        blur.bytes.extend(changed.flatten().map(|at| address + *at as u64));
    }
    blur
}

/// Whether a blurred effect writes a secret, and knows as much as the exact one of each byte that it updates.
fn is_harmless(blurred: &Effect, exact: &Effect) -> bool {
    let read = BTreeSet::from_iter(
        exact.read.iter().flat_map(|(address, own)| *address..address + own.values.len() as u64),
    );
    let mut writes_secret = false;
    for ((address, vague), (_, sharp)) in blurred.written.iter().zip(&exact.written) {
        let mut bytes = (*address..).zip(vague.masks.iter().zip(&sharp.masks));
        if bytes.any(|(at, (vague, sharp))| vague != sharp && read.contains(&at)) {
            return false;
        }
        writes_secret |= sharp.values.iter().zip(&sharp.masks).any(|(value, mask)| value & mask != 0);
    }
    writes_secret
}

fn blurred<'a>(call: &Rehearsal<'_, 'a>, earlier: &Effect) -> Option<Effect<'a>> {
    let rehearse = |blur: &Blur| call.effect(blur, &mut 0, &mut Walked::default());
    let exact = rehearse(&Blur::default())?;
    let mut effects =
        BLURRED_BYTES.into_iter().filter_map(|width| rehearse(&changes(earlier, call.state, width)));
    effects.find(|effect| effect.is_blurred() && is_harmless(effect, &exact))
}

impl<'a> Memos<'a> {
    /// The effect of a call after so many steps of the walk, if it is remembered or worth rehearsing.
    pub fn recall(
        &mut self,
        caller: Caller,
        call: &Rehearsal<'_, 'a>,
        steps: u64,
        may_blur: bool,
        walked: &mut Walked,
    ) -> Option<&Effect<'a>> {
        let memo = self.memos.entry(caller).or_default();
        if let Some(at) = memo.effects.iter().rposition(|effect| effect.fits(call.state)) {
            return memo.effects.get(at);
        }
        memo.misses = memo.misses.saturating_add(1);
        (memo.misses >= HOT && memo.misses.is_power_of_two() && self.bytes < MAX_BYTES).then_some(())?;
        let earlier = memo.effects.last().filter(|_| may_blur && BLURRING.contains(&memo.misses));
        let effect = match earlier.and_then(|earlier| blurred(call, earlier)) {
            None if self.rehearsed > steps / REHEARSED_SHARE => return None,
            None => call.effect(&Blur::default(), &mut self.rehearsed, walked),
            blurred => blurred,
        };
        let Some(effect) = effect.filter(|effect| effect.steps >= LEAST_STEPS) else {
            memo.misses = u32::MAX;
            return None;
        };
        self.bytes += effect.bytes();
        memo.effects.drain(..memo.effects.len().saturating_sub(MAX_EFFECTS - 1));
        memo.effects.push(effect);
        memo.effects.last()
    }
}
