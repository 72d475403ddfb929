//! The instructions that end a block: jumps, calls, repeated string instructions, and those that need a service.

use iced_x86::{Code, ConditionCode, FlowControl, Mnemonic as M, OpKind as Kind};

use super::flags::Flag;
use super::operands::{BYTE, DWORD, Lifter, QWORD};
use super::registers::{
    DIRECTION, FIRST_MXCSR, FIRST_X87_CONTROL, MXCSR, RAX, RCX, RDI, RSI, RSP, X87_CONTROL,
};
use crate::kernel::flat::{Interrupt, Label, Operand, Sight, Slot};
use crate::kernel::operation::OpKind;

/// An address with this bit is the label of one round of the repeated instruction there.
pub const ROUND: Label = 1 << 62;

/// The bits that choose the rounding and the masks in `mxcsr`, and the precision and the masks of the x87.
const MXCSR_MODE: u64 = 0xffc0;
const X87_MODE: u64 = 0x33f;

/// How a block ends.
pub enum Ending {
    Jump(Label),
    /// It takes the second way if the test holds.
    Branch(Operand, [Label; 2]),
    Computed(Operand),
    Call(Operand),
    Return(Operand),
    Ask(Question),
    Stop(Interrupt),
}

/// What an instruction asks of the system or of the processor.
#[derive(Clone, Copy)]
pub enum Question {
    SystemCall,
    ClientRequest,
    Identity,
    Ticks,
    /// So many random bits, into a register.
    Random(Slot, u32),
    /// That the bits of a mask in a register are as a process starts with them.
    Mode {
        register: Slot,
        mask: u64,
        first: u64,
    },
    /// The stack has grown by the stretch that is handed over.
    NewFrame,
}

impl Lifter {
    pub fn lift_control(&mut self) -> Option<Ending> {
        let instruction = self.instruction;
        let next = instruction.next_ip();
        let taken = [next, instruction.near_branch_target()];
        Some(match instruction.mnemonic() {
            M::Jmp if instruction.is_jmp_short_or_near() => Ending::Jump(taken[1]),
            M::Jmp if instruction.code() == Code::Jmp_rm64 => Ending::Computed(self.read(0)),
            M::Call if matches!(instruction.code(), Code::Call_rel32_64 | Code::Call_rm64) => {
                let target = if instruction.is_call_near() { taken[1].into() } else { self.read(0) };
                self.push(next.into());
                Ending::Call(target)
            }
            M::Ret if matches!(instruction.code(), Code::Retnq | Code::Retnq_imm16) => {
                let target = self.pop();
                let arguments = if instruction.op_count() > 0 { instruction.immediate16() } else { 0 };
                let rest = self.add(self.builder.get(RSP), u64::from(arguments));
                self.builder.set(RSP, rest);
                Ending::Return(target)
            }
            M::Jrcxz | M::Jecxz => {
                let count = self.get(RCX, if instruction.mnemonic() == M::Jrcxz { QWORD } else { DWORD });
                Ending::Branch(self.eq(count, 0), taken)
            }
            _ if matches!(
                instruction.code(),
                Code::Loop_rel8_64_RCX | Code::Loope_rel8_64_RCX | Code::Loopne_rel8_64_RCX
            ) =>
            {
                Ending::Branch(self.goes_on(instruction.condition_code()), taken)
            }
            _ if instruction.is_jcc_short_or_near() => {
                Ending::Branch(self.condition(instruction.condition_code()), taken)
            }
            M::Ud0 | M::Ud1 | M::Ud2 | M::Hlt | M::Int3 => Ending::Stop(Interrupt::Trap),
            M::Syscall => Ending::Ask(Question::SystemCall),
            M::Cpuid => Ending::Ask(Question::Identity),
            M::Rdtsc | M::Rdtscp => {
                if instruction.mnemonic() == M::Rdtscp {
                    self.builder.set(RCX, 0);
                }
                Ending::Ask(Question::Ticks)
            }
            M::Rdrand | M::Rdseed if self.width(0) >= DWORD => {
                self.set_only(&[(Flag::Carry, 1.into())]);
                Ending::Ask(Question::Random(
                    super::registers::slot(instruction.op_register(0)),
                    self.width(0),
                ))
            }
            M::Ldmxcsr | M::Vldmxcsr => self.set_mode(MXCSR, MXCSR_MODE, FIRST_MXCSR),
            M::Fldcw => self.set_mode(X87_CONTROL, X87_MODE, FIRST_X87_CONTROL),
            _ if self.is_string() && self.is_repeated() => {
                let count = self.builder.get(RCX);
                self.builder.show(Sight::Length, [count; 2]);
                Ending::Branch(self.ne(count, 0), [next, instruction.ip() | ROUND])
            }
            _ => return None,
        })
    }

