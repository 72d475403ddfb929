//! Finds the files that a scan is about.

use std::path::{Path, PathBuf};

use crate::check::Error;
use crate::report::plain_path;

pub struct Found {
    pub path: PathBuf,
    /// Whether a folder search found it; a file that the user names is never excluded.
    pub searched: bool,
}

/// The files, sorted and each once, and the folders that could not be read.
pub fn find(paths: &[PathBuf]) -> (Vec<Found>, Vec<Error>) {
    let (mut found, mut errors) = (Vec::new(), Vec::new());
    for path in paths {
        if !path.is_dir() {
            found.push(Found { path: path.clone(), searched: false });
            continue;
        }
        // A gate must see the same files on every machine, so only checked-in rules count, and
        // hidden folders are searched too.
        let mut builder = ignore::WalkBuilder::new(path);
        builder
            .hidden(false)
            .require_git(false)
            .git_global(false)
            .git_exclude(false)
            .filter_entry(|entry| entry.file_name() != ".git");
        for entry in builder.build() {
            match entry {
                Ok(entry) if is_program(entry.path()) => found.push(Found {
                    path: entry.path().strip_prefix(".").unwrap_or(entry.path()).to_owned(),
                    searched: true,
                }),
                Ok(_) => {}
                Err(error) if error.is_io() => {
                    errors.push(Error::general(&path.to_string_lossy(), format!("cannot search it: {error}")))
                }
                Err(_) => {}
            }
        }
    }
    let key =
        |file: &Found| file.path.to_str().map_or_else(|| file.path.clone(), |name| plain_path(name).into());
    found.sort_by_cached_key(|file| (key(file), file.searched));
    found.dedup_by_key(|file| key(file));
    (found, errors)
}

fn is_program(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("imp")) && !path.is_dir()
}
