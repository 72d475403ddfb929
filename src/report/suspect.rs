//! A place that valgrind would report, and that is undecided.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Finding, Input, Instruction, Located, Run, Site};

/// An event that is computed from a secret on one run, and is neither shown to leak nor proven harmless.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Suspect {
    /// Its place.
    pub location: Located,
    /// The calls that lead there, from the outermost.
    pub stack: Vec<Located>,
    /// What the run takes.
    pub inputs: Vec<Input>,
    /// Names the file and the site.
    pub fingerprint: String,
    /// The observed thing that it belongs to.
    pub channel: String,
    /// What a baseline knows it by.
    pub site: Site,
    /// In an executable: the instruction.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub instruction: Option<Instruction>,
    /// The secrets that reach it. A baseline accepts no others.
    pub secrets: Vec<String>,
    /// Whether the baseline accepts it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub baselined: bool,
    /// The file that its run has been saved to, if that is too long for a command line.
    #[serde(skip)]
    pub(crate) saved: Option<String>,
}

impl Suspect {
    pub(crate) fn run(&self) -> Run {
        Run { inputs: self.inputs.clone(), saved: self.saved.clone(), ..Run::default() }
    }

    /// What it has in common with a finding, so that it can be shown as one is.
    pub(crate) fn like_finding(&self) -> Finding {
        Finding {
            flow: self.stack.iter().chain([&self.location]).cloned().collect(),
            site: Some(self.site.clone()),
            instruction: self.instruction.clone(),
            fingerprint: Some(self.fingerprint.clone()),
            baselined: self.baselined,
            ..Finding::default()
        }
    }
}
