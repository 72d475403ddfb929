//! Characters to tokens: every spelling of the operators, and every kind of comment.

use unicode_normalization::UnicodeNormalization;

use super::ast::{CmpOp, MulOp, Side};
use super::source::{Diagnostic, Span};
use super::token::{Keyword, Lexicon, MAX_NESTING, TOO_DEEP, Tok, Token};
use crate::base::parse_int;

const MAX_DIGITS: usize = 10_000;

/// Longer spellings come before their prefixes.
const SYMBOLS: &[(&str, Tok)] = &[
    (";", Tok::Semicolon),
    (":=", Tok::Assign),
    ("::=", Tok::Assign),
    ("+", Tok::Plus),
    ("-", Tok::Minus),
    ("(", Tok::OpenParen),
    (")", Tok::CloseParen),
    ("{", Tok::OpenBrace),
    ("}", Tok::CloseBrace),
    ("[", Tok::OpenSquare),
    ("]", Tok::CloseSquare),
    (",", Tok::Comma),
    ("*", Tok::Mul(MulOp::Mul)),
    ("/", Tok::Mul(MulOp::Div)),
    ("%", Tok::Mul(MulOp::Mod)),
    ("==", Tok::Compare(CmpOp::Eq)),
    ("=<", Tok::Compare(CmpOp::Le)),
    ("=\u{338}", Tok::Compare(CmpOp::Ne)),
    ("=", Tok::Equals),
    ("!=", Tok::Compare(CmpOp::Ne)),
    ("<>", Tok::Compare(CmpOp::Ne)),
    ("<=", Tok::Compare(CmpOp::Le)),
    (">=", Tok::Compare(CmpOp::Ge)),
    ("<", Tok::Compare(CmpOp::Lt)),
    (">", Tok::Compare(CmpOp::Gt)),
    ("!", Tok::Not),
    ("~", Tok::Not),
    ("&&", Tok::And),
    ("&", Tok::And),
    ("||", Tok::Or),
    ("|", Tok::Or),
    ("#", Tok::Compare(CmpOp::Ne)),
    ("←", Tok::Assign),
    ("≔", Tok::Assign),
    ("≠", Tok::Compare(CmpOp::Ne)),
    ("≤", Tok::Compare(CmpOp::Le)),
    ("≥", Tok::Compare(CmpOp::Ge)),
    ("¬", Tok::Not),
    ("∧", Tok::And),
    ("∨", Tok::Or),
    ("−", Tok::Minus),
    ("×", Tok::Mul(MulOp::Mul)),
];

/// The words that can never be variables.
const RESERVED: &[(&str, Tok)] = &[
    ("if", Tok::Key(Keyword::If)),
    ("then", Tok::Key(Keyword::Then)),
    ("else", Tok::Key(Keyword::Else)),
    ("while", Tok::Key(Keyword::While)),
    ("do", Tok::Key(Keyword::Do)),
    ("not", Tok::Not),
    ("and", Tok::And),
    ("or", Tok::Or),
    ("true", Tok::Truth(true)),
    ("false", Tok::Truth(false)),
];

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    lexicon: &'a mut Lexicon,
    tokens: Vec<Token>,
    starts_line: bool,
    /// Whether a name may hold `$` and `.`, as those that lowering makes do.
    internal_names: bool,
    /// Inside a test: whether the comparison being read has its operator yet. This is what tells
    /// ETH's `x # y` from a comment.
    compared: Option<bool>,
    /// Whether that is a `declassify`, which may be an integer too.
    releasing: bool,
    /// `compared` outside each open bracket.
    brackets: Vec<Option<bool>>,
    /// Where the last run of dashes that was looked through ends.
    dashes_end: usize,
}

/// The tokens of `text`, ending with [`Tok::EndOfFile`].
pub fn lex(text: &str, lexicon: &mut Lexicon, formula: bool) -> Result<Vec<Token>, Diagnostic> {
    let mut lexer = Lexer {
        text,
        at: 0,
        lexicon,
        tokens: Vec::new(),
        starts_line: true,
        internal_names: formula,
        compared: formula.then_some(false),
        releasing: false,
        brackets: Vec::new(),
        dashes_end: 0,
    };
    while lexer.skip_blank()? {
        let start = lexer.at;
        let tok = lexer.token()?;
        lexer.track(tok, start)?;
        let starts_line = std::mem::take(&mut lexer.starts_line);
        let opens_call = tok == Tok::OpenParen
            && !starts_line
            && lexer.tokens.last().is_some_and(|last| matches!(last.tok, Tok::Name(_)));
        lexer.tokens.push(Token {
            tok,
            span: Span::new(start as u32, lexer.at as u32),
            starts_line,
            opens_call,
        });
    }
    let end = lexer.tokens.last().map_or(0, |last| last.span.end);
    lexer.tokens.push(Token {
        tok: Tok::EndOfFile,
        span: Span::new(end, end),
        starts_line: true,
        opens_call: false,
    });
    Ok(lexer.tokens)
}

