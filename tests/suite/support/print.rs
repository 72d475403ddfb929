//! Prints a model program in each family of spellings.

use super::model::{Cmd, Expr, PROCS, Program};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spelling {
    Braces,
    Indented,
    Winskel,
    BeginEnd,
    Closed,
    FiOd,
    CLike,
    Unicode,
}

use Spelling::*;

pub const SPELLINGS: [Spelling; 8] = [Braces, Indented, Winskel, BeginEnd, Closed, FiOd, CLike, Unicode];

fn level(op: &str) -> u8 {
    match op {
        "or" => 0,
        "and" => 1,
        "not" => 2,
        "+" | "-" => 4,
        "*" | "/" | "%" => 5,
        _ => 3,
    }
}

impl Spelling {
    fn word(self, word: &str) -> String {
        let table: &[(&str, &str)] = match self {
            Winskel => return if word == ":=" { "::=".to_owned() } else { word.to_uppercase() },
            Closed => {
                &[("!=", "<>"), ("not", "~"), ("and", "&"), ("or", "|"), ("<=", "=<"), ("output", "print")]
            }
            CLike => &[(":=", "="), ("=", "=="), ("not", "!"), ("and", "&&"), ("or", "||")],
            Unicode => &[
                (":=", "←"),
                ("!=", "≠"),
                ("<=", "≤"),
                (">=", "≥"),
                ("not", "¬"),
                ("and", "∧"),
                ("or", "∨"),
                ("-", "−"),
                ("*", "×"),
            ],
            _ => &[],
        };
        table.iter().find(|(plain, _)| *plain == word).map_or(word, |(_, spelled)| spelled).to_owned()
    }

    /// With no more brackets than precedence needs.
    pub fn expr(self, expr: &Expr, outside: u8) -> String {
        let (op, text) = match expr {
            Expr::Num(value) => return value.to_string(),
            Expr::Var(name) => return name.to_string(),
            Expr::Cell(name, index) => return format!("{name}[{}]", self.expr(index, 0)),
            Expr::Op("abs", a, _) => return format!("abs({})", self.expr(a, 0)),
            Expr::Op(op @ ("min" | "max"), a, b) => {
                return format!("{op}({}, {})", self.expr(a, 0), self.expr(b, 0));
            }
            Expr::Op("not", a, _) => ("not", format!("{} {}", self.word("not"), self.expr(a, 2))),
            Expr::Op(op, a, b) => (
                *op,
                format!("{} {} {}", self.expr(a, level(op)), self.word(op), self.expr(b, level(op) + 1)),
            ),
        };
        if level(op) < outside { format!("({text})") } else { text }
    }

    fn block(self, block: &[Cmd], indent: usize) -> String {
        let separator = match self {
            Indented | Unicode => "\n",
            Winskel => ";;\n",
            _ => ";\n",
        };
        let commands: Vec<String> =
            block.iter().map(|cmd| " ".repeat(indent) + &self.command(cmd, indent)).collect();
        if commands.is_empty() { " ".repeat(indent) + "skip" } else { commands.join(separator) }
    }

    fn command(self, cmd: &Cmd, indent: usize) -> String {
        let (expr, pad) = (|expr| self.expr(expr, 0), " ".repeat(indent));
        let head = |word: &str, test, then: &str| match self {
            CLike => format!("{word} ({})", expr(test)),
            Indented => format!("{word} {}", expr(test)),
            _ => format!("{} {} {}", self.word(word), expr(test), self.word(then)),
        };
        let body = |block: &[Cmd]| match (self, self.block(block, indent + 2)) {
            (Braces | CLike, inner) => format!(" {{\n{inner}\n{pad}}}"),
            (Winskel, inner) => format!(" (\n{inner})"),
            (BeginEnd, inner) => format!("\n{pad}begin\n{inner}\n{pad}end"),
            (_, inner) => format!("\n{inner}"),
        };
        let closer = |own: &str| match self {
            Closed => format!("\n{pad}end"),
            FiOd => format!(" {own}"),
            _ => String::new(),
        };
        match cmd {
            Cmd::Assign(name, value) => format!("{name} {} {}", self.word(":="), expr(value)),
            Cmd::Store(name, index, value) => {
                format!("{name}[{}] {} {}", expr(index), self.word(":="), expr(value))
            }
            Cmd::If(test, then, otherwise) if otherwise.is_empty() => {
                head("if", test, "then") + &body(then) + &closer("fi")
            }
            Cmd::If(test, then, otherwise) => format!(
                "{}{}\n{pad}{}{}{}",
                head("if", test, "then"),
                body(then),
                self.word("else"),
                body(otherwise),
                closer("fi")
            ),
            Cmd::While(test, inner) => head("while", test, "do") + &body(inner) + &closer("od"),
            Cmd::Assume(test) => format!("{} {}", self.word("assume"), expr(test)),
            Cmd::Havoc(name) => format!("{} {name}", self.word("havoc")),
            Cmd::Output(value) => format!("{} {}", self.word("output"), expr(value)),
            Cmd::Break => self.word("break"),
            Cmd::Call(target, callee, arg) => {
                format!("{target} {} {}({})", self.word(":="), PROCS[*callee], expr(arg))
            }
            Cmd::Return(value) => format!("{} {}", self.word("return"), expr(value)),
        }
    }

    /// `relations` are further lines of the header.
    pub fn program(self, program: &Program, relations: &str) -> String {
        let mut text = format!("public l, n, a[];\nsecret h, s[];\nlocal x, y, i, j;\n{relations}");
        text.extend(program.declassified.iter().map(|expr| format!("declassify {};\n", self.expr(expr, 0))));
        text.extend(
            program
                .procs
                .iter()
                .zip(PROCS)
                .map(|(body, name)| format!("proc {name}(p) {{\n  local t;\n{}\n}}\n", self.block(body, 2))),
        );
        text + &self.block(&program.body, 0) + "\n"
    }
}
