//! Settles where each body and each command ends, in every dialect, and writes that out with braces
//! and semicolons, so that one LR(1) grammar reads them all.

mod bodies;
mod expressions;
mod indent;

use super::keywords::Dialect;
use super::source::{Diagnostic, Source, Span};
use super::token::{Keyword, MAX_NESTING, TOO_DEEP, Tok, Token};
use crate::base::{clipped, deep};

type Outcome<T = ()> = Result<T, Diagnostic>;

/// Tokens as the parser takes them: start, token, end.
pub type Stream = Vec<(u32, Tok, u32)>;

pub struct Layout<'a> {
    source: &'a Source,
    tokens: &'a [Token],
    dialect: Dialect,
    at: usize,
    depth: usize,
    /// The keyword of the innermost indented body; lines not indented under it are outside.
    margin: Option<Token>,
    /// Whether declarations may still come.
    in_header: bool,
    out: Stream,
    warnings: Vec<Diagnostic>,
}

impl<'a> Layout<'a> {
    pub fn new(source: &'a Source, tokens: &'a [Token], dialect: Dialect) -> Self {
        let out = Vec::with_capacity(tokens.len() + 16);
        Self {
            source,
            tokens,
            dialect,
            at: 0,
            depth: 0,
            margin: None,
            in_header: true,
            out,
            warnings: Vec::new(),
        }
    }

    pub fn file(mut self) -> Outcome<(Stream, Vec<Diagnostic>)> {
        self.commands()?;
        if self.peek().tok != Tok::EndOfFile {
            return Err(self.expected("a command"));
        }
        Ok((self.out, self.warnings))
    }

    pub fn formula(mut self) -> Outcome<Stream> {
        self.expression()?;
        self.skip_semicolons();
        if self.peek().tok != Tok::EndOfFile {
            return Err(self.expected("an operator"));
        }
        Ok(self.out)
    }

