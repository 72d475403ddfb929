//! Rewrites a program into a core program.
//!
//! `break` and `return` become flags. `havoc` reads the next cell of a secret array. A sequence that
//! is observed becomes its length and its `$k`-th item, with `$k` shared by both runs: two sequences
//! differ exactly when those do for some `$k`.

use crate::base::deep;
use crate::syntax::Span;
use crate::syntax::ast::*;

/// What the observer sees besides values and output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Values,
    Time,
    ConstantTime,
}

/// The variables that lowering adds to every program. They follow the program's own, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ghost {
    Position,
    OutputCount,
    OutputItem,
    Steps,
    EventCount,
    EventItem,
    Choices,
    Chosen,
}

impl Ghost {
    const NAMES: [&str; 8] =
        ["$k", "$outputs", "$output", "$steps", "$events", "$event", "$choices", "$chosen"];

    /// Its slot in the core program of `surface`.
    pub fn var(self, surface: &Program) -> Var {
        Var(surface.vars.len() as u32 + self as u32)
    }
}

/// A procedure with more commands than this is called, and inlining adds at most this many in all.
const MAX_INLINED: usize = 2_000;
const MAX_GROWTH: usize = 200_000;

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Waiting,
    Started {
        recursive: bool,
    },
    /// With its size, if it is to be inlined.
    Done(Option<usize>),
}

/// The procedure or main body being lowered.
#[derive(Default)]
struct Routine {
    frame: Vec<Var>,
    result: Option<Var>,
    returned: Option<Var>,
    /// The flag of the innermost loop, once a `break` needs it.
    broken: Option<Var>,
}

struct Lowering<'a> {
    surface: &'a Program,
    channel: Channel,
    core: Program,
    progress: Vec<Progress>,
    routine: Routine,
    growth: usize,
}

/// How a command may leave its block early.
#[derive(Clone, Copy, Default)]
struct Escapes {
    breaks: bool,
    returns: bool,
}

impl Escapes {
    fn or(self, other: Escapes) -> Escapes {
        Escapes { breaks: self.breaks || other.breaks, returns: self.returns || other.returns }
    }
}

pub fn lower(surface: &Program, channel: Channel) -> Program {
    let procs = surface.procs.iter().map(|proc| Proc {
        name: proc.name.clone(),
        frame: Vec::new(),
        arity: proc.arity,
        result: None,
        body: Vec::new(),
    });
    let mut core = Program {
        vars: surface.vars.clone(),
        procs: procs.collect(),
        rounding: surface.rounding,
        ..Program::default()
    };
    for (number, name) in Ghost::NAMES.into_iter().enumerate() {
        core.add(VarInfo::new(name, number == Ghost::Choices as usize, Scope::Ghost, Span::default()));
    }
    let progress = vec![Progress::Waiting; surface.procs.len()];
    let mut lowering = Lowering { surface, channel, core, progress, routine: Routine::default(), growth: 0 };
    lowering.core.body = lowering.block(&surface.body).0;
    lowering.core
}

fn number(value: i32, span: Span) -> Expr {
    Expr { kind: ExprKind::Int(value.into()), span }
}

fn variable(var: Var, span: Span) -> Expr {
    Expr { kind: ExprKind::Var(Place { var, run: None }), span }
}

fn equal(a: Expr, b: Expr) -> Expr {
    Expr { span: a.span, kind: ExprKind::Compare(CmpOp::Eq, Box::new([a, b])) }
}

fn choose(test: Expr, then: Expr, otherwise: Expr) -> Expr {
    Expr { span: test.span, kind: ExprKind::Apply(Function::Ite, vec![test, then, otherwise]) }
}

fn assign(var: Var, value: Expr, span: Span) -> Cmd {
    Cmd { kind: CmdKind::Assign(var, value), span }
}

fn increment(var: Var, span: Span) -> Cmd {
    let sum = ExprKind::Sum(vec![(Sign::Plus, variable(var, span)), (Sign::Plus, number(1, span))]);
    assign(var, Expr { kind: sum, span }, span)
}

