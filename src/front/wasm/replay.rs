//! One concrete run of a module's own instructions, event by event. It shares nothing with the lowering.

use std::collections::VecDeque;

use super::instruction::{Body, Instruction, Target};
use super::memory::Memory;
use super::module::Module;
use crate::base::Deadline;
use crate::kernel::core::Channels;
use crate::kernel::core::flat::{Primitive, Sight, Site, Supply};

/// A run that nests more calls, or keeps more values on its stack, is given up.
const MAX_CALLS: usize = 100_000;
const MAX_STACK: usize = 1 << 24;

/// Of a deeper stack, only this many of the innermost calls are told.
const MAX_SITES: usize = 64;

/// The steps between two looks at the clock.
const CLOCK_STEPS: u64 = 1 << 20;

/// A run that has shown a leak may take this many times the steps of one that has not.
const PATIENCE_WITH_A_LEAK: u64 = 64;

/// One call of `impleak_secret` or `impleak_public`.
#[derive(Clone, Debug)]
pub struct Given {
    pub secret: bool,
    pub bytes: Vec<u8>,
    /// Outermost first, as every stack of sites is.
    pub stack: Vec<Site>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    pub sight: Sight,
    pub values: [u64; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Finished,
    Trapped,
    /// An assumption failed.
    Discarded,
    Unmodelled(String),
    /// It passed a limit of time, steps or stack.
    Unfinished,
}

#[derive(Clone, Debug)]
pub struct Ran {
    pub ending: Ending,
    /// Where it ended.
    pub stack: Vec<Site>,
    pub inputs: Vec<Given>,
    pub outputs: Vec<u8>,
    pub steps: u64,
}

impl Ran {
    /// Whether it is a run that counts.
    pub fn is_whole(&self) -> bool {
        matches!(self.ending, Ending::Finished | Ending::Trapped)
    }
}

#[derive(Clone, Copy)]
struct Activation {
    function: u32,
    /// The next instruction.
    next: usize,
    /// Where its locals start on the stack.
    base: usize,
}

/// Where a run goes on. It goes there only after its event has been told, so that it is still at that place.
enum Detour {
    Jump(usize),
    Call(u32),
}

pub struct Replay<'a> {
    pub(super) module: &'a Module,
    pub(super) supply: Supply<'a>,
    /// What is seen. It may change during the run.
    pub channels: Channels,
    deadline: Deadline,
    most_steps: u64,
    next_look: u64,
    pub(super) stack: Vec<u64>,
    callers: Vec<Activation>,
    current: Activation,
    detour: Option<Detour>,
    globals: Vec<u64>,
    pub(super) memory: Memory,
    /// The events of the last instruction that are still to be told.
    queue: VecDeque<Event>,
    ending: Option<Ending>,
    pub(super) inputs: Vec<Given>,
    /// How many of them are secret.
    pub(super) secrets: usize,
    pub(super) outputs: Vec<u8>,
    steps: u64,
}

pub(super) fn pop(stack: &mut Vec<u64>) -> u64 {
    stack.pop().unwrap_or_default()
}

/// Cuts the stack for a jump, and gives the next instruction. `floor` is where the locals end.
#[inline(always)]
fn jump(stack: &mut Vec<u64>, floor: usize, target: Target) -> usize {
    let (from, to) = (floor + target.height as usize, stack.len() - usize::from(target.keep));
    if from != to {
        stack.drain(from..to);
    }
    target.to as usize
}

impl<'a> Replay<'a> {
    pub fn new(
        module: &'a Module,
        supply: Supply<'a>,
        channels: Channels,
        most_steps: u64,
        deadline: Deadline,
    ) -> Self {
        Replay {
            module,
            supply,
            channels,
            deadline,
            most_steps,
            next_look: 0,
            stack: Vec::new(),
            callers: Vec::new(),
            current: Activation { function: module.image.entry, next: 0, base: 0 },
            detour: None,
            globals: module.image.globals.clone(),
            memory: Memory::new(&module.image),
            queue: VecDeque::new(),
            ending: None,
            inputs: Vec::new(),
            secrets: 0,
            outputs: Vec::new(),
            steps: 0,
        }
    }

    pub fn be_patient(&mut self) {
        self.most_steps = self.most_steps.saturating_mul(PATIENCE_WITH_A_LEAK);
    }

    pub fn public_inputs(&self) -> usize {
        self.inputs.len() - self.secrets
    }

    /// How many calls are open.
    pub fn depth(&self) -> usize {
        self.callers.len()
    }

