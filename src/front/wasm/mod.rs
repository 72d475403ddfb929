//! The front end for WebAssembly, and so for C and Rust. It reads a module, lowers it to a
//! [flat program](crate::kernel::core::flat), and replays pairs of runs without that lowering.

mod boot;
mod decode;
mod imports;
mod instruction;
mod lower;
mod memory;
mod module;
mod numeric;
mod order;
mod pair;
mod places;
mod primitives;
mod read;
mod replay;
mod status;

pub use lower::Lowered;
pub use module::Module;
pub use pair::{Comparison, Difference, compare, parting};
pub use places::{Frame, Places};
pub use read::{MAGIC, MAX_MODULE_BYTES, read};
pub use replay::{Ending, Given, Ran, Replay};
