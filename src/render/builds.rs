//! Which builds of a source leak where.

use std::collections::BTreeSet;

use unicode_width::UnicodeWidthStr;

use super::snippet::{BOLD, printable, styled};
use super::sources::file_of;
use crate::report::{FileResult, Located, Report, spelling};

/// A row names this many places.
const MAX_PLACES: usize = 6;

fn places<'a>(result: &'a FileResult, places: impl Iterator<Item = &'a Located>) -> String {
    let all = BTreeSet::from_iter(places.map(|place| (file_of(result, place), place.line)));
    let mut named = Vec::from_iter(all.iter().take(MAX_PLACES).map(|(file, line)| format!("{file}:{line}")));
    named.extend((all.len() > MAX_PLACES).then(|| format!("and {} more", all.len() - MAX_PLACES)));
    named.join(", ")
}

fn row(result: &FileResult) -> Option<[String; 4]> {
    let leaks = places(result, result.findings().filter_map(|finding| finding.flow.last()));
    let suspects = places(result, result.suspects.iter().map(|suspect| &suspect.location));
    let suspects = if suspects.is_empty() { suspects } else { format!("suspected: {suspects}") };
    let whereabouts =
        Vec::from_iter([leaks, suspects].into_iter().filter(|list| !list.is_empty())).join("; ");
    let verdict = if result.vacuous { "vacuous".to_owned() } else { spelling(result.verdict) };
    Some([result.file.clone(), result.build.clone()?, verdict, whereabouts].map(|cell| printable(&cell)))
}

/// Nothing, unless some file has several builds.
pub fn table(report: &Report) -> String {
    let rows = Vec::from_iter(report.results.iter().filter_map(row));
    if !rows.windows(2).any(|pair| pair[0][0] == pair[1][0]) {
        return String::new();
    }
    let header = ["file", "build", "verdict", "leaks at"].map(str::to_owned);
    let widths: [usize; 4] = std::array::from_fn(|column| {
        rows.iter().fold(header[column].width(), |most, row| most.max(row[column].width()))
    });
    let line = |row: &[String; 4]| {
        let cells =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell}{:1$}  ", "", width - cell.width()));
        String::from_iter(cells).trim_end().to_owned()
    };
    let body = String::from_iter(rows.iter().map(|row| line(row) + "\n"));
    format!("\n{}\n{body}\n", styled(BOLD, &line(&header)))
}
