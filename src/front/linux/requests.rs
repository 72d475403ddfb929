//! Valgrind's client requests, which are the marks of a harness. `impleak.h` makes requests of its own in the same way.

use super::layout::{WORD_BYTES, word_at};
use super::process::Process;
use crate::kernel::flat::exchange::{self, Exchange};
use crate::kernel::flat::{Access, Hint, Machine, Served};

const RUNNING_ON_VALGRIND: u64 = 0x1001;
const CHANGE_ERROR_DISABLEMENT: u64 = 0x1801;

/// Each tool has its requests after two letters.
const MEMCHECK: u64 = u32::from_be_bytes(*b"MC\0\0") as u64;
const IMPLEAK: u64 = u32::from_be_bytes(*b"IL\0\0") as u64;

const SET_VBITS: u64 = MEMCHECK + 9;
const ASSUME: u64 = IMPLEAK + 3;
const INVARIANT: u64 = IMPLEAK + 4;
const INVARIANT_EQUAL: u64 = IMPLEAK + 5;

/// Those that take an address and a length, with their answers.
const EXCHANGES: [(u64, Exchange, u64); 7] = [
    // MAKE_MEM_UNDEFINED, MAKE_MEM_DEFINED, CHECK_MEM_IS_DEFINED and MAKE_MEM_DEFINED_IF_ADDRESSABLE.
    (MEMCHECK + 1, Exchange::Secret, u64::MAX),
    (MEMCHECK + 2, Exchange::Unpoison, u64::MAX),
    (MEMCHECK + 5, Exchange::Output, 0),
    (MEMCHECK + 11, Exchange::Unpoison, u64::MAX),
    (IMPLEAK, Exchange::Public, 1),
    (IMPLEAK + 1, Exchange::Release, 1),
    (IMPLEAK + 2, Exchange::Output, 1),
];

/// A request is a word, and five more for its arguments.
const REQUEST_BYTES: u64 = 6 * WORD_BYTES;

impl Process {
    /// Gives the answer to the request at an address. One that does nothing has none.
    pub fn client_request(&self, machine: &mut dyn Machine, address: u64) -> Served<Option<u64>> {
        machine.check(address, REQUEST_BYTES, Access::Read)?;
        let [request, first, second, third] = [0, 1, 2, 3].map(|index| word_at(address + index * WORD_BYTES));
        let request = machine.number(request)?;
        if let Some((_, kind, answer)) = EXCHANGES.into_iter().find(|(own, ..)| *own == request) {
            return exchange::perform(machine, kind, first, second).map(|()| Some(answer));
        }
        match request {
            RUNNING_ON_VALGRIND => {}
            SET_VBITS => exchange::mark_bits(machine, first, second, third)?,
            ASSUME => machine.assume(first)?,
            INVARIANT => machine.hint(Hint::IsTrue, first),
            INVARIANT_EQUAL => machine.hint(Hint::IsEqual, first),
            CHANGE_ERROR_DISABLEMENT => {
                let starts = machine.number(first)? == 1;
                machine.mute(starts)?;
            }
            _ => return Ok(None),
        }
        Ok(Some(1))
    }
}
