//! A module, and the names by which a report knows it and its sources.

use std::path::Path;

use crate::base::Deadline;
use crate::check::program::Error;
use crate::front::wasm::{self, Comparison, Frame, Module, Places, Replay};
use crate::kernel::compiled::Setting;
use crate::kernel::core::Channels;
use crate::kernel::core::flat::{Primitive, Sight, Site, Supply};
use crate::report::{FileResult, Options, Property, SourceHash, absolute, plain_path};

/// Gives the text of a source file by its name in a report, if it is at hand.
pub type Texts<'a> = &'a dyn Fn(&str) -> Option<String>;

pub struct Harness {
    pub(super) name: String,
    pub(super) module: Module,
    /// Of the file that `name` names, which may be the module's source.
    sha256: String,
}

impl Harness {
    /// `source` is the text of the file, if the module was compiled from it.
    pub fn read(
        name: &str,
        bytes: Vec<u8>,
        source: Option<&str>,
        entry: Option<&str>,
    ) -> Result<Harness, Error> {
        let module = wasm::read(bytes, entry).map_err(|reason| Error::general(name, reason.to_string()))?;
        let sha256 = crate::check::program::sha256(source.map_or(module.bytes(), str::as_bytes));
        Ok(Harness { name: name.to_owned(), module, sha256 })
    }

    /// A result that records the question, and has no verdict yet.
    pub(super) fn blank(&self, options: &Options) -> FileResult {
        let sources = vec![SourceHash { file: self.name.clone(), sha256: self.sha256.clone() }];
        FileResult { sources, ..FileResult::new(&[&self.name], Property::Noninterference, options) }
    }

    /// The setting of a walk that has no limit but the time.
    pub(super) fn setting(&self, channels: Channels, deadline: Deadline) -> Setting {
        let assumes = self.module.imports(Primitive::Assume);
        Setting { channels, assumes, deadline, budget: u64::MAX, effort: u32::MAX, scripts: false }
    }

    pub(super) fn compare(
        &self,
        supplies: [Supply; 2],
        channels: Channels,
        most_steps: u64,
        is_patient: &dyn Fn() -> bool,
        deadline: Deadline,
    ) -> Comparison {
        let runs = |channels| {
            supplies.map(|supply| Replay::new(&self.module, supply, channels, most_steps, deadline))
        };
        let mut comparison = wasm::compare(runs(channels), is_patient);
        // The time is seen at the end of a run, which is no place in the source.
        if let Some(leak) = comparison.leaks.first_mut().filter(|leak| leak.sight == Sight::Time)
            && let Some(stack) = wasm::parting(runs(Channels { constant_time: true, ..Channels::default() }))
        {
            leak.stack = stack;
        }
        comparison
    }

    /// A frame with its file as a report spells it. Without debug information, that is the module.
    pub(super) fn spelt(&self, frame: Frame) -> Frame {
        let is_named =
            frame.file.is_empty() || absolute(Path::new(&frame.file)) == absolute(Path::new(&self.name));
        Frame { file: if is_named { self.name.clone() } else { plain_path(&frame.file) }, ..frame }
    }

    pub(super) fn place(&self, places: &Places, stack: &[Site]) -> Frame {
        self.spelt(places.own(stack))
    }
}
