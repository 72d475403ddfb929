//! Programs that are read as they are written, and are unlikely to be meant so.

use rustc_hash::{FxHashMap, FxHashSet};

use super::program::{Cmd, CmdKind, Program, walk};
use super::syntax::source::{Diagnostic, Source};
use crate::base::{Int, deep, negative};
use crate::kernel::core::{CmpOp, Expr, ExprKind, MulOp, Rounding, Sign, Span};

pub fn warnings(program: &Program, source: &Source) -> Vec<Diagnostic> {
    let mut found = names_in_two_cases(program);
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
