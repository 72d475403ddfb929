//! A case is a few instructions, with the changes that keep a random state from faulting, and those that clear what
//! the manuals leave undefined.

use std::collections::BTreeSet;

use fastrand::Rng;
use iced_x86::{
    Code, CpuidFeature, Decoder, DecoderOptions, Encoder, Instruction, Mnemonic as M, OpKind, Register as R,
    RflagsBits as Flag,
};

use crate::forms::{ANY_REGISTER, Form};
use crate::state::{
    FIRST_X87_CONTROL, FLAGS, OPERAND, STACK_TOP, USER_FLAGS, WORD_BYTES, X87_CONTROL, X87_LOADED,
    X87_ROUNDING, X87_STACK, X87_STATUS, address_of, integer, low_bits, pick, word_of,
};

/// The bit of each flag in `rflags`, and of each condition in the status word of the x87.
const FLAG_BITS: [(u32, u32); 6] =
    [(Flag::CF, 0), (Flag::PF, 2), (Flag::AF, 4), (Flag::ZF, 6), (Flag::SF, 7), (Flag::OF, 11)];
const CONDITION_BITS: [(u32, u32); 4] = [(Flag::C0, 8), (Flag::C1, 9), (Flag::C2, 10), (Flag::C3, 14)];
const X87_TOP: u64 = 0x3800;

const FIRST_MXCSR: u64 = 0x1f80;

const ATTEMPTS: usize = 1_000;
const LONGEST_SEQUENCE: usize = 8;

/// Keeps some bits of a word of the state, and then sets some.
#[derive(Clone, Copy)]
pub struct Patch {
    pub at: usize,
    pub kept: u64,
    pub set: u64,
}

impl Patch {
    /// Sets so many low bits.
    pub fn field(at: usize, width: u32, value: u64) -> Patch {
        Patch { at, kept: !low_bits(width), set: value & low_bits(width) }
    }

    fn keeping(at: usize, kept: u64) -> Patch {
        Patch { at, kept, set: 0 }
    }
}

/// MMX and the x87 share their registers, so a case has at most one of them.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Unit {
    #[default]
    Neither,
    Mmx,
    X87,
}

#[derive(Clone, Default)]
pub struct Case {
    /// A branch has no target yet. It jumps over the next instruction.
    pub instructions: Vec<Instruction>,
    pub unit: Unit,
    pub before: Vec<Patch>,
    pub after: Vec<Patch>,
    /// The flags that are undefined at its end.
    undefined: u32,
}

fn placed(flags: u32, bits: &[(u32, u32)]) -> u64 {
    bits.iter().filter(|(flag, _)| flags & flag != 0).map(|(_, bit)| 1 << bit).sum()
}

/// Whether it has an encoding that is valid. Not all have, as `ah` cannot go with `r8b`.
fn is_encodable(instruction: &Instruction) -> bool {
    let mut encoder = Encoder::new(u64::BITS);
    encoder.encode(instruction, 0).is_ok()
        && !Decoder::new(u64::BITS, &encoder.take_buffer(), DecoderOptions::NONE).decode().is_invalid()
}

fn unit_of(instruction: &Instruction) -> Unit {
    use CpuidFeature::{FPU, FPU287, FPU387};
    let is_x87 = instruction.cpuid_features().iter().any(|feature| matches!(feature, FPU | FPU287 | FPU387));
    match (0..instruction.op_count()).any(|operand| instruction.op_register(operand).is_mm()) {
        true => Unit::Mmx,
        // It empties the stack, which then cannot be stored.
        false if instruction.mnemonic() == M::Fninit => Unit::Neither,
        false if is_x87 => Unit::X87,
        false => Unit::Neither,
    }
}

/// The bits of the first operand.
fn width_of(instruction: &Instruction) -> u32 {
    let is_register = instruction.op0_kind() == OpKind::Register;
    let bytes =
        if is_register { instruction.op0_register().size() } else { instruction.memory_size().size() };
    bytes as u32 * u8::BITS
}

/// The words of the state that hold its registers and its memory operand.
fn operand_words(instruction: &Instruction) -> BTreeSet<usize> {
    let words = |operand: u32| {
        let register = instruction.op_register(operand);
        let (first, bytes) = match instruction.op_kind(operand) {
            OpKind::Register => (word_of(register), register.size()),
            OpKind::Memory => (OPERAND, instruction.memory_size().size()),
            _ => (0, 0),
        };
        first..first + bytes.div_ceil(WORD_BYTES)
    };
    (0..instruction.op_count()).flat_map(words).collect()
}

/// Keeps the lowest bits of a field, and makes its others all clear or all set.
fn small(at: usize, field: std::ops::Range<u32>, bits: u32, is_negative: bool) -> Patch {
    let upper = low_bits(field.end) & !low_bits(field.start + bits);
    Patch { at, kept: !upper, set: if is_negative { upper } else { 0 } }
}

