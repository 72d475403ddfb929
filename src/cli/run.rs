//! `run`.

use std::time::Duration;

use super::args::{PlainFormat, RunArgs};
use super::exit::Exit;
use super::files::read_source;
use super::output;
use crate::base::Deadline;
use crate::check::{self, Error, Inputs, Program, locate};
use crate::render::{diagnostic, run_text};

pub fn run(args: &RunArgs) -> Result<Exit, Error> {
    args.output.iter().try_for_each(|path| output::spare(path, [args.file.as_path()]))?;
    let (name, source) = (args.file.to_string_lossy(), read_source(&args.file)?);
    let deadline = Deadline::after(Duration::from_secs_f64(args.timeout.min(1e7)));
    let inputs = Inputs {
        settings: &args.settings,
        choices: &args.choices,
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
