//! Executes a loop or a call whose values are known, and remembers the result.

use rustc_hash::FxHashMap;

use crate::base::{Deadline, deep};
use crate::interpret::{Code, Stop};
use crate::lower::{Effects, VarSet};
use crate::syntax::Span;
use crate::syntax::ast::{Cmd, CmdKind, Expr, ExprKind, Place, Program, Var};
use crate::term::{Model, Term};

type Outcome = Result<(Vec<Term>, u64), Stop>;

/// Results, each with the step limit that it was found under.
type Memo<K, V> = FxHashMap<K, (u64, V)>;
/// A loop, a test inside it, and the values at the loop's head.
type Probe = (*const Cmd, *const Expr, Vec<Term>);

/// Results by command and by the values that it mentions.
#[derive(Default)]
pub struct Executions {
    done: Memo<(*const Cmd, Vec<Option<Term>>), Outcome>,
    probed: Memo<Probe, Option<Vec<Term>>>,
}

/// The place of the `assume false` that stands for a command that needs an unknown value.
const TRIPWIRE: Span = Span { start: u32::MAX, end: u32::MAX };

/// What became of an attempt to execute a command.
pub enum Executed {
    /// The state after it, and the steps that it took.
    Ended(Vec<Term>, u64),
    /// An `assume` was false.
    Rejected,
    Failed,
}

impl Executions {
    /// Variables with unknown values may be mentioned, as long as no command that is reached does so.
    /// The command must outlive `self`.
    pub fn run(
        &mut self,
        program: &Program,
        effects: &Effects,
        cmd: &Cmd,
        state: &[Term],
        limit: u64,
        deadline: Deadline,
    ) -> Executed {
        let block = std::slice::from_ref(cmd);
        let (footprint, inputs) = (effects.of(block), effects.read_before_set(block));
        let mut unknown = effects.empty();
        unknown.extend(footprint.reads.union(&footprint.writes).filter(|slot| !state[*slot].is_closed()));
        let overwritten: Vec<usize> =
            overwritten(program, cmd, state).into_iter().filter(|slot| !inputs.contains(*slot)).collect();
        overwritten.iter().for_each(|slot| unknown.remove(*slot));
        let mentioned = |slot: usize| {
            (footprint.reads.contains(slot) || footprint.writes.contains(slot)) && !unknown.contains(slot)
        };
        let values: Vec<Option<Term>> = (0..state.len())
            .map(|slot| {
                mentioned(slot).then(|| if overwritten.contains(&slot) { Term::ZERO } else { state[slot] })
            })
            .collect();
        let key = (std::ptr::from_ref(cmd), values);
        if self
            .done
            .get(&key)
            .is_none_or(|(tried, outcome)| matches!(outcome, Err(Stop::Steps(_))) && *tried < limit)
        {
            let blank = |slot: usize| if program.vars[slot].array { Term::zeros() } else { Term::ZERO };
            let start: Vec<Term> =
                key.1.iter().enumerate().map(|(slot, value)| value.unwrap_or_else(|| blank(slot))).collect();
            let outcome = Code::new(program, &wired(block, effects, &unknown), false)
                .run_terms(&start, limit, deadline);
            self.done.insert(key.clone(), (limit, outcome));
        }
        match self.done.get(&key) {
            Some((_, Ok((end, steps)))) => Executed::Ended(
                (0..state.len())
                    .map(|slot| if key.1[slot].is_some() { end[slot] } else { state[slot] })
                    .collect(),
                *steps,
            ),
            Some((_, Err(Stop::Assumption(span, _)))) if *span != TRIPWIRE => Executed::Rejected,
            _ => Executed::Failed,
        }
    }
}

