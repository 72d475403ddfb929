//! WebAssembly's stack machine, with its blocks resolved to jumps. Every value is 64 bits.

use super::primitive::Primitive;
use crate::kernel::operation::{FloatOp, Op};

/// A jump keeps the top `keep` values of the stack, and puts them on its lowest `height`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Target {
    pub to: u32,
    pub height: u32,
    pub keep: u16,
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Const(u64),
    Get(u32),
    Set(u32),
    Tee(u32),
    GetGlobal(u32),
    SetGlobal(u32),
    Drop,
    Select,
    /// With a constant as its second operand.
    Unary(Op, u64),
    Binary(Op),
    /// With its operands exchanged.
    Reversed(Op),
    /// With whether the `division` channel shows it.
    Divide(Op, bool),
    Float(FloatOp),
    Load {
        bytes: u8,
        offset: u32,
    },
    Store {
        bytes: u8,
        offset: u32,
    },
    Jump(Target),
    JumpIf(Target),
    JumpUnless(Target),
    /// An index into [`Body::switches`].
    Switch(u32),
    Call(u32),
    /// With its signature.
    CallIndirect(u32),
    Primitive(Primitive),
    /// An index into [`Body::unmodelled`].
    Unmodelled(u32),
    /// The last instruction, and the only one of its kind.
    Return,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Arity {
    pub parameters: u32,
    pub results: u32,
}

#[derive(Debug, Default)]
pub struct Body {
    pub arity: Arity,
    /// With the parameters.
    pub locals: u32,
    pub code: Vec<Instruction>,
    /// Where each instruction is in the module's code section.
    pub offsets: Vec<u32>,
    /// The last target of each is its default.
    pub switches: Vec<Vec<Target>>,
    pub unmodelled: Vec<String>,
}

impl Instruction {
    /// Where it jumps to, unless it is a switch.
    pub fn target_mut(&mut self) -> Option<&mut Target> {
        match self {
            Instruction::Jump(target) | Instruction::JumpIf(target) | Instruction::JumpUnless(target) => {
                Some(target)
            }
            _ => None,
        }
    }
}

impl Body {
    /// The offset of code that the module does not hold.
    pub const NOWHERE: u32 = u32::MAX;

    /// A body that is not read from the module. It has one local beside its parameters.
    pub fn supplied(arity: Arity, code: &[Instruction]) -> Body {
        let code = [code, &[Instruction::Return]].concat();
        Body {
            arity,
            locals: arity.parameters + 1,
            offsets: vec![Body::NOWHERE; code.len()],
            code,
            ..Body::default()
        }
    }

    /// The place of each direct call, with its callee.
    pub fn calls(&self) -> impl Iterator<Item = (usize, u32)> {
        self.code.iter().enumerate().filter_map(|(at, instruction)| match instruction {
            Instruction::Call(callee) => Some((at, *callee)),
            _ => None,
        })
    }

    /// Where an instruction may jump to.
    pub fn targets<'a>(&'a self, instruction: &'a Instruction) -> &'a [Target] {
        match instruction {
            Instruction::Jump(target) | Instruction::JumpIf(target) | Instruction::JumpUnless(target) => {
                std::slice::from_ref(target)
            }
            Instruction::Switch(index) => &self.switches[*index as usize],
            _ => &[],
        }
    }

    /// For each instruction, the first that jumps to it.
    pub fn first_sources(&self) -> Vec<Option<usize>> {
        let mut sources = vec![None; self.code.len()];
        for (at, instruction) in self.code.iter().enumerate() {
            for target in self.targets(instruction) {
                sources[target.to as usize].get_or_insert(at);
            }
        }
        sources
    }
}
