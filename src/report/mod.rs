//! The report, as it is stored: these types are the JSON format.

mod compiled;
mod finding;
mod history;
mod located;
mod options;
mod paths;
pub(crate) mod read;
mod suspect;
mod undecided;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::kernel::{Holds, Violated};

pub use compiled::{Input, InputKind, InputSource, Instruction, Leap, Repeats, Replacement, Site};
pub use finding::{
    Difference, Finding, FoundBy, PathRow, ProofLine, Run, State, Unreachable, Value, Visit, Witness,
};
pub use history::{Field, Request};
pub use located::Located;
pub use options::{Channel, Cpu, Division, Observe, Options, Poison, Search, Strategy};
pub use suspect::Suspect;
pub use undecided::{Limit, Obstacle, Undecided};

pub(crate) use paths::{absolute, plain_path, relative};

/// The version of the format that this release writes.
pub(crate) const SCHEMA_VERSION: u32 = 1;

/// What `scan`, `compare` and `judge` write with `--format json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Report {
    /// The version of this format.
    pub schema_version: u32,
    /// What wrote the report.
    pub tool: Tool,
    /// One for each file, sorted by path.
    pub results: Vec<FileResult>,
    /// How many results have each verdict.
    pub summary: Summary,
    /// The entries of the baseline that match no finding.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stale_baseline: Vec<BaselineEntry>,
    /// The programs and the linked folders that a folder search came upon and did not check.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<Skipped>,
    /// What may not be as meant in the configuration.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Where the report is in a file: the way from its folder to the one that its paths start in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub root: Option<String>,
}

/// Something that a folder search did not check.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Skipped {
    /// Its path.
    pub path: String,
    /// Why it was not checked.
    pub reason: String,
}

/// The program and the solver behind a report.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Tool {
    /// Always `impleak`.
    pub name: String,
    /// The release.
    pub version: String,
    /// The solver and its version.
    pub solver: String,
}

/// How many results have each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Summary {
    /// Proven violations, those in the baseline included.
    pub violated: usize,
    /// Proven to hold.
    pub holds: usize,
    /// Neither proven nor refuted.
    pub unknown: usize,
    /// Not read, not parsed or not checked.
    pub error: usize,
}

/// One leak that a baseline accepts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BaselineEntry {
    /// The file, or the two files of a comparison.
    pub file: String,
    /// The observed thing.
    pub differs: String,
}

/// The answer for one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Proven to fail.
    Violated,
    /// Proven for all inputs.
    Holds,
    /// Neither; the result's reason says why.
    Unknown,
    /// The file could not be read, parsed or checked.
    Error,
}

/// The question that was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Property {
    /// `scan`: the observer sees no difference.
    Noninterference,
    /// `scan`: the program's own `ensures`.
    Ensures,
    /// `compare` of two programs.
    Equivalence,
    /// `compare` with a given start or end relation.
    Refinement,
    /// `compare` of a program with itself.
    Determinism,
    /// `judge`.
    Judgement,
}

/// A file that a result is about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SourceHash {
    /// Its path, as given.
    pub file: String,
    /// The SHA-256 of its text, as UTF-8 with `\n` line endings; of a module, that of its bytes.
    pub sha256: String,
}

/// The verdict on one file, or on one pair of files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FileResult {
    /// The path, as given.
    pub file: String,
    /// The second program of `compare` or `judge`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub other_file: Option<String>,
    /// The command that it was compiled with, if that is for this machine.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<String>,
    /// In an executable: what `cpuid` reports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu: Option<Cpu>,
    /// Whether it is of compiled code, and not of IMP.
    #[serde(rename = "compiled", default, skip_serializing_if = "std::ops::Not::not")]
    pub is_compiled: bool,
    /// Whether it is of a source that was compiled to WebAssembly, and not natively.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub via_webassembly: bool,
    /// The question.
    pub property: Property,
    /// The strongest of these three that is observed.
    pub observe: Observe,
    /// Every channel that is observed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<Channel>,
    /// The public variables; for `compare`, those that are compared.
    pub public: Vec<String>,
    /// The `declassify` expressions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub declassified: Vec<String>,
    /// The type of each global that is a word, or an array of words.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub types: BTreeMap<String, String>,
    /// The answer.
    pub verdict: Verdict,
    /// With `holds`: the proof, and its invariants if it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    /// With `holds`: it does so only because there is no pair of runs, or in compiled code none that reads a secret.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub vacuous: bool,
    /// With `holds` of compiled code: the functions that computed with a secret.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reached: Vec<String>,
    /// With `holds`: what that leaves out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub caveats: Vec<String>,
    /// With `holds`: the proof that `verify` checks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<crate::kernel::certificate::Certificate>")]
    pub certificate: Option<serde_json::Value>,
    /// With `unknown` or `error`: why. With `violated`: why some other observed thing is undecided.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The parts of that reason, as fields.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub undecided: Option<Undecided>,
    /// The place that the reason is about. With `violated` and no such place, that of the first finding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<Located>,
    /// The first finding, or the derivation of a valid judgement.
    #[serde(flatten)]
    pub finding: Finding,
    /// Further findings, until every observed thing that can be shown to leak is in one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more: Vec<Finding>,
    /// In compiled code: the events that are computed from a secret on one run, and are undecided.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub suspects: Vec<Suspect>,
    /// In compiled code: every place that is undecided, likeliest first. In IMP: the `output` commands that are,
    /// once another one leaks.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubts: Vec<Located>,
    /// Whether every place but the findings and the suspects is proven harmless.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub only_suspects: bool,
    /// Whether the run in which suspects were sought was followed to its end.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ran_to_end: bool,
    /// With an invalid judgement: a final pair in the post-relation that nothing reaches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unreachable: Option<Unreachable>,
    /// What may not be as the author meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Located>,
    /// The options that the check ran with.
    #[serde(default)]
    pub options: Options,
    /// The files that were read.
    #[serde(default)]
    pub sources: Vec<SourceHash>,
    /// The time spent, without the start of the process and of the solver.
    pub elapsed_ms: f64,
}

