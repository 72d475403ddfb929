//! Events and places of a module, in words.

use crate::front::wasm::Frame;
use crate::kernel::core::flat::Sight;
use crate::report::Located;

pub const ONLY_TRAPS: &str = "every run aborts or traps, so the code after that place is not checked";

/// The observed thing that an event belongs to, as `differs` names it.
pub fn channel(sight: Sight) -> &'static str {
    match sight {
        Sight::Branch | Sight::Target | Sight::Address | Sight::Length => "constant-time",
        Sight::Division => "division",
        Sight::Output => "output",
        Sight::Release => "declassify",
        Sight::Trap => "assert",
        Sight::Time => "time",
    }
}

/// What "a secret decides".
pub fn matter(sight: Sight) -> &'static str {
    match sight {
        Sight::Branch => "a branch",
        Sight::Target => "which function is called",
        Sight::Address => "a memory address",
        Sight::Length => "the length of a copy",
        Sight::Division => "an operand of a division",
        Sight::Output => "the output",
        Sight::Release => "whether a release is made",
        Sight::Trap => "whether the program aborts",
        Sight::Time => "the running time",
    }
}

/// As in "aes.c:12, in `encrypt`".
pub fn whereabouts(frame: &Frame) -> String {
    match (frame.line, frame.function.as_str()) {
        (0, "") => "the end of the program".to_owned(),
        (0, function) => format!("`{function}`"),
        (line, function) => format!("{}:{line}, in `{function}`", frame.file),
    }
}

/// A frame with no line is put at the start of its file.
pub fn located(frame: &Frame, message: String) -> Located {
    let (line, column) = (frame.line.max(1), frame.column.max(1));
    Located { file: Some(frame.file.clone()), line, column, end_line: line, end_column: column + 1, message }
}
