//! Tries concrete pairs of inputs. Most shallow leaks fall to this before the solver starts, and it
//! does not mind nonlinear terms.

use std::ops::RangeInclusive;

use crate::base::{Int, bits};
use crate::kernel::core::{Cmd, Goal, Side};
use crate::kernel::term::{Model, Sort, Table, Term};
use crate::search::witness::Runner;
use crate::search::workbench::{constants, divisor};

#[derive(Clone, Copy)]
enum Kind {
    Negative,
    Flag,
    /// One of the program's numbers, or one beside it.
    Constant,
    /// One that this trial has drawn already, since programs test for equality.
    Repeated,
    Huge,
    Plain,
}

/// The kinds of number, each as often as it is drawn.
const KINDS: [Kind; 12] = {
    use Kind::{Constant, Flag, Huge, Negative, Plain, Repeated};
    [Negative, Flag, Flag, Constant, Constant, Constant, Repeated, Huge, Plain, Plain, Plain, Plain]
};
const NEGATED_ONE_IN: u8 = 8;
const OFFSETS: [i32; 4] = [0, 0, 1, -1];

/// A random array has fewer cells than this apart from its default. A test is short, and reads few.
const LISTED_CELLS: u8 = 8;

/// Up to this spread, trials are meant to be short, and get no huge number.
const NARROW_SPREAD: i64 = 10;

/// The numbers of divisions that are aimed at. Small inputs give fewer.
const ROUNDS: RangeInclusive<usize> = 3..=128;

/// How many random digits a number may have.
const DIGITS: RangeInclusive<usize> = 1..=24;

/// A power of a wider divisor would be slow to compute with.
const MAX_DIVISOR_BITS: usize = 64;

pub enum Tested {
    Violation(Model),
    /// Some pair of runs ended, so the goal is not vacuous.
    Agreement,
    Nothing,
}

struct Inputs {
    random: fastrand::Rng,
    /// The programs' own numbers.
    constants: Vec<Int>,
    /// Those that their loops divide by.
    divisors: Vec<Int>,
    /// Whether a loop divides an integer. A random word has random digits as it is.
    draws_digits: bool,
    /// How far from zero a plain random number may be.
    spread: i64,
    /// The numbers of this trial so far.
    drawn: Vec<Int>,
}

impl Inputs {
    fn number(&mut self) -> Int {
        let number = match KINDS[usize::from(self.random.u8(..KINDS.len() as u8))] {
            Kind::Plain if self.draws_digits && self.spread > NARROW_SPREAD => self.digits(),
            Kind::Negative => self.random.i64(-self.spread..0).into(),
            Kind::Flag => self.random.i64(0..=1).into(),
            Kind::Constant if !self.constants.is_empty() => {
                let constant = &self.constants[self.random.usize(..self.constants.len())];
                (if self.random.u8(..NEGATED_ONE_IN) == 0 { -constant } else { constant.clone() })
                    + OFFSETS[self.random.usize(..OFFSETS.len())]
            }
            Kind::Repeated if !self.drawn.is_empty() => {
                self.drawn[self.random.usize(..self.drawn.len())].clone()
            }
            Kind::Huge if !self.divisors.is_empty() && self.random.bool() => self.power(),
            Kind::Huge if self.spread > NARROW_SPREAD => {
                (self.random.u64(..) >> self.random.u32(..u64::BITS)).into()
            }
            _ => self.random.i64(0..=self.spread).into(),
        };
        self.drawn.push(number.clone());
        number
    }

    /// A number with random digits, in a base in which a loop takes numbers apart.
    fn digits(&mut self) -> Int {
        let base = &self.divisors[self.random.usize(..self.divisors.len())];
        (0..self.random.usize(DIGITS))
            .fold(Int::ZERO, |high, _| high * base + Int::from(self.random.u64(..)) % base)
    }

    /// A number that a loop must divide as often as one of the programs' numbers says, to bring it to 0.
    fn power(&mut self) -> Int {
        let counts = self.constants.iter().filter_map(|count| usize::try_from(count).ok());
        let counts = Vec::from_iter(counts.filter(|count| ROUNDS.contains(count)));
        let base = &self.divisors[self.random.usize(..self.divisors.len())];
        self.random.choice(counts).map_or(Int::ZERO, |count| base.pow(count - 1))
    }

    fn value(&mut self, sort: Sort) -> Term {
        if sort != Sort::Array {
            return Term::int(self.number());
        }
        let mut table =
            Table { default: if self.random.bool() { Int::ZERO } else { self.number() }, ..Table::default() };
        for near in 0..self.random.u8(..LISTED_CELLS) {
            table.set(if self.random.bool() { near.into() } else { self.number() }, self.number());
        }
        Term::table(table)
    }
}

fn divisors(goal: &Goal) -> Vec<Int> {
    let mut found = Vec::new();
    goal.core[0].walk(&mut |cmd: &Cmd| {
        found.extend(divisor(goal, Side::Left, cmd).filter(|by| bits(by) <= MAX_DIVISOR_BITS))
    });
    found
}

/// Up to `trials` pairs of up to `limit` steps a run, and `work` steps in all.
#[derive(Clone, Copy, Debug)]
pub struct Batch {
    pub trials: usize,
    pub limit: u64,
    pub work: u64,
}

/// How far from zero the numbers of successive trials lie.
const SPREADS: [i64; 6] = [3, 10, 3, 40, 10, 300];

/// A batch goes on after the first pair that agrees unless `any_pair` is all that is wanted.
pub fn test_pairs(
    runner: &mut Runner,
    seed: u64,
    Batch { trials, limit, work }: Batch,
    any_pair: bool,
) -> Tested {
    let divisors = divisors(runner.goal);
    let mut inputs = Inputs {
        random: fastrand::Rng::with_seed(seed),
        constants: constants(runner.goal),
        draws_digits: !divisors.is_empty() && !runner.goal.has_words(),
        divisors,
        spread: 0,
        drawn: Vec::new(),
    };
    let (parameters, stop, mut result) = (runner.live_parameters(), runner.work + work, Tested::Nothing);
    let mut model = Model::default();
    for trial in 0..trials {
        if runner.work > stop || runner.deadline.passed() {
            break;
        }
        inputs.spread = SPREADS[trial % SPREADS.len()];
        inputs.drawn.clear();
        parameters.iter().for_each(|symbol| model.set(*symbol, inputs.value(symbol.sort())));
        model.set(runner.goal.positions[0], Term::int(inputs.random.i64(0..inputs.spread)));
        match runner.try_pair(&mut model, limit + runner.straight_steps(), false) {
            Some(0) if any_pair => return Tested::Agreement,
            Some(0) => result = Tested::Agreement,
            Some(_) => return Tested::Violation(model),
            None => {}
        }
    }
    result
}
