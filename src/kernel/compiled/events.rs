//! The one rule that can fail: at each event, both runs show the same.

use fastrand::Rng;

use super::outcome::{Doubt, Flow, Halt, Stop};
use super::path::Path;
use super::state::State;
use super::value::Value;
use super::walk::{Guarded, Open, Walk};
use crate::base::OpKind;
use crate::kernel::circuit::{Assignment, Bits, Gate, Tape, Wire};
use crate::kernel::core::flat::{Inputs, Sight};
use crate::kernel::solver::Solution;
use crate::kernel::solver::circuits::sample;

/// After this many doubts at one place, the solver is not asked about it again.
const MAX_ATTEMPTS: usize = 3;
/// The most doubts that are kept for later assumptions.
const MAX_OPEN: usize = 256;
/// A lemma is sought this many operations before an event, and is tried on this many samples first.
const LEMMA_DEPTH: usize = 16;
const LEMMA_SAMPLES: usize = 16;
const WORK_OF_DOUBT: usize = 100;

impl Walk<'_> {
    /// What the observer would make of a difference in an event of this kind, if anything. Runs that
    /// branch alike take the same time, and end or go on together.
    fn seen_as(&self, sight: Sight) -> Option<Sight> {
        let channels = self.setting.channels;
        let steers = matches!(sight, Sight::Branch | Sight::Target);
        match () {
            () if channels.sees(sight) => Some(sight),
            () if steers && channels.time => Some(Sight::Time),
            () => (steers && channels.termination).then_some(sight),
        }
    }

    /// An event with this value. Gives the value, which is public from here on if the event is seen.
    pub fn observe(&mut self, state: &mut State, value: Value, sight: Sight) -> Flow<Value> {
        let Some(sight) = self.seen_as(sight) else { return Ok(value) };
        self.together(state, sight)?;
        self.require(&mut state.path, value, sight)?;
        Ok(value.agreed())
    }

    /// Either both runs come here or neither does.
    pub fn together(&mut self, state: &mut State, sight: Sight) -> Flow {
        let Some(first) = state.path.parted.take() else { return Ok(()) };
        let wire = self.values.circuit.all(&state.path.guard[first..]);
        self.require(&mut state.path.before(first), Value { bits: Bits::any(1, true), wire }, sight)
    }

    /// The runs on this path end in a trap.
    pub fn trap<T>(&mut self, state: &mut State) -> Flow<T> {
        self.together(state, Sight::Trap)?;
        self.walked.trap.get_or_insert_with(|| self.stack.clone());
        Err(Halt::Done)
    }

    pub fn trap_if(&mut self, state: &mut State, test: Value) -> Flow {
        self.either_way(state, test, false, &mut |walk, state, traps| {
            if traps { walk.trap(state) } else { Ok(()) }
        })
    }

    fn is_settled(&self, path: &Path, wire: Wire) -> bool {
        let circuit = &self.values.circuit;
        path.range(circuit, wire).value().is_some() || path.is_agreed(circuit, wire)
    }

    fn require(&mut self, path: &mut Path, value: Value, sight: Sight) -> Flow {
        if !value.bits.is_secret() || (value.has_wire() && self.is_settled(path, value.wire)) {
            return Ok(());
        }
        if !self.plan.exact {
            return self.doubt(sight, None, None);
        }
        let (wire, attempts) = (self.values.wire(value), self.doubted.get(&self.stack).copied().unwrap_or(0));
        let is_wanted = !self.listener.skips(&self.stack);
        let (mut question, mut pair) = (None, None);
        if is_wanted && attempts < MAX_ATTEMPTS {
            match self.prove(path, wire)? {
                Ok(()) => return Ok(()),
                Err(found) => pair = found,
            }
        }
        if is_wanted && self.setting.assumes && self.case.open.len() < MAX_OPEN {
            question = Some(self.difference(path, wire));
        }
        self.assume_agreement(path, wire);
        self.doubt(sight, pair, question)
    }

    /// Shows that a term is equal in both runs, or else may give inputs on which it is not.
    fn prove(&mut self, path: &mut Path, wire: Wire) -> Flow<Result<(), Option<[Inputs; 2]>>> {
        self.lemma(path, wire)?;
        if self.is_settled(path, wire) {
            return Ok(Ok(()));
        }
        let question = self.difference(path, wire);
        Ok(self.refute(&question)?.inspect(|()| path.agree(wire)))
    }

    fn refute(&mut self, question: &[Wire]) -> Flow<Result<(), Option<[Inputs; 2]>>> {
        self.spend(0)?;
        let answer = self.solver.solve(&mut self.values.circuit, question, self.setting.effort);
        self.walked.undecided |= matches!(answer, Solution::Unknown);
        Ok(match answer {
            Solution::Unsat => Ok(()),
            Solution::Sat(model) => Err(Some(self.pair(&model))),
            Solution::Unknown => Err(None),
        })
    }

    /// Many events come from one term through a few operations, as the digits of a number do. This proves
    /// the earliest such term constant or equal in both runs, if samples suggest that it is.
    fn lemma(&mut self, path: &mut Path, event: Wire) -> Flow {
        let circuit = &mut self.values.circuit;
        let source = |wire: &Wire| {
            let mut open =
                circuit[*wire].gate.inputs().filter(|input| !path.is_plainly_agreed(circuit, *input));
            open.next().filter(|_| open.next().is_none())
        };
        let chain: Vec<Wire> = std::iter::successors(Some(event), source).take(LEMMA_DEPTH).collect();
        let twins: Vec<Wire> = chain.iter().map(|wire| circuit.twin(*wire)).collect();
        let (mut tape, mut random) = (Tape::new(circuit, &[&chain[..], &twins].concat()), Rng::with_seed(0));
        let mut samples = vec![Vec::new(); chain.len()];
        for _ in 0..LEMMA_SAMPLES {
            sample(&mut tape, &mut random);
            for (at, samples) in samples.iter_mut().enumerate() {
                samples.push([tape.value(chain[at]), tape.value(twins[at])]);
            }
        }
        self.spend(tape.wires.len() * LEMMA_SAMPLES * 2)?;
        let agreeing =
            chain.into_iter().zip(samples).rfind(|(_, samples)| samples.iter().all(|[a, b]| a == b));
        let Some((wire, samples)) = agreeing else { return Ok(()) };
        if samples.iter().all(|pair| *pair == samples[0]) {
            let other = self.values.circuit.apply_to(OpKind::Ne.wide(), wire, samples[0][0]);
            if self.refute(&[&[other][..], &path.guard].concat())?.is_ok() {
                path.fix(wire, samples[0][0]);
            }
        } else if wire != event {
            let question = self.difference(path, wire);
            self.refute(&question)?.into_iter().for_each(|()| path.agree(wire));
        }
        Ok(())
    }

    /// That two runs take a path, agree on all that came before, and differ in a term.
    fn difference(&mut self, path: &Path, wire: Wire) -> Vec<Wire> {
        let circuit = &mut self.values.circuit;
        let twin = circuit.twin(wire);
        let mut conditions = vec![circuit.apply(OpKind::Ne.wide(), wire, twin)];
        conditions.extend(path.guard.iter().flat_map(|flag| [*flag, circuit.twin(*flag)]));
        for Guarded { guard, wire } in &self.case.agreements {
            let common = guard.iter().zip(&path.guard).take_while(|(a, b)| a == b).count();
            let taken: Vec<Wire> =
                guard[common..].iter().flat_map(|flag| [*flag, circuit.twin(*flag)]).collect();
            let twin = circuit.twin(*wire);
            let equal = circuit.apply(OpKind::Eq.wide(), *wire, twin);
            conditions.push(circuit.implies(&taken, equal));
        }
        conditions
    }

    /// From here on, only pairs of runs that agree on a term count.
    pub fn assume_agreement(&mut self, path: &mut Path, wire: Wire) {
        path.agree(wire);
        self.case.agreements.push(Guarded { guard: path.guard.clone(), wire });
    }

    fn doubt(&mut self, sight: Sight, pair: Option<[Inputs; 2]>, question: Option<Vec<Wire>>) -> Flow {
        let doubt = Doubt { sight, stack: self.stack.clone(), pair };
        let attempts = self.doubted.entry(doubt.stack.clone()).or_default();
        (*attempts, self.case.has_doubt) = (*attempts + 1, true);
        let is_news = *attempts == 1 || doubt.pair.is_some();
        let goes_on = !is_news || self.listener.hear(&doubt);
        match question {
            Some(question) => self.case.open.push(Open { doubt, question, serial: self.values.serial }),
            None => self.keep(doubt),
        }
        if goes_on { self.spend(WORK_OF_DOUBT) } else { Err(Stop::Heard.into()) }
    }

    pub fn keep(&mut self, doubt: Doubt) {
        let doubts = &mut self.walked.doubts;
        if !doubts.iter().rev().any(|earlier| earlier.stack == doubt.stack) {
            doubts.push(doubt);
        }
    }

    /// An assumption discards the runs that fail it, even after they have differed. So each open doubt is
    /// asked again with the assumptions whose symbols are older than it, and mean the same in runs that part.
    pub fn reconsider(&mut self) -> Flow {
        while let Some(Open { question, serial, .. }) = self.case.open.last() {
            let (circuit, mut question, serial) = (&mut self.values.circuit, question.clone(), *serial);
            let asked = question.len();
            for Guarded { guard, wire } in &self.case.assumptions {
                let holds = circuit.implies(guard, *wire);
                let is_new = |wire: &Wire| matches!(circuit[*wire].gate, Gate::Symbol(symbol) if symbol.serial >= serial);
                if !question.contains(wire)
                    && !circuit.cone(&[holds], usize::MAX, |_| true).iter().any(is_new)
                {
                    question.extend([holds, circuit.twin(holds)]);
                }
            }
            let answer = if question.len() > asked { self.refute(&question)? } else { Err(None) };
            if let (Some(Open { doubt, .. }), Err(pair)) = (self.case.open.pop(), answer) {
                let doubt = Doubt { pair, ..doubt };
                let goes_on = doubt.pair.is_none() || self.listener.hear(&doubt);
                self.keep(doubt);
                goes_on.then_some(()).ok_or(Stop::Heard)?;
            }
        }
        Ok(())
    }

    /// The inputs that a model stands for.
    fn pair(&mut self, model: &Assignment) -> [Inputs; 2] {
        let (circuit, inputs) = (&mut self.values.circuit, &self.case.inputs);
        let guards: Vec<Wire> = inputs.iter().flat_map(|input| input.guard.iter().copied()).collect();
        let mut tape = Tape::new(circuit, &guards);
        tape.run_on(model);
        let taken = || inputs.iter().filter(|input| input.guard.iter().all(|flag| tape.value(*flag) != 0));
        [false, true].map(|is_second| {
            let mut run = Inputs::default();
            for input in taken() {
                let bytes = input.parts.iter().flat_map(|(wire, length)| {
                    let own = if is_second && model.contains_key(wire) { circuit.twin(*wire) } else { *wire };
                    let value = model.get(&own).or(model.get(wire)).copied().unwrap_or_default();
                    value.to_le_bytes().into_iter().cycle().take(*length)
                });
                if input.is_secret { &mut run.secret } else { &mut run.public }.push(bytes.collect());
            }
            run
        })
    }
}
