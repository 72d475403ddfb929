//! Names and values as a person knows them.

use crate::base::{Word, clipped};
use crate::kernel::core::{Ghost, Goal, Observable, Observed, Scope, Side, VarSet};
use crate::kernel::term::Term;

/// The longest value that is shown whole, and the most of one that is written out to find its ends.
const SHOWN: usize = 60;
const RENDERED: usize = 4000;

pub fn shown(term: Term) -> String {
    term.as_small()
        .map_or_else(|| clipped(&term.render(&|_| None, RENDERED), SHOWN), |number| number.to_string())
}

/// The same, with a word in hexadecimal.
pub fn shown_as(term: Term, word: Option<Word>) -> String {
    term.as_int().zip(word).map_or_else(|| shown(term), |(value, word)| word.hexadecimal(&value))
}

/// A text in which each name that lowering has made is a plain word: `$result60` is `result`.
pub fn plain_names(text: &str) -> String {
    let mut pieces = text.split('$');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, piece| {
        let word = piece.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(piece.len());
        text + &piece[..word] + piece[word..].trim_start_matches(|c: char| c.is_ascii_digit())
    })
}

/// The same for an invariant, without what it says of the record of events, which the source has no name for.
pub fn plain_invariant(text: &str) -> String {
    let mut depth = 0;
    let mut parts: Vec<String> = Vec::new();
    for piece in text.split(" and ") {
        match parts.last_mut().filter(|_| depth > 0) {
            Some(open) => *open += &format!(" and {piece}"),
            None => parts.push(piece.to_owned()),
        }
        depth += piece.matches('(').count().cast_signed() - piece.matches(')').count().cast_signed();
    }
    let is_internal = |part: &String| {
        part.split('$').skip(1).any(|name| {
            name.starts_with(|first: char| first.is_alphabetic())
                && name.contains('@')
                && !name.starts_with("c]")
                && !name.starts_with("c ")
        })
    };
    let count = parts.len();
    parts.retain(|part| !is_internal(part));
    parts.extend((parts.len() < count).then(|| "what has been observed so far is equal".to_owned()));
    plain_names(&parts.join(" and "))
}

/// The inputs that differ between the runs of one program and may reach these observables.
pub fn secrets(goal: &Goal, observed: impl Fn(&Observable) -> bool) -> Vec<String> {
    let own = goal.keeping(observed);
    let reaching: VarSet =
        match own.observables.iter().any(|observable| observable.what == Observed::Termination) {
            true => own.effects(Side::Left).read_before_set(&own.sliced().core[0].body),
            false => own.influences(Side::Left),
        };
    let differing = reaching
        .ones()
        .filter(|slot| goal.self_composed() && goal.initial[0][*slot] != goal.initial[1][*slot]);
    let name = |slot: usize| match goal.core[0].vars[slot].scope {
        Scope::Global => Some(goal.core[0].vars[slot].name.clone()),
        _ => (slot == goal.ghost(Side::Left, Ghost::Choices).slot()).then(|| "havoc".to_owned()),
    };
    let mut names: Vec<String> = differing.filter_map(name).collect();
    names.sort();
    names
}
