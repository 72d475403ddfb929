/// Terms, runs and Z3 all make many small allocations. This allocator takes `malloc`'s place for Z3 too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    impleak::command_line()
}
