//! From bytes to a parse tree: decoding, tokens, layout and the one grammar.

mod keywords;
mod layout;
mod lexer;
mod parse;
mod pitfalls;
pub mod source;
pub mod token;
pub mod tree;

pub use parse::{Formula, Parsed, parse_file, parse_formula};
