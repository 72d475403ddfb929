//! The report for a terminal. It always holds colour codes; the writer strips them where they do not belong.

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use super::snippet::{BOLD, GREEN, RED, YELLOW, printable, snippet, styled};
use super::sources::{Sources, file_of};
use super::wording::{self, Comparison};
use super::{reproduce, values};
use crate::base::{clipped, grouped};
use crate::report::{FileResult, Finding, Property, Report, Run, Verdict};

/// Deeper lines of a proof are indented no further, so that they stay on the screen.
const MAX_INDENT: usize = 40;

/// The most rows of one table of values.
const MAX_ROWS: usize = 20;
/// Without `--proof`, how a verdict was proven is cut to about two lines.
const METHOD_WIDTH: usize = 240;
/// The indent, the label such as `start`, and the gaps around a name.
const MARGINS: usize = 11;

/// What follows the verdicts.
pub fn closing(report: &Report) -> String {
    let mut out = String::new();
    for stale in &report.stale_baseline {
        out += &format!(
            "{}: the baseline accepts {} in {}, which matches no finding\n",
            styled(YELLOW, "stale"),
            printable(&stale.differs),
            printable(&stale.file)
        );
    }
    out.extend(
        wording::skipped(report).map(|line| format!("{}: {}\n", styled(YELLOW, "skipped"), printable(&line))),
    );
    out + &styled(BOLD, &wording::summary(report)) + "\n"
}

/// A result may have its proof only for the sake of another format, so `shows_proof` says if it is wanted here.
pub fn verdict(result: &FileResult, sources: &Sources, shows_proof: bool) -> String {
    let reason = result.reason.as_deref().unwrap_or_default();
    let reasons = indented(reason.split("; ").filter(|part| !part.is_empty()));
    match result.verdict {
        Verdict::Error => title(result, RED, "error", "not checked") + &indented([reason]),
        Verdict::Unknown => title(result, YELLOW, "unknown", "neither proven nor refuted") + &reasons,
        Verdict::Holds => holds(result, shows_proof),
        Verdict::Violated => findings(result, sources, shows_proof) + &reasons,
    }
}

fn title(result: &FileResult, style: Style, label: &str, what: &str) -> String {
    format!("{}: {}: {}\n", styled(style, label), styled(BOLD, &wording::subject(result)), printable(what))
}

fn indented<'a>(lines: impl IntoIterator<Item = &'a str>) -> String {
    lines.into_iter().map(|line| format!("  {}\n", printable(line))).collect()
}

fn declassified(result: &FileResult) -> String {
    wording::declassified(result).map(|text| format!("  declassified: {}\n", printable(text))).collect()
}

fn holds(result: &FileResult, shows_proof: bool) -> String {
    let method = result.method.as_deref().unwrap_or_default();
    let method = if shows_proof { method.to_owned() } else { clipped(method, METHOD_WIDTH) };
    title(result, if result.vacuous { YELLOW } else { GREEN }, "holds", wording::assurance(result))
        + &format!("  by {}\n", printable(&method)).replace("by vacuous", "vacuous")
        + &declassified(result)
        + &indented(result.caveats.iter().map(String::as_str))
        + &if shows_proof { proof(result, &result.finding) } else { String::new() }
}

/// A file has one verdict line. Its other findings go under that.
fn findings(result: &FileResult, sources: &Sources, shows_proof: bool) -> String {
    let mut findings: Vec<&Finding> = result.findings().collect();
    findings.sort_by_key(|finding| finding.baselined);
    let each = findings.into_iter().enumerate().map(|(at, finding)| {
        let (style, label) = if finding.baselined { (YELLOW, "in baseline") } else { (RED, "violated") };
        let headline = wording::headline(result, finding);
        let line = match (at, finding.baselined) {
            (0, _) => title(result, style, label, &headline),
            (_, true) => format!("  {}: {}\n", styled(style, label), printable(&headline)),
            (_, false) => format!("  {}: {}\n", styled(style, "also"), printable(&headline)),
        };
        if finding.baselined {
            return line;
        }
        let proof = if shows_proof { proof(result, finding) } else { String::new() };
        line + &declassified(result) + &details(result, finding, sources) + &proof + "\n"
    });
    each.collect()
}

