//! The values of two runs, as a table for a terminal.

use unicode_width::UnicodeWidthStr;

use super::snippet::{BOLD, RED, printable, styled};
use super::wording::{self, Comparison};
use crate::base::grouped;
use crate::report::FileResult;

const MAX_ROWS: usize = 20;
/// The indent, the label such as `start`, and the gaps around a name.
const MARGINS: usize = 11;

/// The two runs side by side. What differs is coloured, and marked for those without colour.
pub fn table(result: &FileResult, groups: &[(&str, Vec<Comparison>)]) -> String {
    let columns = wording::columns(result).map(|title| printable(&title));
    let single = result.unreachable.as_ref().is_some_and(|pair| pair.right.is_empty());
    let rows = || groups.iter().flat_map(|(_, rows)| rows.iter().take(MAX_ROWS));
    let name_width = rows().map(|row| row.name.width()).max().unwrap_or(0);
    let left_width = rows().map(|row| row.left.width()).chain([columns[0].width()]).max().unwrap_or(0);
    let right_width = rows().map(|row| row.right.width()).chain([columns[1].width()]).max().unwrap_or(0);
    let pad = |text: &str, width: usize| format!("{text}{:1$}", "", width.saturating_sub(text.width()));
    let mut out = if single {
        String::new()
    } else {
        format!(
            "\n{:1$}{BOLD}{2}  {3}{BOLD:#}\n",
            "",
            name_width + MARGINS,
            pad(&columns[0], left_width),
            columns[1]
        )
    };
    for (label, rows) in groups {
        for (at, row) in rows.iter().take(MAX_ROWS).enumerate() {
            let values = format!("{}  {}", pad(&row.left, left_width), if single { "" } else { &row.right });
            let values = if row.differs() {
                styled(RED, &format!("{}  <- differs", pad(&values, left_width + right_width + 2)))
            } else {
                printable(values.trim_end())
            };
            out += &format!(
                "  {:7}{}  {values}\n",
                if at == 0 { label } else { "" },
                printable(&pad(&row.name, name_width))
            );
        }
        out.extend(
            (rows.len() > MAX_ROWS)
                .then(|| format!("         and {} more\n", grouped(rows.len() - MAX_ROWS))),
        );
    }
    out
}
