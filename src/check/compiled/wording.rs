//! Events and places of compiled code, in words.

use super::places::Call;
use crate::kernel::flat::Sight;
use crate::report::Located;

pub const ONLY_TRAPS: &str = "every run aborts or traps, so the code after that place is not checked";

/// For each sight: what a site calls it, the observed thing that `differs` names, and what "a secret decides".
fn words(sight: Sight) -> [&'static str; 3] {
    match sight {
        Sight::Branch => ["branch", "constant-time", "a branch"],
        Sight::Target => ["target", "constant-time", "which function is called or where a jump goes"],
        Sight::Address => ["address", "constant-time", "a memory address"],
        Sight::Length => ["length", "constant-time", "the length of a copy"],
        Sight::Allocation => ["allocation", "constant-time", "the size of an allocation"],
        Sight::Argument => ["argument", "constant-time", "an argument of a system call"],
        Sight::Division => ["division", "division", "an operand of a division"],
        Sight::Output => ["output", "output", "the output"],
        Sight::Release | Sight::Unpoison => ["release", "declassify", "whether a release is made"],
        Sight::Trap => ["trap", "assert", "whether the program aborts"],
        Sight::Termination => ["termination", "termination", "whether the program ends"],
        Sight::Time => ["time", "time", "the running time"],
    }
}

pub fn event(sight: Sight) -> &'static str {
    let [event, ..] = words(sight);
    event
}

pub fn channel(sight: Sight) -> &'static str {
    let [_, channel, _] = words(sight);
    channel
}

pub fn matter(sight: Sight) -> &'static str {
    let [.., matter] = words(sight);
    matter
}

/// As in "aes.c:12, in `encrypt`".
pub fn whereabouts(call: &Call) -> String {
    match (call.line, call.function.as_str()) {
        (0, "") => "the end of the program".to_owned(),
        (0, function) => format!("`{function}`"),
        (line, function) => format!("{}:{line}, in `{function}`", call.file),
    }
}

/// A call with no line is put at the start of its file.
pub fn located(call: &Call, message: String) -> Located {
    let line = call.line.max(1);
    let column = call.column.max(1);
    Located { file: Some(call.file.clone()), line, column, end_line: line, end_column: column + 1, message }
}
