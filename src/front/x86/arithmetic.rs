//! Addition, multiplication, division and bitwise operations on general registers.

use iced_x86::{Mnemonic as M, Register};

use super::flags::Flag;
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD, WORD};
use super::registers::{RAX, RDX};
use crate::kernel::flat::{Operand, Sight};
use crate::kernel::operation::{Function, OpKind, low_bits};

impl Lifter {
    pub fn lift_arithmetic(&mut self) -> Lifted {
        let mnemonic = self.instruction.mnemonic();
        match mnemonic {
            M::Add | M::Adc => self.sum(OpKind::Add, mnemonic == M::Adc),
            M::Sub | M::Sbb | M::Cmp => self.sum(OpKind::Sub, mnemonic == M::Sbb),
            M::And | M::Test => self.bitwise(OpKind::And),
            M::Or => self.bitwise(OpKind::Or),
            M::Xor => self.bitwise(OpKind::Xor),
            M::Inc => self.count(OpKind::Add),
            M::Dec => self.count(OpKind::Sub),
            M::Adcx => self.chained_sum(Flag::Carry),
            M::Adox => self.chained_sum(Flag::Overflow),
            M::Neg => {
                let value = self.read(0);
                let negated = self.arithmetic(OpKind::Sub, self.width(0), [0.into(), value, 0.into()]);
                self.write(0, negated);
            }
            M::Not => {
                let value = self.read(0);
                let inverted = self.xor(value, low_bits(self.width(0)));
                self.write(0, inverted);
            }
            M::Mul | M::Imul => self.multiply(mnemonic == M::Imul),
            M::Mulx => {
                let width = self.width(0);
                let [a, b] = [self.get(RDX, width), self.read(2)];
                for (operand, kind) in [(1, OpKind::Mul), (0, OpKind::MulHighU)] {
                    let half = self.apply(kind, width, a, b);
                    self.write(operand, half);
                }
            }
            M::Div | M::Idiv => self.divide(mnemonic == M::Idiv),
            _ => return None,
        }
        Some(())
    }

    fn sum(&mut self, kind: OpKind, has_carry: bool) {
        let [a, b] = [self.read(0), self.read(1)];
        let carry = if has_carry { self.flag(Flag::Carry) } else { 0.into() };
        let result = self.arithmetic(kind, self.width(0), [a, b, carry]);
        if self.instruction.mnemonic() != M::Cmp {
            self.write(0, result);
        }
    }

    fn bitwise(&mut self, kind: OpKind) {
        let [a, b] = [self.read(0), self.read(1)];
        let result = self.apply(kind, QWORD, a, b);
        self.logical(self.width(0), result);
        if self.instruction.mnemonic() != M::Test {
            self.write(0, result);
        }
    }

    fn count(&mut self, kind: OpKind) {
        let value = self.read(0);
        let result = self.keeping(&[Flag::Carry], |this| {
            this.arithmetic(kind, this.width(0), [value, 1.into(), 0.into()])
        });
        self.write(0, result);
    }

    /// An addition that carries through one flag, and changes no other.
    fn chained_sum(&mut self, flag: Flag) {
        let operands = [self.read(0), self.read(1), self.flag(flag)];
        let (result, carry) = self.keeping(&super::flags::ALL.map(|(flag, ..)| flag), |this| {
            (this.arithmetic(OpKind::Add, this.width(0), operands), this.flag(Flag::Carry))
        });
        self.set_flag(flag, carry);
        self.write(0, result);
    }

    /// Writes the two halves of a product, or a quotient and a remainder.
    fn set_pair(&mut self, width: u32, low: Operand, high: Operand) {
        self.set(RAX, width, low);
        if width == BYTE { self.set_register(Register::AH, high) } else { self.set(RDX, width, high) }
    }

    fn multiply(&mut self, is_signed: bool) {
        let width = self.width(0);
        let last = self.instruction.op_count() - 1;
        let a = if last == 0 { self.get(RAX, width) } else { self.read(last - 1) };
        let b = self.read(last);
        let low = self.apply(OpKind::Mul, width, a, b);
        let high = self.apply(if is_signed { OpKind::MulHighS } else { OpKind::MulHighU }, width, a, b);
        let fitting =
            if is_signed { self.apply(OpKind::ShrS, width, low, u64::from(width - 1)) } else { 0.into() };
        let overflows = self.ne(high, fitting);
        self.set_only(&[(Flag::Carry, overflows), (Flag::Overflow, overflows)]);
        if last == 0 { self.set_pair(width, low, high) } else { self.write(0, low) }
    }

