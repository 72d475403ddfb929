//! GitHub Actions workflow commands, which become annotations.

use super::snippet::is_unprintable;
use super::sources::file_of;
use super::wording;
use crate::report::{FileResult, Located, Report, Verdict, plain_path};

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

pub fn github(report: &Report) -> String {
    let mut out = String::new();
    for result in &report.results {
        for finding in result.findings().filter(|finding| !finding.baselined) {
            let way = finding.flow.iter().map(|place| {
                let file = place
                    .file
                    .as_ref()
                    .filter(|_| finding.site.is_some())
                    .map_or("line ".to_owned(), |file| format!("{file}:"));
                format!("\n{file}{}: {}", place.line, place.message)
            });
            let message: String = std::iter::once(wording::message(result, finding)).chain(way).collect();
            out += &annotation("error", result, finding.flow.last(), "impleak: proven violation", &message);
        }
        let (level, title) = if result.verdict == Verdict::Error {
            ("error", "impleak: not checked")
        } else {
            ("warning", "impleak: unknown")
        };
        out.extend(
            wording::bare_reason(result)
                .map(|reason| annotation(level, result, result.location.as_ref(), title, reason)),
        );
        out.extend(
            result
                .method
                .iter()
                .filter(|_| result.vacuous)
                .map(|method| annotation("warning", result, None, "impleak: vacuous", method)),
        );
        out.extend(
            result
                .warnings
                .iter()
                .map(|warning| annotation("warning", result, Some(warning), "impleak", &warning.message)),
        );
    }
    for stale in &report.stale_baseline {
        out += &format!(
            "::notice title=impleak::{}\n",
            escaped(
                &format!(
                    "The baseline accepts {} in {}, which matches no finding.",
                    stale.differs, stale.file
                ),
                false
            )
        );
    }
    let notes = report
        .warnings
        .iter()
        .map(|warning| ("warning", warning.clone()))
        .chain(wording::skipped(report).map(|line| ("notice", line)));
    out.extend(notes.map(|(level, text)| format!("::{level} title=impleak::{}\n", escaped(&text, false))));
    out + &wording::summary(report) + "\n"
}
