//! Leaks that need a long history, such as 100,000 requests and then a particular one.
//!
//! The search runs on the program with its far thresholds brought near. A leak found there is stretched:
//! some iterations of one loop are repeated, first a few times to see that they keep the leak when the
//! thresholds move a little, and then as often as the real thresholds need.

use std::collections::BTreeSet;

use super::executor::{Feedback, Value};
use super::input::{Input, Parameter, Supply, Values};
use super::pair::{Subject, Suspect};
use super::thresholds::{FAR, closes_loop, compared, thresholds, wrapped_count};
use crate::machine::{Arithmetic, Op, Reg};

/// In a trial the thresholds move by multiples of this, which a stretch that counts 1, 2, 3 or 6 makes up for.
const PERIOD: i128 = 6;

/// The most iterations in the stretch that is repeated, and the most places at which it may start.
const MAX_WINDOW: usize = 6;
const MAX_STARTS: usize = 24;

/// A stretched input has at most this many reads, and its runs this many operations.
const MAX_READS: usize = 1_500_000;
const MAX_WORK: u64 = 150_000_000;

/// Some numbers that counts have to reach, in order.
#[derive(PartialEq)]
pub struct Thresholds {
    numbers: Vec<i128>,
    /// Whether the counts wrap at them. Otherwise the code compares with them.
    wraps: bool,
}

/// The least threshold with the same parity that a count still takes more than one step to reach.
fn near(threshold: i128) -> i128 {
    2 + threshold % 2
}

/// Iterations of one loop, and how often they are to be repeated for each [`PERIOD`] of a threshold.
struct Window {
    reads: std::ops::Range<usize>,
    laps: usize,
    /// How many iterations the loop has in all.
    total: usize,
    times: usize,
}

impl Window {
    /// An integer that was the number of iterations is taken to be the loop's bound.
    fn repeated(&self, input: &Input, distance: usize, scalars: usize) -> Input {
        let (times, mut longer) = ((self.times * distance).div_ceil(PERIOD as usize), input.clone());
        let bounds = longer.reads[..scalars].iter_mut().filter(|read| read.value == self.total as i128);
        bounds.for_each(|read| read.value += (times * self.laps) as i128);
        longer.reads.splice(self.reads.end..self.reads.end, input.reads[self.reads.clone()].repeat(times));
        longer
    }
}

impl Thresholds {
    /// The sets that are worth bringing near: the far ones, those with the others that bound no loop,
    /// and each at which narrow counts wrap.
    pub fn of(subject: &Subject) -> Vec<Thresholds> {
        let program = &subject.programs[0];
        let has_loop = program.ops.iter().enumerate().any(|(at, op)| closes_loop(at, op));
        let set = |with_middling: bool| {
            let ops = program.ops.iter().zip(&program.watches);
            let wanted = ops.flat_map(|(op, watches)| {
                thresholds(*op, &program.registers)
                    .filter(move |number| *number >= FAR || (with_middling && *watches))
            });
            Thresholds { numbers: Vec::from_iter(wanted.collect::<BTreeSet<i128>>()), wraps: false }
        };
        let moduli =
            (0..program.ops.len()).filter_map(|at| wrapped_count(&program.ops, at, &program.registers));
        let moduli = BTreeSet::from_iter(moduli)
            .into_iter()
            .map(|modulus| Thresholds { numbers: vec![modulus], wraps: true });
        let mut sets = Vec::from_iter([set(false), set(true)].into_iter().chain(moduli));
        sets.dedup();
        sets.into_iter().filter(|set| has_loop && !set.numbers.is_empty()).collect()
    }

