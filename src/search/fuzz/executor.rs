//! Runs register code on values that track their secrets, and gives feedback on the way.

use rustc_hash::FxHashMap;

use super::change::{Change, group};
use super::feedback::{Compared, Feedback, OPERANDS, Recent, Site, stored};
use super::input::Supply;
use super::value::{COMPUTED, Program, Value, ZERO, arithmetic, number};
use crate::kernel::core::Event;
use crate::kernel::machine::{ALWAYS, Op, Reg, ordered};

const MAX_CALL_DEPTH: usize = 10_000;

pub struct Run {
    pub registers: Vec<Value>,
    pub arrays: Vec<FxHashMap<i128, Value>>,
    pub events: Vec<(Event, i128)>,
    /// The secrets that have reached an event, and those that have decided a branch or an index.
    pub shown: u64,
    pub steering: u64,
    pub ended: bool,
    pub work: u64,
}

impl Run {
    pub fn releases(&self) -> impl Iterator<Item = i128> {
        self.events.iter().filter(|(event, _)| *event == Event::Release).map(|(_, value)| *value)
    }
}

/// The secrets that have decided whether the code up to an operation runs.
#[derive(Clone, Copy, Default)]
struct Control {
    secrets: u64,
    until: usize,
}

impl Control {
    /// Notes that secrets decide the branch before `next`. Its arms meet where it leads, or where the first arm jumps to.
    fn branch(&mut self, secrets: u64, ops: &[Op], next: usize, to: usize) {
        let past_else = match ops[..to].last() {
            Some(Op::Branch { orders: ALWAYS, to: end, .. }) if to > next => *end as usize,
            _ => 0,
        };
        *self =
            Control { secrets: self.secrets | secrets, until: self.until.max(next).max(to).max(past_else) };
    }
}

/// A call that has not returned: where it goes on, its target, its callee, and the frame that it saved.
type Caller = (usize, Reg, usize, Vec<(Value, FxHashMap<i128, Value>)>);

pub struct Executor<'e, 's> {
    pub program: &'e Program<'e>,
    pub supply: &'e mut Supply<'s>,
    pub change: Change,
    pub feedback: Option<&'e mut Feedback>,
    control: Control,
    recent: Recent,
}

impl<'e, 's> Executor<'e, 's> {
    pub fn new(
        program: &'e Program<'e>,
        supply: &'e mut Supply<'s>,
        change: Change,
        feedback: Option<&'e mut Feedback>,
    ) -> Self {
        Executor { program, supply, change, feedback, control: Control::default(), recent: Recent::default() }
    }

    /// The first value of an input's cell in this run.
    pub fn input(&mut self, parameter: u32, index: i128, forced: Option<i128>) -> Value {
        let (origin, info) =
            (self.supply.read(parameter, index, forced), &self.supply.parameters[parameter as usize]);
        let secrets = info.secret.map_or(0, |rank| group(rank, index));
        let first = self.supply.given.reads[origin as usize].value;
        let by = self.change.of(secrets, (parameter, index));
        Value { number: if by == 0 { first } else { info.fit(first.wrapping_add(by)) }, secrets, origin }
    }

    fn note(&mut self, at: usize, detail: u64, has_secret: bool) {
        if let Some(feedback) = &mut self.feedback {
            feedback.note(at, detail, has_secret, self.supply.given.reads.len());
        }
    }

    /// `next` is just past the operation.
    fn compare(&mut self, next: usize, orders: u8, operands: [Value; 2]) -> bool {
        let truth = ordered(orders, operands[0].number.cmp(&operands[1].number));
        if let Some(feedback) = &mut self.feedback {
            let at = next - 1;
            let is_loop = matches!(self.program.ops[at], Op::Branch { to, .. } if to as usize <= at);
            let place = Compared { at, is_loop, is_watched: self.program.watches[at] };
            feedback.compared(place, truth, operands, &self.supply.given);
        }
        truth
    }

