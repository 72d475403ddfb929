//! Decides small linear conditions, which is quicker than asking Z3.
//!
//! The conjuncts that are plain bounds are [eliminated](eliminate). Where the values from that fail another
//! conjunct, one of its comparisons is taken each way.

use std::collections::BTreeMap;

use super::Answer;
use super::elimination::{Eliminated, as_bounds, eliminate};
use super::split::oldest_comparison;
use crate::base::Int;
use crate::term::{Model, Node, Rewriter, Table, Term};

/// Conditions with more cases are left to Z3.
const MAX_CASES: usize = 60;

pub fn decide(conditions: &[Term]) -> Answer {
    if Term::nonlinear(conditions) {
        return Answer::Unknown;
    }
    search(Term::all(conditions.iter().copied()), &mut { MAX_CASES })
}

fn search(formula: Term, cases: &mut usize) -> Answer {
    match formula {
        Term::FALSE => return Answer::Unsat,
        _ if *cases == 0 => return Answer::Unknown,
        _ => *cases -= 1,
    }
    let (mut bounds, mut others) = (Vec::new(), Vec::new());
    for part in formula.conjuncts() {
        match as_bounds(part).filter(|_| !has_choice(part)) {
            Some(own) => bounds.extend(own),
            None => others.push(part),
        }
    }
    let values = match eliminate(bounds) {
        Eliminated::Contradiction => return Answer::Unsat,
        Eliminated::TooLarge => return Answer::Unknown,
        Eliminated::Guess(values) => values,
    };
    let (model, clash) = model_of(&values);
    if model.satisfies(&[formula]) {
        return Answer::Sat(model);
    }
    let failed = others.iter().find(|part| !model.satisfies(&[**part]));
    let Some(atom) = failed.and_then(|part| oldest_comparison(&[*part])) else {
        return clash.map_or(Answer::Unknown, |lemma| search(formula & lemma, cases));
    };
    let given = |truth: Term| Rewriter::new(|term| (term == atom).then_some(truth)).apply(formula);
    let mut answers = ways(atom).into_iter().map(|(case, truth)| search(case & given(truth), cases));
    answers.find(|answer| !answer.is_unsat()).unwrap_or(Answer::Unsat)
}

/// Bounds that cover all cases between them, each with the truth of a comparison in it.
fn ways(atom: Term) -> Vec<(Term, Term)> {
    let failing = match &*atom.node() {
        Node::Equal(form, value) => {
            vec![form.at_least(Term::int(value + 1)), form.at_most(Term::int(value - 1))]
        }
        _ => vec![!atom],
    };
    std::iter::once((atom, Term::TRUE)).chain(failing.into_iter().map(|case| (case, Term::FALSE))).collect()
}

fn has_choice(term: Term) -> bool {
    let mut found = false;
    Term::explore(&[term], |_, node| {
        found |= matches!(node, Node::Ite(..));
        !found
    });
    found
}

/// The symbols and cells among some values. If two reads of one cell clash, also the fact that rules this out.
fn model_of(values: &BTreeMap<Vec<Term>, Int>) -> (Model, Option<Term>) {
    let single = || {
        values.iter().filter(|(factors, _)| factors.len() == 1).map(|(factors, value)| (factors[0], value))
    };
    let symbols = single().filter(|(term, _)| term.is_symbol());
    let mut model = Model(symbols.map(|(symbol, value)| (symbol, Term::int(value.clone()))).collect());
    let (mut tables, mut reads, mut clash) = (BTreeMap::<Term, Table>::new(), BTreeMap::new(), None);
    // A read is newer than those in its index, so it comes after them.
    for (read, value) in single() {
        let Node::Select(array, index) = *read.node() else { continue };
        let (Some(cell), table) = (model.eval(index).as_int(), tables.entry(array).or_default()) else {
            continue;
        };
        if let Some((other, at)) =
            reads.insert((array, cell.clone()), (read, index)).filter(|_| table.get(&cell) != value)
        {
            clash = Some(index.equals(at).implies(read.equals(other)));
        }
        table.set(cell, value.clone());
        model.set(array, Term::table(table.clone()));
    }
    (model, clash)
}
