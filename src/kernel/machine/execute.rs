//! Runs register code.

use std::sync::Arc;

use super::array::Array;
use super::code::{Code, Op, Orders, ordered};
use super::registers::{LARGE, Reg, Registers};
use super::run::{Run, Stop, Value};
use crate::base::{Deadline, Int, MAX_BITS, bits};
use crate::kernel::core::Var;
use crate::kernel::term::{Node, Sort, Table, Term};

/// A large number counts as one cell, and as one unit of toil, for so many bits.
const CELL_BITS: usize = 256;

/// How many array cells, outputs and saved locals a run may hold, with large numbers counted by size.
const MAX_CELLS: usize = 12_000_000;
/// An array cell takes about this many times the memory of an output.
const CELL_WEIGHT: usize = 4;
/// Steps between two looks at the clock.
const CLOCK_STEPS: u64 = 1 << 20;
/// The same for units of toil on large numbers.
const TOIL_STEPS: u64 = 256;

struct Caller {
    resume: u32,
    target: Reg,
    callee: u32,
}

struct Machine<'a> {
    code: &'a Code,
    registers: Registers,
    /// By slot, up to the last that is used.
    arrays: Vec<Array>,
    choices: &'a Table,
    callers: Vec<Caller>,
    /// The local arrays of the callers. One that is all zeros is charged as one cell, so it must take no more room.
    saved_arrays: Vec<Option<Box<Array>>>,
    run: Run,
    cells: usize,
    /// The cost of arithmetic on large numbers, in steps. It counts against the limit too.
    toil: u64,
    limit: u64,
    deadline: Deadline,
}

impl Code {
    /// Runs from `state` for at most about `limit` steps. `havoc` takes `choices` at 0, 1, 2 and so on.
    pub fn run(&self, state: &[Value], choices: &Table, limit: u64, deadline: Deadline) -> Result<Run, Stop> {
        let (run, stop) = self.run_partly(state, choices, limit, deadline);
        stop.map_or(Ok(run), Err)
    }

    /// The same, but a run that stops gives its steps and its events so far.
    pub fn run_partly(
        &self,
        state: &[Value],
        choices: &Table,
        limit: u64,
        deadline: Deadline,
    ) -> (Run, Option<Stop>) {
        let mut machine = Machine::new(self, choices, limit, deadline);
        debug_assert!(state.len() <= self.mentioned.len(), "the registers past the slots hold constants");
        state.iter().enumerate().for_each(|(slot, value)| machine.load(slot, value));
        if let Err(stop) = machine.execute() {
            return (machine.run, Some(stop));
        }
        let values = state.iter().enumerate().map(|(slot, before)| match before {
            Value::Int(_) => Value::Int(machine.registers.get(slot as Reg)),
            Value::Array(_) => Value::Array(std::mem::take(&mut machine.arrays[slot]).table()),
        });
        (Run { state: values.collect(), ..machine.run }, None)
    }
}

/// The hot loop: arithmetic and branches on small integers. It stops before any other operation and
/// before the step count passes `most`, and gives the place and the count.
#[inline(never)]
fn sprint(ops: &[Op], registers: &mut [i64], mut at: usize, mut steps: u64, most: u64) -> (usize, u64) {
    let get = |registers: &[i64], a: Reg, b: Reg| {
        Some((*registers.get(a as usize)?, *registers.get(b as usize)?))
            .filter(|(a, b)| *a != LARGE && *b != LARGE)
    };
    loop {
        let (to, result) = match ops.get(at) {
            Some(&Op::Branch { orders, steps: more, a, b, to }) => {
                let Some((a, b)) = get(registers, a, b).filter(|_| steps + u64::from(more) <= most) else {
                    break;
                };
                steps += u64::from(more);
                if ordered(orders, a.cmp(&b)) {
                    // A real branch, which the processor can predict, and not a conditional move.
                    at = std::hint::black_box(to as usize);
                } else {
                    at += 1;
                }
                continue;
            }
            Some(&Op::Add(to, a, b)) => (to, get(registers, a, b).and_then(|(a, b)| a.checked_add(b))),
            Some(&Op::Sub(to, a, b)) => (to, get(registers, a, b).and_then(|(a, b)| a.checked_sub(b))),
            Some(&Op::Mul(to, a, b)) => (to, get(registers, a, b).and_then(|(a, b)| a.checked_mul(b))),
            Some(&Op::Other(kind, to, a, b)) => {
                (to, get(registers, a, b).and_then(|(a, b)| kind.small(a, b)))
            }
            Some(&Op::Compare(orders, to, a, b)) => {
                (to, get(registers, a, b).map(|(a, b)| ordered(orders, a.cmp(&b)).into()))
            }
            _ => break,
        };
        match (result, registers.get_mut(to as usize)) {
            (Some(result), Some(register)) if result != LARGE => *register = result,
            _ => break,
        }
        at += 1;
    }
    (at, steps)
}

