//! Builds a block for a machine with registers.
//!
//! A lifter states all that each instruction does, flags and all. Each value is computed once and has one name, so
//! what nothing reads is dropped, and a register is written only when the block ends.

use rustc_hash::FxHashMap;

use super::block::{Origin, Slot, Step};
use super::sight::Sight;
use super::slots::{Built, Operand, assign};
use crate::kernel::circuit::Bits;
use crate::kernel::operation::{Algebra, Function, Op, OpKind, Packed, low_bits};

impl From<u64> for Operand {
    fn from(value: u64) -> Operand {
        Operand::Number(value)
    }
}

pub struct Builder {
    /// What each register holds now.
    registers: Vec<Operand>,
    /// Their operands are names, and their results are not set yet.
    steps: Vec<(Step, Origin)>,
    /// What is known of each name.
    bits: Vec<Bits>,
    names: FxHashMap<Step, u32>,
    /// That of the steps that are added next.
    pub origin: Origin,
}

const ANY: Bits = Bits { marks: 0, unknown: u64::MAX };

impl Algebra for Builder {
    type Word = Operand;

    fn number(&mut self, value: u64) -> Operand {
        value.into()
    }

    fn apply(&mut self, op: Op, a: Operand, b: Operand) -> Operand {
        use OpKind::*;
        let bits = Bits::apply(op, self.bits(a), self.bits(b));
        match (op.kind, a, b) {
            _ if bits.unknown == 0 => bits.marks.into(),
            (kind, Operand::Number(_), _) if kind.commutes() => self.apply(op, b, a),
            (Sub | Xor | Ne | LtS | LtU, ..) if a == b => 0.into(),
            (Eq | LeS | LeU, ..) if a == b => 1.into(),
            (And | Or, ..) if a == b => a,
            (_, Operand::Name(a), Operand::Number(b)) => self.with_number(op, a, b, bits),
            _ => {
                let step = Step::Apply { op, to: 0, a: self.name(a), b: self.name(b) };
                self.pure(step, bits)
            }
        }
    }
}

impl Builder {
    pub fn new(registers: usize) -> Builder {
        Builder {
            registers: (0..registers as u32).map(Operand::Name).collect(),
            steps: Vec::new(),
            bits: vec![ANY; registers],
            names: FxHashMap::default(),
            origin: Origin::default(),
        }
    }

    pub fn get(&self, register: Slot) -> Operand {
        self.registers[register as usize]
    }

    pub fn set(&mut self, register: Slot, value: impl Into<Operand>) {
        self.registers[register as usize] = value.into();
    }

    /// Leaves a register as it was before the block, since nothing reads it after that.
    pub fn discard(&mut self, register: Slot) {
        self.set(register, Operand::Name(register));
    }

    /// Takes it that a register starts with no bit set outside a mask.
    pub fn bound(&mut self, register: Slot, mask: u64) {
        self.bits[register as usize] = Bits::any(mask, false);
    }

    fn bits(&self, operand: Operand) -> Bits {
        match operand {
            Operand::Number(value) => Bits::known(value),
            Operand::Name(name) => self.bits[name as usize],
        }
    }

    fn definition(&self, name: u32) -> Option<Step> {
        Some(self.steps[(name as usize).checked_sub(self.registers.len())?].0)
    }

    fn add(&mut self, step: Step, bits: Bits) -> u32 {
        self.steps.push((step, self.origin));
        self.bits.push(bits);
        self.bits.len() as u32 - 1
    }

    fn shared(&mut self, step: Step, bits: Bits) -> u32 {
        self.names.get(&step).copied().unwrap_or_else(|| {
            let name = self.add(step, bits);
            self.names.insert(step, name);
            name
        })
    }

    fn pure(&mut self, step: Step, bits: Bits) -> Operand {
        if bits.unknown == 0 { bits.marks.into() } else { Operand::Name(self.shared(step, bits)) }
    }

    fn name(&mut self, operand: Operand) -> u32 {
        match operand {
            Operand::Name(name) => name,
            Operand::Number(value) => self.shared(Step::Constant { to: 0, value }, Bits::known(value)),
        }
    }

