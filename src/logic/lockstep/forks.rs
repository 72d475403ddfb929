//! Tests with two outcomes. The walk takes both and merges them later, or takes each in a case of its own.

use super::outcome::{Flow, Halt, Stop};
use super::path::Path;
use super::plan::Cases;
use super::state::State;
use super::value::Value;
use super::walk::{Decision, Walk};
use crate::base::OpKind;
use crate::circuit::{Range, Wire};
use crate::solver::circuits::{Solution, related};

/// The solver is asked whether a path can be taken only about tests of up to this many gates: without
/// terms for secrets, and with them.
const CHECKED_GATES: [usize; 2] = [300, 3_000];
/// It is asked about each half of a range of more values than this.
const UNCHECKED_SPAN: u64 = 64;
/// The work of setting a state aside, and of each test that is gathered for the solver.
const WORK_OF_FORK: usize = 1_500;
const WORK_OF_TEST: usize = 100;

pub enum Fork {
    Only(bool),
    /// The state in which the test holds. The walk's own is then the other.
    Both(Box<State>),
}

pub type Action<'a, 'w, T> = &'a mut dyn FnMut(&mut Walk<'w>, &mut State, T) -> Flow;

impl<'w> Walk<'w> {
    /// False only if no run on the path makes the flag 1.
    pub fn is_possible(&mut self, path: &Path, flag: Wire) -> Flow<bool> {
        let most = CHECKED_GATES[usize::from(self.plan.exact)];
        let Some(conditions) = related(&self.values.circuit, flag, &path.guard, most) else {
            return Ok(true);
        };
        self.spend(path.guard.len() * WORK_OF_TEST)?;
        Ok(!matches!(self.solver.solve_part(&mut self.values.circuit, conditions, 0), Solution::Unsat))
    }

    /// Whether the plan makes cases of the tests on a value. Past a doubt, the runs may be in different cases.
    pub fn makes_cases(&self, value: Value) -> bool {
        let is_wanted = match self.plan.cases {
            Cases::None => false,
            Cases::Scalars => value.has_wire() && self.values.circuit[value.wire].is_scalar,
            Cases::All => true,
        };
        is_wanted && !value.bits.is_secret() && !self.case.has_doubt
    }

    /// The outcome that this case takes. The walk repeats itself up to its last decision, and checks that it does.
    fn decide(&mut self, flag: Wire) -> Flow<bool> {
        let test = (self.case.steps, flag);
        if self.case.decided == self.decisions.len() {
            self.decisions.push(Decision { truth: false, test });
        }
        let decision = self.decisions[self.case.decided];
        self.case.decided += 1;
        if decision.test == test || !self.doubted.is_empty() {
            Ok(decision.truth)
        } else {
            Err(Stop::Limit("the cases outgrow the room for terms").into())
        }
    }

    /// Divides the runs by whether a value is 0. With `checks`, the solver rules out what it can.
    pub fn fork(&mut self, state: &mut State, test: Value, checks: bool) -> Flow<Fork> {
        if let Some(truth) = state.range(&self.values.circuit, test).truth() {
            return Ok(Fork::Only(truth));
        }
        self.spend(WORK_OF_FORK + state.path.size())?;
        let (makes_cases, wire) =
            (self.makes_cases(test) && state.path.parted.is_none(), self.values.wire(test));
        let holds = self.values.circuit.truth(wire);
        let flags = [self.values.circuit.not(holds), holds];
        let mut paths = [None, None];
        for (path, flag) in paths.iter_mut().zip(flags) {
            let mut narrowed = state.path.clone();
            let is_open = narrowed.learn(&self.values.circuit, flag).is_some()
                && (!(checks || makes_cases) || self.is_possible(&state.path, flag)?);
            *path = is_open.then_some(narrowed);
        }
        let truth = paths[1].is_some();
        let mut paths = match paths {
            [None, None] => return Err(Halt::Done),
            [Some(only), None] | [None, Some(only)] => {
                state.path = only;
                return Ok(Fork::Only(truth));
            }
            [Some(otherwise), Some(then)] => [otherwise, then],
        };
        self.walked.forked = true;
        self.walked.forked_on_scalar |= self.values.circuit[wire].is_scalar;
        for (path, flag) in paths.iter_mut().zip(flags) {
            path.parted = path.parted.or(test.bits.is_secret().then_some(path.guard.len()));
            path.guard.push(flag);
        }
        let [otherwise, then] = paths;
        if makes_cases {
            let truth = self.decide(holds)?;
            state.path = if truth { then } else { otherwise };
            return Ok(Fork::Only(truth));
        }
        state.path = then;
        let other = Box::new(state.clone());
        state.path = otherwise;
        Ok(Fork::Both(other))
    }

