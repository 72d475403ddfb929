//! How a walk is done.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::Deadline;
use crate::kernel::core::Channels;

/// The certificate of a module: how the checker is to walk it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    /// Whether secrets have terms, which the solver can be asked about. Otherwise they are only marked.
    pub exact: bool,
    /// The public tests whose outcomes are walked as separate cases. After any other, the paths are merged.
    pub cases: Cases,
    /// For how many steps a loop that may end at any turn is unrolled, before what it changes is forgotten.
    pub unroll: u32,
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

/// What a walk is asked, and its limits.
#[derive(Clone, Copy)]
pub struct Setting {
    pub channels: Channels,
    /// Whether the program may make an assumption.
    pub assumes: bool,
    pub deadline: Deadline,
    /// The work that it may do beyond one straight run.
    pub budget: u64,
    pub effort: u32,
    pub scripts: bool,
}
