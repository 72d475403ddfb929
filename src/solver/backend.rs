//! Z3. Terms go in and numerals come out: Z3's own terms are never inspected, because the numbering
//! of their kinds differs between the versions that we link with.

use std::cell::Cell;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use z3::ast::{Array, Ast, Bool, Int as Z3Int};
use z3::{Params, SatResult, Tactic};

use super::Answer;
use crate::base::{Deadline, Int, deep, negative, parse_int};
use crate::term::{Model, Node, Sort, Table, Term};

thread_local! {
    static START_UP: Cell<Option<Duration>> = const { Cell::new(None) };
}

/// How long this thread spent starting Z3, if it has.
pub fn start_up_time() -> Option<Duration> {
    START_UP.get()
}

/// As in "Z3 4.8.12". It does not start the solver.
pub fn version() -> String {
    let numbers: Vec<&str> =
        z3::full_version().split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
    let skip = usize::from(z3::full_version().starts_with("Z3"));
    format!("Z3 {}", numbers.iter().skip(skip).take(3).copied().collect::<Vec<_>>().join("."))
}

fn start() {
    if START_UP.get().is_none() {
        let started = Instant::now();
        z3::Context::thread_local();
        START_UP.set(Some(started.elapsed()));
    }
}

/// One way to ask Z3. Its default solver is slow to start and can deadlock on nonlinear input, so
/// tactics are named.
#[derive(Debug)]
struct Plan {
    tactics: &'static [&'static str],
    /// Z3's older arithmetic solver, which is the quicker on most of our linear queries.
    simplex: bool,
    /// In Z3's own units, which make a search repeatable; about a tenth of a second's worth.
    resources: u32,
}

const SIMPLEX: Plan = Plan { tactics: &["smt"], simplex: true, resources: 500_000 };
const SMT: Plan = Plan { tactics: &["smt"], simplex: false, resources: 50_000 };
const NLSAT: Plan = Plan {
    tactics: &["simplify", "elim-term-ite", "purify-arith", "simplify", "qfnra-nlsat"],
    simplex: false,
    resources: 50_000,
};

const LINEAR: &[Plan] = &[SIMPLEX, SMT];
const NONLINEAR: &[Plan] = &[Plan { resources: 3_000, ..SMT }, NLSAT, Plan { resources: 20_000, ..SMT }];
const QUANTIFIED: &[Plan] = &[
    Plan { tactics: &["simplify", "qe", "smt"], resources: 200_000, ..SMT },
    Plan { tactics: &["simplify", "qsat"], resources: 200_000, ..SMT },
    SMT,
];

#[derive(Default)]
pub struct Backend {
    ints: FxHashMap<Term, Z3Int>,
    bools: FxHashMap<Term, Bool>,
}

impl Backend {
    pub fn check(
        &mut self,
        conditions: &[Term],
        bound: &[Term],
        never: Term,
        effort: u32,
        deadline: Deadline,
    ) -> Answer {
        if deadline.passed() {
            return Answer::Unknown;
        }
        let assertions = self.assertions(conditions, bound, never);
        let all = [conditions, &[never]].concat();
        let nonlinear = Term::nonlinear(&all);
        let plans = match () {
            () if !bound.is_empty() => QUANTIFIED,
            () if nonlinear => NONLINEAR,
            () => LINEAR,
        };
        let scale = 4_u32.pow(effort.min(6));
        for plan in plans {
            // Z3 does not count all its work, nonlinear work least of all, so the clock backs it up.
            let patience =
                (Duration::from_millis(if nonlinear { 120 } else { 600 }) * scale).min(deadline.left());
            let Some(tactic) =
                plan.tactics.iter().map(|name| Tactic::new(name)).reduce(|a, b| a.and_then(&b))
            else {
                continue;
            };
            let (solver, mut params) = (tactic.solver(), Params::new());
            if plan.simplex {
                params.set_u32("arith.solver", 2);
            }
            params.set_u32("rlimit", plan.resources * scale);
            params.set_u32("timeout", (patience.as_millis() as u32).max(1));
            params.set_bool("ctrl_c", false);
            solver.set_params(&params);
            assertions.iter().for_each(|assertion| solver.assert(assertion));
            let started = Instant::now();
            let result = solver.check();
            tracing::trace!(?plan.tactics, ?result, elapsed = ?started.elapsed(), "solver");
            if started.elapsed() > Duration::from_millis(40) {
                tracing::trace!(script = self.smtlib(conditions, bound, never), "slow query");
            }
            match result {
                SatResult::Unsat => return Answer::Unsat,
                SatResult::Sat => match solver.get_model().and_then(|model| self.read(&model, &all, bound)) {
                    Some(model) if model.satisfies(conditions) => return Answer::Sat(model),
                    _ => {}
                },
                SatResult::Unknown => {}
            }
        }
        Answer::Unknown
    }

    pub fn smtlib(&mut self, conditions: &[Term], bound: &[Term], never: Term) -> String {
        let assertions = self.assertions(conditions, bound, never);
        let solver = Tactic::new("smt").solver();
        assertions.iter().for_each(|assertion| solver.assert(assertion));
        format!("(set-logic ALL)\n{solver}(check-sat)\n")
    }

    fn assertions(&mut self, conditions: &[Term], bound: &[Term], never: Term) -> Vec<Bool> {
        start();
        let mut assertions: Vec<Bool> = conditions.iter().map(|condition| self.bool(*condition)).collect();
        if never != Term::FALSE {
            let bound: Vec<Z3Int> = bound.iter().map(|symbol| self.int(*symbol)).collect();
            let bound: Vec<&dyn Ast> = bound.iter().map(|symbol| symbol as &dyn Ast).collect();
            let body = self.bool(!never);
            assertions.push(if bound.is_empty() { body } else { z3::ast::forall_const(&bound, &[], &body) });
        }
        assertions
    }

