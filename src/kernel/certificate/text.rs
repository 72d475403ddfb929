//! The terms of rules, to and from text.

use super::rule::{Contract, Invariant, Rule, Summary};
use crate::kernel::core::{Goal, Side};
use crate::kernel::term::{Name, Sort, Term, read};

/// What a term is for, which says its sort and the symbols that it may mention.
#[derive(Clone, Copy, PartialEq)]
enum Use {
    Condition,
    /// A condition that may mention `$c`.
    Fact,
    /// A condition that may mention `$n`.
    Going,
    Rank,
}

pub fn written(rule: Rule<Term>) -> Option<Rule<String>> {
    convert(rule, &|term, _| Ok(term.render(&|_| None, usize::MAX))).ok()
}

pub fn parsed(rule: Rule<String>, goal: &Goal) -> Result<Rule<Term>, String> {
    convert(rule, &|text, usage| {
        read(&text, if usage == Use::Rank { Sort::Int } else { Sort::Bool }, &|name| {
            lookup(goal, name, usage)
        })
    })
}

fn lookup(goal: &Goal, Name { text, run, moment }: Name, usage: Use) -> Option<Term> {
    let Some(side) = run.map(|run| Side::BOTH[run]) else {
        let bound = [(Use::Fact, Term::cell()), (Use::Going, Term::index())]
            .into_iter()
            .filter(|(needs, _)| *needs == usage);
        return bound
            .map(|(_, symbol)| symbol)
            .chain(goal.positions.iter().copied())
            .find(|symbol| symbol.to_string() == text);
    };
    let states = match moment {
        None => goal.final_symbols(),
        Some("entry") => goal.entry_symbols(),
        Some(_) => &goal.initial,
    };
    Some(states[side][goal.core[side].find(text)?])
}

fn convert<A, B>(rule: Rule<A>, term: &dyn Fn(A, Use) -> Result<B, String>) -> Result<Rule<B>, String> {
    let list = |terms: Vec<A>, usage: Use| {
        terms.into_iter().map(|one| term(one, usage)).collect::<Result<Vec<B>, String>>()
    };
    let pair =
        |[left, right]: [Vec<A>; 2], usage: Use| Ok::<_, String>([list(left, usage)?, list(right, usage)?]);
    Ok(match rule {
        Rule::Split { runs, condition } => Rule::Split { runs, condition: term(condition, Use::Condition)? },
        Rule::Repeat { runs, going, cycle } => Rule::Repeat { runs, going: term(going, Use::Going)?, cycle },
        Rule::Invariant(Invariant { runs, equal, facts, in_step, until_last, extra, ranking }) => {
            Rule::Invariant(Invariant {
                runs,
                equal,
                facts: list(facts, Use::Fact)?,
                in_step,
                until_last,
                extra,
                ranking: pair(ranking, Use::Rank)?,
            })
        }
        Rule::Summary(Summary { runs, each, both, ranking }) => Rule::Summary(Summary {
            runs,
            each: pair(each, Use::Fact)?,
            both: list(both, Use::Fact)?,
            ranking: pair(ranking, Use::Rank)?,
        }),
        Rule::CallMatched(Contract { equal, facts }) => {
            Rule::CallMatched(Contract { equal, facts: list(facts, Use::Fact)? })
        }
        Rule::IfMatched => Rule::IfMatched,
        Rule::If { runs, along } => Rule::If { runs, along },
        Rule::Unreachable => Rule::Unreachable,
        Rule::WhileTrue { runs } => Rule::WhileTrue { runs },
        Rule::WhileFalse { runs } => Rule::WhileFalse { runs },
        Rule::Peel { runs } => Rule::Peel { runs },
        Rule::Path { runs, steps } => Rule::Path { runs, steps },
        Rule::Execute { runs } => Rule::Execute { runs },
        Rule::Dependencies => Rule::Dependencies,
        Rule::Forget { runs } => Rule::Forget { runs },
        Rule::Unfold { runs } => Rule::Unfold { runs },
        Rule::Recur { runs, unfold } => Rule::Recur { runs, unfold },
        Rule::Release => Rule::Release,
        Rule::Assume { runs } => Rule::Assume { runs },
    })
}
