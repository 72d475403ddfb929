//! Compiles a program to register code.

use rustc_hash::FxHashMap;

use super::registers::Reg;
use crate::base::{Int, deep};
use crate::syntax::Span;
use crate::syntax::ast::*;

#[derive(Clone, Copy, Debug)]
pub(super) enum Arithmetic {
    FloorDiv,
    FloorMod,
    TruncateDiv,
    TruncateMod,
    Min,
    Max,
}

/// Which orders of two values make a comparison true: bit 0 less, bit 1 equal, bit 2 greater.
pub(super) type Orders = u8;

#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    Add(Reg, Reg, Reg),
    Sub(Reg, Reg, Reg),
    Mul(Reg, Reg, Reg),
    Other(Arithmetic, Reg, Reg, Reg),
    Compare(Orders, Reg, Reg, Reg),
    /// Counts `steps` more, then jumps if the comparison is true.
    Branch {
        orders: Orders,
        steps: u16,
        a: Reg,
        b: Reg,
        to: u32,
    },
    Load(Reg, Var, Reg),
    Store(Var, Reg, Reg),
    Havoc(Reg),
    Output(Reg),
    Observe(Reg),
    Reject(Span),
    Call {
        callee: u32,
        args: Reg,
        target: Reg,
    },
    Return(Reg),
    Halt,
}

pub(super) struct Routine {
    pub entry: u32,
    pub frame: Vec<(Var, bool)>,
    pub arity: usize,
}

/// A compiled block. Registers are the program's slots, then constants and temporaries.
pub struct Code {
    pub(super) ops: Vec<Op>,
    pub(super) constants: Vec<(Reg, Int)>,
    pub(super) registers: usize,
    pub(super) routines: Vec<Routine>,
    pub(super) mentioned: Vec<bool>,
}

const ALWAYS: Orders = 7;
const NEVER: Orders = 0;

fn orders(op: CmpOp) -> Orders {
    match op {
        CmpOp::Lt => 1,
        CmpOp::Eq => 2,
        CmpOp::Le => 3,
        CmpOp::Gt => 4,
        CmpOp::Ne => 5,
        CmpOp::Ge => 6,
    }
}

struct Compiler<'a> {
    program: &'a Program,
    code: Code,
    known: FxHashMap<Int, Reg>,
    /// Temporaries, of which the first `busy` hold parts of the command being compiled.
    temporaries: Vec<Reg>,
    busy: usize,
    /// Steps since the last branch, which will count them.
    pending: u16,
    breaks: Vec<usize>,
    traced: bool,
}

impl Code {
    /// `traced` keeps what a constant-time observer sees.
    pub fn new(program: &Program, block: &[Cmd], traced: bool) -> Code {
        let slots = program.vars.len();
        let code = Code {
            ops: Vec::new(),
            constants: Vec::new(),
            registers: slots,
            routines: Vec::new(),
            mentioned: vec![false; slots],
        };
        let mut compiler = Compiler {
            program,
            code,
            known: FxHashMap::default(),
            temporaries: Vec::new(),
            busy: 0,
            pending: 0,
            breaks: Vec::new(),
            traced,
        };
        compiler.block(block);
        compiler.flush();
        compiler.emit(Op::Halt);
        if block.iter().any(|cmd| cmd.contains(&Cmd::is_call)) {
            program.procs.iter().for_each(|proc| compiler.procedure(proc));
        }
        compiler.code
    }
}