    /// The function and the index of the instruction that made the last event.
    pub fn position(&self) -> (u32, usize) {
        (self.current.function, self.current.next)
    }

    /// The open calls, and then the instruction that made the last event.
    pub fn sites(&self) -> Vec<Site> {
        let site = |frame: &Activation| Site {
            function: frame.function,
            offset: self.body(frame.function).offsets[frame.next.saturating_sub(1)],
        };
        let inner = &self.callers[self.callers.len().saturating_sub(MAX_SITES)..];
        inner.iter().chain([&self.current]).map(site).collect()
    }

    fn body(&self, function: u32) -> &'a Body {
        &self.module.bodies[function as usize]
    }

    /// The next event; `None` once there is no more.
    #[inline]
    pub fn event(&mut self) -> Option<Event> {
        self.event_above(0)
    }

    /// As [`Replay::event`], but `None` also once fewer than `depth` calls are open.
    #[inline]
    pub fn event_above(&mut self, depth: usize) -> Option<Event> {
        loop {
            if let Some(event) = self.queue.pop_front() {
                return Some(event);
            }
            if self.ending.is_some() || self.depth() < depth {
                return None;
            }
            match self.advance() {
                Ok(None) => {}
                Ok(event) => return event,
                Err(ending) => self.end(ending),
            }
        }
    }

    /// Runs to the end.
    pub fn finish(mut self) -> Ran {
        self.channels = Channels::default();
        while self.event().is_some() {}
        let (stack, ending) = (self.sites(), self.ending.unwrap_or(Ending::Unfinished));
        Ran { ending, stack, inputs: self.inputs, outputs: self.outputs, steps: self.steps }
    }

    pub(super) fn show(&mut self, sight: Sight, values: [u64; 2]) {
        if self.channels.sees(sight) {
            self.queue.push_back(Event { sight, values });
        }
    }

    fn end(&mut self, ending: Ending) {
        if matches!(ending, Ending::Finished | Ending::Trapped) {
            self.show(Sight::Trap, [(ending == Ending::Trapped).into(), 0]);
            self.show(Sight::Time, [self.steps, 0]);
        }
        self.ending = Some(ending);
    }

    /// Runs up to an event, a call, a return, or the end of the steps that may pass unwatched.
    #[inline]
    fn advance(&mut self) -> Result<Option<Event>, Ending> {
        if self.steps >= self.next_look {
            if self.steps >= self.most_steps || self.deadline.passed() {
                return Err(Ending::Unfinished);
            }
            self.next_look = self.most_steps.min(self.steps + CLOCK_STEPS);
        }
        match self.detour.take() {
            Some(Detour::Jump(next)) => self.current.next = next,
            Some(Detour::Call(function)) => self.enter(function)?,
            None => {}
        }
        let body = self.body(self.current.function);
        let (event, rest) = self.compute(body);
        match (event, rest) {
            (_, None) => Ok(event),
            (_, Some(instruction)) => {
                self.queue.extend(event);
                self.transfer(body, instruction).map(|()| None)
            }
        }
    }

    /// Runs instructions that stay in this function. Gives the event that stopped it, and the instruction
    /// that is left to do.
    #[inline]
    fn compute(&mut self, body: &Body) -> (Option<Event>, Option<Instruction>) {
        const TRAP: Option<Instruction> = Some(Instruction::Primitive(Primitive::Trap));
        let Replay { stack, memory, globals, channels, next_look, .. } = self;
        let (Activation { mut next, base, .. }, mut steps) = (self.current, self.steps);
        let (floor, watched) = (base + body.locals as usize, channels.constant_time);
        let event = |sight, value| watched.then_some(Event { sight, values: [value, 0] });
        let stop = loop {
            let instruction = body.code[next];
            (next, steps) = (next + 1, steps + 1);
            match instruction {
                Instruction::Const(value) => stack.push(value),
                Instruction::Get(local) => stack.push(stack[base + local as usize]),
                Instruction::Set(local) => {
                    let value = pop(stack);
                    stack[base + local as usize] = value;
                }
                Instruction::Tee(local) => stack[base + local as usize] = stack[stack.len() - 1],
                Instruction::GetGlobal(global) => stack.push(globals[global as usize]),
                Instruction::SetGlobal(global) => globals[global as usize] = pop(stack),
                Instruction::Drop => drop(stack.pop()),
                Instruction::Select => {
                    let (test, otherwise, then) = (pop(stack), pop(stack), pop(stack));
                    stack.push(if test != 0 { then } else { otherwise });
                }
                Instruction::Unary(op, b) => {
                    let a = pop(stack);
                    stack.push(op.apply(a, b));
                }
                Instruction::Binary(op) => {
                    let (b, a) = (pop(stack), pop(stack));
                    stack.push(op.apply(a, b));
                }
                Instruction::Reversed(op) => {
                    let (a, b) = (pop(stack), pop(stack));
                    stack.push(op.apply(a, b));
                }
                Instruction::Divide(op, seen) => {
                    let (b, a) = (pop(stack), pop(stack));
                    stack.push(op.apply(a, b));
                    let shown = (seen && channels.division)
                        .then_some(Event { sight: Sight::Division, values: [a, b] });
                    if shown.is_some() || op.traps(a, b) {
                        break (shown, TRAP.filter(|_| op.traps(a, b)));
                    }
                }
                Instruction::Float(op) => {
                    let b = pop(stack);
                    let a = if op.is_binary() { pop(stack) } else { b };
                    let Some(value) = op.apply(a, b) else { break (None, TRAP) };
                    stack.push(value);
                }
                Instruction::Load { bytes, offset } => {
                    let address = pop(stack) + u64::from(offset);
                    let Some(value) = memory.load(address, bytes) else {
                        break (event(Sight::Address, address), TRAP);
                    };
                    stack.push(value);
                    if watched {
                        break (event(Sight::Address, address), None);
                    }
                }
                Instruction::Store { bytes, offset } => {
                    let (value, address) = (pop(stack), pop(stack) + u64::from(offset));
                    let failed = memory.store(address, bytes, value).is_none();
                    if watched || failed {
                        break (event(Sight::Address, address), TRAP.filter(|_| failed));
                    }
                }
                Instruction::Jump(target) => {
                    next = jump(stack, floor, target);
                    if steps >= *next_look {
                        break (None, None);
                    }
                }
                _ => break (None, Some(instruction)),
            }
        };
        (self.current.next, self.steps) = (next, steps);
        stop
    }

    /// Does a branch, a call, a return or a primitive.
    fn transfer(&mut self, body: &Body, instruction: Instruction) -> Result<(), Ending> {
        let floor = self.current.base + body.locals as usize;
        match instruction {
            Instruction::JumpIf(target) | Instruction::JumpUnless(target) => {
                let taken = (pop(&mut self.stack) != 0) == matches!(instruction, Instruction::JumpIf(_));
                self.branch(floor, taken.then_some(target), taken.into());
            }
            Instruction::Switch(index) => {
                let targets = &body.switches[index as usize];
                let target = targets[(pop(&mut self.stack) as usize).min(targets.len() - 1)];
                let case = targets.iter().position(|other| *other == target).unwrap_or_default();
                self.branch(floor, Some(target), case as u64);
            }
            Instruction::Call(function) => self.enter(function)?,
            Instruction::CallIndirect(signature) => {
                let index = pop(&mut self.stack);
                self.show(Sight::Target, [index, 0]);
                let entry = self.module.image.table.get(index as usize).copied().flatten();
                let (function, _) = entry.filter(|(_, own)| *own == signature).ok_or(Ending::Trapped)?;
                self.detour = Some(Detour::Call(function));
            }
            Instruction::Primitive(primitive) => self.primitive(primitive)?,
            Instruction::Unmodelled(name) => {
                return Err(Ending::Unmodelled(body.unmodelled[name as usize].clone()));
            }
            // Only the return is left.
            _ => {
                self.stack.drain(self.current.base..self.stack.len() - body.arity.results as usize);
                self.current = self.callers.pop().ok_or(Ending::Finished)?;
            }
        }
        Ok(())
    }

    fn branch(&mut self, floor: usize, target: Option<Target>, outcome: u64) {
        self.show(Sight::Branch, [outcome, 0]);
        if let Some(target) = target {
            self.detour = Some(Detour::Jump(jump(&mut self.stack, floor, target)));
        }
    }

    fn enter(&mut self, function: u32) -> Result<(), Ending> {
        if self.callers.len() >= MAX_CALLS || self.stack.len() >= MAX_STACK {
            return Err(Ending::Unfinished);
        }
        let body = self.body(function);
        let base = self.stack.len() - body.arity.parameters as usize;
        self.stack.resize(base + body.locals as usize, 0);
        self.callers.push(std::mem::replace(&mut self.current, Activation { function, next: 0, base }));
        Ok(())
    }
}
