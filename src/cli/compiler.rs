//! Runs a C compiler: a toolchain for WebAssembly, or the user's command for this machine.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::exit::Exit;
use super::headers;
use super::scratch::Scratch;
use super::toolchain::Toolchain;
use crate::check::Error;

const CPLUSPLUS_EXTENSIONS: [&str; 3] = ["cc", "cpp", "cxx"];

pub fn is_cplusplus(path: &Path) -> bool {
    path.extension().is_some_and(|own| CPLUSPLUS_EXTENSIONS.iter().any(|extension| own == *extension))
}

/// Some versions of clang crash on `errno` with the first of these and without the second.
const FEATURES: [&str; 2] = ["-mbulk-memory", "-ftls-model=local-exec"];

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

/// clang runs any `wasm-opt` that it finds, which drops the names and the lines. So it finds one that does nothing.
fn without_wasm_opt(command: &mut Command, scratch: &Path) -> std::io::Result<()> {
    const EXECUTABLE: u32 = 0o755;
    let script = scratch.join("wasm-opt");
    std::fs::write(&script, "#!/bin/sh\n")?;
    std::fs::set_permissions(&script, std::fs::Permissions::from_mode(EXECUTABLE))?;
    command.arg("-B").arg(scratch);
    Ok(())
}

/// The user's arguments come last, so they win.
fn for_module(toolchain: &Toolchain, arguments: &[OsString], scratch: &Path) -> Result<Command, Error> {
    let has = |flags: &[&str]| arguments.iter().any(|argument| flags.iter().any(|flag| argument == flag));
    let has_cplusplus = arguments.iter().any(|argument| is_cplusplus(Path::new(argument)));
    let level = arguments.iter().rev().find_map(|argument| argument.to_str()?.strip_prefix("-O"));
    let links = !has(&UNLINKED);

    let mut command = toolchain.command(has_cplusplus);
    command.args(["-g", "-O0"]).args(FEATURES).arg("-isystem").arg(headers::folder(scratch)?);
    command.args(if level.is_none_or(|level| level == "0") { &KEPT_CALLS[..] } else { &[] });
    command.args((!has(&FREESTANDING)).then_some("-DIMPLEAK_LINKS_LIBC"));
    command.args(has_cplusplus.then_some("-fno-exceptions"));
    command.args(links.then_some(STACK));
    if links && matches!(toolchain, Toolchain::Clang(..)) {
        command.arg("-Wl,--stack-first");
        without_wasm_opt(&mut command, scratch).map_err(unstarted)?;
    }
    command.args(adapted(arguments));
    if links && has_cplusplus && toolchain.has_libcxx() {
        command.args(["-lc++", "-lc++abi"]);
    }
    Ok(command)
}

/// The source goes before the command's first flag, so that the libraries come after it.
fn for_executable(build: &str, arguments: &[OsString], scratch: &Path) -> Result<Command, Error> {
    let malformed = || {
        Error::general("", format!("--build needs a compiler and its flags, as in 'gcc -O2', not '{build}'"))
    };
    let words = shlex::split(build).ok_or_else(malformed)?;
    let (leading, flags) =
        words.split_at(words.iter().position(|word| word.starts_with('-')).unwrap_or(words.len()));
    let (program, leading) = leading.split_first().ok_or_else(malformed)?;
    let mut command = Command::new(program);
    command.args(leading).args(["-g", "-isystem"]).arg(headers::folder(scratch)?).args(arguments).args(flags);
    Ok(command)
}

fn prepared(mut command: Command, scratch: &Path) -> Command {
    // Without `PWD`, debug information names the working directory as impleak does.
    command.env_remove("PWD").env("TMPDIR", scratch);
    command
}

fn unstarted(error: std::io::Error) -> Error {
    Error::general("", format!("cannot start the C compiler: {error}"))
}

/// `impleak cc`. Like a compiler, it exits with 1 if it fails.
pub fn cc(arguments: &[OsString]) -> Result<Exit, Error> {
    let scratch = Scratch::new()?;
    let toolchain = Toolchain::find()?;
    let command = for_module(toolchain, arguments, scratch.path())?;
    if prepared(command, scratch.path()).status().map_err(unstarted)?.success() {
        return Ok(Exit::Clean);
    }
    toolchain.lack().map_or(Ok(Exit::Violation), |advice| Err(Error::general("", advice)))
}

/// The flags that make a function other than `main` a module's entry.
fn exporting(entry: Option<&str>) -> Result<Vec<OsString>, Error> {
    match entry {
        None | Some("main") => Ok(Vec::new()),
        Some(entry) if entry.chars().all(|c| c.is_alphanumeric() || c == '_') => {
            Ok(vec!["-mexec-model=reactor".into(), format!("-Wl,--export={entry}").into()])
        }
        Some(_) => Err(Error::general("", "the entry is not the name of a C function")),
    }
}

/// Compiles one file into `scratch`: with `build` to an executable, and otherwise to a module. `said` gets what the
/// compiler says.
pub fn compile(
    source: &Path,
    build: Option<&str>,
    entry: Option<&str>,
    scratch: &Path,
    said: &mut String,
) -> Result<PathBuf, Error> {
    let binary = scratch.join("harness");
    // A name that starts with `-` or `@` would be read as an option.
    let is_option = source.to_string_lossy().starts_with(['-', '@']);
    let source = if is_option { Path::new(".").join(source) } else { source.to_owned() };
    let arguments: Vec<OsString> = vec![source.clone().into(), "-o".into(), binary.clone().into()];
    let (command, lack) = match build {
        Some(build) => (for_executable(build, &arguments, scratch)?, None),
        None => {
            let toolchain = Toolchain::find()?;
            (for_module(toolchain, &[arguments, exporting(entry)?].concat(), scratch)?, toolchain.lack())
        }
    };
    let output = prepared(command, scratch).stdin(Stdio::null()).output().map_err(unstarted)?;
    *said = String::from_utf8_lossy(&output.stderr).into_owned();
    if output.status.success() {
        return Ok(binary);
    }
    let mut reason = "it does not compile".to_owned();
    reason.extend(said.lines().find(|line| line.contains("error")).map(|line| format!(": {line}")));
    if build.is_none() && is_cplusplus(&source) {
        reason += " (WebAssembly has no exceptions, and needs its own libc++; --build 'c++ -O2' compiles it natively)";
    }
    Err(Error::general("", lack.unwrap_or(reason)))
}
