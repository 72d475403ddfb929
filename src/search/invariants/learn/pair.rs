//! Executes two runs side by side, in the order in which the proof walks them. A pair can be copied at any
//! step, and go on from there.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;

use super::inputs::Inputs;
use super::sites::{Place, Sample, Site, Survey};
use super::state::{Number, State, Value};
use super::steps::{Compiled, Step};
use super::tape::{Tape, View};
use crate::kernel::certificate::Runs;
use crate::kernel::core::{CmdKind, Proc, Scope, Side, Var};

/// A recursion deeper than about this ends the pair.
const MAX_FRAMES: usize = 200;

/// Only the latest so many differences are remembered.
const MAX_DIFFERING: usize = 16;

/// Something that is left to do, for some runs and within some calls.
#[derive(Clone)]
enum Frame<'c> {
    Block(&'c [Step<'c>]),
    /// With the states on entry.
    Loop(&'c Step<'c>, Rc<[State; 2]>),
    /// The end of a recursive procedure's body in both runs, with the states at its start.
    Exit(&'c Proc, Rc<[State; 2]>),
    /// With the target, and what the procedure's frame held before.
    Return(&'c Proc, Option<Var>, Rc<[Vec<Value>; 2]>),
}

#[derive(Clone)]
pub struct Pair<'c> {
    compiled: &'c Compiled<'c>,
    pub states: [State; 2],
    pub inputs: Rc<Inputs>,
    /// Whether it guesses secrets, and whether it may skip ahead to a threshold, once.
    pub is_lucky: bool,
    pub may_skip: bool,
    /// Whether it has done either, or has had a release made to fit, so that its inputs alone do not lead here.
    pub is_staged: bool,
    /// A hash of each run's events.
    events: [u64; 2],
    /// The global variables that the runs have set to different values, each with the cell.
    pub differing: Vec<(Var, Number)>,
    stack: Vec<(Frame<'c>, Place, Runs)>,
}

/// What a step has done, as far as that tells one history from another.
pub enum Event {
    Nothing,
    /// The first run that moves has taken this arm.
    Branch(Place, bool),
    /// The same at a loop, or the start or the end of a recursive call, with the states on entry.
    Head(Site, bool, Rc<[State; 2]>),
    /// A store, or an assignment that gives the runs different values, which has 0 for its index.
    Set {
        place: Place,
        index: Number,
        differs: bool,
    },
}

impl<'c> Pair<'c> {
    pub fn new(compiled: &'c Compiled, states: [State; 2], inputs: Inputs) -> Self {
        let stack = vec![(Frame::Block(&compiled.body), Place::default(), Runs::Both)];
        Pair {
            compiled,
            states,
            inputs: Rc::new(inputs),
            is_lucky: false,
            may_skip: false,
            is_staged: false,
            events: [0; 2],
            differing: Vec::new(),
            stack,
        }
    }

    /// A copy that reads its inputs for itself.
    pub fn copy(&self) -> Self {
        Pair { inputs: Rc::new(Inputs::clone(&self.inputs)), ..self.clone() }
    }

    /// Puts a pair that has just found a loop's test true back before the test.
    pub fn rewind(&mut self) {
        while self.stack.pop_if(|(frame, ..)| matches!(frame, Frame::Block(_))).is_some() {}
    }

    pub fn sample(&self, entry: Rc<[State; 2]>, watched: &[Number]) -> Sample {
        let differing = self.differing.iter().filter(|(var, _)| self.compiled.vars[var.slot()].array);
        let cells = watched.iter().copied().chain(differing.map(|(_, cell)| *cell)).collect();
        Sample { now: self.states.clone(), entry, inputs: Rc::clone(&self.inputs), cells }
    }

    /// Whether the runs, which are at one place, have had different events.
    pub fn shows_difference(&self) -> bool {
        self.events[0] != self.events[1]
    }

    /// Whether the runs have ended, with different events or with different values in one of these variables.
    pub fn ends_apart(&self, observed: &[Var]) -> bool {
        let differs = |(var, cell): &(Var, Number)| {
            let [left, right] = Side::BOTH.map(|side| {
                (self.states[side].number(var.slot()), self.view(side).read((0, var.slot()), *cell))
            });
            observed.contains(var) && left != right
        };
        self.stack.is_empty() && (self.shows_difference() || self.differing.iter().any(differs))
    }

    fn view(&self, side: Side) -> View<'_> {
        View { states: [&self.states[side]; 4], inputs: &self.inputs, cell: 0 }
    }

    fn value(&self, side: Side, tape: &Tape) -> Number {
        tape.value(self.view(side))
    }

    /// `None` once the pair has ended, or an `assume` has failed.
    pub fn step(&mut self, survey: &mut Survey) -> Option<Event> {
        (self.stack.len() <= MAX_FRAMES).then_some(())?;
        let (frame, caller, runs) = self.stack.last_mut()?;
        let (caller, runs) = (*caller, *runs);
        match frame {
            Frame::Block([step, rest @ ..]) => {
                *frame = Frame::Block(rest);
                return self.command(step, caller, runs, survey);
            }
            Frame::Loop(step, entry) => {
                let (step, entry) = (*step, Rc::clone(entry));
                let (place, outcomes) = self.test(step, caller, runs, survey);
                self.stack.pop_if(|_| !outcomes.contains(&Some(true)));
                return Some(Event::Head((place, runs), self.enter_arms(step, outcomes, caller), entry));
            }
            _ => {}
        }
        match self.stack.pop()?.0 {
            Frame::Return(proc, target, saved) => {
                runs.sides().iter().for_each(|side| self.leave(*side, proc, target, &saved[*side]))
            }
            Frame::Exit(proc, entry) => {
                for (state, first) in self.states.iter_mut().zip(&*entry) {
                    let hidden = proc.frame.iter().filter(|var| Some(**var) != proc.result);
                    hidden.for_each(|var| *state.get_mut(var.slot()) = first.get(var.slot()).clone());
                }
                return Some(Event::Head((caller, runs), false, entry));
            }
            _ => {}
        }
        Some(Event::Nothing)
    }

    fn command(&mut self, step: &'c Step, caller: Place, runs: Runs, survey: &mut Survey) -> Option<Event> {
        match step.cmd.kind {
            _ if step.is_event => {
                for side in runs.sides().iter().copied() {
                    self.events[side] =
                        FxBuildHasher.hash_one((self.events[side], self.value(side, &step.operands[0])));
                }
            }
            CmdKind::If(..) => {
                if self.may_skip && runs == Runs::Both {
                    self.skip_ahead(step, caller, survey);
                }
                let (place, outcomes) = self.test(step, caller, runs, survey);
                return Some(Event::Branch(place, self.enter_arms(step, outcomes, caller)));
            }
            CmdKind::While(..) => {
                self.stack.push((Frame::Loop(step, Rc::new(self.states.clone())), caller, runs))
            }
            CmdKind::Call { target, callee, .. } => {
                return Some(self.call(step, (target, callee), survey.place(caller, step.cmd), runs));
            }
            CmdKind::Assume(_) if step.cmd.released().is_some() => self.release(step, runs),
            CmdKind::Assume(_) => {
                runs.sides().iter().all(|side| self.value(*side, &step.operands[0]) != 0).then_some(())?
            }
            CmdKind::Assign(var, _) | CmdKind::Store(var, ..) => {
                return self.assign(step, var, caller, runs, survey);
            }
        }
        Some(Event::Nothing)
    }

    /// An inner call of a recursion is at the place of the outermost.
    fn call(&mut self, step: &Step, (target, callee): (Option<Var>, u32), place: Place, runs: Runs) -> Event {
        let ((proc, body), recurs) =
            (&self.compiled.procs[callee as usize], self.compiled.recursive[callee as usize]);
        let is_outer = |(frame, ..): &&(Frame, Place, Runs)| matches!(frame, Frame::Return(open, ..) if std::ptr::eq(*open, *proc));
        let place = self.stack.iter().filter(|_| recurs).find(is_outer).map_or(place, |(_, place, _)| *place);
        let moves = |side: Side| runs.sides().contains(&side);
        let saved =
            Side::BOTH.map(|side| if moves(side) { self.enter(side, proc, step) } else { Vec::new() });
        let entry = (recurs && runs == Runs::Both).then(|| Rc::new(self.states.clone()));
        let exit = entry.clone().map(|entry| Frame::Exit(proc, entry));
        let frames = [Some(Frame::Return(proc, target, Rc::new(saved))), exit, Some(Frame::Block(body))];
        self.stack.extend(frames.into_iter().flatten().map(|frame| (frame, place, runs)));
        entry.map_or(Event::Nothing, |entry| Event::Head((place, runs), true, entry))
    }

    fn assign(
        &mut self,
        step: &Step,
        var: Var,
        caller: Place,
        runs: Runs,
        survey: &mut Survey,
    ) -> Option<Event> {
        let first = self.set(runs.sides()[0], var, step)?;
        let (index, differs) =
            (first.0.unwrap_or(0), runs == Runs::Both && self.set(Side::Right, var, step)? != first);
        if self.compiled.vars[var.slot()].scope == Scope::Global {
            self.differing.retain(|other| *other != (var, index));
            if differs || runs != Runs::Both {
                self.differing.truncate(MAX_DIFFERING);
                self.differing.insert(0, (var, index));
            }
        }
        first.0.into_iter().for_each(|index| survey.touch(var.slot(), index));
        let is_notable = differs || first.0.is_some();
        Some(if is_notable {
            Event::Set { place: survey.place(caller, step.cmd), index, differs }
        } else {
            Event::Nothing
        })
    }

    /// Gives the index, if it is a store, and the value.
    fn set(&mut self, side: Side, var: Var, step: &Step) -> Option<(Option<Number>, Number)> {
        let (value, index) = step.operands.split_last()?;
        let (index, value) = (index.first().map(|index| self.value(side, index)), self.value(side, value));
        match index {
            Some(index) => self.states[side].store(var.slot(), index, value)?,
            None => *self.states[side].get_mut(var.slot()) = Value::Number(value),
        }
        Some((index, value))
    }

    /// Only pairs that release the same value count. Few do by chance, so the second run takes over all that
    /// the first has computed the value from.
    fn release(&mut self, step: &Step, runs: Runs) {
        let (Some(value), [tape], Runs::Both) = (step.cmd.released(), &step.operands[..], runs) else {
            return;
        };
        if self.value(Side::Left, tape) != self.value(Side::Right, tape) {
            self.is_staged = true;
            let [left, right] = &mut self.states;
            value.reads(&mut |var| *right.get_mut(var.slot()) = left.get(var.slot()).clone());
        }
    }

    /// Moves the counters of a test up to their thresholds, unless samples have taken both its arms by themselves.
    fn skip_ahead(&mut self, step: &Step, caller: Place, survey: &mut Survey) {
        for lever in &step.levers {
            let place = survey.place(caller, step.cmd);
            let [left, right] = Side::BOTH.map(|side| lever.throw(self.view(side)));
            if let Some(throw) = left.filter(|_| !survey.two_sided.contains(&place) && left == right) {
                self.states.iter_mut().for_each(|state| lever.pull(state, throw));
                (self.may_skip, self.is_staged) = (false, true);
            }
        }
    }

    /// The outcome of a test in each of the runs. No input would guess a secret by chance, so a lucky pair is
    /// taken to have done so.
    fn test(
        &mut self,
        step: &Step,
        caller: Place,
        runs: Runs,
        survey: &mut Survey,
    ) -> (Place, [Option<bool>; 2]) {
        let (place, test) = (survey.place(caller, step.cmd), &step.operands[0]);
        let may_guess = self.is_lucky && runs == Runs::Both;
        let guessed =
            may_guess.then(|| test.missed_equation(Side::BOTH.map(|side| self.view(side)))).flatten();
        self.is_staged |= guessed.is_some();
        let outcome = |side: Side| test.value_granting(self.view(side), guessed) != 0;
        let outcomes = Side::BOTH.map(|side| runs.sides().contains(&side).then(|| outcome(side)));
        if matches!(outcomes, [Some(left), Some(right)] if left != right) {
            survey.parted.insert(place);
        }
        (place, outcomes)
    }

    /// Runs that agree take their arm together, and else the first goes first. Gives that one's outcome.
    fn enter_arms(&mut self, step: &'c Step, outcomes: [Option<bool>; 2], caller: Place) -> bool {
        let arms = match outcomes {
            [Some(left), Some(right)] if left == right => [None, Some((left, Runs::Both))],
            [left, right] => [right.zip(Some(Runs::Second)), left.zip(Some(Runs::First))],
        };
        for (taken, runs) in arms.into_iter().flatten() {
            let arm = &step.blocks[usize::from(!taken)];
            self.stack.extend((!arm.is_empty()).then_some((Frame::Block(arm), caller, runs)));
        }
        outcomes[0].or(outcomes[1]) == Some(true)
    }

    /// Sets a procedure's frame for a call, and gives what it held before.
    fn enter(&mut self, side: Side, proc: &Proc, call: &Step) -> Vec<Value> {
        let argument = |at: usize| call.operands.get(at).map_or(0, |tape| self.value(side, tape));
        let mut values: Vec<Value> = (0..proc.frame.len()).map(argument).map(Value::Number).collect();
        for (var, value) in proc.frame.iter().zip(&mut values) {
            std::mem::swap(self.states[side].get_mut(var.slot()), value);
        }
        values
    }

    fn leave(&mut self, side: Side, proc: &Proc, target: Option<Var>, saved: &[Value]) {
        let state = &mut self.states[side];
        let result = proc.result.map_or(0, |var| state.number(var.slot()));
        proc.frame.iter().zip(saved).for_each(|(var, value)| *state.get_mut(var.slot()) = value.clone());
        target.into_iter().for_each(|var| *state.get_mut(var.slot()) = Value::Number(result));
    }
}