    /// The program with each threshold near, and so many periods further out.
    pub fn brought_near<'c>(&self, subject: &Subject<'c>, periods: i128) -> Subject<'c> {
        let mut scaled = subject.clone();
        for program in &mut scaled.programs {
            for at in (0..program.ops.len()).filter(|_| self.wraps) {
                let modulus = wrapped_count(&program.ops, at, &program.registers)
                    .filter(|own| self.numbers.contains(own));
                if let (Some(modulus), Op::Other(_, to, value, _)) = (modulus, program.ops[at]) {
                    program.ops[at] =
                        Op::Other(Arithmetic::FloorMod, to, value, program.registers.len() as Reg);
                    program.registers.push(Value::plain(near(modulus) + PERIOD * periods));
                }
            }
            for reg in program.ops.iter_mut().filter(|_| !self.wraps).filter_map(compared).flatten() {
                let threshold = program.registers[*reg as usize].number;
                if self.numbers.contains(&threshold) {
                    *reg = program.registers.len() as Reg;
                    program.registers.push(Value::plain(near(threshold) + PERIOD * periods));
                }
            }
        }
        scaled
    }

    /// A pair that differs in the real program, from one that does in the scaled one.
    pub fn stretch(
        &self,
        real: &Subject,
        found: &Suspect,
        parameters: &[Parameter],
        values: &mut Values,
        limit: u64,
        work: &mut u64,
    ) -> Option<Suspect> {
        let mut attempt = |subject: &Subject, input: &Input, limit: u64, feedback: Option<&mut Feedback>| {
            (*work > 0).then_some(())?;
            let tried = subject.try_input(
                Supply::new(parameters, values, input, true),
                Some(found.change),
                limit,
                feedback,
            );
            *work = work.saturating_sub(tried.work);
            Some(Suspect { change: tried.change?, input: tried.input })
        };
        if let Some(unscaled) = attempt(real, &found.input, limit, None) {
            return Some(unscaled);
        }
        let mut feedback = Feedback { laps: Some(Vec::new()), ..Feedback::default() };
        let input = attempt(&self.brought_near(real, 0), &found.input, limit, Some(&mut feedback))?.input;
        let scalars = real.programs[0]
            .inputs
            .iter()
            .flatten()
            .filter(|(_, array)| !array)
            .count()
            .min(input.reads.len());
        let further = [1, 2].map(|periods| self.brought_near(real, periods));
        for window in windows(&feedback.laps.unwrap_or_default(), scalars) {
            if !(1..).zip(&further).all(|(periods, subject)| {
                attempt(
                    subject,
                    &window.repeated(&input, periods * PERIOD as usize, scalars),
                    limit * PERIOD as u64,
                    None,
                )
                .is_some()
            }) {
                continue;
            }
            let distances = self
                .numbers
                .iter()
                .filter_map(|threshold| usize::try_from(threshold - near(*threshold)).ok());
            let mut fitting = distances.filter(|distance| {
                distance.saturating_mul(window.times * window.reads.len().max(1)) / PERIOD as usize
                    <= MAX_READS
            });
            if let Some(stretched) = fitting.find_map(|distance| {
                attempt(real, &window.repeated(&input, distance, scalars), MAX_WORK, None)
            }) {
                return Some(stretched);
            }
        }
        None
    }
}

/// The stretches of iterations that may be repeated: those of outer loops first, and shorter ones first.
fn windows(laps: &[(usize, usize)], first_read: usize) -> Vec<Window> {
    let mut loops: Vec<usize> = laps.iter().map(|(end, _)| *end).collect();
    loops.sort_unstable_by(|a, b| b.cmp(a));
    loops.dedup();
    let mut windows = Vec::new();
    for end in loops {
        let marks: Vec<usize> = std::iter::once(first_read)
            .chain(laps.iter().filter(|lap| lap.0 == end).map(|lap| lap.1))
            .collect();
        for length in 1..=MAX_WINDOW {
            for marks_of in marks.windows(length + 1).take(MAX_STARTS) {
                let window = |times: usize| Window {
                    reads: marks_of[0]..marks_of[length].max(marks_of[0]),
                    laps: length,
                    total: marks.len() - 1,
                    times,
                };
                windows.extend([6, 3, 2, 1].map(window));
            }
        }
    }
    windows
}