fn details(result: &FileResult, finding: &Finding, sources: &Sources) -> String {
    let Some(witness) = &finding.witness else {
        let rows = result
            .unreachable
            .iter()
            .flat_map(|pair| wording::states(result, &pair.left, &pair.right))
            .collect();
        return table(result, &[("final", rows)]);
    };
    let mut out = String::new();
    let numbered = finding.flow.len() > 1 && result.other_file.is_none();
    let marks: Vec<_> = (1..)
        .zip(&finding.flow)
        .map(|(number, place)| {
            (place, if numbered { format!("({number}) {}", place.message) } else { place.message.clone() })
        })
        .collect();
    for group in marks.chunk_by(|a, b| a.0.file == b.0.file) {
        // In compiled code the marks lead up to the place that matters.
        let (place, file) =
            (group[if finding.site.is_some() { group.len() - 1 } else { 0 }].0, file_of(result, group[0].0));
        out += &format!("  --> {}:{}:{}\n", printable(file), place.line, place.column);
        match sources.get(file) {
            Some(source) => out += &snippet(source, group, RED),
            None => out.extend(group.iter().map(|(_, message)| format!("      {}\n", printable(message)))),
        }
    }
    out += &table(
        result,
        &[("start", wording::inputs(result, witness)), ("end", wording::observed(result, witness))],
    );
    out += &format!("\n  {}\n", wording::grounds(witness));
    out.extend(reproduce::commands(result, witness, sources).map(|command| format!("    {command}\n")));
    out
}

/// The two runs side by side. What differs is coloured, and marked for those without colour.
fn table(result: &FileResult, groups: &[(&str, Vec<Comparison>)]) -> String {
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

fn proof(result: &FileResult, finding: &Finding) -> String {
    if finding.proof.is_empty() {
        return String::new();
    }
    let judgement = match result.property {
        Property::Noninterference => "⟨L⟩ c, c ⟨S⟩, where L says that the public variables are equal",
        _ => "⟨R⟩ c, c′ ⟨S⟩, where R is the start relation",
    };
    let title = if result.certificate.is_some() {
        "Certificate".to_owned()
    } else {
        format!("Derivation of {judgement}")
    };
    let mut out = format!("\n  {title}:\n");
    for line in &finding.proof {
        let rule = format!("{:1$}{2}", "", 2 * line.depth.min(MAX_INDENT), line.rule);
        out += format!(
            "    {BOLD}{rule:24}{BOLD:#} {:8} {}",
            wording::lines(&line.lines),
            printable(&line.note)
        )
        .trim_end();
        out.push('\n');
    }
    if result.certificate.is_some() {
        return out;
    }
    let end = if result.property == Property::Judgement {
        "The post-relation is within S, so Conseq gives the judgement."
    } else {
        "The witness is in S, and S is outside the required relation."
    };
    out + &format!("  S: {}\n  {end}\n", printable(finding.relation.as_deref().unwrap_or_default()))
}

/// What `impleak run` prints.
pub fn run_text(run: &Run) -> String {
    let outputs = run.outputs.iter().map(|value| format!("output {value}\n"));
    let state =
        run.end.iter().map(|(name, value)| format!("{} = {}\n", printable(name), values::value(value, None)));
    let cut = run.truncated.then(|| "(there are more outputs or cells than these)\n".to_owned());
    outputs
        .chain(state)
        .chain(cut)
        .chain(run.diverges.then(|| "(never ends)\n".to_owned()))
        .chain(
            run.steps
                .iter()
                .map(|steps| format!("({} step{})\n", grouped(steps), if steps == "1" { "" } else { "s" })),
        )
        .collect()
}
