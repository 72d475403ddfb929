//! A second model of the language, with words, jumps, releases and asserts, and an observer of events.

pub mod evaluate;
pub mod generate;
pub mod observer;
pub mod tree;
