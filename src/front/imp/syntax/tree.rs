//! What the parser reads. Names and numbers are entries of the [`super::token::Lexicon`].

use super::token::Op;
use crate::base::{Nested, Word};
use crate::kernel::core::{CmpOp, Side, Span};

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(u32),
    Truth(bool),
    Name(u32, Option<Side>),
    Cell(u32, Option<Side>, Box<Expr>),
    Call(u32, Vec<Expr>),
    Prefix(Prefix, Box<Expr>),
    /// Operators that bind alike, from the left.
    Chain(Box<Expr>, Vec<(Op, Expr)>),
    Compare(CmpOp, Box<[Expr; 2]>),
    Bracket(Box<Expr>),
    Implies(Box<[Expr; 2]>),
    Forall(u32, Box<Expr>),
}

/// A run of operands as a chain of its loosest operators, between which stand chains of the tighter ones.
pub fn chained(mut first: Expr, mut rest: Vec<(Op, Expr)>) -> Expr {
    let Some(loosest) = rest.iter().map(|(op, _)| op.binding()).min() else { return first };
    let is_tighter = |(op, _): &(Op, Expr)| op.binding() > loosest;
    if rest.iter().any(is_tighter) {
        let mut run = std::mem::take(&mut rest).into_iter().peekable();
        first = chained(first, std::iter::from_fn(|| run.next_if(is_tighter)).collect());
        while let Some((op, operand)) = run.next() {
            rest.push((op, chained(operand, std::iter::from_fn(|| run.next_if(is_tighter)).collect())));
        }
    }
    let span = Span::new(first.span.start, rest.last().map_or(first.span, |(_, last)| last.span).end);
    Expr { kind: ExprKind::Chain(Box::new(first), rest), span }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prefix {
    Minus,
    Tilde,
    Not,
}

impl Expr {
    /// Visits it and every expression inside it.
    pub fn walk(&self, visit: &mut impl FnMut(&Expr)) {
        visit(self);
        let mut inside = |inner: &Expr| crate::base::deep(|| inner.walk(visit));
        match &self.kind {
            ExprKind::Number(_) | ExprKind::Truth(_) | ExprKind::Name(..) => {}
            ExprKind::Cell(.., inner)
            | ExprKind::Prefix(_, inner)
            | ExprKind::Bracket(inner)
            | ExprKind::Forall(_, inner) => inside(inner),
            ExprKind::Call(_, args) => args.iter().for_each(inside),
            ExprKind::Chain(first, rest) => {
                std::iter::once(&**first).chain(rest.iter().map(|(_, part)| part)).for_each(inside)
            }
            ExprKind::Compare(_, sides) | ExprKind::Implies(sides) => sides.iter().for_each(inside),
        }
    }

    /// Whether it, or an expression inside it, passes the test.
    pub fn contains(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |part| found = found || test(part));
        found
    }

    /// Whether it uses `@1` or `@2`.
    pub fn names_runs(&self) -> bool {
        self.contains(&|part| matches!(part.kind, ExprKind::Name(_, Some(_)) | ExprKind::Cell(_, Some(_), _)))
    }
}

/// A command. The span of an `if` or a loop is that of its test.
#[derive(Clone, Debug)]
pub struct Cmd {
    pub kind: CmdKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum CmdKind {
    Skip,
    Assign(Target, Expr),
    /// `x += e`, or `x++` without the expression.
    Update(Target, Op, Option<Expr>),
    If(Expr, Nested<Cmd>, Nested<Cmd>),
    /// With its invariants.
    Loop(Box<Head>, Vec<Expr>, Nested<Cmd>),
    Assume(Expr),
    Assert(Expr),
    Release(Expr),
    Call(u32, Vec<Expr>),
    Havoc(u32),
    Read(u32),
    Output(Expr),
    Break,
    Continue,
    Return(Option<Expr>),
}

/// A variable or a cell that is assigned to.
#[derive(Clone, Debug)]
pub struct Target {
    pub name: u32,
    pub index: Option<Box<Expr>>,
    pub span: Span,
}

/// What decides how often a loop runs.
#[derive(Clone, Debug)]
pub enum Head {
    While(Expr),
    For {
        start: Vec<Cmd>,
        test: Option<Expr>,
        step: Vec<Cmd>,
    },
    Range {
        counter: Target,
        first: Expr,
        step: Op,
        last: Expr,
    },
    /// `do … while` or `repeat … until`.
    After {
        test: Expr,
        until: bool,
    },
}

impl Head {
    pub fn span(&self, whole: Span) -> Span {
        match self {
            Head::While(test) | Head::For { test: Some(test), .. } | Head::After { test, .. } => test.span,
            Head::Range { counter, last, .. } => Span::new(counter.span.start, last.span.end),
            Head::For { .. } => whole,
        }
    }
}

/// What stands at the top of a file.
#[derive(Debug)]
pub enum Item {
    Declare(Declarer, Vec<Declared>),
    Constants(Vec<Constant>),
    Declassify(Expr),
    Requires(Expr),
    Ensures(Expr),
    Proc(Proc),
    Command(Cmd),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Public,
    Secret,
    Local,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declarer {
    Label(Label),
    Int,
    /// `input`, or a type alone: it gives no label.
    Plain,
}

#[derive(Clone, Copy, Debug)]
pub struct Declared {
    pub name: u32,
    pub word: Option<Word>,
    pub array: bool,
    pub span: Span,
}

/// In a declaration, a type goes for the names after it too.
pub fn sharing_types(mut names: Vec<Declared>) -> Vec<Declared> {
    for at in 1..names.len() {
        names[at].word = names[at].word.or(names[at - 1].word);
    }
    names
}

#[derive(Debug)]
pub struct Constant {
    pub name: Declared,
    /// Whether the values stand in a list, as those of a table do.
    pub listed: bool,
    pub values: Vec<Expr>,
}

#[derive(Debug)]
pub struct Proc {
    /// With the type of its result.
    pub name: Declared,
    pub params: Vec<Declared>,
    pub locals: Vec<Declared>,
    pub body: Vec<Cmd>,
}
