//! Checks expressions: integers against conditions, arrays against scalars, and the use of `@`.

use super::ast::{CmpOp, Expr, ExprKind, Function, Place, Program, Scope, Side, Var, VarInfo};
use super::parse::Formula;
use super::source::{Diagnostic, Span};
use super::token::Lexicon;
use crate::base::{deep, did_you_mean};

pub const RUN_IN_COMMAND: &str =
    "`@1` and `@2` name the two runs, so they belong in `requires` and `ensures` only";

/// Where an expression stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    /// In a command or a `declassify`: one run.
    Command,
    /// A relation on one pair of states.
    Relation,
    /// A relation on the final states, which may use `old`.
    Ensures,
}

/// Gives a name its slot.
pub trait Names {
    fn is_procedure(&self, _name: u32) -> bool {
        false
    }

    /// The slot, and whether it is an array; a new name is one if `array` says so.
    fn lookup(&mut self, place: Place, array: bool, span: Span) -> Result<(Var, bool), Diagnostic>;
}

pub struct Typer<'a, N> {
    pub names: &'a mut N,
    pub lexicon: &'a Lexicon,
    pub context: Context,
}

impl<N: Names> Typer<'_, N> {
    pub fn integer(&mut self, expr: &mut Expr) -> Result<(), Diagnostic> {
        self.any(expr)?;
        if expr.is_condition() {
            let advice = "write `if … then x := 1 else x := 0` to turn one into the other";
            return Err(Diagnostic::at(
                expr.span,
                format!("expected an integer, found a condition; {advice}"),
            ));
        }
        Ok(())
    }

    pub fn condition(&mut self, expr: &mut Expr) -> Result<(), Diagnostic> {
        self.any(expr)?;
        if !expr.is_condition() {
            return Err(Diagnostic::at(
                expr.span,
                "expected a condition, found an integer; compare it, as in `x != 0`",
            ));
        }
        Ok(())
    }

    /// A condition in which every variable has a run, or none has.
    pub fn relation(&mut self, expr: &mut Expr) -> Result<(), Diagnostic> {
        self.condition(expr)?;
        let (mut with_run, mut without) = (false, None);
        expr.walk(&mut |part| match &part.kind {
            ExprKind::Var(place) | ExprKind::Cell(place, _) if place.run.is_some() => with_run = true,
            ExprKind::Var(_) | ExprKind::Cell(..) => without = without.or(Some(part.span)),
            _ => {}
        });
        match without {
            Some(span) if with_run => {
                Err(Diagnostic::at(span, "say which run this is from: add `@1` or `@2`"))
            }
            _ => Ok(()),
        }
    }

    pub fn variable(&mut self, place: &mut Place, array: bool, span: Span) -> Result<(), Diagnostic> {
        if place.run.is_some() && self.context == Context::Command {
            return Err(Diagnostic::at(span, RUN_IN_COMMAND));
        }
        let name = self.lexicon.name(place.var.0);
        let (var, is_array) = self.names.lookup(*place, array, span)?;
        place.var = var;
        match (array, is_array) {
            (false, true) => Err(Diagnostic::at(
                span,
                format!("`{name}` is an array, used here as an integer; name a cell, as in `{name}[0]`"),
            )),
            (true, false) => Err(Diagnostic::at(
                span,
                format!("`{name}` is an integer, used here as an array; an array is declared as `{name}[]`"),
            )),
            _ => Ok(()),
        }
    }

    pub fn any(&mut self, expr: &mut Expr) -> Result<(), Diagnostic> {
        let span = expr.span;
        deep(|| match &mut expr.kind {
            ExprKind::Int(_) | ExprKind::Bool(_) => Ok(()),
            ExprKind::Var(place) => self.variable(place, false, span),
            ExprKind::Cell(place, index) => {
                self.variable(place, true, span).and_then(|()| self.integer(index))
            }
            ExprKind::Sum(parts) => parts.iter_mut().try_for_each(|(_, part)| self.integer(part)),
            ExprKind::Product(parts) => parts.iter_mut().try_for_each(|(_, part)| self.integer(part)),
            ExprKind::Compare(CmpOp::Eq | CmpOp::Ne, sides)
                if self.context != Context::Command && self.is_array(&sides[0])? =>
            {
                sides.iter_mut().try_for_each(|side| self.array(side))
            }
            ExprKind::Compare(_, sides) => sides.iter_mut().try_for_each(|side| self.integer(side)),
            ExprKind::Not(inner) => self.condition(inner),
            ExprKind::And(parts) | ExprKind::Or(parts) => {
                parts.iter_mut().try_for_each(|part| self.condition(part))
            }
            ExprKind::Apply(function, args) => {
                self.function(function, args.len(), span)?;
                let old = *function == Function::Old;
                args.iter_mut().try_for_each(|arg| if old { self.any(arg) } else { self.integer(arg) })
            }
        })
    }

    fn is_array(&mut self, expr: &Expr) -> Result<bool, Diagnostic> {
        match &expr.kind {
            ExprKind::Var(place) => Ok(self.names.lookup(*place, false, expr.span)?.1),
            ExprKind::Apply(Function::Named(name), args)
                if self.lexicon.name(*name).eq_ignore_ascii_case("old") =>
            {
                args.first().map_or(Ok(false), |arg| self.is_array(arg))
            }
            _ => Ok(false),
        }
    }

    fn array(&mut self, expr: &mut Expr) -> Result<(), Diagnostic> {
        let (span, whole) = (expr.span, self.is_array(expr)?);
        match &mut expr.kind {
            ExprKind::Var(place) if whole => self.variable(place, true, span),
            ExprKind::Apply(function, args) if whole => {
                self.function(function, args.len(), span)?;
                args.iter_mut().try_for_each(|arg| self.array(arg))
            }
            _ => Err(Diagnostic::at(span, "expected an array, to compare with the array on the left")),
        }
    }

    fn function(&self, function: &mut Function, given: usize, span: Span) -> Result<(), Diagnostic> {
        let Function::Named(name) = *function else { return Ok(()) };
        let (is_procedure, name) = (self.names.is_procedure(name), self.lexicon.name(name));
        let (resolved, arity) = match name.to_ascii_lowercase().as_str() {
            _ if is_procedure => {
                return Err(Diagnostic::at(
                    span,
                    format!(
                        "`{name}` is a procedure, which is called only as a command or a whole right-hand side"
                    ),
                ));
            }
            "abs" => (Function::Abs, 1),
            "min" => (Function::Min, 2),
            "max" => (Function::Max, 2),
            "old" if self.context == Context::Ensures => (Function::Old, 1),
            "old" => {
                return Err(Diagnostic::at(
                    span,
                    "`old` reads the initial states, so it belongs in `ensures` only",
                ));
            }
            _ => {
                let message = format!(
                    "`{name}` is not `abs`, `min` or `max`; a procedure is called only as a command or a whole right-hand side"
                );
                return Err(Diagnostic::at(span, message));
            }
        };
        *function = resolved;
        check_arity(name, arity, given, span)
    }
}

