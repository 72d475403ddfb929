//! What the observer can tell two runs apart by.

use crate::kernel::core::Channels;

/// Names an instruction of the target.
pub type Site = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Sight {
    Branch,
    /// Where a computed jump, call or return goes.
    Target,
    Address,
    /// The length of a bulk copy.
    Length,
    /// The size of a block that is asked of the allocator.
    Allocation,
    /// An argument of a system call.
    Argument,
    Division,
    Output,
    /// A released byte. A difference between two of these excuses what follows.
    Release,
    /// That so many bytes are made public, and not what they are.
    Unpoison,
    /// Whether the run ends in a trap.
    Trap,
    /// The number of instructions and of bytes that are copied in bulk, at the end.
    Time,
    /// That the run never ends.
    Termination,
}

impl Sight {
    /// Whether the observer sees such an event. While a run is muted, it shows only its releases and its end.
    #[inline]
    pub fn is_seen(self, channels: Channels, is_muted: bool) -> bool {
        use Sight::*;
        match self {
            Release | Unpoison | Trap => true,
            Time => channels.time,
            Termination => channels.termination,
            _ if is_muted => false,
            Branch | Target | Address | Length | Allocation | Argument => channels.constant_time,
            Division => channels.division,
            Output => true,
        }
    }

    /// Whether runs that differ in it go different ways.
    pub fn steers(self) -> bool {
        matches!(self, Sight::Branch | Sight::Target)
    }
}
