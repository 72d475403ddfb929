//! The report for a terminal. It always holds colour codes; the writer strips them where they do not belong.

use std::collections::BTreeSet;

use anstyle::Style;

use super::history;
use super::snippet::{BOLD, GREEN, RED, YELLOW, printable, snippet, styled};
use super::sources::{Sources, file_of};
use super::table::table;
use super::{builds, reproduce, values, wording};
use crate::base::{clipped, grouped};
use crate::report::{FileResult, Finding, Property, Report, Run, Suspect, Verdict};

/// Deeper lines of a proof are indented no further, so that they stay on the screen.
const MAX_INDENT: usize = 40;

/// Without `--proof`, how a verdict was proven is cut to about two lines.
const METHOD_WIDTH: usize = 240;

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
    out + &builds::table(report) + &styled(BOLD, &wording::summary(report)) + "\n"
}

/// A result may have its proof only for the sake of another format, so `shows_proof` says if it is wanted here.
pub fn verdict(result: &FileResult, sources: &Sources, shows_proof: bool) -> String {
    let reason = result.reason.as_deref().unwrap_or_default();
    let reasons = indented(reason.split("; ").filter(|part| !part.is_empty()));
    match result.verdict {
        Verdict::Error => title(result, RED, "error", "not checked") + &indented([reason]),
        Verdict::Unknown => {
            title(result, YELLOW, "unknown", "neither proven nor refuted")
                + &reasons
                + &suspects(result, sources)
        }
        Verdict::Holds => holds(result, shows_proof),
        Verdict::Violated => findings(result, sources, shows_proof) + &reasons + &suspects(result, sources),
    }
}

fn title(result: &FileResult, style: Style, label: &str, what: &str) -> String {
    let medium = wording::medium(result).map(|medium| format!(" ({medium})")).unwrap_or_default();
    format!(
        "{}: {}: {}{medium}\n",
        styled(style, label),
        styled(BOLD, &wording::subject(result)),
        printable(what)
    )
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
        + &indented(wording::reached(result).as_deref())
        + &indented(result.caveats.iter().map(String::as_str))
        + &if shows_proof { proof(result, &result.finding) } else { String::new() }
}

/// Puts those of one function together, in the order in which the functions first come, and the accepted last.
fn by_function(mut findings: Vec<&Finding>) -> Vec<&Finding> {
    let functions = Vec::from_iter(findings.iter().map(|finding| function(finding)));
    findings.sort_by_cached_key(|finding| {
        (finding.baselined, functions.iter().position(|own| *own == function(finding)))
    });
    findings
}

fn function(finding: &Finding) -> Option<&str> {
    finding.site.as_ref().map(|site| site.function.as_str()).filter(|name| !name.is_empty())
}

/// In compiled code, only the first of a function is shown with the calls that lead there.
fn is_sequel(result: &FileResult, findings: &[&Finding], at: usize) -> bool {
    result.is_compiled && at > 0 && function(findings[at - 1]) == function(findings[at])
}

/// A file has one verdict line. Its other findings go under that.
fn findings(result: &FileResult, sources: &Sources, shows_proof: bool) -> String {
    let findings = by_function(result.findings().collect());
    let mut out = String::new();
    let mut shown = None;
    for (at, finding) in findings.iter().enumerate() {
        let (style, label) = if finding.baselined { (YELLOW, "in baseline") } else { (RED, "violated") };
        let headline = wording::headline(result, finding);
        out += &match (at, finding.baselined) {
            (0, _) => title(result, style, label, &headline),
            (_, true) => format!("  {}: {}\n", styled(style, label), printable(&headline)),
            (_, false) => format!("  {}: {}\n", styled(style, "also"), printable(&headline)),
        };
        if finding.baselined {
            continue;
        }
        out += &declassified(result);
        out += &flow(result, finding, is_sequel(result, &findings, at), sources);
        out += &requests(result, finding, sources);
        out += &runs(result, finding, &mut shown, sources);
        out.extend(shows_proof.then(|| proof(result, finding)));
        out.push('\n');
    }
    out
}

