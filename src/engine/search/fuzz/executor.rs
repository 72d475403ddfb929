//! Runs register code on 128-bit numbers, and tracks the secrets in each value and the read that it came from.

use rustc_hash::FxHashMap;

use super::change::{Change, group};
use super::input::{Nudge, Supply};
use crate::base::{BitOp, Int};
use crate::core::Event;
use crate::machine::{ALWAYS, Arithmetic, Code, Op, Reg, ordered};

/// The size of the table that features are hashed into.
pub const FEATURES: usize = 1 << 16;

/// How many comparisons of a run are kept for mutations to use: in all, and of one operation.
const MAX_NUDGES: usize = 200;
const MAX_OWN_NUDGES: u8 = 6;

/// Each step of a count towards a threshold is news, from this far away.
const IN_SIGHT: u8 = 100;

/// Where the details of features start: those of secret operands, of a secret in memory, of a count's nearness, and of a gap's order of magnitude.
const OPERANDS: u64 = 4;
const SECRET_HELD: u64 = 8;
const NEARNESS: u64 = 16;
const GAP: u64 = 128;
const BITS_PER_MAGNITUDE: u32 = 5;
const MAX_CALL_DEPTH: usize = 10_000;

/// No read.
const COMPUTED: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Value {
    pub number: i128,
    /// A bit for each group of secrets that it is made of.
    pub secrets: u64,
    origin: u32,
}

const ZERO: Value = Value { number: 0, secrets: 0, origin: COMPUTED };

/// One run's code, with its constants as numbers.
#[derive(Clone)]
pub struct Program<'c> {
    pub code: &'c Code,
    pub ops: Vec<Op>,
    /// Whether each operation compares with a threshold that is not a loop's bound.
    pub watches: Vec<bool>,
    pub registers: Vec<Value>,
    /// Whether each slot is an array that is ever read.
    pub is_loaded: Vec<bool>,
    /// The parameter of each slot that is an input, and whether it is an array.
    pub inputs: Vec<Option<(u32, bool)>>,
}

#[derive(Clone, Copy, Default)]
pub struct Site {
    nudges: u8,
    /// How near a count has come to the threshold that it is compared with. 0 is out of sight.
    nearness: u8,
}

/// An operation, with some detail of what it did.
pub struct Feature {
    pub hash: u16,
    pub has_secret: bool,
    /// How much had been read when it was met.
    pub reads: u32,
}

/// What a run has done that feedback may find new.
#[derive(Default)]
pub struct Feedback {
    pub features: Vec<Feature>,
    pub nudges: Vec<Nudge>,
    /// The reads that have bounded a loop.
    pub bounds: Vec<u32>,
    /// What each operation has given so far.
    pub sites: Vec<Site>,
    /// The operations at which a secret has reached an event.
    pub shown_at: Vec<usize>,
    /// The parameters that were compared with a number as they stood.
    pub compared: Vec<(u32, i128)>,
    /// Each jump back to a loop's head, with how much had been read by then. It is kept on request.
    pub laps: Option<Vec<(usize, usize)>>,
    /// How many cells now hold a secret that has been stored, and may be read again.
    pub secret_cells: isize,
}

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

impl Feedback {
    pub fn clear(&mut self) {
        self.features.clear();
        self.nudges.clear();
        self.sites.fill(Site::default());
        self.bounds.clear();
        self.shown_at.clear();
        self.compared.clear();
        self.secret_cells = 0;
    }
}

pub fn number(value: &Int) -> i128 {
    i128::try_from(value).unwrap_or(i128::MAX)
}

impl Value {
    pub fn plain(number: i128) -> Value {
        Value { number, ..ZERO }
    }
}

