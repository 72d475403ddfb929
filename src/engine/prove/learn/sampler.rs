//! Executes pairs of runs side by side, in the order in which the proof walks them, and keeps their states
//! at the heads of loops. Most pairs go on from where an earlier one took a rare branch.

use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::inputs::{Input, Inputs};
use super::kinds::Kinds;
use super::relevance::Relevance;
use super::sites::{Place, Sample, Site, Survey};
use super::state::{Cells, Number, State, Value, number};
use super::tape::{Tape, View};
use crate::base::deep;
use crate::core::{Cmd, CmdKind, Expr, ExprKind, Ghost, Goal, Scope, Side, Var};
use crate::logic::certificate::Runs;
use crate::term::{Node, Rewriter, Term};

/// A pair takes at most this share of all the steps, and costs this many to set up.
const LEAST_PAIRS: usize = 40;
const STEPS_TO_START: usize = 100;

/// The samples that are kept: of one site, and of all.
const SITE_SAMPLES: usize = 1500;
const ALL_SAMPLES: usize = 40_000;

const MAX_TOUCHED_CELLS: usize = 300;
const MAX_CALL_DEPTH: usize = 40;

/// One pair in so many starts afresh. The others continue the rarest of so many turns.
const FRESH_SHARE: u8 = 3;
const TURNS_COMPARED: usize = 6;

/// A command that matters, with its expressions compiled.
struct Step<'g> {
    cmd: &'g Cmd,
    operands: Vec<Tape>,
    blocks: [Vec<Step<'g>>; 2],
}

/// One outcome of a test at one place, or an assignment that gives the runs different values.
#[derive(Clone, Default)]
struct Turn {
    count: usize,
    /// Inputs that lead there, and how many of their values it takes.
    way: Option<(Rc<Inputs>, usize)>,
}

struct Sampler<'s, 'g> {
    goal: &'g Goal,
    procs: &'s [Vec<Step<'g>>],
    survey: Survey,
    random: Rng,
    turns: FxHashMap<(Place, bool), Turn>,
    visits: FxHashMap<Site, usize>,
    kept: usize,
    /// The current pair, and the steps and calls that it has left.
    states: [State; 2],
    inputs: Rc<Inputs>,
    steps_left: usize,
    calls_left: usize,
    /// Until it has drawn more values than this, it only repeats an earlier pair.
    repeated: usize,
}

/// `None` ends the pair.
type Flow = Option<()>;

fn compile<'g>(goal: &Goal, relevance: &Relevance, block: &'g [Cmd]) -> Vec<Step<'g>> {
    let (program, state) = (&goal.core[0], &goal.final_symbols()[0]);
    // What is observed is taken to agree. The proof fails soon enough if it does not.
    let is_record = |var: Var| program.vars[var].scope == Scope::Ghost && var != program.ghost(Ghost::Chosen);
    let tape = |operand: &Expr| Tape::of(operand.term(state), program.vars.len());
    let step = |cmd: &'g Cmd| Step {
        cmd,
        operands: cmd
            .released()
            .map_or_else(|| cmd.operands(), |value| vec![value])
            .into_iter()
            .map(tape)
            .collect(),
        blocks: cmd.blocks().map(|block| deep(|| compile(goal, relevance, block))),
    };
    block
        .iter()
        .filter(|cmd| relevance.matters(cmd) && !cmd.target().is_some_and(is_record))
        .map(step)
        .collect()
}

/// The goal's parameters, each with the first slot that starts with it.
fn parameters(goal: &Goal) -> Vec<(Term, Side, usize)> {
    let mut found: Vec<(Term, Side, usize)> = Vec::new();
    for side in Side::BOTH {
        for (slot, term) in goal.initial[side].iter().enumerate() {
            let is_new = term.is_symbol() && found.iter().all(|(known, ..)| known != term);
            found.extend(is_new.then_some((*term, side, slot)));
        }
    }
    found
}

