//! Paths, as reports spell them.

use std::path::{Component, Path, PathBuf};

/// A path with `/` between its parts and no `.` among them, from the working directory if it is under it.
pub(crate) fn plain_path(path: &str) -> String {
    let path = Path::new(path);
    let here = path.is_absolute().then(|| std::env::current_dir().ok()).flatten().unwrap_or_default();
    let mut parts: Vec<String> = Vec::new();
    for part in path.strip_prefix(&here).unwrap_or(path).components() {
        match part {
            Component::CurDir => {}
            Component::RootDir => parts.push(String::new()),
            Component::ParentDir if parts.last().is_some_and(|last| last != ".." && !last.is_empty()) => {
                drop(parts.pop())
            }
            other => parts.push(other.as_os_str().to_string_lossy().into_owned()),
        }
    }
    parts.join("/")
}

/// The path from the root, with `..` resolved by its spelling.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    let mut clean = PathBuf::new();
    for part in std::path::absolute(if path.as_os_str().is_empty() { Path::new(".") } else { path })
        .unwrap_or_default()
        .components()
    {
        if part == Component::ParentDir {
            clean.pop();
        } else {
            clean.push(part);
        }
    }
    clean
}

/// The way from a folder to a path, with `/` between its parts.
pub(crate) fn relative(folder: &Path, path: &Path) -> String {
    let [from, to] = [folder, path].map(absolute);
    let common = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
    let parts: Vec<_> = from
        .iter()
        .skip(common)
        .map(|_| "..".into())
        .chain(to.iter().skip(common).map(|part| part.to_string_lossy()))
        .collect();
    if parts.is_empty() { ".".to_owned() } else { parts.join("/") }
}
