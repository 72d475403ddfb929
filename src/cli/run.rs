//! `run`.

use std::path::Path;

use super::args::{PlainFormat, RunArgs};
use super::exit::Exit;
use super::files::{Input, read, read_source};
use super::harness::Form;
use super::output;
use crate::base::{Deadline, from_hexadecimal};
use crate::check::{self, Error, Inputs, Program, compiled, locate};
use crate::render::{diagnostic, run_text};
use crate::report::read::{MAX_REPORT_BYTES, parse_json};
use crate::report::{Options, Run, Value};

/// More warnings than this would hide the run.
const MAX_WARNINGS: usize = 50;

pub fn run(args: &RunArgs) -> Result<Exit, Error> {
    args.output.iter().try_for_each(|path| {
        output::spare(path, [args.file.as_path()].into_iter().chain(args.inputs.as_deref()))
    })?;

    let stored = args.inputs.as_deref().map(read_run).transpose()?;
    let is_compiled = Form::of(&args.file).is_compiled();
    match (is_compiled, args.settings.len() + args.choices.len(), args.bytes.len() + args.entry.iter().len())
    {
        (true, 0, _) => run_harness(args, stored),
        (false, _, 0) => run_program(args, stored),
        _ => Err(Error::general("", "--set and --choices are for IMP, and --bytes and --entry are for C")),
    }
}

fn show(args: &RunArgs, run: &Run) -> Result<(), Error> {
    let text = if args.format == PlainFormat::Json { output::json(run)? } else { run_text(run) };
    output::write(args.output.as_deref(), &text)
}

fn run_harness(args: &RunArgs, stored: Option<Run>) -> Result<Exit, Error> {
    let (mut input, mut scratch, entry) = (Input::new(&args.file), Vec::new(), args.entry.as_deref());
    output::pass_on(&input.form.build(&args.file, entry, &mut scratch));
    let harness = input
        .harness(entry)?
        .ok_or_else(|| Error::general(&input.name, "a module cannot be read from a stream"))?;
    let stored = stored
        .filter(|_| args.bytes.is_empty())
        .into_iter()
        .flat_map(|run| run.inputs)
        .map(|input| input.bytes);
    let inputs: Option<Vec<Vec<u8>>> =
        stored.chain(args.bytes.clone()).map(|text| from_hexadecimal(&text)).collect();
    let inputs = inputs
        .ok_or_else(|| Error::general("", "each input must be hexadecimal, with two digits for a byte"))?;
    let (run, remark) = compiled::run(&harness, &inputs, args.max_steps.unwrap_or(u64::MAX), deadline(args))?;
    show(args, &run)?;
    remark.inspect(|remark| output::warn(&diagnostic(false, &remark.to_string(), None)));
    Ok(Exit::Clean)
}

fn deadline(args: &RunArgs) -> Deadline {
    Deadline::after(Options { timeout: args.timeout, ..Options::default() }.time_limit())
}

fn run_program(args: &RunArgs, stored: Option<Run>) -> Result<Exit, Error> {
    let (name, source, deadline) = (args.file.to_string_lossy(), read_source(&args.file)?, deadline(args));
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
        for warning in program.tree.warnings.iter().take(MAX_WARNINGS) {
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
    show(args, &run)?;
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