impl Case {
    pub fn point(&mut self, register: R, address: u64) {
        self.before.push(Patch::field(word_of(register), u64::BITS, address));
    }

    /// The words of the state that its operands name, for a report.
    pub fn inputs(&self) -> BTreeSet<usize> {
        let mut words = BTreeSet::from([FLAGS]);
        if self.unit == Unit::X87 {
            words.extend([X87_CONTROL, X87_STACK, X87_STACK + 1]);
        }
        words.extend(self.instructions.iter().flat_map(operand_words));
        words
    }

    /// One instruction of a form.
    pub fn single(rng: &mut Rng, form: Form) -> Case {
        let attempt = |_| {
            let mut case = Case::default();
            // With few registers, operands are often the same one.
            let numbers = if rng.u32(..4) == 0 { &ANY_REGISTER[..3] } else { &ANY_REGISTER };
            case.push(rng, form, numbers)?;
            Some(case.finished())
        };
        (0..ATTEMPTS).find_map(attempt).unwrap_or_else(|| panic!("{form:?} has no valid operands"))
    }

    /// Instructions on a few registers, with branches. The lifter simplifies these together, and leaves out the flags
    /// that it takes nothing to read.
    pub fn sequence(rng: &mut Rng, groups: &[Vec<Form>]) -> Case {
        let mut case = Case::default();
        let length = rng.usize(2..=LONGEST_SEQUENCE);
        while case.instructions.len() < length {
            let mut longer = case.clone();
            let group = &groups[rng.usize(..groups.len())];
            let form = pick(rng, group);
            let may_skip = rng.u32(..4) == 0;
            let is_valid = (!may_skip || longer.push_branch(rng).is_some())
                && longer.push(rng, form, &ANY_REGISTER[..3]).is_some();
            if is_valid && longer.before.is_empty() && longer.unit == Unit::Neither {
                longer.undefined |= if may_skip { case.undefined } else { 0 };
                case = longer;
            }
        }
        case.finished()
    }

    fn push_branch(&mut self, rng: &mut Rng) -> Option<()> {
        use Code::*;
        let codes = [
            [Jo_rel8_64, Jno_rel8_64, Jb_rel8_64, Jae_rel8_64, Je_rel8_64, Jne_rel8_64, Jbe_rel8_64],
            [Ja_rel8_64, Js_rel8_64, Jns_rel8_64, Jp_rel8_64, Jnp_rel8_64, Jl_rel8_64, Jge_rel8_64],
            [
                Jle_rel8_64,
                Jg_rel8_64,
                Jmp_rel8_64,
                Jrcxz_rel8_64,
                Loop_rel8_64_RCX,
                Loope_rel8_64_RCX,
                Loopne_rel8_64_RCX,
            ],
        ];
        let branch = Instruction::with_branch(pick(rng, codes.as_flattened()), 0).unwrap();
        self.instructions.push(branch);
        (branch.rflags_read() & self.undefined == 0).then_some(())
    }

    /// Adds an instruction, unless its operands turn out not to go together.
    fn push(&mut self, rng: &mut Rng, form: Form, numbers: &[u32]) -> Option<()> {
        let mut instruction = form.instruction(rng, numbers, self);
        let mut undefined = instruction.rflags_undefined();
        let mut modified = instruction.rflags_modified();
        match instruction.mnemonic() {
            M::Shl | M::Sal | M::Shr | M::Sar | M::Rol | M::Ror | M::Rcl | M::Rcr | M::Shld | M::Shrd => {
                [modified, undefined] = self.shift(rng, &instruction)?;
            }
            M::Div | M::Idiv => self.division(rng, &instruction)?,
            M::Bt | M::Bts | M::Btr | M::Btc
                if form.has_memory && instruction.op1_kind() == OpKind::Register =>
            {
                const OFFSET_BITS: u32 = 9;
                let at = word_of(instruction.op1_register());
                self.before.push(small(at, 0..width_of(&instruction), OFFSET_BITS, rng.bool()));
            }
            M::Dpps | M::Dppd | M::Vdpps | M::Vdppd => self.keep_finite(&instruction),
            M::Leave => self.point(R::RBP, address_of(OPERAND)),
            M::Popfq => self.before.push(Patch::keeping(STACK_TOP, USER_FLAGS)),
            M::Ldmxcsr | M::Vldmxcsr => self.before.push(Patch::field(OPERAND, u32::BITS, FIRST_MXCSR)),
            M::Fldcw => self.before.push(Patch { at: OPERAND, kept: X87_ROUNDING, set: FIRST_X87_CONTROL }),
            // A register that is stored afterwards must not be empty.
            M::Ffree | M::Ffreep => instruction.set_op0_register(R::ST0 + (X87_LOADED as u32 - 1)),
            _ if instruction.has_rep_prefix() || instruction.has_repne_prefix() => {
                const COUNT_BITS: u32 = 3;
                self.before.push(Patch::keeping(word_of(R::RCX), low_bits(COUNT_BITS)));
            }
            _ => {}
        }
        let reads_undefined = instruction.rflags_read() & self.undefined != 0;
        self.undefined = self.undefined & !modified | undefined;
        self.unit = unit_of(&instruction);
        self.instructions.push(instruction);
        (is_encodable(&instruction) && !reads_undefined && !self.has_conflict()).then_some(())
    }

