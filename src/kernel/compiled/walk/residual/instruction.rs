//! What is left of the steps of a block, and how that is run.

use crate::kernel::circuit::Bits;
use crate::kernel::compiled::walk::cells;
use crate::kernel::compiled::walk::state::State;
use crate::kernel::compiled::walk::value::Value;
use crate::kernel::flat::{Contents, Memory, Slot};
use crate::kernel::operation::{Function, Op, Packed};

/// An index into the known values of a residual.
pub type Register = u32;

/// What a value is each time that a residual runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    /// It is known, and may be another number each time.
    Known(Register),
    /// It has these bits, and no term.
    Fixed(Bits),
}

/// A step that only computes.
#[derive(Clone, Copy)]
pub enum Operation {
    Scalar(Op),
    Packed(Packed),
    Opaque(Function),
}

pub type Operands<T> = [T; Function::OPERANDS];

/// So many accesses of so many bytes, one after the other, from a register plus an offset.
#[derive(Clone, Copy, PartialEq)]
pub struct Span {
    pub base: Register,
    pub offset: u64,
    pub bytes: u8,
    pub count: u32,
}

#[derive(Clone)]
pub enum Instruction {
    /// The slot is known.
    Read {
        to: Register,
        slot: Slot,
    },
    /// The slot has these bits, and no term.
    Expect {
        slot: Slot,
        bits: Bits,
    },
    Apply {
        op: Op,
        to: Register,
        a: Register,
        b: Register,
    },
    Select {
        to: Register,
        test: Register,
        then: Register,
        otherwise: Register,
    },
    /// Whether the register is not 0 is `truth`.
    Test {
        register: Register,
        truth: bool,
    },
    /// Any other operation on known values.
    Compute {
        to: Register,
        inputs: Box<(Operation, Operands<Register>)>,
    },
    /// An operation with an operand that is not known, whose result is of this class.
    Mixed(Box<(Operation, Operands<Class>, Class)>),
    /// The bytes are known.
    Load {
        to: Register,
        span: Span,
    },
    Store {
        from: Register,
        span: Span,
    },
    /// Each access finds these bits, and no term.
    ExpectMarks {
        span: Span,
        bits: Bits,
    },
    StoreMarks {
        span: Span,
        bits: Bits,
    },
}

impl Class {
    pub fn register(self) -> Option<Register> {
        match self {
            Class::Known(register) => Some(register),
            Class::Fixed(_) => None,
        }
    }

    #[inline(always)]
    pub fn bits(self, registers: &[u64]) -> Bits {
        match self {
            Class::Known(register) => Bits::known(registers[register as usize]),
            Class::Fixed(bits) => bits,
        }
    }
}

impl Operation {
    #[inline(always)]
    fn of_known(self, operands: Operands<u64>) -> u64 {
        match self {
            Operation::Scalar(op) => op.apply(operands[0], operands[1]),
            Operation::Packed(op) => op.apply(operands[0], operands[1]),
            Operation::Opaque(function) => function.apply(operands),
        }
    }

    #[inline(always)]
    pub fn apply(self, operands: Operands<Bits>) -> Bits {
        match self {
            Operation::Scalar(op) => Bits::apply(op, operands[0], operands[1]),
            Operation::Packed(op) => Bits::packed(op, operands[0], operands[1]),
            Operation::Opaque(function) => Bits::opaque(function, operands),
        }
    }
}

impl Span {
    #[inline(always)]
    pub fn start(self, registers: &[u64]) -> u64 {
        registers[self.base as usize].wrapping_add(self.offset)
    }

    pub fn length(self) -> u64 {
        u64::from(self.bytes) * u64::from(self.count)
    }

    #[inline(always)]
    fn addresses(self, registers: &[u64]) -> impl Iterator<Item = u64> {
        let start = self.start(registers);
        (0..u64::from(self.count)).map(move |index| start.wrapping_add(index * u64::from(self.bytes)))
    }

