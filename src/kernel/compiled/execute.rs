//! The steps of a flat program, on both runs at once.
//!
//! Of the paths through a function, the one that is furthest behind goes on, so paths that come to the same
//! label meet there, and all have met before the function returns.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::forks::Fork;
use super::loops::Visit;
use super::memory::Memory;
use super::outcome::{Flow, Halt, Listener, Stop, Walked};
use super::plan::{Plan, Setting};
use super::state::State;
use super::value::{Value, Values};
use super::walk::{Case, Walk};
use crate::base::{OpKind, deep};
use crate::kernel::circuit::{Bits, Range};
use crate::kernel::core::flat::{Function, Label, Program, Sight, Site, Slot, Step};

const MAX_CALLS: usize = 20_000;
/// The work of starting a case.
const WORK_OF_CASE: usize = 2_000;

/// The paths of one call that wait, by their labels. Of two loops that end together, the inner goes first.
#[derive(Default)]
struct Waiting(BTreeMap<(u32, Reverse<u32>), Vec<State>>);

impl Waiting {
    fn add(&mut self, label: Label, state: State) {
        self.0.entry((label.order, Reverse(label.step))).or_default().push(state);
    }

    /// A path may go straight to a label whose order is below this.
    fn horizon(&self) -> u32 {
        self.0.first_key_value().map_or(u32::MAX, |((order, _), _)| *order)
    }
}

/// Walks every case of a program. It holds if [`Walked::proves`] says so.
pub fn check(program: &dyn Program, plan: Plan, setting: Setting, listener: &mut dyn Listener) -> Walked {
    let mut walk = Walk::new(program, plan, setting, listener);
    if let Err(Halt::Stop(stop)) = walk.cases() {
        walk.walked.stop = Some((stop, walk.stack.clone()));
    }
    std::mem::take(&mut walk.case.open).into_iter().for_each(|open| walk.keep(open.doubt));
    let steps = if walk.walked.cases == 0 { walk.case.steps } else { walk.walked.steps };
    Walked {
        steps,
        side_conditions: walk.solver.refuted,
        scripts: walk.solver.scripts.unwrap_or_default(),
        ..walk.walked
    }
}