impl Executions {
    /// Repeats `body` until a test has the wanted outcome, and gives the last two states.
    #[allow(clippy::too_many_arguments)]
    pub fn until(
        &mut self,
        program: &Program,
        effects: &Effects,
        body: &[Cmd],
        (test, wanted): (&Expr, bool),
        state: &[Term],
        limit: u64,
        deadline: Deadline,
    ) -> Option<[Vec<Term>; 2]> {
        let mut unknown = effects.empty();
        unknown.extend((0..state.len()).filter(|slot| !state[*slot].is_closed()));
        let expr = |kind: ExprKind| Expr { kind, span: test.span };
        let going = if wanted { expr(ExprKind::Not(Box::new(test.clone()))) } else { test.clone() };
        // A second copy of the slots holds the state before each iteration.
        let (writes, count) = (effects.of(body).writes, program.vars.len());
        let copies =
            writes.ones().filter(|slot| !program.vars[*slot].array && !unknown.contains(*slot)).map(|slot| {
                Cmd {
                    kind: CmdKind::Assign(
                        Var((count + slot) as u32),
                        expr(ExprKind::Var(Place { var: Var(slot as u32), run: None })),
                    ),
                    span: test.span,
                }
            });
        let repeat = [Cmd {
            kind: CmdKind::While(going, copies.chain(wired(body, effects, &unknown)).collect()),
            span: test.span,
        }];
        let doubled = Program {
            vars: [program.vars.as_slice(), &program.vars].concat(),
            procs: program.procs.clone(),
            rounding: program.rounding,
            ..Program::default()
        };
        let start: Vec<Term> = state
            .iter()
            .chain(state)
            .map(|term| if term.is_closed() { *term } else { Model::default().get(*term) })
            .collect();
        let key = (body.as_ptr(), std::ptr::from_ref(test), start);
        if self.probed.get(&key).is_none_or(|(tried, end)| end.is_none() && *tried < limit) {
            let end = Code::new(&doubled, &repeat, false).run_terms(&key.2, limit, deadline).ok();
            self.probed.insert(key.clone(), (limit, end.map(|(end, _)| end)));
        }
        let end = self.probed.get(&key)?.1.as_ref()?;
        Some([count, 0].map(|copy| {
            (0..count)
                .map(|slot| if unknown.contains(slot) { state[slot] } else { end[copy + slot] })
                .collect()
        }))
    }
}

/// The integers that the command is sure to set.
fn overwritten(program: &Program, cmd: &Cmd, state: &[Term]) -> Vec<usize> {
    let sure = match &cmd.kind {
        CmdKind::While(test, body) if crate::term::term_of(test, program.rounding, state) == Term::TRUE => {
            body.as_slice()
        }
        _ => std::slice::from_ref(cmd),
    };
    sure.iter()
        .filter_map(Cmd::target)
        .filter(|var| !program.vars[*var].array)
        .map(|var| var.slot())
        .collect()
}

/// The block, with a tripwire in place of each command that reads or sets an unknown variable.
fn wired(block: &[Cmd], effects: &Effects, unknown: &VarSet) -> Vec<Cmd> {
    let wire = |cmd: &Cmd| {
        let mut touched = effects.empty();
        effects.add_reads(cmd, &mut touched);
        if !cmd.blocks().iter().any(|inner| !inner.is_empty()) {
            touched.union_with(&effects.of(std::slice::from_ref(cmd)).writes);
        }
        let inner = |inner: &[Cmd]| deep(|| wired(inner, effects, unknown));
        let kind = match &cmd.kind {
            _ if !touched.is_disjoint(unknown) => {
                return Cmd {
                    kind: CmdKind::Assume(Expr { kind: ExprKind::Bool(false), span: TRIPWIRE }),
                    span: TRIPWIRE,
                };
            }
            CmdKind::If(test, then, otherwise) => CmdKind::If(test.clone(), inner(then), inner(otherwise)),
            CmdKind::While(test, body) => CmdKind::While(test.clone(), inner(body)),
            other => other.clone(),
        };
        Cmd { kind, span: cmd.span }
    };
    block.iter().map(wire).collect()
}
