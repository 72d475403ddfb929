//! Instructions as people read them.

use iced_x86::{Decoder, DecoderOptions, Formatter, Instruction, IntelFormatter, OpKind as Kind};

/// So many instructions tell one place from another.
const LANDMARK_INSTRUCTIONS: usize = 12;

pub fn assembly(instruction: &Instruction) -> String {
    let mut formatter = IntelFormatter::new();
    let options = formatter.options_mut();
    options.set_hex_prefix("0x");
    options.set_hex_suffix("");
    options.set_uppercase_hex(false);
    options.set_space_after_operand_separator(true);
    options.set_branch_leading_zeros(false);
    options.set_show_branch_size(false);
    let mut text = String::new();
    formatter.format(instruction, &mut text);
    text
}

/// The first instructions of some code, without what changes when code moves: addresses, and the sizes of jumps.
pub fn outline(bytes: &[u8]) -> Vec<String> {
    let one = |instruction: Instruction| {
        let registers =
            (0..instruction.op_count()).filter(|operand| instruction.op_kind(*operand) == Kind::Register);
        let registers = Vec::from_iter(registers.map(|operand| instruction.op_register(operand)));
        format!(
            "{:?} {registers:?} {:?} {:?}",
            instruction.mnemonic(),
            instruction.memory_base(),
            instruction.memory_index()
        )
    };
    let is_padding = |instruction: &Instruction| instruction.mnemonic() == iced_x86::Mnemonic::Nop;
    let mut outline = Vec::new();
    for instruction in
        Decoder::new(u64::BITS, bytes, DecoderOptions::NONE).into_iter().filter(|own| !is_padding(own))
    {
        outline.push(one(instruction));
        let ends =
            instruction.flow_control() == iced_x86::FlowControl::Return || instruction.is_jmp_short_or_near();
        if ends || outline.len() == LANDMARK_INSTRUCTIONS {
            break;
        }
    }
    outline
}
