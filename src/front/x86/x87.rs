//! As much of the x87 as `long double` and `printf` need. Its stack is kept from the top, and is taken never to
//! overflow or be empty. The flags of its exceptions are not kept.

use iced_x86::{ConditionCode, OpKind as Kind};

use super::operands::{BYTE, Lifted, Lifter, QWORD, WORD};
use super::registers::{FIRST_X87_CONTROL, X87_CONTROL, X87_DEPTH, X87_STACK, X87_STATUS};
use crate::kernel::flat::{Operand, Slot};
use crate::kernel::operation::{Extended, Function, Half, low_bits};

/// The significand, and then the sign and the exponent.
type Float = [Operand; 2];

const SIGN: u64 = 1 << 15;
const BIAS: u64 = 0x3fff;
const INTEGER_BIT: u64 = 1 << 63;

/// Where the control word has the rounding, and the rounding that is towards zero.
const ROUNDING_BIT: u32 = 10;
const TOWARDS_ZERO: u64 = 3;

/// Where the status word has the conditions C0 to C3.
const CONDITION_BITS: [u64; 4] = [8, 9, 10, 14];
/// Where it has the number of the register that is the top of the stack.
const TOP_BIT: u32 = 11;
const TOP: u64 = (X87_DEPTH as u64 - 1) << TOP_BIT;

impl Lifter {
    pub fn lift_x87(&mut self, name: &str) -> Lifted {
        let top = self.at(0);
        match name {
            "fld" | "fild" => {
                let mut value = self.float_operand(0, name == "fild");
                if name == "fld" && self.is_memory(0) && self.width(0) < Extended::BITS {
                    value = self.extended(Extended::Quiet, value, [0.into(); 2]);
                }
                self.push_float(value);
            }
            "fldz" => self.push_float([0.into(); 2]),
            "fld1" => self.push_float([INTEGER_BIT.into(), BIAS.into()]),
            "fst" | "fstp" | "fist" | "fistp" | "fisttp" => self.store_float(name),
            "fxch" => {
                let other = self.index(1);
                self.set_at(0, self.at(other));
                self.set_at(other, top);
            }
            "fchs" | "fabs" => {
                let high = if name == "fchs" { self.xor(top[1], SIGN) } else { self.and(top[1], SIGN - 1) };
                self.set_at(0, [top[0], high]);
            }
            "frndint" => {
                let rounded = self.extended(Extended::Round, top, [0.into(); 2]);
                self.set_at(0, rounded);
            }
            "fcomi" | "fcomip" | "fucomi" | "fucomip" => {
                let [less, equal, unordered] = self.order(top, self.at(self.index(1)));
                self.set_order(less, equal, unordered);
            }
            "fcom" | "fcomp" | "fcompp" | "fucom" | "fucomp" | "fucompp" | "ficom" | "ficomp" | "ftst" => {
                self.compare_floats(name)
            }
            "fxam" => self.examine(top),
            "fnstcw" | "fstcw" => self.write(0, self.builder.get(X87_CONTROL)),
            "fnstsw" | "fstsw" => self.write(0, self.builder.get(X87_STATUS)),
            "fninit" => {
                self.builder.set(X87_CONTROL, FIRST_X87_CONTROL);
                self.builder.set(X87_STATUS, 0);
            }
            "fnclex" | "fnop" | "ffree" | "ffreep" => {}
            _ if name.starts_with("fcmov") => self.move_float_if(name)?,
            _ => self.float_arithmetic(name)?,
        }
        name.chars()
            .rev()
            .take_while(|letter| *letter == 'p' && name != "fnop")
            .for_each(|_| self.rotate_stack(1));
        Some(())
    }

    fn at(&self, index: Slot) -> Float {
        [0, 1].map(|half| self.builder.get(X87_STACK + 2 * index + half))
    }

    fn set_at(&mut self, index: Slot, value: Float) {
        (X87_STACK + 2 * index..).zip(value).for_each(|(slot, half)| self.builder.set(slot, half));
    }

    fn index(&self, operand: u32) -> Slot {
        self.instruction.op_register(operand).number() as Slot
    }

    fn rotate_stack(&mut self, by: Slot) {
        let old = Vec::from_iter((0..X87_DEPTH).map(|index| self.at((index + by) % X87_DEPTH)));
        (0..).zip(old).for_each(|(index, value)| self.set_at(index, value));
        let status = self.builder.get(X87_STATUS);
        let moved = self.add(status, u64::from(by) << TOP_BIT);
        let status = self.blend(TOP.into(), moved, status);
        self.builder.set(X87_STATUS, status);
    }

    fn push_float(&mut self, value: Float) {
        self.rotate_stack(X87_DEPTH - 1);
        self.set_at(0, value);
    }

    fn rounding(&mut self) -> Operand {
        self.field(self.builder.get(X87_CONTROL), ROUNDING_BIT, 2)
    }

    fn extended(&mut self, op: Extended, a: Float, b: Float) -> Float {
        let rounding = self.rounding();
        self.extended_with(op, a, b, rounding)
    }

    fn extended_with(&mut self, op: Extended, a: Float, b: Float, rounding: Operand) -> Float {
        let placed = self.shl(rounding, u64::from(Extended::BITS - QWORD));
        let operands = [a[0], a[1], b[0], self.or(b[1], placed)];
        [Half::Low, Half::High].map(|half| self.builder.opaque(Function::Extended(op, half), &operands))
    }

