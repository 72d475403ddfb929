//! Tokens, and the tables of names and numbers that they point into.

use rustc_hash::FxHashMap;

use crate::base::{Int, Word};
use crate::kernel::core::{CmpOp, Side, Span};

/// The tokens that a list has room for at first. Lists of one size reuse memory from one file to the next.
pub const FIRST_TOKENS: usize = 128;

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
    For,
    To,
    DownTo,
    Repeat,
    Until,
    Invariant,
    Forall,
    Begin,
    End,
    EndIf,
    EndWhile,
    Skip,
    Break,
    Continue,
    Assume,
    Assert,
    /// `declassify` as a command.
    Release,
    Havoc,
    Read,
    Output,
    Return,
    Proc,
    Public,
    Secret,
    Local,
    Const,
    Int,
    Input,
    Declassify,
    Requires,
    Ensures,
}

/// A binary operator. `&` and `|` are `and` and `or` on conditions, and bit operations on numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Add,
    Sub,
    Mul,
    Div,
    Mod,
    ShiftLeft,
    ShiftRight,
    Ampersand,
    Bar,
    Caret,
    Xor,
    And,
    Or,
}

/// How tightly operators bind, the loosest first. Comparisons and `not` come between `And` and `Shift`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Binding {
    Or,
    Xor,
    And,
    Shift,
    Sum,
    Product,
}

impl Op {
    pub fn binding(self) -> Binding {
        match self {
            Op::Or | Op::Bar => Binding::Or,
            Op::Xor | Op::Caret => Binding::Xor,
            Op::And | Op::Ampersand => Binding::And,
            Op::ShiftLeft | Op::ShiftRight => Binding::Shift,
            Op::Add | Op::Sub => Binding::Sum,
            Op::Mul | Op::Div | Op::Mod => Binding::Product,
        }
    }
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
    Op(Op),
    /// `+=` and its like.
    Compound(Op),
    /// `++` or `--`.
    Step(Op),
    Type(Word),
    Implies,
    Not,
    Tilde,
    Assign,
    Colon,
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
        matches!(self, Tok::Equals | Tok::Compare(_) | Tok::Op(_) | Tok::Implies)
    }

    /// Whether a name before it is being assigned to.
    pub fn follows_target(self) -> bool {
        matches!(self, Tok::Assign | Tok::Equals | Tok::OpenSquare | Tok::Compound(_) | Tok::Step(_))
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

    pub fn find(&self, name: &str) -> Option<u32> {
        self.ids.get(name).copied()
    }

    pub fn name(&self, id: u32) -> &str {
        &self.names[id as usize]
    }

    pub fn names_a_type(&self) -> bool {
        let has_width = |name: &&String| name.ends_with(|last: char| last.is_ascii_digit());
        self.names.iter().filter(has_width).any(|name| Word::named(&name.to_ascii_lowercase()).is_some())
    }

    pub fn add_number(&mut self, value: Int) -> u32 {
        self.numbers.push(value);
        self.numbers.len() as u32 - 1
    }

    pub fn number(&self, id: u32) -> Int {
        self.numbers[id as usize].clone()
    }
}
