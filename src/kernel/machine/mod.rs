//! A fast register machine. It runs core programs, and a front end can compile its own commands to it,
//! so that a replay does not depend on lowering.

mod array;
mod code;
mod compile;
mod core_code;
mod execute;
mod expressions;
mod known;
mod registers;
mod run;

pub use code::{ALWAYS, Arithmetic, Code, Op, ordered};
pub use compile::Compiler;
pub use known::{Executed, Executions, wired};
pub use registers::Reg;
pub use run::{Run, Stop, Value};
