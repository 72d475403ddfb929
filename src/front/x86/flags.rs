//! The flags of arithmetic. Each is computed only when something reads it, and a condition that follows a comparison
//! is that comparison. A flag that an instruction leaves undefined keeps any value.

use iced_x86::{ConditionCode, RflagsBits};

use super::operands::{BYTE, Lifter, Recipe};
use super::registers::{DIRECTION, FLAGS};
use crate::kernel::flat::{Operand, Slot};
use crate::kernel::operation::OpKind;

/// A slot holds 0 or 1. That of `Parity` holds a word whose low byte has it, and that of `Adjust` one with it in bit 4.
#[derive(Clone, Copy, PartialEq)]
pub enum Flag {
    Carry,
    Parity,
    Adjust,
    Zero,
    Sign,
    Overflow,
}

/// Each with its bit in the register `rflags`, and its bit in what the decoder says of an instruction.
pub const ALL: [(Flag, u32, u32); 6] = [
    (Flag::Carry, 0, RflagsBits::CF),
    (Flag::Parity, 2, RflagsBits::PF),
    (Flag::Adjust, ADJUST_BIT, RflagsBits::AF),
    (Flag::Zero, 6, RflagsBits::ZF),
    (Flag::Sign, 7, RflagsBits::SF),
    (Flag::Overflow, 11, RflagsBits::OF),
];
const ADJUST_BIT: u32 = 4;
const DIRECTION_BIT: u32 = 10;
/// The bit that is always set, and the one that allows interrupts.
const FIXED_BITS: u64 = 0x202;

impl Flag {
    pub fn slot(self) -> Slot {
        FLAGS + self as Slot
    }
}

impl Lifter {
    /// Sets all the flags as an addition or a subtraction with a carry does, and gives its result.
    pub fn arithmetic(&mut self, kind: OpKind, width: u32, [a, b, carry]: [Operand; 3]) -> Operand {
        let partial = self.apply(kind, width, a, b);
        let result = self.apply(kind, width, partial, carry);
        self.recipes.fill(Some(Recipe { kind, width, a, b, carry, result }));
        result
    }

    /// Sets all the flags as a bitwise operation with this result does.
    pub fn logical(&mut self, width: u32, result: Operand) {
        self.recipes.fill(Some(Recipe {
            kind: OpKind::And,
            width,
            a: result,
            b: result,
            carry: 0.into(),
            result,
        }));
    }

    /// Does something that sets flags, but leaves these as they are.
    pub fn keeping<T>(&mut self, kept: &[Flag], action: impl FnOnce(&mut Self) -> T) -> T {
        let before = Vec::from_iter(
            kept.iter().map(|flag| (self.recipes[*flag as usize], self.builder.get(flag.slot()))),
        );
        let result = action(self);
        for (flag, (recipe, held)) in kept.iter().zip(before) {
            self.recipes[*flag as usize] = recipe;
            self.builder.set(flag.slot(), held);
        }
        result
    }

    /// Does something that sets flags, unless a count is 0.
    pub fn unless_zero(&mut self, count: Operand, action: impl FnOnce(&mut Self)) {
        match count {
            Operand::Number(0) => {}
            Operand::Number(_) => action(self),
            Operand::Name(_) => {
                let before = ALL.map(|(flag, ..)| self.held(flag));
                action(self);
                for ((flag, ..), old) in ALL.into_iter().zip(before) {
                    let new = self.held(flag);
                    let chosen = self.select(count, new, old);
                    self.builder.set(flag.slot(), chosen);
                }
            }
        }
    }

    /// What the slot of a flag holds, once it is computed.
    pub fn held(&mut self, flag: Flag) -> Operand {
        if let Some(recipe) = self.recipes[flag as usize].take() {
            let value = self.cook(flag, recipe);
            self.builder.set(flag.slot(), value);
        }
        self.builder.get(flag.slot())
    }

    fn cook(&mut self, flag: Flag, Recipe { kind, width, a, b, carry, result }: Recipe) -> Operand {
        match (flag, kind) {
            (Flag::Zero, _) => self.eq(result, 0),
            (Flag::Sign, _) => self.sign(result, width),
            (Flag::Parity, _) => result,
            (_, OpKind::And) => 0.into(),
            (Flag::Adjust, _) => {
                let both = self.xor(a, b);
                self.xor(both, result)
            }
            (Flag::Carry, _) => {
                let partial = self.apply(kind, width, a, b);
                let [first, second] = match kind {
                    OpKind::Add => [self.below(partial, a), self.below(result, carry)],
                    _ => [self.below(a, b), self.below(partial, carry)],
                };
                self.or(first, second)
            }
            (Flag::Overflow, _) => {
                let changed = self.xor(a, result);
                let other = if kind == OpKind::Add { self.xor(b, result) } else { self.xor(a, b) };
                let both = self.and(changed, other);
                self.sign(both, width)
            }
        }
    }

