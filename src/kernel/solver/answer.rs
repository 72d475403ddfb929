//! What the solver says of some conditions.

use crate::kernel::circuit::Assignment;
use crate::kernel::term::Model;

#[derive(Clone, Debug)]
pub enum Answer {
    Sat(Model),
    Unsat,
    Unknown,
}

impl Answer {
    pub fn is_unsat(&self) -> bool {
        matches!(self, Answer::Unsat)
    }
}

/// The same, of the wires of a circuit.
#[derive(Clone, Debug)]
pub enum Solution {
    Sat(Assignment),
    Unsat,
    Unknown,
}