    fn set_mode(&mut self, register: Slot, mask: u64, first: u64) -> Ending {
        let value = self.read(0);
        self.builder.set(register, value);
        Ending::Ask(Question::Mode { register, mask, first })
    }

    /// Counts `rcx` down, and gives whether it is not 0 and a condition holds.
    fn goes_on(&mut self, code: ConditionCode) -> Operand {
        let left = self.sub(self.builder.get(RCX), 1);
        self.builder.set(RCX, left);
        let [has_more, holds] = [self.ne(left, 0), self.condition(code)];
        self.and(has_more, holds)
    }

    /// Whether it is a string instruction on memory, with 64-bit addresses.
    pub fn is_string(&self) -> bool {
        let instruction = &self.instruction;
        let is_plain = |kind| matches!(kind, Kind::MemorySegRSI | Kind::MemoryESRDI | Kind::Register);
        let is_port = instruction.is_privileged() || instruction.flow_control() != FlowControl::Next;
        instruction.is_string_instruction() && !is_port && instruction.op_kinds().all(is_plain)
    }

    fn is_repeated(&self) -> bool {
        self.instruction.has_rep_prefix() || self.instruction.has_repne_prefix()
    }

    /// One round of a repeated instruction.
    pub fn lift_round(&mut self) -> Ending {
        let compares = self.lift_string();
        let code = match (compares, self.instruction.has_repne_prefix()) {
            (false, _) => ConditionCode::None,
            (true, false) => ConditionCode::e,
            (true, true) => ConditionCode::ne,
        };
        Ending::Branch(self.goes_on(code), [self.instruction.next_ip(), self.instruction.ip() | ROUND])
    }

    /// Moves or compares one element, and says whether it compares.
    pub fn lift_string(&mut self) -> bool {
        let bytes = self.instruction.memory_size().size() as u64;
        let width = bytes as u32 * BYTE;
        let stride = self.select(self.builder.get(DIRECTION), bytes.wrapping_neg(), bytes);
        let [first, second] = [0, 1].map(|operand| {
            let kind = self.instruction.op_kind(operand);
            let pointer =
                (kind != Kind::Register).then_some(if kind == Kind::MemoryESRDI { RDI } else { RSI })?;
            let offset = self.builder.get(pointer);
            let moved = self.add(offset, stride);
            self.builder.set(pointer, moved);
            Some(if pointer == RSI { self.in_segment(offset) } else { offset })
        });
        let mut element = |address: Option<Operand>| match address {
            Some(address) => self.load(address, width),
            None => self.get(RAX, width),
        };
        let value = element(second);
        let compares = self.instruction.rflags_modified() != 0;
        match first {
            _ if compares => {
                let operands = [
                    if let Some(address) = first { self.load(address, width) } else { self.get(RAX, width) },
                    value,
                    0.into(),
                ];
                self.arithmetic(OpKind::Sub, width, operands);
            }
            Some(address) => self.store(address, width, value),
            None => self.set(RAX, width, value),
        }
        compares
    }
}
