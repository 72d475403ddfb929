//! From a site in compiled code to its place in the source. This only explains, so what is malformed is passed over.

use std::rc::Rc;

use addr2line::Context;
use gimli::{Dwarf, EndianRcSlice, LittleEndian};

use super::types::{Variable, variables};
use crate::kernel::flat::Site;

/// A file, as debug information names it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SourceFile {
    /// Empty if it is not known.
    pub path: String,
    /// The folder in which its unit was compiled.
    pub compiled_in: String,
}

/// One call in the source, which may have been inlined.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    pub function: String,
    pub file: SourceFile,
    /// 0 if it is not known.
    pub line: usize,
    pub column: usize,
}

/// An instruction of an executable.
#[derive(Clone, Debug, PartialEq)]
pub struct Instruction {
    pub object: String,
    /// Empty if none covers it. The offset is then the address in the object.
    pub symbol: String,
    pub offset: u64,
    pub assembly: String,
}

/// What a target can say of its code.
pub trait Symbols {
    /// The frames at a site, innermost first. With no debug information there is one, with no line.
    fn frames(&self, site: Site) -> Vec<Frame>;

    /// The name of the function that a site is in, as the symbols have it.
    fn function(&self, site: Site) -> String;

    /// Whether a site is known to be the system's: in its C library or its loader, or in an import.
    fn is_system(&self, site: Site) -> bool;

    /// Names an instruction within its function, in a way that survives a rebuild that moves it.
    fn landmark(&self, site: Site) -> String;

    fn instruction(&self, site: Site) -> Option<Instruction>;

    /// The sources that the debug information of the harness itself names.
    fn sources(&self) -> Vec<SourceFile>;

    /// The variables of the unit that a site is in which pass a test of their names and of their addresses.
    fn variables(&self, site: Site, is_wanted: &dyn Fn(&str, Option<u64>) -> bool) -> Vec<Variable>;

    /// What the source of a site calls a number in static storage, as in `doors[2].code`.
    fn global(&self, site: Site, address: u64) -> Option<String> {
        /// A variable that starts further below is not looked into.
        const NEAR: u64 = 1 << 16;
        let is_near =
            |_: &str, start: Option<u64>| start.is_some_and(|start| address.wrapping_sub(start) < NEAR);
        self.variables(site, &is_near).into_iter().find_map(|variable| {
            let offset = address.wrapping_sub(variable.address?);
            let field =
                variable.fields.iter().find(|field| offset.wrapping_sub(field.offset) < field.bytes)?;
            Some(format!("{}{}", variable.name, field.path))
        })
    }
}

type Reader = EndianRcSlice<LittleEndian>;

/// The DWARF of one module or object.
pub struct DebugInformation {
    dwarf: Dwarf<Reader>,
    context: Context<Reader>,
}

pub fn demangled(name: &str) -> String {
    addr2line::demangle_auto(name.into(), None).into_owned()
}

fn text(reader: &Reader) -> String {
    String::from_utf8_lossy(reader.bytes()).into_owned()
}

impl DebugInformation {
    /// `section` gives the bytes of a section by its name. `None` if there is none to read.
    pub fn new(section: impl Fn(&str) -> Option<Rc<[u8]>>) -> Option<DebugInformation> {
        let read = |id: gimli::SectionId| {
            Reader::new(section(id.name()).unwrap_or_else(|| Rc::new([])), LittleEndian)
        };
        let sections = gimli::DwarfSections::load(|id| Ok::<_, gimli::Error>(read(id))).ok()?;
        let dwarf = sections.borrow(Reader::clone);
        dwarf.units().next().ok()??;
        Some(DebugInformation { dwarf, context: Context::from_dwarf(sections.borrow(Reader::clone)).ok()? })
    }

    /// The frames at an address, innermost first, if it has a line.
    pub fn frames(&self, address: u64) -> Option<Vec<Frame>> {
        let unit = self.context.find_dwarf_and_unit(address).skip_all_loads()?;
        let compiled_in = unit.comp_dir.as_ref().map_or_else(String::new, text);
        let mut found = self.context.find_frames(address).skip_all_loads().ok()?;
        let mut frames = Vec::new();
        while let Ok(Some(frame)) = found.next() {
            let name = frame.function.as_ref().and_then(|name| name.demangle().ok());
            let at = frame.location.as_ref();
            let path = at.and_then(|at| at.file).unwrap_or("").to_owned();
            frames.push(Frame {
                function: name.map_or_else(String::new, String::from),
                file: SourceFile { path, compiled_in: compiled_in.clone() },
                line: at.and_then(|at| at.line).unwrap_or(0) as usize,
                column: at.and_then(|at| at.column).unwrap_or(0) as usize,
            });
        }
        frames.first().is_some_and(|frame| frame.line > 0).then_some(frames)
    }

    /// The same as [`Symbols::variables`], in an object that is loaded so much higher than its addresses say.
    pub fn variables(
        &self,
        address: u64,
        bias: u64,
        is_wanted: &dyn Fn(&str, Option<u64>) -> bool,
    ) -> Vec<Variable> {
        let Some(unit) = self.context.find_dwarf_and_unit(address).skip_all_loads() else {
            return Vec::new();
        };
        let loaded = |own: Option<u64>| own.map(|own| own.wrapping_add(bias));
        let found = variables(unit.dwarf, unit.unit, &|name, own| is_wanted(name, loaded(own)));
        found.into_iter().map(|own| Variable { address: loaded(own.address), ..own }).collect()
    }

    /// Every file of every table of lines.
    pub fn sources(&self) -> Vec<SourceFile> {
        let mut sources = Vec::new();
        let mut headers = self.dwarf.units();
        while let Ok(Some(header)) = headers.next() {
            let Ok(unit) = self.dwarf.unit(header) else { continue };
            let Some(table) = unit.line_program.as_ref().map(|program| program.header()) else { continue };
            let compiled_in = unit.comp_dir.as_ref().map_or_else(String::new, text);
            let string = |value| self.dwarf.attr_string(&unit, value).ok().map(|reader| text(&reader));
            for file in table.file_names() {
                let folder = file.directory(table).filter(|_| file.directory_index() != 0).and_then(string);
                let parts = [Some(compiled_in.clone()), folder, string(file.path_name())];
                let path = std::path::PathBuf::from_iter(parts.into_iter().flatten());
                sources.push(SourceFile {
                    path: path.to_string_lossy().into_owned(),
                    compiled_in: compiled_in.clone(),
                });
            }
        }
        sources.sort();
        sources.dedup();
        sources
    }
}
