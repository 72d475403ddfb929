//! `verify`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::args::{PlainFormat, VerifyArgs};
use super::files::{Input, is_stdin, read_report};
use super::pool::{Ending, run_all};
use super::worker::{Job, Reply, Task};
use super::{DEFAULT_MEMORY, Exit, output};
use crate::check::{Error, Verification};
use crate::render::{count, diagnostic, printable};
use crate::report::{FileResult, Options, Property, Verdict, spelling};

/// A source is looked for from the working directory, then from the report's folder. The report
/// chooses the path, so only a regular file is read; standard input must be redirected to again.
fn source(name: &str, report: &Path) -> Result<Input, Error> {
    let path = Path::new(name);
    if is_stdin(path) && !is_stdin(report) && !std::io::IsTerminal::is_terminal(&std::io::stdin()) {
        return Ok(Input::new(path));
    }
    let beside: PathBuf = report.parent().unwrap_or(Path::new("")).join(path);
    match [path, &beside].into_iter().find(|path| !is_stdin(path) && path.is_file()) {
        Some(path) => Ok(Input::new(path)),
        None => {
            Err(Error::general(name, "the report's source is not a file here; run verify where the scan ran"))
        }
    }
}

pub fn verify(args: &VerifyArgs, verbose: u8) -> Result<Exit, Error> {
    let memory = args.limits.memory.unwrap_or(DEFAULT_MEMORY);
    let report = read_report(&args.report, memory)?;
    // The limits are this run's own: those in the report are not to be trusted.
    let options =
        Options { timeout: args.limits.timeout.unwrap_or(Options::default().timeout), ..Options::default() };
    let (mut jobs, mut errors, total) = (Vec::new(), Vec::new(), report.results.len());
    for result in report.results.into_iter().filter(|result| !Verification::claims(result).is_empty()) {
        match result.files().into_iter().map(|name| source(name, &args.report)).collect() {
            Ok(inputs) => jobs.push(Job {
                task: Task::Verify { result: Box::new(result), scripts: args.smtlib.is_some() },
                inputs,
                options: options.clone(),
                memory,
            }),
            Err(error) => errors.push(error),
        }
    }
    let mut outcomes: Vec<(&FileResult, usize, Verification)> = Vec::new();
    for (job, ending) in jobs.iter().zip(run_all(&jobs, args.limits.jobs, verbose)) {
        let Task::Verify { result, .. } = &job.task else { continue };
        let all_rejected = |reason: String| {
            Verification::claims(result).iter().map(|_| Verification::rejected(&reason)).collect()
        };
        let verifications = match ending {
            Ending::Reply(Reply::Verified(verifications)) => verifications,
            // The error would quote a file that the report chose, so only its place is given.
            Ending::Reply(Reply::Failed(error)) if error.place.is_some() => {
                all_rejected(format!("the sources: {} has changed, and is not a program now", error.file))
            }
            Ending::Reply(Reply::Failed(error)) => all_rejected(error.to_string()),
            Ending::Reply(_) => all_rejected("a worker gave the wrong kind of reply".to_owned()),
            Ending::Cut { cause, .. } => all_rejected(cause.reason(job)),
        };
        outcomes
            .extend((1..).zip(verifications).map(|(number, verification)| (&**result, number, verification)));
    }
    errors.iter().for_each(|error| output::warn(&diagnostic(true, &error.to_string(), None)));
    args.smtlib.iter().try_for_each(|folder| write_scripts(folder, &outcomes))?;
    let rejected = outcomes.iter().filter(|(_, _, verification)| verification.rejection.is_some()).count();
    let text = if args.format == PlainFormat::Json {
        as_json(&outcomes, rejected, errors.len())?
    } else {
        as_text(&outcomes, rejected, total - jobs.len())
    };
    output::write(args.output.as_deref(), &text)?;
    Ok(match () {
        () if !errors.is_empty() => Exit::Error,
        () if rejected > 0 => Exit::Violation,
        () => Exit::Clean,
    })
}

type Outcomes<'a> = [(&'a FileResult, usize, Verification)];

fn write_scripts(folder: &Path, outcomes: &Outcomes) -> Result<(), Error> {
    std::fs::create_dir_all(folder).map_err(|error| {
        Error::general(&folder.to_string_lossy(), format!("cannot make the folder: {error}"))
    })?;
    for (finding, (result, _, verification)) in (1..).zip(outcomes) {
        let stem = Path::new(&result.file).file_stem().unwrap_or_default().to_string_lossy();
        let stem: String = stem.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').take(40).collect();
        for (number, script) in (1..).zip(&verification.scripts) {
            output::write(Some(&folder.join(format!("{finding:03}-{stem}-{number:03}.smt2"))), script)?;
        }
    }
    Ok(())
}

/// The options that make a finding one about something other than the file as it stands.
fn overrides(options: &Options) -> String {
    let lists = [
        ("public", &options.public),
        ("secret", &options.secret),
        ("start relation", &options.requires),
        ("end relation", &options.ensures),
    ];
    let lists = lists
        .into_iter()
        .filter(|(_, list)| !list.is_empty())
        .map(|(name, list)| format!("{name} {}", list.join(", ")));
    let parts: Vec<String> =
        lists.chain(options.division.map(|division| format!("division {}", spelling(division)))).collect();
    if parts.is_empty() {
        String::new()
    } else {
        format!(" (with {})", crate::base::clipped(&parts.join("; "), 300))
    }
}

fn as_text(outcomes: &Outcomes, rejected: usize, unchecked: usize) -> String {
    let lines = outcomes.iter().map(|(result, number, verification)| {
        let which = format!(
            "{}{}",
            result.files().join(" and "),
            if result.more.is_empty() { String::new() } else { format!(", finding {number}") }
        );
        let line = match &verification.rejection {
            Some(rejection) => format!("rejected: {which}: {rejection}"),
            None if result.property == Property::Judgement && result.verdict == Verdict::Violated => {
                format!("verified: {which}: no run reaches the pair")
            }
            None => {
                let replay = if verification.replayed { ", both runs replayed" } else { "" };
                format!(
                    "verified: {which}: derivation checked with {}{replay}",
                    count(verification.side_conditions, "side condition")
                )
            }
        };
        printable(&(line + &overrides(&result.options))) + "\n"
    });
    let unread = if unchecked > 0 {
        format!("; {} not checked", count(unchecked, "other result"))
    } else {
        String::new()
    };
    lines.collect::<String>()
        + &format!(
            "{}: {} verified, {rejected} rejected{unread}\n",
            count(outcomes.len(), "finding"),
            outcomes.len() - rejected
        )
}

fn as_json(outcomes: &Outcomes, rejected: usize, errors: usize) -> Result<String, Error> {
    let findings = outcomes.iter().map(|(result, number, verification)| {
        json!({ "file": result.file, "finding": number, "verified": verification.rejection.is_none(), "reason": verification.rejection, "replayed": verification.replayed })
    });
    output::json(
        &json!({ "findings": findings.collect::<Vec<_>>(), "summary": { "verified": outcomes.len() - rejected, "rejected": rejected, "error": errors } }),
    )
}
