//! `run`.

use std::path::Path;
use std::time::Duration;

use super::args::{PlainFormat, RunArgs};
use super::exit::Exit;
use super::files::{read, read_source};
use super::output;
use crate::base::Deadline;
use crate::check::{self, Error, Inputs, Program, locate};
use crate::render::{diagnostic, run_text};
use crate::report::read::{MAX_REPORT_BYTES, parse_json};
use crate::report::{Run, Value};

pub fn run(args: &RunArgs) -> Result<Exit, Error> {
    args.output.iter().try_for_each(|path| {
        output::spare(path, [args.file.as_path()].into_iter().chain(args.inputs.as_deref()))
    })?;
    let (name, source) = (args.file.to_string_lossy(), read_source(&args.file)?);
    let deadline = Deadline::after(Duration::from_secs_f64(args.timeout.min(1e7)));
    let stored = args.inputs.as_deref().map(read_run).transpose()?;
    let settings: Vec<String> =
        stored.iter().flat_map(settings_of).chain(args.settings.iter().cloned()).collect();
    let stored_choices = stored.as_ref().map(|run| &run.choices).filter(|_| args.choices.is_empty());
    let inputs = Inputs {
        settings: &settings,
        choices: stored_choices.unwrap_or(&args.choices),
        division: args.division,
        max_steps: args.max_steps,
        deadline,
    };
    let ran = Program::parse(&name, &source).and_then(|program| {
        for warning in program.tree.warnings.iter().take(50) {
            let place = locate(&source, warning.span.unwrap_or_default(), String::new());
            output::warn(&diagnostic(
                false,
                &program.error(warning.clone()).to_string(),
                Some((&source, &place)),
            ));
        }
        check::run(&program, &inputs)
    });
    let report = |error: &Error, is_error: bool| {
        output::warn(&diagnostic(
            is_error,
            &error.to_string(),
            error.place.as_deref().map(|place| (&source, place)),
        ))
    };
    let Ok((run, remark)) = ran.inspect_err(|error| report(error, true)) else { return Ok(Exit::Error) };
    let text = if args.format == PlainFormat::Json { output::json(&run)? } else { run_text(&run) };
    output::write(args.output.as_deref(), &text)?;
    remark.inspect(|remark| report(remark, run.diverges));
    Ok(if run.diverges { Exit::Error } else { Exit::Clean })
}

fn read_run(path: &Path) -> Result<Run, Error> {
    let bytes = read(path, MAX_REPORT_BYTES)?;
    parse_json(&String::from_utf8_lossy(&bytes)).map_err(|reason| {
        Error::general(&path.to_string_lossy(), format!("it is not one run of a witness: {reason}"))
    })
}

/// A run's first state, as `--set` would give it.
fn settings_of(run: &Run) -> Vec<String> {
    let of_variable = |(name, value): (&String, &Value)| match value {
        Value::Int(digits) => vec![format!("{name}={digits}")],
        Value::Array { default, entries } => {
            let cells = entries.iter().map(|(index, value)| format!("{name}[{index}]={value}"));
            std::iter::once(format!("{name}[*]={default}")).chain(cells).collect()
        }
    };
    run.initial.iter().flat_map(of_variable).collect()
}
