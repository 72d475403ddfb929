//! Generates the parser, records where a Z3 from outside the system lives, and lists what `src/late_z3.rs`
//! stands in for.

use std::env;
use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use object::elf::DT_SONAME;
use object::read::elf::ElfFile64;
use object::{Endianness, Object, ObjectSymbol};

/// The stand-ins are written for this platform. Any other loads Z3 at its start.
const LATE_PLATFORM: &str = "x86_64-unknown-linux-gnu";

/// With any of these, `z3-sys` may link a Z3 that is not found here.
const OTHER_Z3: [&str; 3] = ["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR", "Z3_STATIC"];

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .set_out_dir(&out)
        .emit_rerun_directives(true)
        .process()?;

    println!("cargo:rerun-if-env-changed=IMPLEAK_RPATH");
    println!("cargo:rerun-if-env-changed=Z3_LIBRARY_PATH_OVERRIDE");
    if let Ok(path) = env::var("IMPLEAK_RPATH").or_else(|_| env::var("Z3_LIBRARY_PATH_OVERRIDE")) {
        println!("cargo:rustc-link-arg=-Wl,-rpath,{path}");
    }

    println!("cargo:rustc-check-cfg=cfg(late_z3)");
    let is_native = env::var("HOST")? == LATE_PLATFORM && env::var("TARGET")? == LATE_PLATFORM;
    if let Some(library) = is_native.then(z3_library).flatten()
        && let Some((name, functions)) = interface(&library)
    {
        fs::write(out.join("z3_functions.rs"), format!("stand_ins!({});", functions.join(" ")))?;
        println!("cargo:rerun-if-changed={}", library.display());
        println!("cargo:rustc-env=IMPLEAK_Z3_LIBRARY={name}");
        println!("cargo:rustc-cfg=late_z3");
    }
    Ok(())
}

/// The file that the linker takes for Z3, unless the build may have been told of another.
fn z3_library() -> Option<PathBuf> {
    let is_set = |name: &&str| {
        println!("cargo:rerun-if-env-changed={name}");
        env::var_os(name).is_some_and(|value| !value.is_empty())
    };
    let adds_folder = env::var("CARGO_ENCODED_RUSTFLAGS").is_ok_and(|flags| flags.contains("-L"));
    if adds_folder || OTHER_Z3.iter().any(is_set) {
        return None;
    }
    if let Some(folder) = env::var_os("Z3_LIBRARY_PATH_OVERRIDE") {
        return Some(Path::new(&folder).join("libz3.so"));
    }
    let answer = Command::new("cc").arg("-print-file-name=libz3.so").output().ok()?;
    Some(String::from_utf8(answer.stdout).ok()?.trim_end().into())
}

/// The name by which a library is loaded, and all its functions of Z3's API.
fn interface(library: &Path) -> Option<(String, Vec<String>)> {
    let bytes = fs::read(library).ok()?;
    let file = ElfFile64::<Endianness>::parse(bytes.as_slice()).ok()?;
    let table = file.elf_dynamic_table().ok()?;
    let name = table.string(table.iter().find(|entry| entry.tag == DT_SONAME)?).ok()?;
    let defined = file.dynamic_symbols().filter(ObjectSymbol::is_definition);
    let functions = defined.filter_map(|symbol| symbol.name().ok()).filter(|name| name.starts_with("Z3_"));
    Some((String::from_utf8(name.to_vec()).ok()?, functions.map(str::to_owned).collect()))
}
