//! Turns parsed items into a [`Program`]: gives each name its slot and checks each command.

use rustc_hash::{FxHashMap, FxHashSet};

use super::ast::*;
use super::source::{Diagnostic, Span};
use super::token::Lexicon;
use super::typing::{Context, Names, Typer, check_arity};
use crate::base::{deep, did_you_mean};

type Outcome = Result<(), Diagnostic>;

struct Resolver<'a> {
    lexicon: &'a Lexicon,
    program: Program,
    globals: FxHashMap<u32, Var>,
    /// The parameters and locals in scope, inside a procedure.
    frame: Option<FxHashMap<u32, Var>>,
    procs: FxHashMap<u32, u32>,
    in_commands: bool,
    in_loop: bool,
    /// Where `input` is among these or in the frame, `x := input` is a plain copy.
    global_names: FxHashSet<u32>,
}

pub fn resolve(items: Vec<Item>, lexicon: &Lexicon) -> Result<Program, Diagnostic> {
    let mut resolver = Resolver {
        lexicon,
        program: Program::default(),
        globals: FxHashMap::default(),
        frame: None,
        procs: FxHashMap::default(),
        in_commands: true,
        in_loop: false,
        global_names: global_names(&items, lexicon),
    };
    let (mut body, mut procs, mut header) = (Vec::new(), Vec::new(), Vec::new());
    for item in items {
        match item {
            Item::Declare(kind, names) => {
                names.into_iter().try_for_each(|name| resolver.declare(kind, name))?
            }
            Item::Proc(text) => {
                resolver.announce(&text)?;
                procs.push(text);
            }
            Item::Command(cmd) => body.push(cmd),
            other => header.push(other),
        }
    }
    if body.is_empty() {
        return Err(Diagnostic::at(Span::default(), "the file has no commands: expected a program"));
    }
    procs.into_iter().enumerate().try_for_each(|(number, text)| resolver.procedure(number, text))?;
    resolver.block(&mut body)?;
    resolver.program.body = body;
    resolver.in_commands = false;
    header.into_iter().try_for_each(|item| resolver.header(item))?;
    Ok(resolver.program)
}

/// The name, if the expression is the word `input` alone.
fn input_word(expr: &Expr, lexicon: &Lexicon) -> Option<u32> {
    let ExprKind::Var(Place { var, run: None }) = expr.kind else { return None };
    lexicon.name(var.0).eq_ignore_ascii_case("input").then_some(var.0)
}

/// The global names that appear other than as the `input` of `x := input`.
fn global_names(items: &[Item], lexicon: &Lexicon) -> FxHashSet<u32> {
    let mut names = FxHashSet::default();
    let commands = |block: &[Cmd], own: &[u32], names: &mut FxHashSet<u32>| {
        walk(block, &mut |cmd| {
            let mut add = |var: Var| names.extend((!own.contains(&var.0)).then_some(var.0));
            cmd.target().into_iter().for_each(&mut add);
            if !matches!(&cmd.kind, CmdKind::Assign(_, value) if input_word(value, lexicon).is_some()) {
                cmd.reads(&mut add);
            }
        });
    };
    for item in items {
        match item {
            Item::Declare(_, declared) => names.extend(declared.iter().map(|declared| declared.name)),
            Item::Command(cmd) => commands(std::slice::from_ref(cmd), &[], &mut names),
            Item::Proc(text) => commands(
                &text.body,
                &text.params.iter().chain(&text.locals).map(|own| own.name).collect::<Vec<_>>(),
                &mut names,
            ),
            Item::Declassify(expr) | Item::Requires(expr) | Item::Ensures(expr) => {
                expr.reads(&mut |var| names.extend([var.0]))
            }
        }
    }
    names
}

impl Names for Resolver<'_> {
    fn is_procedure(&self, name: u32) -> bool {
        self.procs.contains_key(&name)
    }

    fn lookup(&mut self, place: Place, array: bool, span: Span) -> Result<(Var, bool), Diagnostic> {
        let local = self.frame.as_ref().and_then(|frame| frame.get(&place.var.0).copied());
        let var = local.unwrap_or_else(|| self.global(place.var.0, array, span));
        self.program.vars[var].used |= self.in_commands;
        Ok((var, self.program.vars[var].array))
    }
}

impl<'a> Resolver<'a> {
    fn global(&mut self, name: u32, array: bool, span: Span) -> Var {
        let info = || VarInfo::new(self.lexicon.name(name), array, Scope::Global, span);
        *self.globals.entry(name).or_insert_with(|| self.program.add(info()))
    }

