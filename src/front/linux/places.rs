//! From an address in a process to its object, its symbol and its place in the source.

use std::rc::Rc;

use super::described::Described;
use super::process::Object;
use super::target::Executable;
use crate::base::sha256;
use crate::front::symbols::{Frame, Instruction, SourceFile, Symbols, demangled};
use crate::front::types::Variable;
use crate::kernel::flat::Site;

/// The libraries that come with a compiler or with the C library.
const RUNTIMES: [&str; 7] =
    ["ld-", "libc.so", "libm.so", "libgcc_s.so", "libstdc++.so", "libc++.so", "libpthread.so"];

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl Executable {
    /// The object at a site, and the address in it.
    fn describe(&self, site: Site) -> Option<(Rc<Described>, u64)> {
        let object = self.process.object_at(site)?;
        let address = site.wrapping_sub(object.bias);
        let known = self.described.borrow().iter().find(|known| Rc::ptr_eq(&known.object, &object)).cloned();
        Some((known.unwrap_or_else(|| self.describe_anew(object)), address))
    }

    fn describe_anew(&self, object: Rc<Object>) -> Rc<Described> {
        let described = Rc::new(Described::new(object, self.process.library.host.as_ref()));
        self.described.borrow_mut().push(Rc::clone(&described));
        described
    }
}

impl Symbols for Executable {
    fn frames(&self, site: Site) -> Vec<Frame> {
        // The lines of the C library are of no use to its user, and take long to read.
        let described = self.describe(site).filter(|_| !self.is_system(site));
        let found = described.and_then(|(described, address)| described.debug()?.frames(address));
        let mut frames = found.unwrap_or_else(|| vec![Frame::default()]);
        for frame in frames.iter_mut().filter(|frame| frame.function.is_empty()) {
            frame.function = self.function(site);
        }
        frames
    }

    /// Code with no symbol goes by the name of its object.
    fn function(&self, site: Site) -> String {
        let name = |own: Instruction| {
            if own.symbol.is_empty() { file_name(&own.object).to_owned() } else { own.symbol }
        };
        self.instruction(site).map_or_else(String::new, name)
    }

    fn is_system(&self, site: Site) -> bool {
        let is_runtime =
            |object: Rc<Object>| RUNTIMES.iter().any(|name| file_name(&object.file.path).starts_with(name));
        self.process.object_at(site).is_none_or(is_runtime)
    }

    fn landmark(&self, site: Site) -> String {
        const DIGITS: usize = 8;
        let outline = self.processor.outline(&self.process.code(site));
        format!("code {}", &sha256(outline.join("; "))[..DIGITS])
    }

    fn instruction(&self, site: Site) -> Option<Instruction> {
        let (described, address) = self.describe(site)?;
        let (symbol, start) = described.symbol(address).unwrap_or(("", 0));
        Some(Instruction {
            object: described.object.file.path.clone(),
            symbol: demangled(symbol),
            offset: address - start,
            assembly: self.processor.assembly(&self.process.code(site), address),
        })
    }

    fn variables(&self, site: Site, is_wanted: &dyn Fn(&str, Option<u64>) -> bool) -> Vec<Variable> {
        let Some((described, address)) = self.describe(site).filter(|_| !self.is_system(site)) else {
            return Vec::new();
        };
        described
            .debug()
            .map_or_else(Vec::new, |debug| debug.variables(address, described.object.bias, is_wanted))
    }

    fn sources(&self) -> Vec<SourceFile> {
        let own = Rc::clone(&self.process.objects.borrow()[0]);
        let described = own.code().find_map(|(start, _)| self.describe(start));
        described
            .and_then(|(described, _)| Some(described.debug()?.sources()))
            .into_iter()
            .flatten()
            .collect()
    }
}
