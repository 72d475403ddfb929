//! One concrete run, block by block.

use std::collections::VecDeque;

use super::record::{Ending, Event, Leap, Marked, Ran};
use super::word::Word;
use crate::base::Deadline;
use crate::kernel::core::Channels;
use crate::kernel::flat::{
    Access, Block, Call, Code, Edge, Exit, Label, Memory, Orders, Position, Sight, Site, Slot, Step, Supply,
};

/// What a guide says at a step at which it was asked.
pub enum Advice {
    Leap(Leap),
    /// To be asked again once the run has executed so many instructions.
    Wait(u64),
}

pub trait Guide {
    /// The run is at the start of a block.
    fn advise(&self, run: &Run) -> Advice;
}

/// The instructions between two looks at the clock.
const CLOCK_STEPS: u64 = 1 << 18;

#[derive(Clone, Copy)]
pub struct Limits {
    /// The most instructions, beyond those before the first input.
    pub steps: u64,
    pub deadline: Deadline,
}

/// What a run does next. It leaves a block only once its events are told, so that it is still at their place.
#[derive(Clone, Copy)]
pub(super) enum Next<'a> {
    Steps,
    Exit,
    Follow(&'a Edge),
    Jump(Label),
    Enter(&'a Call, &'a Block),
    Return(&'a [Slot]),
    ReturnTo(Label),
    Nothing,
}

#[derive(Clone)]
pub struct Run<'a> {
    pub(in crate::kernel::compiled) code: &'a Code,
    pub(in crate::kernel::compiled) position: Position<'a, Word>,
    pub(in crate::kernel::compiled) memory: Memory,
    pub(in crate::kernel::compiled) orders: Orders<'a>,
    pub(super) next: Next<'a>,
    /// With none, the run stops short of its first input.
    pub(super) supply: Option<Supply<'a>>,
    pub(super) guide: Option<&'a dyn Guide>,
    pub(super) channels: Channels,
    pub(super) limits: Limits,
    /// Whether it keeps all events, to be compared, or only notes those that are marked.
    pub(super) tells: bool,
    pub(super) queue: VecDeque<Event>,
    pub(super) tally: Tally,
    pub(super) ran: Ran,
}

/// What a run counts.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub next_look: u64,
    pub mutes: u32,
    /// The instructions while it was muted.
    pub unseen: u64,
    pub copied: u64,
    pub secrets: usize,
    pub unpoisoned: usize,
    /// The calls that have taken a secret, by their contexts and sites.
    pub origins: Vec<(u64, Site)>,
    /// The index among the inputs of the pattern of unset memory.
    pub pattern: Option<usize>,
    /// The step at which to ask the guide again.
    pub next_advice: u64,
    /// The inputs of the turns that were leapt over, and the bytes that the turn after a leap has yet to take.
    pub repeated: u64,
    pub promised: VecDeque<Vec<u8>>,
}

impl<'a> Run<'a> {
    /// Runs a program as far as all its runs are one: up to its first input. Every other run starts there, so a
    /// process is loaded only once.
    pub fn boot(code: &'a Code, limits: Limits) -> Run<'a> {
        let image = code.target.image();
        let mut run = Run {
            code,
            position: Position::new(code, image.entry, image.globals.into_iter().map(Word::plain).collect()),
            memory: image.memory,
            orders: Orders::new(code),
            next: Next::Steps,
            supply: None,
            guide: None,
            channels: Channels::default(),
            limits,
            tells: false,
            queue: VecDeque::new(),
            tally: Tally::default(),
            ran: Ran::default(),
        };
        while run.advance() {}
        run
    }

    /// A run that goes on from this one.
    pub fn with<'b>(&self, supply: Supply<'b>, channels: Channels, limits: Limits) -> Run<'b>
    where
        'a: 'b,
    {
        let limits = Limits { steps: limits.steps.saturating_add(self.ran.steps), ..limits };
        let tally = Tally { next_look: 0, ..self.tally.clone() };
        Run { supply: Some(supply), channels, limits, tally, ..self.clone() }
    }

