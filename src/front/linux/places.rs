//! From an address in a process to its object, its symbol and its place in the source.

use std::cell::OnceCell;
use std::path::Path;
use std::rc::Rc;

use object::{Object as _, ObjectSection};

use super::elf::{self, MAGIC};
use super::process::Object;
use super::target::Executable;
use crate::base::{hexadecimal, sha256};
use crate::front::symbols::{DebugInformation, Frame, Instruction, SourceFile, Symbols, demangled};
use crate::kernel::flat::Site;

/// Where a distribution installs separate debug information.
const DEBUG_FOLDER: &str = "/usr/lib/debug";

/// The libraries that come with a compiler or with the C library.
const RUNTIMES: [&str; 7] =
    ["ld-", "libc.so", "libm.so", "libgcc_s.so", "libstdc++.so", "libc++.so", "libpthread.so"];

/// What an object says of itself, with its separate file of debug information.
pub struct Described {
    object: Rc<Object>,
    separate: Option<Vec<u8>>,
    /// The start, the end and the name of each symbol, in order.
    symbols: Vec<(u64, u64, String)>,
    debug: OnceCell<Option<DebugInformation>>,
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Where the separate debug information of a file may be: by its build ID, or by the name that it gives.
fn debug_paths(path: &str, bytes: &[u8]) -> Option<Vec<String>> {
    let file = elf::parse(bytes).ok().filter(|file| !file.has_debug_symbols())?;
    let identity = file.build_id().ok().flatten().and_then(<[u8]>::split_first);
    let by_identity = identity
        .map(|(first, rest)| format!("{DEBUG_FOLDER}/.build-id/{first:02x}/{}.debug", hexadecimal(rest)));
    let folder = Path::new(path).parent()?.to_string_lossy();
    let link = file.gnu_debuglink().ok().flatten().map(|(name, _)| String::from_utf8_lossy(name));
    let by_name =
        link.iter().flat_map(|name| [format!("{folder}/{name}"), format!("{DEBUG_FOLDER}{folder}/{name}")]);
    Some(by_identity.into_iter().chain(by_name).collect())
}

impl Described {
    fn files(&self) -> impl Iterator<Item = elf::Parsed<'_>> {
        self.separate.iter().chain([&self.object.file.bytes]).filter_map(|bytes| elf::parse(bytes).ok())
    }

    fn debug(&self) -> Option<&DebugInformation> {
        let read = || {
            let file = self.files().next()?;
            DebugInformation::new(|name| {
                Some(file.section_by_name(name)?.uncompressed_data().ok()?.as_ref().into())
            })
        };
        self.debug.get_or_init(read).as_ref()
    }

    /// The symbol that covers an address of the object, and its start.
    fn symbol(&self, address: u64) -> Option<(&str, u64)> {
        let before = &self.symbols[..self.symbols.partition_point(|(start, ..)| *start <= address)];
        before.last().filter(|(_, end, _)| address < *end).map(|(start, _, name)| (name.as_str(), *start))
    }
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
        let paths = debug_paths(&object.file.path, &object.file.bytes);
        let separate =
            paths.into_iter().flatten().find_map(|path| self.process.library.host.read(&path, MAGIC));
        let mut described = Described { object, separate, symbols: Vec::new(), debug: OnceCell::new() };
        let of_file = |file: elf::Parsed| {
            let sized = elf::symbols(&file).filter(|(.., size)| *size > 0);
            Vec::from_iter(
                sized.map(|(name, start, size)| (start, start.saturating_add(size), name.to_owned())),
            )
        };
        let mut symbols = Vec::from_iter(described.files().flat_map(of_file));
        // Of several names for one function, the shortest is the one that people know.
        symbols.sort_by(|a, b| (a.0, a.2.len(), &a.2).cmp(&(b.0, b.2.len(), &b.2)));
        symbols.dedup_by_key(|(start, ..)| *start);
        described.symbols = symbols;
        let described = Rc::new(described);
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
