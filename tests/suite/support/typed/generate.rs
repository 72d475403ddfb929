//! Small random typed programs, and their mutants. Secrets are rare in them, and mostly guarded,
//! cancelled or released, so that a good share of the programs is secure for a reason that takes a proof.

use fastrand::Rng;

use super::tree::{Cmd, Expr, I8, INT, Program, Type, U8, Var};

#[derive(Clone, Copy, Default)]
pub struct Features {
    /// Integers in the place of 8-bit words.
    pub integers: bool,
    /// `break`, `continue`, and a procedure with `return`.
    pub jumps: bool,
    /// `declassify`, `assert`, `assume` and `output`.
    pub events: bool,
    pub divisions: bool,
    /// Loops and recursions that may never end.
    pub spins: bool,
}

struct Generator {
    random: Rng,
    features: Features,
    main: Type,
    second: Type,
    /// One in so many variables is the secret.
    rarity: u8,
    has_procedure: bool,
    in_procedure: bool,
    loops: usize,
    /// What the last `declassify` released.
    released: Option<Expr>,
    /// How many leaves and comparisons there are so far, and the one that the mutant changes.
    sites: usize,
    slip: Option<usize>,
}

pub fn program(seed: u64, features: Features) -> Program {
    Generator::new(seed, features, None).program()
}

/// The programs that differ from [`program`] in one variable, number or comparison.
pub fn mutants(seed: u64, features: Features) -> impl Iterator<Item = Program> {
    let mut original = Generator::new(seed, features, None);
    original.program();
    let mut sites: Vec<usize> = (1..=original.sites).collect();
    original.random.shuffle(&mut sites);
    sites.into_iter().map(move |site| Generator::new(seed, features, Some(site)).program())
}

fn binary(op: &'static str, of: Type, a: Expr, b: Expr) -> Expr {
    Expr::Binary(op, of, Box::new(a), Box::new(b))
}