impl<'a> Machine<'a> {
    fn new(code: &'a Code, choices: &'a Table, limit: u64, deadline: Deadline) -> Self {
        let mut registers = Registers::new(code.registers);
        code.constants.iter().for_each(|(reg, value)| registers.load(*reg, value));
        Machine {
            code,
            registers,
            arrays: Vec::new(),
            choices,
            callers: Vec::new(),
            saved_arrays: Vec::new(),
            run: Run::default(),
            cells: 0,
            toil: 0,
            limit,
            deadline,
        }
    }

    fn load(&mut self, slot: usize, value: &Value) {
        match value {
            Value::Int(value) => self.registers.load(slot as Reg, value),
            Value::Array(table) => *self.array(Var(slot as u32)) = Array::of(table),
        }
    }

    /// The term of a slot's value, where `before` is what the slot was loaded from.
    fn unload(&mut self, slot: usize, before: Term) -> Term {
        if before.sort() != Sort::Array {
            return match self.registers.small[slot] {
                LARGE => Term::int(self.registers.get(slot as Reg)),
                small => Term::small(small),
            };
        }
        let table = std::mem::take(&mut self.arrays[slot]).table();
        let is_same = matches!(&*before.node(), Node::Table(old) if Arc::ptr_eq(old, &table));
        if is_same { before } else { Term::table(table) }
    }

    fn execute(&mut self) -> Result<(), Stop> {
        let ops = self.code.ops.as_slice();
        let (mut at, mut next_look) = (0, self.limit.min(CLOCK_STEPS));
        loop {
            (at, self.run.steps) = sprint(ops, &mut self.registers.small, at, self.run.steps, next_look);
            let op = ops[at];
            at += 1;
            match op {
                Op::Add(to, a, b) => self.arithmetic(to, a, b, &|a, b| Some(a + b))?,
                Op::Sub(to, a, b) => self.arithmetic(to, a, b, &|a, b| Some(a - b))?,
                Op::Mul(to, a, b) => self.arithmetic(to, a, b, &|a, b| Some(a * b))?,
                Op::Other(kind, to, a, b) => self.arithmetic(to, a, b, &|a, b| kind.large(a, b))?,
                Op::Compare(orders, to, a, b) => {
                    self.registers.small[to as usize] = self.compare(orders, a, b).into()
                }
                Op::Branch { orders, steps, a, b, to } => {
                    self.run.steps += u64::from(steps);
                    if self.run.steps > next_look {
                        next_look = self.look(self.run.steps)?;
                    }
                    if self.compare(orders, a, b) {
                        at = to as usize;
                    }
                }
                Op::Halt => return Ok(()),
                Op::Fail(span) => {
                    self.run.failed = Some(span);
                    return Ok(());
                }
                _ => at = self.rare(op, at)?,
            }
        }
    }

    fn array(&mut self, var: Var) -> &mut Array {
        if self.arrays.len() <= var.slot() {
            self.arrays.resize_with(var.slot() + 1, Array::default);
        }
        &mut self.arrays[var]
    }

    /// Checks the limits, and says after which step to do so again.
    fn look(&self, steps: u64) -> Result<u64, Stop> {
        if steps.saturating_add(self.toil) > self.limit {
            return Err(Stop::Steps(self.limit));
        }
        if self.deadline.passed() { Err(Stop::Time) } else { Ok(self.limit.min(steps + CLOCK_STEPS)) }
    }

    fn compare(&self, orders: Orders, a: Reg, b: Reg) -> bool {
        ordered(orders, self.registers.get(a).cmp(&self.registers.get(b)))
    }

    fn arithmetic(
        &mut self,
        to: Reg,
        a: Reg,
        b: Reg,
        slow: &dyn Fn(Int, Int) -> Option<Int>,
    ) -> Result<(), Stop> {
        let (a, b) = (self.registers.get(a), self.registers.get(b));
        let (wide, narrow) = (
            bits(&a).max(bits(&b)) as u64 / CELL_BITS as u64,
            bits(&a).min(bits(&b)) as u64 / CELL_BITS as u64,
        );
        if wide > 0 {
            let before = self.toil / TOIL_STEPS;
            self.toil += wide * (1 + narrow.isqrt());
            if self.toil / TOIL_STEPS > before {
                self.look(self.run.steps)?;
            }
        }
        let result = slow(a, b).filter(|result| bits(result) <= MAX_BITS).ok_or(Stop::Number)?;
        self.registers.set(to, result);
        Ok(())
    }

