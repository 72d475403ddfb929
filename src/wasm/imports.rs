//! What a module may import: impleak's five functions, and as much of WASI as printing needs.
//!
//! Each is a few instructions, so whatever runs a module runs these too. The program sees no arguments, no
//! environment and no files, and its standard output is a terminal, which libc flushes at each line.

use wasmparser::{FuncType, ValType};

use super::instruction::Instruction::{
    self, Binary, Const, Get, Jump, JumpIf, JumpUnless, Load, Set, Store, Unary,
};
use super::instruction::{Arity, Body, Target};
use crate::base::OpKind::{Add, Eq, Sub};
use crate::core::flat::Primitive;

const WASI: &str = "wasi_snapshot_preview1";

/// WASI's error numbers.
const SUCCESS: u64 = 0;
const BAD_DESCRIPTOR: u64 = 8;
const CANNOT_SEEK: u64 = 70;

const STANDARD_OUTPUT: u64 = 1;
const CHARACTER_DEVICE: u64 = 2;
const RIGHT_TO_WRITE: u64 = 1 << 6;

/// The primitive that an import names. A compiler that is not told the module calls it `env`.
pub fn primitive(module: &str, name: &str) -> Option<Primitive> {
    let short = match (module, name.strip_prefix("impleak_")) {
        ("impleak" | "env", Some(short)) => short,
        ("impleak", None) => name,
        _ => return None,
    };
    match short {
        "secret" => Some(Primitive::Secret),
        "public" => Some(Primitive::Public),
        "declassify" => Some(Primitive::Release),
        "output" => Some(Primitive::Output),
        "assume" => Some(Primitive::Assume),
        _ => None,
    }
}

/// What an import asks for, if that is always empty here.
pub fn found_empty(module: &str, name: &str) -> Option<&'static str> {
    match (module, name) {
        (WASI, "args_sizes_get") => Some("no arguments"),
        (WASI, "environ_sizes_get") => Some("an empty environment"),
        _ => None,
    }
}

pub fn body(module: &str, name: &str, signature: &FuncType) -> Body {
    let arity =
        Arity { parameters: signature.params().len() as u32, results: signature.results().len() as u32 };
    let is_narrow = |types: &[ValType]| types.iter().all(|one| *one == ValType::I32);
    let fits = (is_narrow(signature.params()) || name == "fd_seek") && is_narrow(signature.results());
    let code = match primitive(module, name) {
        Some(primitive) if primitive.arity() == (signature.params().len(), signature.results().len()) => {
            Some((0..arity.parameters).map(Get).chain([Instruction::Primitive(primitive)]).collect())
        }
        None if module == WASI => wasi(name, arity),
        _ => None,
    };
    match code.filter(|_| fits) {
        Some(code) => Body::supplied(arity, &code),
        None => Body {
            unmodelled: vec![format!("the import `{module}.{name}`")],
            ..Body::supplied(arity, &[Instruction::Unmodelled(0)])
        },
    }
}

fn wasi(name: &str, arity: Arity) -> Option<Vec<Instruction>> {
    let put = |pointer, offset, bytes, value| [Get(pointer), Const(value), Store { bytes, offset }];
    let done = |parts: &[[Instruction; 3]]| [parts.as_flattened(), &[Const(SUCCESS)]].concat();
    Some(match (name, arity.parameters, arity.results) {
        ("proc_exit", 1, 0) => vec![Instruction::Primitive(Primitive::Exit)],
        ("fd_write", 4, 1) => write(),
        ("fd_close", 1, 1) | ("args_get" | "environ_get", 2, 1) => done(&[]),
        ("fd_seek", 4, 1) => vec![Const(CANNOT_SEEK)],
        ("fd_prestat_get", 2, 1) => vec![Const(BAD_DESCRIPTOR)],
        ("args_sizes_get" | "environ_sizes_get", 2, 1) => done(&[put(0, 0, 4, 0), put(1, 0, 4, 0)]),
        ("fd_fdstat_get", 2, 1) => {
            done(&[put(1, 0, 8, CHARACTER_DEVICE), put(1, 8, 8, RIGHT_TO_WRITE), put(1, 16, 8, 0)])
        }
        _ => return None,
    })
}

/// `fd_write`: each piece is an address and a length. Only what goes to standard output is seen.
fn write() -> Vec<Instruction> {
    let [descriptor, piece, pieces, written] = [0, 1, 2, 3];
    let (word, length) = (Load { bytes: 4, offset: 0 }, Load { bytes: 4, offset: 4 });
    let (put, add) = (Store { bytes: 4, offset: 0 }, Add.narrow());
    let to = |at: usize| Target { to: at as u32, ..Target::default() };

    let start = [Get(written), Const(0), put];
    let show = [Get(piece), word, Get(piece), length, Instruction::Primitive(Primitive::Output)];
    let count = [Get(written), Get(written), word, Get(piece), length, Binary(add), put];
    let advance = [Get(piece), Unary(add, 8), Set(piece), Get(pieces), Unary(Sub.narrow(), 1), Set(pieces)];
    let tests = |counting: usize, end: usize| {
        let is_shown = Unary(Eq.narrow(), STANDARD_OUTPUT);
        [
            Get(pieces),
            Unary(Eq.narrow(), 0),
            JumpIf(to(end)),
            Get(descriptor),
            is_shown,
            JumpUnless(to(counting)),
        ]
    };
    let counting = start.len() + tests(0, 0).len() + show.len();
    let end = counting + count.len() + advance.len() + 1;
    [&start[..], &tests(counting, end), &show, &count, &advance, &[Jump(to(start.len())), Const(SUCCESS)]]
        .concat()
}
