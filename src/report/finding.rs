//! A finding: two runs, and the proof that they are real. Program integers are decimal strings.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Located;
use super::compiled::{Input, Instruction, Leap, Replacement, Site};
use super::history::Request;

/// The value of a variable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// An integer, in decimal.
    Int(String),
    /// An array.
    Array {
        /// The value of every cell that is not listed.
        default: String,
        /// The other cells, by index.
        entries: BTreeMap<String, String>,
    },
}

/// The global variables, by name.
pub type State = BTreeMap<String, Value>;

/// One run of a program.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Run {
    /// The state that it starts in. It is always whole.
    pub initial: State,
    /// The state that it ends in; if it diverges, one at the loop or the call that it never leaves.
    #[serde(rename = "final")]
    pub end: State,
    /// The values of `havoc`, in order. Any after these are 0.
    pub choices: Vec<String>,
    /// In a compiled harness: each mark, and each input that comes from the system, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inputs: Vec<Input>,
    /// In the second run of a compiled harness: where it goes on with the first run's bytes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replacements: Vec<Replacement>,
    /// In a compiled harness: the turns of loops that it skips, by the rule Back-Var.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub leaps: Vec<Leap>,
    /// The file that it has been saved to, if it is too long for a command line.
    #[serde(skip)]
    pub(crate) saved: Option<String>,
    /// What it outputs; in a compiled harness, byte by byte.
    pub outputs: Vec<String>,
    /// Its step count, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub steps: Option<String>,
    /// Whether it never ends.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub diverges: bool,
    /// Whether it ends at an `assert` that is false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub failed: bool,
    /// Whether a final array or the outputs are cut.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub truncated: bool,
    /// Variables that are missing from the final state: nothing observed depends on them, they have
    /// no closed form, and the run is too long to replay.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unevaluated: Vec<String>,
}

/// One value that the observer sees, in each run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Difference {
    /// As in `low`, `reply[66]` or `steps`.
    pub what: String,
    /// In the first run.
    pub left: String,
    /// In the second run.
    pub right: String,
}

/// Two runs that start in the pre-relation and end outside the required one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Witness {
    /// The first run.
    pub left: Run,
    /// The second run.
    pub right: Run,
    /// The observed things that differ: variables, `output`, a channel, `assert`, `declassify` or `ensures`.
    pub differs: Vec<String>,
    /// The values behind that.
    #[serde(default)]
    pub observed: Vec<Difference>,
    /// Whether the interpreter ran both. Runs too long for that rest on the derivation alone.
    pub replayed: bool,
    /// Whether the second run had gone on with unpoisoned bytes of the first before they differ.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replaced: bool,
}

/// The method that found a pair of runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FoundBy {
    /// The symbolic walk of the product program.
    Product,
    /// The symbolic execution of each run by itself.
    Decomposed,
    /// Random inputs.
    Random,
    /// Inputs that were mutated with feedback.
    Feedback,
    /// A state that defeated a proof, or a sample that was drawn for one.
    Proof,
    /// In compiled code: the solver, at an event that the lockstep walk doubted.
    Solver,
    /// In compiled code: runs that leap over a long loop.
    #[serde(rename = "back-var")]
    BackVar,
}

/// A pair of final states that no pair of runs reaches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Unreachable {
    /// Of the first program.
    pub left: State,
    /// Of the second; empty for a Hoare triple.
    pub right: State,
}

/// One run at one command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Visit {
    /// The command, and what the run does there.
    #[serde(flatten)]
    pub at: Located,
    /// How often the deeper rows after it repeat. Those show the first time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub times: Option<String>,
}

/// What the two runs do at one point. A row with neither stands for rows that are left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct PathRow {
    /// How many folded loops it is inside.
    pub depth: usize,
    /// The first run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub left: Option<Visit>,
    /// The second run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub right: Option<Visit>,
    /// Whether the runs part here.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub parts: bool,
}

/// One step of a derivation, for people.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ProofLine {
    /// How many premises it is inside.
    pub depth: usize,
    /// The rule.
    pub rule: String,
    /// The source lines that it covers.
    pub lines: Vec<usize>,
    /// The relation or the values that it brings.
    pub note: String,
}

/// A proven violation. Its fields are absent from a result that has none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Finding {
    /// The two runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub witness: Option<Witness>,
    /// In a further finding: where its runs differ. The first has the result's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Located>,
    /// In a compiled harness, and for an `output` command: what a baseline knows it by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Site>,
    /// In an executable: the instruction at which the runs differ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub instruction: Option<Instruction>,
    /// The method that found it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found_by: Option<FoundBy>,
    /// The post-relation S, for people.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relation: Option<String>,
    /// The secret's way to the observer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flow: Vec<Located>,
    /// The requests that lead to it, if the program serves some.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub history: Vec<Request>,
    /// In such a history: the tests that let the secret through, and the steps that they have depended on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub causes: Vec<Located>,
    /// The two runs side by side, with long loops folded.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub paths: Vec<PathRow>,
    /// The derivation that `verify` checks.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::kernel::Derivation>")]
    pub derivation: Option<serde_json::Value>,
    /// The derivation or the certificate for people, if it was asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub proof: Vec<ProofLine>,
    /// Names the file and the observed thing, and so survives moved lines and another witness.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<String>,
    /// For each observed thing that differs, the secrets that may reach it. A baseline accepts no others.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Vec<String>>,
    /// The secrets among those that the baseline has not recorded, if it has the rest of the finding.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub new_secrets: Vec<String>,
    /// Whether the baseline accepts it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub baselined: bool,
}

impl Run {
    /// The bytes of each input, as `--bytes` takes them. A stretch is in brackets, with its count.
    pub(crate) fn bytes(&self) -> Vec<String> {
        let mut texts = Vec::from_iter(self.inputs.iter().map(|input| input.bytes.clone()));
        for (at, input) in self.inputs.iter().enumerate() {
            let Some(repeats) = &input.repeats else { continue };
            let last = at.saturating_add(repeats.inputs).clamp(at + 1, texts.len()) - 1;
            texts[at].insert(0, '(');
            texts[last] += &format!(")*{}", repeats.times);
        }
        texts
    }
}
