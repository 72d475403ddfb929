//! Settles where each body and each command ends, in every dialect, and writes that out with braces
//! and semicolons, so that one LR(1) grammar reads them all.

mod bodies;
mod commands;
mod cursor;
mod declarations;
mod expressions;
mod indent;
mod loops;

pub use cursor::Layout;
