//! What fails a check.

use serde::Deserialize;

use super::exit::Exit;
use crate::check::compiled::ONLY_TRAPS;
use crate::report::{FileResult, Report};

/// Each fails on all that the one before it does.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FailOn {
    /// A proven violation
    #[default]
    Proven,
    /// Also an event of compiled code that is computed from a secret, as valgrind reports it
    Suspected,
    /// Also any unknown, and a harness that holds only vacuously
    Undecided,
}

impl FailOn {
    /// Whether a result fails it without a violation.
    fn is_in_doubt(self, result: &FileResult) -> bool {
        let has_suspect = result.open_suspects().next().is_some();
        let is_undecided = result.reason.is_some();
        match self {
            FailOn::Proven => false,
            FailOn::Suspected => {
                let only_traps = result.caveats.iter().any(|caveat| caveat.starts_with(ONLY_TRAPS));
                has_suspect || only_traps || (is_undecided && result.is_compiled && !result.ran_to_end)
            }
            FailOn::Undecided => {
                has_suspect
                    || (is_undecided && !result.only_suspects)
                    || (result.is_compiled && result.vacuous)
            }
        }
    }
}

pub fn exit_code(report: &Report, mut level: impl FnMut(&FileResult) -> FailOn) -> Exit {
    match () {
        () if report.summary.error > 0 => Exit::Error,
        () if report.results.iter().any(FileResult::fails) => Exit::Violation,
        () if report.results.iter().any(|result| level(result).is_in_doubt(result)) => Exit::Unknown,
        () => Exit::Clean,
    }
}
