//! Draws what an invariant may say from the program's own terms.

use super::domain::{Form, Template};
use super::methods::Linear;
use super::vocabulary::distinct;
use crate::base::Int;
use crate::kernel::core::Goal;
use crate::kernel::term::{Node, Sort, Term};
use crate::search::workbench::constants;

const MAX_DIMENSIONS: usize = 40;
const MAX_FORMS: usize = 80;
const MAX_PREDICATES: usize = 8;
const MAX_PAIRED: usize = 8;
const MAX_THRESHOLDS: usize = 12;

/// The terms that matter at a loop's head or a procedure's entry.
#[derive(Default)]
pub struct Material {
    /// The placeholders for what changes.
    pub symbols: Vec<Term>,
    /// Those that are results, which a product of the others may equal.
    pub results: Vec<Term>,
    /// Those that are not worth relating.
    pub ignored: Vec<Term>,
    /// Integers that may be related to them.
    pub context: Vec<Term>,
    /// How far each has moved from its first value.
    pub drifts: Vec<Term>,
    /// Conditions that must split the states at every stage.
    pub splits: Vec<Term>,
    /// The tests that choose the path inside.
    pub tests: Vec<Term>,
    /// Other comparisons in the program and the goal, as if they were made here.
    pub hints: Vec<Term>,
}

/// The programs' first numbers and their neighbours, with both signs.
fn thresholds(goal: &Goal) -> Vec<Int> {
    let near =
        constants(goal).into_iter().take(MAX_THRESHOLDS).flat_map(|value| [&value - 1, &value + 1, value]);
    let mut thresholds: Vec<Int> = near.flat_map(|value| [-&value, value]).collect();
    thresholds.sort();
    thresholds.dedup();
    thresholds
}

/// Each of the first dimensions with itself, and with each later one of them.
fn pairs(dimensions: &[Term]) -> impl Iterator<Item = (Term, Term)> {
    let few = &dimensions[..dimensions.len().min(MAX_PAIRED)];
    few.iter().enumerate().flat_map(|(at, a)| few[at..].iter().map(move |b| (*a, *b)))
}

impl Material {
    /// The conditions by which states are told apart.
    fn predicates(&self, stage: Linear) -> Vec<Term> {
        let mut predicates = self.splits.clone();
        Term::explore(if stage.phases { &self.tests } else { &[] }, |term, node| {
            match node {
                Node::AtLeast(..) | Node::Equal(..)
                    if Term::symbols(&[term]).iter().any(|symbol| self.ignored.contains(symbol)) => {}
                Node::Equal(form, value) if !matches!(*form.node(), Node::Mod(..)) => {
                    predicates.extend([
                        form.at_least(Term::int(value.clone())),
                        form.at_least(Term::int(value + 1)),
                    ]);
                }
                Node::AtLeast(..) | Node::Equal(..) => predicates.push(term),
                _ => {}
            }
            true
        });
        distinct(predicates.into_iter().map(|predicate| predicate.polarity().0), MAX_PREDICATES)
    }

    fn changes(&self, term: Term) -> bool {
        Term::symbols(&[term]).iter().any(|symbol| self.symbols.contains(symbol))
    }

    /// What an invariant might bound: each dimension, and what is compared.
    fn forms(&self, dimensions: &[Term]) -> Vec<Form> {
        let single = |term: Term, congruence: bool| Form { term, thresholds: Vec::new(), congruence };
        let mut all: Vec<Form> = dimensions.iter().map(|term| single(*term, true)).collect();
        let compared = Form::of_comparisons(&[self.splits.as_slice(), &self.tests, &self.hints].concat());
        all.extend(compared.into_iter().filter(|form| !Term::nonlinear(&[form.term])));
        all.extend(self.drifts.iter().map(|drift| single(*drift, false)));
        all
    }

    fn products(&self, dimensions: &[Term]) -> Vec<Term> {
        let of_inputs =
            pairs(dimensions).filter(|(a, b)| !self.results.contains(a) && !self.results.contains(b));
        of_inputs.map(|(a, b)| a * b).filter(|product| self.changes(*product)).collect()
    }

    /// `uneven` says that one run goes faster, which needs congruences.
    pub fn template(&self, stage: Linear, uneven: bool, goal: &Goal) -> Template {
        let is_dimension = |term: &Term| term.sort() == Sort::Int && !self.ignored.contains(term);
        let integers = self.symbols.iter().chain(&self.context).copied().filter(is_dimension);
        let mut dimensions = distinct(integers, MAX_DIMENSIONS);
        let all = self.forms(&dimensions);
        if stage.products {
            dimensions.extend(self.products(&dimensions));
        }
        let mut forms: Vec<Form> = Vec::new();
        let matters =
            |form: &Form| self.changes(form.term) || (stage.phases && dimensions.contains(&form.term));
        for mut form in all.into_iter().filter(matters) {
            form.congruence &= (stage.phases || uneven)
                && self.changes(form.term)
                && !matches!(*form.term.node(), Node::Mod(..) | Node::Ite(..));
            form.thresholds.extend([Int::NEG_ONE, Int::ZERO, Int::ONE]);
            match forms.iter().position(|known| known.term == form.term) {
                Some(at) => forms[at].thresholds.extend(form.thresholds),
                None => forms.extend((forms.len() < MAX_FORMS).then_some(form)),
            }
        }
        Template {
            dimensions,
            forms,
            predicates: self.predicates(stage),
            thresholds: if stage.phases { thresholds(goal) } else { Vec::new() },
        }
    }
}
