//! From the stack machine to the blocks of a flat program.
//!
//! Unoptimised code puts every value through a local of its own. A local that is always set before it is
//! read, between one label and the next, is only a name for a slot here, which saves four steps in five.

mod arithmetic;

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::instruction::{Body, Instruction, Target};
use super::module::{Module, within};
use super::primitive::{Primitive, SYSTEM_GLOBALS};
use crate::kernel::flat::{
    Block, Call, Callee, Edge, Exit, Frame, Holder, Interrupt, Label, Operand, Origin, Slot, Step,
};

/// The C library's functions that allocate, with the parameters that give the size.
const ALLOCATORS: [(&str, &[usize]); 4] =
    [("malloc", &[0]), ("calloc", &[0, 1]), ("realloc", &[1]), ("aligned_alloc", &[1])];

/// Every toolchain keeps the stack pointer in a module's first global.
const STACK_POINTER: u32 = SYSTEM_GLOBALS;

struct Lowering<'a> {
    module: &'a Module,
    function: u32,
    body: &'a Body,
    is_label: Vec<bool>,
    blocks: Vec<Block>,
    /// The block that is being filled, unless the code here cannot be reached.
    open: Option<Open>,
    /// What each local holds: its own slot if it is lasting, and else the value that it was last given.
    locals: Vec<Operand>,
    is_lasting: Vec<bool>,
    /// At a label, the stack is in the slots from this one on, up to the first temporary.
    first_stack_slot: Slot,
    first_temporary: Slot,
    /// Temporaries end at the next label. These are the next that is free, and the first that was never used.
    next_temporary: Slot,
    slots: Slot,
    stack: Vec<Operand>,
    /// For each instruction that a reachable one jumps to, the height of the stack there.
    heights: FxHashMap<u32, usize>,
    /// The slot that the stack pointer was last read into.
    stack_pointer: Option<Operand>,
    /// The number of the next label that is no instruction's.
    next_label: u32,
    at: usize,
}

struct Open {
    label: Label,
    steps: Vec<Step>,
    origins: Vec<Origin>,
    instructions: u32,
    /// Whether temporaries carry values into it.
    continues: bool,
}

