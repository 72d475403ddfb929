//! Small random programs. Most of them touch a secret only behind a condition on what their loops
//! compute, so that the verdict turns on exactly which states are reachable.

use fastrand::Rng;

use super::model::{Cmd, Expr, Name, Program};

#[derive(Clone, Copy, Default)]
pub struct Features {
    pub arrays: bool,
    pub procs: bool,
    /// `havoc`, `output`, `assume`, `break` and `declassify`.
    pub effects: bool,
    /// Products of variables, and division by one, which may be negative or zero.
    pub nonlinear: bool,
}

pub struct Generator {
    pub random: Rng,
    pub features: Features,
    /// Whether ordinary expressions may read secrets.
    secrets: bool,
    in_proc: bool,
    loops: usize,
}

pub fn op(op: &'static str, a: Expr, b: Expr) -> Expr {
    Expr::Op(op, Box::new(a), Box::new(b))
}

impl Generator {
    pub fn new(seed: u64, features: Features) -> Self {
        let mut random = Rng::with_seed(seed);
        Generator { secrets: random.u8(..5) < 2, random, features, in_proc: false, loops: 0 }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn chance(&mut self, one_in: u8) -> bool {
        self.random.u8(..one_in) == 0
    }

    fn number(&mut self) -> Expr {
        Expr::Num(self.pick(&[-2, -1, 0, 0, 1, 1, 2, 2, 3, 4, 5, 7]))
    }

    fn variable(&mut self) -> Expr {
        Expr::Var(match () {
            () if self.in_proc && !self.chance(3) => self.pick(&["p", "p", "t"]),
            () if self.secrets && self.chance(4) => "h",
            () => self.pick(&["x", "x", "y", "y", "i", "i", "j", "n", "l"]),
        })
    }

    fn target(&mut self) -> Name {
        if self.in_proc && self.random.bool() { "t" } else { self.pick(&["x", "x", "x", "y", "y", "y", "l"]) }
    }

    pub fn int(&mut self, depth: u32) -> Expr {
        if depth == 0 {
            return if self.chance(3) { self.number() } else { self.variable() };
        }
        let a = self.int(depth - 1);
        match self.random.u8(..12) {
            0..=4 => op(self.pick(&["+", "+", "-"]), a, self.int(depth - 1)),
            5..=7 if self.features.nonlinear && self.chance(3) => {
                op(self.pick(&["*", "/", "%"]), a, self.variable())
            }
            5..=7 => op(self.pick(&["*", "/", "%"]), a, self.number()),
            8 => op(self.pick(&["min", "max", "abs"]), a, self.int(0)),
            9 | 10 if self.features.arrays => {
                Expr::Cell(if self.secrets && self.random.bool() { "s" } else { "a" }, Box::new(a))
            }
            _ => a,
        }
    }

    pub fn condition(&mut self, depth: u32) -> Expr {
        if depth > 0 && self.chance(3) {
            return op(
                self.pick(&["and", "and", "or", "not"]),
                self.condition(depth - 1),
                self.condition(depth - 1),
            );
        }
        let left = if self.chance(3) { self.int(1) } else { self.variable() };
        op(self.pick(&["=", "=", "!=", "<", "<=", ">", ">="]), left, self.int(0))
    }

    fn leak(&mut self) -> Cmd {
        let far = op("=", self.variable(), Expr::Num(self.random.i128(-3..40)));
        let test = op("and", if self.random.bool() { far } else { self.condition(0) }, self.condition(1));
        Cmd::If(test, vec![Cmd::Assign("l", Expr::Var("h"))], Vec::new())
    }

    fn repetition(&mut self, depth: u32) -> Vec<Cmd> {
        let (counter, step) = (["i", "j"][self.loops % 2], self.pick(&[1, 1, 1, 2, 3, -1]));
        // Some bounds lie just past the depths at which the engine stops unrolling.
        let bound = match self.random.u8(..6) {
            0 => Expr::Num(self.pick(&[0, 1, 8, 9, 17, 34, 70, 71]) * step),
            1 if self.loops > 0 => Expr::Var("i"),
            2 => self.int(1),
            _ => Expr::Var(if self.secrets && self.chance(3) { "h" } else { "n" }),
        };
        let test = op(
            if step > 0 { self.pick(&["<", "<", "<=", "!="]) } else { self.pick(&[">", ">="]) },
            Expr::Var(counter),
            bound,
        );
        let test = if self.chance(6) { op("and", test, self.condition(0)) } else { test };
        self.loops += 1;
        let mut body = self.block(depth - 1);
        self.loops -= 1;
        body.insert(
            self.random.usize(..=body.len()),
            Cmd::Assign(counter, op("+", Expr::Var(counter), Expr::Num(step))),
        );
        vec![
            Cmd::Assign(counter, if self.chance(4) { self.int(0) } else { Expr::Num(0) }),
            Cmd::While(test, body),
        ]
    }

    fn commands(&mut self, depth: u32) -> Vec<Cmd> {
        let (target, features) = (self.target(), self.features);
        vec![match self.random.u8(..20) {
            0..=3 if depth > 0 => Cmd::If(
                self.condition(1),
                self.block(depth - 1),
                if self.random.bool() { self.block(depth - 1) } else { Vec::new() },
            ),
            4 | 5 if depth > 0 && self.loops < 2 => return self.repetition(depth),
            6 if !self.in_proc => self.leak(),
            7 | 8 if features.arrays => {
                Cmd::Store(self.pick(&["a", "a", "s"]), op("+", self.variable(), self.number()), self.int(1))
            }
            9 | 10 if features.procs && !self.in_proc => {
                Cmd::Call(target, self.random.usize(..2), self.int(1))
            }
            11 if self.in_proc => Cmd::If(self.condition(0), vec![Cmd::Return(self.int(1))], Vec::new()),
            12 | 13 if features.effects => match self.random.u8(..5) {
                0 => Cmd::Assume(self.condition(0)),
                1 => Cmd::Havoc(self.pick(&["x", "y"])),
                2 | 3 if self.loops > 0 => Cmd::If(self.condition(0), vec![Cmd::Break], Vec::new()),
                _ => Cmd::Output(self.int(1)),
            },
            14..=17 => Cmd::Assign(target, op("+", Expr::Var(target), self.int(0))),
            _ => Cmd::Assign(target, self.int(2)),
        }]
    }

    pub fn block(&mut self, depth: u32) -> Vec<Cmd> {
        (0..self.random.u8(1..4)).flat_map(|_| self.commands(depth)).collect()
    }

    fn procedure(&mut self) -> Vec<Cmd> {
        self.in_proc = true;
        let mut body = self.block(1);
        if self.random.bool() {
            let call = Cmd::Call(
                "t",
                self.random.usize(..2),
                op("-", Expr::Var("p"), Expr::Num(self.pick(&[1, 1, 2]))),
            );
            body.insert(
                self.random.usize(..=body.len()),
                Cmd::If(op(">", Expr::Var("p"), Expr::Num(0)), vec![call], Vec::new()),
            );
        }
        body.push(Cmd::Return(op("+", Expr::Var("t"), self.int(0))));
        self.in_proc = false;
        body
    }

    pub fn program(&mut self) -> Program {
        let procs = (0..2).filter(|_| self.features.procs).count();
        let procs = (0..procs).map(|_| self.procedure()).collect();
        let mut body = self.commands(1);
        body.extend(self.repetition(2));
        body.extend(self.commands(2));
        body.push(self.leak());
        let declassified = (self.features.effects && self.chance(4))
            .then(|| op(self.pick(&["%", ">", "/"]), Expr::Var("h"), Expr::Num(2)));
        Program { procs, body, declassified, truncate: self.chance(5) }
    }

    /// The block with one small change, which may or may not matter.
    pub fn mutate(&mut self, block: &mut Vec<Cmd>) {
        let at = self.random.usize(..block.len());
        match &mut block[at] {
            Cmd::If(_, inner, _) | Cmd::While(_, inner) if !inner.is_empty() && !self.chance(4) => {
                self.mutate(inner)
            }
            Cmd::If(test, then, otherwise) => {
                *test = op("not", test.clone(), Expr::Num(0));
                std::mem::swap(then, otherwise);
            }
            Cmd::While(test, body) if !format!("{body:?}").contains("Break") => {
                let peeled = Cmd::If(test.clone(), body.clone(), Vec::new());
                block.insert(at, peeled);
            }
            Cmd::Assign(_, value) => *value = op(self.pick(&["+", "max"]), value.clone(), self.number()),
            _ => block.swap(at, at.saturating_sub(1)),
        }
    }
}
