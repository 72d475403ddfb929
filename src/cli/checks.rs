//! `scan`, `compare` and `judge`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::args::{CheckArgs, Format, Names};
use super::config::{Configs, Settings};
use super::files::{Input, is_stdin, read_report};
use super::pool::{Cut, Ending, run_all};
use super::worker::{Checked, Job, Reply, Task};
use super::{DEFAULT_MEMORY, Exit, baseline, output, walk};
use crate::base::did_you_mean;
use crate::check::{Error, Kind};
use crate::render::{self, Sources, diagnostic, file_of};
use crate::report::{FileResult, Located, Options, Report, Verdict};
use crate::syntax::Source;

pub struct Request {
    pub kind: Kind,
    pub paths: Vec<PathBuf>,
    pub requires: Vec<String>,
    pub ensures: Vec<String>,
    pub shard: Option<(usize, usize)>,
    pub verbose: u8,
}

pub fn check(request: Request, args: &CheckArgs) -> Result<Exit, Error> {
    let names = |lists: &[Names]| lists.iter().flat_map(|names| names.0.clone()).collect();
    let flags = Settings {
        public: names(&args.public),
        secret: names(&args.secret),
        observe: args.observe,
        division: args.division,
        strategy: args.strategy,
        timeout: args.limits.timeout,
    };
    let flags = flags.checked().map_err(|reason| Error::general("", reason))?;
    let mut configs = Configs::new(!args.no_config);
    let config = configs.of(request.paths.first().map_or(Path::new("."), PathBuf::as_path))?;
    let memory = args.limits.memory.or(config.memory).unwrap_or(DEFAULT_MEMORY);
    let accepted = args
        .baseline
        .as_ref()
        .or(config.run.baseline.as_ref())
        .map(|path| read_report(path, memory.max(DEFAULT_MEMORY)))
        .transpose()?;

    let (groups, unsearched) = inputs(&request, &mut configs)?;
    refuse_to_overwrite(args.output.as_deref(), &groups)?;
    let mut jobs = Vec::new();
    for inputs in groups {
        let path = Path::new(&inputs[0].path);
        let proof = args.proof || args.format == Format::Html;
        let mut options = Options {
            requires: request.requires.clone(),
            ensures: request.ensures.clone(),
            proof,
            ..configs.of(path)?.options(path)
        };
        flags.apply(&mut options);
        jobs.push(Job { task: Task::Check(request.kind), inputs, options, memory });
    }

    let (mut results, mut sources, mut variables) = (Vec::new(), Sources::new(), BTreeSet::new());
    for (job, ending) in
        jobs.iter().zip(run_all(&jobs, args.limits.jobs.or(config.run.jobs), request.verbose))
    {
        let checked = settle(job, request.kind, ending);
        sources.extend(
            job.inputs
                .iter()
                .zip(&checked.texts)
                .map(|(input, text)| (input.name.clone(), Source::new(text))),
        );
        variables.extend(checked.variables);
        results.push(checked.result);
    }
    for error in unsearched {
        let mut result = FileResult::new(&[&error.file], request.kind.property(), &Options::default());
        error.record(&mut result);
        results.push(result);
    }
    for (flags, texts) in
        [(["--requires", "--pre"], &request.requires), (["--ensures", "--post"], &request.ensures)]
    {
        if let [text] = texts.as_slice() {
            sources.extend(flags.map(|flag| (flag.to_owned(), Source::new(text))));
        }
    }
    let mut report = Report::new(results);
    accepted.inspect(|accepted| baseline::apply(accepted, &mut report));

    report.results.iter().for_each(|result| print_diagnostics(result, &sources));
    let misspelt = unmatched_labels(&flags, &variables, &report, request.shard.is_some());
    write(&report, &sources, args)?;
    let undecided = report.results.iter().any(|result| result.reason.is_some());
    Ok(match () {
        () if misspelt || report.summary.error > 0 => Exit::Error,
        () if report.results.iter().any(FileResult::fails) => Exit::Violation,
        () if undecided && (args.strict || config.run.strict) => Exit::Unknown,
        () => Exit::Clean,
    })
}

