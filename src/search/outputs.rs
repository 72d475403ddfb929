//! Goals that speak of single `output` commands, so that each can be a finding of its own.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::witness::Runner;
use crate::base::{Deadline, Nested, deep};
use crate::kernel::core::{Cmd, CmdKind, Event, Ghost, Goal, Observed, Proc, Program, Side, Span, Var};
use crate::kernel::term::Model;

/// The `output` commands of a self-composed goal.
pub fn output_commands(goal: &Goal) -> BTreeSet<Span> {
    let mut spans = BTreeSet::new();
    goal.core[0].walk(&mut |cmd| {
        spans.extend(cmd.event().filter(|(event, _)| *event == Event::Output).map(|_| cmd.span))
    });
    spans
}

fn without(block: &[Cmd], is_dropped: &impl Fn(&Cmd) -> bool) -> Vec<Cmd> {
    let inner = |block: &[Cmd]| Nested(deep(|| without(block, is_dropped)));
    let copy = |cmd: &Cmd| {
        let kind = match &cmd.kind {
            CmdKind::If(test, then, otherwise) => CmdKind::If(test.clone(), inner(then), inner(otherwise)),
            CmdKind::While(test, body) => CmdKind::While(test.clone(), inner(body)),
            kind => kind.clone(),
        };
        Cmd { kind, span: cmd.span, tag: cmd.tag.clone() }
    };
    block.iter().filter(|cmd| !is_dropped(cmd)).map(copy).collect()
}

/// The goal in which the observer sees only what some `output` commands show. Its runs are those of `goal`.
pub fn showing_only(goal: &Goal, shown: &BTreeSet<Span>) -> Goal {
    let hidden = &output_commands(goal) - shown;
    let ghosts = goal.sequence(Event::Output).into_iter().chain([Ghost::EventKind]);
    let ghosts: Vec<Var> = ghosts.map(|ghost| goal.ghost(Side::Left, ghost)).collect();
    let is_dropped =
        |cmd: &Cmd| hidden.contains(&cmd.span) && cmd.target().is_some_and(|var| ghosts.contains(&var));
    let whole = &goal.core[0];
    let procs =
        whole.procs.iter().map(|proc| Proc { body: without(&proc.body, &is_dropped), ..proc.clone() });
    let program =
        Program { procs: Rc::new(procs.collect()), ..whole.with_body(without(&whole.body, &is_dropped)) };
    let program = Rc::new(program);
    let outputs = goal.keeping(|observable| observable.what == Observed::Events(Event::Output));
    Goal { core: [Rc::clone(&program), program], cache: Rc::default(), ..outputs }
}

/// Whether two runs from these inputs differ in something that a goal observes.
pub fn is_violated_by(goal: &Goal, inputs: &Model, deadline: Deadline) -> bool {
    Runner::new(&goal.sliced(), deadline).differences(&mut inputs.clone(), true) > 0
}
