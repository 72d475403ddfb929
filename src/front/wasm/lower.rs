//! From the stack machine to a flat program.
//!
//! Unoptimised code puts every value through a local of its own. A local that is always set before it is
//! read, between one label and the next, is only a name for a slot here, which saves four steps in five.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::instruction::{Body, Instruction, Target};
use super::module::Module;
use super::order::resolve_labels;
use crate::kernel::core::flat::{Call, Callee, Function, Image, Label, Primitive, Program, Slot, Step};

pub struct Lowered<'a> {
    module: &'a Module,
    functions: Vec<OnceCell<Function>>,
}

impl<'a> Lowered<'a> {
    pub fn new(module: &'a Module) -> Self {
        Lowered { module, functions: module.bodies.iter().map(|_| OnceCell::new()).collect() }
    }
}

impl Program for Lowered<'_> {
    fn image(&self) -> &Image {
        &self.module.image
    }

    fn function(&self, index: u32) -> &Function {
        let body = &self.module.bodies[index as usize];
        self.functions[index as usize].get_or_init(|| Lowering::new(self.module, body).finish())
    }
}

struct Lowering<'a> {
    module: &'a Module,
    body: &'a Body,
    labels: Vec<bool>,
    out: Function,
    /// The slot of each local: its own if it is lasting, and else that of the value it was last given.
    locals: Vec<Slot>,
    is_lasting: Vec<bool>,
    /// At a label, the stack is in the slots from this one on.
    first_stack_slot: Slot,
    stack: Vec<Slot>,
    constants: FxHashMap<u64, Slot>,
    /// Slots for values that end at the next label, and how many are in use.
    temporaries: Vec<Slot>,
    used: usize,
    /// For each instruction that a reachable one jumps to, the height of the stack there.
    heights: FxHashMap<u32, usize>,
    /// The step at which each instruction starts, and then each stub. Until the end, a label indexes this.
    positions: Vec<u32>,
    at: usize,
    is_reachable: bool,
}

/// Whether each local is a parameter, or may be read after a label before it is set.
fn lasting_locals(body: &Body, labels: &[bool]) -> Vec<bool> {
    let mut is_lasting: Vec<bool> = (0..body.locals).map(|local| local < body.arity.parameters).collect();
    let (mut stretch, mut set_in) = (1, vec![0; is_lasting.len()]);
    for (instruction, is_label) in body.code.iter().zip(labels) {
        stretch += u32::from(*is_label);
        match *instruction {
            Instruction::Set(local) | Instruction::Tee(local) => set_in[local as usize] = stretch,
            Instruction::Get(local) => is_lasting[local as usize] |= set_in[local as usize] != stretch,
            _ => {}
        }
    }
    is_lasting
}

fn height_at(target: &Target) -> usize {
    target.height as usize + usize::from(target.keep)
}

impl<'a> Lowering<'a> {
    fn new(module: &'a Module, body: &'a Body) -> Self {
        let mut labels: Vec<bool> = body.first_sources().iter().map(Option::is_some).collect();
        let mut deepest = 0;
        for (at, instruction) in body.code.iter().enumerate() {
            for target in body.targets(instruction) {
                // The paths that leave a loop after different iterations meet here.
                labels[at + 1] |= target.to as usize <= at;
                deepest = deepest.max(height_at(target));
            }
        }
        let (is_lasting, mut first_stack_slot) = (lasting_locals(body, &labels), 0);
        let mut next = |is_lasting: &bool| {
            first_stack_slot += Slot::from(*is_lasting);
            first_stack_slot.saturating_sub(1)
        };
        let locals = is_lasting.iter().map(&mut next).collect();
        let lasting = first_stack_slot as usize + body.stack_after_loops.max(deepest);
        Lowering {
            module,
            body,
            labels,
            out: Function { frame: vec![0; lasting], lasting, ..Function::default() },
            locals,
            is_lasting,
            first_stack_slot,
            stack: Vec::new(),
            constants: FxHashMap::default(),
            temporaries: Vec::new(),
            used: 0,
            heights: FxHashMap::default(),
            positions: vec![0; body.code.len()],
            at: 0,
            is_reachable: true,
        }
    }

    fn finish(mut self) -> Function {
        for (at, instruction) in self.body.code.iter().enumerate() {
            self.at = at;
            if self.labels[at] {
                self.arrive();
            }
            if self.is_reachable {
                self.instruction(*instruction);
            }
        }
        self.out.results = std::mem::take(&mut self.stack);
        self.emit(Step::Return);
        resolve_labels(&mut self.out.steps, &self.positions);
        self.out
    }

