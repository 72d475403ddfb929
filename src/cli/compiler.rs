//! Finds a C compiler for WebAssembly, and runs it.

use std::env;
use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use super::exit::Exit;
use super::headers;
use crate::check::Error;

const ADVICE: &str = "`pip install ziglang` installs a C toolchain for WebAssembly, without root";

/// Debian gives clang's versions their own names.
const CLANG_VERSIONS: std::ops::RangeInclusive<u32> = 11..=30;

/// As much stack as a native program has. It lies below the data, so that an overflow traps.
const STACK: &str = "-Wl,-z,stack-size=8388608";

/// With one of these, the compiler does not link.
const UNLINKED: [&str; 6] = ["-c", "-S", "-E", "-M", "-MM", "-fsyntax-only"];
/// With one of these, there may be no C library.
const FREESTANDING: [&str; 3] = ["-nostdlib", "-nodefaultlibs", "-ffreestanding"];
/// A makefile's flags for the machine that it runs on, which mean nothing here.
const NATIVE: [&str; 3] = ["-march=", "-mtune=", "-mcpu=native"];

/// Even unoptimised, clang turns a short `memcmp` into one load. Other compilers make the call, which leaks.
const KEPT_CALLS: [&str; 2] = ["-fno-builtin-memcmp", "-fno-builtin-bcmp"];

enum Compiler {
    Clang(PathBuf),
    Zig(PathBuf),
}

/// A program on the `PATH`, or beside this one, as in a Python environment that is not activated.
fn program(name: &str) -> Option<PathBuf> {
    let beside = env::current_exe().ok().and_then(|own| Some(own.parent()?.to_owned()));
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).chain(beside).map(|folder| folder.join(name)).find(|file| file.is_file())
}

/// Whether clang has a linker and a C library for WebAssembly.
fn is_complete(clang: &Path, scratch: &Path) -> bool {
    let mut probe = Command::new(clang);
    probe.args(["--target=wasm32-wasi", "-mexec-model=reactor", "-include", "stdio.h", "-xc", "-", "-o"]);
    probe
        .arg(scratch.join("probe.wasm"))
        .stdin(Stdio::null())
        .output()
        .is_ok_and(|output| output.status.success())
}

fn find(scratch: &Path) -> Result<&'static Compiler, Error> {
    static FOUND: OnceLock<Option<Compiler>> = OnceLock::new();
    let search = || {
        let versions = CLANG_VERSIONS.rev().map(|version| format!("clang-{version}"));
        let clang = std::iter::once("clang".to_owned()).chain(versions).find_map(|name| program(&name));
        match (clang, program("zig").or_else(|| program("python-zig"))) {
            (Some(clang), Some(zig)) if !is_complete(&clang, scratch) => Some(Compiler::Zig(zig)),
            (clang, zig) => clang.map(Compiler::Clang).or(zig.map(Compiler::Zig)),
        }
    };
    let missing = || Error::general("", format!("there is no clang or zig on the PATH; {ADVICE}"));
    FOUND.get_or_init(search).as_ref().ok_or_else(missing)
}

/// Whether a file is an archive without an index, as GNU `ar` makes of WebAssembly objects.
fn lacks_index(path: &Path) -> bool {
    let mut start = [0; 10];
    let is_read = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    is_read && start.strip_prefix(b"!<arch>\n").is_some_and(|member| member != b"/ ")
}

/// The user's arguments, without those for a native machine. An archive without an index is linked whole.
fn adapted(arguments: &[OsString]) -> Vec<&OsStr> {
    let texts: Vec<&str> = arguments.iter().filter_map(|argument| argument.to_str()).collect();
    let apart = texts.windows(2).filter(|pair| pair[0] == "-L").map(|pair| pair[1]);
    let folders: Vec<&str> = texts.iter().filter_map(|text| text.strip_prefix("-L")).chain(apart).collect();
    let mut adapted = Vec::new();
    for argument in arguments {
        let text = argument.to_string_lossy();
        let is_whole = match text.strip_prefix("-l") {
            Some(name) => {
                folders.iter().any(|folder| lacks_index(&Path::new(folder).join(format!("lib{name}.a"))))
            }
            None => text.ends_with(".a") && lacks_index(Path::new(argument)),
        };
        match is_whole {
            true => adapted.extend([
                "-Wl,--whole-archive".as_ref(),
                argument.as_os_str(),
                "-Wl,--no-whole-archive".as_ref(),
            ]),
            false if NATIVE.iter().any(|flag| text.starts_with(flag)) => {}
            false => adapted.push(argument.as_os_str()),
        }
    }
    adapted
}

