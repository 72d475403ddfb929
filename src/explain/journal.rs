//! Interprets one run of an IMP program slowly, to tell its requests, and what let a secret through.

use rustc_hash::{FxHashMap, FxHashSet};

use super::names::shown_as;
use crate::base::deep;
use crate::kernel::core::{Cmd, CmdKind, Event, Expr, ExprKind, Ghost, Goal, Scope, Side, Span, Var, walk};
use crate::kernel::term::Term;

/// The most commands that are interpreted.
const MAX_COMMANDS: usize = 60_000;

/// A variable, or a cell of one.
pub type Place = (Var, Option<Term>);

pub enum Entry<'g> {
    /// An outermost loop starts a turn, or ends.
    Lap(Span),
    Left,
    /// A cell of an array that the program only reads.
    Input(Var, Term, Term),
    /// It sets a global. The span is that of the command.
    Write(Span, Place, Term),
    /// A test, its outcome, the globals that it reads, and the commands that it passes by.
    Test(Span, bool, Vec<Place>, &'g [Cmd]),
    /// With the place of the constant that it is, if it is one.
    Output(Span, String, Option<Span>),
    Other(Span),
}

struct Interpreter<'g> {
    goal: &'g Goal,
    state: Vec<Term>,
    entries: Vec<Entry<'g>>,
    inputs: FxHashSet<Var>,
    /// Where the constant in each variable is written.
    constants: FxHashMap<Var, Span>,
    loops: usize,
    commands: usize,
}

/// All that the first program does from a state. `None` if that is too much to tell.
pub fn journal(goal: &Goal, state: Vec<Term>) -> Option<Vec<Entry<'_>>> {
    let program = &goal.core[0];
    let writes = goal.effects(Side::Left).of(&program.body).writes;
    let inputs = program
        .globals()
        .filter(|(var, info)| info.array && !writes.contains(var.slot()))
        .map(|(var, _)| var)
        .collect();
    let mut interpreter = Interpreter {
        goal,
        state,
        entries: Vec::new(),
        inputs,
        constants: FxHashMap::default(),
        loops: 0,
        commands: 0,
    };
    interpreter.block(&program.body)?;
    Some(interpreter.entries)
}

/// The commands of a block that set a variable to a constant.
pub fn wipes(block: &[Cmd], var: Var) -> Option<&Cmd> {
    let mut found = None;
    walk(block, &mut |cmd| {
        let is_wipe = matches!(&cmd.kind, CmdKind::Assign(own, value) | CmdKind::Store(own, _, value) if *own == var && matches!(value.kind, ExprKind::Int(_)));
        found = found.or(is_wipe.then_some(cmd));
    });
    found
}

impl<'g> Interpreter<'g> {
    fn is_global(&self, var: Var) -> bool {
        self.goal.core[0].vars[var].scope == Scope::Global
    }

    /// The globals that a command reads. Its inputs are noted.
    fn reads(&mut self, cmd: &Cmd) -> Vec<Place> {
        let mut places = Vec::new();
        for operand in cmd.operands() {
            operand.walk(&mut |part| match &part.kind {
                ExprKind::Cell(place, index) if self.inputs.contains(&place.var) => {
                    self.entries.push(Entry::Input(
                        place.var,
                        index.term(&self.state),
                        part.term(&self.state),
                    ));
                }
                ExprKind::Cell(place, index) => places.push((place.var, Some(index.term(&self.state)))),
                ExprKind::Var(place) => places.push((place.var, None)),
                _ => {}
            });
        }
        places.retain(|(var, _)| self.is_global(*var));
        places
    }

    fn constant(&self, value: &Expr) -> Option<Span> {
        match &value.kind {
            ExprKind::Int(_) => Some(value.span),
            ExprKind::Var(place) => self.constants.get(&place.var).copied(),
            _ => None,
        }
    }

    fn test(&mut self, cmd: &'g Cmd) -> Option<bool> {
        let truth = cmd.test()?.term(&self.state).as_bool()?;
        let places = self.reads(cmd);
        let passed = if cmd.is_loop() { &[] } else { cmd.blocks()[usize::from(truth)] };
        self.entries.push(Entry::Test(cmd.span, truth, places, passed));
        Some(truth)
    }

    fn call(&mut self, target: Option<Var>, callee: u32, args: &[Expr]) -> Option<()> {
        let program = &self.goal.core[0];
        let proc = &program.procs[callee as usize];
        let mut args = Vec::from_iter(args.iter().map(|arg| arg.term(&self.state))).into_iter();
        let fresh = |var: &Var| {
            std::mem::replace(&mut self.state[var.slot()], args.next().unwrap_or(program.vars[*var].zero()))
        };
        let saved = Vec::from_iter(proc.frame.iter().map(fresh));
        self.block(&proc.body)?;
        let result = proc.result.map(|var| self.state[var.slot()]);
        proc.frame
            .iter()
            .zip(saved)
            .chain(target.as_ref().zip(result))
            .for_each(|(var, value)| self.state[var.slot()] = value);
        Some(())
    }

    fn assign(&mut self, cmd: &Cmd) -> Option<()> {
        let (var, value) = cmd.effect(&self.state)?;
        let is_ghost = self.goal.core[0].vars[var].scope == Scope::Ghost;
        if let Some((Event::Output, item)) = cmd.event() {
            self.reads(cmd);
            self.entries.push(Entry::Output(
                cmd.span,
                shown_as(item.term(&self.state), None),
                self.constant(item),
            ));
        } else if !is_ghost {
            self.reads(cmd);
            let (index, own) = match &cmd.kind {
                CmdKind::Store(_, index, own) => (Some(index.term(&self.state)), own),
                _ => (None, *cmd.operands().first()?),
            };
            match self.constant(own).filter(|_| !self.is_global(var)) {
                Some(span) => self.constants.insert(var, span),
                None => self.constants.remove(&var),
            };
            let is_global = self.is_global(var);
            self.entries.push(if is_global {
                Entry::Write(cmd.span, (var, index), own.term(&self.state))
            } else {
                Entry::Other(cmd.span)
            });
        }
        // The record of what is observed is of no use here.
        if !is_ghost
            || [Ghost::Chosen, Ghost::Failed].iter().any(|ghost| var == self.goal.ghost(Side::Left, *ghost))
        {
            self.state[var.slot()] = value;
        }
        Some(())
    }

    fn command(&mut self, cmd: &'g Cmd) -> Option<()> {
        self.commands += 1;
        (self.commands < MAX_COMMANDS).then_some(())?;
        match &cmd.kind {
            CmdKind::If(..) => {
                let truth = self.test(cmd)?;
                self.block(cmd.blocks()[usize::from(!truth)])
            }
            CmdKind::While(_, body) => {
                let is_outermost = self.loops == 0;
                self.loops += 1;
                while self.test(cmd)? {
                    self.entries.extend(is_outermost.then_some(Entry::Lap(cmd.span)));
                    self.commands += 1;
                    (self.commands < MAX_COMMANDS).then(|| self.block(body))??;
                }
                self.loops -= 1;
                self.entries.extend(is_outermost.then_some(Entry::Left));
                Some(())
            }
            CmdKind::Call { target, callee, args } => {
                self.reads(cmd);
                self.call(*target, *callee, args)
            }
            CmdKind::Assume(_) => Some(()),
            CmdKind::Assign(..) | CmdKind::Store(..) => self.assign(cmd),
        }
    }

    fn block(&mut self, block: &'g [Cmd]) -> Option<()> {
        deep(|| block.iter().try_for_each(|cmd| self.command(cmd)))
    }
}
