//! A proof, for people.

use crate::kernel::core::Span;

/// One step of a derivation or a certificate.
#[derive(Clone, Debug)]
pub struct Line {
    pub depth: usize,
    pub rule: &'static str,
    pub at: [Option<Span>; 2],
    pub note: String,
}
