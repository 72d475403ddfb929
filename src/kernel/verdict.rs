//! The two verdicts that need a proof. Each is a value that only the kernel can make, and a result takes its
//! verdict from nothing else. These functions return one:
//!
//! | Language | `Violated` | `Holds` |
//! |---|---|---|
//! | IMP | [`Checked::refute`](super::Checked::refute) | [`certificate::check`](super::certificate::check) |
//! | A judgement | [`unreached`](super::unreached) | [`Checked::cover`](super::Checked::cover) |
//! | Compiled code | [`Comparison::violated`](super::compiled::Comparison::violated) | [`Walked::holds`](super::compiled::Walked::holds) |

/// The kernel has accepted a proof that the property fails.
#[derive(Clone, Copy, Debug)]
pub struct Violated(());

/// The kernel has accepted a proof that the property is true of all runs.
#[derive(Clone, Copy, Debug)]
pub struct Holds(());

impl Violated {
    pub(super) fn accepted() -> Violated {
        Violated(())
    }
}

impl Holds {
    pub(super) fn accepted() -> Holds {
        Holds(())
    }
}
