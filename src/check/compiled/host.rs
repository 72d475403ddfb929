//! The sources of a harness that are on this machine.

use crate::front::SourceFile;

/// A source file that is on this machine.
#[derive(Clone)]
pub struct Source {
    /// As a report spells it.
    pub path: String,
    pub is_toolchain: bool,
    /// Whether it has been written since the harness was built.
    pub is_newer: bool,
}

/// The sources that are at hand.
pub trait Host {
    /// `anchor` gives the file of the harness itself, which tells where a checkout has moved to.
    fn find(&self, file: &SourceFile, anchor: &dyn Fn() -> Option<SourceFile>) -> Option<Source>;
    fn text(&self, path: &str) -> Option<String>;
}

/// A host with no sources.
pub struct NoHost;

impl Host for NoHost {
    fn find(&self, _: &SourceFile, _: &dyn Fn() -> Option<SourceFile>) -> Option<Source> {
        None
    }

    fn text(&self, _: &str) -> Option<String> {
        None
    }
}
