//! The commands that matter, compiled for sample runs.

use super::kinds::Kinds;
use super::levers::Lever;
use super::relevance::Relevance;
use super::tape::Tape;
use crate::base::deep;
use crate::kernel::core::{Cmd, CmdKind, Expr, Ghost, Goal, Proc, Scope, Var, VarInfo};
use crate::search::invariants::calls::recursive;

pub struct Step<'g> {
    pub cmd: &'g Cmd,
    /// For an event or a release, only its value.
    pub operands: Vec<Tape>,
    pub is_event: bool,
    pub levers: Vec<Lever>,
    pub blocks: [Vec<Step<'g>>; 2],
}

pub struct Compiled<'g> {
    pub vars: &'g [VarInfo],
    pub body: Vec<Step<'g>>,
    pub procs: Vec<(&'g Proc, Vec<Step<'g>>)>,
    pub recursive: Vec<bool>,
}

fn compile<'g>(goal: &Goal, relevance: &Relevance, kinds: &Kinds, block: &'g [Cmd]) -> Vec<Step<'g>> {
    let (program, state) = (&goal.core[0], &goal.final_symbols()[0]);
    // A pair keeps its own record of events. The ghosts that keep the proof's stay 0, and so equal.
    let is_kept = |cmd: &&Cmd| {
        let is_record =
            |var: Var| program.vars[var].scope == Scope::Ghost && var != program.ghost(Ghost::Chosen);
        relevance.matters(cmd) && (cmd.event().is_some() || !cmd.target().is_some_and(is_record))
    };
    let tape = |operand: &Expr| Tape::of(operand.term(state), program.vars.len());
    let step = |cmd: &'g Cmd| {
        let value = cmd.released().or(cmd.event().map(|(_, item)| item));
        Step {
            cmd,
            operands: value
                .map_or_else(|| cmd.operands(), |value| smallvec::smallvec![value])
                .into_iter()
                .map(tape)
                .collect(),
            is_event: cmd.event().is_some(),
            levers: match &cmd.kind {
                CmdKind::If(test, ..) => Lever::all(goal, kinds, test.term(state)),
                _ => Vec::new(),
            },
            blocks: cmd.blocks().map(|block| deep(|| compile(goal, relevance, kinds, block))),
        }
    };
    block.iter().filter(is_kept).map(step).collect()
}

impl<'g> Compiled<'g> {
    pub fn of(goal: &'g Goal, relevance: &Relevance, kinds: &Kinds) -> Self {
        let program = &goal.core[0];
        let procs =
            program.procs.iter().map(|proc| (proc, compile(goal, relevance, kinds, &proc.body))).collect();
        let body = compile(goal, relevance, kinds, &program.body);
        Compiled { vars: &program.vars, body, procs, recursive: recursive(&program.procs) }
    }
}
