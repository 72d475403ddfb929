//! A Linux process, as a flat program.
//!
//! The system's own loader and C library run in impleak's machine, and only the kernel is modelled: that is the
//! small and stable interface. Two parts of the C library are replaced, by their symbols: the allocator, and the
//! buffer of standard output. Nothing that the program does reaches the host. Whatever is particular to one
//! processor is behind [`Processor`].

mod calls;
mod described;
mod descriptors;
mod elf;
mod files;
mod heap;
mod layout;
mod mapping;
mod places;
mod process;
mod requests;
mod start;
mod target;

pub use calls::SystemCall;
pub use elf::{MAGIC, architecture};
pub use files::{Files, MAX_FILE_BYTES};
pub use process::{Convention, Process};
pub use target::{Executable, Processor};
