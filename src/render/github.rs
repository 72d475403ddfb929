//! GitHub Actions workflow commands, which become annotations.

use super::snippet::is_unprintable;
use super::sources::file_of;
use super::wording;
use crate::report::{FileResult, Finding, Located, Report, Verdict, plain_path};

/// The escapes that the runner undoes; any other control character is spelled out.
fn escaped(text: &str, property: bool) -> String {
    let escape = |c: char| match c {
        '%' | '\r' | '\n' => format!("%{:02X}", u32::from(c)),
        ':' | ',' if property => format!("%{:02X}", u32::from(c)),
        _ if is_unprintable(c) => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

fn annotation(
    level: &str,
    result: &FileResult,
    place: Option<&Located>,
    title: &str,
    message: &str,
) -> String {
    let file = plain_path(place.map_or(result.file.as_str(), |place| file_of(result, place)));
    let region = place.map(|place| match place.line == place.end_line {
        true => {
            format!(",line={0},endLine={0},col={1},endColumn={2}", place.line, place.column, place.end_column)
        }
        false => format!(",line={},endLine={}", place.line, place.end_line),
    });
    // The runner shows only ten annotations in place. The others are read in the log.
    let at = place.map_or(file.clone(), |place| format!("{file}:{}", place.line));
    format!(
        "::{level} file={}{},title={}::{}\n",
        escaped(&file, true),
        region.unwrap_or_default(),
        escaped(title, true),
        escaped(&format!("{at}: {message}"), false)
    )
}

/// A finding, with the secret's way to it.
fn with_flow(level: &str, title: &str, result: &FileResult, finding: &Finding) -> String {
    let step = |place: &Located| match place.file.as_ref().filter(|_| result.is_compiled) {
        Some(file) => format!("\n{file}:{}: {}", place.line, place.message),
        None => format!("\nline {}: {}", place.line, place.message),
    };
    let message: String =
        std::iter::once(wording::message(result, finding)).chain(finding.flow.iter().map(step)).collect();
    annotation(level, result, finding.flow.last(), title, &message)
}

fn annotations(result: &FileResult) -> impl Iterator<Item = String> {
    let violations = result
        .findings()
        .filter(|finding| !finding.baselined)
        .map(|finding| with_flow("error", "impleak: proven violation", result, finding));
    let suspects = result
        .open_suspects()
        .map(|suspect| with_flow("warning", "impleak: suspect", result, &suspect.like_finding()));
    let (level, title) = match result.verdict {
        Verdict::Error => ("error", "impleak: not checked"),
        _ => ("warning", "impleak: unknown"),
    };
    let reason = wording::bare_reason(result)
        .map(|reason| annotation(level, result, result.location.as_ref(), title, reason));
    let vacuity = result.method.as_ref().filter(|_| result.vacuous);
    let vacuity = vacuity.map(|method| annotation("warning", result, None, "impleak: vacuous", method));
    let warning = |warning| annotation("warning", result, Some(warning), "impleak", &warning.message);
    violations.chain(suspects).chain(reason).chain(vacuity).chain(result.warnings.iter().map(warning))
}

pub fn github(report: &Report) -> String {
    let remark = |level: &str, text: &str| format!("::{level} title=impleak::{}\n", escaped(text, false));
    let mut out: String = report.results.iter().flat_map(annotations).collect();
    out.extend(wording::stale(report).map(|text| remark("notice", &text)));
    out.extend(report.warnings.iter().map(|text| remark("warning", text)));
    out.extend(wording::skipped(report).map(|text| remark("notice", &text)));
    out + &wording::summary(report) + "\n"
}
