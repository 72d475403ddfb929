//! An IMP program with its names resolved and its types checked.
//!
//! Its expressions are those of the core: a call inside one has become a command before it, and a
//! procedure with array parameters has a copy for each list of arrays that it is called with.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::syntax::source::Diagnostic;
use super::syntax::tree::Label;
use crate::base::{Int, Nested, Word, deep};
use crate::kernel::core::{self, Expr, Lines, Rounding, Scope, Span, Var};
use crate::kernel::term::Table;

/// A command. The span of an `if` or a loop is that of its test.
#[derive(Clone, Debug)]
pub struct Cmd {
    pub kind: CmdKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum CmdKind {
    Assign(Var, Expr),
    /// Keeps a value in a temporary, at no cost.
    Keep(Var, Expr),
    Store(Var, Box<Expr>, Expr),
    If(Expr, Nested<Cmd>, Nested<Cmd>),
    Loop(Box<Loop>),
    Assume(Expr),
    Assert(Expr),
    Release(Expr),
    Call {
        target: Option<Var>,
        callee: u32,
        args: Vec<Expr>,
    },
    Havoc(Var),
    /// `read x`: a `havoc` that may not set a public variable.
    Read(Var),
    Output(Expr),
    Break,
    Continue,
    Return(Option<Expr>),
}

/// Every kind of loop.
#[derive(Clone, Debug)]
pub struct Loop {
    /// Made before each iteration. Without one, only a `break` or a `return` ends the loop.
    pub test: Option<Expr>,
    pub body: Nested<Cmd>,
    /// What follows the body, and a `continue`.
    pub step: Nested<Cmd>,
    pub hint: Option<Expr>,
}

impl Cmd {
    /// The expressions that the command itself evaluates, in order.
    pub fn operands(&self) -> SmallVec<[&Expr; 2]> {
        use CmdKind::{Assert, Assign, Assume, Call, If, Keep, Output, Release, Return, Store};
        match &self.kind {
            Assign(_, e)
            | Keep(_, e)
            | If(e, ..)
            | Assume(e)
            | Assert(e)
            | Release(e)
            | Output(e)
            | Return(Some(e)) => smallvec![e],
            Store(_, index, value) => smallvec![&**index, value],
            Call { args, .. } => args.iter().collect(),
            CmdKind::Loop(repeated) => repeated.test.iter().collect(),
            _ => SmallVec::new(),
        }
    }

    /// The variable that the command itself sets.
    pub fn target(&self) -> Option<Var> {
        use CmdKind::{Assign, Call, Havoc, Keep, Read, Store};
        match &self.kind {
            Assign(var, _) | Keep(var, _) | Store(var, ..) | Havoc(var) | Read(var) => Some(*var),
            Call { target, .. } => *target,
            _ => None,
        }
    }

    pub fn blocks(&self) -> [&[Cmd]; 2] {
        match &self.kind {
            CmdKind::If(_, then, otherwise) => [then, otherwise],
            CmdKind::Loop(repeated) => [&repeated.body, &repeated.step],
            _ => [&[], &[]],
        }
    }
}

/// Visits every command of a block, outer ones first.
pub fn walk<'a>(block: &'a [Cmd], visit: &mut impl FnMut(&'a Cmd)) {
    for cmd in block {
        visit(cmd);
        for inner in cmd.blocks().into_iter().filter(|inner| !inner.is_empty()) {
            deep(|| walk(inner, visit));
        }
    }
}

#[derive(Clone, Debug)]
pub struct VarInfo {
    pub name: String,
    pub array: bool,
    pub word: Option<Word>,
    pub scope: Scope,
    pub label: Option<Label>,
    /// Declared with `int`.
    pub int: bool,
    /// Whether the header names it, and whether a command does.
    pub declared: bool,
    pub used: bool,
    /// Its first mention.
    pub span: Span,
}

impl VarInfo {
    pub fn new(name: impl Into<String>, array: bool, word: Option<Word>, scope: Scope, span: Span) -> Self {
        Self {
            name: name.into(),
            array,
            word,
            scope,
            label: None,
            int: false,
            declared: false,
            used: false,
            span,
        }
    }

    /// Whether a run may start with any value in it.
    pub fn is_input(&self) -> bool {
        self.scope == Scope::Global && self.label.map_or(!self.int, |label| label != Label::Local)
    }

    pub fn core(&self) -> core::VarInfo {
        core::VarInfo { name: self.name.clone(), array: self.array, word: self.word, scope: self.scope }
    }
}

/// What a name stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Binding {
    Variable {
        var: Var,
        array: bool,
        word: Option<Word>,
    },
    Constant(Int, Option<Word>),
    Table(Arc<Table>, Option<Word>),
    /// The variable of a `forall`.
    EveryCell,
}

#[derive(Clone, Debug, Default)]
pub struct Proc {
    pub name: String,
    /// The parameters that are no arrays, then the locals. A call saves these slots and restores them.
    pub frame: Vec<Var>,
    pub arity: usize,
    /// The type of its result.
    pub word: Option<Word>,
    pub body: Vec<Cmd>,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub vars: Vec<VarInfo>,
    pub constants: Vec<(String, Binding)>,
    pub procs: Vec<Proc>,
    pub body: Vec<Cmd>,
    pub declassified: Vec<Expr>,
    pub requires: Vec<Expr>,
    pub ensures: Vec<Expr>,
    pub rounding: Rounding,
    pub warnings: Vec<Diagnostic>,
    pub lines: Lines,
}

impl Program {
    pub fn variables(&self) -> impl Iterator<Item = (Var, &VarInfo)> {
        (0..).map(Var).zip(&self.vars)
    }

    pub fn globals(&self) -> impl Iterator<Item = (Var, &VarInfo)> {
        self.variables().filter(|(_, info)| info.scope == Scope::Global)
    }

    pub fn find(&self, name: &str) -> Option<Var> {
        self.globals().find(|(_, info)| info.name == name).map(|(var, _)| var)
    }

    pub fn add(&mut self, info: VarInfo) -> Var {
        self.vars.push(info);
        Var(self.vars.len() as u32 - 1)
    }

    pub fn binding(&self, var: Var) -> Binding {
        Binding::Variable { var, array: self.vars[var].array, word: self.vars[var].word }
    }

    /// Visits every command of the body and of the procedures.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Cmd)) {
        walk(&self.body, visit);
        self.procs.iter().for_each(|proc| walk(&proc.body, visit));
    }

    pub fn contains(&self, test: impl Fn(&CmdKind) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |cmd| found |= test(&cmd.kind));
        found
    }
}