    fn divide(&mut self, is_signed: bool) {
        let width = self.width(0);
        let divisor = self.read(0);
        let low = self.get(RAX, width);
        let high = if width == BYTE { self.register(Register::AH) } else { self.get(RDX, width) };
        let [quotient, remainder] = match width {
            QWORD => {
                self.builder.show(Sight::Division, [low, divisor]);
                self.builder.show(Sight::Division, [high, divisor]);
                if is_signed {
                    self.long_signed(high, low, divisor)
                } else {
                    self.long_unsigned(high, low, divisor)
                }
            }
            _ => self.short_division(is_signed, width, [high, low, divisor]),
        };
        self.set_only(&[]);
        self.set_pair(width, quotient, remainder);
    }

    /// A division whose dividend fits a word.
    fn short_division(
        &mut self,
        is_signed: bool,
        width: u32,
        [high, low, divisor]: [Operand; 3],
    ) -> [Operand; 2] {
        debug_assert!([BYTE, WORD, DWORD].contains(&width));
        let upper = self.shl(high, u64::from(width));
        let dividend = self.or(upper, low);
        self.builder.show(Sight::Division, [dividend, divisor]);
        if !is_signed {
            let fits = self.below(high, divisor);
            let overflows = self.not(fits);
            self.builder.trap_if(overflows);
            return [OpKind::DivU, OpKind::RemU].map(|kind| self.apply(kind, QWORD, dividend, divisor));
        }
        let sign = self.apply(OpKind::ShrS, width, low, u64::from(width - 1));
        let by_zero = self.eq(divisor, 0);
        self.builder.trap_if(by_zero);
        if sign == high {
            // The dividend is one register with its sign extended, as compilers have it.
            let [is_least, by_minus_one] =
                [self.eq(low, 1 << (width - 1)), self.eq(divisor, low_bits(width))];
            let overflows = self.and(is_least, by_minus_one);
            self.builder.trap_if(overflows);
            return [OpKind::DivS, OpKind::RemS].map(|kind| self.apply(kind, width, low, divisor));
        }
        let [dividend, divisor] = [self.extend(dividend, 2 * width), self.extend(divisor, width)];
        let results = [OpKind::DivS, OpKind::RemS].map(|kind| self.apply(kind, QWORD, dividend, divisor));
        let kept = self.extend(results[0], width);
        let overflows = self.ne(kept, results[0]);
        self.builder.trap_if(overflows);
        results
    }

    fn long_unsigned(&mut self, high: Operand, low: Operand, divisor: Operand) -> [Operand; 2] {
        let fits = self.below(high, divisor);
        let overflows = self.not(fits);
        self.builder.trap_if(overflows);
        let long_quotient = self.builder.opaque(Function::LongQuotient, &[high, low, divisor]);
        let product = self.mul(long_quotient, divisor);
        let long_remainder = self.sub(low, product);
        [(OpKind::DivU, long_quotient), (OpKind::RemU, long_remainder)].map(|(kind, long)| {
            let short = self.apply(kind, QWORD, low, divisor);
            self.select(high, long, short)
        })
    }

    fn negated_if(&mut self, test: Operand, value: Operand) -> Operand {
        let negated = self.sub(0, value);
        self.select(test, negated, value)
    }

    /// Divides the magnitudes.
    fn long_signed(&mut self, high: Operand, low: Operand, divisor: Operand) -> [Operand; 2] {
        let [is_negative, by_negative] = [self.sign(high, QWORD), self.sign(divisor, QWORD)];
        let is_extended = self.sar(low, u64::from(QWORD - 1)) == high;
        let borrow = self.ne(low, 0);
        let raised = self.add(high, borrow);
        let negated_high = self.sub(0, raised);
        let high = if is_extended { 0.into() } else { self.select(is_negative, negated_high, high) };
        let [low, divisor] = [self.negated_if(is_negative, low), self.negated_if(by_negative, divisor)];
        let [quotient, remainder] = self.long_unsigned(high, low, divisor);
        let differ = self.xor(is_negative, by_negative);
        let most = self.add(differ, i64::MAX as u64);
        let overflows = self.below(most, quotient);
        self.builder.trap_if(overflows);
        [self.negated_if(differ, quotient), self.negated_if(is_negative, remainder)]
    }
}
