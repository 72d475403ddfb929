//! What it takes for a violation to be believed: the checker accepts its derivation, and a replay of
//! the programs as written, where the runs are short enough, ends in the same states.

use std::collections::BTreeMap;

use super::states::{MAX_ENTRIES, stored};
use crate::base::{Deadline, Int};
use crate::interpret::{self, Code, Stop, Value};
use crate::logic::{Checked, Rejection, Step, check};
use crate::lower::{Channel, Ghost, Goal, Observable, Observed};
use crate::report::{Difference, Run, Witness};
use crate::solver::Solver;
use crate::syntax::ast::{Cmd, CmdKind, Scope, Side};
use crate::term::{Model, Sort, Table, Term};

/// The longest list of `havoc` values that a witness may need.
const MAX_CHOICES: usize = 5_000_000;
/// Longer runs are replayed on two threads.
const SHORT_REPLAY: u64 = 100_000;

pub struct Claim<'a> {
    /// The whole goal, and the one that the steps are of, which may be a slice with fewer observables.
    pub whole: &'a Goal,
    pub derived: &'a Goal,
    pub steps: &'a [Step],
    pub witness: &'a Model,
}

pub struct Evidence {
    pub checked: Checked,
    /// The observables that the derivation shows to differ.
    pub differs: Vec<String>,
    finals: [Vec<Term>; 2],
    replays: Option<[interpret::Run; 2]>,
}

pub fn rejected(step: &str, reason: impl Into<String>) -> Rejection {
    Rejection { step: step.to_owned(), reason: reason.into() }
}