    /// The value that a cell must have, if it is read for `assume cell = value`.
    fn assumed(&self, next: usize, target: Reg, registers: &[Value]) -> Option<i128> {
        const EQUAL: u8 = 2;
        let [Op::Branch { orders: EQUAL, a, b, .. }, Op::Reject(_), ..] = self.program.ops[next..] else {
            return None;
        };
        [(a, b), (b, a)]
            .into_iter()
            .find(|(own, _)| *own == target)
            .map(|(_, other)| registers[other as usize].number)
    }

    fn start(&mut self) -> Run {
        let (mut registers, inputs) = (self.program.registers.clone(), &self.program.inputs);
        for (slot, input) in inputs.iter().enumerate() {
            if let Some((parameter, false)) = input {
                registers[slot] = self.input(*parameter, 0, None);
            }
        }
        self.feedback
            .iter_mut()
            .for_each(|feedback| feedback.sites.resize(self.program.ops.len(), Site::default()));
        let arrays = vec![FxHashMap::default(); inputs.len()];
        Run {
            work: registers.len() as u64,
            registers,
            arrays,
            events: Vec::new(),
            shown: 0,
            steering: 0,
            ended: false,
        }
    }

    /// Runs for at most `limit` operations.
    pub fn run(&mut self, limit: u64) -> Run {
        let (mut run, program, mut at, mut callers) = (self.start(), self.program, 0, Vec::<Caller>::new());
        while run.work < limit && callers.len() < MAX_CALL_DEPTH {
            if at >= self.control.until {
                self.control = Control::default();
            }
            let (op, get) = (program.ops[at], |reg: Reg| run.registers[reg as usize]);
            (at, run.work) = (at + 1, run.work + 1);
            let (to, a, b, number) = match op {
                Op::Add(to, a, b) => (to, a, b, get(a).number.wrapping_add(get(b).number)),
                Op::Sub(to, a, b) => (to, a, b, get(a).number.wrapping_sub(get(b).number)),
                Op::Mul(to, a, b) => (to, a, b, get(a).number.wrapping_mul(get(b).number)),
                Op::Other(kind, to, a, b) => (to, a, b, arithmetic(kind, get(a).number, get(b).number)),
                Op::Compare(orders, to, a, b) => {
                    (to, a, b, self.compare(at, orders, [get(a), get(b)]).into())
                }
                Op::Lookup(to, table, index) => (
                    to,
                    index,
                    index,
                    number(program.code.tables[table as usize].get(&get(index).number.into())),
                ),
                Op::Branch { orders, a, b, to, .. } => {
                    at = self.branch(at, orders, [get(a), get(b)], to as usize, &mut run);
                    continue;
                }
                Op::Load(to, array, index) => {
                    run.registers[to as usize] = self.load(at, to, array.slot(), get(index), &run);
                    continue;
                }
                Op::Store(array, index, value) => {
                    self.store(at, array.slot(), [get(index), get(value)], &mut run);
                    continue;
                }
                Op::Event(event, reg) => {
                    self.event(at, event, reg, &mut run);
                    continue;
                }
                Op::Call { .. } | Op::Return(_) => {
                    at = self.transfer(op, at, &mut run, &mut callers);
                    continue;
                }
                Op::Halt => return Run { ended: true, ..run },
                Op::Reject(_) | Op::Fail(_) | Op::Havoc(_) => break,
            };
            let [a, b] = [get(a), get(b)];
            (a.secrets | b.secrets != 0).then(|| {
                self.note(at, OPERANDS | u64::from(a.secrets != 0) | u64::from(b.secrets != 0) << 1, true)
            });
            run.registers[to as usize] = Value {
                number,
                secrets: a.secrets | b.secrets | self.control.secrets,
                origin: if a.origin == COMPUTED { b.origin } else { a.origin },
            };
        }
        run
    }

