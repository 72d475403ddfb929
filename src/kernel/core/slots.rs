//! The two runs, and the slots of their states.

use std::ops::{Index, IndexMut};

/// One of the two runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    pub fn other(self) -> Self {
        if self == Side::Left { Side::Right } else { Side::Left }
    }

    /// 1 or 2, as in `x@1`.
    pub fn number(self) -> usize {
        self as usize + 1
    }

    /// What follows a variable's name in a relation.
    pub fn suffix(self) -> &'static str {
        ["@1", "@2"][self]
    }

    /// A variable of this run, as a relation names it.
    pub fn name(self, variable: &str) -> String {
        String::with_capacity(variable.len() + self.suffix().len()) + variable + self.suffix()
    }
}

impl<T> Index<Side> for [T; 2] {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        &self[side as usize]
    }
}

impl<T> IndexMut<Side> for [T; 2] {
    fn index_mut(&mut self, side: Side) -> &mut T {
        &mut self[side as usize]
    }
}

/// A slot in a program's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(pub u32);

impl Var {
    pub fn slot(self) -> usize {
        self.0 as usize
    }
}

impl<T> Index<Var> for Vec<T> {
    type Output = T;
    fn index(&self, var: Var) -> &T {
        &self[var.slot()]
    }
}

impl<T> IndexMut<Var> for Vec<T> {
    fn index_mut(&mut self, var: Var) -> &mut T {
        &mut self[var.slot()]
    }
}

/// A variable, and in a relation the run that it belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub var: Var,
    pub run: Option<Side>,
}
