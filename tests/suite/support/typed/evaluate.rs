//! Runs a typed model program, and lists its events.

use std::collections::BTreeMap;

use impleak::report::Channel;

use super::tree::{Cmd, Expr, INT, Program, TABLE, Type, Var};

const MAX_DEPTH: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Output(i128),
    Release(i128),
    Test(bool),
    Index(i128),
    Division(i128, i128),
    End { failed: bool, public: i128, steps: Option<u64> },
}

#[derive(Clone, Debug)]
pub struct Run {
    pub events: Vec<Event>,
    /// For a run that never ends, where the events start that repeat for ever.
    pub cycle: Option<usize>,
    pub steps: u64,
}

/// Why there is no run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lost {
    /// An `assume` was false.
    Rejected,
    /// Too long, too deep or too large for this model.
    Gone,
}

enum Jump {
    Break,
    Continue,
    Return(i128),
    Failed,
    /// A loop or a recursion is back in a state that it had after so many events.
    Cycle(usize),
    Lost(Lost),
}

type Outcome<T = ()> = Result<T, Jump>;

const GONE: Jump = Jump::Lost(Lost::Gone);

#[derive(Clone, Default, PartialEq)]
struct State {
    vars: [i128; 9],
    cells: BTreeMap<i128, i128>,
}

struct Machine<'a> {
    program: &'a Program,
    channels: &'a [Channel],
    state: State,
    events: Vec<Event>,
    steps: u64,
    limit: u64,
    /// For each call that has not returned, its first state and the number of events before it.
    calls: Vec<(State, usize)>,
}

impl Program {
    pub fn run(&self, public: i128, secret: i128, channels: &[Channel], limit: u64) -> Result<Run, Lost> {
        let (mut state, events) = (State::default(), Vec::new());
        (state.vars[Var::L as usize], state.vars[Var::H as usize]) = (public, secret);
        let mut machine =
            Machine { program: self, channels, state, events, steps: 0, limit, calls: Vec::new() };
        let (outcome, steps) = (machine.block(&self.body), machine.steps);
        match outcome {
            Err(Jump::Lost(lost)) => return Err(lost),
            Err(Jump::Cycle(start)) => return Ok(Run { events: machine.events, cycle: Some(start), steps }),
            _ => machine.events.push(Event::End {
                failed: outcome.is_err(),
                public: machine.state.vars[Var::L as usize],
                steps: channels.contains(&Channel::Time).then_some(steps),
            }),
        }
        Ok(Run { events: machine.events, cycle: None, steps })
    }
}

/// An operation before its result wraps. Integers stay small enough for it not to overflow.
fn operate(op: &str, of: Type, a: i128, b: i128) -> i128 {
    let rounds_down = of == INT && b != 0 && a % b != 0 && (a < 0) != (b < 0);
    let quotient = || a.checked_div(b).unwrap_or(0) - i128::from(rounds_down);
    let rotated = |count: i128| {
        let (bits, count) = (Type(of.0, false).wrap(a), count.rem_euclid(of.0.into()) as u32);
        (bits << count) | (bits >> (of.0 - count))
    };
    match op {
        "+" => a + b,
        "-" => a - b,
        "*" => a.wrapping_mul(b),
        "/" => quotient(),
        "%" => a - b * quotient(),
        "&" | "and" => a & b,
        "|" | "or" => a | b,
        "^" | "xor" => a ^ b,
        "<<" => a << b.clamp(0, 64),
        ">>" => a >> b.clamp(0, 64),
        "rotl" => rotated(b),
        "rotr" => rotated(-b),
        "min" => a.min(b),
        "max" => a.max(b),
        "=" => (a == b).into(),
        "!=" => (a != b).into(),
        "<" => (a < b).into(),
        "<=" => (a <= b).into(),
        ">" => (a > b).into(),
        ">=" => (a >= b).into(),
        _ => panic!("no operator {op}"),
    }
}

