//! Certificates as they are stored. A term is text in a report, and a [`crate::kernel::term::Term`] in memory.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::kernel::compiled::{Guess, Plan};
use crate::kernel::core::{Goal, Side};
use crate::kernel::finding::{BackVar, Step};

/// A proof that no pair of runs differs on anything observed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    /// The options that shape what it proves: labels, channels, relations and rounding.
    pub options: std::collections::BTreeMap<String, Vec<String>>,
    /// Between them, they cover all that is observed.
    pub parts: Vec<Part>,
    /// For a compiled harness, in place of the parts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub walk: Option<Plan>,
    /// What that plan has led the walk to guess and to prove. The checker finds and proves these again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guesses: Option<Vec<Guess>>,
    /// The invariants of the harness's loops, which the walk checks.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub invariants: Vec<crate::kernel::compiled::Invariant>,
}

/// The proof for some of the observed things.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "by", rename_all = "lowercase", deny_unknown_fields)]
pub enum Part {
    /// Nothing that may differ between the runs reaches these.
    Dependencies { proves: Vec<String> },
    /// The rules, in the order in which a walk of both programs needs them.
    Rules {
        proves: Vec<String>,
        /// Whether the walk is of the slice that keeps these observed things and termination.
        sliced: bool,
        rules: Vec<Rule<String>>,
    },
    /// The same on the slice for termination alone, and no pair of runs is left at its end.
    Vacuity { rules: Vec<Rule<String>> },
    /// The body is cut into stages, which between them prove all that is observed.
    Stages { stages: Vec<Stage> },
}

/// The proof for some consecutive commands of the body.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Stage {
    /// How many they are.
    pub commands: usize,
    /// The variables that are equal in both runs after them.
    pub equal: Vec<String>,
    /// The proof of that, and that the runs agree on the events and the time of these commands.
    pub parts: Vec<Part>,
}

/// The runs whose next command a rule is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Runs {
    First,
    Second,
    Both,
}

impl Runs {
    pub fn of(side: Side) -> Runs {
        if side == Side::Left { Runs::First } else { Runs::Second }
    }

    pub fn sides(self) -> &'static [Side] {
        match self {
            Runs::First => &[Side::Left],
            Runs::Second => &[Side::Right],
            Runs::Both => &Side::BOTH,
        }
    }
}

/// One use of a rule. The rules of its premises follow it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "rule", deny_unknown_fields)]
pub enum Rule<T> {
    /// Both runs take the same arm of their `if`s.
    #[serde(rename = "If-Matched")]
    IfMatched,
    /// One run's `if`. So many of the other run's next commands go into both arms with it.
    If {
        runs: Runs,
        along: usize,
    },
    /// The next commands where a condition holds, and where it does not.
    Split {
        runs: Runs,
        condition: T,
    },
    /// No pair of runs gets here.
    Unreachable,
    /// The loop's test is true.
    WhileTrue {
        runs: Runs,
    },
    /// The loop's test is false.
    WhileFalse {
        runs: Runs,
    },
    /// One iteration, if the loop's test is true.
    Peel {
        runs: Runs,
    },
    Invariant(Invariant<T>),
    /// The run is sure to take these steps of the under-approximate logic.
    Path {
        runs: Runs,
        steps: Vec<Step>,
    },
    /// A cycle of a loop repeats up to the first `$n` at which `going` is false.
    Repeat {
        runs: Runs,
        going: T,
        cycle: BackVar,
    },
    /// A loop or a call is executed from known values.
    Execute {
        runs: Runs,
    },
    /// What the next command sets is unknown, and equal in both runs unless a difference reaches it.
    Dependencies,
    /// What the next command sets is unknown.
    Forget {
        runs: Runs,
    },
    /// The body of a call is walked.
    Unfold {
        runs: Runs,
    },
    Summary(Summary<T>),
    /// A call of the procedure that is being summarised, which may be unfolded as well.
    Recur {
        runs: Runs,
        unfold: bool,
    },
    /// Both runs call one procedure, and keep a contract however it recurs.
    #[serde(rename = "Call-Matched")]
    CallMatched(Contract<T>),
    /// Both runs make a release, and have agreed so far. From here on its value is equal.
    Release,
    /// A release is passed as the `assume` that it is.
    Assume {
        runs: Runs,
    },
}

