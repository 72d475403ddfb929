// Terms, runs and Z3 all make many small allocations. Linking this allocator puts it in `malloc`'s place for
// them all, which is quicker than its Rust interface: that asks for an alignment each time.
use mimalloc as _;

#[cfg(late_z3)]
mod late_z3;

fn main() -> std::process::ExitCode {
    impleak::command_line()
}