    fn emit(&mut self, step: Step) {
        self.out.steps.push(step);
        self.out.offsets.push(self.body.offsets[self.at]);
    }

    fn pop(&mut self) -> Slot {
        self.stack.pop().unwrap_or_default()
    }

    fn new_slot(&mut self, first_value: u64) -> Slot {
        self.out.frame.push(first_value);
        self.out.frame.len() as Slot - 1
    }

    fn constant(&mut self, value: u64) -> Slot {
        self.constants.get(&value).copied().unwrap_or_else(|| {
            let slot = self.new_slot(value);
            *self.constants.entry(value).or_insert(slot)
        })
    }

    fn temporary(&mut self) -> Slot {
        if self.used == self.temporaries.len() {
            let slot = self.new_slot(0);
            self.temporaries.push(slot);
        }
        self.used += 1;
        self.temporaries[self.used - 1]
    }

    fn copy_of(&mut self, from: Slot) -> Slot {
        let to = self.temporary();
        self.emit(Step::Copy { to, from });
        to
    }

    /// Before a lasting slot is written, the stack gets a copy of what it holds.
    fn spare(&mut self, slot: Slot) {
        if self.stack.contains(&slot) {
            let copy = self.copy_of(slot);
            self.stack.iter_mut().filter(|entry| **entry == slot).for_each(|entry| *entry = copy);
        }
    }

    /// Emits a step that computes a value: straight into the lasting local that takes it, if one does.
    fn compute(&mut self, step: impl FnOnce(Slot) -> Step) {
        let to = match self.body.code[self.at + 1] {
            Instruction::Set(local) | Instruction::Tee(local)
                if self.is_lasting[local as usize] && !self.labels[self.at + 1] =>
            {
                self.spare(self.locals[local as usize]);
                self.locals[local as usize]
            }
            _ => self.temporary(),
        };
        self.emit(step(to));
        self.stack.push(to);
    }

    fn set(&mut self, local: usize) -> Slot {
        let (from, to) = (self.pop(), self.locals[local]);
        if !self.is_lasting[local] {
            self.locals[local] = if (from as usize) < self.out.lasting { self.copy_of(from) } else { from };
        } else if from != to {
            self.spare(to);
            self.emit(Step::Copy { to, from });
        }
        self.locals[local]
    }

    fn instruction(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::Const(value) => {
                let slot = self.constant(value);
                self.stack.push(slot);
            }
            Instruction::Get(local) => self.stack.push(self.locals[local as usize]),
            Instruction::Set(local) => drop(self.set(local as usize)),
            Instruction::Tee(local) => {
                let slot = self.set(local as usize);
                self.stack.push(slot);
            }
            Instruction::GetGlobal(global) => self.compute(|to| Step::GetGlobal { to, global }),
            Instruction::SetGlobal(global) => {
                let from = self.pop();
                self.emit(Step::SetGlobal { from, global });
            }
            Instruction::Drop => drop(self.pop()),
            Instruction::Select => {
                let (test, otherwise, then) = (self.pop(), self.pop(), self.pop());
                self.compute(|to| Step::Select { to, test, then, otherwise });
            }
            Instruction::Unary(op, constant) => {
                let (b, a) = (self.constant(constant), self.pop());
                self.compute(|to| Step::Apply { op, to, a, b });
            }
            Instruction::Binary(op) => {
                let (b, a) = (self.pop(), self.pop());
                self.compute(|to| Step::Apply { op, to, a, b });
            }
            Instruction::Reversed(op) => {
                let (a, b) = (self.pop(), self.pop());
                self.compute(|to| Step::Apply { op, to, a, b });
            }
            Instruction::Divide(op, seen) => {
                let (b, a) = (self.pop(), self.pop());
                self.compute(|to| Step::Divide { op, seen, to, a, b });
            }
            Instruction::Float(op) => {
                let b = self.pop();
                let a = if op.is_binary() { self.pop() } else { b };
                self.compute(|to| Step::Float { op, to, a, b });
            }
            Instruction::Load { bytes, offset } => {
                let base = self.pop();
                self.compute(|to| Step::Load { bytes, to, base, offset });
            }
            Instruction::Store { bytes, offset } => {
                let (from, base) = (self.pop(), self.pop());
                self.emit(Step::Store { bytes, from, base, offset });
            }
            Instruction::Jump(target) => {
                self.jump(target);
                self.is_reachable = false;
            }
            Instruction::JumpIf(target) => self.branch(target, true),
            Instruction::JumpUnless(target) => self.branch(target, false),
            Instruction::Switch(index) => self.switch(&self.body.switches[index as usize]),
            Instruction::Call(function) => {
                let arity = self.module.bodies[function as usize].arity;
                self.call(Callee::Function(function), (arity.parameters as usize, arity.results as usize));
            }
            Instruction::CallIndirect(signature) => {
                let (index, arity) = (self.pop(), self.module.arities[signature as usize]);
                self.call(
                    Callee::Table { index, signature },
                    (arity.parameters as usize, arity.results as usize),
                );
            }
            Instruction::Primitive(primitive) => {
                self.call(Callee::Primitive(primitive), primitive.arity());
                self.is_reachable = !matches!(primitive, Primitive::Trap | Primitive::Exit);
            }
            Instruction::Unmodelled(name) => {
                self.call(Callee::Unmodelled(self.body.unmodelled[name as usize].clone()), (0, 0));
                self.is_reachable = false;
            }
            Instruction::Return => {}
        }
    }

    fn call(&mut self, callee: Callee, (parameters, results): (usize, usize)) {
        let arguments = self.stack.split_off(self.stack.len().saturating_sub(parameters));
        let results: Vec<Slot> = (0..results).map(|_| self.temporary()).collect();
        self.stack.extend(&results);
        self.emit(Step::Call(Box::new(Call { callee, arguments, results })));
    }
}

