//! Makes a residual while it does the steps once.

use rustc_hash::{FxHashMap, FxHashSet};

use super::instruction::{Class, Instruction, Operands, Operation, Register, Span};
use super::trace::{Exit, Residual};
use crate::kernel::circuit::Bits;
use crate::kernel::compiled::walk::cells;
use crate::kernel::compiled::walk::marks::Touched;
use crate::kernel::compiled::walk::state::State;
use crate::kernel::compiled::walk::value::{Value, Values};
use crate::kernel::flat::{Slot, Step};
use crate::kernel::operation::{OpKind, low_bits};

/// An access of this residual, after which nothing can have changed those bytes.
struct Access {
    span: Span,
    class: Class,
    is_store: bool,
}

struct Recorder<'r, 'a> {
    state: &'r mut State<'a>,
    touched: &'r mut Touched,
    residual: Residual,
    /// The guards of the slots that are read. They all come first.
    entry: Vec<Instruction>,
    classes: FxHashMap<Slot, Class>,
    numbers: FxHashMap<u64, Register>,
    accesses: Vec<Access>,
    /// Whether a load has been left out since the last instruction. A side exit would do it after all.
    has_spared_load: bool,
    step: usize,
}

/// Does the steps from `first` on that need no term, and gives their residual. It leaves the slots to its exit.
#[inline(never)]
pub fn record(steps: &[Step], first: usize, state: &mut State, touched: &mut Touched) -> Residual {
    let mut recorder = Recorder {
        state,
        touched,
        residual: Residual::default(),
        entry: Vec::new(),
        classes: FxHashMap::default(),
        numbers: FxHashMap::default(),
        accesses: Vec::new(),
        has_spared_load: false,
        step: first,
    };
    while steps.get(recorder.step).and_then(|step| recorder.add(step)).is_some() {
        recorder.step += 1;
    }
    let Recorder { mut residual, entry, step, .. } = recorder;
    residual.end = Exit::before(step, &residual.writes);
    // A slot that ends with the marks that it was expected to have needs no writing.
    for guard in &entry {
        if let Instruction::Expect { slot, bits } = *guard {
            residual.end.slots.retain(|written| *written != (slot, Class::Fixed(bits)));
        }
    }
    residual.steps.splice(..0, entry.iter().map(|_| first));
    residual.instructions.splice(..0, entry);
    defer_unused(&mut residual);
    residual
}

/// Sets aside each computation whose result only a side exit needs.
fn defer_unused(residual: &mut Residual) {
    let mut used = FxHashSet::from_iter(residual.end.slots.iter().filter_map(|(_, class)| class.register()));
    let instructions = std::mem::take(&mut residual.instructions);
    for (instruction, step) in instructions.into_iter().zip(std::mem::take(&mut residual.steps)).rev() {
        if instruction.only_result().is_some_and(|result| !used.contains(&result)) {
            residual.deferred.push(instruction);
        } else {
            used.extend(instruction.operands());
            residual.instructions.push(instruction);
            residual.steps.push(step);
        }
    }
    residual.deferred.reverse();
    residual.instructions.reverse();
    residual.steps.reverse();
}

impl Recorder<'_, '_> {
    fn new_register(&mut self, value: u64) -> Register {
        self.residual.registers.push(value);
        self.residual.registers.len() as Register - 1
    }

    /// The class for a value that has these bits now.
    fn class_of(&mut self, bits: Bits) -> Class {
        if bits.unknown == 0 { Class::Known(self.new_register(bits.marks)) } else { Class::Fixed(bits) }
    }

    fn bits(&self, class: Class) -> Bits {
        class.bits(&self.residual.registers)
    }

    /// `None` if the value is not known.
    fn register(&mut self, class: Class) -> Option<Register> {
        let number = match class {
            Class::Known(register) => return Some(register),
            Class::Fixed(bits) => Value::marked(bits).as_known()?,
        };
        let register = self.numbers.get(&number).copied().unwrap_or_else(|| self.new_register(number));
        self.numbers.insert(number, register);
        Some(register)
    }

    /// `None` if the slot has a term.
    fn slot(&mut self, slot: Slot) -> Option<Class> {
        if let Some(class) = self.classes.get(&slot) {
            return Some(*class);
        }
        let value = Some(self.state.slot(slot)).filter(|value| !value.has_wire())?;
        let class = self.class_of(value.bits);
        self.entry.push(match class {
            Class::Known(to) => Instruction::Read { to, slot },
            Class::Fixed(bits) => Instruction::Expect { slot, bits },
        });
        self.classes.insert(slot, class);
        Some(class)
    }

