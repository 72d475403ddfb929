//! Has the binary load libz3 at its first call of Z3, and not at its start. Loading takes a third of a scan
//! that needs no solver.
//!
//! Each function of Z3's API has a stand-in here, so the linker needs nothing from the library. A stand-in
//! jumps to the address in its slot. That is at first `bind`, which puts the real function there.
//!
//! This is the only unsafe code in impleak: the `z3` crate cannot load late, and safe code cannot hand on a call
//! whose signature it does not know.

use std::arch::{global_asm, naked_asm};
use std::ffi::{CStr, c_char, c_void};
use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicPtr, Ordering};

use libloading::Library;

/// The zero byte parts it from other text in the binary, where `scripts/z3-name` looks for it.
const LIBRARY: &str = concat!(env!("IMPLEAK_Z3_LIBRARY"), "\0");

/// The exit code of the system's loader when a library is missing.
const NOT_LOADED: i32 = 127;

#[repr(C)]
struct Slot {
    target: AtomicPtr<c_void>,
    name: *const c_char,
}

/// Each has its own sections, so that the linker drops those that are never called. `r11` carries no argument.
macro_rules! stand_ins {
    ($($name:ident)*) => {
        global_asm!(
            $(concat!(
                ".pushsection .text.", stringify!($name), ", \"ax\"\n",
                ".globl ", stringify!($name), "\n",
                ".hidden ", stringify!($name), "\n",
                stringify!($name), ": lea r11, [rip + 2f]\n",
                "jmp qword ptr [r11]\n",
                ".section .data.", stringify!($name), ", \"aw\"\n",
                ".balign 8\n",
                "2: .quad {bind}, 3f\n",
                "3: .asciz \"", stringify!($name), "\"\n",
                ".popsection",
            ),)*
            bind = sym bind,
        );
    };
}

include!(concat!(env!("OUT_DIR"), "/z3_functions.rs"));

/// Fills the slot in `r11`, and goes on to its function with the caller's arguments as they were.
// SAFETY: it keeps the stack aligned, and restores the registers of all integer arguments and of the first
// floating-point one. No function of Z3 takes a second.
#[unsafe(naked)]
extern "C" fn bind() {
    naked_asm!(
        "push rdi; push rsi; push rdx; push rcx; push r8; push r9",
        "movq rax, xmm0; push rax",
        "mov rdi, r11; call {fill}",
        "pop r11; movq xmm0, r11",
        "pop r9; pop r8; pop rcx; pop rdx; pop rsi; pop rdi",
        "jmp rax",
        fill = sym fill,
    )
}

extern "C" fn fill(slot: &Slot) -> *mut c_void {
    // SAFETY: this is the library that the binary would have been linked with, and it is never unloaded.
    static Z3: LazyLock<Library> =
        LazyLock::new(|| unsafe { Library::new(LIBRARY) }.unwrap_or_else(|error| give_up(&error)));
    // SAFETY: a slot's name ends with a zero byte, and the symbol is taken only as an address.
    let function = unsafe { Z3.get::<*mut c_void>(CStr::from_ptr(slot.name)) };
    let function = *function.unwrap_or_else(|error| give_up(&error));
    slot.target.store(function, Ordering::Release);
    function
}

fn give_up(error: &dyn std::error::Error) -> ! {
    writeln!(std::io::stderr(), "error: cannot load Z3: {}", error.source().unwrap_or(error)).ok();
    std::process::exit(NOT_LOADED)
}
