//! The symbols and the debug information of one object.

use std::cell::OnceCell;
use std::path::Path;
use std::rc::Rc;

use object::{Object as _, ObjectSection};

use super::elf::{self, MAGIC};
use super::files::Files;
use super::process::Object;
use crate::base::hexadecimal;
use crate::front::symbols::DebugInformation;

/// Where a distribution installs separate debug information.
const DEBUG_FOLDER: &str = "/usr/lib/debug";

/// What an object says of itself, with its separate file of debug information.
pub struct Described {
    pub object: Rc<Object>,
    separate: Option<Vec<u8>>,
    /// The start, the end and the name of each symbol, in order.
    symbols: Vec<(u64, u64, String)>,
    debug: OnceCell<Option<DebugInformation>>,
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
    pub fn new(object: Rc<Object>, host: &dyn Files) -> Described {
        let paths = debug_paths(&object.file.path, &object.file.bytes);
        let separate = paths.into_iter().flatten().find_map(|path| host.read(&path, MAGIC));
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
        described
    }

    fn files(&self) -> impl Iterator<Item = elf::Parsed<'_>> {
        self.separate.iter().chain([&self.object.file.bytes]).filter_map(|bytes| elf::parse(bytes).ok())
    }

    pub fn debug(&self) -> Option<&DebugInformation> {
        let read = || {
            let file = self.files().next()?;
            DebugInformation::new(|name| {
                Some(file.section_by_name(name)?.uncompressed_data().ok()?.as_ref().into())
            })
        };
        self.debug.get_or_init(read).as_ref()
    }

    /// The symbol that covers an address of the object, and its start.
    pub fn symbol(&self, address: u64) -> Option<(&str, u64)> {
        let before = &self.symbols[..self.symbols.partition_point(|(start, ..)| *start <= address)];
        before.last().filter(|(_, end, _)| address < *end).map(|(start, _, name)| (name.as_str(), *start))
    }
}
