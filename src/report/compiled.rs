//! What a report holds only of compiled code.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The bytes that one call gives a compiled harness.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Input {
    /// Whether the runs may differ in it.
    pub kind: InputKind,
    /// The line of the call, or 0 without debug information.
    pub line: usize,
    /// In hexadecimal, from the lowest address.
    pub bytes: String,
    /// The variable that it goes into, if the source is at hand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Where it comes from, if not from a mark.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<InputSource>,
    /// If it starts a stretch of inputs that the run takes again and again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeats: Option<Repeats>,
}

/// A stretch of equal inputs, which is listed once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Repeats {
    /// How many of the listed inputs it has.
    pub inputs: usize,
    /// How often they are taken in all, in decimal.
    pub times: String,
}

/// Turns of a loop that a run skips. The checker follows one turn for them all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Leap {
    /// The instructions that are executed before it: in the run, or in the turn that it is within.
    pub at: u64,
    /// The instructions that one turn executes.
    pub turn: u64,
    /// How many turns it skips, in decimal, or `endless`.
    pub count: String,
    /// The leaps of inner loops in each turn.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub within: Vec<Leap>,
}

/// Whether the runs may differ in an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InputKind {
    /// They may.
    Secret,
    /// It is the same in both.
    Public,
}

/// Where an input comes from that the harness does not mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InputSource {
    /// The system's random bytes.
    Random,
    /// Its clock.
    Clock,
    /// Memory that was never written. The byte at an address is the one at that address modulo their number.
    Unset,
}

/// Bytes of the first run that the second goes on with, in place of some that it has unpoisoned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Replacement {
    /// How often the run has unpoisoned bytes before.
    pub number: usize,
    /// In hexadecimal.
    pub bytes: String,
}

/// Names the place of a leak, in a way that survives moved lines.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Site {
    /// The function that it is in.
    pub function: String,
    /// The text of its line, or else what tells it from the function's other places; and a number if an earlier
    /// place has the same.
    pub code: String,
    /// The kind of event, as in `branch`, or the library's function that it is inside of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    /// The function and the instruction, if that line calls code with no debug information.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub within: Option<String>,
}

impl Site {
    /// The kind of event of an `output` command.
    pub(crate) const OUTPUT: &str = "output command";

    /// Whether it is the place of an observed thing. That of an `output` command is not that of a variable.
    pub(crate) fn is_of(&self, differs: &str) -> bool {
        self.event.as_deref() != Some(Site::OUTPUT) || differs.trim_matches(['<', '>']) == "output"
    }

    /// The leak of an observed thing at its line.
    pub(crate) fn line_name(&self, differs: &str) -> String {
        let code = if self.code.is_empty() { String::new() } else { format!(" at `{}`", self.code) };
        match self.event.as_deref() {
            Some(Site::OUTPUT) => format!("{differs}{code}"),
            _ => format!("{differs}{code} of `{}`", self.function),
        }
    }

    /// What a baseline knows that leak by.
    pub(crate) fn name(&self, differs: &str) -> String {
        let details = self.event.iter().chain(&self.within).map(|detail| format!(" ({detail})"));
        std::iter::once(self.line_name(differs)).chain(details).collect()
    }
}

/// An instruction of an executable or of one of its libraries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Instruction {
    /// The file that it is in.
    pub object: String,
    /// The symbol that covers it. It is empty if none does.
    pub symbol: String,
    /// From the start of that symbol, or else its address in the object, in hexadecimal.
    pub offset: String,
    /// In Intel's syntax.
    pub assembly: String,
}

impl Instruction {
    /// As in "memcmp+0x15 of /lib/libc.so.6".
    pub(crate) fn place(&self) -> String {
        let Instruction { object, symbol, offset, .. } = self;
        if symbol.is_empty() {
            format!("{object}+{offset}")
        } else {
            format!("{symbol}+{offset} of {object}")
        }
    }
}
