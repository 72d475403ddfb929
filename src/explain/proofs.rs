//! How a goal was proven, or why it was not.

use super::names::{plain_names, secrets, shown};
use crate::base::{clipped, grouped};
use crate::kernel::certificate::Accepted;
use crate::kernel::core::{Goal, Side, Span};
use crate::search::{Impasse, Reach, Refuted, Remark};

/// A reason names at most this many places, and this much of a list.
const MAX_PLACES: usize = 5;
const MAX_LIST: usize = 200;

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
            Some(format!("at {}: {}", place(side, line.at[side]?), plain_names(&line.note)))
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

fn listed(names: &[String]) -> String {
    clipped(&names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", "), MAX_LIST)
}

/// The limit at which an `unknown` has stopped.
pub fn limit(impasse: &Impasse, timeout: f64) -> String {
    match impasse.out_of_time {
        true => format!("the time limit of {timeout} s was reached (--timeout raises it)"),
        false => "the search and the proofs reached their limit of effort (a longer --timeout raises it)"
            .to_owned(),
    }
}

/// The other parts of its reason, and the first place that they name, with its message.
pub fn doubts(goal: &Goal, impasse: &Impasse, place: Placer) -> (Vec<String>, Option<(Side, Span, String)>) {
    let reaching = secrets(goal, |observable| impasse.open.contains(&observable.name));
    let mut parts = Vec::from_iter(
        (!reaching.is_empty())
            .then(|| format!("in doubt: whether {} can reach {}", listed(&reaching), listed(&impasse.open))),
    );

    let (mut first, mut has_loop) = (None, false);
    for ((span, side), reach) in impasse.obstacles.iter().take(MAX_PLACES) {
        let is_loop = goal.core[*side].contains(|cmd| cmd.span == *span && cmd.is_loop());
        let tried = match reach {
            Some(Reach::Segments(segments)) => {
                format!("its phases still did not cover every run after {} segments", grouped(segments))
            }
            Some(Reach::Iterations(laps)) => {
                format!("its phases did not cover every run, nor did {} unrolled iterations", grouped(laps))
            }
            Some(Reach::Depth(depth)) => format!("unfolding it {depth} deep did not cover every run"),
            None => "the search found no violation through it".to_owned(),
        };
        let lacking = if goal.sees_termination() { "invariant or ranking" } else { "invariant" };
        parts.push(format!(
            "the {} at {}: {tried}, and no {lacking} was strong enough",
            if is_loop { "loop" } else { "call" },
            place(*side, *span)
        ));
        (first, has_loop) = (first.or(Some((*side, *span, tried))), has_loop || is_loop);
    }
    parts.extend(impasse.remarks.iter().map(|remark| wording(remark).to_owned()));
    if has_loop && goal.self_composed() {
        parts.push("it may help to say what each iteration keeps, as in `while b invariant x@1 = x@2 do`, or to bound the inputs with `assume`".to_owned());
    }
    (parts, first)
}

fn wording(remark: &Remark) -> &str {
    match remark {
        Remark::SolverGaveUp => "the solver could not decide a condition",
        Remark::OutOfReach => {
            "a pair of inputs seems to violate it, but its runs could be neither summarised nor executed"
        }
        Remark::Unconfirmed => "a violation seemed to be found, but its derivation could not be confirmed",
        Remark::TooManyChoices => "a violation was found, but it needs too many `havoc` values to list",
        Remark::Uncertified => "a proof was found, but the solver could not confirm its certificate",
        Remark::Coverage(reason) => reason,
    }
}

/// Shows the step at which an author's invariant fails.
pub fn hint_warning(refuted: &Refuted) -> String {
    let values = |moment: usize| {
        let known = refuted.values.iter().filter(|(_, values)| values[moment].is_int());
        known
            .map(|(name, values)| format!("{} = {}", plain_names(&name.to_string()), shown(values[moment])))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let step = match (refuted.values.is_empty(), refuted.on_entry) {
        (true, true) => "it is not shown to hold on entry to the loop".to_owned(),
        (true, false) => "an iteration is not shown to keep it".to_owned(),
        (false, true) => format!("it can fail on entry to the loop, where {}", values(1)),
        (false, false) => format!("an iteration can break it, from {} to {}", values(0), values(1)),
    };
    format!("this invariant is not used: {step}")
}
