//! The library's face. Each call does its work on a thread of its own, with a large stack.

use std::time::Instant;

use crate::base::{Deadline, isolated};
use crate::check::compiled::{self, Binary, Harness, NoHost};
use crate::check::{self, Error, Kind, Program, Question, Verification};
use crate::front::imp::Source;
use crate::report::read::parse_report;
use crate::report::{FileResult, Options, Report, Verdict};

/// Reads a program in any spelling and encoding. `name` is what messages and results call it.
///
/// # Errors
/// If the text is not an IMP program, or is past a limit.
pub fn parse(name: &str, bytes: &[u8]) -> Result<Program, Error> {
    let source = Source::decode(bytes).map_err(|diagnostic| Error::general(name, diagnostic.message))?;
    isolated(|| Program::parse(name, &source)).map_err(|panic| Error::internal(name, panic))?
}

/// Looks for a leak, or for a violation of the program's `ensures`, as `impleak scan` does.
///
/// The time limit is checked between steps. Only the command line, which can end a process, makes
/// it a hard one and limits memory.
pub fn scan(program: &Program, options: &Options) -> FileResult {
    answer(Question { kind: Kind::Scan, first: program, second: None, options })
}

/// Looks for inputs on which two programs end differently, as `impleak compare` does.
pub fn compare(first: &Program, second: &Program, options: &Options) -> FileResult {
    answer(Question { kind: Kind::Compare, first, second: Some(second), options })
}

/// Decides the judgement with `options.requires` as its pre-relation and `options.ensures` as its
/// post-relation, as `impleak judge` does.
pub fn judge(first: &Program, second: Option<&Program>, options: &Options) -> FileResult {
    answer(Question { kind: Kind::Judge, first, second, options })
}

fn answer(question: Question) -> FileResult {
    isolated(|| check::answer(question, Instant::now(), &mut |_| {})).unwrap_or_else(|panic| {
        let mut result = question.blank();
        Error::internal(&question.first.name, panic).record(&mut result);
        result
    })
}

/// Re-checks each finding of a result against its programs, in the order of its `sources`.
/// A `holds` of [`scan`] or [`compare`] has none: [`verify_certificate`] checks that.
pub fn verify(result: &FileResult, programs: &[Program]) -> Vec<Verification> {
    if is_certified(result) { Vec::new() } else { claims(result, programs) }
}

/// Re-checks the certificate of a `holds` against its programs. `None` for any other result, and for a
/// `holds` that was stored without one.
pub fn verify_certificate(result: &FileResult, programs: &[Program]) -> Option<Verification> {
    is_certified(result).then(|| claims(result, programs).into_iter().next())?
}

fn is_certified(result: &FileResult) -> bool {
    let has_finding = result.finding.witness.is_some() || !result.more.is_empty();
    result.verdict == Verdict::Holds && result.certificate.is_some() && !has_finding
}

fn claims(result: &FileResult, programs: &[Program]) -> Vec<Verification> {
    isolated(|| check::verify(result, programs, check::Scripts::None, verifying_deadline()))
        .unwrap_or_else(|panic| vec![Verification::rejected(Error::internal(&result.file, panic))])
}

/// Reads a stored JSON report, in any encoding.
///
/// # Errors
/// If it is malformed, past a limit, or of a version that this release does not know.
pub fn read_report(bytes: &[u8]) -> Result<Report, Error> {
    isolated(|| parse_report(bytes))
        .map_err(|panic| Error::internal("", panic))?
        .map_err(|reason| Error::general("", reason))
}

/// Looks for a leak in a WebAssembly module, as `impleak scan` does. Start from [`Options::for_module`].
pub fn scan_module(name: &str, module: &[u8], options: &Options) -> FileResult {
    let started = Instant::now();
    let scan = || {
        let harness = harness(name, module, options, false)?;
        Ok(compiled::scan(&harness, options, started, &mut |_| {}))
    };
    isolated(scan).unwrap_or_else(|panic| Err(Error::internal(name, panic))).unwrap_or_else(|error: Error| {
        let mut result = FileResult::new(&[name], Kind::Scan.property(), options);
        error.record(&mut result);
        result
    })
}

/// Re-checks each finding of a result of [`scan_module`], or its certificate.
pub fn verify_module(result: &FileResult, module: &[u8]) -> Vec<Verification> {
    let verify = || {
        let harness = harness(&result.file, module, &result.options, compiled::is_bare(result))?;
        Ok(compiled::verify(result, &harness, false, verifying_deadline()))
    };
    let outcome = isolated(verify).unwrap_or_else(|panic| Err(Error::internal(&result.file, panic)));
    outcome.unwrap_or_else(|error: Error| vec![Verification::rejected(error)])
}

/// The library reads no files, so it has no sources and takes no executables.
fn harness(name: &str, module: &[u8], options: &Options, is_bare: bool) -> Result<Harness, Error> {
    let binary = Binary { name, bytes: module.to_vec(), source: None, build: None, files: None };
    Harness::read(binary, options, is_bare, Box::new(NoHost))
}

/// A caller cannot choose the limit, so it is several times that of a scan.
fn verifying_deadline() -> Deadline {
    const SCANS: u32 = 6;
    Deadline::after(Options::default().time_limit() * SCANS)
}
