//! The command line: arguments, folders, worker processes, output and exit codes.

mod args;
mod baseline;
mod checks;
mod compiler;
mod config;
mod dispatch;
mod exit;
mod files;
mod gate;
mod harness;
mod headers;
mod host;
mod inputs;
mod labels;
mod memory;
mod output;
mod packed;
mod patterns;
mod pool;
mod product;
mod run;
mod saved;
mod scratch;
mod toolchain;
mod verify;
mod walk;
mod worker;

pub use dispatch::main;
