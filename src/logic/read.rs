//! Reads the terms in a derivation. They come from a report, so every sort is checked.

use crate::base::{clipped, deep};
use crate::syntax::ast::{Expr, ExprKind, Function, Place, Rounding, Side};
use crate::syntax::{Formula, Source, parse_formula};
use crate::term::{Range, Sort, Table, Term, compare, multiply};

type Outcome<T = Term> = Result<T, String>;

/// The term of a name, given its run and whether it stands inside `old`.
pub type Lookup<'a> = &'a dyn Fn(&str, Option<Side>, bool) -> Option<Term>;

pub fn read(text: &str, sort: Sort, lookup: Lookup) -> Outcome {
    let formula = parse_formula(&Source::new(text)).map_err(|error| error.message);
    let term = formula.and_then(|formula| {
        Reader { formula: &formula, lookup, old: false, in_range: false }.of(&formula.expr, sort)
    });
    term.map_err(|reason| format!("cannot read `{}`: {reason}", clipped(text, 60)))
}

/// Reads a value.
pub fn read_closed(text: &str, sort: Sort) -> Outcome {
    read(text, sort, &|_, _, _| None)
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    formula: &'a Formula,
    lookup: Lookup<'a>,
    old: bool,
    in_range: bool,
}

impl Reader<'_> {
    fn of(self, expr: &Expr, sort: Sort) -> Outcome {
        let term = deep(|| self.any(expr))?;
        if term.sort() == sort {
            Ok(term)
        } else {
            Err(format!("expected {sort:?}, found {:?}", term.sort()))
        }
    }

    fn int(self, expr: &Expr) -> Outcome {
        self.of(expr, Sort::Int)
    }

    fn conditions(self, parts: &[Expr]) -> Outcome<Vec<Term>> {
        parts.iter().map(|part| self.of(part, Sort::Bool)).collect()
    }

    fn name(self, place: Place) -> Outcome {
        match self.formula.name(place.var.0) {
            "$j" if self.in_range => Ok(Term::offset()),
            name => {
                (self.lookup)(name, place.run, self.old).ok_or_else(|| format!("`{name}` is not known here"))
            }
        }
    }

    fn any(self, expr: &Expr) -> Outcome {
        Ok(match &expr.kind {
            ExprKind::Int(value) => Term::int(value.clone()),
            ExprKind::Bool(value) => Term::truth(*value),
            ExprKind::Var(place) => self.name(*place)?,
            ExprKind::Cell(place, index) => self
                .of(&Expr { kind: ExprKind::Var(*place), span: expr.span }, Sort::Array)?
                .select(self.int(index)?),
            ExprKind::Sum(parts) => Term::sum(
                parts
                    .iter()
                    .map(|(sign, part)| Ok((sign.weight(), self.int(part)?)))
                    .collect::<Outcome<Vec<_>>>()?,
            ),
            ExprKind::Product(parts) => parts.iter().try_fold(Term::ONE, |a, (op, b)| {
                self.int(b).map(|b| multiply(a, *op, b, Rounding::Floor))
            })?,
            ExprKind::Compare(op, sides) => compare(*op, self.int(&sides[0])?, self.int(&sides[1])?),
            ExprKind::Not(inner) => !self.of(inner, Sort::Bool)?,
            ExprKind::And(parts) => Term::all(self.conditions(parts)?),
            ExprKind::Or(parts) => Term::any(self.conditions(parts)?),
            ExprKind::Apply(Function::Named(name), args) => self.apply(self.formula.name(*name), args)?,
            ExprKind::Apply(..) => return Err("unknown function".to_owned()),
        })
    }

    fn apply(self, function: &str, args: &[Expr]) -> Outcome {
        let constant = |expr: &Expr| self.int(expr)?.as_int().ok_or_else(|| "expected a number".to_owned());
        Ok(match (function, args) {
            ("old", [inner]) => Reader { old: true, ..self }.any(inner)?,
            ("ite", [test, then, otherwise]) => {
                let then = deep(|| self.any(then))?;
                Term::ite(self.of(test, Sort::Bool)?, then, self.of(otherwise, then.sort())?)
            }
            ("at", [array, index]) => self.of(array, Sort::Array)?.select(self.int(index)?),
            ("store", [array, index, value]) => {
                self.of(array, Sort::Array)?.store(self.int(index)?, self.int(value)?)
            }
            ("table", [default, cells @ ..]) if cells.len() % 2 == 0 => {
                let mut table = Table { default: constant(default)?, ..Table::default() };
                for cell in cells.chunks(2) {
                    table.set(constant(&cell[0])?, constant(&cell[1])?);
                }
                Term::table(table)
            }
            ("range", [base, start, stride, count, value])
                if !self.in_range && !constant(stride)?.is_zero() =>
            {
                Term::range(Range {
                    base: self.of(base, Sort::Array)?,
                    start: self.int(start)?,
                    stride: constant(stride)?,
                    count: self.int(count)?,
                    value: Reader { in_range: true, ..self }.int(value)?,
                })
            }
            _ => return Err(format!("`{function}` with these arguments is not a known function")),
        })
    }
}