    fn read(&mut self, model: &z3::Model, terms: &[Term], bound: &[Term]) -> Option<Model> {
        let (mut scalars, mut cells) = (Vec::new(), Vec::new());
        Term::explore(terms, |term, node| {
            match node {
                Node::Symbol { sort: Sort::Int, .. } if !bound.contains(&term) => scalars.push(term),
                Node::Select(array, index) => cells.push((*array, *index, term)),
                _ => {}
            }
            true
        });
        let mut value = |term: Term| numeral(&model.eval(&self.int(term), true)?.to_string());
        let mut found = Model::default();
        for symbol in scalars {
            found.set(symbol, Term::int(value(symbol)?));
        }
        let mut tables: std::collections::BTreeMap<Term, Table> = Default::default();
        for (array, index, cell) in cells {
            tables.entry(array).or_default().set(value(index)?, value(cell)?);
        }
        found.0.extend(tables.into_iter().map(|(array, table)| (array, Term::table(table))));
        Some(found)
    }

    fn bool(&mut self, term: Term) -> Bool {
        if let Some(known) = self.bools.get(&term) {
            return known.clone();
        }
        let ast = deep(|| match &*term.node() {
            Node::AtLeast(term, least) => self.int(*term).ge(constant(least)),
            Node::Equal(term, value) => self.int(*term).eq(constant(value)),
            Node::Not(inner) => self.bool(*inner).not(),
            Node::And(parts) => Bool::and(&parts.iter().map(|part| self.bool(*part)).collect::<Vec<_>>()),
            _ => Bool::from_bool(term == Term::TRUE),
        });
        self.bools.insert(term, ast.clone());
        ast
    }

    fn int(&mut self, term: Term) -> Z3Int {
        if let Some(known) = self.ints.get(&term) {
            return known.clone();
        }
        let ast = deep(|| match &*term.node() {
            Node::Int(value) => constant(value),
            Node::Poly(poly) => {
                let parts = poly.parts.iter().map(|(monomial, coefficient)| {
                    let weight =
                        (!coefficient.is_one() || monomial.is_empty()).then(|| constant(coefficient));
                    fold(
                        weight.into_iter().chain(monomial.iter().map(|factor| self.int(*factor))).collect(),
                        Z3Int::mul,
                    )
                });
                let sum = fold(parts.collect(), Z3Int::add);
                if poly.denominator.is_one() { sum } else { sum.div(constant(&poly.denominator)) }
            }
            // Z3's `div` and `mod` are Euclidean, and say nothing at 0. A constant divisor is positive.
            Node::Div(a, b) if b.is_int() => self.int(*a).div(self.int(*b)),
            Node::Mod(a, b) if b.is_int() => self.int(*a).modulo(self.int(*b)),
            Node::Div(a, b) => self.by_sign(*a, *b, Term::ZERO, |a, b, _| a.div(b)),
            Node::Mod(a, b) => {
                self.by_sign(
                    *a,
                    *b,
                    *a,
                    |a, b, flipped| if flipped { a.modulo(b).unary_minus() } else { a.modulo(b) },
                )
            }
            Node::Ite(test, a, b) => self.bool(*test).ite(&self.int(*a), &self.int(*b)),
            Node::Select(array, index) => {
                let array = Array::new_const(name(*array), &z3::Sort::int(), &z3::Sort::int());
                array.select(&self.int(*index)).as_int().unwrap_or_else(|| Z3Int::fresh_const("cell"))
            }
            _ => Z3Int::new_const(name(term)),
        });
        self.ints.insert(term, ast.clone());
        ast
    }

    /// Divides by a positive number only, flipping both signs where `b` is negative.
    fn by_sign(
        &mut self,
        a: Term,
        b: Term,
        at_zero: Term,
        positive: impl Fn(Z3Int, Z3Int, bool) -> Z3Int,
    ) -> Z3Int {
        let flipped = positive(self.int(-a), self.int(-b), true);
        let other = self.bool(b.below(Term::ZERO)).ite(&flipped, &self.int(at_zero));
        self.bool(b.at_least(Term::ONE)).ite(&positive(self.int(a), self.int(b), false), &other)
    }
}

fn fold(parts: Vec<Z3Int>, operation: fn(&[Z3Int]) -> Z3Int) -> Z3Int {
    if let [only] = parts.as_slice() { only.clone() } else { operation(&parts) }
}

/// A name that no SMT-LIB theory uses, in plain ASCII.
fn name(symbol: Term) -> String {
    let plain = |c: char| if c.is_ascii() { c.to_string() } else { format!("<{:x}>", u32::from(c)) };
    std::iter::once("$".to_owned()).chain(symbol.render(&|_| None, usize::MAX).chars().map(plain)).collect()
}

fn constant(value: &Int) -> Z3Int {
    if let Ok(small) = i64::try_from(value) {
        return Z3Int::from_i64(small);
    }
    if negative(value) {
        return constant(&-value).unary_minus();
    }
    // Decimal digits always parse. An unknown in their place would only make answers weaker.
    value.to_string().parse().unwrap_or_else(|_| Z3Int::fresh_const("number"))
}

/// Reads `7` or `(- 7)`.
fn numeral(text: &str) -> Option<Int> {
    match text.strip_prefix("(-").and_then(|rest| rest.strip_suffix(')')) {
        Some(digits) => parse_int(digits.trim()).map(|value| -value),
        None => parse_int(text),
    }
}
