//! The parts of a reason, as fields.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::located::Located;

/// Why something is neither proven nor refuted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Undecided {
    /// What has ended the check, if a limit has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<Limit>,
    /// In IMP: the secrets that may reach what is in doubt.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub secrets: Vec<String>,
    /// In IMP: the observed things that are in doubt. Compiled code has its places in `doubts`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub observed: Vec<String>,
    /// The places that no proof has got past.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub obstacles: Vec<Obstacle>,
    /// Anything else that stood in the way.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub remarks: Vec<String>,
}

/// A limit of a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Limit {
    /// That of `--timeout`.
    Time,
    /// The work that so much time allows.
    Effort,
    /// That of `--memory`.
    Memory,
}

/// A loop, a call, or an instruction that no proof has got past.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Obstacle {
    /// Where it is, and what was tried there.
    pub location: Located,
    /// The variables that a loop sets and that were not shown to stay equal in both runs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub differing: Vec<String>,
    /// The lines of the outputs that read those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outputs: Vec<usize>,
    /// What was proven of the loop, as it would follow `invariant`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}
