//! Generates the parser, and records where a Z3 from outside the system lives.

use std::env;
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .set_out_dir(env::var("OUT_DIR")?)
        .emit_rerun_directives(true)
        .process()?;

    println!("cargo:rerun-if-env-changed=IMPLEAK_RPATH");
    println!("cargo:rerun-if-env-changed=Z3_LIBRARY_PATH_OVERRIDE");
    if let Ok(path) = env::var("IMPLEAK_RPATH").or_else(|_| env::var("Z3_LIBRARY_PATH_OVERRIDE")) {
        println!("cargo:rustc-link-arg=-Wl,-rpath,{path}");
    }
    Ok(())
}
