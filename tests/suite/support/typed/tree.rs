//! Typed model programs, and their text.

use std::fmt::{Display, Formatter, Result};

/// The width of a word and whether it has a sign, or no width for an integer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Type(pub u32, pub bool);

pub const INT: Type = Type(0, true);
pub const U8: Type = Type(8, false);
pub const I8: Type = Type(8, true);

impl Type {
    pub fn wrap(self, value: i128) -> i128 {
        match self {
            INT => value,
            Type(bits, true) => (value << (128 - bits)) >> (128 - bits),
            Type(bits, false) => value & ((1 << bits) - 1),
        }
    }

    /// What goes before a name that is declared.
    fn prefix(self) -> String {
        if self == INT { String::new() } else { format!("{self} ") }
    }
}

/// `L` is public, `H` is secret, `P` and `T` are the procedure's, and the others are local.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Var {
    L,
    H,
    X,
    Y,
    I,
    J,
    /// The only one of the program's second type.
    W,
    P,
    T,
}

/// The constant table `box`.
pub const TABLE: [i128; 4] = [12, 5, 0, 127];

#[derive(Clone, Debug)]
pub enum Expr {
    Num(i128),
    Var(Var),
    /// Of the local array `a`.
    Cell(Box<Expr>),
    Lookup(Box<Expr>),
    Cast(Type, Box<Expr>),
    Unary(&'static str, Type, Box<Expr>),
    Binary(&'static str, Type, Box<Expr>, Box<Expr>),
    Call(Box<Expr>),
}

#[derive(Clone, Debug)]
pub enum Cmd {
    Assign(Var, Expr),
    /// A compound assignment, such as `x += e`.
    Update(Var, &'static str, Expr),
    /// The operator is empty in a plain store.
    Store(Expr, &'static str, Expr),
    If(Expr, Vec<Cmd>, Vec<Cmd>),
    /// With a hint, which may be wrong, or empty.
    While(Expr, &'static str, Vec<Cmd>),
    DoWhile(Vec<Cmd>, Expr),
    Repeat(Vec<Cmd>, Expr),
    /// The counter, its first and last values, and a step of 1 or -1.
    Count(Var, [Expr; 2], i128, Vec<Cmd>),
    /// The start, the test, the step and the body.
    For(Box<Cmd>, Expr, Box<Cmd>, Vec<Cmd>),
    Assume(Expr),
    Assert(Expr),
    Release(Expr),
    Output(Expr),
    Break,
    Continue,
    Return(Expr),
}

#[derive(Clone, Debug)]
pub struct Program {
    pub main: Type,
    pub second: Type,
    /// The body of `f(p, b[])`. Each call passes `a`, so `b` is another name for that.
    pub procedure: Vec<Cmd>,
    pub body: Vec<Cmd>,
}

impl Display for Type {
    fn fmt(&self, out: &mut Formatter) -> Result {
        match *self {
            INT => write!(out, "int"),
            Type(bits, signed) => write!(out, "{}{bits}", if signed { 'i' } else { 'u' }),
        }
    }
}

impl Display for Var {
    fn fmt(&self, out: &mut Formatter) -> Result {
        write!(out, "{}", format!("{self:?}").to_lowercase())
    }
}

impl Display for Expr {
    fn fmt(&self, out: &mut Formatter) -> Result {
        match self {
            Expr::Num(value) if *value < 0 => write!(out, "({value})"),
            Expr::Num(value) => write!(out, "{value}"),
            Expr::Var(var) => write!(out, "{var}"),
            Expr::Cell(index) => write!(out, "a[{index}]"),
            Expr::Lookup(index) => write!(out, "box[{index}]"),
            Expr::Cast(to, inner) => write!(out, "{to}({inner})"),
            Expr::Unary(op, _, inner) => write!(out, "({op} {inner})"),
            Expr::Binary(op @ ("rotl" | "rotr" | "min" | "max"), _, a, b) => write!(out, "{op}({a}, {b})"),
            Expr::Binary(op, _, a, b) => write!(out, "({a} {op} {b})"),
            Expr::Call(argument) => write!(out, "f({argument}, a)"),
        }
    }
}

fn lines(block: &[Cmd]) -> String {
    block.iter().map(Cmd::to_string).collect::<Vec<_>>().join(";\n")
}

fn braced(block: &[Cmd]) -> String {
    let inner = if block.is_empty() { "skip".to_owned() } else { lines(block) };
    format!("{{\n  {}\n}}", inner.replace('\n', "\n  "))
}

impl Display for Cmd {
    fn fmt(&self, out: &mut Formatter) -> Result {
        match self {
            Cmd::Assign(var, value) => write!(out, "{var} := {value}"),
            Cmd::Update(var, op @ ("+" | "-"), Expr::Num(1)) => write!(out, "{var}{op}{op}"),
            Cmd::Update(var, op, value) => write!(out, "{var} {op}= {value}"),
            Cmd::Store(index, "", value) => write!(out, "a[{index}] := {value}"),
            Cmd::Store(index, op, value) => write!(out, "a[{index}] {op}= {value}"),
            Cmd::If(test, then, other) if other.is_empty() => write!(out, "if {test} then {}", braced(then)),
            Cmd::If(test, then, other) => {
                write!(out, "if {test} then {} else {}", braced(then), braced(other))
            }
            Cmd::While(test, "", body) => write!(out, "while {test} do {}", braced(body)),
            Cmd::While(test, hint, body) => write!(out, "while {test} invariant {hint} do {}", braced(body)),
            Cmd::DoWhile(body, test) => write!(out, "do {} while {test}", braced(body)),
            Cmd::Repeat(body, test) => write!(out, "repeat {} until {test}", braced(body)),
            Cmd::Count(var, [first, last], step, body) => {
                let way = if *step > 0 { "to" } else { "downto" };
                write!(out, "for {var} := {first} {way} {last} do {}", braced(body))
            }
            Cmd::For(start, test, step, body) => {
                write!(out, "for ({start}; {test}; {step}) {}", braced(body))
            }
            Cmd::Assume(test) => write!(out, "assume {test}"),
            Cmd::Assert(test) => write!(out, "assert {test}"),
            Cmd::Release(value) => write!(out, "declassify {value}"),
            Cmd::Output(value) => write!(out, "output {value}"),
            Cmd::Break => write!(out, "break"),
            Cmd::Continue => write!(out, "continue"),
            Cmd::Return(value) => write!(out, "return {value}"),
        }
    }
}

impl Display for Program {
    fn fmt(&self, out: &mut Formatter) -> Result {
        let (main, second) = (self.main.prefix(), self.second.prefix());
        writeln!(out, "public {main}l;\nsecret {main}h;\nlocal {main}x, y, i, j, a[];\nlocal {second}w;")?;
        writeln!(out, "const {main}box[] = {TABLE:?};")?;
        if !self.procedure.is_empty() {
            let body = lines(&self.procedure).replacen("a[", "b[", 1);
            writeln!(out, "proc {main}f({main}p, {main}b[]) {{\nlocal {main}t;\n{body}\n}}")?;
        }
        writeln!(out, "{}", lines(&self.body))
    }
}