    fn ahead(&self, distance: usize) -> Token {
        self.tokens[(self.at + distance).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> Token {
        self.ahead(0)
    }

    fn previous(&self) -> Token {
        self.tokens[self.at.saturating_sub(1)]
    }

    /// Drops the next token if it is `tok`.
    fn eat(&mut self, tok: Tok) -> bool {
        let found = self.peek().tok == tok;
        self.at += usize::from(found);
        found
    }

    /// Passes the next token on to the parser.
    fn copy(&mut self) -> Token {
        let token = self.peek();
        self.out.push((token.span.start, token.tok, token.span.end));
        self.at += 1;
        token
    }

    fn copy_only(&mut self, tok: Tok, wanted: &str) -> Outcome {
        if self.peek().tok != tok {
            return Err(self.expected(wanted));
        }
        self.copy();
        Ok(())
    }

    /// Gives the parser a token that the source only implies.
    fn insert(&mut self, tok: Tok) {
        let end = self.previous().span.end;
        self.out.push((end, tok, end));
    }

    fn skip_semicolons(&mut self) {
        while self.eat(Tok::Semicolon) {}
    }

    fn line(&self, token: Token) -> usize {
        self.source.line_of(token.span.start)
    }

    fn expected(&self, wanted: &str) -> Diagnostic {
        let token = self.peek();
        let found = match token.tok {
            Tok::EndOfFile => "the end of the text".to_owned(),
            _ => format!("`{}`", clipped(self.source.slice(token.span), 40)),
        };
        Diagnostic::at(token.span, format!("expected {wanted}, found {found}"))
    }

    fn nested<T>(&mut self, inside: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(Diagnostic::at(self.peek().span, TOO_DEEP));
        }
        let result = deep(|| inside(self));
        self.depth -= 1;
        result
    }

    fn at_block_end(&self) -> bool {
        use Keyword::{Else, ElseIf, End, EndIf, EndWhile};
        matches!(
            self.peek().tok,
            Tok::EndOfFile
                | Tok::CloseBrace
                | Tok::CloseParen
                | Tok::Key(Else | ElseIf | End | EndIf | EndWhile)
        )
    }

    /// Commands up to a closing bracket, a closer, an `else` or the end.
    fn commands(&mut self) -> Outcome {
        self.skip_semicolons();
        while !self.at_block_end() {
            self.command()?;
            self.skip_semicolons();
        }
        Ok(())
    }

    fn command(&mut self) -> Outcome {
        use Keyword::*;
        let token = self.peek();
        match token.tok {
            Tok::Key(Public | Secret | Local | Int | Input | Declassify | Requires | Ensures) => {
                self.declaration()?
            }
            Tok::Key(Proc) => self.procedure()?,
            Tok::OpenBrace | Tok::OpenParen | Tok::Key(Begin) => return self.group(),
            _ => {
                self.in_header = false;
                match token.tok {
                    Tok::Key(If) => self.conditional()?,
                    Tok::Key(While) => self.repetition()?,
                    _ => self.simple_command()?,
                }
            }
        }
        self.insert(Tok::Semicolon);
        Ok(())
    }

    fn simple_command(&mut self) -> Outcome {
        use Keyword::*;
        match self.peek().tok {
            Tok::Key(Skip | Break) => {
                self.copy();
            }
            Tok::Key(Assume | Output) => {
                self.copy();
                self.expression()?;
            }
            Tok::Key(Return) => {
                self.copy();
                if !self.at_command_end() {
                    self.expression()?;
                }
            }
            Tok::Key(Havoc | Read) => {
                self.copy();
                let bracketed = self.eat(Tok::OpenParen);
                self.name()?;
                if bracketed && !self.eat(Tok::CloseParen) {
                    return Err(self.expected("`)`"));
                }
            }
            Tok::Name(_) if self.ahead(1).tok == Tok::OpenParen => {
                self.copy();
                self.bracketed(Tok::CloseParen)?;
            }
            Tok::Name(_) => self.assignment()?,
            Tok::Key(Do) => {
                return Err(Diagnostic::at(
                    self.peek().span,
                    "`do … while` loops are not part of this language: start with `while`",
                ));
            }
            _ => return Err(self.expected("a command")),
        }
        self.end_of_command()
    }

    fn assignment(&mut self) -> Outcome {
        self.copy();
        if self.peek().tok == Tok::OpenSquare {
            self.bracketed(Tok::CloseSquare)?;
        }
        let (operator, next) = (self.peek(), self.ahead(1));
        let joined = operator.span.end == next.span.start;
        let shorthand = matches!(operator.tok, Tok::Plus | Tok::Minus | Tok::Mul(_))
            && (next.tok == operator.tok || self.source.slice(next.span) == "=");
        let span = Span::new(operator.span.start, next.span.end);
        match operator.tok {
            _ if joined && shorthand => {
                let text = self.source.slice(span);
                return Err(Diagnostic::at(
                    span,
                    format!("`{text}` is not part of this language: write it out, as in `x := x + 1`"),
                ));
            }
            Tok::Run(_) => return Err(Diagnostic::at(operator.span, super::typing::RUN_IN_COMMAND)),
            _ => self.copy_only(Tok::Assign, "`:=`")?,
        }
        self.expression()
    }

    fn at_command_end(&self) -> bool {
        self.peek().starts_line || self.peek().tok == Tok::Semicolon || self.at_block_end()
    }

    fn end_of_command(&self) -> Outcome {
        if self.at_command_end() { Ok(()) } else { Err(self.expected("`;` or a new line")) }
    }

    fn name(&mut self) -> Outcome {
        if !matches!(self.peek().tok, Tok::Name(_)) {
            return Err(self.expected("a name"));
        }
        self.copy();
        Ok(())
    }

    fn names(&mut self) -> Outcome {
        loop {
            self.name()?;
            if self.peek().tok == Tok::OpenSquare {
                self.copy();
                self.copy_only(Tok::CloseSquare, "`]` (an array has no length)")?;
            }
            if self.peek().tok != Tok::Comma {
                return Ok(());
            }
            self.copy();
        }
    }

    fn declaration(&mut self) -> Outcome {
        let keyword = self.copy();
        let in_procedure = self.depth > 0 && !matches!(keyword.tok, Tok::Key(Keyword::Local | Keyword::Int));
        if !self.in_header || in_procedure {
            let word = self.source.slice(keyword.span);
            let advice = if keyword.tok == Tok::Key(Keyword::Input) {
                "; to read a value here, write `havoc x`"
            } else {
                ""
            };
            return Err(Diagnostic::at(
                keyword.span,
                format!("`{word}` belongs in the header, before the first command{advice}"),
            ));
        }
        match keyword.tok {
            Tok::Key(Keyword::Declassify | Keyword::Requires | Keyword::Ensures) => self.expression()?,
            _ => self.names()?,
        }
        if matches!(self.source.slice(self.peek().span), "=" | ":=") {
            return Err(Diagnostic::at(
                self.peek().span,
                "a declaration takes no first value: declare the name, then assign to it",
            ));
        }
        self.end_of_command()
    }

    fn procedure(&mut self) -> Outcome {
        if self.depth > 0 {
            return Err(Diagnostic::at(
                self.peek().span,
                "a procedure is defined at the top level, not inside a block",
            ));
        }
        self.copy();
        self.name()?;
        self.copy_only(Tok::OpenParen, "`(`")?;
        if self.peek().tok != Tok::CloseParen {
            self.names()?;
        }
        self.copy_only(Tok::CloseParen, "`,` or `)`")?;
        if !self.at_group() {
            return Err(self.expected("`{`"));
        }
        let in_header = std::mem::replace(&mut self.in_header, true);
        self.braced(Self::group)?;
        self.in_header = in_header;
        Ok(())
    }
}