    /// The value of a register, charged to the run's memory.
    fn keep(&mut self, reg: Reg) -> Result<Int, Stop> {
        let value = self.registers.get(reg);
        self.cells += 1 + bits(&value) / CELL_BITS;
        if self.cells > MAX_CELLS { Err(Stop::Memory) } else { Ok(value) }
    }

    fn release(&mut self, value: &Int) {
        self.cells = self.cells.saturating_sub(1 + bits(value) / CELL_BITS);
    }

    /// Does an operation off the hot path, and says where to go on.
    fn rare(&mut self, op: Op, next: usize) -> Result<usize, Stop> {
        match op {
            Op::Load(to, array, index) => {
                let index = self.registers.get(index);
                let value = self.array(array).get(&index);
                self.registers.set(to, value);
            }
            Op::Store(array, index, value) => {
                let (index, value) = (self.registers.get(index), self.keep(value)?);
                let weight = CELL_WEIGHT - 1 + bits(&index) / CELL_BITS;
                let (is_kept, old) = self.array(array).set(index, value.clone());
                match (is_kept, old.is_some()) {
                    (true, false) => self.cells += weight,
                    (false, true) => self.cells = self.cells.saturating_sub(weight),
                    _ => {}
                }
                old.iter().chain((!is_kept).then_some(&value)).for_each(|gone| self.release(gone));
            }
            Op::Havoc(to) => {
                self.registers.set(to, self.choices.get(&self.run.choices.len().into()).clone());
                let choice = self.keep(to)?;
                self.run.choices.push(choice);
            }
            Op::Lookup(to, table, index) => {
                self.registers
                    .set(to, self.code.tables[table as usize].get(&self.registers.get(index)).clone());
            }
            Op::Event(event, value) => {
                let value = self.keep(value)?;
                self.run.events.push((event, value));
            }
            Op::Reject(span) => return Err(Stop::Assumption(span, self.run.steps)),
            Op::Call { callee, args, target } => {
                return self.call(Caller { resume: next as u32, target, callee }, args);
            }
            Op::Return(value) => return Ok(self.leave(self.registers.get(value)).unwrap_or(next)),
            _ => {}
        }
        Ok(next)
    }

    fn call(&mut self, caller: Caller, args: Reg) -> Result<usize, Stop> {
        let routine = &self.code.routines[caller.callee as usize];
        for (position, (var, array)) in routine.frame.iter().enumerate() {
            if *array {
                let old = std::mem::take(self.array(*var));
                self.saved_arrays.push((!old.is_blank()).then(|| Box::new(old)));
            }
            self.cells += 1 + self.registers.save(var.0) / CELL_BITS;
            if position < routine.arity {
                self.registers.copy(var.0, args + position as Reg);
            } else {
                self.registers.small[var.slot()] = 0;
            }
        }
        self.callers.push(caller);
        if self.callers.len().max(self.cells) > MAX_CELLS {
            Err(Stop::Memory)
        } else {
            Ok(routine.entry as usize)
        }
    }

    fn leave(&mut self, result: Int) -> Option<usize> {
        let caller = self.callers.pop()?;
        for (var, array) in self.code.routines[caller.callee as usize].frame.iter().rev() {
            if *array {
                *self.array(*var) = self.saved_arrays.pop()?.map(|saved| *saved).unwrap_or_default();
            }
            self.cells = self.cells.saturating_sub(1 + self.registers.restore(var.0)? / CELL_BITS);
        }
        self.registers.set(caller.target, result);
        Some(caller.resume as usize)
    }
}

impl Code {
    /// Runs from a state of closed terms to another.
    pub fn run_terms(
        &self,
        state: &[Term],
        limit: u64,
        deadline: Deadline,
    ) -> Result<(Vec<Term>, u64), Stop> {
        let (run, end) = self.run_from(state, limit, deadline).ok_or(Stop::Memory)?;
        Ok((end?, run.steps))
    }

    /// The same, with the run's steps and events even if it stops. `None` if a term that the code mentions has no
    /// value that can be listed.
    pub fn run_from(
        &self,
        state: &[Term],
        limit: u64,
        deadline: Deadline,
    ) -> Option<(Run, Result<Vec<Term>, Stop>)> {
        let no_choices = Table::default();
        let mut machine = Machine::new(self, &no_choices, limit, deadline);
        let slots = || state.iter().enumerate().zip(&self.mentioned);
        let mentioned = || slots().filter_map(|(slot, is_mentioned)| is_mentioned.then_some(slot));
        for (slot, term) in mentioned() {
            match term.as_small() {
                Some(small) if small != LARGE => machine.registers.small[slot] = small,
                _ => machine.load(slot, &Value::of(*term)?),
            }
        }
        let end = machine.execute().map(|()| {
            let mut end = state.to_vec();
            mentioned().for_each(|(slot, before)| end[slot] = machine.unload(slot, *before));
            end
        });
        Some((machine.run, end))
    }
}
