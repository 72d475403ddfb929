//! Tokens, and the tables of names and numbers that they point into.

use rustc_hash::FxHashMap;

use super::ast::{CmpOp, MulOp, Side};
use super::source::Span;
use crate::base::Int;

/// The deepest nesting of blocks and brackets that is read.
pub const MAX_NESTING: usize = 1000;
pub const TOO_DEEP: &str = "nested deeper than the limit of 1,000 levels";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keyword {
    If,
    Then,
    Else,
    ElseIf,
    While,
    Do,
    Begin,
    End,
    EndIf,
    EndWhile,
    Skip,
    Break,
    Assume,
    Havoc,
    Read,
    Output,
    Return,
    Proc,
    Public,
    Secret,
    Local,
    Int,
    Input,
    Declassify,
    Requires,
    Ensures,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tok {
    Name(u32),
    Number(u32),
    Truth(bool),
    Run(Side),
    Key(Keyword),
    /// A lone `=`: an assignment or a comparison, by its place.
    Equals,
    Compare(CmpOp),
    Mul(MulOp),
    Plus,
    Minus,
    Not,
    And,
    Or,
    Assign,
    Semicolon,
    Comma,
    OpenParen,
    CloseParen,
    OpenSquare,
    CloseSquare,
    OpenBrace,
    CloseBrace,
    EndOfFile,
}

impl Tok {
    pub fn ends_operand(self) -> bool {
        use Tok::{CloseParen, CloseSquare, Name, Number, Run, Truth};
        matches!(self, Name(_) | Number(_) | Truth(_) | Run(_) | CloseParen | CloseSquare)
    }

    pub fn is_infix(self) -> bool {
        matches!(
            self,
            Tok::Equals | Tok::Compare(_) | Tok::Mul(_) | Tok::Plus | Tok::Minus | Tok::And | Tok::Or
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Token {
    pub tok: Tok,
    pub span: Span,
    pub starts_line: bool,
    /// A `(` that holds the arguments of the name before it.
    pub opens_call: bool,
}

#[derive(Debug, Default)]
pub struct Lexicon {
    names: Vec<String>,
    ids: FxHashMap<String, u32>,
    numbers: Vec<Int>,
}

impl Lexicon {
    pub fn intern(&mut self, name: &str) -> u32 {
        if let Some(id) = self.ids.get(name) {
            return *id;
        }
        let id = self.names.len() as u32;
        self.names.push(name.to_owned());
        self.ids.insert(name.to_owned(), id);
        id
    }

    pub fn name(&self, id: u32) -> &str {
        &self.names[id as usize]
    }

    pub fn add_number(&mut self, value: Int) -> u32 {
        self.numbers.push(value);
        self.numbers.len() as u32 - 1
    }

    pub fn number(&self, id: u32) -> Int {
        self.numbers[id as usize].clone()
    }
}