    /// Runs an instruction, and adds it. Accesses of the same marks that follow each other become one.
    fn emit(&mut self, instruction: Instruction) -> Option<()> {
        use Instruction::{ExpectMarks, StoreMarks};
        instruction.run(&mut self.residual.registers, self.state).then_some(())?;
        let is_next = !std::mem::take(&mut self.has_spared_load);
        if let (Some(ExpectMarks { span, bits }), ExpectMarks { span: next, bits: own })
        | (Some(StoreMarks { span, bits }), StoreMarks { span: next, bits: own }) =
            (self.residual.instructions.last_mut(), &instruction)
            && is_next
            && bits == own
            && *next == (Span { offset: span.offset.wrapping_add(span.length()), count: 1, ..*span })
        {
            span.count += 1;
            return Some(());
        }
        self.residual.instructions.push(instruction);
        self.residual.steps.push(self.step);
        Some(())
    }

    /// `None` leaves the step to the plain walk.
    fn add(&mut self, step: &Step) -> Option<()> {
        let unused = Class::Fixed(Bits::known(0));
        let (to, class) = match *step {
            Step::Constant { to, value } => (to, Class::Fixed(Bits::known(value))),
            Step::Copy { to, from } => (to, self.slot(from)?),
            Step::Apply { op, to, a, b } => {
                let operands = [self.slot(a)?, self.slot(b)?, unused, unused];
                (to, self.compute(Operation::Scalar(op), operands)?)
            }
            Step::ApplyTo { op, to, a, b } => {
                let operands = [self.slot(a)?, Class::Fixed(Bits::known(b)), unused, unused];
                (to, self.compute(Operation::Scalar(op), operands)?)
            }
            Step::Packed { op, to, a, b } => {
                let operands = [self.slot(a)?, self.slot(b)?, unused, unused];
                (to, self.compute(Operation::Packed(op), operands)?)
            }
            Step::Opaque { function, to, operands: [a, b, c, d] } => {
                let operands = [self.slot(a)?, self.slot(b)?, self.slot(c)?, self.slot(d)?];
                (to, self.compute(Operation::Opaque(function), operands)?)
            }
            Step::Select { to, test, then, otherwise } => {
                let operands = [self.slot(test)?, self.slot(then)?, self.slot(otherwise)?];
                (to, self.select(operands)?)
            }
            Step::Load { bytes, to, base, offset } => {
                let span = self.span(base, offset, bytes)?;
                (to, self.load(span)?)
            }
            Step::Store { bytes, from, base, offset } => {
                let span = self.span(base, offset, bytes)?;
                let class = self.slot(from)?;
                return self.store(span, class);
            }
            Step::TrapIf { test } => {
                let test = self.slot(test)?;
                let register = self.register(test)?;
                return self.emit(Instruction::Test { register, truth: false });
            }
            Step::Show { values: [a, b], .. } => {
                let values = [self.slot(a)?, self.slot(b)?];
                return values.iter().all(|value| !self.bits(*value).is_secret()).then_some(());
            }
        };
        self.classes.insert(to, class);
        self.residual.writes.push((self.step, to, class));
        Some(())
    }

    /// The bits of a result whatever the known operands are, if that says as much as the plain walk does now, or
    /// nearly: a known factor may keep a few bits of a secret product known.
    fn regardless(operation: Operation, operands: Operands<Class>, result: Bits) -> Option<Bits> {
        use OpKind::{And, Mul, MulHighS, MulHighU, Or};
        let (kind, mask) = match operation {
            Operation::Scalar(op) => (Some(op.kind), op.mask()),
            Operation::Packed(op) => (Some(op.kind), u64::MAX),
            Operation::Opaque(_) => (None, u64::MAX),
        };
        let blurred = operands.map(|operand| match operand {
            Class::Known(_) => Bits::any(mask, false),
            Class::Fixed(bits) => bits,
        });
        let bits = operation.apply(blurred);
        let is_product = matches!(kind, Some(Mul | MulHighU | MulHighS));
        let is_near = bits == result || (is_product && blurred.contains(&Bits::any(mask, true)));
        let selects_bits = kind.is_some_and(|kind| matches!(kind, And | Or) || kind.moves_bits());
        (is_near && !selects_bits && bits.is_secret() && bits.secret() == bits.unknown).then_some(bits)
    }

