//! The front ends. Each reads one language and lowers it to the kernel's programs, so each is trusted.

pub mod imp;
pub mod wasm;
