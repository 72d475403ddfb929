//! The calls by which a harness says what is secret and what is seen. Each takes an address and a length.

use super::inputs::Source;
use super::memory::Access;
use super::service::{Holder, Machine, Served};
use super::sight::Sight;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exchange {
    Secret,
    Public,
    Release,
    Unpoison,
    Output,
}

pub fn perform(machine: &mut dyn Machine, exchange: Exchange, address: Holder, length: Holder) -> Served {
    machine.show(Sight::Length, length)?;
    machine.show(Sight::Address, address)?;
    let is_input = matches!(exchange, Exchange::Secret | Exchange::Public);
    if is_input && machine.blur_input(exchange == Exchange::Secret, address, length)? {
        return Ok(());
    }
    let length = machine.number(length)?;
    let address = machine.number(address)?;
    // A harness for valgrind may mark constant data.
    machine.check(address, length, Access::Read)?;
    match exchange {
        Exchange::Secret => machine.input((true, Source::Mark), address, length, u8::MAX),
        Exchange::Public => machine.input((false, Source::Mark), address, length, u8::MAX),
        Exchange::Release => machine.release(address, length),
        Exchange::Unpoison => machine.unpoison(address, length),
        Exchange::Output => machine.output(address, length),
    }
}

/// Makes secret the bits that are set in a stretch of masks, and makes the others public.
pub fn mark_bits(machine: &mut dyn Machine, address: Holder, masks: Holder, length: Holder) -> Served {
    let length = machine.shown(Sight::Length, length)?;
    let mut address = machine.shown(Sight::Address, address)?;
    let masks = machine.shown(Sight::Address, masks)?;
    machine.check(address, length, Access::Read)?;
    for alike in machine.bytes(masks, length)?.chunk_by(|a, b| a == b) {
        let length = alike.len() as u64;
        let mask = alike[0];
        if mask != u8::MAX {
            machine.unpoison(address, length)?;
        }
        if mask != 0 {
            machine.input((true, Source::Mark), address, length, mask)?;
        }
        address += length;
    }
    Ok(())
}
