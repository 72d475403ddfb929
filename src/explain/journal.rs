//! Interprets one run of an IMP program slowly, to tell its requests, and what let a secret through.

use rustc_hash::{FxHashMap, FxHashSet};

use super::names::shown_as;
use crate::base::deep;
use crate::kernel::core::{Cmd, CmdKind, Event, Expr, ExprKind, Ghost, Goal, Scope, Side, Span, Var, walk};
use crate::kernel::term::Term;

/// The most commands that are interpreted, and the most stores. A read goes through every store before it.
const MAX_COMMANDS: usize = 60_000;
const MAX_STORES: usize = 1_500;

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
    /// A value goes into a call, or comes out of one.
    Passed,
}

/// What an entry depends on, by the indices of earlier ones.
#[derive(Default)]
pub struct Link {
    /// The entries that have set the values that it reads, other than as an index.
    pub reads: Vec<usize>,
    /// The tests that have since passed by a command which sets one of those variables, with that command.
    pub skips: Vec<(usize, Span)>,
    /// The innermost test that has led to it.
    pub within: Option<usize>,
    /// Whether its value is computed from a secret.
    pub is_secret: bool,
    /// Whether it only copies a value.
    pub is_copy: bool,
}

#[derive(Default)]
pub struct Journal<'g> {
    pub entries: Vec<Entry<'g>>,
    /// One for each entry.
    pub links: Vec<Link>,
}

impl<'g> Journal<'g> {
    fn add(&mut self, entry: Entry<'g>, link: Link) -> usize {
        self.entries.push(entry);
        self.links.push(link);
        self.links.len() - 1
    }
}

struct Interpreter<'g> {
    goal: &'g Goal,
    state: Vec<Term>,
    journal: Journal<'g>,
    /// The entry that has last set each place, and the test that has last passed by a command which sets each variable.
    setters: FxHashMap<Place, usize>,
    skips: FxHashMap<Var, (usize, Span)>,
    within: Option<usize>,
    inputs: FxHashSet<Var>,
    /// Where the constant in each variable is written.
    constants: FxHashMap<Var, Span>,
    loops: usize,
    commands: usize,
    stores: usize,
}

/// All that the first program does from a state. `None` if it has no requests to read, or does too much to tell.
pub fn journal(goal: &Goal, state: Vec<Term>) -> Option<Journal<'_>> {
    let program = &goal.core[0];
    let writes = goal.effects(Side::Left).of(&program.body).writes;
    let inputs: FxHashSet<Var> = program
        .globals()
        .filter(|(var, info)| info.array && !writes.contains(var.slot()))
        .map(|(var, _)| var)
        .collect();
    (!inputs.is_empty()).then_some(())?;
    let mut interpreter = Interpreter {
        goal,
        state,
        journal: Journal::default(),
        setters: FxHashMap::default(),
        skips: FxHashMap::default(),
        within: None,
        inputs,
        constants: FxHashMap::default(),
        loops: 0,
        commands: 0,
        stores: 0,
    };
    interpreter.block(&program.body)?;
    Some(interpreter.journal)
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
                    let input = Entry::Input(place.var, index.term(&self.state), part.term(&self.state));
                    self.journal.add(input, Link::default());
                }
                ExprKind::Cell(place, index) => places.push((place.var, Some(index.term(&self.state)))),
                ExprKind::Var(place) => places.push((place.var, None)),
                _ => {}
            });
        }
        places.retain(|(var, _)| self.is_global(*var));
        places
    }

    fn link(&self, value: &Expr) -> Link {
        let is_copy = matches!(value.kind, ExprKind::Var(_) | ExprKind::Cell(..));
        let mut link = Link { within: self.within, is_copy, ..Link::default() };
        let mut in_indices: Vec<*const Expr> = Vec::new();
        value.walk(&mut |part| {
            let place = match &part.kind {
                _ if in_indices.contains(&std::ptr::from_ref(part)) => return,
                ExprKind::Cell(place, index) => {
                    index.walk(&mut |inner| in_indices.push(inner));
                    (place.var, Some(index.term(&self.state)))
                }
                ExprKind::Var(place) => (place.var, None),
                _ => return,
            };
            let setter = self.setters.get(&place).copied();
            let starts_apart = || self.goal.initial[0][place.0] != self.goal.initial[1][place.0];
            link.reads.extend(setter);
            link.skips.extend(self.skips.get(&place.0).filter(|(test, _)| Some(*test) > setter));
            link.is_secret |= setter.map_or_else(starts_apart, |at| self.journal.links[at].is_secret);
        });
        link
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
        let at = self.journal.add(Entry::Test(cmd.span, truth, places, passed), self.link(cmd.test()?));
        for skipped in passed {
            if let CmdKind::Assign(var, _) | CmdKind::Store(var, ..) = skipped.kind {
                self.skips.insert(var, (at, skipped.span));
            }
        }
        self.within = Some(at);
        Some(truth)
    }

    fn call(&mut self, target: Option<Var>, callee: u32, args: &[Expr]) -> Option<()> {
        let program = &self.goal.core[0];
        let proc = &program.procs[callee as usize];
        let links = Vec::from_iter(args.iter().map(|arg| self.link(arg)));
        self.setters.retain(|(var, _), _| !proc.frame.contains(var));
        self.skips.retain(|var, _| !proc.frame.contains(var));
        for (var, link) in proc.frame.iter().zip(links) {
            self.setters.insert((*var, None), self.journal.add(Entry::Passed, link));
        }
        let mut args = Vec::from_iter(args.iter().map(|arg| arg.term(&self.state))).into_iter();
        let fresh = |var: &Var| {
            std::mem::replace(&mut self.state[var.slot()], args.next().unwrap_or(program.vars[*var].zero()))
        };
        let saved = Vec::from_iter(proc.frame.iter().map(fresh));
        self.block(&proc.body)?;
        let result = proc.result.map(|var| self.state[var.slot()]);
        if let Some((target, result)) = target.zip(proc.result) {
            let reads = Vec::from_iter(self.setters.get(&(result, None)).copied());
            let is_secret = reads.iter().any(|at| self.journal.links[*at].is_secret);
            let link = Link { reads, within: self.within, is_secret, is_copy: true, ..Link::default() };
            self.setters.insert((target, None), self.journal.add(Entry::Passed, link));
        }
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
            let output = Entry::Output(cmd.span, shown_as(item.term(&self.state), None), self.constant(item));
            self.journal.add(output, self.link(item));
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
            self.stores += usize::from(index.is_some());
            (self.stores < MAX_STORES).then_some(())?;
            let is_global = self.is_global(var);
            let entry = if is_global {
                Entry::Write(cmd.span, (var, index), own.term(&self.state))
            } else {
                Entry::Other(cmd.span)
            };
            let at = self.journal.add(entry, self.link(own));
            self.setters.insert((var, index), at);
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
                    if is_outermost {
                        self.journal.add(Entry::Lap(cmd.span), Link::default());
                    }
                    self.commands += 1;
                    (self.commands < MAX_COMMANDS).then(|| self.block(body))??;
                }
                self.loops -= 1;
                if is_outermost {
                    self.journal.add(Entry::Left, Link::default());
                }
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
        let within = self.within;
        for cmd in block {
            deep(|| self.command(cmd))?;
            self.within = within;
        }
        Some(())
    }
}