    fn with_number(&mut self, op: Op, a: u32, b: u64, bits: Bits) -> Operand {
        use OpKind::*;
        let most = self.bits[a as usize].most();
        match (op.kind, b, self.definition(a)) {
            (Add | Or | Xor | Shl | ShrU | ShrS | Rotl | Rotr, 0, _) | (Mul, 1, _) => Operand::Name(a),
            (And, ..) if most & !b == 0 => Operand::Name(a),
            (Ne, 0, _) if most == 1 => Operand::Name(a),
            (Extend, ..) if b == u64::from(op.width()) || most >> (b - 1) == 0 => Operand::Name(a),
            (Sub, ..) => self.apply(op.with(Add), Operand::Name(a), (b.wrapping_neg() & op.mask()).into()),
            (Add | And | Xor, _, Some(Step::ApplyTo { op: inner, a, b: own, .. })) if inner == op => {
                self.apply(op, Operand::Name(a), op.apply(own, b).into())
            }
            _ => self.pure(Step::ApplyTo { op, to: 0, a, b }, bits),
        }
    }

    pub fn packed(&mut self, op: Packed, a: Operand, b: Operand) -> Operand {
        let is_reflexive = a == b && (op.kind.is_comparison() || op.kind == OpKind::Sub);
        if is_reflexive {
            return op.apply(0, 0).into();
        }
        let bits = Bits::packed(op, self.bits(a), self.bits(b));
        let step = Step::Packed { op, to: 0, a: self.name(a), b: self.name(b) };
        self.pure(step, bits)
    }

    /// `given` has at least one operand.
    pub fn opaque(&mut self, function: Function, given: &[Operand]) -> Operand {
        let operands = std::array::from_fn(|at| given.get(at).copied().unwrap_or(0.into()));
        let bits = Bits::opaque(function, operands.map(|operand| self.bits(operand)));
        let operands = operands.map(|operand| self.name(operand));
        self.pure(Step::Opaque { function, to: 0, operands }, bits)
    }

    pub fn select(&mut self, test: Operand, then: Operand, otherwise: Operand) -> Operand {
        match test {
            _ if then == otherwise || self.bits(test).ones() != 0 => then,
            Operand::Number(_) => otherwise,
            Operand::Name(test) => {
                let bits = self.bits(then).either(self.bits(otherwise), false);
                let step =
                    Step::Select { to: 0, test, then: self.name(then), otherwise: self.name(otherwise) };
                self.pure(step, bits)
            }
        }
    }

    /// An address as a name and an offset.
    fn split(&mut self, address: Operand) -> (u32, u64) {
        match address {
            Operand::Number(offset) => (self.name(0.into()), offset),
            Operand::Name(name) => match self.definition(name) {
                Some(Step::ApplyTo { op, a, b, .. }) if op == OpKind::Add.wide() => (a, b),
                _ => (name, 0),
            },
        }
    }

    pub fn load(&mut self, address: Operand, bytes: u32) -> Operand {
        let (base, offset) = self.split(address);
        let bits = Bits::any(low_bits(bytes * u8::BITS), false);
        Operand::Name(self.add(Step::Load { bytes: bytes as u8, to: 0, base, offset }, bits))
    }

    pub fn store(&mut self, address: Operand, bytes: u32, value: Operand) {
        let (base, offset) = self.split(address);
        let from = self.name(value);
        self.add(Step::Store { bytes: bytes as u8, from, base, offset }, ANY);
    }

    pub fn show(&mut self, sight: Sight, values: [Operand; 2]) {
        let values = values.map(|value| self.name(value));
        self.add(Step::Show { sight, values }, ANY);
    }

    pub fn trap_if(&mut self, test: Operand) {
        if test != Operand::Number(0) {
            let test = self.name(test);
            self.add(Step::TrapIf { test }, ANY);
        }
    }

    /// Ends the block. `operand` is what its exit reads, if anything.
    pub fn finish(mut self, operand: Option<Operand>) -> Built {
        let operand = operand.map(|operand| self.name(operand));
        let changed =
            (0..).zip(&self.registers).filter(|(register, value)| **value != Operand::Name(*register));
        let written = Vec::from_iter(changed.map(|(register, value)| (register, *value)));
        assign(self.registers.len(), self.steps, &written, operand, self.origin)
    }
}
