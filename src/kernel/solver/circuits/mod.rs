//! Satisfiability of the wires of a circuit. A condition holds where its wire is not 0.
//!
//! Only trying every value, or Z3, says that there is no model. Every model is evaluated first.

mod guess;
mod parts;
mod repair;
mod vectors;

use rustc_hash::FxHashMap;

use super::answer::Solution;
use crate::base::Deadline;
use crate::kernel::circuit::{Assignment, Circuit, Gate, Tape, Wire};
use crate::kernel::operation::OpKind;
pub use guess::sample;
pub use parts::related;
use vectors::{BY_BITS, BY_CASES, BY_WORDS, Tactics};

/// Work is counted in evaluated gates, of a few nanoseconds each. Putting one on a tape costs this many.
const WORK_OF_TAPE: u64 = 30;
/// Asking Z3 anything, and each gate that it is given.
const WORK_OF_QUERY: u64 = 250_000;
const WORK_OF_VECTOR: u64 = 2_000;
/// The work of one of Z3's own units of resource.
const WORK_OF_RESOURCE: u64 = 60;
/// Trying every value is quicker than starting Z3, up to this much work.
const MOST_EXHAUSTED: u64 = 3_000_000;

/// Z3's resources at effort 0. Each level has four times as many.
const RESOURCES: u64 = 400_000;
pub const MAX_EFFORT: u32 = 6;
/// The most effort on whole words, and the most gates of a question that is split into its cases.
const WORDS_EFFORT: u32 = 2;
const FEW_GATES: usize = 100;

/// A question with more gates, or with more products of unknowns, is first asked in easier forms.
const EASY_GATES: usize = 3_000;
const EASY_PRODUCTS: usize = 2;
/// Past this size, Z3 would not finish and might not fit. It needs over 10 kB a gate, so each level of effort
/// allows only a part of that.
const MOST_GATES: usize = 200_000;
const GATES_PER_EFFORT: usize = 50_000;
/// In those forms: how many of the nearest gates are kept, and how many symbols are left free.
const KEPT_GATES: [usize; 2] = [60, 400];
const FREE_SYMBOLS: [usize; 6] = [8, 4, 16, 16, 64, 32];

pub struct CircuitSolver {
    deadline: Deadline,
    pub work: u64,
    /// If they are wanted, an SMT-LIB script for each question that had no model.
    pub scripts: Option<Vec<String>>,
    pub refuted: usize,
    pub refuted_by_z3: usize,
    answers: FxHashMap<Vec<Wire>, Solution>,
    /// The latest value of each symbol, which often fits the next question.
    latest: Assignment,
}

impl CircuitSolver {
    pub fn new(deadline: Deadline) -> Self {
        CircuitSolver {
            deadline,
            work: 0,
            scripts: None,
            refuted: 0,
            refuted_by_z3: 0,
            answers: FxHashMap::default(),
            latest: Assignment::default(),
        }
    }

    /// Whether all the conditions can hold. The first is the likeliest not to. A part that shares no symbol
    /// with it and cannot be decided is left out, so a model is only a candidate.
    pub fn solve(&mut self, circuit: &mut Circuit, conditions: &[Wire], effort: u32) -> Solution {
        let (parts, size) = parts::independent(circuit, conditions);
        self.work += size as u64 * WORK_OF_TAPE;
        let mut whole = Assignment::default();
        for (number, part) in parts.into_iter().enumerate() {
            match self.solve_part(circuit, part, if number == 0 { effort } else { 0 }) {
                Solution::Sat(assignment) => whole.extend(assignment),
                Solution::Unknown if number > 0 => {}
                answer => return answer,
            }
        }
        Solution::Sat(whole)
    }

    /// The same question always gets the same answer from one solver.
    pub fn solve_part(&mut self, circuit: &mut Circuit, part: Vec<Wire>, effort: u32) -> Solution {
        if let Some(answer) = self.answers.get(&part) {
            return answer.clone();
        }
        let answer = self.decide(circuit, &part, effort);
        match &answer {
            Solution::Sat(assignment) => self.latest.extend(assignment),
            Solution::Unsat => {
                self.refuted += 1;
                self.scripts.iter_mut().for_each(|scripts| scripts.push(vectors::smtlib(circuit, &part)));
            }
            Solution::Unknown => {}
        }
        self.answers.insert(part, answer.clone());
        answer
    }

