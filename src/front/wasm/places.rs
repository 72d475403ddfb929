//! From a site in a module to its place in the source, by the module's names and debug information.

use super::instruction::Body;
use super::module::split;
use super::target::Lowered;
use crate::front::symbols::{DebugInformation, Frame, Instruction, SourceFile, Symbols, demangled};
use crate::front::types::Variable;
use crate::kernel::flat::Site;

/// An optimiser gives some instructions no line. Such a one takes that of an instruction this near before it.
const NEARBY: usize = 32;

impl Lowered {
    fn debug(&self) -> Option<&DebugInformation> {
        let module = &self.module;
        let section = |name: &str| Some(module.bytes.get(module.sections.get(name)?.clone())?.into());
        self.debug.get_or_init(|| DebugInformation::new(section)).as_ref()
    }

    /// The offsets of the instructions of a site's function, up to its own.
    fn offsets_up_to(&self, site: Site) -> &[u32] {
        let (function, offset) = split(site);
        let offsets = &self.module.bodies[function as usize].offsets;
        &offsets[..offsets.partition_point(|own| *own <= offset)]
    }
}

impl Symbols for Lowered {
    fn frames(&self, site: Site) -> Vec<Frame> {
        if self.is_system(site) && !self.module.names.contains_key(&split(site).0) {
            return Vec::new();
        }
        let earlier =
            self.offsets_up_to(site).iter().rev().take(NEARBY).filter(|offset| **offset != Body::NOWHERE);
        let found = earlier.into_iter().find_map(|offset| self.debug()?.frames((*offset).into()));
        let mut frames = found.unwrap_or_else(|| vec![Frame::default()]);
        for frame in frames.iter_mut().filter(|frame| frame.function.is_empty()) {
            frame.function = self.function(site);
        }
        frames
    }

    fn function(&self, site: Site) -> String {
        let (function, _) = split(site);
        self.module
            .names
            .get(&function)
            .map_or_else(|| format!("function {function}"), |name| demangled(name))
    }

    fn is_system(&self, site: Site) -> bool {
        split(site).1 == Body::NOWHERE
    }

    fn landmark(&self, site: Site) -> String {
        format!("instruction {}", self.offsets_up_to(site).len())
    }

    fn instruction(&self, _: Site) -> Option<Instruction> {
        None
    }

    fn variables(&self, site: Site, is_wanted: &dyn Fn(&str, Option<u64>) -> bool) -> Vec<Variable> {
        self.debug().map_or_else(Vec::new, |debug| debug.variables(split(site).1.into(), 0, is_wanted))
    }

    fn sources(&self) -> Vec<SourceFile> {
        self.debug().map_or_else(Vec::new, DebugInformation::sources)
    }
}