fn arithmetic(kind: Arithmetic, a: i128, b: i128) -> i128 {
    let narrow = i64::try_from(a).ok().zip(i64::try_from(b).ok());
    if let Some(result) = narrow.and_then(|(a, b)| kind.small(a, b)) {
        return result.into();
    }
    let (quotient, rest) = if b == 0 {
        (0, a)
    } else if matches!(kind, Arithmetic::Min | Arithmetic::Max | Arithmetic::Bits(_)) {
        (0, 0)
    } else {
        (a.wrapping_div(b), a.wrapping_rem(b))
    };
    let (rounds_up, count) =
        (b != 0 && rest != 0 && (rest < 0) != (b < 0), b.clamp(0, i128::from(i128::BITS) - 1));
    match kind {
        Arithmetic::FloorDiv => quotient - i128::from(rounds_up),
        Arithmetic::FloorMod => rest + if rounds_up { b } else { 0 },
        Arithmetic::TruncateDiv => quotient,
        Arithmetic::TruncateMod => rest,
        Arithmetic::Min => a.min(b),
        Arithmetic::Max => a.max(b),
        Arithmetic::Bits(BitOp::And) => a & b,
        Arithmetic::Bits(BitOp::Or) => a | b,
        Arithmetic::Bits(BitOp::Xor) => a ^ b,
        Arithmetic::Bits(BitOp::ShiftLeft) => a << count,
        Arithmetic::Bits(BitOp::ShiftRight) => a >> count,
    }
}

/// A call that has not returned: where it goes on, its target, its callee, and the frame that it saved.
type Caller = (usize, Reg, usize, Vec<(Value, FxHashMap<i128, Value>)>);

pub struct Executor<'e, 's> {
    pub program: &'e Program<'e>,
    pub supply: &'e mut Supply<'s>,
    pub change: Change,
    pub feedback: Option<&'e mut Feedback>,
}

