//! The rewrites of the simplifier as SMT-LIB scripts. They are printed here, not by Z3, since the translation for Z3
//! simplifies too.

use std::collections::BTreeSet;

use crate::base::{BitOp, Int, abs, negative};
use crate::kernel::term::{Node, Poly, Rewrite, Sort, Term, Written};

const REWRITES_PER_SCRIPT: usize = 50;

/// IMP's division rounds down, and is 0 at 0. That of SMT-LIB is Euclidean.
const PREAMBLE: &str = "\
; Each operation, as it was written, equals what impleak simplified it to if this is unsat.
(set-logic ALL)
(define-fun quotient ((a Int) (b Int)) Int (ite (> b 0) (div a b) (ite (< b 0) (div (- a) (- b)) 0)))
(define-fun remainder ((a Int) (b Int)) Int (ite (> b 0) (mod a b) (ite (< b 0) (- (mod (- a) (- b))) a)))
";

pub fn scripts(rewrites: &[Rewrite]) -> Vec<String> {
    let mut seen = BTreeSet::new();
    let stated = rewrites.iter().filter(|rewrite| rewrite.simplified.sort() != Sort::Array);
    let stated = stated.filter_map(|rewrite| Some((rewrite, equation(rewrite)?)));
    let distinct = Vec::from_iter(stated.filter(|(_, equation)| seen.insert(equation.clone())));
    distinct.chunks(REWRITES_PER_SCRIPT).map(script).collect()
}

fn script(rewrites: &[(&Rewrite, String)]) -> String {
    let mut roots = Vec::from_iter(rewrites.iter().map(|(rewrite, _)| rewrite.simplified));
    roots.extend(rewrites.iter().flat_map(|(rewrite, _)| rewrite.written.operands()));
    // A term is made after its operands, so this order defines each before its use.
    let mut terms = BTreeSet::new();
    while let Some(term) = roots.pop() {
        if terms.insert(term) {
            roots.extend(term.node().children());
        }
    }
    let definitions = String::from_iter(terms.into_iter().filter_map(definition));
    let equations = String::from_iter(rewrites.iter().map(|(_, equation)| format!("\n  {equation}")));
    format!("{PREAMBLE}{definitions}(assert (not (and true{equations})))\n(check-sat)\n")
}

fn equation(Rewrite { written, simplified }: &Rewrite) -> Option<String> {
    let written = match written {
        Written::Node(node) => operation(node)?,
        Written::AtLeast(a, b) => applied(">=", [*a, *b]),
        Written::Equal(a, b) => applied("=", [*a, *b]),
    };
    Some(format!("(= {written} {})", name(*simplified)))
}

/// A term with no operation that SMT-LIB can state is an unknown within its bounds.
fn definition(term: Term) -> Option<String> {
    let node = term.node();
    let own = name(term);
    let sort = match term.sort() {
        _ if matches!(*node, Node::Int(_) | Node::Bool(_)) => return None,
        Sort::Int => "Int",
        Sort::Bool => "Bool",
        Sort::Array => "(Array Int Int)",
    };
    let mut text = match operation(&node) {
        Some(operation) => format!("(define-fun {own} () {sort} {operation})\n"),
        None => format!("(declare-const {own} {sort})\n"),
    };
    let has_own_bounds =
        matches!(*node, Node::Symbol { sort: Sort::Int, .. } | Node::Select(..) | Node::Bits(..));
    if let Some(bounds) = term.interval().filter(|_| has_own_bounds) {
        text += &format!("(assert (<= {} {own} {}))\n", number(&bounds.least), number(&bounds.most));
    }
    Some(text)
}

fn operation(node: &Node) -> Option<String> {
    Some(match node {
        Node::Poly(poly) => polynomial(poly),
        Node::Div(..) => applied("quotient", node.children()),
        Node::Mod(..) => applied("remainder", node.children()),
        Node::Ite(..) => applied("ite", node.children()),
        Node::Select(..) => applied("select", node.children()),
        Node::Not(_) => applied("not", node.children()),
        Node::And(_) => applied("and", node.children()),
        Node::AtLeast(term, least) => format!("(>= {} {})", name(*term), number(least)),
        Node::Equal(term, value) => format!("(= {} {})", name(*term), number(value)),
        Node::Bits(op, a, b) => bit_operation(*op, *a, *b)?,
        _ => return None,
    })
}

fn polynomial(poly: &Poly) -> String {
    let parts = poly.parts.iter().map(|(monomial, weight)| match monomial.as_slice() {
        [] => format!(" {}", number(weight)),
        factors => format!(" {}", applied(&format!("* {}", number(weight)), factors.iter().copied())),
    });
    let sum = format!("(+ 0{})", String::from_iter(parts));
    if poly.denominator.is_one() { sum } else { format!("(div {sum} {})", poly.denominator) }
}

/// In two's complement, at a width that holds both operands. Without bounds there is no such width.
fn bit_operation(op: BitOp, a: Term, b: Term) -> Option<String> {
    let operator = match op {
        BitOp::And => "bvand",
        BitOp::Or => "bvor",
        BitOp::Xor => "bvxor",
        BitOp::ShiftLeft | BitOp::ShiftRight => return None,
    };
    let bounds = [a.interval()?, b.interval()?];
    let width = bounds[0].width().max(bounds[1].width());
    let [a, b] = [a, b].map(|operand| applied(&format!("(_ int2bv {width})"), [operand]));
    let unsigned = format!("(bv2nat ({operator} {a} {b}))");
    if bounds.iter().all(|bounds| bounds.is_natural()) {
        return Some(unsigned);
    }
    let sign = Int::ONE << (width - 1);
    Some(format!("(let ((u {unsigned})) (ite (< u {sign}) u (- u {sign} {sign})))"))
}

fn applied(operator: &str, operands: impl IntoIterator<Item = Term>) -> String {
    let operands = String::from_iter(operands.into_iter().map(|operand| format!(" {}", name(operand))));
    format!("({operator}{operands})")
}

fn name(term: Term) -> String {
    match &*term.node() {
        Node::Int(value) => number(value),
        Node::Bool(value) => value.to_string(),
        _ => format!("t{}", term.serial()),
    }
}

fn number(value: &Int) -> String {
    if negative(value) { format!("(- {})", abs(value)) } else { value.to_string() }
}