    fn decide(&mut self, circuit: &mut Circuit, conditions: &[Wire], effort: u32) -> Solution {
        let mut tape = Tape::new(circuit, conditions);
        self.work += tape.wires.len() as u64 * WORK_OF_TAPE;
        let holds = |tape: &Tape| conditions.iter().all(|condition| tape.value(*condition) != 0);
        tape.run_on(&self.latest);
        if holds(&tape) || guess::search(&mut tape, &holds, &mut self.work) {
            return Solution::Sat(tape.assignment());
        }
        for is_apart in [true, false] {
            guess::alike(&mut tape, is_apart, 0);
            if repair::repair(circuit, conditions, &mut tape, &mut self.work) {
                return Solution::Sat(tape.assignment());
            }
        }
        if let Some(found) = guess::exhaust(&mut tape, &holds, MOST_EXHAUSTED, &mut self.work) {
            return if found { Solution::Sat(tape.assignment()) } else { Solution::Unsat };
        }
        let answer = match is_hard(circuit, &tape) {
            true => self.easier(circuit, conditions, &mut tape),
            false => Solution::Unknown,
        };
        let most = MOST_GATES.min(GATES_PER_EFFORT * effort.max(1) as usize);
        let answer = match answer {
            Solution::Unknown if tape.wires.len() <= most && (effort > 0 || !is_hard(circuit, &tape)) => {
                self.ask_whole(circuit, conditions, &tape, effort)
            }
            answer => answer,
        };
        let Solution::Sat(assignment) = &answer else { return answer };
        tape.run_on(assignment);
        if holds(&tape) { answer } else { Solution::Unknown }
    }

    /// Looks for a model that changes only the symbols nearest to the conditions that a guess misses. Then
    /// for a proof from the nearest gates alone, with any values in place of the others.
    fn easier(&mut self, circuit: &mut Circuit, conditions: &[Wire], tape: &mut Tape) -> Solution {
        for (seed, free) in (0..).zip(FREE_SYMBOLS) {
            let (pinned, rest) = guess::pin(circuit, conditions, tape, free, seed);
            self.work += tape.wires.len() as u64 * WORK_OF_TAPE * 2;
            let small = Tape::new(circuit, &rest);
            if rest.iter().any(|wire| circuit.value(*wire) == Some(0)) || is_hard(circuit, &small) {
                continue;
            }
            if let Solution::Sat(found) = self.ask_z3(circuit, &rest, &small.wires, (BY_BITS, 0)) {
                return Solution::Sat(pinned.into_iter().chain(found).collect());
            }
        }
        for kept in KEPT_GATES {
            let mut near =
                circuit.cone(conditions, kept + conditions.len(), |wire| !is_product(circuit, wire));
            near.sort_unstable();
            if matches!(self.ask_z3(circuit, conditions, &near, (BY_BITS, 0)), Solution::Unsat) {
                return Solution::Unsat;
            }
        }
        Solution::Unknown
    }

    /// Where a question with selections is not quickly decided bit by bit, it is asked on whole words too.
    fn ask_whole(&mut self, circuit: &Circuit, conditions: &[Wire], tape: &Tape, effort: u32) -> Solution {
        let selects = tape.wires.iter().any(|wire| matches!(circuit[*wire].gate, Gate::Select { .. }));
        let on_words = if tape.wires.len() <= FEW_GATES { BY_CASES } else { BY_WORDS };
        let first_tries = [(BY_BITS, 0), (on_words, effort.min(WORDS_EFFORT))];
        let tries = first_tries.into_iter().filter(|_| selects && effort > 0).chain([(BY_BITS, effort)]);
        let mut answers = tries.map(|own| self.ask_z3(circuit, conditions, &tape.wires, own));
        answers.find(|answer| !matches!(answer, Solution::Unknown)).unwrap_or(Solution::Unknown)
    }

    fn ask_z3(
        &mut self,
        circuit: &Circuit,
        conditions: &[Wire],
        cone: &[Wire],
        (tactics, effort): (Tactics, u32),
    ) -> Solution {
        let resources = RESOURCES << (2 * effort.min(MAX_EFFORT));
        let answer = vectors::check(circuit, conditions, cone, (tactics, resources as u32), self.deadline);
        let used = if matches!(answer, Solution::Unknown) { resources * WORK_OF_RESOURCE } else { 0 };
        self.refuted_by_z3 += usize::from(matches!(answer, Solution::Unsat));
        self.work += WORK_OF_QUERY + cone.len() as u64 * WORK_OF_VECTOR + used;
        answer
    }
}

/// Whether a gate multiplies or divides two unknowns.
fn is_product(circuit: &Circuit, wire: Wire) -> bool {
    use OpKind::{DivS, DivU, Mul, MulHighS, MulHighU, RemS, RemU};
    let Gate::Apply(op, _, b) = circuit[wire].gate else { return false };
    matches!(op.kind, Mul | MulHighU | MulHighS | DivS | DivU | RemS | RemU) && circuit.value(b).is_none()
}

fn is_hard(circuit: &Circuit, tape: &Tape) -> bool {
    tape.wires.len() > EASY_GATES
        || tape.wires.iter().filter(|wire| is_product(circuit, **wire)).count() > EASY_PRODUCTS
}
