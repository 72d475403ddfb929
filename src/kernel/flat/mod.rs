//! Flat programs: the kernel's form for compiled code, with jumps, words and one memory of bytes.
//!
//! They know no machine. A [`Target`] lifts its code into [`Block`]s as a run comes to them, and gives each call
//! of the outside world a [`Service`]. What the observer sees of a block is defined here, once, for every way
//! of running it.

mod block;
mod builder;
mod calls;
mod code;
pub mod exchange;
mod inputs;
mod memory;
mod order;
mod service;
mod sight;
mod slots;
mod topology;

pub use block::{Block, Call, Callee, Edge, Exit, Frame, Label, Origin, Slot, Step};
pub use builder::Builder;
pub use calls::{Activation, Position};
pub use code::{Code, Image, Target};
pub use inputs::{Inputs, Request, Source, Supply};
pub use memory::{Access, Contents, Memory, Stretch, Tag};
pub use order::{Orders, Rank};
pub use service::{Hint, Holder, Interrupt, Machine, Served, Service};
pub use sight::Sight;
pub use sight::Site;
pub use slots::Operand;