pub fn is_blank(c: char) -> bool {
    c.is_whitespace() || is_invisible(c)
}

pub fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200b}' | '\u{feff}' | '\u{2060}')
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn error(&self, start: usize, length: usize, message: impl Into<String>) -> Diagnostic {
        Diagnostic::at(Span::new(start as u32, (start + length) as u32), message)
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !keep(c)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    /// Skips spaces and comments, and says whether a token follows.
    fn skip_blank(&mut self) -> Result<bool, Diagnostic> {
        loop {
            self.starts_line |= self.take_while(is_blank).contains('\n');
            let rest = self.rest();
            if rest.starts_with("//")
                || self.dashes_open_comment()
                || (rest.starts_with('#') && !self.hash_is_operator())
            {
                self.take_while(|c| c != '\n');
            } else if rest.starts_with("/*") {
                self.block_comment(None, "*/")?;
            } else if rest.starts_with("(*") {
                self.block_comment(Some("(*"), "*)")?;
            } else {
                return Ok(!rest.is_empty());
            }
        }
    }

    /// A run of dashes is looked through once, however many minus signs it turns out to be.
    fn dashes_open_comment(&mut self) -> bool {
        if self.at < self.dashes_end || !self.rest().starts_with("--") {
            return false;
        }
        let after = self.rest().trim_start_matches('-');
        self.dashes_end = self.text.len() - after.len();
        after.chars().next().is_none_or(is_blank)
    }

    fn hash_is_operator(&self) -> bool {
        let next = self.rest()[1..].chars().find(|c| *c == '\n' || !is_blank(*c));
        // Two words in a row are prose.
        let line: String = self.rest()[1..].chars().take_while(|c| *c != '\n').take(100).collect();
        let words: Vec<&str> = line.split_whitespace().take(2).collect();
        let prose = words.len() == 2
            && words.iter().all(|word| {
                word.chars().all(char::is_alphabetic)
                    && !RESERVED.iter().any(|(reserved, _)| word.eq_ignore_ascii_case(reserved))
            });
        self.compared == Some(false)
            && !(self.releasing && prose)
            && !self.starts_line
            && self.tokens.last().is_some_and(|last| last.tok.ends_operand())
            && next.is_some_and(|c| c.is_alphanumeric() || "(-−_".contains(c))
    }

    fn block_comment(&mut self, nested: Option<&str>, closer: &str) -> Result<(), Diagnostic> {
        let (start, bytes) = (self.at, self.text.as_bytes());
        let (mut depth, mut at) = (1_usize, start + 2);
        while depth > 0 {
            match bytes.get(at..at + 2) {
                None => {
                    return Err(self.error(
                        start,
                        2,
                        format!("this comment is never closed: expected `{closer}`"),
                    ));
                }
                Some(pair) if pair == closer.as_bytes() => (depth, at) = (depth - 1, at + 2),
                Some(pair) if Some(pair) == nested.map(str::as_bytes) => (depth, at) = (depth + 1, at + 2),
                Some(_) => at += 1,
            }
        }
        self.starts_line |= bytes[start..at].contains(&b'\n');
        self.at = at;
        Ok(())
    }

    fn token(&mut self) -> Result<Tok, Diagnostic> {
        let (start, rest) = (self.at, self.rest());
        let first = rest.chars().next().unwrap_or_default();
        if first.is_ascii_digit() {
            return self.number();
        }
        let internal = self.internal_names;
        if first == '_' || unicode_ident::is_xid_start(first) || (internal && first == '$') {
            let word = self.take_while(|c| {
                unicode_ident::is_xid_continue(c) || c == '\'' || (internal && "$.".contains(c))
            });
            return Ok(match RESERVED.iter().find(|(reserved, _)| word.eq_ignore_ascii_case(reserved)) {
                Some((_, tok)) => *tok,
                None if word.is_ascii() => Tok::Name(self.lexicon.intern(word)),
                None => Tok::Name(self.lexicon.intern(&word.nfc().collect::<String>())),
            });
        }
        if first == '@' {
            self.at += 1;
            return match self.take_while(char::is_alphanumeric) {
                "1" => Ok(Tok::Run(Side::Left)),
                "2" => Ok(Tok::Run(Side::Right)),
                _ => Err(self.error(start, self.at - start, "expected `@1` or `@2`, the two runs")),
            };
        }
        match SYMBOLS.iter().find(|(symbol, _)| rest.starts_with(symbol)) {
            Some((symbol, tok)) => {
                self.at += symbol.len();
                Ok(*tok)
            }
            None => Err(self.error(start, first.len_utf8(), foreign_character(first))),
        }
    }

    fn number(&mut self) -> Result<Tok, Diagnostic> {
        let start = self.at;
        let digits = self.take_while(|c| c.is_ascii_digit());
        if digits.len() > MAX_DIGITS && !self.internal_names {
            return Err(self.error(
                start,
                digits.len(),
                "this number is longer than the limit of 10,000 digits",
            ));
        }
        let tail = self.take_while(|c| c.is_alphanumeric() || c == '_' || c == '.');
        match parse_int(digits).filter(|_| tail.is_empty()) {
            Some(value) => Ok(Tok::Number(self.lexicon.add_number(value))),
            None => Err(self.error(
                start,
                self.at - start,
                "expected a whole number in plain decimal digits: IMP has no fractions, exponents, separators or other bases",
            )),
        }
    }

    fn track(&mut self, tok: Tok, start: usize) -> Result<(), Diagnostic> {
        let opens_test = |name: &str| {
            ["assume", "elif", "elsif", "elseif", "requires", "ensures", "declassify"]
                .iter()
                .any(|word| name.eq_ignore_ascii_case(word))
        };
        match tok {
            Tok::Key(Keyword::If | Keyword::While) => (self.compared, self.releasing) = (Some(false), false),
            Tok::Name(name) if self.starts_command() && opens_test(self.lexicon.name(name)) => {
                self.compared = Some(false);
                self.releasing = self.lexicon.name(name).eq_ignore_ascii_case("declassify");
            }
            Tok::Compare(_) if self.releasing && self.text[start..].starts_with('#') => {
                return Err(self.error(
                    start,
                    1,
                    "in `declassify`, `#` could be \"not equal\" or a comment; write `!=` or `//`",
                ));
            }
            // A command on a new line ends a test that has no `;` or `then`.
            Tok::Name(_)
                if self.starts_line && self.tokens.last().is_some_and(|last| last.tok.ends_operand()) =>
            {
                self.compared = None
            }
            Tok::Key(_) | Tok::Semicolon | Tok::Assign | Tok::OpenBrace | Tok::CloseBrace => {
                self.compared = None
            }
            Tok::And | Tok::Or => self.compared = self.compared.map(|_| false),
            Tok::Equals | Tok::Compare(_) | Tok::Truth(_) => self.compared = self.compared.map(|_| true),
            Tok::OpenParen | Tok::OpenSquare => {
                self.brackets.push(self.compared);
                if self.brackets.len() > MAX_NESTING {
                    return Err(self.error(start, 1, TOO_DEEP));
                }
            }
            Tok::CloseParen | Tok::CloseSquare => {
                let outside = self.brackets.pop().flatten();
                self.compared = outside.map(|outside| outside || self.compared != Some(false));
            }
            _ => {}
        }
        Ok(())
    }

    fn starts_command(&self) -> bool {
        self.tokens
            .last()
            .is_none_or(|last| !last.tok.is_infix() && !matches!(last.tok, Tok::Assign | Tok::Comma))
    }
}

fn foreign_character(c: char) -> String {
    match c {
        '"' | '\'' | '`' | '“' | '”' | '‘' | '’' => "strings and quotes are not part of IMP".to_owned(),
        '\u{fffd}' => "this byte is not UTF-8, and a legacy code page may appear in comments only; save the file as UTF-8".to_owned(),
        '\0' => "found a zero byte: this is not a text file".to_owned(),
        '–' | '—' => format!("the dash `{c}` could be a minus sign or a `--` comment that a word processor changed; type `-` or `//`"),
        '^' => "the operator `^` is not part of IMP; write a power as a product".to_owned(),
        '?' => "the conditional operator `?` is not part of IMP; use `if`".to_owned(),
        ':' => "unexpected `:`; an assignment is `:=`, and a body follows `then` or `do`".to_owned(),
        _ => format!("the character `{}` (U+{:04X}) is not part of IMP", c.escape_debug(), u32::from(c)),
    }
}