fn conjunction(mut parts: Vec<Expr>, span: Span) -> Option<Expr> {
    if parts.len() > 1 { Some(Expr { kind: ExprKind::And(parts), span }) } else { parts.pop() }
}

impl Lowering<'_> {
    fn ghost(&self, ghost: Ghost) -> Var {
        ghost.var(self.surface)
    }

    fn new_slot(&mut self, stem: &str) -> Var {
        let var = self.core.add(VarInfo::new(
            format!("${stem}{}", self.core.vars.len()),
            false,
            Scope::Frame,
            Span::default(),
        ));
        self.routine.frame.push(var);
        var
    }

    /// The conditions under which none of these escapes has happened.
    fn not_escaped(&self, escapes: Escapes, span: Span) -> Vec<Expr> {
        let flags = [
            self.routine.broken.filter(|_| escapes.breaks),
            self.routine.returned.filter(|_| escapes.returns),
        ];
        flags.into_iter().flatten().map(|flag| equal(variable(flag, span), number(0, span))).collect()
    }

    fn unless_escaped(&self, escapes: Escapes, commands: Vec<Cmd>, out: &mut Vec<Cmd>) {
        let Some(span) = commands.first().map(|first| first.span) else { return };
        match conjunction(self.not_escaped(escapes, span), span) {
            Some(test) => out.push(Cmd { kind: CmdKind::If(test, commands, Vec::new()), span }),
            None => out.extend(commands),
        }
    }

    fn block(&mut self, block: &[Cmd]) -> (Vec<Cmd>, Escapes) {
        let (mut out, mut stretch, mut escapes) = (Vec::new(), Vec::new(), Escapes::default());
        for cmd in block {
            let more = deep(|| self.command(cmd, &mut stretch));
            if more.breaks || more.returns {
                self.unless_escaped(escapes, std::mem::take(&mut stretch), &mut out);
                escapes = escapes.or(more);
            }
        }
        self.unless_escaped(escapes, stretch, &mut out);
        (out, escapes)
    }

    fn append(&self, count: Ghost, item: Ghost, value: Expr, span: Span, out: &mut Vec<Cmd>) {
        let (count, item) = (self.ghost(count), self.ghost(item));
        let reached = equal(variable(count, span), variable(self.ghost(Ghost::Position), span));
        out.extend([
            assign(item, choose(reached, value, variable(item, span)), span),
            increment(count, span),
        ]);
    }

    /// Records what the channel shows of the command itself.
    fn observe(&self, cmd: &Cmd) -> Vec<Cmd> {
        use CmdKind::{Assume, Break, If, Return, Skip, Store, While};
        let mut out = Vec::new();
        match self.channel {
            Channel::Time if !matches!(cmd.kind, Skip | Assume(_) | Break | Return(_)) => {
                out.push(increment(self.ghost(Ghost::Steps), cmd.span))
            }
            Channel::ConstantTime => {
                let mut event = |value: Expr| {
                    self.append(Ghost::EventCount, Ghost::EventItem, value.clone(), value.span, &mut out)
                };
                for operand in cmd.operands() {
                    operand.walk(&mut |part| {
                        if let ExprKind::Cell(_, index) = &part.kind {
                            event((**index).clone());
                        }
                    });
                }
                match &cmd.kind {
                    Store(_, index, _) => event((**index).clone()),
                    If(test, ..) | While(test, _) => {
                        event(choose(test.clone(), number(1, test.span), number(0, test.span)))
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        out
    }

    fn command(&mut self, cmd: &Cmd, out: &mut Vec<Cmd>) -> Escapes {
        let span = cmd.span;
        out.extend(self.observe(cmd));
        match &cmd.kind {
            CmdKind::Skip => {}
            CmdKind::Assign(..) | CmdKind::Store(..) | CmdKind::Assume(_) => out.push(cmd.clone()),
            CmdKind::If(test, then, otherwise) => {
                let ((then, first), (otherwise, second)) = (self.block(then), self.block(otherwise));
                out.push(Cmd { kind: CmdKind::If(test.clone(), then, otherwise), span });
                return first.or(second);
            }
            CmdKind::While(test, body) => {
                let outer = self.routine.broken.take();
                let (mut body, escapes) = self.block(body);
                self.unless_escaped(escapes, self.observe(cmd), &mut body);
                let test = conjunction([self.not_escaped(escapes, span), vec![test.clone()]].concat(), span);
                out.extend(
                    std::mem::replace(&mut self.routine.broken, outer)
                        .map(|flag| assign(flag, number(0, span), span)),
                );
                out.extend(test.map(|test| Cmd { kind: CmdKind::While(test, body), span }));
                return Escapes { breaks: false, ..escapes };
            }
            CmdKind::Call { target, callee, args } => self.call(cmd, *target, *callee as usize, args, out),
            CmdKind::Havoc(var) | CmdKind::Read(var) => {
                let (choices, chosen) =
                    (Place { var: self.ghost(Ghost::Choices), run: None }, self.ghost(Ghost::Chosen));
                let next = Expr { kind: ExprKind::Cell(choices, Box::new(variable(chosen, span))), span };
                out.extend([assign(*var, next, span), increment(chosen, span)]);
            }
            CmdKind::Output(value) => {
                self.append(Ghost::OutputCount, Ghost::OutputItem, value.clone(), span, out)
            }
            CmdKind::Break => {
                let flag = self.routine.broken.unwrap_or_else(|| self.new_slot("break"));
                self.routine.broken = Some(flag);
                out.push(assign(flag, number(1, span), span));
                return Escapes { breaks: true, returns: false };
            }
            CmdKind::Return(value) => {
                out.extend(
                    self.routine.result.zip(value.clone()).map(|(result, value)| assign(result, value, span)),
                );
                out.extend(self.routine.returned.map(|flag| assign(flag, number(1, span), span)));
                return Escapes { breaks: false, returns: true };
            }
        }
        Escapes::default()
    }

    fn procedure(&mut self, number: usize) {
        let proc = &self.surface.procs[number];
        self.progress[number] = Progress::Started { recursive: false };
        let caller =
            std::mem::replace(&mut self.routine, Routine { frame: proc.frame.clone(), ..Routine::default() });
        self.routine.result = Some(self.new_slot("result"));
        self.routine.returned = Some(self.new_slot("returned"));
        let body = self.block(&proc.body).0;
        let Routine { frame, result, .. } = std::mem::replace(&mut self.routine, caller);
        let mut size = 0;
        walk(&body, &mut |_| size += 1);
        let inline = self.progress[number] == Progress::Started { recursive: false }
            && size <= MAX_INLINED
            && frame.iter().all(|var| !self.core.vars[*var].array);
        self.progress[number] = Progress::Done(inline.then_some(size));
        let lowered = &mut self.core.procs[number];
        (lowered.frame, lowered.result, lowered.body) = (frame, result, body);
    }

    fn call(&mut self, cmd: &Cmd, target: Option<Var>, callee: usize, args: &[Expr], out: &mut Vec<Cmd>) {
        match self.progress[callee] {
            Progress::Waiting => self.procedure(callee),
            Progress::Started { .. } => self.progress[callee] = Progress::Started { recursive: true },
            Progress::Done(_) => {}
        }
        match self.progress[callee] {
            Progress::Done(Some(size)) if self.growth + size <= MAX_GROWTH => self.growth += size,
            _ => return out.push(cmd.clone()),
        }
        let (proc, span) = (&self.core.procs[callee], cmd.span);
        let firsts = args.iter().cloned().chain(std::iter::repeat_with(|| number(0, span)));
        out.extend(proc.frame.iter().zip(firsts).map(|(var, value)| assign(*var, value, span)));
        out.extend(proc.body.iter().cloned());
        out.extend(
            target.zip(proc.result).map(|(target, result)| assign(target, variable(result, span), span)),
        );
        // A recursive call from inside the inlined body must save these slots too.
        let new: Vec<Var> =
            proc.frame.iter().copied().filter(|var| !self.routine.frame.contains(var)).collect();
        self.routine.frame.extend(new);
    }
}
