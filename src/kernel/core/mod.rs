//! Core programs and goals: all that the engine and the checkers know of a source.
//!
//! A core program is deterministic, and has only assignments, stores, `if`, `while`, `assume` and
//! calls. What an observer sees is recorded in its ghost variables.

mod effects;
mod events;
mod expr;
mod goal;
mod meaning;
mod place;
mod program;
mod recorded;
mod slice;
mod slots;
mod stages;

pub use effects::{Effects, VarSet, every_slot};
pub use events::{Channels, Event, Ghost};
pub use expr::{CmpOp, Expr, ExprKind, Function, MulOp, Rounding, Sign};
pub use goal::{Goal, Observable, Observed, States};
pub use meaning::Reader;
pub use place::{Lines, Span};
pub use program::{Cmd, CmdKind, Proc, Program, Scope, Tag, VarInfo, walk};
pub use recorded::{Events, recorded, sequence};
pub use slice::deciding;
pub use slots::{Place, Side, Var};
pub use stages::Stages;