impl Walk<'_> {
    fn cases(&mut self) -> Flow {
        let image = self.program.image();
        let globals = image.globals.iter().map(|value| Value::known(*value)).collect();
        let start = State { globals, memory: Memory::new(image), ..State::default() };
        loop {
            (self.case, self.values.serial, self.next_look) = (Case::default(), 0, 0);
            self.stack.clear();
            if let Err(stop @ Halt::Stop(_)) = self.call(&mut start.clone(), image.entry, &[], &[]) {
                return Err(stop);
            }
            self.reconsider()?;
            // Cases that have strayed may still find leaks, but they prove nothing.
            self.has_strayed |= self.case.decided < self.decisions.len();
            if self.has_strayed && self.walked.doubts.is_empty() {
                return Err(Stop::Limit("the cases outgrow the room for terms").into());
            }
            let steps = std::mem::take(&mut self.case.steps);
            if self.walked.cases == 0 {
                self.walked.steps = steps;
            }
            self.walked.cases += 1;
            while self.decisions.pop_if(|decision| decision.truth).is_some() {}
            let Some(last) = self.decisions.last_mut() else { return Ok(()) };
            last.truth = true;
            self.spend(WORK_OF_CASE + steps as usize)?;
        }
    }

    pub fn call(&mut self, state: &mut State, index: u32, arguments: &[Slot], results: &[Slot]) -> Flow {
        if self.stack.len() >= MAX_CALLS {
            return Err(Stop::Limit("calls nest too deeply").into());
        }
        let (function, mut frame) = (self.program.function(index), self.frames.pop().unwrap_or_default());
        frame.clear();
        frame.extend(function.frame.iter().map(|value| Value::known(*value)));
        frame.iter_mut().zip(arguments).for_each(|(slot, argument)| *slot = state.slots[*argument as usize]);
        let mut caller = std::mem::replace(&mut state.slots, frame);
        self.stack.push(Site { function: index, offset: 0 });
        let outcome = deep(|| self.body(function, state));
        if !matches!(outcome, Err(Halt::Stop(_))) {
            self.stack.pop();
        }
        outcome?;
        results
            .iter()
            .zip(&function.results)
            .for_each(|(to, from)| caller[*to as usize] = state.slots[*from as usize]);
        self.frames.push(std::mem::replace(&mut state.slots, caller));
        Ok(())
    }

    fn body(&mut self, function: &Function, state: &mut State) -> Flow {
        let (mut waiting, mut visits) = (Waiting::default(), Vec::<Visit>::new());
        let mut outcome = self.stretch(function, state, &mut waiting, 0);
        loop {
            let label = match outcome {
                Ok(None) if waiting.0.is_empty() => return Ok(()),
                Ok(None) => return Err(Stop::Limit("the paths through a function do not meet").into()),
                Ok(Some(label)) if label.order < waiting.horizon() => label,
                Ok(Some(label)) => {
                    waiting.add(label, std::mem::take(state));
                    self.resume(state, &mut waiting, function.lasting)?
                }
                Err(Halt::Done) => self.resume(state, &mut waiting, function.lasting)?,
                Err(stop) => return Err(stop),
            };
            let is_loop = !label.order.is_multiple_of(2);
            let turned =
                if is_loop { self.turn(state, &mut visits, label.step, function.lasting) } else { Ok(()) };
            outcome = turned.and_then(|()| self.stretch(function, state, &mut waiting, label.step as usize));
        }
    }

    /// Merges the paths that are furthest behind, the latest first, as those have parted last.
    fn resume(&mut self, state: &mut State, waiting: &mut Waiting, slots: usize) -> Flow<Label> {
        let ((order, Reverse(step)), mut states) = waiting.0.pop_first().ok_or(Halt::Done)?;
        *state = states.pop().unwrap_or_default();
        states.iter().rev().try_for_each(|other| self.merge(state, other, slots))?;
        Ok(Label { order, step })
    }

    /// Runs one path up to a jump that needs a look at the others, or to the return.
    fn stretch(
        &mut self,
        function: &Function,
        state: &mut State,
        waiting: &mut Waiting,
        mut at: usize,
    ) -> Flow<Option<Label>> {
        loop {
            at = self.quickly(&function.steps, state, waiting.horizon(), at);
            self.stack.last_mut().into_iter().for_each(|site| site.offset = function.offsets[at]);
            if self.case.steps >= self.next_look {
                self.spend(0)?;
            }
            match &function.steps[at] {
                Step::Return => return Ok(None),
                Step::Jump(label) => return Ok(Some(*label)),
                Step::Branch { test, when, to } => {
                    let kind = if *when { OpKind::Ne } else { OpKind::Eq };
                    let taken = self.apply(state, kind.wide(), state.slots[*test as usize], Value::known(0));
                    if self.branch(state, waiting, taken, *to)? {
                        return Ok(Some(*to));
                    }
                }
                Step::Switch { index, labels } => {
                    return self.switch(state, waiting, state.slots[*index as usize], labels).map(Some);
                }
                step => self.step(state, step)?,
            }
            at += 1;
        }
    }

    /// Does the steps that need no term and meet no other path, and gives the first one that is left.
    /// Nearly all of a constant-time program is such steps.
    fn quickly(&mut self, steps: &[Step], state: &mut State, horizon: u32, mut at: usize) -> usize {
        let State { slots, globals, memory, path } = state;
        let (slots, mut count, exact) = (slots.as_mut_slice(), self.case.steps, self.plan.exact);
        let last_turn = if path.guard.is_empty() { self.next_look } else { 0 };
        let is_open = |label: &Label, count: u64| {
            label.order < horizon && (label.order.is_multiple_of(2) || count < last_turn)
        };
        loop {
            count += 1;
            match steps[at] {
                Step::Copy { to, from } => slots[to as usize] = slots[from as usize],
                Step::Apply { op, to, a, b } => {
                    let (a, b) = (&slots[a as usize], &slots[b as usize]);
                    if a.bits.unknown | b.bits.unknown == 0 {
                        slots[to as usize] = Value::known(op.apply(a.bits.marks, b.bits.marks));
                    } else {
                        let has_terms = !a.is_opaque() && !b.is_opaque();
                        if exact || has_terms || Values::needs_bounds(op, *a, *b) {
                            break;
                        }
                        slots[to as usize] = Value::marked(Bits::apply(op, a.bits, b.bits));
                    }
                }
                Step::Load { bytes, to, base, offset } => {
                    let address = slots[base as usize].as_known().map(|base| base + u64::from(offset));
                    let Some(value) = address.and_then(|address| memory.load_quickly(address, bytes.into()))
                    else {
                        break;
                    };
                    slots[to as usize] = value;
                }
                Step::Store { bytes, from, base, offset } => {
                    let Some(base) = slots[base as usize].as_known() else { break };
                    if memory
                        .store_quickly(base + u64::from(offset), bytes.into(), slots[from as usize])
                        .is_none()
                    {
                        break;
                    }
                }
                Step::GetGlobal { to, global } => slots[to as usize] = globals[global as usize],
                Step::SetGlobal { from, global } => globals[global as usize] = slots[from as usize],
                Step::Jump(ref label) if is_open(label, count) => {
                    at = label.step as usize;
                    continue;
                }
                Step::Branch { test, when, ref to } => match slots[test as usize].as_known() {
                    Some(test) if (test != 0) != when => {}
                    Some(_) if is_open(to, count) => {
                        at = to.step as usize;
                        continue;
                    }
                    _ => break,
                },
                _ => break,
            }
            at += 1;
        }
        self.case.steps = count;
        at
    }

    /// Whether this path takes a jump. If only some of its runs do, those wait at the label.
    fn branch(&mut self, state: &mut State, waiting: &mut Waiting, taken: Value, to: Label) -> Flow<bool> {
        let taken = self.observe(state, taken, Sight::Branch)?;
        Ok(match self.fork(state, taken, false)? {
            Fork::Only(truth) => truth,
            Fork::Both(other) => {
                waiting.add(to, *other);
                false
            }
        })
    }

    /// A switch is a branch for each label that it may go to.
    fn switch(
        &mut self,
        state: &mut State,
        waiting: &mut Waiting,
        index: Value,
        labels: &[Label],
    ) -> Flow<Label> {
        let (index, last) = (self.resolved(state, index), labels.len() - 1);
        let (Range { least, most }, index) = (state.range(&self.values.circuit, index), self.named(index));
        let mut cases: BTreeMap<Label, Vec<u64>> = BTreeMap::new();
        (least..=most)
            .take_while(|case| *case < last as u64)
            .for_each(|case| cases.entry(labels[case as usize]).or_default().push(case));
        for (label, cases) in cases.into_iter().filter(|(label, _)| *label != labels[last]) {
            let taken = cases.into_iter().fold(Value::known(0), |others, case| {
                let own = self.apply(state, OpKind::Eq.wide(), index, Value::known(case));
                self.values.apply(OpKind::Or.wide(), others, own)
            });
            if self.branch(state, waiting, taken, label)? {
                return Ok(label);
            }
        }
        Ok(labels[last])
    }
}