/// Runs pairs for so many steps in all.
pub fn survey(goal: &Goal, relevance: &Relevance, kinds: &Kinds, steps: usize) -> Survey {
    let (program, parameters, mut random) = (&goal.core[0], parameters(goal), Rng::with_seed(steps as u64));
    let described = |(term, _, slot): &(Term, Side, usize)| Input {
        is_array: program.vars[*slot].array,
        is_shared: goal.initial.iter().all(|state| state[*slot] == *term),
        word: term.word(),
        constants: kinds.likely(*slot),
    };
    let inputs: Vec<Input> = parameters.iter().map(described).collect();
    let holder = |term: Term| {
        parameters
            .iter()
            .find(|(known, ..)| *known == term)
            .map(|(_, side, slot)| goal.final_symbols()[*side][*slot])
    };
    let pre = Tape::of(Rewriter::new(holder).apply(goal.pre), program.vars.len());
    let body = compile(goal, relevance, &program.body);
    let procs: Vec<Vec<Step>> =
        program.procs.iter().map(|proc| compile(goal, relevance, &proc.body)).collect();
    let (survey, turns, visits) = Default::default();
    let mut sampler = Sampler {
        goal,
        procs: &procs,
        survey,
        turns,
        visits,
        kept: 0,
        states: [State::zeros(0), State::zeros(0)],
        inputs: Rc::new(Inputs::fresh(&inputs, &mut random)),
        random,
        steps_left: 0,
        calls_left: 0,
        repeated: 0,
    };
    let mut taken = 0;
    while taken < steps {
        sampler.start(&inputs, &parameters, steps / LEAST_PAIRS);
        let [left, right] = &sampler.states;
        if pre.holds(View { states: [left, right, left, right], inputs: &sampler.inputs, cell: 0 }) {
            sampler.block(&body, Place::default(), Runs::Both);
        }
        taken += STEPS_TO_START + steps / LEAST_PAIRS - sampler.steps_left;
    }
    sampler.survey
}

