//! A valid module, ready to run.

use std::collections::BTreeMap;
use std::ops::Range;

use super::instruction::{Arity, Body};
use crate::kernel::core::flat::{Image, Primitive};

#[derive(Debug, Default)]
pub struct Module {
    pub(super) bytes: Vec<u8>,
    pub(super) image: Image,
    /// The imports, the module's own functions, and the one that starts a run.
    pub(super) bodies: Vec<Body>,
    /// By signature.
    pub(super) arities: Vec<Arity>,
    pub(super) names: BTreeMap<u32, String>,
    /// Where each custom section is in `bytes`.
    pub(super) sections: BTreeMap<String, Range<usize>>,
    /// What it imports from `impleak`.
    pub(super) imported: Vec<Primitive>,
    /// What it asks the system for, and finds empty, in words.
    pub finds_empty: Vec<&'static str>,
}

impl Module {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn imports(&self, primitive: Primitive) -> bool {
        self.imported.contains(&primitive)
    }
}
