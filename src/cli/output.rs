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

/// What another program wrote to standard error, line by line, with nothing that a terminal would act on.
pub fn pass_on(text: &str) {
    text.lines().for_each(|line| warn(&(crate::render::printable(line) + "\n")));
}

/// Something that writes itself out.
type Content<'c> = &'c dyn Fn(&mut io::BufWriter<&mut dyn Write>) -> io::Result<()>;

fn buffered(mut out: impl Write, content: Content) -> io::Result<()> {
    const BUFFER_BYTES: usize = 64 << 10;
    let mut out = io::BufWriter::with_capacity(BUFFER_BYTES, &mut out as &mut dyn Write);
    content(&mut out).and_then(|()| out.flush())
}

/// Text that holds no colour codes.
pub fn write(path: Option<&Path>, text: &str) -> Result<(), Error> {
    stream(path, &|out| out.write_all(text.as_bytes()))
}

/// The same as [`json`], but never whole in memory.
pub fn write_json(path: Option<&Path>, value: &impl serde::Serialize) -> Result<(), Error> {
    stream(path, &|out| {
        serde_json::to_writer_pretty(&mut *out, value)?;
        writeln!(out)
    })
}

fn stream(path: Option<&Path>, content: Content) -> Result<(), Error> {
    let to_stdout = || buffered(io::stdout().lock(), content);
    let path = path
        .filter(|path| !["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].map(Path::new).contains(path));
    match path.map_or_else(to_stdout, |path| replace(path, content)) {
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

/// Refuses to write over a file that the command reads.
pub fn spare<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<(), Error> {
    let Some(target) = output.is_file().then(|| same_file::Handle::from_path(output).ok()).flatten() else {
        return Ok(());
    };
    let is_target = |input: &&Path| {
        input.is_file() && same_file::Handle::from_path(input).is_ok_and(|input| input == target)
    };
    inputs.into_iter().find(is_target).map_or(Ok(()), |input| {
        Err(Error::general(&input.to_string_lossy(), "--output would overwrite this input"))
    })
}

/// Whether writing to a path leaves a file there.
pub fn is_plain_file(path: &Path) -> bool {
    path != Path::new("-") && !is_stream(path) && (path.is_file() || !path.exists())
}

/// Whether a path names something that is open already, such as a redirected standard error.
fn is_stream(path: &Path) -> bool {
    ["/dev/fd", "/dev/stdout", "/dev/stderr", "/proc/self"].iter().any(|stream| path.starts_with(stream))
}

#[cfg(unix)]
fn has_other_names(file: &fs::Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(file) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &fs::Metadata) -> bool {
    false
}

/// Writes beside the file and renames, so that it is either whole or as it was. What a rename would
/// cut off from its other names, or from its device, is written in place.
fn replace(path: &Path, content: Content) -> io::Result<()> {
    let old = fs::metadata(path).ok();
    if is_stream(path) {
        return buffered(fs::OpenOptions::new().append(true).open(path)?, content);
    }
    if old.as_ref().is_some_and(|old| old.is_file() && old.permissions().readonly()) {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only"));
    }
    if old.as_ref().map_or(path.is_symlink(), |old| !old.is_file() || has_other_names(old)) {
        return buffered(fs::File::create(path)?, content);
    }

    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, so that the umask decides who may read it.
    let mut file = match tempfile::Builder::new()
        .prefix(".impleak")
        .make_in(folder, |path| fs::File::create_new(path))
    {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && old.is_some() => {
            return buffered(fs::File::create(path)?, content);
        }
        made => made?,
    };
    old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
    buffered(&mut file, content)?;
    file.as_file().sync_all()?;
    file.persist(target).map(drop).map_err(|error| error.error)
}
