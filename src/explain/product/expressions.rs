//! Core expressions as IMP. Each number is an integer there, and each operand that is not an atom has brackets.

use super::names::{Named, Printer};
use crate::base::{BitOp, Int, deep};
use crate::kernel::core::{CmpOp, Expr, ExprKind, Function, MulOp, Rounding, Scope, Side, Sign, Var};
use crate::kernel::term::Table;

/// What IMP has no operator for: the name of each procedure, and what follows that.
const CHOOSE: [&str; 2] = ["choose", "(test, a, b) { if test != 0 then { return a }; return b }"];
const QUOTIENT: [&str; 2] = ["quotient", "(a, b) { if a * b < 0 then { return -((-a) / b) }; return a / b }"];
const REMAINDER: [&str; 2] =
    ["remainder", "(a, b) { if a * b < 0 then { return -((-a) % b) }; return a % b }"];
/// Gives each call cells of its own in one array, by Cantor's pairing function.
const CELL_OF_CALL: [&str; 2] = [
    "cell_of_call",
    "(call, at) { local n; n := 2 * abs(at) + int(at < 0); return (call + n) * (call + n + 1) / 2 + n }",
];

fn comparison(op: CmpOp) -> &'static str {
    match op {
        CmpOp::Eq => "=",
        CmpOp::Ne => "!=",
        CmpOp::Lt => "<",
        CmpOp::Le => "<=",
        CmpOp::Gt => ">",
        CmpOp::Ge => ">=",
    }
}

fn bit_operator(op: BitOp) -> &'static str {
    match op {
        BitOp::And => "&",
        BitOp::Or => "|",
        BitOp::Xor => "xor",
        BitOp::ShiftLeft => "<<",
        BitOp::ShiftRight => ">>",
    }
}

fn is_number(expr: &Expr, number: u8) -> bool {
    matches!(&expr.kind, ExprKind::Int(own) if *own == Int::from(number))
}

