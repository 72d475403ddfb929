//! Moves between general registers and memory, the stack, and exchanges.

use iced_x86::{ConditionCode, FlowControl, Mnemonic as M, Register};

use super::flags::Flag;
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD, WORD};
use super::registers::{self, DIRECTION, RAX, RBP, RBX, RCX, RDX, RSP};
use crate::kernel::flat::{Operand, Sight};
use crate::kernel::operation::OpKind;

/// The picks of [`OpKind::Shuffle`] that reverse a word.
const REVERSED: u64 = 0x0001_0203_0405_0607;

impl Lifter {
    pub fn lift_move(&mut self) -> Lifted {
        let instruction = self.instruction;
        match instruction.mnemonic() {
            M::Mov | M::Movzx | M::Movnti => self.convert(|_, value| value),
            M::Movsx | M::Movsxd => self.convert(|this, value| this.extend(value, this.width(1))),
            // Its result is undefined.
            M::Bswap if self.width(0) == WORD => return None,
            M::Movbe | M::Bswap => self.convert(Lifter::reversed),
            M::Lea => {
                let offset = self.offset();
                self.write(0, offset);
            }
            M::Xchg | M::Xadd => self.exchange(),
            M::Cmpxchg => self.compare_and_exchange(),
            M::Cmpxchg8b => self.compare_and_exchange_pair(DWORD),
            M::Cmpxchg16b => self.compare_and_exchange_pair(QWORD),
            M::Cbw => self.widen(WORD),
            M::Cwde => self.widen(DWORD),
            M::Cdqe => self.widen(QWORD),
            M::Cwd => self.spread_sign(WORD),
            M::Cdq => self.spread_sign(DWORD),
            M::Cqo => self.spread_sign(QWORD),
            M::Xlatb => {
                let byte = self.read(0);
                self.set(RAX, BYTE, byte);
            }
            M::Push | M::Pushfq | M::Pop | M::Popfq | M::Leave => self.use_stack()?,
            M::Lahf => {
                let flags = self.rflags();
                self.set_register(Register::AH, flags);
            }
            M::Sahf => {
                let flags = self.register(Register::AH);
                self.set_rflags(flags, BYTE);
            }
            M::Clc => self.set_flag(Flag::Carry, 0),
            M::Stc => self.set_flag(Flag::Carry, 1),
            M::Cmc => {
                let inverted = self.condition(ConditionCode::ae);
                self.set_flag(Flag::Carry, inverted);
            }
            M::Cld => self.builder.set(DIRECTION, 0),
            M::Std => self.builder.set(DIRECTION, 1),
            M::Nop | M::Reservednop | M::Endbr32 | M::Endbr64 | M::Pause | M::Rdsspq | M::Rdsspd => {}
            M::Lfence | M::Sfence | M::Mfence | M::Emms | M::Wait => {}
            M::Prefetcht0
            | M::Prefetcht1
            | M::Prefetcht2
            | M::Prefetchnta
            | M::Prefetchw
            | M::Prefetch
            | M::Clflush => {
                let address = self.address();
                self.builder.show(Sight::Address, [address; 2]);
            }
            _ if instruction.condition_code() != ConditionCode::None
                && instruction.flow_control() == FlowControl::Next =>
            {
                self.conditional()?;
            }
            _ => return None,
        }
        Some(())
    }

    /// Writes the first operand with something that is made of the last.
    fn convert(&mut self, conversion: impl FnOnce(&mut Self, Operand) -> Operand) {
        let value = self.read(self.instruction.op_count() - 1);
        let converted = conversion(self, value);
        self.write(0, converted);
    }

    fn reversed(&mut self, value: Operand) -> Operand {
        let whole = self.apply(OpKind::Shuffle, QWORD, value, REVERSED);
        self.shr(whole, u64::from(QWORD - self.width(0)))
    }

    /// `setcc` and `cmovcc`, which are no branches.
    fn conditional(&mut self) -> Lifted {
        let holds = self.condition(self.instruction.condition_code());
        let value = match self.instruction.op_count() {
            1 => holds,
            2 => {
                let [old, new] = [self.read(0), self.read(1)];
                self.select(holds, new, old)
            }
            _ => return None,
        };
        self.write(0, value);
        Some(())
    }

