//! The IMP front end: reads a file, lowers it to a goal on core programs, and replays a witness on
//! the program as written.

mod lints;
mod lower;
mod policy;
mod program;
mod replay;
mod resolve;
mod syntax;

pub use lower::{Relation, comparison, execution, judgement, noninterference};
pub use policy::{apply_labels, made_public, settle_policy};
pub use program::{CmdKind, Proc, Program, walk};
pub use resolve::{Context, check_relation};
pub use syntax::source::{Diagnostic, MAX_FILE_BYTES, Source, decode_text};
pub use syntax::tree::Label;
pub use syntax::{Formula, parse_formula};

use crate::kernel::core::Rounding;

/// `division` is the rounding, if it is not to be the file's own.
pub fn parse_program(source: &Source, division: Option<Rounding>) -> Result<Program, Diagnostic> {
    let parsed = syntax::parse_file(source)?;
    let may_expect_truncation = parsed.dialect.c_like && division.is_none();
    let mut program = resolve::resolve(parsed, source, division)?;
    let mut more = lints::warnings(&program, source);
    more.extend(may_expect_truncation.then(|| lints::floored_division(&program)).flatten());
    program.warnings.extend(more);
    program.warnings.sort_by_key(|warning| warning.span);
    Ok(program)
}
