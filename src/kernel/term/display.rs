//! Terms as text, in IMP's own syntax plus a few functions. `read.rs` reads it back.

use std::fmt;

use smallvec::SmallVec;

use super::{Monomial, Node, Poly, Term};
use crate::base::{Int, abs, decimal, deep, negative};

/// A term shares its parts, so its text can be exponentially long. It is cut at this many characters.
const DISPLAYED: usize = 2000;

/// Most sums have no more parts than this, and most texts no more bytes.
const USUAL_PARTS: usize = 4;
const USUAL_LENGTH: usize = 32;

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Or,
    And,
    Sum,
    Product,
    Operand,
}

struct Printer<'a> {
    names: &'a dyn Fn(Term) -> Option<String>,
    text: String,
    most: usize,
}

impl Term {
    /// The text of the term, with `names` for some of its subterms. Past about `most` bytes it ends in `…`.
    pub fn render(self, names: &dyn Fn(Term) -> Option<String>, most: usize) -> String {
        let mut printer = Printer { names, text: String::with_capacity(USUAL_LENGTH), most };
        printer.term(self, Level::Or);
        if printer.full() {
            printer.text.push('…');
        }
        printer.text
    }
}

impl fmt::Display for Term {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &*self.node() {
            Node::Symbol { name, .. } if name.len() <= DISPLAYED => out.write_str(name),
            _ => out.write_str(&self.render(&|_| None, DISPLAYED)),
        }
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl Printer<'_> {
    fn full(&self) -> bool {
        self.text.len() > self.most
    }

    #[inline]
    fn put(&mut self, text: &str) {
        if !text.is_empty() && !self.full() {
            self.text.push_str(text);
        }
    }

    fn number(&mut self, value: &Int) {
        self.put(&decimal(value));
    }

    fn bracket(&mut self, needed: bool, inside: impl FnOnce(&mut Self)) {
        self.put(if needed { "(" } else { "" });
        inside(self);
        self.put(if needed { ")" } else { "" });
    }

    fn list(&mut self, terms: impl IntoIterator<Item = Term>, separator: &str, level: Level) {
        for (at, term) in terms.into_iter().enumerate() {
            self.put(if at > 0 { separator } else { "" });
            self.term(term, level);
        }
    }

    fn call(&mut self, name: &str, args: impl IntoIterator<Item = Term>) {
        self.put(name);
        self.bracket(true, |this| this.list(args, ", ", Level::Or));
    }

    fn term(&mut self, term: Term, outside: Level) {
        if self.full() {
            return;
        }
        let (atom, positive) = term.polarity();
        if let Some(name) = (self.names)(atom) {
            return self.put(&if positive { name } else { format!("not {name}") });
        }
        deep(|| match &*atom.node() {
            Node::Int(value) => self.number(value),
            Node::Bool(value) => self.put(if *value { "true" } else { "false" }),
            Node::Symbol { name, .. } => {
                self.put(if positive { "" } else { "not " });
                self.put(name);
            }
            Node::Poly(poly) if poly.denominator.is_one() => {
                let level = if poly.parts.len() > 1 { Level::Sum } else { Level::Product };
                self.bracket(outside > level, |this| this.sum(&poly.parts));
            }
            Node::Poly(poly) => self.bracket(outside > Level::Product, |this| {
                this.bracket(true, |this| this.sum(&poly.parts));
                this.put(&format!(" / {}", poly.denominator));
            }),
            Node::Div(a, b) => {
                self.bracket(outside > Level::Product, |this| this.list([*a, *b], " / ", Level::Operand))
            }
            Node::Mod(a, b) => {
                self.bracket(outside > Level::Product, |this| this.list([*a, *b], " % ", Level::Operand))
            }
            Node::Bits(op, a, b) => self.call(op.name(), [*a, *b]),
            Node::Ite(test, a, b) => self.call("ite", [*test, *a, *b]),
            Node::Select(array, index) => self.cell(*array, *index),
            Node::AtLeast(term, least) if positive && least.is_one() => {
                self.comparison(*term, ">", &Int::ZERO)
            }
            Node::AtLeast(term, least) if positive => self.comparison(*term, ">=", least),
            Node::AtLeast(term, least) if least.is_one() => self.comparison(*term, "<=", &Int::ZERO),
            Node::AtLeast(term, least) => self.comparison(*term, "<", least),
            Node::Equal(term, value) => self.comparison(*term, if positive { "=" } else { "!=" }, value),
            Node::And(parts) if positive => self
                .bracket(outside > Level::And, |this| this.list(parts.iter().copied(), " and ", Level::And)),
            Node::And(parts) => self.bracket(outside > Level::Or, |this| {
                this.list(parts.iter().map(|part| !*part), " or ", Level::Or)
            }),
            Node::Not(_) => {}
            Node::Table(table) => {
                let cells = table.cells.iter().flat_map(|(index, value)| [index, value]);
                self.call(
                    "table",
                    std::iter::once(&table.default).chain(cells).map(|value| Term::int(value.clone())),
                );
            }
            Node::Store(array, index, value) => self.call("store", [*array, *index, *value]),
            Node::Range(range) => self.call(
                "range",
                [range.base, range.start, Term::int(range.stride.clone()), range.count, range.value],
            ),
        });
    }

    /// `a[i]`, or `at(old(a), i)` where the array has no plain name.
    fn cell(&mut self, array: Term, index: Term) {
        let name = array.render(self.names, self.most);
        if name.ends_with(')') {
            return self.call("at", [array, index]);
        }
        self.put(&(name + "["));
        self.term(index, Level::Or);
        self.put("]");
    }

    /// Puts the parts with negative coefficients on the right.
    fn comparison(&mut self, term: Term, operator: &str, bound: &Int) {
        let (mut right, left): (Vec<_>, Vec<_>) =
            Poly::of(term).parts.into_iter().partition(|(_, coefficient)| negative(coefficient));
        right.iter_mut().for_each(|(_, coefficient)| *coefficient = abs(coefficient));
        if !bound.is_zero() {
            right.push((Monomial::new(), bound.clone()));
        }
        self.sum(&left);
        [" ", operator, " "].into_iter().for_each(|text| self.put(text));
        self.sum(&right);
    }

    fn sum(&mut self, parts: &[(Monomial, Int)]) {
        let mut parts: SmallVec<[&(Monomial, Int); USUAL_PARTS]> = parts.iter().collect();
        parts.sort_by_key(|(monomial, coefficient)| {
            (negative(coefficient), std::cmp::Reverse(monomial.len()))
        });
        self.put(if parts.is_empty() { "0" } else { "" });
        for (at, (monomial, coefficient)) in parts.into_iter().enumerate() {
            self.put(match (at, negative(coefficient)) {
                (0, false) => "",
                (0, true) => "-",
                (_, false) => " + ",
                (_, true) => " - ",
            });
            let size = abs(coefficient);
            let factor = (!size.is_one() || monomial.is_empty()).then(|| Term::int(size));
            // A leading minus binds tighter than `/`, so `-(a / b)` needs its brackets.
            let alone = factor.is_none() && monomial.len() == 1 && (at > 0 || !negative(coefficient));
            self.list(
                factor.into_iter().chain(monomial.iter().copied()),
                " * ",
                if alone { Level::Product } else { Level::Operand },
            );
        }
    }
}
