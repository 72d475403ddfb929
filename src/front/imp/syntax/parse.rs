//! Drives the passes from text to tree, and puts the grammar's errors into plain words.

use std::convert::Infallible;

use lalrpop_util::{ParseError, lalrpop_mod};

use super::keywords::{Dialect, classify};
use super::layout::Layout;
use super::lexer::lex;
use super::pitfalls::Text;
use super::source::{Diagnostic, Source};
use super::token::{Keyword, Lexicon, Tok};
use super::tree::{Expr, Item};
use crate::kernel::core::Span;

lalrpop_mod!(
    #[allow(clippy::all, clippy::unwrap_used, clippy::panic, unused_imports)]
    grammar,
    "/imp.rs"
);

/// A file whose names are not resolved yet.
pub struct Parsed {
    pub items: Vec<Item>,
    pub lexicon: Lexicon,
    pub dialect: Dialect,
    pub warnings: Vec<Diagnostic>,
    /// Whether a type is named anywhere, in a declaration or a cast.
    pub has_words: bool,
}

pub fn parse_file(source: &Source) -> Result<Parsed, Diagnostic> {
    let mut lexicon = Lexicon::default();
    let mut lexed = lex(source.text(), &mut lexicon, false)?;
    Text { source, lexed: &lexed, lexicon: &lexicon }.refuse_directives()?;
    let dialect = classify(&mut lexed.tokens, &lexicon, false)?;
    let (stream, mut warnings) = Layout::new(source, &lexed.tokens, dialect).file()?;
    warnings.extend(Text { source, lexed: &lexed, lexicon: &lexicon }.warnings(dialect));
    drop(lexed);
    let items = grammar::FileParser::new().parse(stream).map_err(|error| explain(source, error))?;
    Ok(Parsed { items, has_words: lexicon.names_a_type(), lexicon, dialect, warnings })
}

/// An expression on its own, whose variables and functions are still only names.
pub struct Formula {
    pub expr: Expr,
    pub lexicon: Lexicon,
    pub source: Source,
}

pub fn parse_formula(source: &Source) -> Result<Formula, Diagnostic> {
    let mut lexicon = Lexicon::default();
    let mut tokens = lex(source.text(), &mut lexicon, true)?.tokens;
    classify(&mut tokens, &lexicon, true)?;
    let stream = Layout::new(source, &tokens, Dialect::default()).formula()?;
    let expr = grammar::ExprParser::new().parse(stream).map_err(|error| explain(source, error))?;
    Ok(Formula { expr, lexicon, source: source.clone() })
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
        Tok::Compare(_) => {
            return Diagnostic::at(
                span,
                "comparisons do not chain, and nor do assignments: write `a < b and b < c`",
            );
        }
        Tok::Not => {
            return Diagnostic::at(span, "expected an integer here; put a negated condition in brackets");
        }
        Tok::Key(Keyword::Forall) => return Diagnostic::at(span, "put this `forall` in brackets"),
        _ if allows("number") => "a number, a name or `(`",
        _ if allows("]") && !allows(")") => "an operator or `]`",
        _ => "an operator or the end of the expression",
    };
    Diagnostic::at(span, format!("expected {wanted}, found `{}`", source.slice(span)))
}