impl Compiler {
    /// The user's arguments come last, so they win.
    fn command(&self, arguments: &[OsString], scratch: &Path) -> Result<Command, Error> {
        let (program, target, linking): (_, &[&str], &[&str]) = match self {
            Compiler::Clang(clang) => {
                (clang, &["--target=wasm32-wasi", "-Qunused-arguments"], &[STACK, "-Wl,--stack-first"])
            }
            Compiler::Zig(zig) => (
                zig,
                &["cc", "-target", "wasm32-wasi", "-fno-sanitize=undefined", "-fno-stack-protector"],
                &[STACK],
            ),
        };
        let has = |flags: &[&str]| arguments.iter().any(|argument| flags.iter().any(|flag| argument == flag));
        let mut command = Command::new(program);
        // Without `PWD`, debug information names the working directory as impleak does.
        command
            .env_remove("PWD")
            .args(target)
            .args(["-g", "-O0", "-mbulk-memory", "-isystem"])
            .arg(headers::folder(scratch)?);
        let level = arguments.iter().rev().find_map(|argument| argument.to_str()?.strip_prefix("-O"));
        command.args(if level.is_none_or(|level| level == "0") { &KEPT_CALLS[..] } else { &[] });
        command.args((!has(&FREESTANDING)).then_some("-DIMPLEAK_LINKS_LIBC"));
        command.args(if has(&UNLINKED) { &[] } else { linking }).args(adapted(arguments));
        Ok(command)
    }

    /// What to do about a failure, if it is the toolchain that lacks something.
    fn advice(&self, scratch: &Path) -> Option<String> {
        let is_incomplete = matches!(self, Compiler::Clang(clang) if !is_complete(clang, scratch));
        is_incomplete.then(|| format!("clang lacks lld or wasi-libc; {ADVICE}"))
    }
}

pub fn scratch() -> Result<tempfile::TempDir, Error> {
    tempfile::tempdir()
        .map_err(|error| Error::general("", format!("cannot make a temporary folder: {error}")))
}

fn unstarted(error: std::io::Error) -> Error {
    Error::general("", format!("cannot start the C compiler: {error}"))
}

/// `impleak cc`. Like a compiler, it exits with 1 if it fails.
pub fn cc(arguments: &[OsString]) -> Result<Exit, Error> {
    let scratch = scratch()?;
    let compiler = find(scratch.path())?;
    let status = compiler.command(arguments, scratch.path())?.status().map_err(unstarted)?;
    match (!status.success()).then(|| compiler.advice(scratch.path())).flatten() {
        Some(advice) => Err(Error::general("", advice)),
        None => Ok(if status.success() { Exit::Clean } else { Exit::Violation }),
    }
}

/// Compiles one file into a module in `scratch`. Gives the module, and what the compiler said.
pub fn compile(source: &Path, entry: Option<&str>, scratch: &Path) -> (Result<PathBuf, Error>, String) {
    let (name, module) = (source.to_string_lossy(), scratch.join("harness.wasm"));
    // A name that starts with `-` or `@` would be read as an option.
    let source = if name.starts_with(['-', '@']) { Path::new(".").join(source) } else { source.to_owned() };
    let mut arguments: Vec<OsString> = vec![source.into(), "-o".into(), module.clone().into()];
    if let Some(entry) = entry.filter(|entry| *entry != "main") {
        if !entry.chars().all(|c| c.is_alphanumeric() || c == '_') {
            return (Err(Error::general(&name, "the entry is not the name of a C function")), String::new());
        }
        arguments.extend(["-mexec-model=reactor".into(), format!("-Wl,--export={entry}").into()]);
    }
    let run = || {
        let compiler = find(scratch)?;
        Ok((
            compiler,
            compiler.command(&arguments, scratch)?.stdin(Stdio::null()).output().map_err(unstarted)?,
        ))
    };
    let (compiler, output) = match run() {
        Ok(ran) => ran,
        Err(Error { message, .. }) => return (Err(Error::general(&name, message)), String::new()),
    };
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    let first_error = || {
        said.lines().find(|line| line.contains("error")).map(|line| format!("it does not compile: {line}"))
    };
    let reason =
        || compiler.advice(scratch).or_else(first_error).unwrap_or_else(|| "it does not compile".to_owned());
    (if output.status.success() { Ok(module) } else { Err(Error::general(&name, reason())) }, said)
}
