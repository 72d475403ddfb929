//! Turns a parse tree into a [`super::Program`]: gives each name its slot, and checks each type.

mod commands;
mod conditions;
mod constants;
mod file;
mod loops;
mod numbers;
mod relations;
mod resolver;
mod typer;

pub use file::resolve;
pub use relations::check_relation;
pub use typer::Context;
