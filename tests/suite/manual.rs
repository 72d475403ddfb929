//! Runs the examples in the docs.
//!
//! A block that opens with ```` ```imp NAME ```` or ```` ```toml NAME ```` is saved as that file. In a
//! `console` block, each `$` line is run and must print the lines after it, where `…` matches anything.

use crate::support::{Folder, has, has_c_toolchain, has_native_toolchain};

/// Puts a `rustc` that has the WebAssembly target first on the `PATH`. Debian's may be behind rustup's.
const RUSTC: &str = r#"for rustc in $(type -ap rustc); do
  [ -d "$("$rustc" --print target-libdir --target wasm32-unknown-unknown)" ] && found=$rustc && break
done; [ -n "$found" ] && rustc() {
  if echo | "$found" --edition 2024 --crate-type lib --emit metadata - 2> /dev/null; then "$found" "$@"; return; fi
  # It is too old for the edition. The usual one checks the source, and this one builds it in the older spelling.
  command rustc --edition 2024 --crate-type lib --emit metadata "${@: -1}" || return
  sed -i 's/^unsafe extern/extern/; s/unsafe(no_mangle)/no_mangle/' "${@: -1}"; "$found" "${@:3}"
}"#;

/// Whether the tools that a block of examples needs are here.
fn can_run(block: &str) -> bool {
    let needs_c = [".c ", ".c\n", ".wasm", "impleak cc"].iter().any(|sign| block.contains(sign));
    let is_native = ["$ gcc", "--build", "$ cargo"].iter().any(|sign| block.contains(sign));
    (!needs_c || has_c_toolchain())
        && (!is_native || has_native_toolchain())
        && (!block.contains("--target wasm32") || has("Rust's wasm32-unknown-unknown target", RUSTC))
}

fn matches(pattern: &str, text: &str) -> bool {
    match pattern.split_once('…') {
        None => pattern == text,
        Some((head, rest)) => text.strip_prefix(head).is_some_and(|text| {
            (0..=text.len()).any(|at| text.get(at..).is_some_and(|tail| matches(rest, tail)))
        }),
    }
}

#[test]
fn the_examples_print_what_the_docs_say() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = std::fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([root.join("README.md")]);
    let mut commands = 0;
    for page in pages.filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        let (folder, text) = (Folder::new(&[]), std::fs::read_to_string(&page).unwrap());
        if text.lines().any(|line| line.starts_with("$ ") && line.contains("benchmarks/")) {
            folder.shell(&format!("cp -r '{}/benchmarks' .", root.display())).expect(0, "");
        }
        for (info, body) in
            text.split("\n```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
        {
            match info.split_once(' ') {
                Some((_, name)) => folder.write(name, format!("{body}\n")),
                None if info == "console" && can_run(body) => {
                    for example in format!("\n{body}").split("\n$ ").skip(1) {
                        let (command, expected) = example.split_once('\n').unwrap_or((example, ""));
                        let setup = if command.contains("--target wasm32") { RUSTC } else { "" };
                        let printed = folder.shell(&format!("{setup}\nexec 2>&1; {command}")).out;
                        assert!(
                            matches(expected.trim_end(), printed.trim_end()),
                            "{}: `{command}` printed\n{printed}",
                            page.display()
                        );
                        commands += 1;
                    }
                }
                None => {}
            }
        }
    }
    assert!(commands > 20, "only {commands} examples were found");
}
