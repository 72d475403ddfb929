//! A valid module, ready to run.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::instruction::{Arity, Body};
use super::primitive::{Primitive, Surroundings};
use crate::kernel::flat::exchange::Exchange;
use crate::kernel::flat::{Label, Site};

#[derive(Debug, Default)]
pub struct Module {
    pub(super) bytes: Vec<u8>,
    pub(super) pages: u64,
    pub(super) globals: Vec<u64>,
    /// Functions, each with its signature.
    pub(super) table: Vec<Option<(u32, u32)>>,
    /// The function that is run. It ends with [`Primitive::Exit`].
    pub(super) entry: u32,
    pub(super) surroundings: Rc<Surroundings>,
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

/// A label or a site is a function, and a number within that.
pub(super) fn within(function: u32, number: u32) -> Label {
    u64::from(function) << u32::BITS | u64::from(number)
}

pub(super) fn split(site: Site) -> (u32, u32) {
    ((site >> u32::BITS) as u32, site as u32)
}

impl Module {
    pub fn marks_secrets(&self) -> bool {
        self.imported
            .iter()
            .any(|own| matches!(own, Primitive::Exchange(Exchange::Secret) | Primitive::MarkBits))
    }

    pub fn assumes(&self) -> bool {
        self.imported.contains(&Primitive::Assume)
    }
}