/// An invariant of one loop, or of two that run side by side.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Invariant<T> {
    pub runs: Runs,
    /// The variables that both loops set, and that are equal in both runs.
    pub equal: Vec<String>,
    /// Over `x@1`, `entry(x@1)` and `old(x@1)`. One that mentions `$c` holds of every `$c`.
    pub facts: Vec<T>,
    /// Whether the two tests always agree. Otherwise a step moves each run whose test is true.
    pub in_step: bool,
    /// Whether it need hold only while a test is true. The runs then go on from their last step, exactly.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub until_last: bool,
    /// The further iterations that each run takes in a step.
    pub extra: [usize; 2],
    /// For each run, terms that fall lexicographically in each step, with negative values as 0.
    pub ranking: [Vec<T>; 2],
}

/// What one call does, or two that are made side by side.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Summary<T> {
    pub runs: Runs,
    /// Of each run's call: over its parameters as `entry(p@1)`, its result, and the globals.
    pub each: [Vec<T>; 2],
    /// Of any two calls, one in each run.
    pub both: Vec<T>,
    /// For each run, terms over a call's entry that fall lexicographically at each recursive call.
    pub ranking: [Vec<T>; 2],
}

/// What holds of two calls that are made side by side: as they start, and as they end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Contract<T> {
    /// The variables that are equal in both runs. They may be parameters, or the result.
    pub equal: Vec<String>,
    /// As in an invariant. A parameter stands for its value on entry.
    pub facts: Vec<T>,
}

impl<T> Rule<T> {
    pub fn name(&self) -> &'static str {
        match self {
            Rule::IfMatched => "If-Matched",
            Rule::If { .. } => "If",
            Rule::Split { .. } => "Split",
            Rule::Unreachable => "Unreachable",
            Rule::WhileTrue { .. } => "WhileTrue",
            Rule::WhileFalse { .. } => "WhileFalse",
            Rule::Peel { .. } => "Peel",
            Rule::Invariant(_) => "Invariant",
            Rule::Path { .. } => "Path",
            Rule::Repeat { .. } => "Repeat",
            Rule::Execute { .. } => "Execute",
            Rule::Dependencies => "Dependencies",
            Rule::Forget { .. } => "Forget",
            Rule::Unfold { .. } => "Unfold",
            Rule::Summary(_) => "Summary",
            Rule::Recur { .. } => "Recur",
            Rule::CallMatched(_) => "Call-Matched",
            Rule::Release => "Release",
            Rule::Assume { .. } => "Assume",
        }
    }

    /// The facts, if it is an invariant or a contract.
    pub fn facts_mut(&mut self) -> Option<&mut Vec<T>> {
        match self {
            Rule::Invariant(Invariant { facts, .. }) | Rule::CallMatched(Contract { facts, .. }) => {
                Some(facts)
            }
            _ => None,
        }
    }

    /// Whether every pair of runs that counts stays in the relation. Some rules drop pairs that agree.
    pub fn keeps_all_runs(&self, goal: &Goal) -> bool {
        match self {
            Rule::Release => false,
            Rule::Dependencies => !goal.sees_termination(),
            Rule::Invariant(rule) => {
                !goal.sees_termination()
                    || rule.runs.sides().iter().all(|side| !rule.ranking[*side].is_empty())
            }
            _ => true,
        }
    }

    /// The runs that it moves.
    pub fn runs(&self) -> Runs {
        use Rule::{
            Assume, Execute, Forget, If, Path, Peel, Recur, Repeat, Split, Unfold, WhileFalse, WhileTrue,
        };
        match self {
            Rule::IfMatched
            | Rule::Unreachable
            | Rule::Dependencies
            | Rule::CallMatched(_)
            | Rule::Release => Runs::Both,
            Rule::Invariant(Invariant { runs, .. }) | Rule::Summary(Summary { runs, .. }) => *runs,
            If { runs, .. }
            | Split { runs, .. }
            | WhileTrue { runs }
            | WhileFalse { runs }
            | Peel { runs }
            | Path { runs, .. }
            | Repeat { runs, .. }
            | Execute { runs }
            | Forget { runs }
            | Unfold { runs }
            | Recur { runs, .. }
            | Assume { runs } => *runs,
        }
    }
}
