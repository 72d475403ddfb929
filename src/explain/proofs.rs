//! How a goal was proven.

use super::names::plain_invariant;
use crate::kernel::certificate::Accepted;
use crate::kernel::core::{Goal, Side, Span};

/// As in "line 3", with the file if there are two.
pub type Placer<'a> = &'a dyn Fn(Side, Span) -> String;

pub fn method(goal: &Goal, accepted: &Accepted, place: Placer) -> String {
    let uses =
        |rules: &[&str]| accepted.lines.iter().any(|line| rules.contains(&line.rule) && line.at != [None; 2]);
    let mut invariants: Vec<String> = Vec::new();
    for line in accepted
        .lines
        .iter()
        .filter(|line| ["Invariant", "Summary", "Call-Matched"].contains(&line.rule) && line.note != "true")
    {
        let text = Side::BOTH.into_iter().find_map(|side| {
            Some(format!("at {}: {}", place(side, line.at[side]?), plain_invariant(&line.note)))
        });
        invariants.extend(text.filter(|text| !invariants.contains(text)));
    }
    let has_walk = accepted.lines.iter().any(|line| line.rule == "Conclusion");
    match () {
        () if accepted.vacuous && goal.channels.termination => "vacuous: the preconditions and `assume`s admit no pair of runs, so nothing was checked".to_owned(),
        () if accepted.vacuous => "vacuous: no pair of runs that the preconditions and `assume`s admit ever ends, so nothing was checked".to_owned(),
        () if !invariants.is_empty() => format!("inductive invariant {}", invariants.join("; ")),
        () if !has_walk => "dependency analysis: nothing observed depends on what differs between the runs".to_owned(),
        () if uses(&["Dependencies", "Forget", "Invariant", "Summary", "Call-Matched"]) => "exhaustion: the solver covered every pair of paths, whatever the loops and calls compute".to_owned(),
        () if uses(&["Path", "Repeat", "Execute", "WhileTrue", "WhileFalse", "Unfold"]) => "exhaustion: exact phases and unrolling cover every run that ends".to_owned(),
        () => "exhaustion: the solver covered every pair of paths".to_owned(),
    }
}