    /// The same run, which from here on leaps where this guide says.
    pub fn guided<'b>(self, guide: &'b dyn Guide) -> Run<'b>
    where
        'a: 'b,
    {
        Run { guide: Some(guide), tally: Tally { next_look: 0, next_advice: 0, ..self.tally }, ..self }
    }

    /// A copy that tells nothing, with which to look so many instructions ahead.
    pub fn scout(&self, steps: u64) -> Run<'a> {
        let limits = Limits { steps: self.ran.steps.saturating_add(steps), ..self.limits };
        Run { tells: false, limits, ..self.clone() }
    }

    /// The block that it is in, with its calls and its slots.
    pub fn position(&self) -> &Position<'a, Word> {
        &self.position
    }

    /// How many inputs it has taken, with those of turns that were leapt over.
    pub fn inputs_taken(&self) -> u64 {
        self.tally.repeated.saturating_add(self.ran.inputs.len() as u64)
    }

    /// What it has done so far.
    pub fn so_far(&self) -> &Ran {
        &self.ran
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.next, Next::Nothing)
    }

    /// The open calls, and then the last instruction of the block that it is in.
    pub fn stack(&self) -> Vec<Site> {
        self.position.activation.stack(self.position.block.exit_origin.site)
    }

    /// Whether some bit of a stretch of memory is marked.
    pub fn has_marks(&self, address: u64, length: u64) -> bool {
        self.memory.has_masked(address, length, false)
    }

    pub fn may_read(&self, address: u64, length: u64) -> bool {
        self.memory.allows(address, length, Access::Read)
    }

    /// Whether memory has these bytes at an address.
    pub fn holds(&self, address: u64, bytes: &[u8]) -> bool {
        self.memory.values(address, bytes.len() as u64) == bytes
    }

    pub fn is_at_service(&self) -> bool {
        matches!(self.position.block.exit, Exit::Service { .. })
    }

    pub fn finish(mut self) -> Ran {
        self.tells = false;
        while self.advance() {}
        self.ran
    }

    /// The next event; `None` once there is no more.
    #[inline]
    pub(super) fn event(&mut self) -> Option<Event> {
        while self.queue.is_empty() && self.advance() {}
        self.queue.pop_front()
    }

    /// Runs one block. False if the run has ended before, or cannot go on.
    #[inline]
    pub fn advance(&mut self) -> bool {
        self.advance_watched(&mut |_, _, _| {})
    }

    /// The same, and shows each step before it is done.
    #[inline(always)]
    pub fn advance_watched(&mut self, watch: &mut impl FnMut(&Run, &Step, Site)) -> bool {
        self.arrive();
        match self.next {
            Next::Steps => !self.steps(watch) || self.exit(),
            Next::Exit => self.exit(),
            _ => false,
        }
    }

    /// Ends the block that it has arrived at where another way through its function may join that.
    pub fn keep_order(&mut self) {
        self.position.block = self.orders.block(self.position.activation.entry, self.position.block.label);
    }

    /// Whether it has turned a loop on its way from a block.
    pub fn has_turned(&mut self, from: &Block) -> bool {
        self.orders.rank(self.position.activation.entry, from.label, self.position.block.label).turns
    }

    /// Goes to the next block, and gives the one of the same function that it comes from.
    #[inline(always)]
    pub fn arrive(&mut self) -> Option<&'a Block> {
        let mut from = Some(self.position.block);
        let resumed = match self.next {
            Next::Steps | Next::Exit | Next::Nothing => return None,
            Next::Follow(edge) => Ok(self.code.follow(edge)),
            Next::Jump(label) => Ok(self.jump(label)),
            Next::Enter(call, callee) => {
                from = None;
                self.position.enter(call, callee).map(|()| callee).ok_or(Ending::Unfinished)
            }
            Next::Return(results) => {
                let call = self.position.leave(results).ok_or(Ending::Finished);
                from = Some(self.position.block);
                call.map(|call| self.code.follow(&call.next))
            }
            Next::ReturnTo(label) => {
                let call = self.position.leave_for(label);
                from = Some(self.position.block);
                Ok(match call {
                    Some(call) => self.code.follow(&call.next),
                    None => self.jump(label),
                })
            }
        };
        match resumed {
            Ok(block) => (self.position.block, self.next) = (block, Next::Steps),
            Err(ending) => self.end(ending, self.position.block.exit_origin.site),
        }
        from
    }

    fn jump(&mut self, label: Label) -> &'a Block {
        self.orders.discover(self.position.activation.entry, self.position.block, label);
        self.code.block(label)
    }

    #[cold]
    pub(super) fn end(&mut self, ending: Ending, site: Site) {
        let timed = (self.ran.steps - self.tally.unseen).wrapping_add(self.ran.skipped.instructions as u64);
        let copied = self.tally.copied.wrapping_add(self.ran.skipped.copied as u64);
        if ending == Ending::Endless {
            self.tell(Event { sight: Sight::Termination, values: [1, 0], site, origins: 0 });
        }
        if matches!(ending, Ending::Finished | Ending::Trapped) {
            self.tell(Event {
                sight: Sight::Trap,
                values: [(ending == Ending::Trapped).into(), 0],
                site,
                origins: 0,
            });
            self.tell(Event { sight: Sight::Time, values: [timed, copied], site, origins: 0 });
        }
        self.ran.stack = self.position.activation.stack(site);
        self.ran.ending = ending;
        self.next = Next::Nothing;
    }

    #[inline(always)]
    pub(super) fn tell(&mut self, event: Event) {
        if (self.tells || event.origins != 0) && event.sight.is_seen(self.channels, self.tally.mutes > 0) {
            if event.origins != 0 {
                self.note_marked(event);
            }
            if self.tells {
                self.queue.push_back(event);
            }
        }
    }

    #[inline(never)]
    fn note_marked(&mut self, Event { sight, site, origins, .. }: Event) {
        let Ran { marked, marked_places, .. } = &mut self.ran;
        let index =
            *marked_places.entry((self.position.activation.context, site, sight)).or_insert_with(|| {
                marked.push(Marked { sight, stack: self.position.activation.stack(site), origins });
                marked.len() - 1
            });
        marked[index].origins |= origins;
    }

    pub(super) fn count(&mut self, instructions: u32) {
        self.ran.steps += u64::from(instructions);
        if self.tally.mutes > 0 {
            self.tally.unseen += u64::from(instructions);
        }
    }

    /// Looks at the limits, and asks the guide if that is due. Says whether the run goes on.
    #[cold]
    pub(super) fn look(&mut self) -> bool {
        let mut goes_on = self.ran.steps < self.limits.steps && !self.limits.deadline.passed();
        if let Some(guide) = self.guide.filter(|_| goes_on && self.ran.steps >= self.tally.next_advice) {
            self.tally.next_advice = match guide.advise(self) {
                Advice::Wait(until) => until,
                Advice::Leap(leap) => {
                    // The turn after a leap starts before the guide is asked again.
                    goes_on = self.leap(leap).is_some();
                    self.ran.steps + 1
                }
            };
        }
        if !goes_on {
            self.end(Ending::Unfinished, self.position.block.exit_origin.site);
        }
        let next_advice = self.guide.map_or(u64::MAX, |_| self.tally.next_advice);
        self.tally.next_look = self.limits.steps.min(self.ran.steps + CLOCK_STEPS).min(next_advice);
        !self.has_ended()
    }
}
