//! From a site in a module to its place in the source, by the module's debug information.

use std::cell::OnceCell;

use addr2line::Context;
use gimli::{Dwarf, EndianSlice, LittleEndian};

use super::instruction::Body;
use super::module::Module;
use crate::kernel::core::flat::Site;

/// A path with one of these in it belongs to a toolchain, and not to the user.
const TOOLCHAINS: [&str; 16] = [
    "libc-top-half",
    "libc-bottom-half",
    "/dlmalloc/",
    "wasi-libc",
    "wasisdk://",
    "wasi-sysroot",
    "compiler-rt",
    "compiler_rt",
    "compiler_builtins",
    "/usr/include/",
    "/lib/clang/",
    "/lib/libc/",
    "/ziglang/",
    "/rustc/",
    "/usr/src/rustc",
    "/impleak/include-",
];

/// An optimiser gives some instructions no line. Such a one takes that of an instruction this near before it.
const NEARBY: usize = 32;

/// One call in the source, which may have been inlined.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    pub function: String,
    /// Empty if it is not known.
    pub file: String,
    pub line: usize,
    pub column: usize,
}

impl Frame {
    /// Whether it is in the user's own source.
    pub fn is_own(&self) -> bool {
        self.line > 0 && !self.file.is_empty() && !TOOLCHAINS.iter().any(|part| self.file.contains(part))
    }
}

pub struct Places<'a> {
    module: &'a Module,
    context: OnceCell<Option<Context<EndianSlice<'a, LittleEndian>>>>,
}

impl<'a> Places<'a> {
    pub fn new(module: &'a Module) -> Self {
        Places { module, context: OnceCell::new() }
    }

    fn context(&self) -> Option<&Context<EndianSlice<'a, LittleEndian>>> {
        let module = self.module;
        let section = |id: gimli::SectionId| {
            let bytes = module.sections.get(id.name()).and_then(|range| module.bytes.get(range.clone()));
            Ok::<_, gimli::Error>(EndianSlice::new(bytes.unwrap_or_default(), LittleEndian))
        };
        self.context.get_or_init(|| Dwarf::load(section).and_then(Context::from_dwarf).ok()).as_ref()
    }

    /// The frames at one offset, innermost first, as far as the debug information can be read.
    fn inlined(&self, offset: u32) -> Option<Vec<Frame>> {
        let mut found = self.context()?.find_frames(offset.into()).skip_all_loads().ok()?;
        let mut frames = Vec::new();
        while let Ok(Some(frame)) = found.next() {
            let (name, at) =
                (frame.function.as_ref().and_then(|name| name.demangle().ok()), frame.location.as_ref());
            frames.push(Frame {
                function: name.unwrap_or_default().into_owned(),
                file: at.and_then(|at| at.file).unwrap_or_default().to_owned(),
                line: at.and_then(|at| at.line).unwrap_or_default() as usize,
                column: at.and_then(|at| at.column).unwrap_or_default() as usize,
            });
        }
        frames.first().is_some_and(|frame| frame.line > 0).then_some(frames)
    }

    fn at(&self, Site { function, offset }: Site) -> Vec<Frame> {
        let offsets = &self.module.bodies[function as usize].offsets;
        let earlier = offsets[..offsets.partition_point(|own| *own <= offset)].iter().rev().take(NEARBY);
        let found =
            earlier.filter(|offset| **offset != Body::NOWHERE).find_map(|offset| self.inlined(*offset));
        let name =
            self.module.names.get(&function).cloned().unwrap_or_else(|| format!("function {function}"));
        let named = |frame: Frame| match frame.function.as_str() {
            "" => {
                Frame { function: addr2line::demangle_auto(name.as_str().into(), None).into_owned(), ..frame }
            }
            _ => frame,
        };
        found.unwrap_or_else(|| vec![Frame::default()]).into_iter().map(named).collect()
    }

    /// The frames of a stack of sites, innermost first.
    pub fn frames(&self, stack: &[Site]) -> impl Iterator<Item = Frame> {
        let is_named =
            |site: &&Site| site.offset != Body::NOWHERE || self.module.names.contains_key(&site.function);
        let sites = stack.iter().rev().filter(is_named);
        sites.flat_map(|site| self.at(*site))
    }

    /// The innermost frame in the user's own source; if there is none, the innermost of the module's own.
    pub fn own(&self, stack: &[Site]) -> Frame {
        let in_module = stack.iter().rposition(|site| site.offset != Body::NOWHERE).map_or(0, |at| at + 1);
        let unplaced =
            || self.frames(&stack[..in_module]).next().map(|frame| frame.function).unwrap_or_default();
        self.frames(stack)
            .find(Frame::is_own)
            .unwrap_or_else(|| Frame { function: unplaced(), ..Frame::default() })
    }
}
