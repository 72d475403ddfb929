//! The folders that impleak writes to by itself: temporary ones, and the user's cache.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use crate::check::Error;

/// As a shell reports an interrupt.
const INTERRUPTED: i32 = 130;

/// A folder that is removed when it is dropped, or when the process is interrupted or terminated.
pub struct Scratch(tempfile::TempDir);

fn all_made() -> MutexGuard<'static, Vec<PathBuf>> {
    static MADE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    MADE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the process at once, and leaves no temporary folder.
pub fn exit(code: i32) {
    let made = all_made();
    for folder in made.iter() {
        std::fs::remove_dir_all(folder).ok();
    }
    std::process::exit(code);
}

impl Scratch {
    pub fn new() -> Result<Scratch, Error> {
        static HANDLER: Once = Once::new();
        // Without the handler, only an interrupt would leave something behind.
        HANDLER.call_once(|| drop(ctrlc::set_handler(|| exit(INTERRUPTED))));
        let mut made = all_made();
        let folder = tempfile::tempdir()
            .map_err(|error| Error::general("", format!("cannot make a temporary folder: {error}")))?;
        made.push(folder.path().to_owned());
        Ok(Scratch(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

/// impleak's folder in the user's cache.
pub fn cache() -> Option<PathBuf> {
    let cache = std::env::var_os("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".cache")));
    Some(cache.filter(|cache| cache.is_absolute())?.join("impleak"))
}
