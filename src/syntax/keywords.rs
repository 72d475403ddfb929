//! Decides which words are keywords and which `=` assign, and from that the file's dialect.
//!
//! A word such as `done` is a keyword only where a command can start and no assignment follows.

use super::ast::CmpOp;
use super::source::Diagnostic;
use super::token::{Keyword, Lexicon, Tok, Token};

#[derive(Clone, Copy, Debug, Default)]
pub struct Dialect {
    /// The first closer that no `begin` opened: bodies then run to `end`, `fi`, `od` and the like.
    pub closer: Option<Token>,
    /// The file assigns with `=`, so indentation means nothing.
    pub c_like: bool,
    /// The file declares an `int`, so it divides as K does.
    pub declares_int: bool,
}

const KEYWORDS: &[(&str, Keyword)] = &[
    ("elif", Keyword::ElseIf),
    ("elsif", Keyword::ElseIf),
    ("elseif", Keyword::ElseIf),
    ("begin", Keyword::Begin),
    ("end", Keyword::End),
    ("fi", Keyword::EndIf),
    ("endif", Keyword::EndIf),
    ("od", Keyword::EndWhile),
    ("done", Keyword::EndWhile),
    ("endwhile", Keyword::EndWhile),
    ("skip", Keyword::Skip),
    ("break", Keyword::Break),
    ("assume", Keyword::Assume),
    ("havoc", Keyword::Havoc),
    ("read", Keyword::Read),
    ("output", Keyword::Output),
    ("print", Keyword::Output),
    ("return", Keyword::Return),
    ("proc", Keyword::Proc),
    ("public", Keyword::Public),
    ("secret", Keyword::Secret),
    ("local", Keyword::Local),
    ("int", Keyword::Int),
    ("input", Keyword::Input),
    ("declassify", Keyword::Declassify),
    ("requires", Keyword::Requires),
    ("ensures", Keyword::Ensures),
];

/// Constructs of neighbouring languages, and what to write in their place.
const FOREIGN: &[(&[&str], &str)] = &[
    (&["for", "foreach", "repeat", "until", "loop"], "write the loop with `while`"),
    (&["let", "var", "const", "bool", "float", "string"], "variables are integers and need no declaration"),
    (
        &["procedure", "function", "def", "fun", "fn", "func", "void"],
        "define a procedure as `proc f(p) { … }`",
    ),
    (&["call"], "call a procedure as `f(e)`"),
    (&["spawn", "join", "thread", "par", "fork"], "there are no threads"),
    (&["switch", "case", "match"], "use `if`"),
    (
        &["continue", "goto", "halt", "exit", "abort", "try", "throw", "raise"],
        "use `if`, `break` or `return`",
    ),
    (&["assert"], "use `assume`, or `ensures` in the header"),
];

