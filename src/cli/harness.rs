//! Compiled harnesses as files: which files are ones, building them, and reading their sources.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::compiler;
use crate::check::Error;
use crate::front::imp::{MAX_FILE_BYTES, decode_text};
use crate::front::wasm::MAGIC;

/// Debug information may name any file, so only one with such an ending is shown as source.
const SOURCE_EXTENSIONS: [&str; 12] =
    ["c", "h", "i", "inc", "inl", "cc", "cpp", "cxx", "hpp", "macros", "rs", "zig"];

#[derive(Clone, Serialize, Deserialize)]
pub enum Form {
    Imp,
    Module,
    /// With the module that it has been compiled to.
    C(Option<Result<OsString, Error>>),
}

/// Whether a file's name says that it may be a harness.
pub fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "c" || extension == "wasm")
}

impl Form {
    /// A makefile may give a module any name, so one is also known by its first bytes.
    pub fn of(path: &Path) -> Form {
        let is_module = || {
            let mut start = [0; MAGIC.len()];
            std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
                && start == MAGIC
        };
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("imp") => Form::Imp,
            Some("c") => Form::C(None),
            Some("wasm") => Form::Module,
            _ if path.is_file() && is_module() => Form::Module,
            _ => Form::Imp,
        }
    }

    pub fn is_compiled(&self) -> bool {
        !matches!(self, Form::Imp)
    }

    /// Compiles a C file, into a folder that `scratch` keeps. Gives what the compiler said.
    pub fn build(
        &mut self,
        path: &Path,
        entry: Option<&str>,
        scratch: &mut Vec<tempfile::TempDir>,
    ) -> String {
        let Form::C(built) = self else { return String::new() };
        let unreadable = |error| Error::general(&path.to_string_lossy(), format!("cannot read it: {error}"));
        let (module, said) = match path.metadata().map_err(unreadable).and_then(|_| compiler::scratch()) {
            Ok(folder) => {
                let compiled = compiler::compile(path, entry, folder.path());
                scratch.push(folder);
                compiled
            }
            Err(error) => (Err(error), String::new()),
        };
        *built = Some(module.map(OsString::from));
        said
    }
}

/// The text of a source file that a module names, if it is here.
pub fn source_text(name: &str) -> Option<String> {
    let path = Path::new(name);
    let is_source =
        path.extension().is_some_and(|own| SOURCE_EXTENSIONS.iter().any(|extension| own == *extension));
    let is_small = path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_FILE_BYTES as u64);
    (is_source && is_small).then(|| std::fs::read(path).ok()).flatten().map(|bytes| decode_text(&bytes))
}