    fn compute(&mut self, operation: Operation, operands: Operands<Class>) -> Option<Class> {
        let bits = operands.map(|operand| self.bits(operand));
        let result = operation.apply(bits);
        let is_known = bits.iter().all(|operand| operand.unknown == 0);
        if let Operation::Scalar(op) = operation
            && !is_known
            && Values::needs_bounds(op, Value::marked(bits[0]), Value::marked(bits[1]))
        {
            return None;
        }
        self.touched.computed |= bits.iter().fold(0, |secret, operand| secret | operand.secret());
        if operands.iter().all(|operand| matches!(operand, Class::Fixed(_))) {
            return Some(Class::Fixed(result));
        }
        if let Some(bits) = Recorder::regardless(operation, operands, result) {
            return Some(Class::Fixed(bits));
        }
        let class = self.class_of(result);
        let instruction = match (operation, class) {
            (Operation::Scalar(op), Class::Known(to)) if is_known => {
                Instruction::Apply { op, to, a: self.register(operands[0])?, b: self.register(operands[1])? }
            }
            (_, Class::Known(to)) if is_known => {
                let [a, b, c, d] = operands.map(|operand| self.register(operand));
                Instruction::Compute { to, inputs: Box::new((operation, [a?, b?, c?, d?])) }
            }
            _ => Instruction::Mixed(Box::new((operation, operands, class))),
        };
        self.emit(instruction).map(|()| class)
    }

    fn select(&mut self, [test, then, otherwise]: [Class; 3]) -> Option<Class> {
        let decider = self.bits(test);
        if decider.unknown != 0 {
            let (Class::Fixed(then), Class::Fixed(otherwise)) = (then, otherwise) else { return None };
            let is_plain = decider.is_secret() && decider.ones() == 0;
            self.touched.computed |= decider.secret();
            return is_plain.then(|| Class::Fixed(then.either(otherwise, true)));
        }
        let test = self.register(test)?;
        let truth = decider.marks != 0;
        if let Some((then, otherwise)) = self.register(then).zip(self.register(otherwise)) {
            let to = self.new_register(0);
            return self.emit(Instruction::Select { to, test, then, otherwise }).map(|()| Class::Known(to));
        }
        if then != otherwise {
            self.emit(Instruction::Test { register: test, truth })?;
        }
        Some(if truth { then } else { otherwise })
    }

    fn span(&mut self, base: Slot, offset: u64, bytes: u8) -> Option<Span> {
        let base = self.slot(base)?;
        Some(Span { base: self.register(base)?, offset, bytes, count: 1 })
    }

    fn load(&mut self, span: Span) -> Option<Class> {
        if let Some(earlier) = self.accesses.iter().find(|access| access.span == span) {
            self.has_spared_load = true;
            return Some(earlier.class);
        }
        let address = span.start(&self.residual.registers);
        let bits = cells::load_quickly(&self.state.memory, address, span.bytes.into())?.bits;
        self.touched.loaded |= bits.secret();
        let class = self.class_of(bits);
        self.emit(match class {
            Class::Known(to) => Instruction::Load { to, span },
            Class::Fixed(bits) => Instruction::ExpectMarks { span, bits },
        })?;
        self.accesses.push(Access { span, class, is_store: false });
        Some(class)
    }

    fn store(&mut self, span: Span, class: Class) -> Option<()> {
        if self.accesses.iter().any(|access| access.is_store && (access.span, access.class) == (span, class))
        {
            return Some(());
        }
        let is_whole = usize::from(span.bytes) == size_of::<u64>();
        let kept = match class {
            Class::Known(from) => {
                self.emit(Instruction::Store { from, span })?;
                is_whole.then_some(class)
            }
            Class::Fixed(bits) => {
                let bits = bits.moved(|mask| mask & low_bits(u32::from(span.bytes) * u8::BITS));
                self.emit(Instruction::StoreMarks { span, bits })?;
                Some(Class::Fixed(bits))
            }
        };
        // Another base may point anywhere.
        let is_past = |a: Span, b: Span| b.offset.wrapping_sub(a.offset) >= a.length();
        self.accesses.retain(|Access { span: other, .. }| {
            other.base == span.base && is_past(*other, span) && is_past(span, *other)
        });
        self.accesses.extend(kept.map(|class| Access { span, class, is_store: true }));
        Some(())
    }
}