impl<'g> Sampler<'_, 'g> {
    fn start(&mut self, inputs: &[Input], parameters: &[(Term, Side, usize)], steps: usize) {
        let turns: Vec<&Turn> = self.turns.values().collect();
        let rivals = (0..TURNS_COMPARED).filter_map(|_| self.random.choice(&turns));
        let way = rivals.min_by_key(|turn| turn.count).and_then(|turn| turn.way.as_ref());
        let next = match way.filter(|_| self.random.u8(..FRESH_SHARE) > 0) {
            Some((earlier, kept)) => earlier.continued(*kept, inputs, &mut self.random),
            None => Inputs::fresh(inputs, &mut self.random),
        };
        (self.repeated, self.steps_left, self.calls_left) = (next.count(), steps, MAX_CALL_DEPTH);
        let value = |term: Term| {
            let input = parameters.iter().position(|(known, ..)| *known == term);
            match (&*term.node(), input) {
                (_, Some(at)) if inputs[at].is_array => {
                    Value::Array(Rc::new(Cells { input, ..Cells::default() }))
                }
                (_, Some(at)) => Value::Number(next.value(at, 0)),
                (Node::Int(value), _) => Value::Number(number(value)),
                (Node::Table(table), _) => {
                    let stored = table.cells.iter().map(|(index, value)| (number(index), number(value)));
                    Value::Array(Rc::new(Cells { input: None, stored: stored.collect() }))
                }
                _ => Value::Number(0),
            }
        };
        self.states = self.goal.initial.each_ref().map(|terms| {
            let mut state = State::zeros(terms.len());
            terms.iter().enumerate().for_each(|(slot, term)| *state.get_mut(slot) = value(*term));
            state
        });
        self.inputs = Rc::new(next);
    }

    fn value(&self, side: Side, tape: &Tape) -> Number {
        tape.value(View { states: [&self.states[side]; 4], inputs: &self.inputs, cell: 0 })
    }

    fn is_new(&self) -> bool {
        self.repeated == 0 || self.inputs.count() > self.repeated
    }

    fn block(&mut self, block: &[Step<'g>], caller: Place, runs: Runs) -> Flow {
        for step in block {
            self.steps_left = self.steps_left.checked_sub(1)?;
            match &step.cmd.kind {
                CmdKind::If(..) => deep(|| self.branch(step, caller, runs))?,
                CmdKind::While(..) => deep(|| self.repetition(step, caller, runs))?,
                CmdKind::Call { target, callee, .. } => {
                    deep(|| self.call(step, (*target, *callee), caller, runs))?
                }
                _ if step.cmd.released().is_some() => self.release(step, runs),
                _ if runs == Runs::Both => {
                    if self.plain(step, Side::Left)? != self.plain(step, Side::Right)? {
                        let place = self.survey.place(caller, step.cmd);
                        self.turn(place, true);
                    }
                }
                _ => drop(self.plain(step, runs.sides()[0])?),
            }
        }
        Some(())
    }

    /// Gives the value that is set. A false `assume` ends the pair.
    fn plain(&mut self, step: &Step, side: Side) -> Option<Number> {
        let value = self.value(side, step.operands.last()?);
        match step.cmd.kind {
            CmdKind::Assign(var, _) => *self.states[side].get_mut(var.slot()) = Value::Number(value),
            CmdKind::Store(array, ..) => {
                let index = self.value(side, step.operands.first()?);
                self.states[side].store(array.slot(), index, value);
                let touched = self.survey.touched.entry(array.slot()).or_default();
                touched.extend((touched.len() < MAX_TOUCHED_CELLS).then_some(index));
            }
            _ => (value != 0).then_some(())?,
        }
        Some(value)
    }

    /// Only pairs that release the same value count. Few do by chance, so the second run takes over all that
    /// the first has computed the value from.
    fn release(&mut self, step: &Step, runs: Runs) {
        let (Some(value), [tape], Runs::Both) = (step.cmd.released(), &step.operands[..], runs) else {
            return;
        };
        if self.value(Side::Left, tape) != self.value(Side::Right, tape) {
            let [left, right] = &mut self.states;
            value.walk(&mut |part| {
                if let ExprKind::Var(place) | ExprKind::Cell(place, _) = part.kind {
                    *right.get_mut(place.var.slot()) = left.get(place.var.slot()).clone();
                }
            });
        }
    }

    /// The outcome of the test in each of the runs.
    fn test(&mut self, step: &Step, place: Place, runs: Runs) -> [Option<bool>; 2] {
        let outcomes = Side::BOTH.map(|side| {
            let test = step.operands.first().filter(|_| runs.sides().contains(&side))?;
            Some(self.value(side, test) != 0)
        });
        if matches!(outcomes, [Some(left), Some(right)] if left != right) {
            self.survey.parted.insert(place);
        }
        outcomes[0].into_iter().for_each(|taken| self.turn(place, taken));
        outcomes
    }

    /// Each pair that takes a turn has the same chance to be the one that is continued from there.
    fn turn(&mut self, place: Place, taken: bool) {
        if self.is_new() {
            let turn = self.turns.entry((place, taken)).or_default();
            turn.count += 1;
            if self.random.usize(..turn.count) == 0 {
                turn.way = Some((Rc::clone(&self.inputs), self.inputs.count()));
            }
        }
    }

    /// Runs that agree take their arm together, and else the first goes first.
    fn arms(&mut self, step: &Step<'g>, outcomes: [Option<bool>; 2], caller: Place) -> Flow {
        let arm = |taken: bool| &step.blocks[usize::from(!taken)];
        match outcomes {
            [Some(left), Some(right)] if left == right => self.block(arm(left), caller, Runs::Both),
            _ => Side::BOTH.into_iter().try_for_each(|side| {
                outcomes[side].map_or(Some(()), |taken| self.block(arm(taken), caller, Runs::of(side)))
            }),
        }
    }

    fn branch(&mut self, step: &Step<'g>, caller: Place, runs: Runs) -> Flow {
        let place = self.survey.place(caller, step.cmd);
        let outcomes = self.test(step, place, runs);
        self.arms(step, outcomes, caller)
    }

    fn repetition(&mut self, step: &Step<'g>, caller: Place, runs: Runs) -> Flow {
        let (place, entry) = (self.survey.place(caller, step.cmd), Rc::new(self.states.clone()));
        loop {
            let outcomes = self.test(step, place, runs);
            if self.is_new() {
                self.keep((place, runs), &entry);
            }
            if !outcomes.contains(&Some(true)) {
                return Some(());
            }
            self.steps_left = self.steps_left.checked_sub(1)?;
            self.arms(step, outcomes, caller)?;
        }
    }

    /// Each visit to a site has the same chance to be among its samples.
    fn keep(&mut self, site: Site, entry: &Rc<[State; 2]>) {
        let (visits, samples) =
            (self.visits.entry(site).or_default(), self.survey.samples.entry(site).or_default());
        let sample =
            || Sample { now: self.states.clone(), entry: Rc::clone(entry), inputs: Rc::clone(&self.inputs) };
        *visits += 1;
        if samples.len() < SITE_SAMPLES && self.kept < ALL_SAMPLES {
            self.kept += 1;
            samples.push(sample());
        } else if let Some(replaced) = samples.get_mut(self.random.usize(..*visits)) {
            *replaced = sample();
        }
    }

    fn call(&mut self, step: &Step, (target, callee): (Option<Var>, u32), caller: Place, runs: Runs) -> Flow {
        let (proc, mut saved) = (&self.goal.core[0].procs[callee as usize], [Vec::new(), Vec::new()]);
        for side in runs.sides().iter().copied() {
            let arguments: Vec<Number> = step.operands.iter().map(|tape| self.value(side, tape)).collect();
            for (var, value) in proc.frame.iter().zip(arguments.into_iter().chain(std::iter::repeat(0))) {
                saved[side]
                    .push(std::mem::replace(self.states[side].get_mut(var.slot()), Value::Number(value)));
            }
        }
        let place = self.survey.place(caller, step.cmd);
        self.calls_left = self.calls_left.checked_sub(1)?;
        self.block(&self.procs[callee as usize], place, runs)?;
        self.calls_left += 1;
        for (side, saved) in Side::BOTH.into_iter().zip(saved).filter(|(side, _)| runs.sides().contains(side))
        {
            let state = &mut self.states[side];
            let result = proc.result.map_or(0, |var| state.number(var.slot()));
            proc.frame.iter().zip(saved).for_each(|(var, value)| *state.get_mut(var.slot()) = value);
            target.into_iter().for_each(|var| *state.get_mut(var.slot()) = Value::Number(result));
        }
        Some(())
    }
}