    /// The addresses of the two parts of a float of 80 bits.
    fn float_addresses(&mut self) -> [Operand; 2] {
        let low = self.address();
        [low, self.add(low, u64::from(QWORD / BYTE))]
    }

    fn float_operand(&mut self, operand: u32, is_integer: bool) -> Float {
        let width = self.width(operand);
        if self.instruction.op_kind(operand) == Kind::Register {
            return self.at(self.index(operand));
        }
        if width == Extended::BITS {
            let [low, high] = self.float_addresses();
            return [self.load(low, QWORD), self.load(high, WORD)];
        }
        let bits = self.read(operand);
        let (op, bits) = if is_integer {
            (Extended::FromInteger, self.extend(bits, width))
        } else {
            (Extended::FromFloat(width as u8), bits)
        };
        self.extended(op, [bits, 0.into()], [0.into(); 2])
    }

    fn store_float(&mut self, name: &str) {
        let top = self.at(0);
        let width = self.width(0);
        if !self.is_memory(0) {
            return self.set_at(self.index(0), top);
        }
        if width == Extended::BITS {
            let [low, high] = self.float_addresses();
            self.store(low, QWORD, top[0]);
            return self.store(high, WORD, top[1]);
        }
        let op = if name.starts_with("fi") {
            Extended::ToInteger(width as u8)
        } else {
            Extended::ToFloat(width as u8)
        };
        let rounding = if name == "fisttp" { TOWARDS_ZERO.into() } else { self.rounding() };
        let [bits, _] = self.extended_with(op, top, [0.into(); 2], rounding);
        self.write(0, bits);
    }

    /// As in `fisubr`, which takes the top from an integer.
    fn float_arithmetic(&mut self, name: &str) -> Lifted {
        let is_integer = name.starts_with("fi");
        let rest = name.strip_prefix(if is_integer { "fi" } else { "f" })?.trim_end_matches('p');
        let op = match rest.trim_end_matches('r') {
            "add" => Extended::Add,
            "sub" => Extended::Sub,
            "mul" => Extended::Mul,
            "div" => Extended::Div,
            _ => return None,
        };
        let target = if self.is_memory(0) { 0 } else { self.index(0) };
        let [a, b] = [self.at(target), self.float_operand(self.instruction.op_count() - 1, is_integer)];
        let result = if rest.ends_with('r') { self.extended(op, b, a) } else { self.extended(op, a, b) };
        self.set_at(target, result);
        Some(())
    }

    fn order(&mut self, a: Float, b: Float) -> [Operand; 3] {
        [Extended::Less, Extended::Equal, Extended::Unordered].map(|op| {
            let [holds, _] = self.extended(op, a, b);
            self.low(holds, 1)
        })
    }

    fn set_conditions(&mut self, conditions: [Operand; 4]) {
        let top = self.and(self.builder.get(X87_STATUS), TOP);
        let status = conditions.into_iter().zip(CONDITION_BITS).fold(top, |status, (condition, bit)| {
            let placed = self.shl(condition, bit);
            self.or(status, placed)
        });
        self.builder.set(X87_STATUS, status);
    }

    fn compare_floats(&mut self, name: &str) {
        let other = match self.instruction.op_count() {
            0 if name == "ftst" => [0.into(); 2],
            0 => self.at(1),
            count => self.float_operand(count - 1, name.starts_with("fi")),
        };
        let [less, equal, unordered] = self.order(self.at(0), other);
        let conditions = [self.or(less, unordered), 0.into(), unordered, self.or(equal, unordered)];
        self.set_conditions(conditions);
    }

    /// `fxam`: C0 is set for a NaN or an infinity, C2 for all but a NaN and zero, and C3 for zero or a denormal.
    /// None is set for a float that lacks its integer bit and is no denormal.
    fn examine(&mut self, [significand, high]: Float) {
        let exponent = self.and(high, SIGN - 1);
        let fraction = self.and(significand, low_bits(QWORD - 1));
        let [is_special, is_tiny] = [self.eq(exponent, SIGN - 1), self.eq(exponent, 0)];
        let [is_infinite, is_nonzero] = [self.eq(fraction, 0), self.ne(significand, 0)];
        let is_number = self.select(is_special, is_infinite, is_nonzero);
        let sign = self.sign(high, WORD);
        let integer_bit = self.sign(significand, QWORD);
        let is_supported = self.or(integer_bit, is_tiny);
        let [is_special, is_number] = [is_special, is_number].map(|holds| self.and(holds, is_supported));
        self.set_conditions([is_special, sign, is_number, is_tiny]);
    }

    fn move_float_if(&mut self, name: &str) -> Lifted {
        use ConditionCode as C;
        let codes = [
            ("b", C::b),
            ("e", C::e),
            ("be", C::be),
            ("u", C::p),
            ("nb", C::ae),
            ("ne", C::ne),
            ("nbe", C::a),
            ("nu", C::np),
        ];
        let (_, code) = codes.into_iter().find(|(own, _)| name.strip_prefix("fcmov") == Some(own))?;
        let holds = self.condition(code);
        let [old, new] = [self.at(0), self.at(self.index(1))];
        let chosen = [0, 1].map(|half| self.select(holds, new[half], old[half]));
        self.set_at(0, chosen);
        Some(())
    }
}