impl Printer<'_> {
    fn helper(&mut self, [wanted, rest]: [&str; 2]) -> String {
        self.name(Named::Own(wanted.to_owned()), wanted, |name| Some(format!("proc {name}{rest}")))
    }

    fn table(&mut self, table: &Table) -> String {
        let last = table.cells.keys().next_back().and_then(|last| usize::try_from(last).ok()).unwrap_or(0);
        let cells = Vec::from_iter((0..=last).map(|at| table.get(&at.into()).to_string())).join(", ");
        self.name(Named::Table(cells.clone()), "table", |name| Some(format!("const {name}[] = [{cells}];")))
    }

    /// A cell of an array, to be read or stored to.
    pub fn cell(&mut self, side: Side, array: Var, index: &str) -> String {
        let name = self.variable(side, array);
        if self.info(side, array).scope != Scope::Frame {
            return format!("{name}[{index}]");
        }
        format!("{name}[{}({}, {index})]", self.helper(CELL_OF_CALL), self.call_of(side, array))
    }

    /// What a variable or one of its cells holds, as an integer.
    pub fn integer(&self, side: Side, var: Var, text: String) -> String {
        if self.word(side, var).is_some() { format!("int({text})") } else { text }
    }

    /// The value of a variable. That of a whole array is its cell at which arrays are being compared.
    pub fn value(&mut self, side: Side, var: Var) -> String {
        let text = match self.info(side, var).array {
            true => {
                let index = format!("{}[{}]", self.cells(), self.own("cell"));
                self.cell(side, var, &index)
            }
            false => self.variable(side, var),
        };
        self.integer(side, var, text)
    }

    pub fn operand(&mut self, side: Side, expr: &Expr) -> String {
        let text = self.expression(side, expr);
        let is_atom = match &expr.kind {
            ExprKind::Int(value) => *value >= Int::ZERO,
            ExprKind::Apply(function, _) => !matches!(function, Function::Bits(_) | Function::Old),
            kind => matches!(
                kind,
                ExprKind::Bool(_) | ExprKind::Var(_) | ExprKind::Cell(..) | ExprKind::Lookup(..)
            ),
        };
        if is_atom { text } else { format!("({text})") }
    }

    fn joined(&mut self, side: Side, parts: &[Expr], operator: &str) -> String {
        Vec::from_iter(parts.iter().map(|part| self.operand(side, part))).join(&format!(" {operator} "))
    }

    /// `side` is the run of each variable that names none.
    pub fn expression(&mut self, side: Side, expr: &Expr) -> String {
        if let Some(snapshot) = self.snapshots.get(&(std::ptr::from_ref(expr), side)) {
            return if expr.is_condition() { format!("{snapshot} = 1") } else { snapshot.clone() };
        }
        deep(|| match &expr.kind {
            ExprKind::Int(value) => value.to_string(),
            ExprKind::Bool(value) => value.to_string(),
            ExprKind::Var(place) => self.value(place.run.unwrap_or(side), place.var),
            ExprKind::Cell(place, index) => {
                let index = self.expression(side, index);
                let run = place.run.unwrap_or(side);
                let cell = self.cell(run, place.var, &index);
                self.integer(run, place.var, cell)
            }
            ExprKind::Lookup(table, index) => {
                format!("{}[{}]", self.table(table), self.expression(side, index))
            }
            ExprKind::EveryCell => self.own("cell"),
            ExprKind::Sum(parts) => {
                parts.iter().fold(String::new(), |sum, (sign, part)| match (sign, sum.is_empty()) {
                    (Sign::Plus, true) => self.operand(side, part),
                    (Sign::Minus, true) => format!("-{}", self.operand(side, part)),
                    (Sign::Plus, false) => format!("{sum} + {}", self.operand(side, part)),
                    (Sign::Minus, false) => format!("{sum} - {}", self.operand(side, part)),
                })
            }
            ExprKind::Product(parts) => self.product(side, parts),
            ExprKind::Compare(op, sides) => self.joined(side, &sides[..], comparison(*op)),
            ExprKind::Not(inner) => format!("not {}", self.operand(side, inner)),
            ExprKind::And(parts) => self.joined(side, parts, "and"),
            ExprKind::Or(parts) => self.joined(side, parts, "or"),
            ExprKind::Apply(function, args) => self.application(side, *function, args),
        })
    }

    fn product(&mut self, side: Side, parts: &[(MulOp, Expr)]) -> String {
        parts.iter().enumerate().fold("1".to_owned(), |product, (at, (op, part))| {
            let part = self.operand(side, part);
            match op {
                MulOp::Mul if at == 0 => part,
                MulOp::Mul => format!("{product} * {part}"),
                MulOp::Div(Rounding::Floor) => format!("{product} / {part}"),
                MulOp::Mod(Rounding::Floor) => format!("{product} % {part}"),
                MulOp::Div(Rounding::Truncate) => format!("{}({product}, {part})", self.helper(QUOTIENT)),
                MulOp::Mod(Rounding::Truncate) => format!("{}({product}, {part})", self.helper(REMAINDER)),
            }
        })
    }

    fn application(&mut self, side: Side, function: Function, args: &[Expr]) -> String {
        if let Function::Bits(op) = function {
            return self.joined(side, args, bit_operator(op));
        }
        let texts = Vec::from_iter(args.iter().map(|arg| self.expression(side, arg)));
        let all = texts.join(", ");
        match (function, texts.as_slice()) {
            (Function::Abs, _) => format!("abs({all})"),
            (Function::Min, _) => format!("min({all})"),
            (Function::Max, _) => format!("max({all})"),
            (Function::Ite, [test, ..]) if is_number(&args[1], 1) && is_number(&args[2], 0) => {
                format!("int({test})")
            }
            (Function::Ite, [test, a, b]) => format!("{}(int({test}), {a}, {b})", self.helper(CHOOSE)),
            (Function::Wrap(word), _) => format!("int({word}({all}))"),
            (Function::Shift(op, word), [a, count]) => {
                format!("int({word}({a}) {} ({count}))", bit_operator(op))
            }
            (Function::RotateLeft(word), [a, count]) => format!("int(rotl({word}({a}), {count}))"),
            _ => all,
        }
    }
}
