//! The front ends. Each reads one language and lowers it to the kernel's programs, so each is trusted.

pub mod imp;
pub mod linux;
mod symbols;
mod types;
pub mod wasm;
mod world;
pub mod x86;

pub use symbols::{Frame, SourceFile, Symbols};
pub use world::World;
