//! Writes to the terminal, a pipe or a file.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use crate::check::Error;

pub fn json(value: &impl serde::Serialize) -> Result<String, Error> {
    serde_json::to_string_pretty(value).map(|text| text + "\n").map_err(|error| Error::internal("", error))
}

/// Standard error, with colour on a terminal only. There is nowhere to report a failure.
pub fn warn(text: &str) {
    anstream::stderr().write_all(text.as_bytes()).ok();
}

/// Text that holds no colour codes.
pub fn write(path: Option<&Path>, text: &str) -> Result<(), Error> {
    let to_stdout = || io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush());
    let path = path.filter(|path| *path != Path::new("-"));
    match path.map_or_else(to_stdout, |path| replace(path, text)) {
        // Whoever closed the pipe has read enough.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::general(
            &path.map_or("standard output".into(), Path::to_string_lossy),
            format!("cannot write it: {error}"),
        )),
        _ => Ok(()),
    }
}

/// Text whose colour codes are kept on a terminal only, and not under `NO_COLOR`.
pub fn write_styled(path: Option<&Path>, text: &str) -> Result<(), Error> {
    let plain = anstream::adapter::strip_str(text).to_string();
    write(
        path,
        if path.is_none() && anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never {
            text
        } else {
            &plain
        },
    )
}

/// Writes beside the file and renames, so that it is either whole or as it was.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, text);
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, so that the umask decides who may read it.
    let mut file =
        tempfile::Builder::new().prefix(".impleak").make_in(folder, |path| fs::File::create_new(path))?;
    old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(target).map(drop).map_err(|error| error.error)
}
