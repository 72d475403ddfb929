//! What a scan may read of this machine: the sources that a harness names, and the files of an executable.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::check::compiled::{Host, Source};
use crate::front::SourceFile;
use crate::front::imp::{self, decode_text};
use crate::front::linux::{self, Files};
use crate::report::{absolute, plain_path};

/// Debug information may name any file, so only one with such an ending is shown as source.
const SOURCE_EXTENSIONS: [&str; 18] = [
    "c", "h", "i", "inc", "inl", "cc", "cpp", "cxx", "hh", "hpp", "hxx", "tcc", "macros", "rs", "zig", "s",
    "S", "asm",
];

/// A toolchain is a folder with one of these programs, and its sources are in these folders of it.
const COMPILERS: [&str; 6] = ["bin/cc", "bin/gcc", "bin/clang", "bin/rustc", "bin/zig", "zig"];
const TOOLCHAIN_FOLDERS: [&str; 4] = ["include", "lib", "lib64", "share"];

/// The text of a source file that a harness names, if it is here.
pub fn source_text(name: &str) -> Option<String> {
    let path = Path::new(name);
    let is_source =
        path.extension().is_some_and(|own| SOURCE_EXTENSIONS.iter().any(|extension| own == *extension));
    let is_small =
        path.metadata().is_ok_and(|file| file.is_file() && file.len() <= imp::MAX_FILE_BYTES as u64);
    (is_source && is_small).then(|| fs::read(path).ok())?.map(|bytes| decode_text(&bytes))
}

/// The sources around the working directory and the harness.
pub struct Checkout {
    /// The working directory, and then the harness's folder and those above it.
    roots: Vec<PathBuf>,
    built: Option<SystemTime>,
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.modified().ok()
}

fn is_in_toolchain(path: &Path, here: &Path) -> bool {
    path.ancestors().zip(path.ancestors().skip(1)).any(|(folder, root)| {
        TOOLCHAIN_FOLDERS.iter().any(|name| folder.ends_with(name))
            && root != here
            && !here.starts_with(folder)
            && !root.join(".git").exists()
            && COMPILERS.iter().any(|compiler| root.join(compiler).is_file())
    })
}

impl Checkout {
    pub fn around(harness: &Path) -> Checkout {
        let whole = absolute(harness);
        let above = whole.ancestors().skip(1).map(Path::to_owned);
        Checkout {
            roots: std::iter::once(absolute(Path::new("."))).chain(above).collect(),
            built: modified(harness),
        }
    }

    /// A relative path, as `-ffile-prefix-map` leaves it, starts in the folder of its unit or at a root.
    fn under_root(&self, file: &SourceFile) -> Option<PathBuf> {
        let path = Path::new(&file.path);
        let spellings = std::iter::once(path).chain(path.strip_prefix(&file.compiled_in).ok());
        let mut candidates = spellings.flat_map(|path| self.roots.iter().map(move |root| root.join(path)));
        candidates.find(|path| path.is_file())
    }

    /// Where a file is now, if the checkout has been moved or copied: where the anchor's longest ending is.
    fn moved(&self, path: &Path, anchor: &Path) -> Option<PathBuf> {
        let mut old_roots = Vec::from_iter(anchor.ancestors().skip(1));
        old_roots.reverse();
        let moves = old_roots.into_iter().flat_map(|old| self.roots.iter().map(move |new| (old, new)));
        let is_move = |(old, new): &(&Path, &PathBuf)| {
            let now = anchor.strip_prefix(old).map(|rest| new.join(rest));
            old != *new
                && now.is_ok_and(|now| {
                    now.is_file() && fs::read(anchor).map_or(true, |then| fs::read(now).ok() == Some(then))
                })
        };
        let (old, new) = { moves }.find(is_move)?;
        Some(new.join(path.strip_prefix(old).ok()?)).filter(|path| path.is_file())
    }
}

impl Host for Checkout {
    fn find(&self, file: &SourceFile, anchor: &dyn Fn() -> Option<SourceFile>) -> Option<Source> {
        let here = self.roots.first()?;
        let path = Path::new(&file.path);
        let found = match path.canonicalize() {
            _ if path.is_relative() => self.under_root(file)?,
            Ok(real) if real.starts_with(here) || is_in_toolchain(&real, here) => real,
            real => anchor()
                .and_then(|anchor| self.moved(&absolute(path), &absolute(anchor.path.as_ref())))
                .or(real.ok())?,
        };
        Some(Source {
            is_toolchain: is_in_toolchain(&found, here),
            is_newer: self.built.is_some_and(|built| modified(&found) > Some(built)),
            path: plain_path(&found.to_string_lossy()),
        })
    }

    fn text(&self, path: &str) -> Option<String> {
        source_text(path)
    }
}

/// The files and folders of `--allow-read`.
pub struct Readable(Vec<PathBuf>);

impl Readable {
    pub fn new(paths: &[String]) -> Readable {
        Readable(paths.iter().filter_map(|path| fs::canonicalize(path).ok()).collect())
    }
}

impl Files for Readable {
    fn read(&self, path: &str, start: &[u8]) -> Option<Vec<u8>> {
        // Opening a pipe or a device could wait, or do something.
        fs::metadata(path)
            .ok()
            .filter(|file| file.is_file() && file.len() <= linux::MAX_FILE_BYTES as u64)?;
        let mut file = File::open(path).ok()?;
        let mut bytes = vec![0; start.len()];
        file.read_exact(&mut bytes).ok().filter(|()| bytes == start)?;
        file.read_to_end(&mut bytes).ok().map(|_| bytes)
    }

    fn allows(&self, path: &str) -> bool {
        !self.0.is_empty()
            && fs::canonicalize(path).is_ok_and(|real| self.0.iter().any(|allowed| real.starts_with(allowed)))
    }
}
