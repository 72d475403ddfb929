//! Relations that the user wrote, as terms.

use crate::base::deep;
use crate::front::imp::program::Program;
use crate::front::imp::syntax::source::Diagnostic;
use crate::kernel::core::{CmpOp, Expr, ExprKind, Function, Place, Reader, Side};
use crate::kernel::term::{Sort, Term};

/// A typed relation, and the run in which its variables without `@` are read.
#[derive(Clone, Debug)]
pub struct Relation {
    pub expr: Expr,
    pub default: Side,
}

impl Relation {
    /// A relation of a header. One without any `@` is to hold in each run.
    pub fn of_header(expr: &Expr) -> Vec<Relation> {
        let sides = if expr.names_runs() { &Side::BOTH[..1] } else { &Side::BOTH };
        sides.iter().map(|side| Relation { expr: expr.clone(), default: *side }).collect()
    }

    pub(super) fn side(&self, place: Place) -> Side {
        place.run.unwrap_or(self.default)
    }

    /// Its top-level conjuncts.
    pub(super) fn conjuncts(&self) -> Vec<Relation> {
        self.expr
            .conjuncts()
            .into_iter()
            .map(|expr| Relation { expr: expr.clone(), default: self.default })
            .collect()
    }

    /// The two variables, if it is `x = y`.
    pub(super) fn equated(&self) -> Option<[Place; 2]> {
        let ExprKind::Compare(CmpOp::Eq, sides) = &self.expr.kind else { return None };
        match (&sides[0].kind, &sides[1].kind) {
            (ExprKind::Var(a), ExprKind::Var(b)) => Some([*a, *b]),
            _ => None,
        }
    }

    /// Its term in the states `now` and `old`. Arrays are equal if they agree at a fresh parameter,
    /// which is added to `cells`; that is right only for a relation that is to be refuted.
    pub(super) fn term(
        &self,
        programs: [&Program; 2],
        now: &[Vec<Term>; 2],
        old: &[Vec<Term>; 2],
        cells: Option<&mut Vec<Term>>,
    ) -> Result<Term, Diagnostic> {
        self.check_arrays(&self.expr, programs, cells.is_some().then_some(true))?;
        let reader = PairReader { relation: self, now, old, cells };
        Ok(self.expr.term_by(reader))
    }

    /// `equal` is the truth that a comparison of arrays may claim here, if any.
    fn check_arrays(
        &self,
        expr: &Expr,
        programs: [&Program; 2],
        equal: Option<bool>,
    ) -> Result<(), Diagnostic> {
        match &expr.kind {
            ExprKind::Not(inner) => self.check_arrays(inner, programs, equal.map(|equal| !equal)),
            ExprKind::And(parts) | ExprKind::Or(parts) | ExprKind::Apply(Function::Old, parts) => {
                parts.iter().try_for_each(|part| self.check_arrays(part, programs, equal))
            }
            ExprKind::Compare(op, sides) if self.is_array(&sides[0], programs) => {
                let message = "whole arrays can be required to be equal at the start, as a conjunct, or ensured to be equal at the end; here, compare cells";
                if equal == Some(*op == CmpOp::Eq) { Ok(()) } else { Err(Diagnostic::at(expr.span, message)) }
            }
            // A cast puts a condition inside a number, where either truth may matter.
            _ => {
                let mut outcome = Ok(());
                expr.operands(&mut |operand| {
                    if outcome.is_ok() {
                        outcome = deep(|| self.check_arrays(operand, programs, None));
                    }
                });
                outcome
            }
        }
    }

    fn is_array(&self, expr: &Expr, programs: [&Program; 2]) -> bool {
        match &expr.kind {
            ExprKind::Var(place) => programs[self.side(*place)].vars[place.var].array,
            ExprKind::Apply(Function::Old, parts) => parts.iter().any(|part| self.is_array(part, programs)),
            _ => false,
        }
    }
}

struct PairReader<'a> {
    relation: &'a Relation,
    now: &'a [Vec<Term>; 2],
    old: &'a [Vec<Term>; 2],
    cells: Option<&'a mut Vec<Term>>,
}

impl Reader for PairReader<'_> {
    fn variable(&mut self, place: Place, old: bool) -> Term {
        (if old { self.old } else { self.now })[self.relation.side(place)][place.var]
    }

    fn arrays_equal(&mut self, a: Term, b: Term) -> Term {
        self.cells.as_mut().map_or(Term::FALSE, |cells| agree_at_new_cell(a, b, cells))
    }
}

pub(super) fn agree_at_new_cell(a: Term, b: Term, cells: &mut Vec<Term>) -> Term {
    let cell = Term::symbol(format!("$cell{}", cells.len()), Sort::Int);
    cells.push(cell);
    a.select(cell).equals(b.select(cell))
}