/// The inputs of each job, and the folders that could not be searched.
fn inputs(request: &Request, configs: &mut Configs) -> Result<(Vec<Vec<Input>>, Vec<Error>), Error> {
    if request.kind != Kind::Scan {
        let mut inputs: Vec<Input> = Vec::new();
        for path in &request.paths {
            let again = inputs.first().filter(|first| is_stdin(path) && first.path == path.as_os_str());
            inputs.push(again.cloned().unwrap_or_else(|| Input::new(path)));
        }
        return Ok((vec![inputs], Vec::new()));
    }
    let (found, errors) = walk::find(&request.paths);
    let mut files = Vec::new();
    for file in found {
        if !file.searched || !configs.of(&file.path)?.excludes(&file.path) {
            files.push(file.path);
        }
    }
    if files.is_empty() && errors.is_empty() {
        let places: Vec<_> = request.paths.iter().map(|path| path.to_string_lossy()).collect();
        return Err(Error::general(
            "",
            format!(
                "no *.imp file found in {}; a file with another extension is read if it is named",
                places.join(", ")
            ),
        ));
    }
    let (share, shares) = request.shard.unwrap_or((1, 1));
    Ok((files.iter().skip(share - 1).step_by(shares).map(|path| vec![Input::new(path)]).collect(), errors))
}

fn refuse_to_overwrite(output: Option<&Path>, groups: &[Vec<Input>]) -> Result<(), Error> {
    let Some(target) = output.and_then(|path| path.canonicalize().ok()).filter(|target| target.is_file())
    else {
        return Ok(());
    };
    match groups
        .iter()
        .flatten()
        .find(|input| Path::new(&input.path).canonicalize().is_ok_and(|path| path == target))
    {
        Some(input) => Err(Error::general(&input.name, "--output would overwrite this input")),
        None => Ok(()),
    }
}

/// The result of a job, however it ended.
fn settle(job: &Job, kind: Kind, ending: Ending) -> Checked {
    let mut checked = Checked { result: job.blank(kind), texts: Vec::new(), variables: Vec::new() };
    match ending {
        Ending::Reply(Reply::Checked(done)) => return *done,
        Ending::Reply(Reply::Failed(error)) => error.record(&mut checked.result),
        Ending::Reply(_) => Error::internal(&checked.result.file, "a worker gave the wrong kind of reply")
            .record(&mut checked.result),
        Ending::Cut { cause, interim, elapsed } => {
            match (interim, &cause) {
                (Some(known), _) => checked = *known,
                (None, Cut::Crash(_)) => checked.result.verdict = Verdict::Error,
                // Nothing shows that a label matches no variable here.
                (None, _) => {
                    checked.variables = [job.options.public.as_slice(), &job.options.secret].concat()
                }
            }
            let partly = if checked.result.verdict == Verdict::Violated {
                "there may be further findings: "
            } else {
                ""
            };
            checked.result.reason = Some(format!("{partly}{}", cause.reason(job)));
            checked.result.elapsed_ms = elapsed.as_millis() as f64;
        }
    }
    checked
}

fn print_diagnostics(result: &FileResult, sources: &Sources) {
    let source = |place: &Located| sources.get(file_of(result, place));
    for warning in &result.warnings {
        let text =
            format!("{}:{}:{}: {}", file_of(result, warning), warning.line, warning.column, warning.message);
        output::warn(&diagnostic(false, &text, source(warning).zip(Some(warning))));
    }
    if let (Verdict::Error, Some(reason)) = (result.verdict, &result.reason) {
        let place = result.location.as_ref();
        let named = place.is_some() || result.files().iter().any(|file| reason.starts_with(file));
        let text = if named { reason.clone() } else { format!("{}: {reason}", result.file) };
        output::warn(&diagnostic(true, &text, place.and_then(source).zip(place)));
    }
}

/// Reports the labels on the command line that match nothing, and says whether that is an error.
/// In one shard it is not, because the variable may be in another.
fn unmatched_labels(flags: &Settings, variables: &BTreeSet<String>, report: &Report, sharded: bool) -> bool {
    let parsed = report.results.iter().any(|result| !result.sources.is_empty());
    let labels = flags
        .public
        .iter()
        .map(|name| ("--public", name))
        .chain(flags.secret.iter().map(|name| ("--secret", name)));
    let unmatched: Vec<_> = labels.filter(|(_, name)| parsed && !variables.contains(*name)).collect();
    for (flag, name) in &unmatched {
        let hint = did_you_mean(name, variables.iter().map(String::as_str));
        output::warn(&diagnostic(
            !sharded,
            &format!("{flag} {name} matches no variable in any file that was checked{hint}"),
            None,
        ));
    }
    !sharded && !unmatched.is_empty()
}

fn write(report: &Report, sources: &Sources, args: &CheckArgs) -> Result<(), Error> {
    let path = args.output.as_deref();
    match args.format {
        Format::Text => output::write_styled(path, &render::text(report, sources)),
        Format::Json => output::write(path, &output::json(report)?),
        Format::Sarif => output::write(path, &output::json(&render::sarif(report))?),
        Format::Github => output::write(path, &render::github(report)),
        Format::Html => {
            output::write(path, &render::html(report, sources).map_err(|error| Error::internal("", error))?)
        }
    }?;
    if path.is_some() {
        output::warn(&(render::summary(report) + "\n"));
    }
    Ok(())
}
