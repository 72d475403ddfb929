//! The options of a check.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the observer sees besides the public variables and the output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Observe {
    /// Nothing.
    #[default]
    Values,
    /// The step count.
    Time,
    /// The sequence of test outcomes and array indices.
    ConstantTime,
}

/// How `/` and `%` round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Division {
    /// Down, as in Isabelle and Python.
    Floor,
    /// Towards zero, as in C.
    Truncate,
}

/// How the two runs are put together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Strategy {
    /// Side by side, with the matched rules.
    #[default]
    Product,
    /// One after the other, as two Hoare triples.
    Decomposed,
}

/// The options of a check. Start from `Options::default()`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// Variables that are public, whatever the header says.
    pub public: Vec<String>,
    /// Variables that are secret, whatever the header says.
    pub secret: Vec<String>,
    /// The channel that is observed.
    pub observe: Observe,
    /// The rounding, if it is not to be the file's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub division: Option<Division>,
    /// How the two runs are put together.
    pub strategy: Strategy,
    /// The start relation of `compare`, or the pre-relation of `judge`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub requires: Vec<String>,
    /// The end relation of `compare`, or the post-relation of `judge`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub ensures: Vec<String>,
    /// The time limit, in seconds.
    pub timeout: f64,
    /// Whether to spell out each derivation for people.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub proof: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options {
            public: Vec::new(),
            secret: Vec::new(),
            observe: Observe::default(),
            division: None,
            strategy: Strategy::default(),
            requires: Vec::new(),
            ensures: Vec::new(),
            timeout: 10.0,
            proof: false,
        }
    }
}

impl Options {
    pub(crate) fn time_limit(&self) -> std::time::Duration {
        std::time::Duration::from_secs_f64(if self.timeout > 0.0 { self.timeout.min(1e7) } else { 0.0 })
    }
}
