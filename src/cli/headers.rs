//! The C headers that a harness includes.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{output, scratch};
use crate::base::sha256;
use crate::check::Error;

pub const HEADER: &str = include_str!("../../include/impleak.h");

const ALL: [(&str, &str); 4] = [
    ("impleak.h", HEADER),
    ("ctgrind.h", include_str!("../../include/ctgrind.h")),
    ("valgrind/memcheck.h", include_str!("../../include/valgrind/memcheck.h")),
    ("valgrind/valgrind.h", include_str!("../../include/valgrind/valgrind.h")),
];

/// The digits of their hash in the name of the folder that caches them.
const DIGITS: usize = 12;

/// Writes those that are not there as they should be.
pub fn write(folder: &Path) -> Result<(), Error> {
    let failure = |error: io::Error| {
        Error::general(&folder.to_string_lossy(), format!("cannot make the folder: {error}"))
    };
    fs::create_dir_all(folder.join("valgrind")).map_err(failure)?;
    let files = ALL.iter().map(|(name, text)| (folder.join(name), text));
    let mut stale = files.filter(|(path, text)| fs::read_to_string(path).ok().as_deref() != Some(text));
    stale.try_for_each(|(path, text)| output::write(Some(&path), text))
}

/// A folder with the headers. A makefile's dependencies name it, so it is in the user's cache if that can
/// be written, and only else in `scratch`.
pub fn folder(scratch: &Path) -> Result<PathBuf, Error> {
    let name = format!("include-{}", &sha256(ALL.map(|(_, text)| text).concat())[..DIGITS]);
    match scratch::cache().map(|cache| cache.join(&name)) {
        Some(cached) if write(&cached).is_ok() => Ok(cached),
        _ => write(&scratch.join(&name)).map(|()| scratch.join(&name)),
    }
}