    /// Whether it is made of whole words within one page, which all have these bits and allow an access.
    #[inline(always)]
    fn is_filled(self, registers: &[u64], memory: &Memory, bits: Bits, writes: bool) -> bool {
        let contents = Contents { value: bits.marks, mask: bits.unknown };
        usize::from(self.bytes) == size_of::<u64>()
            && memory.repeats_word(self.start(registers), self.count as usize, contents, writes)
    }
}

impl Instruction {
    /// The register that it sets, if it does nothing else and cannot fail.
    pub fn only_result(&self) -> Option<Register> {
        match *self {
            Instruction::Apply { to, .. }
            | Instruction::Select { to, .. }
            | Instruction::Compute { to, .. } => Some(to),
            _ => None,
        }
    }

    pub fn operands(&self) -> Vec<Register> {
        match *self {
            Instruction::Read { .. } | Instruction::Expect { .. } => Vec::new(),
            Instruction::Apply { a, b, .. } => vec![a, b],
            Instruction::Select { test, then, otherwise, .. } => vec![test, then, otherwise],
            Instruction::Test { register, .. } => vec![register],
            Instruction::Compute { ref inputs, .. } => inputs.1.to_vec(),
            Instruction::Mixed(ref mixed) => mixed.1.into_iter().filter_map(Class::register).collect(),
            Instruction::Store { from, span } => vec![from, span.base],
            Instruction::Load { span, .. }
            | Instruction::ExpectMarks { span, .. }
            | Instruction::StoreMarks { span, .. } => vec![span.base],
        }
    }

    /// False if its guard fails. It has then changed nothing that its steps would not change alike.
    #[inline(always)]
    pub fn run(&self, registers: &mut [u64], state: &mut State) -> bool {
        let get = |register: Register| registers[register as usize];
        let (to, value) = match *self {
            Instruction::Read { to, slot } => (to, state.slot(slot).as_known()),
            Instruction::Expect { slot, bits } => return state.slot(slot) == Value::marked(bits),
            Instruction::Apply { op, to, a, b } => (to, Some(op.apply(get(a), get(b)))),
            Instruction::Select { to, test, then, otherwise } => {
                (to, Some(get(if get(test) != 0 { then } else { otherwise })))
            }
            Instruction::Test { register, truth } => return (get(register) != 0) == truth,
            Instruction::Compute { to, ref inputs } => {
                let (operation, [a, b, c, d]) = **inputs;
                (to, Some(operation.of_known([get(a), get(b), get(c), get(d)])))
            }
            Instruction::Mixed(ref mixed) => {
                let (operation, [a, b, c, d], class) = **mixed;
                let bits = |operand: Class| operand.bits(registers);
                let result = operation.apply([bits(a), bits(b), bits(c), bits(d)]);
                match class {
                    Class::Known(to) => (to, Value::marked(result).as_known()),
                    Class::Fixed(bits) => return result == bits,
                }
            }
            Instruction::Load { to, span } => {
                let value = cells::load_quickly(&state.memory, span.start(registers), span.bytes.into());
                (to, value.and_then(Value::as_known))
            }
            Instruction::Store { from, span } => {
                let value = Value::known(get(from));
                return cells::store_quickly(
                    &mut state.memory,
                    span.start(registers),
                    span.bytes.into(),
                    value,
                )
                .is_some();
            }
            Instruction::ExpectMarks { span, bits } => {
                let load = |address| cells::load_quickly(&state.memory, address, span.bytes.into());
                return span.is_filled(registers, &state.memory, bits, false)
                    || span.addresses(registers).all(|address| load(address) == Some(Value::marked(bits)));
            }
            Instruction::StoreMarks { span, bits } => {
                let value = Value::marked(bits);
                return span.is_filled(registers, &state.memory, bits, true)
                    || span.addresses(registers).all(|address| {
                        cells::store_quickly(&mut state.memory, address, span.bytes.into(), value).is_some()
                    });
            }
        };
        value.map(|value| registers[to as usize] = value).is_some()
    }
}

/// Gives the first instruction whose guard fails.
#[inline(never)]
pub fn run(instructions: &[Instruction], registers: &mut [u64], state: &mut State) -> Option<usize> {
    instructions.iter().position(|instruction| !instruction.run(registers, state))
}
