//! From programs and a policy to a [`Goal`]: two core programs, a pre-relation, and what must agree.
//!
//! A core program is deterministic, and has only assignments, stores, `if`, `while`, `assume`, and
//! calls of the procedures that are not inlined. Stored derivations walk core programs command by
//! command, so a change to what lowering writes is a change of the report format.

mod commands;
mod effects;
mod goal;
mod policy;
mod relations;
mod slice;

pub use commands::{Channel, Ghost};
pub use effects::{Effects, VarSet};
pub use goal::{Goal, Observable, Observed, sort};
pub use policy::{apply_labels, settle_policy};
pub use relations::Relation;