    /// Does one step in two ways, by whether a value is 0, and merges what goes on.
    pub fn either_way(
        &mut self,
        state: &mut State,
        test: Value,
        checks: bool,
        action: Action<'_, 'w, bool>,
    ) -> Flow {
        let mut other = match self.fork(state, test, checks)? {
            Fork::Only(truth) => return action(self, state, truth),
            Fork::Both(other) => other,
        };
        let goes_on = |outcome: Flow| match outcome {
            Err(Halt::Done) => Ok(false),
            outcome => outcome.map(|()| true),
        };
        match (goes_on(action(self, &mut other, true))?, goes_on(action(self, state, false))?) {
            (false, false) => return Err(Halt::Done),
            (false, true) => {}
            (true, false) => *state = *other,
            (true, true) => self.merge(state, &other, other.slots.len())?,
        }
        Ok(())
    }

    pub fn merge(&mut self, state: &mut State, other: &State, slots: usize) -> Flow {
        let work = state.merge(other, slots, &mut self.values)?;
        self.spend(work)
    }

    /// The value, with a term if it is not known, so that what is learnt of it can be kept.
    pub fn named(&mut self, value: Value) -> Value {
        if value.is_opaque() { Value { wire: self.values.wire(value), ..value } } else { value }
    }

    /// Whether a named value is at most a bound.
    pub fn at_most(&mut self, value: Value, most: u64) -> Value {
        let (op, wire) = (OpKind::LeU.wide(), self.values.wire(value));
        let flag = self.values.circuit.apply_to(op, wire, most);
        self.values.value(flag, crate::circuit::Bits::apply(op, value.bits, Value::known(most).bits))
    }

    /// Halves the range of a named value until no part spans more than `span`, and does a step for each part.
    pub fn by_parts(
        &mut self,
        state: &mut State,
        value: Value,
        within: Range,
        span: u64,
        action: Action<'_, 'w, Range>,
    ) -> Flow {
        let range = state.range(&self.values.circuit, value).meet(within).ok_or(Halt::Done)?;
        if range.span() <= span {
            return action(self, state, range);
        }
        let middle = range.least + range.span() / 2;
        let is_low = self.at_most(value, middle);
        self.either_way(state, is_low, range.span() > UNCHECKED_SPAN, &mut |walk, state, is_low| {
            let half =
                if is_low { Range { most: middle, ..range } } else { Range { least: middle + 1, ..range } };
            walk.by_parts(state, value, half, span, action)
        })
    }

    /// Does a step for each list of numbers that some values may be.
    pub fn by_values(
        &mut self,
        state: &mut State,
        values: &[Value],
        known: &[u64],
        action: &mut dyn FnMut(&mut Self, &mut State, &[u64]) -> Flow,
    ) -> Flow {
        let Some((first, rest)) = values.split_first() else { return action(self, state, known) };
        let first = self.named(*first);
        self.by_parts(state, first, Range::ALL, 0, &mut |walk, state, only| {
            first.bits.allows(only.least).then_some(()).ok_or(Halt::Done)?;
            walk.by_values(state, rest, &[known, &[only.least]].concat(), action)
        })
    }
}
