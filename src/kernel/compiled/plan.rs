//! The certificate of compiled code.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How the checker is to be advised as it walks a harness.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// Whether secrets have terms, which the solver can be asked about. Otherwise they are only marked.
    pub exact: bool,
    /// The public tests whose outcomes are walked as separate cases. After any other, the paths are merged.
    pub cases: Cases,
    /// For how many steps a loop that may end at any turn is unrolled, before what it changes is forgotten.
    pub unroll: u32,
    /// Whether the bounds of what a loop changes are then widened in steps, and not given up at once.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub thresholds: bool,
    /// Whether it knows a little less in order to be quick on long runs and large inputs.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub coarse: bool,
    /// Whether it then also forgets the known data that a hot call mixes with a secret.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub blurs: bool,
}

/// A kind of public test.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Cases {
    /// No test.
    None,
    /// Those that read only inputs of up to 8 bytes.
    Scalars,
    /// Every test.
    All,
}

/// Something that the plan led the walk to try, and that the checker then proved.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Guess {
    /// `Loop`, `Invariant`, `Cases` or `Lemma`.
    pub rule: String,
    /// The function that it is in.
    pub function: String,
    /// Its line, or 0 without debug information.
    pub line: usize,
    /// What was guessed.
    pub claim: String,
}
