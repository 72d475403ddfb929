//! Programs that are read as they are written, and are unlikely to be meant so.

use rustc_hash::{FxHashMap, FxHashSet};

use super::program::{Cmd, CmdKind, Program, walk};
use super::syntax::source::{Diagnostic, Source};
use crate::base::{Int, deep, negative};
use crate::kernel::core::{CmpOp, Expr, ExprKind, Function, MulOp, Rounding, Sign, Span, Var};

pub fn warnings(program: &Program, source: &Source) -> Vec<Diagnostic> {
    let mut found = names_in_two_cases(program);
    found.extend(variable_named_read(program, source));
    for block in std::iter::once(&program.body).chain(program.procs.iter().map(|proc| &proc.body)) {
        short_bodies(source, block, &mut found);
    }
    program.walk(&mut |cmd| {
        for operand in cmd.operands() {
            operand.walk(&mut |part| found.extend(negative_remainder(part)));
        }
    });
    found
}

/// `read` as a variable, in a program that also reads with that word.
fn variable_named_read(program: &Program, source: &Source) -> Option<Diagnostic> {
    let (_, info) =
        program.globals().find(|(_, info)| info.name.eq_ignore_ascii_case("read") && !info.declared)?;
    let mut reads = false;
    program.walk(&mut |cmd| {
        reads |= matches!(cmd.kind, CmdKind::Read(_)) && source.slice(cmd.span).contains(&info.name);
    });
    let message =
        format!("`{0}` is a variable here, with one value; for an input, write `x := {0}()`", info.name);
    reads.then(|| Diagnostic::at(info.span, message))
}

/// The first division that rounds down where C's would not, for a file that is written as C.
pub fn floored_division(program: &Program) -> Option<Diagnostic> {
    let natural = natural_variables(program);
    let mut first = None;
    let mut look = |expr: &Expr| {
        let ExprKind::Product(parts) = &expr.kind else { return };
        let is_floored = |at: &usize| matches!(parts[*at].0, MulOp::Div(Rounding::Floor));
        let may_be_negative = |at: usize| parts[..=at].iter().any(|(_, part)| !is_natural(part, &natural));
        first = first.or((0..parts.len()).filter(is_floored).any(may_be_negative).then_some(expr.span));
    };
    program.walk(&mut |cmd| cmd.operands().into_iter().for_each(|operand| operand.walk(&mut look)));
    let message = "this `/` rounds down, so -7 / 2 is -4 where C gives -3; `--division truncate` or `floor` says which is meant";
    first.map(|span| Diagnostic::at(span, message))
}

/// The variables that are never negative: unsigned words, and those that start at 0 and only get such values.
fn natural_variables(program: &Program) -> FxHashSet<Var> {
    let is_unsigned = |var: Var| program.vars[var].word.is_some_and(|word| !word.signed);
    let parameters = FxHashSet::from_iter(program.procs.iter().flat_map(|proc| &proc.frame[..proc.arity]));
    let starts_so =
        |var: &Var| is_unsigned(*var) || !(program.vars[*var].is_input() || parameters.contains(var));
    let mut natural = FxHashSet::from_iter(program.variables().map(|(var, _)| var).filter(starts_so));
    loop {
        let before = natural.len();
        program.walk(&mut |cmd| {
            let keeps = match &cmd.kind {
                CmdKind::Assign(_, value) | CmdKind::Keep(_, value) | CmdKind::Store(_, _, value) => {
                    is_natural(value, &natural)
                }
                _ => false,
            };
            if let Some(var) = cmd.target().filter(|var| !keeps && !is_unsigned(*var)) {
                natural.remove(&var);
            }
        });
        if natural.len() == before {
            return natural;
        }
    }
}

fn is_natural(expr: &Expr, variables: &FxHashSet<Var>) -> bool {
    let is_so = |part: &Expr| deep(|| is_natural(part, variables));
    match &expr.kind {
        ExprKind::Int(value) => !negative(value),
        ExprKind::Var(place) | ExprKind::Cell(place, _) => variables.contains(&place.var),
        ExprKind::Lookup(table, _) => !table.cells.values().any(negative),
        ExprKind::Sum(parts) => parts.iter().all(|(sign, part)| *sign == Sign::Plus && is_so(part)),
        ExprKind::Product(parts) => parts.iter().all(|(_, part)| is_so(part)),
        ExprKind::Apply(Function::Wrap(word) | Function::Shift(_, word) | Function::RotateLeft(word), _) => {
            !word.signed
        }
        ExprKind::Apply(Function::Abs, _) => true,
        ExprKind::Apply(_, args) => args.iter().all(is_so),
        _ => true,
    }
}

