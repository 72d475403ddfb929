//! Finds a C compiler for WebAssembly that has a linker and a C library.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use crate::check::Error;

/// The variable in which the user names a clang or a zig.
const CHOICE: &str = "IMPLEAK_CC";

const ADVICE: &str = "`pip install ziglang` installs a C toolchain for WebAssembly, without root";

/// Debian gives clang's versions their own names.
const CLANG_VERSIONS: std::ops::RangeInclusive<u32> = 11..=30;

/// Current toolchains deprecate or lack the second name, and older ones lack the first.
const TARGETS: [&str; 2] = ["--target=wasm32-wasip1", "--target=wasm32-wasi"];

pub enum Toolchain {
    /// With the flag for the target for which it is complete, if there is one.
    Clang(PathBuf, Option<&'static str>),
    Zig(PathBuf),
}

/// A program on the `PATH`, or beside this one, as in a Python environment that is not activated.
fn program(name: &Path) -> Option<PathBuf> {
    if name.components().count() > 1 {
        return name.is_file().then(|| name.to_owned());
    }
    let beside = env::current_exe().ok().and_then(|own| Some(own.parent()?.to_owned()));
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).chain(beside).map(|folder| folder.join(name)).find(|file| file.is_file())
}

/// Whether clang finds all that it links a program with. It names what it has found by an absolute path.
fn is_complete(clang: &Path, target: &str) -> bool {
    let Ok(plan) = Command::new(clang).args([target, "-###", "-xc", "-"]).stdin(Stdio::null()).output()
    else {
        return false;
    };
    let plan = String::from_utf8_lossy(&plan.stderr);
    let Some(words) = plan.lines().find(|line| line.contains("wasm-ld")).and_then(shlex::split) else {
        return false;
    };
    let mut parts =
        words.iter().filter(|word| ["wasm-ld", "crt1", "libclang_rt"].iter().any(|part| word.contains(part)));
    parts.all(|part| Path::new(part).is_absolute() && Path::new(part).is_file())
}

impl Toolchain {
    fn at(name: impl AsRef<Path>) -> Option<Toolchain> {
        let path = program(name.as_ref())?;
        if path.file_name()?.to_string_lossy().contains("zig") {
            return Some(Toolchain::Zig(path));
        }
        let target = TARGETS.into_iter().find(|target| is_complete(&path, target));
        Some(Toolchain::Clang(path, target))
    }

    /// The first that is complete, or else the first of all, which can still compile without linking.
    fn search() -> Result<Toolchain, String> {
        if let Some(choice) = env::var_os(CHOICE).filter(|choice| !choice.is_empty()) {
            return Toolchain::at(&choice)
                .ok_or_else(|| format!("{CHOICE} names {}, which is not a program", choice.display()));
        }
        let versions = CLANG_VERSIONS.rev().map(|version| format!("clang-{version}"));
        let names = std::iter::once("clang".to_owned())
            .chain(versions)
            .chain(["zig", "python-zig"].map(str::to_owned));
        let mut incomplete = None;
        for toolchain in names.filter_map(Toolchain::at) {
            if toolchain.lack().is_none() {
                return Ok(toolchain);
            }
            incomplete.get_or_insert(toolchain);
        }
        incomplete.ok_or_else(|| format!("there is no clang or zig on the PATH; {ADVICE}"))
    }

    pub fn find() -> Result<&'static Toolchain, Error> {
        static FOUND: OnceLock<Result<Toolchain, String>> = OnceLock::new();
        FOUND.get_or_init(Toolchain::search).as_ref().map_err(|reason| Error::general("", reason))
    }

    /// What to do about a failure, if it is the toolchain that lacks something.
    pub fn lack(&self) -> Option<String> {
        matches!(self, Toolchain::Clang(_, None)).then(|| format!("clang lacks lld or wasi-libc; {ADVICE}"))
    }

    /// The program with its target.
    pub fn command(&self, is_cplusplus: bool) -> Command {
        let (Toolchain::Clang(program, _) | Toolchain::Zig(program)) = self;
        let mut command = Command::new(program);
        match self {
            Toolchain::Clang(_, target) => command.args([target.unwrap_or(TARGETS[1]), "-Qunused-arguments"]),
            Toolchain::Zig(_) => command.arg(if is_cplusplus { "c++" } else { "cc" }).args([
                "-target",
                "wasm32-wasi",
                "-fno-sanitize=undefined",
                "-fno-stack-protector",
            ]),
        };
        command
    }

    /// Whether it is a clang that has the standard library of C++, which it links only when told.
    pub fn has_libcxx(&self) -> bool {
        let ask = || self.command(false).arg("-print-file-name=libc++.a").output();
        matches!(self, Toolchain::Clang(..))
            && ask().is_ok_and(|found| {
                found.stdout.starts_with(b"/") && found.stdout.windows(4).any(|part| part == b"wasm")
            })
    }
}