/// Jumps. A stack slot is only ever named at its own height, so moving values down overwrites none in use.
impl Lowering<'_> {
    /// Puts the lowest `height` values of the stack into their own slots.
    fn settle(&mut self, height: usize) {
        for (at, to) in (0..height).zip(self.first_stack_slot..) {
            let from = std::mem::replace(&mut self.stack[at], to);
            (from != to).then(|| self.emit(Step::Copy { to, from }));
        }
    }

    /// Jumps with the stack as the target expects it, and leaves this lowering's stack as it is.
    fn jump(&mut self, target: Target) {
        let kept = &self.stack[self.stack.len() - usize::from(target.keep)..];
        let moves: Vec<Slot> = [&self.stack[..target.height as usize], kept].concat();
        for (to, from) in (self.first_stack_slot..).zip(moves).filter(|(to, from)| to != from) {
            self.emit(Step::Copy { to, from });
        }
        let label = self.label(target);
        self.emit(Step::Jump(label));
    }

    fn label(&mut self, target: Target) -> Label {
        self.heights.insert(target.to, height_at(&target));
        Label { order: 0, step: target.to }
    }

    /// A label that is to be placed among the steps of this instruction.
    fn stub(&mut self) -> Label {
        self.positions.push(0);
        Label { order: 0, step: self.positions.len() as u32 - 1 }
    }

    fn place(&mut self, label: u32) {
        self.positions[label as usize] = self.out.steps.len() as u32;
    }

    fn branch(&mut self, target: Target, when: bool) {
        let test = self.pop();
        if height_at(&target) == 0 {
            let to = self.label(target);
            return self.emit(Step::Branch { test, when, to });
        }
        let (stub, next) = (self.stub(), self.at as u32 + 1);
        if target.to < next {
            self.emit(Step::Branch { test, when, to: stub });
            self.jump(Target { to: next, height: self.stack.len() as u32, keep: 0 });
            self.place(stub.step);
            self.jump(target);
            self.is_reachable = false;
        } else {
            self.emit(Step::Branch { test, when: !when, to: stub });
            self.jump(target);
            self.place(stub.step);
        }
    }

    /// The stubs that go back to a loop come last, the innermost at the end, so that none waits for a loop.
    fn switch(&mut self, targets: &[Target]) {
        let (index, mut stubs) = (self.pop(), FxHashMap::default());
        let labels =
            targets.iter().map(|target| *stubs.entry(*target).or_insert_with(|| self.stub())).collect();
        self.emit(Step::Switch { index, labels });
        let mut stubs: Vec<(Target, Label)> = stubs.into_iter().collect();
        stubs.sort_by_key(|(target, stub)| (target.to as usize <= self.at, target.to, stub.step));
        for (target, stub) in stubs {
            self.place(stub.step);
            self.jump(target);
        }
        self.is_reachable = false;
    }

    /// Comes to an instruction that is jumped to.
    fn arrive(&mut self) {
        let here = self.at as u32;
        let jumped = self.heights.get(&here).copied();
        let Some(height) = jumped.or(self.is_reachable.then_some(self.stack.len())) else { return };
        if self.is_reachable {
            self.settle(height);
            self.emit(Step::Jump(Label { order: 0, step: here }));
        }
        self.place(here);
        self.stack = (self.first_stack_slot..).take(height).collect();
        (self.used, self.is_reachable) = (0, true);
    }
}