    /// Processors differ in which NaN a dot product gives, so each float loses the top bit of its exponent.
    fn keep_finite(&mut self, instruction: &Instruction) {
        const TOP_EXPONENT_BITS: u64 = 0x4000_0000_4000_0000;
        let patches = operand_words(instruction).into_iter().map(|at| Patch::keeping(at, !TOP_EXPONENT_BITS));
        self.before.extend(patches);
    }

    /// Whether two patches change one word, so that the second may undo the first.
    fn has_conflict(&self) -> bool {
        let mut patches = self.before.iter().enumerate();
        patches.any(|(index, patch)| self.before[..index].iter().any(|earlier| earlier.at == patch.at))
    }

    /// Fixes the count of a shift, and gives the flags that it then modifies and those that it leaves undefined.
    fn shift(&mut self, rng: &mut Rng, instruction: &Instruction) -> Option<[u32; 2]> {
        let width = width_of(instruction);
        let is_in_register = instruction.op_kind(instruction.op_count() - 1) == OpKind::Register;
        let byte = if is_in_register { integer(rng, u8::BITS) } else { instruction.immediate8().into() };
        if is_in_register {
            self.before.push(Patch::field(word_of(R::RCX), u8::BITS, byte));
        }
        let count = byte as u32 % width.max(u32::BITS);
        let overflow = if count == 1 { 0 } else { Flag::OF };
        let all = FLAG_BITS.iter().map(|(flag, _)| flag).sum();
        match instruction.mnemonic() {
            _ if count == 0 => Some([0, 0]),
            M::Rol | M::Ror | M::Rcl | M::Rcr => Some([Flag::CF | Flag::OF, overflow]),
            // Its result is undefined.
            M::Shld | M::Shrd if count > width => None,
            M::Shl | M::Sal | M::Shr if count >= width => Some([all, Flag::AF | Flag::CF | overflow]),
            _ => Some([all, Flag::AF | overflow]),
        }
    }

    /// Makes the divisor at least some power of two, and the upper half of the dividend smaller.
    fn division(&mut self, rng: &mut Rng, instruction: &Instruction) -> Option<()> {
        let width = width_of(instruction);
        let is_signed = instruction.mnemonic() == M::Idiv;
        let divisor = instruction.op0_register();
        (!(R::AH..=R::BH).contains(&divisor)).then_some(())?;
        let at = if divisor == R::None { OPERAND } else { word_of(divisor) };
        let power = if is_signed { rng.u32(1..width - 1) } else { rng.u32(..width) };
        let sign = u64::from(is_signed) << (width - 1);
        let set = if is_signed && rng.bool() { sign } else { 1 << power };
        self.before.push(Patch { at, kept: !(sign | 1 << power), set });

        let (upper, start) = if width == u8::BITS { (R::RAX, width) } else { (R::RDX, 0) };
        let bits = power - u32::from(is_signed);
        self.before.push(small(word_of(upper), start..start + width, bits, is_signed && rng.bool()));
        // The lifter has a way of its own for a dividend that is one register with its sign extended.
        if is_signed && rng.bool() {
            let extensions = [Code::Cbw, Code::Cwd, Code::Cdq, Code::Cqo];
            self.instructions.push(Instruction::with(extensions[(width / u8::BITS).ilog2() as usize]));
        }
        Some(())
    }

    /// Clears the flags that are undefined. Of the x87's status, impleak keeps no exceptions and no direction of
    /// rounding, which is in C1.
    fn finished(mut self) -> Case {
        self.after.push(Patch::keeping(FLAGS, USER_FLAGS & !placed(self.undefined, &FLAG_BITS)));
        let last = self.instructions[self.instructions.len() - 1];
        let rounding = if last.mnemonic() == M::Fxam { 0 } else { Flag::C1 };
        let conditions = last.rflags_modified() & !self.undefined & !rounding;
        self.after.push(Patch::keeping(X87_STATUS, X87_TOP | placed(conditions, &CONDITION_BITS)));
        self
    }
}