    /// A flag, as 0 or 1.
    pub fn flag(&mut self, flag: Flag) -> Operand {
        let held = self.held(flag);
        match flag {
            Flag::Adjust => self.field(held, ADJUST_BIT, 1),
            Flag::Parity => {
                let byte = self.low(held, BYTE);
                let ones = self.apply(OpKind::Ones, u64::BITS, byte, 0);
                let is_odd = self.low(ones, 1);
                self.not(is_odd)
            }
            _ => held,
        }
    }

    pub fn set_flag(&mut self, flag: Flag, value: impl Into<Operand>) {
        let value = value.into();
        let held = match flag {
            Flag::Adjust => self.shl(value, u64::from(ADJUST_BIT)),
            Flag::Parity => self.not(value),
            _ => value,
        };
        self.recipes[flag as usize] = None;
        self.builder.set(flag.slot(), held);
    }

    /// Sets some flags, and clears the others.
    pub fn set_only(&mut self, values: &[(Flag, Operand)]) {
        ALL.into_iter().for_each(|(flag, ..)| self.set_flag(flag, 0));
        values.iter().for_each(|(flag, value)| self.set_flag(*flag, *value));
    }

    pub fn rflags(&mut self) -> Operand {
        let direction = self.shl(self.builder.get(DIRECTION), u64::from(DIRECTION_BIT));
        let fixed = self.or(direction, FIXED_BITS);
        ALL.into_iter().fold(fixed, |whole, (flag, bit, _)| {
            let value = self.flag(flag);
            let placed = self.shl(value, u64::from(bit));
            self.or(whole, placed)
        })
    }

    /// Sets the flags that are among the low bits of `rflags`.
    pub fn set_rflags(&mut self, value: Operand, width: u32) {
        for (flag, bit, _) in ALL.into_iter().filter(|(_, bit, _)| *bit < width) {
            let own = self.field(value, bit, 1);
            self.set_flag(flag, own);
        }
        if DIRECTION_BIT < width {
            let direction = self.field(value, DIRECTION_BIT, 1);
            self.builder.set(DIRECTION, direction);
        }
    }

    /// The comparison that a condition makes, if all the flags are those of one subtraction or test.
    fn comparison(&mut self, code: ConditionCode) -> Option<Operand> {
        use ConditionCode as C;
        let recipe = self.recipes[0].filter(|first| self.recipes.iter().all(|own| *own == Some(*first)))?;
        let (a, b) = match recipe.kind {
            OpKind::Sub if recipe.carry == 0.into() => (recipe.a, recipe.b),
            OpKind::And => (recipe.result, 0.into()),
            _ => return None,
        };
        let (kind, a, b) = match code {
            C::e => (OpKind::Eq, a, b),
            C::ne => (OpKind::Ne, a, b),
            C::b => (OpKind::LtU, a, b),
            C::be => (OpKind::LeU, a, b),
            C::a => (OpKind::LtU, b, a),
            C::ae => (OpKind::LeU, b, a),
            C::l => (OpKind::LtS, a, b),
            C::le => (OpKind::LeS, a, b),
            C::g => (OpKind::LtS, b, a),
            C::ge => (OpKind::LeS, b, a),
            C::s if b == 0.into() => (OpKind::LtS, a, b),
            C::ns if b == 0.into() => (OpKind::LeS, b, a),
            _ => return None,
        };
        Some(self.apply(kind, recipe.width, a, b))
    }

    pub fn condition(&mut self, code: ConditionCode) -> Operand {
        use ConditionCode as C;
        if let Some(comparison) = self.comparison(code) {
            return comparison;
        }
        let mut holds = match code {
            C::None => return 1.into(),
            C::o | C::no => self.flag(Flag::Overflow),
            C::b | C::ae | C::be | C::a => self.flag(Flag::Carry),
            C::e | C::ne => self.flag(Flag::Zero),
            C::s | C::ns => self.flag(Flag::Sign),
            C::p | C::np => self.flag(Flag::Parity),
            C::l | C::ge | C::le | C::g => {
                let [sign, overflow] = [self.flag(Flag::Sign), self.flag(Flag::Overflow)];
                self.xor(sign, overflow)
            }
        };
        if matches!(code, C::be | C::a | C::le | C::g) {
            let zero = self.flag(Flag::Zero);
            holds = self.or(holds, zero);
        }
        let is_negated = matches!(code, C::no | C::ae | C::ne | C::a | C::ns | C::np | C::ge | C::g);
        if is_negated { self.not(holds) } else { holds }
    }
}
