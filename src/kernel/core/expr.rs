//! Expressions. They have no effects, and every one has a value. A word is an integer that a
//! [`Function::Wrap`] keeps in its range.

use std::sync::Arc;

use super::place::Span;
use super::slots::{Place, Var};
use crate::base::{BitOp, Int, Word, deep, exact_log2};
use crate::kernel::term::Table;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Plus,
    Minus,
}

/// How `/` rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rounding {
    #[default]
    Floor,
    Truncate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MulOp {
    Mul,
    Div(Rounding),
    Mod(Rounding),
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
    /// In a relation, its operand in the initial states.
    Old,
    Ite,
    Wrap(Word),
    /// On integers, folded from the left.
    Bits(BitOp),
    /// A shift within a word.
    Shift(BitOp, Word),
    RotateLeft(Word),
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
    /// A cell of a constant table.
    Lookup(Arc<Table>, Box<Expr>),
    /// The variable of a `forall`, in a loop's hint.
    EveryCell,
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
    pub fn number(value: impl Into<Int>, span: Span) -> Expr {
        Expr { kind: ExprKind::Int(value.into()), span }
    }

    pub fn variable(var: Var, span: Span) -> Expr {
        Expr { kind: ExprKind::Var(Place { var, run: None }), span }
    }

    pub fn cell(var: Var, index: Expr) -> Expr {
        Expr { span: index.span, kind: ExprKind::Cell(Place { var, run: None }, Box::new(index)) }
    }

    pub fn compared(self, op: CmpOp, other: Expr) -> Expr {
        Expr { span: self.span, kind: ExprKind::Compare(op, Box::new([self, other])) }
    }

    pub fn plus(self, sign: Sign, other: Expr) -> Expr {
        Expr { span: self.span, kind: ExprKind::Sum(vec![(Sign::Plus, self), (sign, other)]) }
    }

    pub fn negated(self) -> Expr {
        Expr { span: self.span, kind: ExprKind::Not(Box::new(self)) }
    }

    pub fn choose(self, then: Expr, otherwise: Expr) -> Expr {
        Expr { span: self.span, kind: ExprKind::Apply(Function::Ite, vec![self, then, otherwise]) }
    }

    /// An integer as it is, and a condition as 1 or 0.
    pub fn as_number(&self) -> Expr {
        let number = |value: u8| Expr::number(value, self.span);
        if self.is_condition() { self.clone().choose(number(1), number(0)) } else { self.clone() }
    }

    pub fn wrapped(self, word: Option<Word>) -> Expr {
        match word {
            Some(word) => Expr { span: self.span, kind: ExprKind::Apply(Function::Wrap(word), vec![self]) },
            None => self,
        }
    }

    pub fn operands(&self, visit: &mut dyn FnMut(&Expr)) {
        self.each_operand(&mut |operand| visit(operand));
    }

    fn each_operand<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        match &self.kind {
            ExprKind::Int(_) | ExprKind::Bool(_) | ExprKind::Var(_) | ExprKind::EveryCell => {}
            ExprKind::Cell(_, inner) | ExprKind::Lookup(_, inner) | ExprKind::Not(inner) => visit(inner),
            ExprKind::Sum(parts) => parts.iter().for_each(|(_, part)| visit(part)),
            ExprKind::Product(parts) => parts.iter().for_each(|(_, part)| visit(part)),
            ExprKind::Compare(_, sides) => sides.iter().for_each(visit),
            ExprKind::And(parts) | ExprKind::Or(parts) | ExprKind::Apply(_, parts) => {
                parts.iter().for_each(visit)
            }
        }
    }

    /// Visits every subexpression in the order of evaluation: operands first, from the left.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        self.each_operand(&mut |operand| operand.walk(visit));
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

    /// Its top-level conjuncts.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        match &self.kind {
            ExprKind::And(parts) => deep(|| parts.iter().flat_map(Expr::conjuncts).collect()),
            _ => vec![self],
        }
    }
}

impl MulOp {
    /// Whether the `division` channel shows this operation. A division by a constant, positive power
    /// of two is a shift.
    pub fn is_seen(self, operand: &Expr) -> bool {
        self != MulOp::Mul && !matches!(&operand.kind, ExprKind::Int(by) if exact_log2(by).is_some())
    }
}
