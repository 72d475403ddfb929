//! The only files of the host that a process can read.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::elf::MAGIC;
use crate::base::sha256;

pub const MAX_FILE_BYTES: usize = 1 << 30;

/// Where the loaders of glibc and musl look up folders and libraries.
const LOADER_LISTS: [&str; 2] = ["/etc/ld.so.cache", "/etc/ld-musl-"];

/// The host's files.
pub trait Files {
    /// The bytes of a regular file, if it starts with these and is within [`MAX_FILE_BYTES`].
    fn read(&self, path: &str, start: &[u8]) -> Option<Vec<u8>>;

    /// Whether the user lets the program read it.
    fn allows(&self, path: &str) -> bool;
}

pub struct File {
    pub path: String,
    pub bytes: Vec<u8>,
    sha256: OnceCell<String>,
}

impl File {
    pub fn new(path: String, bytes: Vec<u8>) -> File {
        File { path, bytes, sha256: OnceCell::new() }
    }

    pub fn sha256(&self) -> &str {
        self.sha256.get_or_init(|| sha256(&self.bytes))
    }
}

/// Each file is read once, so that all runs see the same.
pub struct Library {
    pub host: Box<dyn Files>,
    read: RefCell<Vec<Rc<File>>>,
}

impl Library {
    pub fn new(host: Box<dyn Files>) -> Library {
        Library { host, read: RefCell::default() }
    }

    /// The number of a file that may be read. The loader may also read its lists, and any ELF file.
    pub fn open(&self, path: &str, is_loader: bool) -> Option<usize> {
        let is_listed =
            is_loader && LOADER_LISTS.iter().any(|list| path.starts_with(list) && !path.contains(".."));
        let start = if is_listed || self.host.allows(path) { &[] } else { is_loader.then_some(MAGIC)? };
        let mut read = self.read.borrow_mut();
        if let Some(number) = read.iter().position(|file| file.path == path) {
            return read[number].bytes.starts_with(start).then_some(number);
        }
        read.push(Rc::new(File::new(path.to_owned(), self.host.read(path, start)?)));
        Some(read.len() - 1)
    }

    pub fn get(&self, number: usize) -> Option<Rc<File>> {
        self.read.borrow().get(number).cloned()
    }

    pub fn all(&self) -> Vec<Rc<File>> {
        self.read.borrow().clone()
    }
}
