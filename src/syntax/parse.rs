//! Drives the passes from text to tree, and puts the grammar's errors into plain words.

use std::convert::Infallible;

use lalrpop_util::{ParseError, lalrpop_mod};

use super::ast::{CmpOp, Expr, Program, Rounding};
use super::keywords::{Dialect, classify};
use super::layout::Layout;
use super::lexer::lex;
use super::resolve::resolve;
use super::source::{Diagnostic, Source, Span};
use super::token::{Lexicon, Tok};

lalrpop_mod!(
    #[allow(clippy::all, clippy::unwrap_used, clippy::panic)]
    grammar,
    "/imp.rs"
);

pub fn parse_program(source: &Source) -> Result<Program, Diagnostic> {
    let mut lexicon = Lexicon::default();
    let mut tokens = lex(source.text(), &mut lexicon, false)?;
    let dialect = classify(&mut tokens, &lexicon)?;
    let (stream, warnings) = Layout::new(source, &tokens, dialect).file()?;
    drop(tokens);
    let items = grammar::FileParser::new().parse(&lexicon, stream).map_err(|error| explain(source, error))?;
    let rounding = if dialect.declares_int { Rounding::Truncate } else { Rounding::Floor };
    Ok(Program { warnings, rounding, lines: source.lines.clone(), ..resolve(items, &lexicon)? })
}

/// An expression on its own, whose variables and functions are still only names.
pub struct Formula {
    pub expr: Expr,
    pub(super) lexicon: Lexicon,
}

impl Formula {
    pub fn name(&self, id: u32) -> &str {
        self.lexicon.name(id)
    }
}

pub fn parse_formula(source: &Source) -> Result<Formula, Diagnostic> {
    let mut lexicon = Lexicon::default();
    let mut tokens = lex(source.text(), &mut lexicon, true)?;
    for token in tokens.iter_mut().filter(|token| token.tok == Tok::Equals) {
        token.tok = Tok::Compare(CmpOp::Eq);
    }
    let stream = Layout::new(source, &tokens, Dialect::default()).formula()?;
    let expr = grammar::ExprParser::new().parse(&lexicon, stream).map_err(|error| explain(source, error))?;
    Ok(Formula { expr, lexicon })
}

fn explain(source: &Source, error: ParseError<u32, Tok, Infallible>) -> Diagnostic {
    let ((start, tok, end), expected) = match error {
        ParseError::UnrecognizedToken { token, expected } => (token, expected),
        ParseError::ExtraToken { token } => (token, Vec::new()),
        ParseError::UnrecognizedEof { location, expected } => {
            ((location, Tok::EndOfFile, location), expected)
        }
        ParseError::InvalidToken { location } => ((location, Tok::EndOfFile, location), Vec::new()),
        ParseError::User { error } => match error {},
    };
    let span = Span::new(start, end);
    let allows = |terminal: &str| expected.iter().any(|name| name.trim_matches('"') == terminal);
    let wanted = match tok {
        Tok::Compare(_) => return Diagnostic::at(span, "comparisons do not chain: write `a < b and b < c`"),
        Tok::Not => {
            return Diagnostic::at(span, "expected an integer here; put a negated condition in brackets");
        }
        _ if allows("number") => "a number, a name or `(`",
        _ if allows("]") && !allows(")") => "an operator or `]`",
        _ => "an operator or the end of the expression",
    };
    Diagnostic::at(span, format!("expected {wanted}, found `{}`", source.slice(span)))
}
