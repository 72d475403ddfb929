//! The requests of a finding, as the cells of a table.

use unicode_width::UnicodeWidthStr;

use crate::base::{clipped, grouped};
use crate::report::{Field, Finding, Request};

pub const TITLES: [&str; 5] = ["request", "", "does", "run 1", "run 2"];
/// Where a cell is cut.
const CELL_WIDTH: usize = 70;

pub struct Row {
    pub cells: [String; 5],
    /// Whether the runs answer differently.
    pub differs: bool,
}

pub fn rows(finding: &Finding) -> Vec<Row> {
    let field = |Field { name, value, other }: &Field| match other {
        Some(other) => format!("{name}={value}|{other}"),
        None => format!("{name}={value}"),
    };
    let row = |request: &Request| {
        let number = request.times.as_ref().map_or_else(
            || request.number.to_string(),
            |times| format!("{} ×{}", request.number, grouped(times)),
        );
        let fields = Vec::from_iter(request.fields.iter().map(field)).join(" ");
        let cells =
            [number, fields, request.calls.join(", "), request.left.join(" "), request.right.join(" ")];
        Row { cells: cells.map(|cell| clipped(&cell, CELL_WIDTH)), differs: request.left != request.right }
    };
    finding.history.iter().map(row).collect()
}

/// The titles and the rows, with the columns that are not empty lined up. Each says whether the runs differ in it.
pub fn lines(finding: &Finding) -> Vec<(String, bool)> {
    let titles = Row { cells: TITLES.map(str::to_owned), differs: false };
    let rows = Vec::from_iter([titles].into_iter().chain(rows(finding)));
    let widths: [usize; 5] =
        std::array::from_fn(|at| rows.iter().map(|row| row.cells[at].width()).max().unwrap_or(0));
    let is_used: [bool; 5] = std::array::from_fn(|at| rows[1..].iter().any(|row| !row.cells[at].is_empty()));
    let line = |row: &Row| {
        let padded = row
            .cells
            .iter()
            .zip(widths)
            .zip(is_used)
            .filter_map(|(cell, is_used)| is_used.then_some(cell))
            .map(|(cell, width)| format!("{cell}{:1$}", "", width - cell.width()));
        (Vec::from_iter(padded).join("  "), row.differs)
    };
    rows.iter().map(line).collect()
}
