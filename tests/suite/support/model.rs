//! The language again, as plainly as possible, for the property tests to compare with.

use std::collections::BTreeMap;

use impleak::report::{Observe, Run as Reported, Value};

pub type Name = &'static str;

#[derive(Clone, Debug)]
pub enum Expr {
    Num(i128),
    Var(Name),
    Cell(Name, Box<Expr>),
    /// An operator, or `min`, `max`, `abs` or `not`; the last two ignore their second operand.
    Op(&'static str, Box<Expr>, Box<Expr>),
}

#[derive(Clone, Debug)]
pub enum Cmd {
    Assign(Name, Expr),
    Store(Name, Expr, Expr),
    If(Expr, Vec<Cmd>, Vec<Cmd>),
    While(Expr, Vec<Cmd>),
    Assume(Expr),
    Havoc(Name),
    Output(Expr),
    Break,
    /// Of the procedure `f(p)` or `g(p)`, whose local is `t`.
    Call(Name, usize, Expr),
    Return(Expr),
}

pub const PROCS: [Name; 2] = ["f", "g"];

/// `l`, `n` and `a[]` are public, `h` and `s[]` are secret, and `x`, `y`, `i` and `j` are local.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub procs: Vec<Vec<Cmd>>,
    pub body: Vec<Cmd>,
    pub declassified: Option<Expr>,
    pub truncate: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Array {
    pub default: i128,
    pub cells: BTreeMap<i128, i128>,
}

#[derive(Clone, Debug, Default)]
pub struct Run {
    pub ints: BTreeMap<String, i128>,
    pub arrays: BTreeMap<String, Array>,
    pub choices: Vec<i128>,
    pub outputs: Vec<i128>,
    pub events: Vec<i128>,
    pub steps: u64,
    pub chosen: usize,
    pub depth: usize,
    pub limit: u64,
}

pub enum Jump {
    Break,
    Return(i128),
    /// An `assume` was false.
    Rejected,
    /// Too long, too deep or too large for this model.
    Gone,
}

impl Run {
    pub fn from(ints: &[(&str, i128)]) -> Run {
        Run {
            ints: ints.iter().map(|(name, value)| (name.to_string(), *value)).collect(),
            limit: 600,
            ..Run::default()
        }
    }

    /// The start of a reported run, unless its numbers are too large.
    pub fn of(run: &Reported) -> Option<Run> {
        let mut start = Run { limit: 100_000, ..Run::default() };
        for (name, value) in &run.initial {
            match value {
                Value::Array { default, entries } => {
                    let cells = entries
                        .iter()
                        .map(|(index, value)| Some((index.parse().ok()?, value.parse().ok()?)))
                        .collect::<Option<_>>()?;
                    start.arrays.insert(name.clone(), Array { default: default.parse().ok()?, cells });
                }
                Value::Int(digits) => start.ints.extend([(name.clone(), digits.parse().ok()?)]),
                _ => return None,
            }
        }
        start.choices = run.choices.iter().map(|choice| choice.parse().ok()).collect::<Option<_>>()?;
        Some(start)
    }

    pub fn get(&self, name: &str) -> i128 {
        self.ints.get(name).copied().unwrap_or(0)
    }

    pub fn public(&self) -> impl Ord + std::fmt::Debug + use<> {
        (self.get("l"), self.get("n"), self.arrays.get("a").cloned().unwrap_or_default())
    }

    pub fn seen(&self, observe: Observe) -> impl Ord + std::fmt::Debug + use<> {
        let steps = (observe == Observe::Time).then_some(self.steps);
        (
            self.public(),
            self.outputs.clone(),
            steps,
            (observe == Observe::ConstantTime).then(|| self.events.clone()),
        )
    }

    fn tick(&mut self) -> Result<(), Jump> {
        self.steps += 1;
        if self.steps > self.limit { Err(Jump::Gone) } else { Ok(()) }
    }
}

impl Program {
    pub fn run(&self, mut run: Run) -> Result<Run, Jump> {
        self.block(&self.body, &mut run).map(|()| run)
    }

