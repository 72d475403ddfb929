//! Derivations as they are stored.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A derivation of ⟨R⟩ c, c′ ⟨S⟩. R comes from the goal, and the checker computes S.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Derivation {
    /// If present, the derivation is of the slice that keeps these observed things and termination.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slice: Option<Vec<String>>,
    /// The witness's values for the parameters that no initial state shows, where they are not 0.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, String>,
    /// Each step applies a rule to the commands that come next; Seq-Matched chains them.
    pub steps: Vec<Step>,
}

/// One use of a rule. A one-sided rule acts on the left run, or on the right one after `Sym`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "rule", deny_unknown_fields)]
pub enum Step {
    /// Executes the next commands of the run on the right, from known values.
    Skip {
        commands: usize,
    },
    /// The premise covers the next commands on the left and all that remain on the right.
    Seq1 {
        commands: usize,
        premise: Vec<Step>,
    },
    Assign,
    Assume,
    IfTrue,
    IfFalse,
    WhileFalse,
    WhileTrue,
    #[serde(rename = "Back-Var")]
    BackVar(BackVar),
    /// Strengthens the relation: fixes parameters, names new ones, and adds a condition.
    Conseq {
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        set: BTreeMap<String, String>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        fresh: Vec<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        assume: Option<String>,
    },
    /// Each case must leave the same commands to be run.
    Disj {
        cases: Vec<Vec<Step>>,
    },
    Sym,
    #[serde(rename = "Seq-Matched")]
    SeqMatched {
        commands: [usize; 2],
        premise: Vec<Step>,
    },
    #[serde(rename = "Assign-Matched")]
    AssignMatched,
    /// The four matched ifs, by the branch that each side takes.
    #[serde(rename = "If-Matched")]
    IfMatched {
        taken: [bool; 2],
    },
    #[serde(rename = "WhileTrue-Matched")]
    WhileTrueMatched,
    #[serde(rename = "WhileFalse-Matched")]
    WhileFalseMatched,
    #[serde(rename = "Back-Var-Matched")]
    BackVarMatched(BackVar),
    #[serde(rename = "Back-Var-Matched2")]
    BackVarMatched2(BackVar),
    /// Two Hoare triples, for all that remains on the left and then on the right.
    Decomp {
        triples: [Vec<Step>; 2],
    },
    /// Goes into a call that never returns.
    Enter,
    /// The run never leaves the loop, or the call that it has just entered.
    Recurrent {
        /// A condition on the state, which holds now.
        set: String,
        /// Leads from every state of the set back to this place, and into the set.
        premise: Vec<Step>,
    },
}

/// The family R(n), for n from 0 to `count`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BackVar {
    /// The name of n.
    pub index: String,
    pub count: String,
    /// The value of each variable that changes. Variables in these terms have their values at n = 0.
    pub family: BTreeMap<String, String>,
    /// Leads from the loop's head in R(n) back to it in R(n + 1), through one iteration or several.
    pub premise: Vec<Step>,
}

impl Step {
    pub fn assuming(condition: String) -> Step {
        Step::Conseq { set: BTreeMap::new(), fresh: Vec::new(), assume: Some(condition) }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Step::Skip { .. } => "Skip",
            Step::Seq1 { .. } => "Seq1",
            Step::Assign => "Assign",
            Step::Assume => "Assume",
            Step::IfTrue => "IfTrue",
            Step::IfFalse => "IfFalse",
            Step::WhileFalse => "WhileFalse",
            Step::WhileTrue => "WhileTrue",
            Step::BackVar(_) => "Back-Var",
            Step::Conseq { .. } => "Conseq",
            Step::Disj { .. } => "Disj",
            Step::Sym => "Sym",
            Step::SeqMatched { .. } => "Seq-Matched",
            Step::AssignMatched => "Assign-Matched",
            Step::IfMatched { .. } => "If-Matched",
            Step::WhileTrueMatched => "WhileTrue-Matched",
            Step::WhileFalseMatched => "WhileFalse-Matched",
            Step::BackVarMatched(_) => "Back-Var-Matched",
            Step::BackVarMatched2(_) => "Back-Var-Matched2",
            Step::Decomp { .. } => "Decomp",
            Step::Enter => "Enter",
            Step::Recurrent { .. } => "Recurrent",
        }
    }
}
