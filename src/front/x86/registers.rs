//! The slot of each register.

use iced_x86::Register;

use crate::kernel::flat::Slot;

pub const RAX: Slot = 0;
pub const RCX: Slot = 1;
pub const RDX: Slot = 2;
pub const RBX: Slot = 3;
pub const RSP: Slot = 4;
pub const RBP: Slot = 5;
pub const RSI: Slot = 6;
pub const RDI: Slot = 7;
pub const R8: Slot = 8;
pub const R9: Slot = 9;
pub const R10: Slot = 10;
pub const R11: Slot = 11;
const GENERAL: Slot = 16;

/// The six flags of arithmetic, in the order of [`Flag`](super::flags::Flag).
pub const FLAGS: Slot = GENERAL;
pub const DIRECTION: Slot = FLAGS + 6;
pub const FS_BASE: Slot = DIRECTION + 1;
pub const MXCSR: Slot = FS_BASE + 1;
pub const X87_CONTROL: Slot = MXCSR + 1;
pub const X87_STATUS: Slot = X87_CONTROL + 1;
/// Where an instruction hands a value to a service.
pub const HANDED: [Slot; 2] = [X87_STATUS + 1, X87_STATUS + 2];

/// A word of memory that was never written, where that is secret.
pub const UNSET: Slot = HANDED[1] + 1;
/// The x87 stack from its top, with two slots for each float.
pub const X87_STACK: Slot = UNSET + 1;
pub const X87_DEPTH: Slot = 8;
const MMX: Slot = X87_STACK + 2 * X87_DEPTH;

/// Each vector register has four words, from the lowest.
pub const VECTORS: Slot = MMX + X87_DEPTH;
pub const VECTOR_WORDS: Slot = 4;
pub const VECTOR_REGISTERS: Slot = 16;

pub const SLOTS: usize = (VECTORS + VECTOR_REGISTERS * VECTOR_WORDS) as usize;

/// Every exception is masked, and rounding is to the nearest.
pub const FIRST_MXCSR: u64 = 0x1f80;
pub const FIRST_X87_CONTROL: u64 = 0x37f;

/// The first slot of a general or a vector register.
pub fn slot(register: Register) -> Slot {
    let number = register.full_register().number() as Slot;
    if register.is_gpr() {
        number
    } else if register.is_mm() {
        MMX + number
    } else {
        VECTORS + number * VECTOR_WORDS
    }
}