impl Claim<'_> {
    /// Replays runs of up to `replay_limit` steps.
    pub fn confirm(
        &self,
        explain: bool,
        replay_limit: u64,
        solver: &mut Solver,
    ) -> Result<Evidence, Rejection> {
        let mut checked = check(self.derived, self.steps, explain, solver)?;
        let (finals, differs) = checked.refute(self.derived, self.witness)?;
        // An iteration takes at least two steps: its test, and a change that lets the loop end.
        let in_reach = replay_limit > 0 && !checked.outlasts(replay_limit / 2, self.witness);
        let replays = if in_reach { self.replay(replay_limit, solver.deadline)? } else { None };
        let evidence = Evidence { checked, differs, finals, replays };
        for (side, run) in Side::BOTH.into_iter().zip(evidence.replays.iter().flatten()) {
            self.compare(side, run, &evidence.finals[side])?;
        }
        Ok(evidence)
    }

    fn initial(&self, side: Side) -> Vec<Term> {
        self.witness.evaluator(&[]).apply_all(&self.whole.initial[side])
    }

    fn choices(&self, side: Side) -> Table {
        let array = self.witness.get(self.whole.initial[side][self.whole.ghost(side, Ghost::Choices)]);
        array.as_table(0).unwrap_or_default().0
    }

    /// The values of the parameters that no initial state shows.
    pub fn hidden_parameters(&self) -> BTreeMap<String, String> {
        let set = self
            .whole
            .hidden_parameters()
            .into_iter()
            .filter(|symbol| self.witness.get(*symbol) != Model::default().get(*symbol));
        set.map(|symbol| (symbol.to_string(), self.witness.get(symbol).render(&|_| None, usize::MAX)))
            .collect()
    }

    /// `None` if a run is out of the interpreter's reach.
    fn replay(&self, limit: u64, deadline: Deadline) -> Result<Option<[interpret::Run; 2]>, Rejection> {
        let inputs = Side::BOTH.map(|side| {
            let program = &self.whole.surface[side];
            let start: Option<Vec<Value>> =
                self.initial(side).into_iter().take(program.vars.len()).map(Value::of).collect();
            (
                Code::new(program, &program.body, self.whole.channel == Channel::ConstantTime),
                start,
                self.choices(side),
            )
        });
        let run = |side: Side, limit: u64| {
            let (code, start, choices) = &inputs[side];
            code.run(start.as_ref().ok_or(Stop::Memory)?, choices, limit, deadline)
        };
        let mut runs = Side::BOTH.map(|side| run(side, limit.min(SHORT_REPLAY)));
        if limit > SHORT_REPLAY && runs.iter().any(|run| matches!(run, Err(Stop::Steps(_)))) {
            runs = std::thread::scope(|scope| {
                let right = std::thread::Builder::new().spawn_scoped(scope, || run(Side::Right, limit));
                [
                    run(Side::Left, limit),
                    right.ok().and_then(|right| right.join().ok()).unwrap_or_else(|| run(Side::Right, limit)),
                ]
            });
        }
        match runs {
            [Ok(left), Ok(right)] => Ok(Some([left, right])),
            [Err(stop @ Stop::Assumption(..)), _] | [_, Err(stop @ Stop::Assumption(..))] => {
                Err(rejected("the replay", stop.to_string()))
            }
            _ => Ok(None),
        }
    }

    /// Checks a replay against the final state that the derivation gives.
    fn compare(&self, side: Side, run: &interpret::Run, derived: &[Term]) -> Result<(), Rejection> {
        let (program, step) = (&self.whole.surface[side], format!("the replay of run {}", side.number()));
        for (var, info) in program.globals().filter(|(var, _)| self.derived.exact[side].contains(var.slot()))
        {
            let agrees = match &run.state[var] {
                Value::Int(value) => derived[var.slot()].as_int().as_ref() == Some(value),
                Value::Array(table) => {
                    let cells =
                        table.cells.keys().take(100).chain(table.cells.keys().rev().take(100)).cloned();
                    let compared = self
                        .whole
                        .positions
                        .iter()
                        .filter_map(|position| self.witness.get(*position).as_int());
                    cells.chain(compared).all(|cell| {
                        derived[var.slot()].select(Term::int(cell.clone())).as_int().as_ref()
                            == Some(table.get(&cell))
                    })
                }
            };
            if !agrees {
                return Err(rejected(
                    &step,
                    format!("it ends with another value of `{}` than the derivation gives", info.name),
                ));
            }
        }
        let position = self
            .witness
            .get(self.whole.positions[0])
            .as_int()
            .and_then(|position| usize::try_from(position).ok());
        let item =
            |items: &[Int]| position.and_then(|position| items.get(position).cloned()).unwrap_or_default();
        let steps = if self.whole.channel == Channel::Time { run.steps } else { 0 };
        let ghosts = [
            (Ghost::OutputCount, run.outputs.len().into()),
            (Ghost::OutputItem, item(&run.outputs)),
            (Ghost::Steps, steps.into()),
            (Ghost::EventCount, run.trace.len().into()),
            (Ghost::EventItem, item(&run.trace)),
            (Ghost::Chosen, run.choices.len().into()),
        ];
        for (var, value) in ghosts.map(|(ghost, value)| (self.whole.ghost(side, ghost), value)) {
            if self.derived.exact[side].contains(var.slot()) && derived[var.slot()] != Term::int(value) {
                return Err(rejected(
                    &step,
                    "its outputs, steps or choices are not those that the derivation gives",
                ));
            }
        }
        Ok(())
    }

    /// The witness as it is stored. `None` if it needs too many `havoc` values to list.
    pub fn witness(&self, evidence: &Evidence, replayed: bool) -> Option<Witness> {
        let replays = evidence.replays.as_ref().filter(|_| replayed);
        let [left, right] = Side::BOTH.map(|side| self.run(side, evidence, replays.map(|runs| &runs[side])));
        let differing =
            self.derived.observables.iter().filter(|observable| evidence.differs.contains(&observable.name));
        let observed = differing
            .flat_map(|observable| self.differences(observable, &evidence.finals))
            .take(20)
            .collect();
        Some(Witness {
            left: left?,
            right: right?,
            differs: evidence.differs.clone(),
            observed,
            replayed: replays.is_some(),
        })
    }

    fn run(&self, side: Side, evidence: &Evidence, replay: Option<&interpret::Run>) -> Option<Run> {
        let (program, initial, derived) =
            (&self.whole.surface[side], self.initial(side), &evidence.finals[side]);
        let exact = |slot: usize| self.derived.exact[side].contains(slot).then(|| derived[slot]);
        let ghost = |ghost: Ghost| exact(self.whole.ghost(side, ghost).slot()).and_then(Term::as_int);
        let (end, cut) = stored(
            program,
            |slot| replay.map_or_else(|| exact(slot), |run| Some(shortened(&run.state[slot]))),
            MAX_ENTRIES,
        );
        let (table, mut chosen) = (self.choices(side), ghost(Ghost::Chosen)?);
        if chosen > Int::from(MAX_ENTRIES) && table.default.is_zero() {
            chosen = table
                .cells
                .range(..chosen)
                .next_back()
                .map_or(Int::ZERO, |(last, _)| last + 1)
                .max(Int::ZERO);
        }
        let chosen = usize::try_from(chosen).ok().filter(|chosen| *chosen <= MAX_CHOICES)?;
        let outputs = replay.map_or(&[][..], |run| &run.outputs);
        let has_output = program.contains(|cmd: &Cmd| matches!(cmd.kind, CmdKind::Output(_)));
        Some(Run {
            initial: stored(program, |slot| Some(initial[slot]), usize::MAX).0,
            choices: (0..chosen).map(|at| table.get(&at.into()).to_string()).collect(),
            outputs: outputs.iter().take(MAX_ENTRIES).map(Int::to_string).collect(),
            steps: replay
                .map(|run| run.steps.into())
                .or(ghost(Ghost::Steps).filter(|_| self.whole.channel == Channel::Time))
                .map(|steps| steps.to_string()),
            truncated: cut
                || outputs.len() > MAX_ENTRIES
                || (replay.is_none() && has_output && ghost(Ghost::OutputCount) != Some(Int::ZERO)),
            unevaluated: program
                .globals()
                .map(|(_, info)| info.name.clone())
                .filter(|name| !end.contains_key(name))
                .collect(),
            end,
        })
    }

    fn differences(&self, observable: &Observable, finals: &[Vec<Term>; 2]) -> Vec<Difference> {
        let pair = |what: String, [left, right]: [Term; 2]| Difference {
            what,
            left: left.render(&|_| None, 20_000),
            right: right.render(&|_| None, 20_000),
        };
        let ghost = |ghost: Ghost| Side::BOTH.map(|side| finals[side][self.whole.ghost(side, ghost)]);
        let position = self.witness.get(self.whole.positions[0]);
        let sequence = |noun: &str, counts: [Term; 2], items: [Term; 2]| {
            let both_have_it = counts.iter().all(|count| position.below(*count) == Term::TRUE);
            let item = (both_have_it && items[0] != items[1])
                .then(|| pair(format!("{noun} number {}", position + Term::ONE), items));
            item.into_iter()
                .chain((counts[0] != counts[1]).then(|| pair(format!("number of {noun}s"), counts)))
                .collect()
        };
        match observable.what {
            Observed::Variable(vars) => {
                let values = Side::BOTH.map(|side| finals[side][vars[side]]);
                let cell = Term::symbols(&[observable.agree])
                    .into_iter()
                    .find(|symbol| !symbol.has_state())
                    .map(|cell| self.witness.get(cell));
                vec![cell.map_or_else(
                    || pair(observable.name.clone(), values),
                    |cell| {
                        pair(format!("{}[{cell}]", observable.name), values.map(|array| array.select(cell)))
                    },
                )]
            }
            Observed::Output => sequence("output", ghost(Ghost::OutputCount), ghost(Ghost::OutputItem)),
            Observed::Time => vec![pair("steps".to_owned(), ghost(Ghost::Steps))],
            Observed::ConstantTime => {
                sequence("test or index event", ghost(Ghost::EventCount), ghost(Ghost::EventItem))
            }
            Observed::Ensures => {
                let mut names: Vec<&str> = self
                    .whole
                    .reads(observable)
                    .into_iter()
                    .map(|(side, var)| &self.whole.core[side].vars[var])
                    .filter(|info| info.scope == Scope::Global)
                    .map(|info| info.name.as_str())
                    .collect();
                names.sort_unstable();
                names.dedup();
                let value = |name: &str, side: Side| {
                    let var = self.whole.core[side]
                        .find(name)
                        .filter(|var| self.derived.exact[side].contains(var.slot()));
                    var.map(|var| finals[side][var])
                        .filter(|term| term.sort() == Sort::Int)
                        .map_or("-".to_owned(), |term| term.to_string())
                };
                names
                    .into_iter()
                    .map(|name| Difference {
                        what: name.to_owned(),
                        left: value(name, Side::Left),
                        right: value(name, Side::Right),
                    })
                    .collect()
            }
        }
    }
}

/// The term of a value, with just enough of an array's cells to show whether it must be cut.
fn shortened(value: &Value) -> Term {
    match value {
        Value::Array(Table { default, cells }) => {
            let cells =
                cells.iter().take(MAX_ENTRIES + 1).map(|(index, value)| (index.clone(), value.clone()));
            Term::table(Table { default: default.clone(), cells: cells.collect() })
        }
        Value::Int(_) => value.term(),
    }
}
