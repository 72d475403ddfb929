//! The syntax tree. A core program is a [`Program`] too, with fewer kinds of command.

use std::ops::{Index, IndexMut};

use super::source::{Diagnostic, Lines, Span};
use crate::base::{Int, deep};

/// One of the two runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    pub fn other(self) -> Self {
        if self == Side::Left { Side::Right } else { Side::Left }
    }

    /// 1 or 2, as in `x@1`.
    pub fn number(self) -> usize {
        self as usize + 1
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}

/// A slot in [`Program::vars`]. Before names are resolved, the number of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(pub u32);

impl Var {
    pub fn slot(self) -> usize {
        self.0 as usize
    }
}

impl<T> Index<Var> for Vec<T> {
    type Output = T;
    fn index(&self, var: Var) -> &T {
        &self[var.slot()]
    }
}

impl<T> IndexMut<Var> for Vec<T> {
    fn index_mut(&mut self, var: Var) -> &mut T {
        &mut self[var.slot()]
    }
}

/// A variable, and in a relation the run that it belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub var: Var,
    pub run: Option<Side>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Plus,
    Minus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MulOp {
    Mul,
    Div,
    Mod,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CmpOp {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Abs,
    Min,
    Max,
    Old,
    /// If-then-else as an expression; only lowering writes it.
    Ite,
    /// A name that is not resolved yet.
    Named(u32),
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

/// Chains of operators are lists, so that only brackets make the tree deep.
#[derive(Clone, Debug)]
pub enum ExprKind {
    Int(Int),
    Bool(bool),
    Var(Place),
    Cell(Place, Box<Expr>),
    Sum(Vec<(Sign, Expr)>),
    /// Folded from the left, starting at 1.
    Product(Vec<(MulOp, Expr)>),
    Compare(CmpOp, Box<[Expr; 2]>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Apply(Function, Vec<Expr>),
}

impl Expr {
    /// Visits every subexpression in the order of evaluation: operands first, from the left.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        match &self.kind {
            ExprKind::Int(_) | ExprKind::Bool(_) | ExprKind::Var(_) => {}
            ExprKind::Cell(_, inner) | ExprKind::Not(inner) => inner.walk(visit),
            ExprKind::Sum(parts) => parts.iter().for_each(|(_, part)| part.walk(visit)),
            ExprKind::Product(parts) => parts.iter().for_each(|(_, part)| part.walk(visit)),
            ExprKind::Compare(_, sides) => sides.iter().for_each(|side| side.walk(visit)),
            ExprKind::And(parts) | ExprKind::Or(parts) | ExprKind::Apply(_, parts) => {
                parts.iter().for_each(|part| part.walk(visit));
            }
        }
        visit(self);
    }

    pub fn places(&self, visit: &mut impl FnMut(Place)) {
        self.walk(&mut |expr| {
            if let ExprKind::Var(place) | ExprKind::Cell(place, _) = &expr.kind {
                visit(*place);
            }
        });
    }

    pub fn reads(&self, visit: &mut impl FnMut(Var)) {
        self.places(&mut |place| visit(place.var));
    }

    /// Whether it uses `@1` or `@2`.
    pub fn names_runs(&self) -> bool {
        let mut found = false;
        self.places(&mut |place| found |= place.run.is_some());
        found
    }

    pub fn is_condition(&self) -> bool {
        use ExprKind::{And, Bool, Compare, Not, Or};
        match &self.kind {
            ExprKind::Apply(Function::Old, args) => args.iter().any(Expr::is_condition),
            kind => matches!(kind, Bool(_) | Compare(..) | Not(_) | And(_) | Or(_)),
        }
    }
}

/// A command. The span of an `if` or a `while` is that of its test.
#[derive(Debug)]
pub struct Cmd {
    pub kind: CmdKind,
    pub span: Span,
}

// An `else if` chain has no limit, so copying and dropping one must be able to grow the stack.
impl Clone for Cmd {
    fn clone(&self) -> Self {
        Cmd { kind: deep(|| self.kind.clone()), span: self.span }
    }
}

impl Drop for Cmd {
    fn drop(&mut self) {
        if matches!(self.kind, CmdKind::If(..) | CmdKind::While(..)) {
            deep(|| self.kind = CmdKind::Skip);
        }
    }
}

#[derive(Clone, Debug)]
pub enum CmdKind {
    Skip,
    Assign(Var, Expr),
    Store(Var, Box<Expr>, Expr),
    If(Expr, Vec<Cmd>, Vec<Cmd>),
    While(Expr, Vec<Cmd>),
    Assume(Expr),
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
    Return(Option<Expr>),
}

impl Cmd {
    /// The expressions that the command itself evaluates, in order.
    pub fn operands(&self) -> Vec<&Expr> {
        use CmdKind::{Assign, Assume, Call, If, Output, Return, Store, While};
        match &self.kind {
            Assign(_, e) | If(e, ..) | While(e, _) | Assume(e) | Output(e) | Return(Some(e)) => vec![e],
            Store(_, index, value) => vec![index, value],
            Call { args, .. } => args.iter().collect(),
            _ => Vec::new(),
        }
    }

    pub fn reads(&self, visit: &mut impl FnMut(Var)) {
        self.operands().into_iter().for_each(|operand| operand.reads(visit));
    }

    /// The variable that the command itself sets.
    pub fn target(&self) -> Option<Var> {
        use CmdKind::{Assign, Call, Havoc, Read, Store};
        match &self.kind {
            Assign(var, _) | Store(var, ..) | Havoc(var) | Read(var) => Some(*var),
            Call { target, .. } => *target,
            _ => None,
        }
    }

    pub fn blocks(&self) -> [&[Cmd]; 2] {
        match &self.kind {
            CmdKind::If(_, then, otherwise) => [then, otherwise],
            CmdKind::While(_, body) => [body, &[]],
            _ => [&[], &[]],
        }
    }

    /// Whether this command, or one inside it, passes the test.
    pub fn contains(&self, test: &impl Fn(&Cmd) -> bool) -> bool {
        test(self) || deep(|| self.blocks().into_iter().flatten().any(|cmd| cmd.contains(test)))
    }

    pub fn is_loop(&self) -> bool {
        matches!(self.kind, CmdKind::While(..))
    }

    pub fn is_call(&self) -> bool {
        matches!(self.kind, CmdKind::Call { .. })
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Public,
    Secret,
    Local,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Global,
    /// A parameter or local of a procedure.
    Frame,
    /// Added by lowering.
    Ghost,
}

#[derive(Clone, Debug)]
pub struct VarInfo {
    pub name: String,
    pub array: bool,
    pub scope: Scope,
    pub label: Option<Label>,
    /// Declared with `int`.
    pub int: bool,
    /// Whether a command mentions it.
    pub used: bool,
    /// Its first mention.
    pub span: Span,
}

impl VarInfo {
    /// Whether a run may start with any value in it.
    pub fn is_input(&self) -> bool {
        self.scope == Scope::Global && self.label.map_or(!self.int, |label| label != Label::Local)
    }

    pub fn new(name: impl Into<String>, array: bool, scope: Scope, span: Span) -> Self {
        Self { name: name.into(), array, scope, label: None, int: false, used: false, span }
    }
}

#[derive(Clone, Debug)]
pub struct Proc {
    pub name: String,
    /// The parameters, then the locals. A call saves these slots and restores them on return.
    pub frame: Vec<Var>,
    pub arity: usize,
    /// In a core program, the slot whose last value is the result.
    pub result: Option<Var>,
    pub body: Vec<Cmd>,
}

/// How `/` rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rounding {
    #[default]
    Floor,
    Truncate,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub vars: Vec<VarInfo>,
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
        self.variables().find(|(_, info)| info.name == name).map(|(var, _)| var)
    }

    pub fn add(&mut self, info: VarInfo) -> Var {
        self.vars.push(info);
        Var(self.vars.len() as u32 - 1)
    }

    /// Visits every command of the body and of the procedures.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Cmd)) {
        walk(&self.body, visit);
        self.procs.iter().for_each(|proc| walk(&proc.body, visit));
    }

    /// How many commands it has.
    pub fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    pub fn contains(&self, test: impl Fn(&Cmd) -> bool) -> bool {
        self.body.iter().chain(self.procs.iter().flat_map(|proc| &proc.body)).any(|cmd| cmd.contains(&test))
    }
}

/// What the parser reads at the top of a file, before names are resolved.
#[derive(Debug)]
pub enum Item {
    Declare(Declarer, Vec<Declared>),
    Declassify(Expr),
    Requires(Expr),
    Ensures(Expr),
    Proc(ProcText),
    Command(Cmd),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declarer {
    Label(Label),
    Int,
    Input,
}

#[derive(Clone, Copy, Debug)]
pub struct Declared {
    pub name: u32,
    pub array: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct ProcText {
    pub name: Declared,
    pub params: Vec<Declared>,
    pub locals: Vec<Declared>,
    pub body: Vec<Cmd>,
}
