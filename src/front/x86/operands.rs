//! The state of the lifter within one block, and how it reads and writes the operands of an instruction.
//!
//! A value of fewer than 64 bits always has the others clear.

use iced_x86::{Instruction, OpKind as Kind, Register};

use super::registers::{self, FS_BASE};
use crate::kernel::flat::{Builder, Operand, Slot};
use crate::kernel::operation::{Algebra, OpKind, low_bits};

pub const BYTE: u32 = 8;
pub const WORD: u32 = 16;
pub const DWORD: u32 = 32;
pub const QWORD: u32 = 64;

/// How the flags of a result are computed, if anything reads them.
#[derive(Clone, Copy, PartialEq)]
pub struct Recipe {
    /// `Add`, `Sub`, or `And` for any operation that clears the carry and the overflow.
    pub kind: OpKind,
    pub width: u32,
    pub a: Operand,
    pub b: Operand,
    pub carry: Operand,
    pub result: Operand,
}

pub struct Lifter {
    pub builder: Builder,
    pub instruction: Instruction,
    /// For each flag that has not been computed yet, how to.
    pub recipes: [Option<Recipe>; 6],
}

/// `None` is an instruction that is not modelled.
pub type Lifted = Option<()>;

macro_rules! operations {
    ($($name:ident: $kind:ident),*) => {
        $(pub fn $name(&mut self, a: impl Into<Operand>, b: impl Into<Operand>) -> Operand {
            self.builder.apply(OpKind::$kind.wide(), a.into(), b.into())
        })*
    };
}

/// Operations on 64 bits.
impl Lifter {
    operations!(add: Add, sub: Sub, mul: Mul, and: And, or: Or, xor: Xor, shl: Shl, shr: ShrU, sar: ShrS);
    operations!(eq: Eq, ne: Ne, below: LtU, less: LtS);

    pub fn not(&mut self, flag: Operand) -> Operand {
        self.eq(flag, 0)
    }

    pub fn select(
        &mut self,
        test: Operand,
        then: impl Into<Operand>,
        otherwise: impl Into<Operand>,
    ) -> Operand {
        self.builder.select(test, then.into(), otherwise.into())
    }

    pub fn low(&mut self, value: Operand, width: u32) -> Operand {
        self.and(value, low_bits(width))
    }

    /// So many bits of a value, from a position on.
    pub fn field(&mut self, value: Operand, start: u32, width: u32) -> Operand {
        let shifted = self.shr(value, u64::from(start));
        self.low(shifted, width)
    }

    pub fn sign(&mut self, value: Operand, width: u32) -> Operand {
        self.field(value, width - 1, 1)
    }

    /// A signed value of so many bits, as one of 64.
    pub fn extend(&mut self, value: Operand, width: u32) -> Operand {
        self.builder.apply(OpKind::Extend.wide(), value, u64::from(width).into())
    }

    /// An operation at any width. A count of a shift must be below 32 if the width is.
    pub fn apply(&mut self, kind: OpKind, width: u32, a: Operand, b: impl Into<Operand>) -> Operand {
        let b = b.into();
        match width {
            QWORD => self.builder.apply(kind.wide(), a, b),
            DWORD => self.builder.apply(kind.narrow(), a, b),
            _ => {
                let is_signed = kind.is_signed() || kind == OpKind::MulHighS;
                let a = if is_signed { self.extend(a, width) } else { a };
                let b = if is_signed && !kind.is_shift() { self.extend(b, width) } else { b };
                if matches!(kind, OpKind::MulHighS | OpKind::MulHighU) {
                    let product = self.mul(a, b);
                    return self.field(product, width, width);
                }
                let result = self.builder.apply(kind.wide(), a, b);
                self.low(result, width)
            }
        }
    }
}

fn is_high_byte(register: Register) -> bool {
    matches!(register, Register::AH | Register::CH | Register::DH | Register::BH)
}

