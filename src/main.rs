//! The `impleak` binary.
#![forbid(unsafe_code)]

// Terms, runs and Z3 all make many small allocations. Linking this allocator puts it in `malloc`'s place for
// them all, which is quicker than its Rust interface: that asks for an alignment each time.
use mimalloc as _;

fn main() -> std::process::ExitCode {
    impleak::command_line()
}
