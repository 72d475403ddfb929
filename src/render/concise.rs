//! One `file:line:column: message` for each finding, which editors and problem matchers read.

use super::snippet::printable;
use super::sources::file_of;
use super::wording;
use crate::report::{FileResult, Finding, Located, Report, Verdict};

fn line(result: &FileResult, place: Option<&Located>, message: &str) -> String {
    let (file, line, column) = place
        .map_or((result.file.as_str(), 1, 1), |place| (file_of(result, place), place.line, place.column));
    printable(&format!("{file}:{line}:{column}: {message}")) + "\n"
}

pub fn finding(result: &FileResult, finding: &Finding) -> String {
    line(result, finding.flow.last(), &format!("violated: {}", wording::message(result, finding)))
}

pub fn concise(report: &Report) -> String {
    let mut out = String::new();
    for result in &report.results {
        out.extend(result.findings().filter(|one| !one.baselined).map(|one| finding(result, one)));
        for suspect in result.open_suspects() {
            out += &line(
                result,
                Some(&suspect.location),
                &format!("suspect: {}", wording::message(result, &suspect.like_finding())),
            );
        }
        let vacuity = result.method.as_ref().filter(|_| result.vacuous && result.is_compiled);
        out.extend(vacuity.map(|method| line(result, result.location.as_ref(), method)));
        let label = if result.verdict == Verdict::Error { "error" } else { "unknown" };
        out.extend(
            wording::bare_reason(result)
                .map(|reason| line(result, result.location.as_ref(), &format!("{label}: {reason}"))),
        );
    }
    out
}
