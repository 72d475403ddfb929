//! Shifts, rotations, and the instructions on single bits and fields.

use iced_x86::{Mnemonic as M, OpKind as Kind};

use super::flags::Flag;
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD};
use crate::kernel::flat::Operand;
use crate::kernel::operation::{Function, OpKind, low_bits};

impl Lifter {
    pub fn lift_bits(&mut self) -> Lifted {
        let mnemonic = self.instruction.mnemonic();
        match mnemonic {
            M::Shl | M::Sal => self.shift(OpKind::Shl),
            M::Shr => self.shift(OpKind::ShrU),
            M::Sar => self.shift(OpKind::ShrS),
            M::Rol | M::Ror => self.rotate(mnemonic == M::Rol),
            M::Rcl | M::Rcr => self.rotate_through_carry(mnemonic == M::Rcl),
            M::Shld | M::Shrd => self.double_shift(mnemonic == M::Shld),
            M::Shlx => self.flagless(OpKind::Shl),
            M::Shrx => self.flagless(OpKind::ShrU),
            M::Sarx => self.flagless(OpKind::ShrS),
            M::Rorx => self.flagless(OpKind::Rotr),
            M::Pext => self.flagless(OpKind::Extract),
            M::Pdep => self.flagless(OpKind::Deposit),
            M::Bt | M::Bts | M::Btr | M::Btc => self.test_bit(),
            M::Bsf | M::Bsr => self.scan(mnemonic == M::Bsf),
            M::Tzcnt | M::Lzcnt | M::Popcnt => self.count_bits(),
            M::Blsi | M::Blsr | M::Blsmsk => self.lowest_bit(),
            M::Andn | M::Bextr | M::Bzhi => self.masked(),
            M::Crc32 => {
                let start = self.read(0);
                let operands = [self.low(start, DWORD), self.read(1)];
                let sum = self.builder.opaque(Function::Checksum(self.width(1) as u8), &operands);
                self.write(0, sum);
            }
            _ => return None,
        }
        Some(())
    }

    /// The last operand, of which only the low five or six bits count.
    fn shift_count(&mut self) -> Operand {
        let count = self.read(self.instruction.op_count() - 1);
        self.and(count, u64::from(self.width(0).max(DWORD) - 1))
    }

    /// Writes the result of a shift, and sets the flags unless it is by 0.
    fn shifted(&mut self, count: Operand, [value, result, carry]: [Operand; 3]) {
        let width = self.width(0);
        self.unless_zero(count, |this| {
            this.logical(width, result);
            let changed = this.xor(value, result);
            let overflow = this.sign(changed, width);
            this.set_flag(Flag::Carry, carry);
            this.set_flag(Flag::Overflow, overflow);
        });
        self.write(0, result);
    }

    /// The last bit that a shift by at least 1 moves out.
    fn shifted_out(&mut self, kind: OpKind, value: Operand, count: Operand) -> Operand {
        let width = self.width(0);
        let less = self.sub(count, 1);
        let less = self.and(less, u64::from(width.max(DWORD) - 1));
        let nearly = self.apply(kind, width, value, less);
        if kind == OpKind::Shl { self.sign(nearly, width) } else { self.low(nearly, 1) }
    }

    fn shift(&mut self, kind: OpKind) {
        let [value, count] = [self.read(0), self.shift_count()];
        let result = self.apply(kind, self.width(0), value, count);
        let carry = self.shifted_out(kind, value, count);
        self.shifted(count, [value, result, carry]);
    }

    /// A shift of a word by up to 64, which clears it.
    fn shift_far(&mut self, kind: OpKind, value: Operand, count: Operand) -> Operand {
        let shifted = self.apply(kind, QWORD, value, count);
        let is_near = self.below(count, u64::from(QWORD));
        self.select(is_near, shifted, 0)
    }

    fn double_shift(&mut self, is_left: bool) {
        let width = self.width(0);
        let [value, filler, count] = [self.read(0), self.read(1), self.shift_count()];
        let [forth, back] = if is_left { [OpKind::Shl, OpKind::ShrU] } else { [OpKind::ShrU, OpKind::Shl] };
        let rest = self.sub(u64::from(width), count);
        let [kept, entering] = [self.apply(forth, QWORD, value, count), self.shift_far(back, filler, rest)];
        let result = self.or(kept, entering);
        let result = self.low(result, width);
        let carry = self.shifted_out(forth, value, count);
        self.shifted(count, [value, result, carry]);
    }

    fn rotated(&mut self, count: Operand, [value, result, carry]: [Operand; 3]) {
        let others = [Flag::Parity, Flag::Adjust, Flag::Zero, Flag::Sign];
        self.keeping(&others, |this| this.shifted(count, [value, result, carry]));
    }

    fn rotate(&mut self, is_left: bool) {
        let width = self.width(0);
        let [value, count] = [self.read(0), self.shift_count()];
        // A narrow value is repeated, so that it turns as 32 bits do.
        let repeated = if width < DWORD { self.mul(value, low_bits(DWORD) / low_bits(width)) } else { value };
        let turned =
            self.apply(if is_left { OpKind::Rotl } else { OpKind::Rotr }, width.max(DWORD), repeated, count);
        let result = self.low(turned, width);
        let carry = if is_left { self.low(result, 1) } else { self.sign(result, width) };
        self.rotated(count, [value, result, carry]);
    }

