//! From bytes to a typed program: decoding, tokens, layout, the parser, names and types.

pub mod ast;
mod keywords;
mod layout;
mod lexer;
mod parse;
mod resolve;
pub mod source;
mod token;
mod typing;

pub use parse::{Formula, parse_formula, parse_program};
pub use source::{Diagnostic, Source, Span};
pub use typing::{Context, check_relation};
