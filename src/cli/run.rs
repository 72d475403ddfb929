//! `run`.

use std::time::Duration;

use super::args::{PlainFormat, RunArgs};
use super::files::read_source;
use super::{Exit, output};
use crate::base::Deadline;
use crate::check::{self, Error, Inputs, Program, locate};
use crate::render::{diagnostic, run_text};

pub fn run(args: &RunArgs) -> Result<Exit, Error> {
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
        check::run(program, &inputs)
    });
    match ran {
        Ok(run) => {
            let text = if args.format == PlainFormat::Json { output::json(&run)? } else { run_text(&run) };
            output::write(args.output.as_deref(), &text).map(|()| Exit::Clean)
        }
        Err(error) => {
            output::warn(&diagnostic(
                true,
                &error.to_string(),
                error.place.as_deref().map(|place| (&source, place)),
            ));
            Ok(Exit::Error)
        }
    }
}