impl Compiler<'_> {
    fn emit(&mut self, op: Op) {
        self.code.ops.push(op);
    }

    fn register(&mut self) -> Reg {
        self.code.registers += 1;
        self.code.registers as Reg - 1
    }

    fn temporary(&mut self) -> Reg {
        if self.busy == self.temporaries.len() {
            let reg = self.register();
            self.temporaries.push(reg);
        }
        self.busy += 1;
        self.temporaries[self.busy - 1]
    }

    fn constant(&mut self, value: &Int) -> Reg {
        if let Some(reg) = self.known.get(value) {
            return *reg;
        }
        let reg = self.register();
        self.known.insert(value.clone(), reg);
        self.code.constants.push((reg, value.clone()));
        reg
    }

    fn zero(&mut self) -> Reg {
        self.constant(&Int::ZERO)
    }

    fn slot(&mut self, var: Var) -> Reg {
        self.code.mentioned[var.slot()] = true;
        var.0
    }

    fn step(&mut self) {
        if self.pending == u16::MAX {
            self.flush();
        }
        self.pending += 1;
    }

    /// A branch whose target `land` sets later.
    fn branch(&mut self, orders: Orders, a: Reg, b: Reg) -> usize {
        let steps = std::mem::take(&mut self.pending);
        self.emit(Op::Branch { orders, steps, a, b, to: 0 });
        self.code.ops.len() - 1
    }

    fn jump(&mut self, orders: Orders) -> usize {
        let zero = self.zero();
        self.branch(orders, zero, zero)
    }

    fn flush(&mut self) {
        if self.pending > 0 {
            self.jump(NEVER);
        }
    }

    fn aim(&mut self, branch: usize, target: usize) {
        if let Op::Branch { to, .. } = &mut self.code.ops[branch] {
            *to = target as u32;
        }
    }

    fn land(&mut self, branch: usize) {
        self.flush();
        self.aim(branch, self.code.ops.len());
    }

    /// A branch that is taken when the condition has the truth `when`.
    fn test(&mut self, test: &Expr, when: bool, observed: bool) -> usize {
        self.busy = 0;
        let (orders, a, b) = match &test.kind {
            ExprKind::Compare(op, sides) if !self.traced => {
                (orders(*op), self.value(&sides[0]), self.value(&sides[1]))
            }
            _ => (orders(CmpOp::Ne), self.value(test), self.zero()),
        };
        if observed {
            self.step();
            self.observe(a);
        }
        self.branch(if when { orders } else { ALWAYS ^ orders }, a, b)
    }

    fn observe(&mut self, reg: Reg) {
        if self.traced {
            self.emit(Op::Observe(reg));
        }
    }

    fn procedure(&mut self, proc: &Proc) {
        let frame = proc.frame.iter().map(|var| (*var, self.program.vars[*var].array)).collect();
        self.code.routines.push(Routine { entry: self.code.ops.len() as u32, frame, arity: proc.arity });
        self.block(&proc.body);
        self.flush();
        let result = proc.result.map_or(self.zero(), |var| var.0);
        self.emit(Op::Return(result));
    }

    fn block(&mut self, block: &[Cmd]) {
        deep(|| block.iter().for_each(|cmd| self.command(cmd)));
    }

    fn command(&mut self, cmd: &Cmd) {
        self.busy = 0;
        match &cmd.kind {
            CmdKind::Skip => {}
            CmdKind::Assign(var, value) => {
                let target = self.slot(*var);
                self.compute(value, target);
                self.step();
            }
            CmdKind::Store(array, index, value) => {
                let (index, value) = (self.value(index), self.value(value));
                self.observe(index);
                self.slot(*array);
                self.emit(Op::Store(*array, index, value));
                self.step();
            }
            CmdKind::If(test, then, otherwise) => {
                let mut skip = self.test(test, false, true);
                self.block(then);
                if !otherwise.is_empty() {
                    let end = self.jump(ALWAYS);
                    self.land(std::mem::replace(&mut skip, end));
                    self.block(otherwise);
                }
                self.land(skip);
            }
            CmdKind::While(test, body) => {
                let (outer, skip) = (std::mem::take(&mut self.breaks), self.test(test, false, true));
                self.block(body);
                let again = self.test(test, true, true);
                self.aim(again, skip + 1);
                std::mem::replace(&mut self.breaks, outer)
                    .into_iter()
                    .chain([skip])
                    .for_each(|exit| self.land(exit));
            }
            CmdKind::Assume(test) => {
                let fine = self.test(test, true, false);
                self.emit(Op::Reject(cmd.span));
                self.land(fine);
            }
            CmdKind::Call { target, callee, args } => {
                // The arguments take neighbouring registers.
                let registers: Vec<Reg> = args.iter().map(|_| self.register()).collect();
                args.iter().zip(&registers).for_each(|(arg, reg)| self.compute(arg, *reg));
                let target = target.map(|var| self.slot(var)).unwrap_or_else(|| self.temporary());
                self.step();
                self.flush();
                self.emit(Op::Call {
                    callee: *callee,
                    args: registers.first().copied().unwrap_or(0),
                    target,
                });
            }
            CmdKind::Havoc(var) | CmdKind::Read(var) => {
                let target = self.slot(*var);
                self.emit(Op::Havoc(target));
                self.step();
            }
            CmdKind::Output(value) => {
                let value = self.value(value);
                self.emit(Op::Output(value));
                self.step();
            }
            CmdKind::Break => {
                let exit = self.jump(ALWAYS);
                self.breaks.push(exit);
            }
            CmdKind::Return(value) => {
                let value = value.as_ref().map(|value| self.value(value)).unwrap_or_else(|| self.zero());
                self.flush();
                self.emit(Op::Return(value));
            }
        }
    }

    /// A register that holds the value. A condition is 1 or 0.
    fn value(&mut self, expr: &Expr) -> Reg {
        match &expr.kind {
            ExprKind::Int(value) => self.constant(value),
            ExprKind::Bool(value) => self.constant(&Int::from(*value)),
            ExprKind::Var(place) => self.slot(place.var),
            _ => {
                let target = self.temporary();
                deep(|| self.compute(expr, target));
                target
            }
        }
    }

    /// Folds operands from the left. Only the last operation writes `target`, which they may read.
    fn chain<'e, K>(
        &mut self,
        mut sum: Reg,
        rest: impl ExactSizeIterator<Item = (K, &'e Expr)>,
        target: Reg,
        op: impl Fn(K, Reg, Reg, Reg) -> Op,
    ) {
        let (last, partial) = (rest.len(), self.temporary());
        for (at, (kind, operand)) in (1..).zip(rest) {
            let (busy, operand) = (self.busy, self.value(operand));
            let result = if at == last { target } else { partial };
            self.emit(op(kind, result, sum, operand));
            (sum, self.busy) = (result, busy);
        }
    }

    fn extreme(&mut self, kind: Arithmetic, parts: &[Expr], target: Reg) {
        if let [first, rest @ ..] = parts {
            let first = self.value(first);
            self.chain(first, rest.iter().map(|part| (kind, part)), target, Op::Other);
        }
    }

    fn compute(&mut self, expr: &Expr, target: Reg) {
        let zero = self.zero();
        match &expr.kind {
            ExprKind::Int(_) | ExprKind::Bool(_) | ExprKind::Var(_) => {
                let value = self.value(expr);
                self.emit(Op::Add(target, value, zero));
            }
            ExprKind::Cell(place, index) => {
                let index = self.value(index);
                self.observe(index);
                self.slot(place.var);
                self.emit(Op::Load(target, place.var, index));
            }
            ExprKind::Sum(parts) => {
                let (first, rest) = match parts.as_slice() {
                    [(Sign::Plus, first), rest @ ..] if !rest.is_empty() => (self.value(first), rest),
                    all => (zero, all),
                };
                let op =
                    |sign, to, a, b| if sign == Sign::Plus { Op::Add(to, a, b) } else { Op::Sub(to, a, b) };
                self.chain(first, rest.iter().map(|(sign, part)| (*sign, part)), target, op);
            }
            ExprKind::Product(parts) => {
                let [(_, first), rest @ ..] = parts.as_slice() else { return };
                let (first, rounding) = (self.value(first), self.program.rounding);
                self.chain(first, rest.iter().map(|(op, part)| (*op, part)), target, |op, to, a, b| {
                    match (op, rounding) {
                        (MulOp::Mul, _) => Op::Mul(to, a, b),
                        (MulOp::Div, Rounding::Floor) => Op::Other(Arithmetic::FloorDiv, to, a, b),
                        (MulOp::Mod, Rounding::Floor) => Op::Other(Arithmetic::FloorMod, to, a, b),
                        (MulOp::Div, Rounding::Truncate) => Op::Other(Arithmetic::TruncateDiv, to, a, b),
                        (MulOp::Mod, Rounding::Truncate) => Op::Other(Arithmetic::TruncateMod, to, a, b),
                    }
                });
            }
            ExprKind::Compare(op, sides) => {
                let (a, b) = (self.value(&sides[0]), self.value(&sides[1]));
                self.emit(Op::Compare(orders(*op), target, a, b));
            }
            ExprKind::Not(inner) => {
                let inner = self.value(inner);
                self.emit(Op::Compare(orders(CmpOp::Eq), target, inner, zero));
            }
            ExprKind::And(parts) | ExprKind::Apply(Function::Min, parts) => {
                self.extreme(Arithmetic::Min, parts, target)
            }
            ExprKind::Or(parts) | ExprKind::Apply(Function::Max, parts) => {
                self.extreme(Arithmetic::Max, parts, target)
            }
            ExprKind::Apply(_, args) => match args.as_slice() {
                [test, then, otherwise] => {
                    let test = self.value(test);
                    let skip = self.branch(orders(CmpOp::Eq), test, zero);
                    self.compute(then, target);
                    let end = self.jump(ALWAYS);
                    self.land(skip);
                    self.compute(otherwise, target);
                    self.land(end);
                }
                // `abs` is the one function of a command that is left.
                [inner] => {
                    let (inner, negated) = (self.value(inner), self.temporary());
                    self.emit(Op::Sub(negated, zero, inner));
                    self.emit(Op::Other(Arithmetic::Max, target, inner, negated));
                }
                _ => {}
            },
        }
    }
}