impl Generator {
    fn new(seed: u64, features: Features, slip: Option<usize>) -> Self {
        let mut random = Rng::with_seed(seed);
        let main = if features.integers { INT } else { [U8, U8, I8][random.usize(..3)] };
        Generator {
            second: Type(8 << random.u8(..4), random.bool()),
            rarity: [4, 8, 30][random.usize(..3)],
            has_procedure: features.jumps && random.bool(),
            random,
            features,
            main,
            in_procedure: false,
            loops: 0,
            released: None,
            sites: 0,
            slip,
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn chance(&mut self, one_in: u8) -> bool {
        self.random.u8(..one_in) == 0
    }

    fn slips(&mut self) -> bool {
        self.sites += 1;
        self.slip == Some(self.sites)
    }

    fn number(&mut self, of: Type) -> Expr {
        let number = self.pick(&[0, 0, 1, 1, 1, 2, 2, 3, 3, 4, 5, 7, 8, 15, 100, 127, 128, -2, -1]);
        Expr::Num(of.wrap(number + i128::from(self.slips())))
    }

    fn variable(&mut self) -> Expr {
        let var = match () {
            () if self.in_procedure && self.random.bool() => self.pick(&[Var::P, Var::P, Var::T]),
            () if self.chance(self.rarity) => Var::H,
            () => self.pick(&[Var::X, Var::X, Var::Y, Var::Y, Var::I, Var::I, Var::L, Var::L, Var::J]),
        };
        Expr::Var(if self.slips() { Var::H } else { var })
    }

    fn operator(&mut self, of: Type) -> &'static str {
        match of {
            _ if self.features.divisions && self.chance(3) => self.pick(&["/", "%"]),
            INT => self.pick(&["+", "+", "+", "-", "-", "*", "/", "%", "min", "max", "&"]),
            _ if self.chance(3) => self.pick(&["<<", ">>", "rotl", "rotr", "*", "/", "%", "min", "max"]),
            _ => self.pick(&["+", "+", "-", "&", "&", "|", "^"]),
        }
    }

    fn operand(&mut self, op: &str, of: Type, depth: u32) -> Expr {
        let is_hard = of != U8 && of != I8 && matches!(op, "*" | "/" | "%" | "&");
        if self.random.bool() || (is_hard && !self.chance(6)) {
            self.number(of)
        } else {
            self.value(of, depth)
        }
    }

    /// An expression that is no constant.
    fn value(&mut self, of: Type, depth: u32) -> Expr {
        if depth == 0 {
            return match () {
                () if of == self.main => self.variable(),
                () if self.random.bool() => Expr::Var(Var::W),
                () => Expr::Cast(of, Box::new(self.variable())),
            };
        }
        let (inner, other) =
            (self.value(of, depth - 1), if of == self.main { self.second } else { self.main });
        match self.random.u8(..20) {
            0 => Expr::Unary(if of == INT { "-" } else { self.pick(&["-", "~"]) }, of, Box::new(inner)),
            1 | 2 if self.main != INT => Expr::Cast(of, Box::new(self.value(other, depth))),
            3 if of != INT => Expr::Cast(of, Box::new(self.condition(0))),
            4 if of == self.main => Expr::Cell(Box::new(inner)),
            5 if of == self.main => Expr::Lookup(Box::new(inner)),
            6..=8 if of == self.main && self.has_procedure && !self.in_procedure => {
                Expr::Call(Box::new(inner))
            }
            9 => inner,
            _ => {
                let op = self.operator(of);
                binary(op, of, inner, self.operand(op, of, depth - 1))
            }
        }
    }

    fn comparison(&mut self, a: Expr, b: Expr) -> Expr {
        let ops = ["=", "<", "<=", "!=", ">", ">=", "="];
        let at = self.random.usize(..ops.len()) + usize::from(self.slips());
        binary(ops[at % ops.len()], U8, a, b)
    }

    fn condition(&mut self, depth: u32) -> Expr {
        if depth > 0 && self.chance(3) {
            let both = binary(self.pick(&["and", "and", "or"]), U8, self.condition(0), self.condition(0));
            return if self.chance(5) { Expr::Unary("not", U8, Box::new(both)) } else { both };
        }
        let (a, b) = (self.value(self.main, depth), self.operand("=", self.main, 0));
        self.comparison(a, b)
    }

    fn target(&mut self) -> Var {
        if self.in_procedure && self.random.bool() {
            return Var::T;
        }
        self.pick(&[Var::X, Var::X, Var::X, Var::Y, Var::Y, Var::L])
    }

    /// A part of the secret.
    fn fragment(&mut self) -> Expr {
        let op = self.pick(&["&", "%", "/", "+", "min"]);
        binary(op, self.main, Expr::Var(Var::H), self.operand(op, self.main, 0))
    }

    fn guarded_leak(&mut self) -> Cmd {
        let exact = binary("=", U8, self.value(self.main, 1), self.number(self.main));
        let test = binary("and", U8, exact, self.condition(1));
        Cmd::If(test, vec![Cmd::Assign(Var::L, Expr::Var(Var::H))], Vec::new())
    }

    /// Mixes a part of the secret into a variable, and out again after other commands.
    fn masking(&mut self, depth: u32) -> Vec<Cmd> {
        let (target, mask) = (self.target(), self.fragment());
        let ops = if self.main == INT || self.random.bool() { ["+", "-"] } else { ["^", "^"] };
        let [on, off] = ops.map(|op| vec![Cmd::Update(target, op, mask.clone())]);
        [on, self.commands(depth), off].concat()
    }

    fn event(&mut self) -> Vec<Cmd> {
        let known = self.released.clone().filter(|_| !self.chance(3));
        let value = known.unwrap_or_else(|| self.value(self.main, 1));
        let bound = self.number(self.main);
        let test = self.comparison(value.clone(), bound);
        match self.random.u8(..12) {
            0..=3 => {
                let fragment = self.fragment();
                self.released = Some(fragment.clone());
                [vec![Cmd::Release(fragment)], self.event()].concat()
            }
            4 => vec![Cmd::Release(test)],
            5 | 6 => vec![Cmd::Assert(test)],
            7 if self.chance(3) => vec![Cmd::Assume(test)],
            7 | 8 => vec![Cmd::If(test, self.block(0), Vec::new())],
            9 => vec![Cmd::Assign(self.target(), value)],
            _ => vec![Cmd::Output(value)],
        }
    }

    fn hint(&mut self) -> &'static str {
        self.pick(&["", "", "", "x@1 = x@2", "h@1 = h@2", "l@1 = l@2 and y@1 = y@2", "x < y", "false"])
    }

    /// A branch on the secret whose two arms are the same, unless a mutant changes one.
    fn balanced(&mut self, depth: u32) -> Cmd {
        let (fragment, bound) = (self.fragment(), self.number(self.main));
        let (test, before) = (self.comparison(fragment, bound), (self.random.clone(), self.released.clone()));
        let then = self.block(depth);
        (self.random, self.released) = before;
        Cmd::If(test, then, self.block(depth))
    }

