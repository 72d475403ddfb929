//! IMP's terms as wires, on words with a sign.

use crate::base::{BitOp, Int, deep};
use crate::kernel::circuit::{Circuit, Wire};
use crate::kernel::operation::OpKind;
use crate::kernel::term::{Node, Poly, Term};

/// What the variables of a term stand for.
pub trait Scope {
    fn circuit(&mut self) -> &mut Circuit;

    fn variable(&mut self, symbol: Term) -> Option<Wire>;

    fn cell(&mut self, array: Term, index: Wire) -> Option<Wire>;

    /// The condition under which what is being encoded matters.
    fn guard(&mut self) -> &mut Wire;
}

/// A term whose value matters only where some flags are 1. Elsewhere it may read any cell.
fn encode_under(scope: &mut dyn Scope, flags: &[Wire], term: Term) -> Option<Wire> {
    let outer = *scope.guard();
    *scope.guard() = scope.circuit().all(&[&[outer], flags].concat());
    let wire = encode(scope, term);
    *scope.guard() = outer;
    wire
}

fn cells_read(term: Term) -> usize {
    let mut count = 0;
    Term::explore(&[term], |_, node| {
        count += usize::from(matches!(node, Node::Select(..)));
        true
    });
    count
}

/// The parts have lost their order, so a test of an index is known by reading fewer cells than its use.
fn conjunction(scope: &mut dyn Scope, parts: &[Term]) -> Option<Wire> {
    let mut parts = parts.to_vec();
    parts.sort_by_cached_key(|part| cells_read(*part));
    let mut flags = Vec::new();
    for part in parts {
        flags.push(encode_under(scope, &flags, part)?);
    }
    Some(scope.circuit().all(&flags))
}

fn number(scope: &mut dyn Scope, value: &Int) -> Option<Wire> {
    let word = i64::try_from(value).map(i64::cast_unsigned).ok().or(u64::try_from(value).ok())?;
    Some(scope.circuit().constant(word))
}

fn apply(scope: &mut dyn Scope, kind: OpKind, a: Term, b: Term) -> Option<Wire> {
    let [a, b] = [encode(scope, a)?, encode(scope, b)?];
    Some(scope.circuit().apply(kind.wide(), a, b))
}

fn sum(scope: &mut dyn Scope, poly: &Poly) -> Option<Wire> {
    (poly.denominator == Int::ONE).then_some(())?;
    let mut sum = scope.circuit().constant(0);
    for (monomial, weight) in &poly.parts {
        let is_negative = *weight < Int::ZERO;
        let mut product = number(scope, &if is_negative { -weight } else { weight.clone() })?;
        for factor in monomial {
            let factor = encode(scope, *factor)?;
            product = scope.circuit().apply(OpKind::Mul.wide(), product, factor);
        }
        sum = scope.circuit().apply(if is_negative { OpKind::Sub } else { OpKind::Add }.wide(), sum, product);
    }
    Some(sum)
}

/// The quotient, rounded down, and the remainder. The divisor is taken to be above 0.
fn divided(scope: &mut dyn Scope, a: Term, b: Term) -> Option<[Wire; 2]> {
    let [a, b] = [encode(scope, a)?, encode(scope, b)?];
    let circuit = scope.circuit();
    if let Some(power) = circuit.value(b).filter(|divisor| divisor.is_power_of_two()) {
        return Some(
            [(OpKind::ShrS, power.ilog2().into()), (OpKind::And, power - 1)]
                .map(|(kind, by)| circuit.apply_to(kind.wide(), a, by)),
        );
    }
    // A negative number is divided as its complement.
    let sign = circuit.apply_to(OpKind::ShrS.wide(), a, (u64::BITS - 1).into());
    let natural = circuit.apply(OpKind::Xor.wide(), a, sign);
    let [quotient, rest] = [OpKind::DivU, OpKind::RemU].map(|kind| {
        let own = circuit.apply(kind.wide(), natural, b);
        circuit.apply(OpKind::Xor.wide(), own, sign)
    });
    let correction = circuit.apply(OpKind::And.wide(), b, sign);
    Some([quotient, circuit.apply(OpKind::Add.wide(), rest, correction)])
}

/// A condition is 0 or 1.
pub fn encode(scope: &mut dyn Scope, term: Term) -> Option<Wire> {
    deep(|| match &*term.node() {
        Node::Int(value) => number(scope, value),
        Node::Bool(truth) => Some(scope.circuit().constant((*truth).into())),
        Node::Symbol { .. } => scope.variable(term),
        Node::Poly(poly) => sum(scope, poly),
        Node::Div(a, b) => Some(divided(scope, *a, *b)?[0]),
        Node::Mod(a, b) => Some(divided(scope, *a, *b)?[1]),
        Node::Bits(BitOp::And, a, b) => apply(scope, OpKind::And, *a, *b),
        Node::Bits(BitOp::Or, a, b) => apply(scope, OpKind::Or, *a, *b),
        Node::Bits(BitOp::Xor, a, b) => apply(scope, OpKind::Xor, *a, *b),
        Node::Bits(BitOp::ShiftLeft, a, b) => apply(scope, OpKind::Shl, *a, *b),
        Node::Bits(BitOp::ShiftRight, a, b) => apply(scope, OpKind::ShrS, *a, *b),
        Node::Ite(test, then, otherwise) => {
            let test = encode(scope, *test)?;
            let fails = scope.circuit().not(test);
            let then = encode_under(scope, &[test], *then)?;
            let otherwise = encode_under(scope, &[fails], *otherwise)?;
            Some(scope.circuit().select(test, [then, otherwise]))
        }
        Node::Select(array, index) => {
            let index = encode(scope, *index)?;
            let Node::Table(table) = &*array.node() else { return scope.cell(*array, index) };
            table.cells.iter().try_fold(number(scope, &table.default)?, |others, (own, value)| {
                let [own, value] = [number(scope, own)?, number(scope, value)?];
                let is_own = scope.circuit().apply(OpKind::Eq.wide(), index, own);
                Some(scope.circuit().select(is_own, [value, others]))
            })
        }
        Node::AtLeast(form, bound) => apply(scope, OpKind::LeS, Term::number(bound), *form),
        Node::Equal(form, value) => apply(scope, OpKind::Eq, *form, Term::number(value)),
        Node::Not(inner) => encode(scope, *inner).map(|flag| scope.circuit().not(flag)),
        Node::And(parts) => conjunction(scope, parts),
        Node::Table(_) | Node::Store(..) | Node::Range(_) => None,
    })
}