fn suspects(result: &FileResult, sources: &Sources) -> String {
    let all = Vec::from_iter(result.suspects.iter().map(Suspect::like_finding));
    let all = by_function(all.iter().collect());
    let mut out = String::new();
    for (at, suspect) in all.iter().enumerate() {
        let label = if suspect.baselined { "suspect in baseline" } else { "suspect" };
        out += &format!("  {}: {}\n", styled(YELLOW, label), printable(&wording::headline(result, suspect)));
        out.extend((!suspect.baselined).then(|| flow(result, suspect, is_sequel(result, &all, at), sources)));
    }
    let commands =
        BTreeSet::from_iter(result.open_suspects().map(|suspect| reproduce::suspect(result, suspect)));
    out.extend((!commands.is_empty()).then_some("  seen on:\n"));
    out.extend(commands.iter().map(|command| format!("    {command}\n")));
    out
}

/// The secret's way through the source, or with `is_brief` only its end.
fn flow(result: &FileResult, finding: &Finding, is_brief: bool, sources: &Sources) -> String {
    let places = &finding.flow[if is_brief { finding.flow.len().saturating_sub(1) } else { 0 }..];
    let is_numbered = places.len() > 1 && result.other_file.is_none();
    let label = |number: usize, message: &str| {
        if is_numbered { format!("({number}) {message}") } else { message.to_owned() }
    };
    let marks =
        Vec::from_iter((1..).zip(places).map(|(number, place)| (place, label(number, &place.message))));
    let mut out = String::new();
    for group in marks.chunk_by(|a, b| a.0.file == b.0.file) {
        // In compiled code the marks lead up to the place that matters.
        let (place, _) = group[if result.is_compiled { group.len() - 1 } else { 0 }];
        let file = file_of(result, place);
        out += &format!("  --> {}:{}:{}\n", printable(file), place.line, place.column);
        match sources.get(file) {
            Some(source) => out += &snippet(source, group, RED),
            None => out.extend(group.iter().map(|(_, message)| format!("      {}\n", printable(message)))),
        }
    }
    out + &indented(wording::instruction(finding).as_deref())
}

/// The history that leads to a leak, and what has let the secret through.
fn requests(result: &FileResult, finding: &Finding, sources: &Sources) -> String {
    if finding.history.is_empty() {
        return String::new();
    }
    let line = |(number, (text, differs)): (usize, (String, bool))| match (number, differs) {
        (0, _) => format!("\n  {}\n", styled(BOLD, text.trim_end())),
        (_, true) => format!("  {}\n", styled(RED, &format!("{text}  <- differs"))),
        (_, false) => format!("  {}\n", printable(text.trim_end())),
    };
    let mut out = String::from_iter(history::lines(finding).into_iter().enumerate().map(line));
    out.extend((!finding.causes.is_empty()).then_some("\n  what lets it through:\n"));
    let marks = Vec::from_iter(finding.causes.iter().map(|place| (place, place.message.clone())));
    for group in marks.chunk_by(|a, b| a.0.file == b.0.file) {
        match sources.get(file_of(result, group[0].0)) {
            Some(source) => out += &snippet(source, group, YELLOW),
            None => out.extend(
                group
                    .iter()
                    .map(|(place, message)| format!("      line {}: {}\n", place.line, printable(message))),
            ),
        }
    }
    out
}

/// The two runs. In compiled code, the pair that was `shown` last is not shown again.
fn runs(
    result: &FileResult,
    finding: &Finding,
    shown: &mut Option<[String; 2]>,
    sources: &Sources,
) -> String {
    let Some(witness) = &finding.witness else {
        let rows =
            result.unreachable.iter().flat_map(|pair| wording::states(result, &pair.left, &pair.right));
        return table(result, &[("final", rows.collect())]);
    };
    let commands = reproduce::commands(result, witness, sources);
    let observed = wording::observed(result, witness);
    if result.is_compiled && shown.as_ref() == Some(&commands) {
        let seen = Vec::from_iter(observed.iter().map(wording::Comparison::sentence)).join("; ");
        return indented([format!("in the same two runs, {seen}").as_str()]);
    }
    let mut out = table(result, &[("start", wording::starts(result, finding, witness)), ("end", observed)]);
    out += &format!("\n  {}\n", wording::grounds(result, witness));
    out.extend(commands.iter().map(|command| format!("    {command}\n")));
    *shown = Some(commands);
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