    fn typer(&mut self, context: Context) -> Typer<'_, Self> {
        Typer { lexicon: self.lexicon, names: self, context }
    }

    fn declare(&mut self, kind: Declarer, declared: Declared) -> Outcome {
        let var = self.global(declared.name, declared.array, declared.span);
        let info = &mut self.program.vars[var];
        let conflict = |what: &str| {
            Err(Diagnostic::at(declared.span, format!("`{}` is already declared {what}", info.name)))
        };
        match kind {
            _ if info.array != declared.array => {
                return conflict(if info.array { "as an array" } else { "as an integer" });
            }
            Declarer::Label(label) if info.label.is_some_and(|old| old != label) => {
                return conflict("with another label");
            }
            Declarer::Label(label) => info.label = Some(label),
            Declarer::Int => info.int = true,
            Declarer::Input => {}
        }
        Ok(())
    }

    fn header(&mut self, item: Item) -> Outcome {
        match item {
            Item::Declassify(mut expr) => {
                self.typer(Context::Command).any(&mut expr)?;
                self.program.declassified.push(expr);
            }
            Item::Requires(mut expr) => {
                self.typer(Context::Relation).relation(&mut expr)?;
                self.program.requires.push(expr);
            }
            Item::Ensures(mut expr) => {
                self.typer(Context::Ensures).relation(&mut expr)?;
                self.program.ensures.push(expr);
            }
            Item::Declare(..) | Item::Proc(_) | Item::Command(_) => {}
        }
        Ok(())
    }

    /// Makes a procedure callable before its body is read.
    fn announce(&mut self, text: &ProcText) -> Outcome {
        let name = self.lexicon.name(text.name.name);
        if self.procs.insert(text.name.name, self.program.procs.len() as u32).is_some() {
            return Err(Diagnostic::at(text.name.span, format!("the procedure `{name}` is defined twice")));
        }
        let arity = text.params.len();
        self.program.procs.push(Proc {
            name: name.to_owned(),
            frame: Vec::new(),
            arity,
            result: None,
            body: Vec::new(),
        });
        Ok(())
    }

    fn procedure(&mut self, number: usize, mut text: ProcText) -> Outcome {
        let mut frame = FxHashMap::default();
        for (position, declared) in text.params.iter().chain(&text.locals).enumerate() {
            let name = self.lexicon.name(declared.name);
            if declared.array && position < text.params.len() {
                return Err(Diagnostic::at(
                    declared.span,
                    "a parameter is an integer; a procedure reaches arrays as globals",
                ));
            }
            let qualified = format!("{}.{name}", self.program.procs[number].name);
            let var = self.program.add(VarInfo::new(qualified, declared.array, Scope::Frame, declared.span));
            if frame.insert(declared.name, var).is_some() {
                return Err(Diagnostic::at(
                    declared.span,
                    format!("`{name}` is declared twice in this procedure"),
                ));
            }
            self.program.procs[number].frame.push(var);
        }
        self.frame = Some(frame);
        self.block(&mut text.body)?;
        self.frame = None;
        self.program.procs[number].body = text.body;
        Ok(())
    }

    fn block(&mut self, block: &mut [Cmd]) -> Outcome {
        deep(|| block.iter_mut().try_for_each(|cmd| self.command(cmd)))
    }

    fn target(&mut self, var: &mut Var, array: bool, span: Span) -> Outcome {
        let mut place = Place { var: *var, run: None };
        self.typer(Context::Command).variable(&mut place, array, span)?;
        *var = place.var;
        Ok(())
    }

    /// The call or the read that an assignment stands for, if it is one.
    fn disguised(&self, target: Var, value: &mut Expr) -> Option<CmdKind> {
        let is_variable = |name: u32| {
            self.global_names.contains(&name)
                || self.frame.as_ref().is_some_and(|frame| frame.contains_key(&name))
        };
        if input_word(value, self.lexicon).is_some_and(|name| !is_variable(name)) {
            return Some(CmdKind::Read(target));
        }
        let ExprKind::Apply(Function::Named(callee), args) = &mut value.kind else { return None };
        match self.lexicon.name(*callee).to_ascii_lowercase().as_str() {
            _ if self.procs.contains_key(callee) => {}
            "read" | "input" if args.is_empty() => return Some(CmdKind::Read(target)),
            "abs" | "min" | "max" | "old" => return None,
            _ => {}
        }
        Some(CmdKind::Call { target: Some(target), callee: *callee, args: std::mem::take(args) })
    }

    fn command(&mut self, cmd: &mut Cmd) -> Outcome {
        if let CmdKind::Assign(target, value) = &mut cmd.kind
            && let Some(kind) = self.disguised(*target, value)
        {
            cmd.kind = kind;
        }
        let span = cmd.span;
        match &mut cmd.kind {
            CmdKind::Assign(var, value) => {
                self.target(var, false, span)?;
                self.typer(Context::Command).integer(value)
            }
            CmdKind::Store(var, index, value) => {
                self.target(var, true, span)?;
                self.typer(Context::Command).integer(index)?;
                self.typer(Context::Command).integer(value)
            }
            CmdKind::If(test, then, otherwise) => {
                self.typer(Context::Command).condition(test)?;
                self.block(then)?;
                self.block(otherwise)
            }
            CmdKind::While(test, body) => {
                self.typer(Context::Command).condition(test)?;
                let outside = std::mem::replace(&mut self.in_loop, true);
                self.block(body)?;
                self.in_loop = outside;
                Ok(())
            }
            CmdKind::Assume(test) => self.typer(Context::Command).condition(test),
            CmdKind::Call { target, callee, args } => {
                *callee = self.callee(*callee, args.len(), span)?;
                target.iter_mut().try_for_each(|var| self.target(var, false, span))?;
                args.iter_mut().try_for_each(|arg| self.typer(Context::Command).integer(arg))
            }
            CmdKind::Havoc(var) | CmdKind::Read(var) => self.target(var, false, span),
            CmdKind::Break if !self.in_loop => Err(Diagnostic::at(span, "`break` is outside any loop")),
            CmdKind::Return(_) if self.frame.is_none() => {
                Err(Diagnostic::at(span, "`return` is outside any procedure"))
            }
            CmdKind::Output(value) | CmdKind::Return(Some(value)) => {
                self.typer(Context::Command).integer(value)
            }
            CmdKind::Skip | CmdKind::Break | CmdKind::Return(None) => Ok(()),
        }
    }

    fn callee(&self, name_id: u32, given: usize, span: Span) -> Result<u32, Diagnostic> {
        let name: &'a str = self.lexicon.name(name_id);
        let Some(number) = self.procs.get(&name_id) else {
            let hint = did_you_mean(name, self.program.procs.iter().map(|proc| proc.name.as_str()));
            return Err(Diagnostic::at(span, format!("there is no procedure `{name}`{hint}")));
        };
        check_arity(name, self.program.procs[*number as usize].arity, given, span)?;
        Ok(*number)
    }
}
