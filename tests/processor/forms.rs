//! The forms of instructions, and random operands for them.

use fastrand::Rng;
use iced_x86::{
    Code, CpuidFeature as F, EncodingKind, FlowControl, Instruction, Mnemonic, OpCodeOperandKind as K,
    OpKind, Register as R,
};

use crate::case::{Case, Patch};
use crate::state::{self, MEMORY, OPERAND, X87_STORED, address_of, integer, low_bits, pick, word_of};

/// An opcode, with a register or with memory where it takes either.
#[derive(Clone, Copy, Debug)]
pub struct Form {
    pub code: Code,
    pub has_memory: bool,
}

/// The numbers of the general registers but `rsp`, and of those that no instruction with an address implies.
pub const ANY_REGISTER: [u32; 15] = [0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
const POINTERS: &[u32] = ANY_REGISTER.split_at(4).1;

/// Whether a feature is among those that impleak reports, and this processor has it.
fn is_tested(feature: F) -> bool {
    use std::arch::is_x86_feature_detected as has;
    match feature {
        F::INTEL8086 | F::INTEL186 | F::INTEL286 | F::INTEL386 | F::INTEL486 | F::X64 => true,
        F::FPU | F::FPU287 | F::FPU387 | F::CMOV | F::CX8 | F::CLFSH | F::FXSR => true,
        F::MMX | F::SSE | F::SSE2 | F::MULTIBYTENOP | F::PAUSE | F::PREFETCHW | F::CET_IBT => true,
        // The driver needs AVX, which comes after all these.
        F::SSE3 | F::SSSE3 | F::SSE4_1 | F::SSE4_2 | F::POPCNT | F::CMPXCHG16B | F::XSAVE | F::AVX => true,
        F::ADX => has!("adx"),
        F::AES => has!("aes"),
        F::AVX2 => has!("avx2"),
        F::BMI1 => has!("bmi1"),
        F::BMI2 => has!("bmi2"),
        F::F16C => has!("f16c"),
        F::FMA => has!("fma"),
        F::LZCNT => has!("lzcnt"),
        F::MOVBE => has!("movbe"),
        F::PCLMULQDQ => has!("pclmulqdq"),
        F::SHA => has!("sha"),
        F::VAES => has!("vaes"),
        F::VPCLMULQDQ => has!("vpclmulqdq"),
        _ => false,
    }
}

/// Whether it is one instruction that a program may run, that goes on to the next, and does not describe the host.
fn is_ordinary(code: Code) -> bool {
    let info = code.op_code();
    let is_single = info.is_instruction() && !info.fwait() && !info.is_reserved_nop();
    let is_current = info.mode64() && info.decoder_option() == 0;
    is_single
        && is_current
        && matches!(code.encoding(), EncodingKind::Legacy | EncodingKind::VEX)
        && code.flow_control() == FlowControl::Next
        && !code.is_privileged()
        && code.mnemonic() != Mnemonic::Xgetbv
}

fn takes_either(kind: K) -> bool {
    let general = [K::r8_or_mem, K::r16_or_mem, K::r32_or_mem, K::r64_or_mem];
    general.contains(&kind) || matches!(kind, K::mm_or_mem | K::xmm_or_mem | K::ymm_or_mem)
}

pub fn all() -> Vec<Form> {
    let is_wanted = |code: &Code| is_ordinary(*code) && code.cpuid_features().iter().copied().all(is_tested);
    let variants = |code: Code| {
        let has_choice = code.op_code().op_kinds().iter().copied().any(takes_either);
        let choices: &[bool] = if has_choice { &[false, true] } else { &[false] };
        choices.iter().map(move |&has_memory| Form { code, has_memory })
    };
    Code::values().filter(is_wanted).flat_map(variants).collect()
}

/// A register that an operand may be, with one of some numbers if it has the choice.
fn register(rng: &mut Rng, kind: K, numbers: &[u32]) -> Option<R> {
    const HIGH_BYTES: u32 = 4;
    const MMX_REGISTERS: u32 = 8;
    let number = pick(rng, numbers);
    Some(match kind {
        K::r8_or_mem | K::r8_reg | K::r8_opcode => {
            let is_late = number >= HIGH_BYTES || rng.u32(..3) == 0;
            R::AL + number + if is_late { HIGH_BYTES } else { 0 }
        }
        K::r16_or_mem | K::r16_reg | K::r16_reg_mem | K::r16_rm | K::r16_opcode => R::AX + number,
        K::r32_or_mem | K::r32_reg | K::r32_reg_mem | K::r32_rm | K::r32_opcode | K::r32_vvvv => {
            R::EAX + number
        }
        K::r64_or_mem | K::r64_reg | K::r64_reg_mem | K::r64_rm | K::r64_opcode | K::r64_vvvv => {
            R::RAX + number
        }
        K::mm_or_mem | K::mm_reg | K::mm_rm => R::MM0 + number % MMX_REGISTERS,
        K::xmm_or_mem | K::xmm_reg | K::xmm_rm | K::xmm_vvvv | K::xmm_is4 => R::XMM0 + number,
        K::ymm_or_mem | K::ymm_reg | K::ymm_rm | K::ymm_vvvv | K::ymm_is4 => R::YMM0 + number,
        K::sti_opcode => R::ST0 + number % X87_STORED as u32,
        K::st0 => R::ST0,
        K::al => R::AL,
        K::cl => R::CL,
        K::ax => R::AX,
        K::eax => R::EAX,
        K::rax => R::RAX,
        K::seg_reg | K::fs => R::FS,
        K::gs => R::GS,
        _ => return None,
    })
}

/// The kind of an immediate, and its bits.
fn immediate(kind: K, is_second: bool) -> Option<(OpKind, u32)> {
    Some(match kind {
        K::imm8 if is_second => (OpKind::Immediate8_2nd, 8),
        K::imm8 | K::imm8_const_1 => (OpKind::Immediate8, 8),
        K::imm8sex16 => (OpKind::Immediate8to16, 8),
        K::imm8sex32 => (OpKind::Immediate8to32, 8),
        K::imm8sex64 => (OpKind::Immediate8to64, 8),
        K::imm16 => (OpKind::Immediate16, 16),
        K::imm32 => (OpKind::Immediate32, 32),
        K::imm32sex64 => (OpKind::Immediate32to64, 32),
        K::imm64 => (OpKind::Immediate64, 64),
        _ => return None,
    })
}

fn set_displacement(instruction: &mut Instruction, displacement: u64, bytes: u32) {
    instruction.set_memory_displacement64(displacement);
    instruction.set_memory_displ_size(bytes);
}

/// Points a memory operand at [`OPERAND`], in one of the ways to write an address.
fn address(rng: &mut Rng, instruction: &mut Instruction, case: &mut Case) {
    let target = address_of(OPERAND);
    if rng.u32(..8) == 0 {
        instruction.set_memory_base(pick(rng, &[R::RIP, R::None]));
        return set_displacement(instruction, target, u64::BITS / u8::BITS);
    }
    let (first, width) = if rng.u32(..8) == 0 { (R::EAX, u32::BITS) } else { (R::RAX, u64::BITS) };
    let mut pointer =
        |register: R, value: u64| case.before.push(Patch::field(word_of(register), width, value));
    let displacement = i64::from(rng.i16(..)) as u64;
    let mut rest = target.wrapping_sub(displacement);
    if rng.bool() {
        let index = first + pick(rng, POINTERS);
        let scale = pick(rng, &[1, 2, 4, 8]);
        let value = integer(rng, u64::BITS);
        instruction.set_memory_index(index);
        instruction.set_memory_index_scale(scale);
        pointer(index, value);
        rest = rest.wrapping_sub(value.wrapping_mul(scale.into()));
    }
    let base = first + pick(rng, POINTERS);
    instruction.set_memory_base(base);
    pointer(base, rest);
    set_displacement(instruction, displacement & low_bits(width), width / u8::BITS);
}

/// The address of a gather, whose indices are small and have one sign in each lane.
fn gathered_address(rng: &mut Rng, kind: K, instruction: &mut Instruction, case: &mut Case) {
    const INDEX_BITS: u32 = 3;
    let first = if matches!(kind, K::mem_vsib32x | K::mem_vsib64x) { R::XMM0 } else { R::YMM0 };
    let width = if matches!(kind, K::mem_vsib32x | K::mem_vsib32y) { u32::BITS } else { u64::BITS };
    let index = first + pick(rng, &ANY_REGISTER);
    let base = R::RAX + pick(rng, POINTERS);
    instruction.set_memory_base(base);
    instruction.set_memory_index(index);
    instruction.set_memory_index_scale(pick(rng, &[1, 2, 4, 8]));
    case.point(base, address_of(OPERAND));
    for word in 0..state::VECTOR_WORDS {
        let mut patch = Patch { at: word_of(index) + word, kept: 0, set: 0 };
        for start in (0..u64::BITS).step_by(width as usize) {
            patch.kept |= low_bits(INDEX_BITS) << start;
            patch.set |= if rng.bool() { (low_bits(width) & !low_bits(INDEX_BITS)) << start } else { 0 };
        }
        case.before.push(patch);
    }
}

/// An operand in memory, of any kind.
fn memory(rng: &mut Rng, kind: K, instruction: &mut Instruction, case: &mut Case) -> OpKind {
    const MOST_APART: i64 = 32;
    let nearby = address_of(OPERAND).wrapping_add_signed(rng.i64(-MOST_APART..MOST_APART));
    match kind {
        K::seg_rSI => {
            case.point(R::RSI, address_of(OPERAND));
            return OpKind::MemorySegRSI;
        }
        K::es_rDI | K::seg_rDI => {
            case.point(R::RDI, nearby);
            return if kind == K::es_rDI { OpKind::MemoryESRDI } else { OpKind::MemorySegRDI };
        }
        K::seg_rBX_al => {
            instruction.set_memory_base(R::RBX);
            instruction.set_memory_index(R::AL);
            case.point(R::RBX, address_of(MEMORY));
        }
        K::mem_offs => set_displacement(instruction, nearby, u64::BITS / u8::BITS),
        K::mem_vsib32x | K::mem_vsib32y | K::mem_vsib64x | K::mem_vsib64y => {
            gathered_address(rng, kind, instruction, case);
        }
        _ => address(rng, instruction, case),
    }
    OpKind::Memory
}

impl Form {
    /// Whether a byte or `cl` chooses what it does, so that it needs many cases.
    pub fn has_selector(self) -> bool {
        self.code.op_code().op_kinds().iter().any(|kind| matches!(kind, K::imm8 | K::cl))
    }

    /// An instruction of this form, which may have no encoding. The case gets the patches that its address needs.
    pub fn instruction(self, rng: &mut Rng, numbers: &[u32], case: &mut Case) -> Instruction {
        let info = self.code.op_code();
        let mut instruction = Instruction::default();
        instruction.set_code(self.code);
        for (operand, &kind) in (0..).zip(info.op_kinds()) {
            let is_memory = self.has_memory && takes_either(kind);
            if let Some(register) = register(rng, kind, numbers).filter(|_| !is_memory) {
                instruction.set_op_kind(operand, OpKind::Register);
                instruction.set_op_register(operand, register);
            } else if let Some((own, width)) = immediate(kind, self.code.mnemonic() == Mnemonic::Enter) {
                let value = match kind {
                    K::imm8_const_1 => 1,
                    K::imm8 if rng.bool() => rng.u8(..).into(),
                    _ => integer(rng, width),
                };
                instruction.set_op_kind(operand, own);
                instruction.set_immediate_u64(operand, value);
            } else {
                let own = memory(rng, kind, &mut instruction, case);
                instruction.set_op_kind(operand, own);
            }
        }
        let may_lock = info.can_use_lock_prefix() && instruction.op0_kind() == OpKind::Memory;
        instruction.set_has_lock_prefix(may_lock && rng.bool());
        match rng.u32(..3) {
            0 if info.can_use_rep_prefix() => instruction.set_has_rep_prefix(true),
            1 if info.can_use_repne_prefix() => instruction.set_has_repne_prefix(true),
            _ => {}
        }
        instruction
    }
}
