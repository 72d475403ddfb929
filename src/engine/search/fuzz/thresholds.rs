//! The numbers that code compares with, and that a count may take long to reach.

use super::executor::Value;
use crate::base::BitOp;
use crate::machine::{Arithmetic, Op, Reg};

/// A smaller number is within reach by chance, and one below `FAR` may be the size of a buffer.
const MIDDLING: i128 = 8;
pub const FAR: i128 = 100;

pub fn compared(op: &mut Op) -> Option<[&mut Reg; 2]> {
    if let Op::Branch { a, b, .. } | Op::Compare(_, _, a, b) = op { Some([a, b]) } else { None }
}

/// The constants in a comparison that are not small. A register that is no constant starts at 0.
pub fn thresholds(mut op: Op, registers: &[Value]) -> impl Iterator<Item = i128> + use<> {
    let numbers = compared(&mut op).map(|pair| pair.map(|reg| registers[*reg as usize].number));
    numbers.into_iter().flatten().filter(|number| *number >= MIDDLING)
}

pub fn closes_loop(at: usize, op: &Op) -> bool {
    matches!(op, Op::Branch { to, .. } if *to as usize <= at)
}

/// For each operation, whether it compares with a threshold that bounds no loop.
pub fn watches(ops: &[Op], registers: &[Value]) -> Vec<bool> {
    let loops = ops.iter().enumerate().filter(|(at, op)| closes_loop(*at, op));
    let bounds: Vec<i128> = loops.flat_map(|(_, op)| thresholds(*op, registers)).collect();
    ops.iter().map(|op| thresholds(*op, registers).any(|number| !bounds.contains(&number))).collect()
}

/// If the operation at an index wraps a count of 8 or 16 bits that has just gone up by 1, the count's modulus.
pub fn wrapped_count(ops: &[Op], at: usize, registers: &[Value]) -> Option<i128> {
    let [Op::Add(sum, _, step), Op::Other(Arithmetic::Bits(BitOp::And), _, value, mask)] =
        *ops[..=at].last_chunk()?
    else {
        return None;
    };
    let (step, mask) = (registers[step as usize].number, registers[mask as usize].number);
    (sum == value && step == 1 && [u8::MAX.into(), u16::MAX.into()].contains(&mask)).then_some(mask + 1)
}
