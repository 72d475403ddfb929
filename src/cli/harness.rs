//! Which files are compiled harnesses, and building those that are source.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::compiler::{self, is_cplusplus};
use super::scratch::Scratch;
use crate::check::Error;
use crate::front::{linux, wasm};
use crate::report::{Options, Search};

#[derive(Clone, Serialize, Deserialize)]
pub enum Form {
    Imp,
    Module,
    Executable,
    /// C or C++.
    Source {
        /// The command that compiles it natively. With none, it becomes a module.
        build: Option<String>,
        /// What it has been compiled to.
        built: Option<Result<OsString, Error>>,
    },
}

/// Whether a file that a configuration lists is a harness, and no header, object or library beside one.
pub fn is_harness(path: &Path) -> bool {
    let is_part = path.extension().is_some_and(|extension| extension == "o" || extension == "so");
    !is_part && Form::of(path).is_compiled()
}

impl Form {
    /// A makefile may give a binary any name, so one is known by its first bytes.
    pub fn of(path: &Path) -> Form {
        let mut start = [0; wasm::MAGIC.len()];
        if path.is_file() {
            // What cannot be read is reported when it is checked.
            std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).ok();
        }
        let extension = path.extension().and_then(|extension| extension.to_str());
        match extension {
            _ if start == linux::MAGIC => Form::Executable,
            _ if start == wasm::MAGIC => Form::Module,
            Some("wasm") => Form::Module,
            _ if extension == Some("c") || is_cplusplus(path) => Form::Source { build: None, built: None },
            _ => Form::Imp,
        }
    }

    pub fn is_compiled(&self) -> bool {
        !matches!(self, Form::Imp)
    }

    pub fn is_native(&self) -> bool {
        matches!(self, Form::Executable) || self.command().is_some()
    }

    pub fn command(&self) -> Option<&str> {
        if let Form::Source { build, .. } = self { build.as_deref() } else { None }
    }

    /// The options, without those that mean nothing for this form.
    pub fn fitted(&self, mut options: Options) -> Options {
        if self.is_compiled() {
            options.search = Search::All;
        } else {
            options.entry = None;
            options.args.clear();
            options.poison.clear();
        }
        if self.is_native() {
            options.library_path = std::env::var("LD_LIBRARY_PATH").ok().filter(|path| !path.is_empty());
        } else {
            options.cpu = None;
            options.allow_read.clear();
        }
        options
    }

    /// The form for each of these commands. What is not source has one, whatever they are.
    pub fn for_builds(&self, commands: &[String]) -> Vec<Form> {
        let native = |command: &String| Form::Source { build: Some(command.clone()), built: None };
        match self {
            Form::Source { .. } if !commands.is_empty() => commands.iter().map(native).collect(),
            _ => vec![self.clone()],
        }
    }

    /// Compiles a source, into a folder that `scratch` keeps. Gives what the compiler said.
    pub fn build(&mut self, path: &Path, entry: Option<&str>, scratch: &mut Vec<Scratch>) -> String {
        let Form::Source { build, built } = self else { return String::new() };
        let mut said = String::new();
        let mut compile = || {
            path.metadata().map_err(|error| Error::general("", format!("cannot read it: {error}")))?;
            let folder = Scratch::new()?;
            let binary = compiler::compile(path, build.as_deref(), entry, folder.path(), &mut said);
            scratch.push(folder);
            binary
        };
        *built = Some(
            compile()
                .map(OsString::from)
                .map_err(|error| Error::general(&path.to_string_lossy(), error.message)),
        );
        said
    }
}