    fn widen(&mut self, width: u32) {
        let extended = self.extend(self.builder.get(RAX), width / 2);
        self.set(RAX, width, extended);
    }

    fn spread_sign(&mut self, width: u32) {
        let value = self.get(RAX, width);
        let sign = self.apply(OpKind::ShrS, width, value, u64::from(width - 1));
        self.set(RDX, width, sign);
    }

    pub fn push(&mut self, value: Operand) {
        let top = self.sub(self.builder.get(RSP), u64::from(QWORD / BYTE));
        self.store(top, QWORD, value);
        self.builder.set(RSP, top);
    }

    pub fn pop(&mut self) -> Operand {
        let top = self.builder.get(RSP);
        let rest = self.add(top, u64::from(QWORD / BYTE));
        self.builder.set(RSP, rest);
        self.load(top, QWORD)
    }

    fn use_stack(&mut self) -> Lifted {
        let mnemonic = self.instruction.mnemonic();
        let is_whole = self.instruction.stack_pointer_increment().unsigned_abs() == QWORD / BYTE;
        (is_whole || self.instruction.code() == iced_x86::Code::Leaveq).then_some(())?;
        match mnemonic {
            M::Push | M::Pushfq => {
                let value = if mnemonic == M::Push { self.read(0) } else { self.rflags() };
                self.push(value);
            }
            M::Pop | M::Popfq => {
                let value = self.pop();
                if mnemonic == M::Pop { self.write(0, value) } else { self.set_rflags(value, QWORD) }
            }
            _ => {
                self.builder.set(RSP, self.builder.get(RBP));
                let frame = self.pop();
                self.builder.set(RBP, frame);
            }
        }
        Some(())
    }

    /// Memory is written first, while the registers still give its address.
    fn exchange(&mut self) {
        let [a, b] = [self.read(0), self.read(1)];
        let is_sum = self.instruction.mnemonic() == M::Xadd;
        let first = if is_sum { self.arithmetic(OpKind::Add, self.width(0), [a, b, 0.into()]) } else { b };
        let mut writes = [(1, a), (0, first)];
        if self.is_memory(0) {
            writes.reverse();
        }
        writes.into_iter().for_each(|(operand, value)| self.write(operand, value));
    }

    /// Writes a general register only if a test holds, and else leaves all its 64 bits.
    fn set_if(&mut self, test: Operand, register: Register, value: Operand) {
        let slot = registers::slot(register);
        let old = self.builder.get(slot);
        self.set_register(register, value);
        let chosen = self.select(test, self.builder.get(slot), old);
        self.builder.set(slot, chosen);
    }

    fn compare_and_exchange(&mut self) {
        let width = self.width(0);
        let [old, new, expected] = [self.read(0), self.read(1), self.get(RAX, width)];
        self.arithmetic(OpKind::Sub, width, [expected, old, 0.into()]);
        let [is_equal, differs] = [self.eq(expected, old), self.ne(expected, old)];
        if self.is_memory(0) {
            let chosen = self.select(is_equal, new, old);
            self.write(0, chosen);
        } else {
            self.set_if(is_equal, self.instruction.op_register(0), new);
        }
        let accumulators = [Register::AL, Register::AX, Register::EAX, Register::RAX];
        self.set_if(differs, accumulators[(width / BYTE).ilog2() as usize], old);
    }

    fn compare_and_exchange_pair(&mut self, width: u32) {
        let low = self.address();
        let addresses = [low, self.add(low, u64::from(width / BYTE))];
        let old = addresses.map(|address| self.load(address, width));
        let expected = [self.get(RAX, width), self.get(RDX, width)];
        let halves = [0, 1].map(|half| self.eq(old[half], expected[half]));
        let is_equal = self.and(halves[0], halves[1]);
        self.set_flag(Flag::Zero, is_equal);
        for (half, (new, accumulator)) in [(RBX, RAX), (RCX, RDX)].into_iter().enumerate() {
            let stored = self.select(is_equal, self.builder.get(new), old[half]);
            self.store(addresses[half], width, stored);
            let loaded = self.select(is_equal, self.builder.get(accumulator), old[half]);
            self.builder.set(accumulator, loaded);
        }
    }
}