impl Executor<'_, '_> {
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
            let hash = ((at as u64) << u8::BITS | detail).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let (hash, reads) =
                ((hash >> (u64::BITS - u16::BITS)) as u16, self.supply.given.reads.len() as u32);
            feedback.features.push(Feature { hash, has_secret, reads });
        }
    }

    /// Notes a store: of a secret or of which label, over a secret or not, and right after a secret or not.
    fn stored(&mut self, at: usize, [old, new]: [Value; 2], after_secret: bool) {
        const SECRET: u64 = 3;
        let (is_secret, was_secret) = (new.secrets != 0, old.secrets != 0);
        let label =
            if is_secret { SECRET } else { (new.number.clamp(0, SECRET.into()) as u64).min(SECRET - 1) };
        let detail = label | (u64::from(was_secret) | u64::from(after_secret) << 1) << 2;
        self.note(at, detail, is_secret || was_secret || after_secret);
    }

    /// `at` is just past the operation.
    fn compare(&mut self, at: usize, orders: u8, [a, b]: [Value; 2]) -> bool {
        let truth = ordered(orders, a.number.cmp(&b.number));
        if let Some(feedback) = &self.feedback {
            // A branch is other news while a secret lies in memory.
            let (is_secret, is_held) = (a.secrets | b.secrets != 0, feedback.secret_cells > 0);
            let held = if is_held { SECRET_HELD } else { 0 };
            self.note(at, u64::from(truth) | u64::from(is_secret) << 1 | held, is_secret || is_held);
            let detail = self.nudge(at - 1, [a, b]).or_else(|| {
                (a.origin == COMPUTED && b.origin == COMPUTED)
                    .then(|| self.approach(at - 1, a.number.abs_diff(b.number)))?
            });
            // A count that nears its threshold is as promising as a secret that moves.
            detail.into_iter().for_each(|detail| self.note(at, detail, detail < GAP));
        }
        truth
    }

    /// Records how the reads behind a comparison could change it, and gives the gap's order of magnitude.
    fn nudge(&mut self, at: usize, [a, b]: [Value; 2]) -> Option<u64> {
        let feedback = self.feedback.as_mut().filter(|_| a.origin != COMPUTED || b.origin != COMPUTED)?;
        (feedback.nudges.len() < MAX_NUDGES && feedback.sites[at].nudges < MAX_OWN_NUDGES).then_some(())?;
        feedback.sites[at].nudges += 1;
        let is_loop = matches!(self.program.ops[at], Op::Branch { to, .. } if to as usize <= at);
        for (own, other) in [(a, b), (b, a)].into_iter().filter(|(own, _)| own.origin != COMPUTED) {
            feedback.bounds.extend((is_loop && !feedback.bounds.contains(&own.origin)).then_some(own.origin));
            if own.number != other.number {
                let read = self.supply.given.reads[own.origin as usize];
                let is_plain = read.value == own.number && other.origin == COMPUTED;
                feedback.nudges.push((own.origin, other.number.wrapping_sub(own.number)));
                feedback.compared.extend(is_plain.then_some((read.parameter, other.number)));
            }
        }
        let gap = a
            .number
            .abs_diff(b.number)
            .checked_ilog2()
            .filter(|_| a.origin != COMPUTED && b.origin != COMPUTED)?;
        Some(GAP + u64::from(gap.min(u32::BITS) / BITS_PER_MAGNITUDE))
    }

    /// The nearness of a count to its threshold, if it has not been so near in this run.
    fn approach(&mut self, at: usize, gap: u128) -> Option<u64> {
        let site = &mut self.feedback.as_mut().filter(|_| self.program.watches[at])?.sites[at];
        let nearness =
            IN_SIGHT.checked_sub(u8::try_from(gap).ok()?).filter(|nearness| *nearness > site.nearness)?;
        site.nearness = nearness;
        Some(NEARNESS + u64::from(nearness))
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
        // Whether the last store was of a secret. A label is often stored right after its value.
        let (mut stored_secret, mut control) = (false, Control::default());
        while run.work < limit && callers.len() < MAX_CALL_DEPTH {
            if at >= control.until {
                control = Control::default();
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
                    let (operands, from) = ([get(a), get(b)], at);
                    let secrets = operands[0].secrets | operands[1].secrets;
                    if secrets != 0 && orders != ALWAYS {
                        run.steering |= secrets;
                        control.branch(secrets, &program.ops, from, to as usize);
                    }
                    at = if self.compare(at, orders, operands) { to as usize } else { at };
                    let laps = self
                        .feedback
                        .as_mut()
                        .and_then(|feedback| feedback.laps.as_mut())
                        .filter(|_| (to as usize) < from);
                    laps.into_iter().for_each(|laps| laps.push((from - 1, self.supply.given.reads.len())));
                    continue;
                }
                Op::Load(to, array, index) => {
                    let index = get(index);
                    let value =
                        self.cell(&run, array.slot(), index.number, self.assumed(at, to, &run.registers));
                    run.registers[to as usize] =
                        Value { secrets: value.secrets | index.secrets | control.secrets, ..value };
                    (value.secrets != 0).then(|| self.note(at, 0, true));
                    continue;
                }
                Op::Store(array, index, value) => {
                    let (index, mut value) = (get(index), get(value));
                    value.secrets |= control.secrets;
                    let old = run.arrays[array].insert(index.number, value).unwrap_or(ZERO);
                    let after_secret = std::mem::replace(&mut stored_secret, value.secrets != 0);
                    self.stored(at, [old, value], after_secret);
                    if let Some(feedback) = self.feedback.as_mut().filter(|_| program.is_loaded[array.slot()])
                    {
                        feedback.secret_cells +=
                            isize::from(value.secrets != 0) - isize::from(old.secrets != 0);
                    }
                    run.steering |= index.secrets;
                    continue;
                }
                Op::Event(event, reg) => {
                    self.event(at, event, reg, control, &mut run);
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
                secrets: a.secrets | b.secrets | control.secrets,
                origin: if a.origin == COMPUTED { b.origin } else { a.origin },
            };
        }
        run
    }

    /// A value that has been released is the same in the pairs that count, so it is no longer secret.
    fn event(&mut self, at: usize, event: Event, reg: Reg, control: Control, run: &mut Run) {
        let value = &mut run.registers[reg as usize];
        run.events.push((event, value.number));
        value.secrets = if event == Event::Release { 0 } else { value.secrets };
        let secrets = value.secrets | control.secrets;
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
