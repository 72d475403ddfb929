//! Source → goal → engine → confirmed verdict. Nothing here does I/O, and everything here needs a
//! thread from [`crate::base::isolated`].

mod confirm;
mod decide;
mod explain;
mod question;
mod run;
mod states;
mod verify;

use std::time::Instant;

use sha2::{Digest, Sha256};

pub use decide::answer;
pub use question::{Kind, Question};
pub use run::{Inputs, run};
pub use verify::{Verification, verify};

use crate::report::{FileResult, Located, Verdict};
use crate::syntax::{Diagnostic, Source, Span, ast, parse_program};

/// A parsed IMP program.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) name: String,
    pub(crate) source: Source,
    pub(crate) tree: ast::Program,
}

/// Why a file or a report cannot be used. It displays as `file:line:column: message`.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Error {
    pub(crate) file: String,
    pub(crate) place: Option<Box<Located>>,
    pub(crate) message: String,
}

impl std::error::Error for Error {}

impl std::fmt::Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.place {
            Some(place) => write!(out, "{}:{}:{}: {}", self.file, place.line, place.column, self.message),
            None if self.file.is_empty() => out.write_str(&self.message),
            None => write!(out, "{}: {}", self.file, self.message),
        }
    }
}

impl Error {
    pub(crate) fn general(file: &str, message: impl Into<String>) -> Error {
        Error { file: file.to_owned(), place: None, message: message.into() }
    }

    pub(crate) fn internal(file: &str, what: impl std::fmt::Display) -> Error {
        Error::general(file, format!("internal error, please report it with this file: {what}"))
    }

    pub(crate) fn new(file: &str, source: &Source, diagnostic: Diagnostic) -> Error {
        let place = diagnostic.span.map(|span| Box::new(locate(source, span, diagnostic.message.clone())));
        Error { file: file.to_owned(), place, message: diagnostic.message }
    }

    /// The line and the column, both from 1, if the error has a place.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.place.as_ref().map(|place| (place.line, place.column))
    }

    /// Makes a result say this.
    pub(crate) fn record(self, result: &mut FileResult) {
        result.verdict = Verdict::Error;
        result.reason = Some(self.to_string());
        result.location = self
            .place
            .map(|place| Located { file: (self.file != result.file).then_some(self.file), ..*place });
    }
}

impl Program {
    pub(crate) fn parse(name: &str, source: &Source) -> Result<Program, Error> {
        let tree = parse_program(source).map_err(|diagnostic| Error::new(name, source, diagnostic))?;
        Ok(Program { name: name.to_owned(), source: source.clone(), tree })
    }

    pub(crate) fn error(&self, diagnostic: Diagnostic) -> Error {
        Error::new(&self.name, &self.source, diagnostic)
    }
}

pub fn locate(source: &Source, span: Span, message: String) -> Located {
    let ((line, column), (end_line, end_column)) = (source.position(span.start), source.position(span.end));
    Located { file: None, line, column, end_line, end_column, message }
}

fn sha256(text: &str) -> String {
    Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The time since `started`, without the solver's start, in milliseconds.
pub fn elapsed_ms(started: Instant) -> f64 {
    started.elapsed().saturating_sub(crate::solver::start_up_time().unwrap_or_default()).as_micros() as f64
        / 1000.0
}
