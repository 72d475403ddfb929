//! The observer does not see the exit status, but libc tests it: `if (status) exit(status)`. This takes that test out.
//!
//! The test is known by what it does, since a module may have no names, and its `_start` may be the user's own: both
//! ways make the same calls, and then the process ends.

use super::instruction::Instruction::{
    self, Call, Const, Drop, Get, Jump, JumpIf, JumpUnless, Return, Tee, Unary,
};
use super::instruction::{Arity, Body};
use super::module::Module;
use super::primitive::Primitive;
use crate::kernel::operation::OpKind;

/// The instructions that are followed from the test. libc has about twenty on each way.
const MAX_FOLLOWED: usize = 200;

/// `program` is the export that starts it. The linker may have made that a wrapper around libc's `_start`.
pub fn hide_exit_status(module: &mut Module, program: u32) {
    let wrapped = module.bodies[program as usize].calls().map(|(_, callee)| callee);
    let hidden = std::iter::once(program).chain(wrapped).take(MAX_FOLLOWED).find_map(|function| {
        let body = &module.bodies[function as usize];
        let test = (0..body.code.len()).rev().find_map(|at| Test::at(module, body, at))?;
        let [if_zero, if_not] = test.ways.map(|at| calls_to_the_end(module, function, at));
        (if_zero? == if_not?).then_some((function, test))
    });
    if let Some((function, test)) = hidden {
        module.bodies[function as usize].code[test.at] = test.as_if_zero;
    }
}

/// A jump on a local, with which the process exits unless it is 0.
struct Test {
    at: usize,
    /// Where a run goes on if the local is 0, and if it is not.
    ways: [usize; 2],
    /// What takes the first way in any case.
    as_if_zero: Instruction,
}

impl Test {
    fn at(module: &Module, body: &Body, at: usize) -> Option<Test> {
        let (target, jumps_if_false) = match body.code[at] {
            JumpIf(target) => (target, false),
            JumpUnless(target) => (target, true),
            _ => return None,
        };
        let (local, jumps_if_zero) = match body.code[..at] {
            [.., Get(local) | Tee(local)] => (local, jumps_if_false),
            [.., Get(local) | Tee(local), Unary(op, 0)] if op.kind == OpKind::Eq => (local, !jumps_if_false),
            _ => return None,
        };
        let (ways, as_if_zero) = match jumps_if_zero {
            true => ([target.to as usize, at + 1], Jump(target)),
            false => ([at + 1, target.to as usize], Drop),
        };
        (target.keep == 0 && exits_with(module, &body.code[ways[1]..], local)).then_some(Test {
            at,
            ways,
            as_if_zero,
        })
    }
}

/// Whether code hands a local to a function that exits. An `exit` that is inlined calls the destructors first.
fn exits_with(module: &Module, code: &[Instruction], local: u32) -> bool {
    let destructors = code.iter().take_while(|instruction| matches!(instruction, Call(_))).count();
    match code[destructors..] {
        [Get(same), Call(exit), ..] if same == local => Way::new(module).follow(exit, 0) == Some(End::Exits),
        _ => false,
    }
}

/// The calls that a run makes from a place until the process ends, if it does nothing else.
fn calls_to_the_end(module: &Module, mut function: u32, mut at: usize) -> Option<Vec<u32>> {
    let mut way = Way::new(module);
    while way.follow(function, at)? == End::Returns {
        (function, at) = only_return_place(module, function)?;
    }
    Some(way.calls)
}

/// The function and the place that a function returns to, if only one can call it.
fn only_return_place(module: &Module, function: u32) -> Option<(u32, usize)> {
    let is_in_table = module.table.iter().flatten().any(|(listed, _)| *listed == function);
    let mut places = (0..).zip(&module.bodies).flat_map(|(caller, body)| {
        body.calls().filter(|(_, callee)| *callee == function).map(move |(at, _)| (caller, at + 1))
    });
    places.next().filter(|_| !is_in_table && places.next().is_none())
}

#[derive(PartialEq)]
enum End {
    Returns,
    Exits,
}

struct Way<'a> {
    module: &'a Module,
    /// Those that cannot be followed. They have no arguments and no results.
    calls: Vec<u32>,
    steps_left: usize,
}

impl<'a> Way<'a> {
    fn new(module: &'a Module) -> Self {
        Way { module, calls: Vec::new(), steps_left: MAX_FOLLOWED }
    }

    /// Follows code that only hands values on and makes calls. `None` at any other.
    fn follow(&mut self, function: u32, mut at: usize) -> Option<End> {
        loop {
            self.steps_left = self.steps_left.checked_sub(1)?;
            at = match self.module.bodies[function as usize].code[at] {
                Return => return Some(End::Returns),
                Instruction::Primitive(Primitive::Exit) => return Some(End::Exits),
                Jump(target) => target.to as usize,
                Get(_) | Const(_) => at + 1,
                Call(callee) => match self.call(callee)? {
                    End::Returns => at + 1,
                    End::Exits => return Some(End::Exits),
                },
                _ => return None,
            };
        }
    }

    fn call(&mut self, callee: u32) -> Option<End> {
        let made = self.calls.len();
        self.follow(callee, 0).or_else(|| {
            self.calls.truncate(made);
            self.calls.push(callee);
            (self.module.bodies[callee as usize].arity == Arity::default()).then_some(End::Returns)
        })
    }
}
