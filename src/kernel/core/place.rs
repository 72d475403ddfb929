//! Places in a source text.

use std::sync::Arc;

/// A range of bytes in a text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: u32, end: u32) -> Self {
        Self { start, end }
    }
}

/// Where the lines of a text start.
#[derive(Clone, Debug, Default)]
pub struct Lines(pub Arc<[u32]>);

impl Lines {
    pub fn new(text: &str) -> Lines {
        let breaks = text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        Lines(std::iter::once(0).chain(breaks).collect())
    }

    /// The line, from 1, that holds a byte.
    pub fn of(&self, offset: u32) -> usize {
        self.0.partition_point(|start| *start <= offset)
    }
}