impl Machine<'_> {
    fn tick(&mut self) -> Outcome {
        self.steps += 1;
        if self.steps > self.limit { Err(GONE) } else { Ok(()) }
    }

    fn show(&mut self, channel: Channel, event: Event) {
        self.events.extend(self.channels.contains(&channel).then_some(event));
    }

    /// Evaluates the right operand, and then the operation.
    fn binary(&mut self, op: &str, of: Type, a: i128, right: &Expr) -> Outcome<i128> {
        let b = self.value(right)?;
        let is_shift = matches!(right, Expr::Num(by) if *by > 0 && by.count_ones() == 1);
        if matches!(op, "/" | "%") && !is_shift {
            self.show(Channel::Division, Event::Division(a, b));
        }
        let value = of.wrap(operate(op, of, a, b));
        if of == INT && value.unsigned_abs() > 1 << 60 { Err(GONE) } else { Ok(value) }
    }

    fn index(&mut self, index: &Expr) -> Outcome<i128> {
        let index = self.value(index)?;
        self.show(Channel::ConstantTime, Event::Index(index));
        Ok(index)
    }

    fn cell(&self, index: i128) -> i128 {
        self.state.cells.get(&index).copied().unwrap_or(0)
    }

    fn value(&mut self, expr: &Expr) -> Outcome<i128> {
        Ok(match expr {
            Expr::Num(value) => *value,
            Expr::Var(var) => self.state.vars[*var as usize],
            Expr::Cell(index) => self.index(index).map(|index| self.cell(index))?,
            Expr::Lookup(index) => {
                usize::try_from(self.index(index)?).ok().and_then(|at| TABLE.get(at).copied()).unwrap_or(0)
            }
            Expr::Cast(to, inner) => to.wrap(self.value(inner)?),
            Expr::Unary("-", of, inner) => of.wrap(-self.value(inner)?),
            Expr::Unary("~", of, inner) => of.wrap(!self.value(inner)?),
            Expr::Unary(_, _, inner) => 1 - self.value(inner)?,
            Expr::Binary(op, of, a, b) => self.value(a).and_then(|a| self.binary(op, *of, a, b))?,
            Expr::Call(argument) => self.value(argument).and_then(|argument| self.call(argument))?,
        })
    }

    fn call(&mut self, argument: i128) -> Outcome<i128> {
        let frame = Var::P as usize..;
        let saved = self.state.vars;
        self.state.vars[frame.clone()].copy_from_slice(&[argument, 0]);
        self.tick()?;
        if let Some((_, events)) = self.calls.iter().find(|(state, _)| *state == self.state) {
            return Err(Jump::Cycle(*events));
        }
        if self.calls.len() == MAX_DEPTH {
            return Err(GONE);
        }
        self.calls.push((self.state.clone(), self.events.len()));
        let result = match self.block(&self.program.procedure) {
            Err(Jump::Return(value)) => value,
            other => other.map(|()| 0)?,
        };
        self.calls.pop();
        self.state.vars[frame.clone()].copy_from_slice(&saved[frame]);
        Ok(result)
    }

    fn decide(&mut self, outcome: bool) -> Outcome<bool> {
        self.show(Channel::ConstantTime, Event::Test(outcome));
        self.tick().map(|()| outcome)
    }

    fn test(&mut self, test: &Expr) -> Outcome<bool> {
        self.value(test).and_then(|value| self.decide(value == 1))
    }

    fn set(&mut self, var: Var, value: i128) -> Outcome {
        self.state.vars[var as usize] = value;
        self.tick()
    }

    fn block(&mut self, block: &[Cmd]) -> Outcome {
        block.iter().try_for_each(|cmd| self.command(cmd))
    }

    /// Runs the body, and again while `next` says so. Brent's method finds a state that comes back.
    fn iterate(&mut self, enter: bool, body: &[Cmd], next: impl Fn(&mut Self) -> Outcome<bool>) -> Outcome {
        let (mut going, mut lap, mut mark) = (enter, 0_u64, None::<(State, usize)>);
        while going {
            if let Some((_, events)) = mark.as_ref().filter(|(state, _)| *state == self.state) {
                return Err(Jump::Cycle(*events));
            }
            lap += 1;
            if lap.is_power_of_two() {
                mark = Some((self.state.clone(), self.events.len()));
            }
            going = match self.block(body) {
                Ok(()) | Err(Jump::Continue) => next(self)?,
                Err(Jump::Break) => false,
                Err(jump) => return Err(jump),
            };
        }
        Ok(())
    }

    fn count(&mut self, var: Var, [first, last]: &[Expr; 2], step: i128, body: &[Cmd]) -> Outcome {
        self.command(&Cmd::Assign(var, first.clone()))?;
        let last = self.value(last)?;
        let enter = self.decide((last - self.state.vars[var as usize]) * step >= 0)?;
        self.iterate(enter, body, |this| {
            let next = this.state.vars[var as usize] + step;
            this.set(var, this.program.main.wrap(next))?;
            this.decide((last - next) * step >= 0)
        })
    }

    fn command(&mut self, cmd: &Cmd) -> Outcome {
        let main = self.program.main;
        match cmd {
            // This is the call command, whose one step the call has counted.
            Cmd::Assign(var, call @ Expr::Call(_)) => {
                self.value(call).map(|value| self.state.vars[*var as usize] = value)
            }
            Cmd::Assign(var, value) => self.value(value).and_then(|value| self.set(*var, value)),
            Cmd::Update(var, op, value) => {
                let value = self.binary(op, main, self.state.vars[*var as usize], value)?;
                self.set(*var, value)
            }
            Cmd::Store(index, op, value) => {
                let index = self.value(index)?;
                let value = if op.is_empty() {
                    self.value(value)?
                } else {
                    self.show(Channel::ConstantTime, Event::Index(index));
                    self.binary(op, main, self.cell(index), value)?
                };
                self.show(Channel::ConstantTime, Event::Index(index));
                self.state.cells.insert(index, value);
                self.tick()
            }
            Cmd::If(test, then, other) => {
                self.test(test).and_then(|taken| self.block(if taken { then } else { other }))
            }
            Cmd::While(test, _, body) => {
                self.test(test).and_then(|enter| self.iterate(enter, body, |this| this.test(test)))
            }
            Cmd::DoWhile(body, test) => self.iterate(true, body, |this| this.test(test)),
            Cmd::Repeat(body, test) => self.iterate(true, body, |this| this.test(test).map(|done| !done)),
            Cmd::Count(var, ends, step, body) => self.count(*var, ends, *step, body),
            Cmd::For(start, test, step, body) => {
                let enter = self.command(start).and_then(|()| self.test(test))?;
                self.iterate(enter, body, |this| this.command(step).and_then(|()| this.test(test)))
            }
            Cmd::Assume(test) => (self.value(test)? == 1).then_some(()).ok_or(Jump::Lost(Lost::Rejected)),
            Cmd::Assert(test) => self.test(test)?.then_some(()).ok_or(Jump::Failed),
            Cmd::Release(value) | Cmd::Output(value) => {
                let value = self.value(value)?;
                let is_output = matches!(cmd, Cmd::Output(_));
                self.events.push(if is_output { Event::Output(value) } else { Event::Release(value) });
                self.tick()
            }
            Cmd::Break => Err(Jump::Break),
            Cmd::Continue => Err(Jump::Continue),
            Cmd::Return(value) => Err(Jump::Return(self.value(value)?)),
        }
    }
}