/// Whether each local is a parameter, or may be read after a label before it is set.
fn lasting_locals(body: &Body, is_label: &[bool]) -> Vec<bool> {
    let mut is_lasting = Vec::from_iter((0..body.locals).map(|local| local < body.arity.parameters));
    let mut set_in = vec![0; is_lasting.len()];
    let mut stretch = 1;
    for (instruction, is_label) in body.code.iter().zip(is_label) {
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

/// The blocks of a function. The first has the number 0, and that of an instruction has its index plus 1.
pub fn lower(module: &Module, function: u32) -> Vec<Block> {
    let mut lowering = Lowering::new(module, function);
    lowering.start(within(function, 0), false);
    for (at, instruction) in lowering.body.code.iter().enumerate() {
        lowering.at = at;
        if lowering.is_label[at] {
            lowering.arrive();
        }
        if let Some(open) = &mut lowering.open {
            open.instructions += 1;
            lowering.instruction(*instruction);
        }
    }
    let slots = lowering.slots as usize;
    let sized = |block: Block| Block { slots, live: block.live.min(slots), ..block };
    lowering.blocks.into_iter().map(sized).collect()
}

impl<'a> Lowering<'a> {
    fn new(module: &'a Module, function: u32) -> Self {
        let body = &module.bodies[function as usize];
        let is_label = Vec::from_iter(body.first_sources().iter().map(Option::is_some));
        let deepest = body.code.iter().flat_map(|instruction| body.targets(instruction)).map(height_at).max();
        let is_lasting = lasting_locals(body, &is_label);
        let mut first_stack_slot = module.globals.len() as Slot;
        let mut next = |is_lasting: &bool| {
            first_stack_slot += Slot::from(*is_lasting);
            if *is_lasting { Operand::Name(first_stack_slot - 1) } else { Operand::Number(0) }
        };
        let locals = is_lasting.iter().map(&mut next).collect();
        let first_temporary = first_stack_slot + deepest.unwrap_or(0) as Slot;
        Lowering {
            module,
            function,
            body,
            is_label,
            blocks: Vec::new(),
            open: None,
            locals,
            is_lasting,
            first_stack_slot,
            first_temporary,
            next_temporary: first_temporary,
            slots: first_temporary,
            stack: Vec::new(),
            heights: FxHashMap::default(),
            stack_pointer: None,
            next_label: body.code.len() as u32 + 1,
            at: 0,
        }
    }

    fn origin(&self, open: &Open) -> Origin {
        Origin { site: within(self.function, self.body.offsets[self.at]), instructions: open.instructions }
    }

    fn start(&mut self, label: Label, continues: bool) {
        self.open = Some(Open { label, steps: Vec::new(), origins: Vec::new(), instructions: 0, continues });
    }

    fn emit(&mut self, step: Step) {
        if let Some(mut open) = self.open.take() {
            open.steps.push(step);
            open.origins.push(self.origin(&open));
            self.open = Some(open);
        }
    }

    fn end(&mut self, exit: Exit) {
        if let Some(open) = self.open.take() {
            let exit_origin = self.origin(&open);
            let live = if open.continues { usize::MAX } else { self.first_temporary as usize };
            let Open { label, steps, origins, .. } = open;
            self.blocks.push(Block {
                label,
                end: label + 1,
                steps,
                origins,
                exit,
                exit_origin,
                slots: 0,
                live,
            });
        }
    }

    fn new_label(&mut self) -> Label {
        self.next_label += 1;
        within(self.function, self.next_label - 1)
    }

    /// Ends the block with an exit that comes back, and goes on in another.
    fn detour(&mut self, exit: impl FnOnce(Edge) -> Exit) {
        let next = self.new_label();
        self.end(exit(next.into()));
        self.start(next, true);
    }

    /// The top values of the stack. The module is valid, so it has them.
    fn pop<const N: usize>(&mut self) -> [Operand; N] {
        let rest = self.stack.len() - N;
        let top = std::array::from_fn(|at| self.stack[rest + at]);
        self.stack.truncate(rest);
        top
    }

    fn pop_slots(&mut self, count: usize) -> Vec<Slot> {
        let top = self.stack.split_off(self.stack.len() - count);
        top.into_iter().map(|operand| self.slot(operand)).collect()
    }

    fn temporary(&mut self) -> Slot {
        self.next_temporary += 1;
        self.slots = self.slots.max(self.next_temporary);
        self.next_temporary - 1
    }

    fn assign(&mut self, to: Slot, value: Operand) {
        match value {
            Operand::Number(value) => self.emit(Step::Constant { to, value }),
            Operand::Name(from) if from != to => self.emit(Step::Copy { to, from }),
            Operand::Name(_) => {}
        }
    }

    fn copy_of(&mut self, value: Operand) -> Slot {
        let to = self.temporary();
        self.assign(to, value);
        to
    }

    fn slot(&mut self, value: Operand) -> Slot {
        if let Operand::Name(slot) = value { slot } else { self.copy_of(value) }
    }

    /// Before a lasting slot is written, the stack gets a copy of what it holds.
    fn spare(&mut self, slot: Slot) {
        let old = Operand::Name(slot);
        self.stack_pointer.take_if(|copy| *copy == old);
        if self.stack.contains(&old) {
            let copy = Operand::Name(self.copy_of(old));
            self.stack.iter_mut().filter(|entry| **entry == old).for_each(|entry| *entry = copy);
        }
    }

    fn lasting_slot(&self, local: u32) -> Option<Slot> {
        match self.locals[local as usize] {
            Operand::Name(slot) if self.is_lasting[local as usize] => Some(slot),
            _ => None,
        }
    }

    /// Emits a step that computes a value: straight into the lasting local that takes it, if one does.
    fn compute(&mut self, step: impl FnOnce(Slot) -> Step) -> Slot {
        let taker = match self.body.code[self.at + 1] {
            Instruction::Set(local) | Instruction::Tee(local) if !self.is_label[self.at + 1] => {
                self.lasting_slot(local)
            }
            _ => None,
        };
        taker.inspect(|slot| self.spare(*slot));
        let to = taker.unwrap_or_else(|| self.temporary());
        self.emit(step(to));
        self.stack.push(Operand::Name(to));
        to
    }

    fn set(&mut self, local: u32) -> Operand {
        let [value] = self.pop();
        match (self.lasting_slot(local), value) {
            (Some(slot), _) if value == Operand::Name(slot) => {}
            (Some(slot), _) => {
                self.spare(slot);
                self.assign(slot, value);
            }
            (None, Operand::Name(slot)) if slot < self.first_temporary => {
                self.locals[local as usize] = Operand::Name(self.copy_of(value));
            }
            (None, _) => self.locals[local as usize] = value,
        }
        self.locals[local as usize]
    }

    fn instruction(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::Const(value) => self.stack.push(value.into()),
            Instruction::Get(local) => self.stack.push(self.locals[local as usize]),
            Instruction::Set(local) => _ = self.set(local),
            Instruction::Tee(local) => {
                let value = self.set(local);
                self.stack.push(value);
            }
            Instruction::GetGlobal(from) => {
                let copy = self.compute(|to| Step::Copy { to, from });
                self.stack_pointer = (from == STACK_POINTER).then_some(Operand::Name(copy));
            }
            Instruction::SetGlobal(global) => {
                let [value] = self.pop();
                self.assign(global, value);
            }
            Instruction::Drop => _ = self.pop::<1>(),
            Instruction::Select => {
                let [then, otherwise, test] = self.pop().map(|operand| self.slot(operand));
                self.compute(|to| Step::Select { to, test, then, otherwise });
            }
            Instruction::Unary(op, constant) => {
                let [a] = self.pop();
                self.apply(op, a, constant.into());
            }
            Instruction::Binary(op) => {
                let [a, b] = self.pop();
                self.binary(op, a, b);
            }
            Instruction::Reversed(op) => {
                let [b, a] = self.pop();
                self.apply(op, a, b);
            }
            Instruction::Divide(op, is_seen) => self.divide(op, is_seen),
            Instruction::Float(op) => self.float(op),
            Instruction::Load { bytes, offset } => {
                let [base] = self.pop().map(|operand| self.slot(operand));
                self.compute(|to| Step::Load { bytes, to, base, offset: offset.into() });
            }
            Instruction::Store { bytes, offset } => {
                let [base, from] = self.pop().map(|operand| self.slot(operand));
                self.emit(Step::Store { bytes, from, base, offset: offset.into() });
            }
            Instruction::Jump(target) => self.jump(target),
            Instruction::JumpIf(target) => self.branch(target, true),
            Instruction::JumpUnless(target) => self.branch(target, false),
            Instruction::Switch(index) => self.switch(&self.body.switches[index as usize]),
            Instruction::Call(function) => self.call_directly(function),
            Instruction::CallIndirect(signature) => {
                let [target] = self.pop().map(|operand| self.slot(operand));
                let arity = self.module.arities[signature as usize];
                self.call(Callee::Computed { target, signature }, arity.parameters, arity.results);
            }
            Instruction::Primitive(primitive) => {
                let operands = self.pop_slots(primitive.arity().0);
                self.primitive(primitive, &operands);
            }
            Instruction::Unmodelled(name) => {
                let what = Interrupt::Unmodelled(self.body.unmodelled[name as usize].clone());
                self.end(Exit::Stop(what));
            }
            Instruction::Return => {
                let results = self.pop_slots(self.body.arity.results as usize);
                self.end(Exit::Return(results.into()));
            }
        }
    }

    fn primitive(&mut self, primitive: Primitive, operands: &[Slot]) {
        match primitive {
            Primitive::Exit => return self.end(Exit::Stop(Interrupt::Exit)),
            Primitive::Trap => return self.end(Exit::Stop(Interrupt::Trap)),
            _ => {}
        }
        let operands = Vec::from_iter(operands.iter().copied().map(Holder::Slot));
        let result = (primitive.arity().1 > 0).then(|| self.temporary());
        self.stack.extend(result.map(Operand::Name));
        let around = Rc::clone(&self.module.surroundings);
        self.detour(|next| Exit::Service {
            service: Box::new(move |machine| {
                let value = primitive.perform(machine, &operands, &around)?;
                result.inspect(|result| machine.set(Holder::Slot(*result), value));
                Ok(())
            }),
            next,
        });
    }

    fn call_directly(&mut self, function: u32) {
        let world = &self.module.surroundings.world;
        let arity = self.module.bodies[function as usize].arity;
        let name = self.module.names.get(&function).filter(|_| !world.is_bare && arity.results == 1);
        let allocator = ALLOCATORS.into_iter().find(|(own, _)| name.is_some_and(|name| name == own));
        let first = self.stack.len() - arity.parameters as usize;
        let mut size = None;
        for parameter in
            allocator.iter().flat_map(|(_, sizes)| *sizes).filter(|at| **at < arity.parameters as usize)
        {
            let copy = self.copy_of(self.stack[first + parameter]);
            self.stack[first + parameter] = Operand::Name(copy);
            self.primitive(Primitive::Allocate, &[copy]);
            size = Some(copy);
        }
        self.call(Callee::Direct(within(function, 0).into()), arity.parameters, arity.results);
        let is_fresh = matches!(allocator, Some(("malloc" | "aligned_alloc", _)));
        if let Some(size) = size.filter(|_| is_fresh && world.poisons_unset) {
            let block = self.slot(self.stack[first]);
            self.primitive(Primitive::Unset, &[block, size]);
        }
    }

    fn call(&mut self, callee: Callee, parameters: u32, results: u32) {
        let arguments = self.pop_slots(parameters as usize);
        let results = Vec::from_iter((0..results).map(|_| self.temporary()));
        self.stack.extend(results.iter().copied().map(Operand::Name));
        self.detour(|next| {
            Exit::Call(Box::new(Call { callee, frame: Some(Frame { arguments, results }), next }))
        });
    }
}

/// Jumps. A stack slot is only ever named at its own height, so moving values down overwrites none in use.
impl Lowering<'_> {
    fn label(&mut self, target: Target) -> Label {
        self.heights.insert(target.to, height_at(&target));
        within(self.function, target.to + 1)
    }

    /// Jumps with the stack as the target expects it, and leaves this lowering's stack as it is.
    fn jump(&mut self, target: Target) {
        let kept = &self.stack[self.stack.len() - usize::from(target.keep)..];
        let moves = [&self.stack[..target.height as usize], kept].concat();
        (self.first_stack_slot..).zip(moves).for_each(|(to, value)| self.assign(to, value));
        let label = self.label(target);
        self.end(Exit::Jump(label.into()));
    }

    fn branch(&mut self, target: Target, when: bool) {
        let [test] = self.pop().map(|operand| self.slot(operand));
        let needs_moves = height_at(&target) > 0;
        let taken = if needs_moves { self.new_label() } else { self.label(target) };
        let next = self.new_label();
        self.end(Exit::Branch { test, when, ways: [next.into(), taken.into()] });
        if needs_moves {
            self.start(taken, true);
            self.jump(target);
        }
        self.start(next, true);
    }

    fn switch(&mut self, targets: &[Target]) {
        let [index] = self.pop().map(|operand| self.slot(operand));
        let mut stubs = FxHashMap::default();
        let ways = targets
            .iter()
            .map(|target| (*stubs.entry(*target).or_insert_with(|| self.new_label())).into())
            .collect();
        self.end(Exit::Switch { index, ways });
        for (target, stub) in stubs {
            self.start(stub, true);
            self.jump(target);
        }
    }

    /// Comes to an instruction that is jumped to.
    fn arrive(&mut self) {
        let here = self.at as u32;
        if self.open.is_some() {
            self.jump(Target { to: here, height: self.stack.len() as u32, keep: 0 });
        }
        let Some(height) = self.heights.get(&here).copied() else { return };
        self.start(within(self.function, here + 1), false);
        self.stack = (self.first_stack_slot..).take(height).map(Operand::Name).collect();
        self.next_temporary = self.first_temporary;
        self.stack_pointer = None;
    }
}
