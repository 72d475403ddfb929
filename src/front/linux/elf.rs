//! Reads what is needed of an ELF file to load it.

use std::ops::Range;

use object::read::elf::{ElfFile64, FileHeader, ProgramHeader};
use object::{LittleEndian, Object, ObjectSymbol, elf};

use super::layout::HIGHEST;
use crate::kernel::flat::Access;

/// The first bytes of every ELF file.
pub const MAGIC: &[u8] = &elf::ELFMAG;

pub type Parsed<'a> = ElfFile64<'a, LittleEndian>;

#[derive(Clone)]
pub struct Segment {
    /// Its addresses, before the object is moved.
    pub addresses: Range<u64>,
    /// The bytes of the file that it starts with.
    pub bytes: Range<usize>,
    pub access: Access,
    pub is_code: bool,
}

pub struct Elf {
    pub segments: Vec<Segment>,
    pub may_move: bool,
    pub entry: u64,
    /// The address of the program headers, and their number.
    pub headers: (u64, u64),
    pub loader: Option<String>,
}

/// The processor that an ELF file is for, as in "Aarch64".
pub fn architecture(bytes: &[u8]) -> Result<String, String> {
    let file = object::File::parse(bytes).map_err(|error| format!("it is not a valid ELF file: {error}"))?;
    Ok(format!("{:?}", file.architecture()))
}

pub fn parse(bytes: &[u8]) -> Result<Parsed<'_>, String> {
    Parsed::parse(bytes).map_err(|error| format!("it is not a valid ELF file: {error}"))
}

fn segment(header: &elf::ProgramHeader64<LittleEndian>, file_size: usize) -> Option<Segment> {
    let (offset, stored) = header.file_range(LittleEndian);
    let start = header.p_vaddr(LittleEndian);
    let end = start.checked_add(header.p_memsz(LittleEndian)).filter(|end| *end < HIGHEST / 2)?;
    let past =
        offset.checked_add(stored).filter(|past| *past <= file_size as u64 && stored <= end - start)?;
    let flags = header.p_flags(LittleEndian);
    let access = if flags.contains(elf::PF_W) { Access::Write } else { Access::Read };
    Some(Segment {
        addresses: start..end,
        bytes: offset as usize..past as usize,
        access,
        is_code: flags.contains(elf::PF_X),
    })
}

impl Elf {
    pub fn read(bytes: &[u8]) -> Result<Elf, String> {
        let file = parse(bytes)?;
        let header = file.elf_header();
        let may_move = match header.e_type(LittleEndian) {
            elf::ET_EXEC => false,
            elf::ET_DYN => true,
            _ => return Err("it is an object file or a core dump; link it into an executable".to_owned()),
        };
        let headers = file.elf_program_headers();
        let loaded = headers.iter().filter(|header| header.p_type(LittleEndian) == elf::PT_LOAD);
        let segments: Option<Vec<Segment>> = loaded.map(|header| segment(header, bytes.len())).collect();
        let segments = segments.ok_or("a segment lies outside the file, or beyond 8 GiB of memory")?;
        if segments.iter().any(|segment| segment.is_code && segment.access == Access::Write) {
            return Err("its code is writable, which is not modelled".to_owned());
        }
        let offset = header.e_phoff(LittleEndian) as usize;
        let holder = segments.iter().find(|segment| segment.bytes.contains(&offset));
        let address =
            holder.map_or(0, |segment| segment.addresses.start + (offset - segment.bytes.start) as u64);
        let loader = headers.iter().find_map(|header| header.interpreter(LittleEndian, bytes).ok()?);
        Ok(Elf {
            segments,
            may_move,
            entry: header.e_entry(LittleEndian),
            headers: (address, headers.len() as u64),
            loader: loader.map(|path| String::from_utf8_lossy(path).into_owned()),
        })
    }

    /// The address past its last segment.
    pub fn end(&self) -> u64 {
        self.segments.iter().map(|segment| segment.addresses.end).max().unwrap_or(0)
    }
}

/// The name, the address and the size of each symbol that a file defines.
pub fn symbols<'a>(file: &'a Parsed) -> impl Iterator<Item = (&'a str, u64, u64)> {
    let defined = file.dynamic_symbols().chain(file.symbols()).filter(|symbol| symbol.is_definition());
    defined.filter_map(|symbol| Some((symbol.name().ok()?, symbol.address(), symbol.size())))
}