/// Pascal takes `Low` and `low` for one name. One letter in two cases is common in mathematics.
fn names_in_two_cases(program: &Program) -> Vec<Diagnostic> {
    let mut seen: FxHashMap<String, &str> = FxHashMap::default();
    let long = program.globals().map(|(_, info)| info).filter(|info| info.name.chars().count() > 2);
    let twice = long.filter_map(|info| {
        let first = seen.insert(info.name.to_lowercase(), &info.name).filter(|_| !info.declared)?;
        Some(Diagnostic::at(
            info.span,
            format!("`{}` and `{first}` are two variables: names are case-sensitive", info.name),
        ))
    });
    twice.collect()
}

/// A loop whose body is one command that cannot end it, while a later command on its line could.
fn short_bodies(source: &Source, block: &[Cmd], found: &mut Vec<Diagnostic>) {
    for (at, cmd) in block.iter().enumerate() {
        cmd.blocks()
            .into_iter()
            .filter(|inner| !inner.is_empty())
            .for_each(|inner| deep(|| short_bodies(source, inner, found)));
        let CmdKind::Loop(repeated) = &cmd.kind else { continue };
        let (Some(test), [only], true) = (&repeated.test, &repeated.body[..], repeated.step.is_empty())
        else {
            continue;
        };
        let mut tested = FxHashSet::default();
        test.reads(&mut |var| tested.extend([var]));
        let could_end = |cmd: &Cmd| {
            let mut could = false;
            walk(std::slice::from_ref(cmd), &mut |inner| {
                let leaves = matches!(
                    inner.kind,
                    CmdKind::Break | CmdKind::Return(_) | CmdKind::Call { .. } | CmdKind::Assert(_)
                );
                could |= leaves || inner.target().is_some_and(|var| tested.contains(&var));
            });
            could
        };
        let line = |cmd: &Cmd| source.line_of(cmd.span.start);
        let mut beside = block[at + 1..].iter().take_while(|later| line(later) == line(only));
        if !could_end(only) && is_bare(source, cmd, only) && beside.any(could_end) {
            let message = "this loop's body is one command, which never changes its test; put braces around all that is to repeat";
            found.push(Diagnostic::at(cmd.span, message));
        }
    }
}

/// Whether no bracket stands between a loop's test and its body.
fn is_bare(source: &Source, head: &Cmd, body: &Cmd) -> bool {
    let between = source.slice(Span::new(head.span.end, body.span.start));
    !between.contains(['{', '(']) && !between.to_ascii_lowercase().contains("begin")
}

fn literal(expr: &Expr) -> Option<Int> {
    match &expr.kind {
        ExprKind::Int(value) => Some(value.clone()),
        ExprKind::Sum(parts) if parts.len() == 1 && parts[0].0 == Sign::Minus => {
            literal(&parts[0].1).map(|value| -value)
        }
        _ => None,
    }
}

/// `x % 2 == -1`, which can be true in C and never where division rounds down.
fn negative_remainder(expr: &Expr) -> Option<Diagnostic> {
    let ExprKind::Compare(op, sides) = &expr.kind else { return None };
    let is_remainder = |side: &Expr| match &side.kind {
        ExprKind::Product(parts) => parts.last().is_some_and(|(op, by)| {
            *op == MulOp::Mod(Rounding::Floor) && literal(by).is_some_and(|by| by > Int::ZERO)
        }),
        _ => false,
    };
    let asks_for_negative = |remainder: usize, below: CmpOp| {
        let bound = literal(&sides[1 - remainder]).filter(|_| is_remainder(&sides[remainder]));
        bound.is_some_and(|bound| negative(&bound) || (bound.is_zero() && *op == below))
    };
    let message =
        "this remainder is never negative, because division rounds down; for C's pass `--division truncate`";
    (asks_for_negative(0, CmpOp::Lt) || asks_for_negative(1, CmpOp::Gt))
        .then(|| Diagnostic::at(expr.span, message))
}