    fn repetition(&mut self, depth: u32) -> Vec<Cmd> {
        let (counter, main) =
            (if self.in_procedure { Var::T } else { [Var::I, Var::J][self.loops] }, self.main);
        let first = if self.chance(4) { self.value(main, 0) } else { Expr::Num(0) };
        let last = match self.random.u8(..6) {
            0 => self.value(main, 1),
            1 if self.features.spins => Expr::Var(Var::H),
            1 | 2 => binary("%", main, self.value(main, 0), Expr::Num(4)),
            _ => self.number(main),
        };
        let spins = self.features.spins && self.random.bool();
        let step = Cmd::Update(counter, "+", if spins { self.number(main) } else { Expr::Num(1) });
        let test = binary(if spins { "!=" } else { "<" }, U8, Expr::Var(counter), last.clone());
        self.loops += 1;
        let body = self.block(depth - 1);
        self.loops -= 1;
        let (start, stepping) =
            (Cmd::Assign(counter, first.clone()), [vec![step.clone()], body.clone()].concat());
        match self.random.u8(..8) {
            0 if self.features.spins => vec![Cmd::While(self.condition(1), self.hint(), body)],
            0 | 1 => vec![Cmd::Count(counter, [first, last], 1, body)],
            2 => vec![Cmd::Count(counter, [last, first], -1, body)],
            3 | 4 => vec![Cmd::For(Box::new(start), test, Box::new(step), body)],
            5 => vec![start, Cmd::DoWhile(stepping, test)],
            6 => vec![start, Cmd::Repeat(stepping, Expr::Unary("not", U8, Box::new(test)))],
            _ => vec![start, Cmd::While(test, self.hint(), stepping)],
        }
    }

    fn jump(&mut self) -> Cmd {
        let jump = match () {
            () if self.in_procedure && (self.loops == 0 || self.random.bool()) => {
                Cmd::Return(self.value(self.main, 1))
            }
            () if self.random.bool() => Cmd::Break,
            () => Cmd::Continue,
        };
        Cmd::If(self.condition(0), vec![jump], Vec::new())
    }

    fn commands(&mut self, depth: u32) -> Vec<Cmd> {
        let (target, main, Features { jumps, events, .. }) = (self.target(), self.main, self.features);
        vec![match self.random.u8(..24) {
            0..=2 if depth > 0 => {
                let other = if self.random.bool() { self.block(depth - 1) } else { Vec::new() };
                Cmd::If(self.condition(1), self.block(depth - 1), other)
            }
            3 | 4 if depth > 0 && self.loops < 2 => return self.repetition(depth),
            5 => self.guarded_leak(),
            6 | 7 => return self.masking(depth),
            8 => Cmd::Store(self.value(main, 0), self.pick(&["", "", "+"]), self.value(main, 1)),
            9 if main != INT => Cmd::Assign(Var::W, self.value(self.second, 2)),
            10..=12 if jumps && (self.loops > 0 || self.in_procedure) => self.jump(),
            13..=17 if events => return self.event(),
            22 if depth > 0 => self.balanced(depth - 1),
            18..=21 => {
                let ops: &[_] =
                    if main == INT { &["+", "-"] } else { &["+", "+", "-", "^", "|", "&", ">>", "/"] };
                let op = self.pick(ops);
                Cmd::Update(target, op, self.operand(op, main, 1))
            }
            _ => Cmd::Assign(target, self.value(main, 2)),
        }]
    }

    fn block(&mut self, depth: u32) -> Vec<Cmd> {
        (0..self.random.u8(1..3)).flat_map(|_| self.commands(depth)).collect()
    }

    fn procedure(&mut self) -> Vec<Cmd> {
        self.in_procedure = true;
        let mut body = self.block(1);
        if self.features.spins && self.random.bool() {
            let call = Cmd::Assign(Var::T, Expr::Call(Box::new(self.value(self.main, 1))));
            body.push(Cmd::If(self.condition(0), vec![call], Vec::new()));
        } else if self.chance(4) {
            let smaller = binary("/", self.main, Expr::Var(Var::P), Expr::Num(4));
            let call = Cmd::Assign(Var::T, Expr::Call(Box::new(smaller)));
            body.push(Cmd::If(binary(">", U8, Expr::Var(Var::P), Expr::Num(0)), vec![call], Vec::new()));
        }
        body.push(Cmd::Return(self.value(self.main, 1)));
        (self.in_procedure, self.released) = (false, None);
        body
    }

    fn program(&mut self) -> Program {
        let procedure = if self.has_procedure { self.procedure() } else { Vec::new() };
        // A `declassify` before the first command would be the header's.
        let mut body = vec![Cmd::Assign(Var::X, self.operand("=", self.main, 1))];
        body.extend(self.commands(1));
        if self.has_procedure {
            body.push(Cmd::Assign(self.target(), Expr::Call(Box::new(self.value(self.main, 1)))));
        }
        if !self.chance(4) {
            let depth = self.pick(&[1, 1, 2]);
            body.extend(self.repetition(depth));
        }
        body.extend(self.commands(1));
        let shown = self.value(self.main, 1);
        body.push(if self.random.bool() { self.guarded_leak() } else { Cmd::Assign(Var::L, shown) });
        Program { main: self.main, second: self.second, procedure, body }
    }
}
