//! Runs a core program from known values, jumping over the phases of its loops.

use std::rc::Rc;

use crate::base::{Deadline, deep};
use crate::engine::known::{Executed, Executions};
use crate::engine::loops::{Accelerator, Halt, Lap, Move, Point, Repeat, Segment};
use crate::logic::effect;
use crate::lower::{Effects, VarSet};
use crate::syntax::ast::{Cmd, CmdKind, Program};
use crate::term::{Model, Sort, Term, term_of};

/// The segments that a loop may take at first, and when it shows phases or cannot be executed.
const FEW_SEGMENTS: usize = 300;
const MANY_SEGMENTS: usize = 6000;
const FEW_ITERATIONS: usize = 8;

pub struct Trace<'p> {
    pub moves: Vec<Move<'p>>,
    pub end: Vec<Term>,
    /// Whether some loop is crossed by Back-Var, and whether some command is executed.
    pub repeats: bool,
    pub executes: bool,
    /// How many commands are stepped through outside loops, and how many segments in them.
    pub length: usize,
    pub executed_steps: u64,
}

pub struct Tracer<'a, 'p> {
    program: &'p Program,
    effects: Effects,
    /// The variables whose values a family may use as numbers; all, if `None`.
    known: Option<&'a VarSet>,
    /// The most steps that one command is executed for.
    limit: u64,
    executions: &'a mut Executions,
    deadline: Deadline,
    trace: Trace<'p>,
}

impl<'a, 'p> Tracer<'a, 'p> {
    pub fn new(
        program: &'p Program,
        known: Option<&'a VarSet>,
        limit: u64,
        executions: &'a mut Executions,
        deadline: Deadline,
    ) -> Self {
        let trace = Trace {
            moves: Vec::new(),
            end: Vec::new(),
            repeats: false,
            executes: false,
            length: 0,
            executed_steps: 0,
        };
        Tracer { program, effects: Effects::new(program), known, limit, executions, deadline, trace }
    }

