//! Exit codes.

/// The first that applies wins.
#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    Error = 2,
    Violation = 1,
    Unknown = 3,
    Clean = 0,
}