/// Rewrites soft keywords and `=` in place.
pub fn classify(tokens: &mut [Token], lexicon: &Lexicon) -> Result<Dialect, Diagnostic> {
    let procedures: rustc_hash::FxHashSet<u32> = tokens
        .windows(3)
        .filter_map(|three| match (three[0].tok, three[1].tok, three[2].tok) {
            (Tok::Name(word), Tok::Name(name), Tok::OpenParen)
                if lexicon.name(word).eq_ignore_ascii_case("proc") =>
            {
                Some(name)
            }
            _ => None,
        })
        .collect();
    let callable = |id: u32| {
        procedures.contains(&id)
            || ["abs", "min", "max", "old", "read", "input"]
                .iter()
                .any(|name| lexicon.name(id).eq_ignore_ascii_case(name))
    };
    let mut variables = rustc_hash::FxHashMap::default();
    let mut dialect = Dialect::default();
    let (mut wants_operand, mut in_target) = (false, false);
    let (mut begins, mut squares) = (0_usize, 0_usize);
    for at in 0..tokens.len().saturating_sub(1) {
        let (token, next) = (tokens[at], tokens[at + 1]);
        let tok = match token.tok {
            Tok::Name(name) if !wants_operand => {
                in_target = matches!(next.tok, Tok::Assign | Tok::Equals | Tok::OpenSquare);
                let called = next.tok == Tok::OpenParen && procedures.contains(&name);
                let keyword = if in_target || called { None } else { keyword(lexicon.name(name), token)? };
                keyword.map_or(token.tok, Tok::Key)
            }
            Tok::Equals if in_target && squares == 0 => {
                dialect.c_like = true;
                Tok::Assign
            }
            Tok::Equals => Tok::Compare(CmpOp::Eq),
            other => other,
        };
        tokens[at].tok = tok;
        match tok {
            Tok::Assign | Tok::Semicolon => in_target = false,
            Tok::Key(Keyword::Int) => dialect.declares_int = true,
            Tok::OpenSquare => squares += 1,
            Tok::CloseSquare => squares = squares.saturating_sub(1),
            Tok::Key(Keyword::Begin) => begins += 1,
            Tok::Key(Keyword::End) if begins > 0 => begins -= 1,
            Tok::Key(Keyword::End | Keyword::EndIf | Keyword::EndWhile) => {
                dialect.closer = dialect.closer.or(Some(tokens[at]))
            }
            _ => {}
        }
        let previous = at.checked_sub(1).map(|previous| tokens[previous]);
        wants_operand = match tok {
            // `end if` and `end while`, alone on the rest of their line, are one closer.
            Tok::Key(Keyword::If | Keyword::While)
                if !token.starts_line
                    && previous.is_some_and(|previous| previous.tok == Tok::Key(Keyword::End))
                    && (next.starts_line || next.tok == Tok::Semicolon) =>
            {
                let closer = if tok == Tok::Key(Keyword::If) { Keyword::EndIf } else { Keyword::EndWhile };
                tokens[at - 1].tok = Tok::Key(closer);
                tokens[at].tok = Tok::Semicolon;
                false
            }
            // In `return end`, the word is a closer unless it is a variable somewhere else.
            Tok::Key(Keyword::Return) => match next.tok {
                Tok::Name(name)
                    if matches!(
                        keyword(lexicon.name(name), next),
                        Ok(Some(Keyword::End | Keyword::EndIf | Keyword::EndWhile | Keyword::ElseIf))
                    ) =>
                {
                    !next.starts_line && *variables.entry(name).or_insert_with(|| is_variable(name, tokens))
                }
                _ => !next.starts_line,
            },
            Tok::Key(keyword) => takes_operand(keyword),
            // A bracket opens an operand or the arguments of a call, or else a group of commands.
            Tok::OpenParen => {
                // In `while x < n (c; c)` the bracket opens the body, because `n` is nothing that can be called.
                tokens[at].opens_call &= previous.is_some_and(|name| {
                    name.span.end == token.span.start || matches!(name.tok, Tok::Name(id) if callable(id))
                });
                wants_operand || tokens[at].opens_call
            }
            Tok::Assign | Tok::Comma | Tok::OpenSquare | Tok::Not => true,
            other => other.is_infix(),
        };
    }
    Ok(dialect)
}

/// Whether some token with this name is plainly a variable.
fn is_variable(name: u32, tokens: &[Token]) -> bool {
    tokens.windows(3).filter(|three| three[1].tok == Tok::Name(name)).any(|three| {
        let after_operator =
            three[0].tok.is_infix() || matches!(three[0].tok, Tok::Assign | Tok::Comma | Tok::OpenParen);
        after_operator || three[2].tok.is_infix() || matches!(three[2].tok, Tok::Assign | Tok::Comma)
    })
}

fn takes_operand(keyword: Keyword) -> bool {
    use Keyword::{Begin, Break, Do, Else, End, EndIf, EndWhile, Skip, Then};
    !matches!(keyword, Then | Else | Do | Begin | End | EndIf | EndWhile | Skip | Break)
}

fn keyword(word: &str, token: Token) -> Result<Option<Keyword>, Diagnostic> {
    if let Some((_, advice)) =
        FOREIGN.iter().find(|(words, _)| words.iter().any(|foreign| word.eq_ignore_ascii_case(foreign)))
    {
        return Err(Diagnostic::at(token.span, format!("`{word}` is not part of this language: {advice}")));
    }
    Ok(KEYWORDS.iter().find(|(spelling, _)| word.eq_ignore_ascii_case(spelling)).map(|(_, keyword)| *keyword))
}
