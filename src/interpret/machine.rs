//! Runs register code.

use rustc_hash::FxHashMap;

use super::compile::{Arithmetic, Code, Op, Orders};
use super::registers::{LARGE, Reg, Registers};
use super::{Run, Stop, Value};
use crate::base::{Deadline, Int, MAX_BITS, bits, floor_div, floor_mod};
use crate::term::Table;

/// How many array cells, outputs and saved locals a run may hold, with large numbers counted by size.
const MAX_CELLS: usize = 12_000_000;
/// An array cell takes about this many times the memory of an output.
const CELL_WEIGHT: usize = 4;
/// Steps between two looks at the clock.
const CLOCK_STEPS: u64 = 1 << 20;
const TOIL_STEPS: u64 = 256;

#[derive(Default)]
struct Array {
    default: Int,
    cells: FxHashMap<Int, Int>,
}

struct Caller {
    resume: usize,
    target: Reg,
    callee: u32,
}

struct Machine<'a> {
    code: &'a Code,
    registers: Registers,
    arrays: Vec<Array>,
    choices: &'a Table,
    callers: Vec<Caller>,
    saved: Vec<Int>,
    saved_arrays: Vec<Array>,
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
        let mut machine = Machine {
            code: self,
            registers: Registers::new(self.registers),
            arrays: state.iter().map(|_| Array::default()).collect(),
            choices,
            callers: Vec::new(),
            saved: Vec::new(),
            saved_arrays: Vec::new(),
            run: Run::default(),
            cells: 0,
            toil: 0,
            limit,
            deadline,
        };
        for (slot, value) in state.iter().enumerate() {
            match value {
                Value::Int(value) => machine.registers.set(slot as Reg, value.clone()),
                Value::Array(table) => {
                    machine.arrays[slot] = Array {
                        default: table.default.clone(),
                        cells: table.cells.clone().into_iter().collect(),
                    }
                }
            }
        }
        self.constants.iter().for_each(|(reg, value)| machine.registers.set(*reg, value.clone()));
        machine.execute()?;
        let values =
            state.iter().zip(machine.arrays).enumerate().map(|(slot, (before, array))| match before {
                Value::Int(_) => Value::Int(machine.registers.get(slot as Reg)),
                Value::Array(_) => {
                    Value::Array(Table { default: array.default, cells: array.cells.into_iter().collect() })
                }
            });
        Ok(Run { state: values.collect(), ..machine.run })
    }
}

fn small(kind: Arithmetic, a: i64, b: i64) -> Option<i64> {
    let rounds_up = |rest: i64| rest != 0 && (rest < 0) != (b < 0);
    match kind {
        Arithmetic::FloorDiv => a.checked_rem(b).map(|rest| a / b - i64::from(rounds_up(rest))),
        Arithmetic::FloorMod => a.checked_rem(b).map(|rest| if rounds_up(rest) { rest + b } else { rest }),
        Arithmetic::TruncateDiv => a.checked_div(b),
        Arithmetic::TruncateMod => a.checked_rem(b),
        Arithmetic::Min => Some(a.min(b)),
        Arithmetic::Max => Some(a.max(b)),
    }
}

fn large(kind: Arithmetic, a: Int, b: Int) -> Int {
    match kind {
        Arithmetic::TruncateDiv if !b.is_zero() => a / b,
        Arithmetic::TruncateMod if !b.is_zero() => a % b,
        Arithmetic::FloorDiv | Arithmetic::TruncateDiv => floor_div(&a, &b),
        Arithmetic::FloorMod | Arithmetic::TruncateMod => floor_mod(&a, &b),
        Arithmetic::Min => a.min(b),
        Arithmetic::Max => a.max(b),
    }
}

