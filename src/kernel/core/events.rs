//! What an observer sees, and the ghost variables that record it.
//!
//! A sequence of events becomes its length and its `$k`-th item, with `$k` shared by both runs: two
//! sequences differ exactly when those do for some `$k`.

/// What the observer sees besides values and output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Channels {
    pub time: bool,
    pub constant_time: bool,
    pub division: bool,
    pub termination: bool,
}

/// A kind of event. Its number is what [`Ghost::EventKind`] holds, where 0 is no event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Output = 1,
    /// The outcome of a test, or the index of an access.
    Access = 2,
    /// An operand of a division.
    Division = 3,
    Release = 4,
}

/// The variables that every core program has after its own, in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ghost {
    Position,
    OutputCount,
    OutputItem,
    Steps,
    EventCount,
    EventItem,
    Choices,
    Chosen,
    /// Kept only where events of several kinds form one sequence.
    EventKind,
    /// The value of each release, by its position. Both runs share it, and a release up to `$k`
    /// assumes it. So a difference at `$k` is never one that an earlier release excuses.
    Released,
    /// Whether an `assert` has failed.
    Failed,
}

impl Ghost {
    pub const ALL: [(Ghost, &str); 11] = [
        (Ghost::Position, "$k"),
        (Ghost::OutputCount, "$outputs"),
        (Ghost::OutputItem, "$output"),
        (Ghost::Steps, "$steps"),
        (Ghost::EventCount, "$events"),
        (Ghost::EventItem, "$event"),
        (Ghost::Choices, "$choices"),
        (Ghost::Chosen, "$chosen"),
        (Ghost::EventKind, "$kind"),
        (Ghost::Released, "$released"),
        (Ghost::Failed, "$failed"),
    ];

    /// The ghosts that hold a sequence's length or its item.
    pub const SEQUENCES: [Ghost; 5] =
        [Ghost::OutputCount, Ghost::OutputItem, Ghost::EventCount, Ghost::EventItem, Ghost::EventKind];

    pub fn is_array(self) -> bool {
        matches!(self, Ghost::Choices | Ghost::Released)
    }
}
