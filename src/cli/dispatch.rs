//! From the arguments to a command, and from its outcome to an exit code.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use super::args::{Cli, Command};
use super::exit::Exit;
use super::inputs::Request;
use super::{checks, compiler, headers, output, product, run, verify, worker};
use crate::base::isolated;
use crate::check::{Error, Kind};
use crate::render::diagnostic;

/// Runs the `impleak` binary. It starts the current executable again for its workers, so it is of
/// no use to another program.
pub fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    // All that follows `cc` is the compiler's, even `-v`.
    let cli = match arguments.get(1..) {
        Some([first, rest @ ..]) if first == "cc" => {
            Cli { command: Command::Cc { arguments: rest.to_vec() }, verbose: 0 }
        }
        _ => Cli::parse_from(arguments),
    };
    if cli.verbose > 0 {
        let level = if cli.verbose > 1 { tracing::Level::TRACE } else { tracing::Level::DEBUG };
        tracing_subscriber::fmt()
            .with_max_level(level)
            .with_target(false)
            // A log that cannot be written must not end a check.
            .log_internal_errors(false)
            .with_timer(tracing_subscriber::fmt::time::uptime())
            .with_writer(std::io::stderr)
            .init();
    }
    if let Ok(row) = std::env::var("IMPLEAK_WITHOUT") {
        crate::search::leave_out(row);
    }
    let outcome = isolated(|| dispatch(cli)).unwrap_or_else(|panic| Err(Error::internal("", panic)));
    let exit = outcome.unwrap_or_else(|error| {
        output::warn(&diagnostic(true, &error.to_string(), None));
        Exit::Error
    });
    ExitCode::from(exit as u8)
}

fn dispatch(Cli { command, verbose }: Cli) -> Result<Exit, Error> {
    let request = |kind, paths, requires, ensures, shard| Request {
        kind,
        paths,
        requires,
        ensures,
        shard,
        builds: Vec::new(),
        verbose,
    };
    match command {
        Command::Scan { paths, shard, check } => {
            let builds = check.harness.build.clone();
            checks::check(
                Request { builds, ..request(Kind::Scan, paths, Vec::new(), Vec::new(), shard) },
                &check,
            )
        }
        Command::Compare { a, b, requires, ensures, check } => {
            checks::check(request(Kind::Compare, vec![a, b], requires, ensures, None), &check)
        }
        Command::Judge { a, b, pre, post, check } => checks::check(
            request(Kind::Judge, std::iter::once(a).chain(b).collect(), pre, post, None),
            &check,
        ),
        Command::Product(args) => product::product(&args),
        Command::Verify(args) => verify::verify(&args, verbose),
        Command::Run(args) => run::run(&args),
        Command::Cc { arguments } => compiler::cc(&arguments),
        Command::Header { into: Some(folder) } => headers::write(&folder).map(|()| Exit::Clean),
        Command::Header { into: None } => output::write(None, headers::HEADER).map(|()| Exit::Clean),
        Command::Schema => {
            output::write_json(None, &schemars::schema_for!(crate::report::Report)).map(|()| Exit::Clean)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "impleak", &mut script);
            output::write(None, &String::from_utf8_lossy(&script)).map(|()| Exit::Clean)
        }
        Command::Worker => {
            worker::serve();
            Ok(Exit::Clean)
        }
    }
}