impl Report {
    /// A report of these results.
    pub fn new(mut results: Vec<FileResult>) -> Report {
        results.sort_by(|a, b| a.file.cmp(&b.file));
        let count = |verdict| results.iter().filter(|result| result.verdict == verdict).count();
        let summary = Summary {
            violated: count(Verdict::Violated),
            holds: count(Verdict::Holds),
            unknown: count(Verdict::Unknown),
            error: count(Verdict::Error),
        };
        let tool = Tool {
            name: "impleak".to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            solver: crate::kernel::solver::version(),
        };
        Report {
            schema_version: SCHEMA_VERSION,
            tool,
            results,
            summary,
            stale_baseline: Vec::new(),
            skipped: Vec::new(),
            warnings: Vec::new(),
            root: None,
        }
    }
}

impl FileResult {
    /// An undecided result for one file or two.
    pub(crate) fn new(files: &[&str], property: Property, options: &Options) -> FileResult {
        FileResult {
            file: files.first().copied().unwrap_or_default().to_owned(),
            other_file: files.get(1).map(|file| (*file).to_owned()),
            build: None,
            cpu: None,
            is_compiled: false,
            via_webassembly: false,
            reached: Vec::new(),
            suspects: Vec::new(),
            doubts: Vec::new(),
            only_suspects: false,
            ran_to_end: false,
            property,
            observe: options.main_channel(),
            channels: options.all_channels(),
            types: BTreeMap::new(),
            caveats: Vec::new(),
            certificate: None,
            public: Vec::new(),
            declassified: Vec::new(),
            verdict: Verdict::Unknown,
            method: None,
            vacuous: false,
            reason: None,
            undecided: None,
            location: None,
            finding: Finding::default(),
            more: Vec::new(),
            unreachable: None,
            warnings: Vec::new(),
            options: options.clone(),
            sources: Vec::new(),
            elapsed_ms: 0.0,
        }
    }

    /// Nothing else gives a result this verdict.
    pub(crate) fn establish_violation(&mut self, _: Violated) {
        self.verdict = Verdict::Violated;
    }

    /// Nothing else gives a result this verdict.
    pub(crate) fn establish_proof(&mut self, _: Holds) {
        self.verdict = Verdict::Holds;
    }

    /// The findings of a violated result: the first, then `more`.
    pub fn findings(&self) -> impl Iterator<Item = &Finding> {
        std::iter::once(&self.finding).chain(&self.more).filter(|_| self.verdict == Verdict::Violated)
    }

    /// Its file, and the other one if there are two.
    pub(crate) fn files(&self) -> Vec<&str> {
        std::iter::once(&self.file).chain(&self.other_file).map(String::as_str).collect()
    }

    /// Every place that it points to.
    pub(crate) fn places(&self) -> impl Iterator<Item = &Located> {
        let suspects =
            self.suspects.iter().flat_map(|suspect| suspect.stack.iter().chain([&suspect.location]));
        self.findings()
            .flat_map(|finding| finding.flow.iter().chain(&finding.causes))
            .chain(suspects)
            .chain(&self.location)
            .chain(&self.warnings)
    }

    /// Puts what has ended the check before the rest of the reason.
    pub(crate) fn stop_at(&mut self, limit: Option<Limit>, cause: &str) {
        if limit.is_some() {
            self.undecided.get_or_insert_default().limit = limit;
        }
        self.reason =
            Some(self.reason.take().map_or_else(|| cause.to_owned(), |rest| format!("{cause}; {rest}")));
    }

    /// The suspects that no baseline accepts.
    pub(crate) fn open_suspects(&self) -> impl Iterator<Item = &Suspect> {
        self.suspects.iter().filter(|suspect| !suspect.baselined)
    }

    /// Whether it has a violation that no baseline accepts.
    pub(crate) fn fails(&self) -> bool {
        self.findings().any(|finding| !finding.baselined)
    }
}

/// The name of a unit variant, as the JSON spells it.
pub(crate) fn spelling(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}