    /// It turns one more bit than its operand has. To the right is to the left by the rest.
    fn rotate_through_carry(&mut self, is_left: bool) {
        let width = self.width(0);
        let span = u64::from(width + 1);
        let [value, count, carry] = [self.read(0), self.shift_count(), self.flag(Flag::Carry)];
        let turns = self.apply(OpKind::RemU, QWORD, count, span);
        let left = if is_left { turns } else { self.sub(span, turns) };
        let [less, rest] = [self.sub(left, 1), self.sub(span, left)];
        let parts = [(OpKind::Shl, value, left), (OpKind::Shl, carry, less), (OpKind::ShrU, value, rest)];
        let whole = parts.into_iter().fold(0.into(), |whole, (kind, part, by)| {
            let moved = self.shift_far(kind, part, by);
            self.or(whole, moved)
        });
        let position = self.sub(rest, 1);
        let out = self.shr(value, position);
        let [whole, out] = [self.low(whole, width), self.low(out, 1)];
        let [result, carry] = [self.select(turns, whole, value), self.select(turns, out, carry)];
        self.rotated(count, [value, result, carry]);
    }

    fn flagless(&mut self, kind: OpKind) {
        let a = self.read(1);
        let b = if kind.is_shift() { self.shift_count() } else { self.read(2) };
        let result = self.apply(kind, self.width(0), a, b);
        self.write(0, result);
    }

    /// In memory, a register may name a bit in another word.
    fn test_bit(&mut self) {
        let width = self.width(0);
        let index = self.read(1);
        let mut address = self.is_memory(0).then(|| self.address());
        if let Some(start) = address.filter(|_| self.instruction.op_kind(1) == Kind::Register) {
            let signed = self.extend(index, width);
            let words = self.sar(signed, u64::from(width.ilog2()));
            let bytes = self.mul(words, u64::from(width / BYTE));
            address = Some(self.add(start, bytes));
        }
        let value = if let Some(address) = address { self.load(address, width) } else { self.read(0) };
        let position = self.and(index, u64::from(width - 1));
        let moved = self.shr(value, position);
        let old = self.low(moved, 1);
        self.set_flag(Flag::Carry, old);
        let bit = self.shl(1, position);
        let result = match self.instruction.mnemonic() {
            M::Bts => self.or(value, bit),
            M::Btc => self.xor(value, bit),
            M::Btr => {
                let others = self.xor(bit, u64::MAX);
                self.and(value, others)
            }
            _ => return,
        };
        if let Some(address) = address { self.store(address, width, result) } else { self.write(0, result) }
    }

    /// With no bit set, it leaves its register as it is.
    fn scan(&mut self, is_forward: bool) {
        let value = self.read(1);
        let zeros = self.apply(
            if is_forward { OpKind::TrailingZeros } else { OpKind::LeadingZeros },
            QWORD,
            value,
            0,
        );
        let position = if is_forward { zeros } else { self.xor(zeros, u64::from(QWORD - 1)) };
        let slot = super::registers::slot(self.instruction.op_register(0));
        let old = self.builder.get(slot);
        self.write(0, position);
        let is_zero = self.eq(value, 0);
        let chosen = self.select(is_zero, old, self.builder.get(slot));
        self.builder.set(slot, chosen);
        self.set_only(&[(Flag::Zero, is_zero)]);
    }

    fn count_bits(&mut self) {
        let width = self.width(0);
        let value = self.read(1);
        let is_empty = self.eq(value, 0);
        let count = match self.instruction.mnemonic() {
            M::Popcnt => {
                self.set_only(&[(Flag::Zero, is_empty)]);
                let ones = self.apply(OpKind::Ones, QWORD, value, 0);
                return self.write(0, ones);
            }
            M::Tzcnt => {
                let stopped = self.or(value, !low_bits(width));
                self.apply(OpKind::TrailingZeros, QWORD, stopped, 0)
            }
            _ => {
                let zeros = self.apply(OpKind::LeadingZeros, QWORD, value, 0);
                self.sub(zeros, u64::from(QWORD - width))
            }
        };
        let is_zero = self.eq(count, 0);
        self.set_only(&[(Flag::Carry, is_empty), (Flag::Zero, is_zero)]);
        self.write(0, count);
    }

    /// These are made from the count of trailing zeros, so that the bits above the lowest set one do not matter.
    fn lowest_bit(&mut self) {
        let width = self.width(0);
        let value = self.read(1);
        let zeros = self.apply(OpKind::TrailingZeros, QWORD, value, 0);
        let lowest = self.shift_far(OpKind::Shl, 1.into(), zeros);
        let mut carry = self.eq(value, 0);
        let result = match self.instruction.mnemonic() {
            M::Blsr => self.xor(value, lowest),
            M::Blsmsk => {
                let below = self.sub(lowest, 1);
                self.or(lowest, below)
            }
            _ => {
                carry = self.not(carry);
                lowest
            }
        };
        let result = self.low(result, width);
        self.logical(width, result);
        self.set_flag(Flag::Carry, carry);
        self.write(0, result);
    }

    /// So many low bits of a value, which may be more than it has.
    fn keep_low(&mut self, value: Operand, count: Operand) -> Operand {
        let past = self.shift_far(OpKind::Shl, 1.into(), count);
        let mask = self.sub(past, 1);
        self.and(value, mask)
    }

    fn masked(&mut self) {
        let width = self.width(0);
        let [a, b] = [self.read(1), self.read(2)];
        let first = self.low(b, BYTE);
        let mut carry = 0.into();
        let result = match self.instruction.mnemonic() {
            M::Andn => {
                let inverted = self.xor(a, u64::MAX);
                self.and(inverted, b)
            }
            M::Bzhi => {
                carry = self.below(u64::from(width - 1), first);
                self.keep_low(a, first)
            }
            _ => {
                let [shifted, length] = [self.shift_far(OpKind::ShrU, a, first), self.field(b, BYTE, BYTE)];
                self.keep_low(shifted, length)
            }
        };
        self.logical(width, result);
        self.set_flag(Flag::Carry, carry);
        self.write(0, result);
    }
}
