//! The front end for WebAssembly, and so for C and Rust. It reads a module, and lowers it to a
//! [flat program](crate::kernel::flat).

mod boot;
mod decode;
mod imports;
mod instruction;
mod lower;
mod module;
mod numeric;
mod places;
mod primitive;
mod read;
mod status;
mod target;

pub use read::{MAGIC, MAX_MODULE_BYTES, read};
pub use target::Lowered;