    /// Says where to go on. `next` is just past the operation, as in the methods below.
    fn branch(&mut self, next: usize, orders: u8, operands: [Value; 2], to: usize, run: &mut Run) -> usize {
        let secrets = operands[0].secrets | operands[1].secrets;
        if secrets != 0 && orders != ALWAYS {
            run.steering |= secrets;
            self.control.branch(secrets, &self.program.ops, next, to);
        }
        let is_taken = orders == ALWAYS || self.compare(next, orders, operands);
        let laps = self.feedback.as_mut().and_then(|feedback| feedback.laps.as_mut()).filter(|_| to < next);
        laps.into_iter().for_each(|laps| laps.push((next - 1, self.supply.given.reads.len())));
        if orders != ALWAYS {
            self.recent.tested = operands[0].number;
        }
        if is_taken { to } else { next }
    }

    fn load(&mut self, next: usize, target: Reg, array: usize, index: Value, run: &Run) -> Value {
        let value = self.cell(run, array, index.number, self.assumed(next, target, &run.registers));
        if value.secrets != 0 {
            self.note(next, self.recent.detail(), true);
        } else if self.program.inputs[array].is_none() {
            self.recent.label = value.number;
        }
        Value { secrets: value.secrets | index.secrets | self.control.secrets, ..value }
    }

    fn store(&mut self, next: usize, array: usize, [index, mut value]: [Value; 2], run: &mut Run) {
        value.secrets |= self.control.secrets;
        let old = run.arrays[array].insert(index.number, value).unwrap_or(ZERO);
        let after_secret = std::mem::replace(&mut self.recent.stored_secret, value.secrets != 0);
        let (detail, has_secret) = stored([old, value], after_secret);
        self.note(next, detail, has_secret);
        if let Some(feedback) = self.feedback.as_mut().filter(|_| self.program.is_loaded[array]) {
            feedback.secret_cells += isize::from(value.secrets != 0) - isize::from(old.secrets != 0);
        }
        run.steering |= index.secrets;
    }

    /// A value that has been released is the same in the pairs that count, so it is no longer secret.
    fn event(&mut self, at: usize, event: Event, reg: Reg, run: &mut Run) {
        let value = &mut run.registers[reg as usize];
        run.events.push((event, value.number));
        value.secrets = if event == Event::Release { 0 } else { value.secrets };
        let secrets = value.secrets | self.control.secrets;
        run.shown |= secrets;
        if let Some(feedback) = self.feedback.as_mut().filter(|_| secrets != 0) {
            feedback.shown_at.push(at);
        }
    }

    pub fn cell(&mut self, run: &Run, array: usize, index: i128, forced: Option<i128>) -> Value {
        let first = |this: &mut Self| {
            this.program.inputs[array].map_or(ZERO, |(parameter, _)| this.input(parameter, index, forced))
        };
        run.arrays[array].get(&index).copied().unwrap_or_else(|| first(self))
    }

    /// Makes a call or returns from one, and says where to go on.
    fn transfer(&self, op: Op, next: usize, run: &mut Run, callers: &mut Vec<Caller>) -> usize {
        let routines = &self.program.code.routines;
        if let Op::Call { callee, args, target } = op {
            let routine = &routines[callee as usize];
            let saved = routine.frame.iter().enumerate().map(|(position, (var, _))| {
                let first =
                    if position < routine.arity { run.registers[args as usize + position] } else { ZERO };
                (
                    std::mem::replace(&mut run.registers[var.slot()], first),
                    std::mem::take(&mut run.arrays[*var]),
                )
            });
            callers.push((next, target, callee as usize, saved.collect()));
            run.work += routine.frame.len() as u64;
            return routine.entry as usize;
        }
        let (Op::Return(result), Some((resume, target, callee, saved))) = (op, callers.pop()) else {
            return next;
        };
        let result = run.registers[result as usize];
        routines[callee]
            .frame
            .iter()
            .zip(saved)
            .for_each(|((var, _), old)| (run.registers[var.slot()], run.arrays[*var]) = old);
        run.registers[target as usize] = result;
        resume
    }
}