/// Registers and memory.
impl Lifter {
    pub fn get(&mut self, slot: Slot, width: u32) -> Operand {
        self.low(self.builder.get(slot), width)
    }

    /// A write of 32 bits clears the upper half, and a narrower one keeps the rest.
    pub fn set(&mut self, slot: Slot, width: u32, value: Operand) {
        let value = self.low(value, width);
        let rest = if width < DWORD { self.and(self.builder.get(slot), !low_bits(width)) } else { 0.into() };
        let whole = self.or(rest, value);
        self.builder.set(slot, whole);
    }

    pub fn register(&mut self, register: Register) -> Operand {
        let start = if is_high_byte(register) { BYTE } else { 0 };
        self.field(self.builder.get(registers::slot(register)), start, register.size() as u32 * BYTE)
    }

    pub fn set_register(&mut self, register: Register, value: Operand) {
        let slot = registers::slot(register);
        if is_high_byte(register) {
            let low = self.get(slot, BYTE);
            let high = self.shl(value, u64::from(BYTE));
            let both = self.or(low, high);
            self.set(slot, WORD, both);
        } else {
            self.set(slot, register.size() as u32 * BYTE, value);
        }
    }

    /// The address of the memory operand within its segment, with this in the place of its index register.
    pub fn offset_with(&mut self, index: Operand) -> Operand {
        let instruction = self.instruction;
        if instruction.is_ip_rel_memory_operand() {
            return instruction.ip_rel_memory_address().into();
        }
        let base = instruction.memory_base();
        let start = if base == Register::None { 0.into() } else { self.register(base) };
        let scaled = self.shl(index, u64::from(instruction.memory_index_scale().ilog2()));
        let sum = self.add(start, scaled);
        let sum = self.add(sum, instruction.memory_displacement64());
        let is_short = base.is_gpr32() || instruction.memory_index().is_gpr32();
        if is_short { self.low(sum, DWORD) } else { sum }
    }

    pub fn offset(&mut self) -> Operand {
        let index = self.instruction.memory_index();
        let index = if index == Register::None { 0.into() } else { self.register(index) };
        self.offset_with(index)
    }

    /// Adds the base of the instruction's segment. Only `fs` has one, for thread-local storage.
    pub fn in_segment(&mut self, offset: Operand) -> Operand {
        match self.instruction.memory_segment() {
            Register::FS => self.add(offset, self.builder.get(FS_BASE)),
            _ => offset,
        }
    }

    pub fn address(&mut self) -> Operand {
        let offset = self.offset();
        self.in_segment(offset)
    }

    pub fn is_memory(&self, operand: u32) -> bool {
        self.instruction.op_kind(operand) == Kind::Memory
    }

    /// The bits of a register or memory operand.
    pub fn width(&self, operand: u32) -> u32 {
        let bytes = match self.instruction.op_kind(operand) {
            Kind::Register => self.instruction.op_register(operand).size(),
            _ => self.instruction.memory_size().size(),
        };
        bytes as u32 * BYTE
    }

    pub fn load(&mut self, address: Operand, width: u32) -> Operand {
        self.builder.load(address, width / BYTE)
    }

    pub fn store(&mut self, address: Operand, width: u32, value: Operand) {
        self.builder.store(address, width / BYTE, value);
    }

    /// A general register, a word of memory, or an immediate as wide as the first operand.
    pub fn read(&mut self, operand: u32) -> Operand {
        match self.instruction.op_kind(operand) {
            Kind::Register => self.register(self.instruction.op_register(operand)),
            Kind::Memory => {
                let address = self.address();
                self.load(address, self.width(operand))
            }
            _ => (self.instruction.immediate(operand)
                & low_bits(if operand == 0 { QWORD } else { self.width(0) }))
            .into(),
        }
    }

    pub fn write(&mut self, operand: u32, value: Operand) {
        if self.is_memory(operand) {
            let address = self.address();
            self.store(address, self.width(operand), value);
        } else {
            self.set_register(self.instruction.op_register(operand), value);
        }
    }
}