    /// `None` if the run does not count, does not end, or is out of reach.
    pub fn run(mut self, start: Vec<Term>) -> Option<Trace<'p>> {
        self.trace.end = start;
        self.trace.moves = self.block(&self.program.body)?;
        self.trace.end.iter().all(|term| term.is_int() || term.sort() == Sort::Array).then_some(self.trace)
    }

    fn block(&mut self, block: &'p [Cmd]) -> Option<Vec<Move<'p>>> {
        deep(|| block.iter().map(|cmd| self.command(cmd)).collect())
    }

    fn command(&mut self, cmd: &'p Cmd) -> Option<Move<'p>> {
        self.trace.length += 1;
        let (rounding, state) = (self.program.rounding, self.trace.end.as_slice());
        match &cmd.kind {
            CmdKind::If(test, then, otherwise) => {
                let taken = term_of(test, rounding, state).as_bool()?;
                Some(Move::Branch(cmd, taken, self.block(if taken { then } else { otherwise })?))
            }
            CmdKind::Assume(test) => term_of(test, rounding, state).as_bool()?.then_some(Move::Do(cmd)),
            CmdKind::While(..) => self.repetition(cmd),
            CmdKind::Call { .. } => self.execute(cmd, self.limit),
            _ => {
                let (var, value) = effect(cmd, rounding, state)?;
                self.trace.end[var] = value;
                Some(Move::Do(cmd))
            }
        }
    }

    /// A loop with few iterations and nothing that repeats inside is best told one by one.
    fn step_through(&mut self, head: &'p Cmd) -> Option<Move<'p>> {
        let CmdKind::While(test, body) = &head.kind else { return None };
        let simple = !body.iter().any(|cmd| cmd.contains(&|cmd| cmd.is_loop() || cmd.is_call()));
        let (before, length, mut laps) = (self.trace.end.clone(), self.trace.length, Vec::new());
        while simple && laps.len() <= FEW_ITERATIONS {
            match term_of(test, self.program.rounding, self.trace.end.as_slice()).as_bool() {
                Some(false) => return Some(Move::Loop(head, laps)),
                Some(true) => match self.block(body) {
                    Some(moves) => laps.push(Lap::Once(Rc::new(moves))),
                    None => break,
                },
                None => break,
            }
        }
        (self.trace.end, self.trace.length) = (before, length);
        None
    }

    fn repetition(&mut self, head: &'p Cmd) -> Option<Move<'p>> {
        if let Some(short) = self.step_through(head) {
            return Some(short);
        }
        let promising = match self.accelerate(head, FEW_SEGMENTS) {
            Ok(crossed) => return crossed,
            Err(jumps) => jumps > 0,
        };
        let brief = if promising { self.limit.min(1_000_000) } else { self.limit };
        if let Some(executed) = self.execute(head, brief) {
            return Some(executed);
        }
        let patient = self.limit > 1_000_000;
        match patient.then(|| self.accelerate(head, MANY_SEGMENTS))? {
            Ok(crossed) => crossed,
            Err(_) => self.execute(head, self.limit),
        }
    }

    fn execute(&mut self, cmd: &'p Cmd, limit: u64) -> Option<Move<'p>> {
        let Executed::Ended(end, steps) =
            self.executions.run(self.program, &self.effects, cmd, &self.trace.end, limit, self.deadline)
        else {
            return None;
        };
        self.trace.executes = true;
        self.trace.executed_steps += steps;
        self.trace.end.clone_from(&end);
        Some(Move::Execute(cmd, end, steps))
    }

    /// `Ok(None)` if the run never leaves the loop; `Err` holds the jumps made before giving up.
    fn accelerate(&mut self, head: &'p Cmd, most: usize) -> Result<Option<Move<'p>>, usize> {
        let (writes, start, model) =
            (self.effects.of(std::slice::from_ref(head)).writes, self.trace.end.clone(), Model::default());
        let is_known = |slot: usize| self.known.is_none_or(|known| known.contains(slot));
        let mut accelerator = Accelerator::new(
            self.program,
            |slot| (!writes.contains(slot) && is_known(slot)).then(|| start[slot]),
            most,
            self.deadline,
        );
        let mut segments: Vec<Rc<Segment>> = Vec::new();
        match accelerator.cross(head, Point { model: &model, state: &start }, most, &mut segments) {
            Ok(_) => {}
            Err(Halt::Dead(_)) => return Ok(None),
            Err(Halt::TooHard) => return Err(accelerator.jumps),
        }
        let (mut state, mut laps) = (start.clone(), Vec::new());
        for segment in &segments {
            let point = Point { model: &model, state: &state };
            match &segment.lap {
                Lap::Once(_) => laps.push(segment.lap.clone()),
                Lap::Repeat(repeat) => match model.evaluator(&state).apply(repeat.count) {
                    Term::ONE => laps.extend(repeat.cycle.iter().cloned()),
                    count => {
                        let open = segment
                            .transition
                            .guard
                            .iter()
                            .filter(|literal| !Term::slots(&[**literal]).into_iter().all(is_known));
                        laps.push(Lap::Repeat(Repeat {
                            count,
                            assumes: Term::all(open.copied()),
                            ..repeat.clone()
                        }));
                    }
                },
            }
            state = accelerator.advance(&segment.transition.update, point);
        }
        self.trace.end = state;
        self.trace.length += laps.len();
        self.trace.repeats |= repeats(&laps);
        Ok(Some(Move::Loop(head, laps)))
    }
}

fn repeats(laps: &[Lap]) -> bool {
    fn inside(moves: &[Move]) -> bool {
        moves.iter().any(|step| match step {
            Move::Branch(_, _, moves) => deep(|| inside(moves)),
            Move::Loop(_, laps) => repeats(laps),
            _ => false,
        })
    }
    laps.iter().any(|lap| if let Lap::Once(moves) = lap { inside(moves) } else { true })
}