    pub fn eval(&self, expr: &Expr, run: &mut Run) -> Result<i128, Jump> {
        let (op, a, b) = match expr {
            Expr::Num(value) => return Ok(*value),
            Expr::Var(name) => return Ok(run.get(name)),
            Expr::Cell(name, index) => {
                let index = self.eval(index, run)?;
                run.events.push(index);
                return Ok(run
                    .arrays
                    .get(*name)
                    .map_or(0, |array| *array.cells.get(&index).unwrap_or(&array.default)));
            }
            Expr::Op("abs", a, _) => return self.eval(a, run)?.checked_abs().ok_or(Jump::Gone),
            Expr::Op("not", a, _) => return Ok(1 - self.eval(a, run)?),
            Expr::Op(op, a, b) => (*op, self.eval(a, run)?, self.eval(b, run)?),
        };
        let quotient =
            if b == 0 { 0 } else { a / b - i128::from(!self.truncate && a % b != 0 && (a < 0) != (b < 0)) };
        let value = match op {
            "+" => a.checked_add(b),
            "-" => a.checked_sub(b),
            "*" => a.checked_mul(b),
            "/" => Some(quotient),
            "%" => Some(a - b * quotient),
            "min" | "and" => Some(a.min(b)),
            "max" | "or" => Some(a.max(b)),
            "!=" => Some((a != b).into()),
            _ => Some(
                op.contains(if a < b {
                    '<'
                } else if a > b {
                    '>'
                } else {
                    '='
                })
                .into(),
            ),
        };
        value.filter(|value| value.unsigned_abs() < 1 << 100).ok_or(Jump::Gone)
    }

    fn test(&self, test: &Expr, run: &mut Run) -> Result<bool, Jump> {
        let outcome = self.eval(test, run)?;
        run.events.push(outcome);
        run.tick().map(|()| outcome == 1)
    }

    fn block(&self, block: &[Cmd], run: &mut Run) -> Result<(), Jump> {
        block.iter().try_for_each(|cmd| self.command(cmd, run))
    }

    fn command(&self, cmd: &Cmd, run: &mut Run) -> Result<(), Jump> {
        match cmd {
            Cmd::Assign(name, value) => {
                let value = self.eval(value, run)?;
                run.ints.insert(name.to_string(), value);
            }
            Cmd::Store(name, index, value) => {
                let (index, value) = (self.eval(index, run)?, self.eval(value, run)?);
                run.events.push(index);
                let array = run.arrays.entry(name.to_string()).or_default();
                array.cells.insert(index, value);
                array.cells.retain(|_, cell| *cell != array.default);
            }
            Cmd::If(test, then, otherwise) => {
                return self.block(if self.test(test, run)? { then } else { otherwise }, run);
            }
            Cmd::While(test, body) => {
                while self.test(test, run)? {
                    match self.block(body, run) {
                        Err(Jump::Break) => break,
                        other => other?,
                    }
                }
                return Ok(());
            }
            Cmd::Assume(test) => {
                return if self.eval(test, run)? == 1 { Ok(()) } else { Err(Jump::Rejected) };
            }
            Cmd::Havoc(name) => {
                run.ints.insert(name.to_string(), run.choices.get(run.chosen).copied().unwrap_or(0));
                run.chosen += 1;
            }
            Cmd::Output(value) => {
                let value = self.eval(value, run)?;
                run.outputs.push(value);
            }
            Cmd::Break => return Err(Jump::Break),
            Cmd::Return(value) => return Err(Jump::Return(self.eval(value, run)?)),
            Cmd::Call(target, callee, arg) => {
                let (arg, saved) =
                    (self.eval(arg, run)?, ["p", "t"].map(|name| (name.to_string(), run.get(name))));
                run.ints.extend([("p".to_owned(), arg), ("t".to_owned(), 0)]);
                run.depth += 1;
                let result = match if run.depth > 60 {
                    Err(Jump::Gone)
                } else {
                    self.block(&self.procs[*callee], run)
                } {
                    Err(Jump::Return(value)) => value,
                    other => other.map(|()| 0)?,
                };
                run.depth -= 1;
                run.ints.extend(saved);
                run.ints.insert(target.to_string(), result);
            }
        }
        run.tick()
    }
}
