//! The sections of the files in `tests/cases/`, whose first lines explain them.

use crate::support::{Folder, has, has_c_toolchain, has_native_toolchain, on};

const GATE_HELPERS: &str = r#"
exits() { wanted=$1; shift; "$@"; [ $? = "$wanted" ]; }
leak() { mkdir -p "$(dirname "$1")"; echo 'low := high' > "$1"; }
safe() { mkdir -p "$(dirname "$1")"; echo 'low := 0' > "$1"; }
"#;

const C_HELPERS: &str = r#"
set -e
harness() {
  printf '%s\n' '#include <impleak.h>' '#include <stdint.h>' '#include <stdio.h>' '#include <stdlib.h>' '#include <string.h>' \
    "volatile int sink; uint8_t table[256]; ${2:-}" > h.c
  echo "int main(void) { uint8_t s, p; impleak_secret(&s, 1); impleak_public(&p, 1); $1 }" >> h.c
}
exits() { wanted=$1; shift; code=0; "$@" || code=$?; [ "$code" = "$wanted" ]; }
decides() { exits "$1" impleak scan "${@:2}" > log; grep -q ' 0 unknown' log; }
native() { harness "$1" "${2:-}"; impleak header --into include; gcc -g -w -Iinclude h.c ${3:-} -o h; }
verdict() {
  impleak scan h.c --format json --output r.json --timeout 39 "${@:2}" || true
  grep -q "\"verdict\": \"$1\"" r.json || { cat h.c r.json; false; }
  impleak verify --strict --timeout 100 r.json
}
"#;

/// Each section's heading and text.
fn sections(file: &str) -> Vec<(&str, &str)> {
    let sections: Vec<_> =
        file.split("\n== ").skip(1).map(|section| section.split_once('\n').unwrap()).collect();
    assert!(sections.len() > 5);
    sections
}

#[test]
fn doubtful_texts_are_read_right_or_flagged() {
    for (heading, text) in sections(include_str!("../cases/reading.txt")) {
        let words: Vec<&str> = heading.split(' ').collect();
        let option = |name: &str| words.iter().find_map(|word| word.strip_prefix(name));
        let result = on(text, "scan p.imp --format json").result();
        let warnings = result["warnings"].as_array().cloned().unwrap_or_default();
        let messages: Vec<_> =
            warnings.iter().chain(result.get("location").filter(|_| result["verdict"] == "error")).collect();
        let is_right = |outcome: &str| match outcome {
            "flagged" => messages.iter().any(|message| {
                option("line=").is_none_or(|line| message["line"].as_u64() == line.parse().ok())
                    && message["message"].as_str().unwrap().contains(option("says=").unwrap_or(""))
            }),
            "vacuous" => result["vacuous"] == true,
            "quiet" => messages.is_empty(),
            verdict => result["verdict"] == verdict,
        };
        assert!(words[1].split(',').any(is_right), "{heading}\n{result:#}");
    }
}

#[test]
fn the_gate_has_no_holes() {
    for (name, script) in sections(include_str!("../cases/gate.txt")) {
        let ran = Folder::new(&[]).shell(&format!("{GATE_HELPERS}{script}"));
        assert_eq!(ran.code, 0, "{name}\n{}{}", ran.err, ran.out);
    }
}

/// Runs each script, and tells the last lines of all that fail.
fn all_succeed<'a>(helpers: &str, scripts: impl IntoIterator<Item = (&'a str, &'a str)>) {
    let failure = |(name, script): (&str, &str)| {
        let ran = Folder::new(&[]).shell(&format!("{helpers}set -x\n{script}"));
        let lines: Vec<&str> = ran.err.lines().collect();
        let last = lines[lines.len().saturating_sub(12)..].join("\n");
        (ran.code != 0).then(|| format!("== {name}\n{}{last}\n", ran.out))
    };
    let failures = String::from_iter(scripts.into_iter().filter_map(failure));
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn compiled_harnesses_work_as_users_expect() {
    let can_run = |script: &str| {
        has_c_toolchain() && (!script.contains("wat2wasm") || has("wabt", "wat2wasm --version"))
    };
    all_succeed(
        C_HELPERS,
        sections(include_str!("../cases/c.txt")).into_iter().filter(|(_, script)| can_run(script)),
    );
}

#[test]
fn no_leak_in_compiled_code_passes_the_gate() {
    if has_c_toolchain() {
        all_succeed("", sections(include_str!("../cases/faults.txt")));
    }
}

#[test]
fn executables_work_as_users_expect() {
    if has_c_toolchain() && has_native_toolchain() {
        all_succeed(C_HELPERS, sections(include_str!("../cases/executables.txt")));
    }
}

#[test]
fn long_runs_and_hints_are_told_as_users_expect() {
    if has_c_toolchain() && has_native_toolchain() {
        all_succeed(C_HELPERS, sections(include_str!("../cases/histories.txt")));
    }
}