pub fn check_arity(name: &str, arity: usize, given: usize, span: Span) -> Result<(), Diagnostic> {
    if arity == given {
        return Ok(());
    }
    let plural = if arity == 1 { "" } else { "s" };
    Err(Diagnostic::at(span, format!("`{name}` takes {arity} argument{plural}, but is given {given}")))
}

/// The globals of two programs. `x@1` is a slot of the first and `x@2` one of the second.
struct Pair<'a> {
    programs: &'a mut [Program; 2],
    lexicon: &'a Lexicon,
    /// The run of a variable without `@`.
    default: Side,
}

impl Names for Pair<'_> {
    fn lookup(&mut self, place: Place, _: bool, span: Span) -> Result<(Var, bool), Diagnostic> {
        let (side, name) = (place.run.unwrap_or(self.default), self.lexicon.name(place.var.0));
        let find = |program: &Program| {
            program.globals().find(|(_, info)| info.name == name).map(|(var, info)| (var, info.array))
        };
        if let Some(found) = find(&self.programs[side]) {
            return Ok(found);
        }
        // A variable that only the other program mentions is one that this program leaves alone.
        let Some((_, array)) = find(&self.programs[side.other()]) else {
            let hint = did_you_mean(name, self.programs[side].globals().map(|(_, info)| info.name.as_str()));
            return Err(Diagnostic::at(span, format!("there is no variable `{name}` in the program{hint}")));
        };
        Ok((self.programs[side].add(VarInfo::new(name, array, Scope::Global, Span::default())), array))
    }
}

/// Resolves a relation from the command line, reading a variable without `@` in the run `default`.
pub fn check_relation(
    formula: &Formula,
    programs: &mut [Program; 2],
    default: Side,
    context: Context,
) -> Result<Expr, Diagnostic> {
    let (mut expr, lexicon) = (formula.expr.clone(), &formula.lexicon);
    Typer { names: &mut Pair { programs, lexicon, default }, lexicon, context }.relation(&mut expr)?;
    Ok(expr)
}
