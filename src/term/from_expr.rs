//! The meaning of an expression, as a term.

use super::Term;
use crate::base::{Int, deep};
use crate::syntax::ast::{CmpOp, Expr, ExprKind, Function, MulOp, Place, Rounding, Sign};

/// Gives the variables of an expression their terms.
pub trait Reader {
    fn variable(&mut self, place: Place, old: bool) -> Term;

    /// `a = b` for whole arrays, which only a relation can hold.
    fn arrays_equal(&mut self, a: Term, b: Term) -> Term {
        Term::truth(a == b)
    }
}

impl Reader for &[Term] {
    fn variable(&mut self, place: Place, _: bool) -> Term {
        self[place.var.slot()]
    }
}

pub fn term_of(expr: &Expr, rounding: Rounding, mut reader: impl Reader) -> Term {
    translate(expr, rounding, &mut reader, false)
}

fn translate(expr: &Expr, rounding: Rounding, reader: &mut impl Reader, old: bool) -> Term {
    let old = old || matches!(expr.kind, ExprKind::Apply(Function::Old, _));
    let mut of = |expr: &Expr| deep(|| translate(expr, rounding, reader, old));
    match &expr.kind {
        ExprKind::Int(value) => Term::int(value.clone()),
        ExprKind::Bool(value) => Term::truth(*value),
        ExprKind::Var(place) => reader.variable(*place, old),
        ExprKind::Cell(place, index) => {
            let index = of(index);
            reader.variable(*place, old).select(index)
        }
        ExprKind::Sum(parts) => Term::sum(parts.iter().map(|(sign, part)| (sign.weight(), of(part)))),
        ExprKind::Product(parts) => {
            parts.iter().fold(Term::ONE, |a, (op, b)| multiply(a, *op, of(b), rounding))
        }
        ExprKind::Compare(op, sides) => match (of(&sides[0]), of(&sides[1])) {
            (a, b) if a.sort() != super::Sort::Array => compare(*op, a, b),
            (a, b) if *op == CmpOp::Eq => reader.arrays_equal(a, b),
            (a, b) => !reader.arrays_equal(a, b),
        },
        ExprKind::Not(inner) => !of(inner),
        ExprKind::And(parts) => Term::all(parts.iter().map(of)),
        ExprKind::Or(parts) => Term::any(parts.iter().map(of)),
        ExprKind::Apply(function, args) => {
            match (function, args.iter().map(of).collect::<Vec<_>>().as_slice()) {
                (Function::Abs, [a]) => Term::ite(a.at_least(Term::ZERO), *a, -*a),
                (Function::Min, [a, b]) => Term::ite(a.at_most(*b), *a, *b),
                (Function::Max, [a, b]) => Term::ite(a.at_least(*b), *a, *b),
                (Function::Ite, [test, a, b]) => Term::ite(*test, *a, *b),
                // Only `old(e)` is left: typing has checked every other function and its arity.
                (_, args) => args.first().copied().unwrap_or(Term::ZERO),
            }
        }
    }
}

impl Sign {
    pub fn weight(self) -> Int {
        if self == Sign::Plus { Int::ONE } else { Int::NEG_ONE }
    }
}

pub fn compare(op: CmpOp, a: Term, b: Term) -> Term {
    match op {
        CmpOp::Eq => a.equals(b),
        CmpOp::Ne => !a.equals(b),
        CmpOp::Lt => a.below(b),
        CmpOp::Le => a.at_most(b),
        CmpOp::Gt => b.below(a),
        CmpOp::Ge => a.at_least(b),
    }
}

pub fn multiply(a: Term, op: MulOp, b: Term, rounding: Rounding) -> Term {
    let floor = match op {
        MulOp::Mul => return a * b,
        MulOp::Div => Term::over,
        MulOp::Mod => Term::modulo,
    };
    if rounding == Rounding::Floor {
        return floor(a, b);
    }
    let same_sign = Term::ite(b.below(Term::ZERO), a.at_most(Term::ZERO), a.at_least(Term::ZERO));
    Term::ite(same_sign, floor(a, b), -floor(-a, b))
}