fn ordered(orders: Orders, order: std::cmp::Ordering) -> bool {
    orders >> (order as i8 + 1) & 1 == 1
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
                (to, get(registers, a, b).and_then(|(a, b)| small(kind, a, b)))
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

impl Machine<'_> {
    fn execute(&mut self) -> Result<(), Stop> {
        let ops = self.code.ops.as_slice();
        let (mut at, mut next_look) = (0, self.limit.min(CLOCK_STEPS));
        loop {
            (at, self.run.steps) = sprint(ops, &mut self.registers.small, at, self.run.steps, next_look);
            let op = ops[at];
            at += 1;
            match op {
                Op::Add(to, a, b) => self.arithmetic(to, a, b, &|a, b| a + b)?,
                Op::Sub(to, a, b) => self.arithmetic(to, a, b, &|a, b| a - b)?,
                Op::Mul(to, a, b) => self.arithmetic(to, a, b, &|a, b| a * b)?,
                Op::Other(kind, to, a, b) => self.arithmetic(to, a, b, &|a, b| large(kind, a, b))?,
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
                _ => at = self.rare(op, at)?,
            }
        }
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

    fn arithmetic(&mut self, to: Reg, a: Reg, b: Reg, slow: &dyn Fn(Int, Int) -> Int) -> Result<(), Stop> {
        let (a, b) = (self.registers.get(a), self.registers.get(b));
        let (wide, narrow) = (bits(&a).max(bits(&b)) as u64 / 256, bits(&a).min(bits(&b)) as u64 / 256);
        if wide > 0 {
            let before = self.toil / TOIL_STEPS;
            self.toil += wide * (1 + narrow.isqrt());
            if self.toil / TOIL_STEPS > before {
                self.look(self.run.steps)?;
            }
        }
        let result = slow(a, b);
        if bits(&result) > MAX_BITS {
            return Err(Stop::Number);
        }
        self.registers.set(to, result);
        Ok(())
    }

    /// The value of a register, charged to the run's memory.
    fn keep(&mut self, reg: Reg) -> Result<Int, Stop> {
        let value = self.registers.get(reg);
        self.cells += 1 + bits(&value) / 256;
        if self.cells > MAX_CELLS { Err(Stop::Memory) } else { Ok(value) }
    }

    fn release(&mut self, value: &Int) {
        self.cells = self.cells.saturating_sub(1 + bits(value) / 256);
    }

    /// Does an operation off the hot path, and says where to go on.
    fn rare(&mut self, op: Op, next: usize) -> Result<usize, Stop> {
        match op {
            Op::Load(to, array, index) => {
                let array = &self.arrays[array];
                self.registers
                    .set(to, array.cells.get(&self.registers.get(index)).unwrap_or(&array.default).clone());
            }
            Op::Store(array, index, value) => {
                let (index, value) = (self.registers.get(index), self.keep(value)?);
                let array = &mut self.arrays[array];
                let (blank, width) = (value == array.default, bits(&index) / 256);
                let old =
                    if blank { array.cells.remove(&index) } else { array.cells.insert(index, value.clone()) };
                match (blank, old.is_some()) {
                    (false, false) => self.cells += CELL_WEIGHT - 1 + width,
                    (true, true) => self.cells = self.cells.saturating_sub(CELL_WEIGHT - 1 + width),
                    _ => {}
                }
                old.iter().chain(blank.then_some(&value)).for_each(|gone| self.release(gone));
            }
            Op::Havoc(to) => {
                self.registers.set(to, self.choices.get(&self.run.choices.len().into()).clone());
                let choice = self.keep(to)?;
                self.run.choices.push(choice);
            }
            Op::Output(value) => {
                let value = self.keep(value)?;
                self.run.outputs.push(value);
            }
            Op::Observe(value) => {
                let value = self.keep(value)?;
                self.run.trace.push(value);
            }
            Op::Reject(span) => return Err(Stop::Assumption(span, self.run.steps)),
            Op::Call { callee, args, target } => {
                return self.call(Caller { resume: next, target, callee }, args);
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
                self.saved_arrays.push(std::mem::take(&mut self.arrays[*var]));
            }
            let old = self.keep(var.0)?;
            self.saved.push(old);
            self.registers.set(
                var.0,
                if position < routine.arity { self.registers.get(args + position as Reg) } else { Int::ZERO },
            );
        }
        self.callers.push(caller);
        if self.callers.len() > MAX_CELLS { Err(Stop::Memory) } else { Ok(routine.entry as usize) }
    }

    fn leave(&mut self, result: Int) -> Option<usize> {
        let caller = self.callers.pop()?;
        for (var, array) in self.code.routines[caller.callee as usize].frame.iter().rev() {
            if *array {
                self.arrays[*var] = self.saved_arrays.pop()?;
            }
            let old = self.saved.pop()?;
            self.release(&old);
            self.registers.set(var.0, old);
        }
        self.registers.set(caller.target, result);
        Some(caller.resume)
    }
}
