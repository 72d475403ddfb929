//! Executables and whole suites: the benchmarks, and planted leaks against valgrind's memcheck.

use std::collections::BTreeSet;

use impleak::report::FileResult;
use serde_json::json;

use crate::support::{Folder, has, has_c_toolchain, has_native_toolchain, seeds};

fn result(folder: &Folder) -> FileResult {
    impleak::read_report(folder.read("r.json").as_bytes()).unwrap().results.remove(0)
}

/// The lines that have a finding or a suspect.
fn flagged(result: &FileResult) -> BTreeSet<usize> {
    let found = result.findings().map(|finding| finding.flow.last().unwrap().line);
    found.chain(result.suspects.iter().map(|suspect| suspect.location.line)).collect()
}

fn check_folder(name: &str) {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("benchmarks").join(name);
    let files: Vec<_> = std::fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() > 5);
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let directive = |name: &str| text.lines().find_map(|line| line.strip_prefix(&format!("// {name}: ")));
        if directive("undecided").is_some() {
            continue;
        }
        let folder = Folder::new(&[("h.c", &text)]);
        let built = directive("build")
            .map(|build| folder.shell(&format!("{} -w -o h", build.replace("FILE", "h.c"))).expect(0, ""));
        let flags = directive("flags").unwrap_or_default();
        let expected = directive("expect").unwrap();
        let seconds = if expected == "flagged" { 2 } else { 39 };
        let scanned = if built.is_some() { "h" } else { "h.c" };
        folder.run(&format!("scan {scanned} --format json -o r.json --timeout {seconds} {flags}"));
        let result = result(&folder);
        let name = file.display();
        if expected == "flagged" {
            let line = 1 + text.lines().position(|line| line.ends_with("// leaks here")).unwrap();
            assert!(flagged(&result).contains(&line), "{name}: {:?}", result.reason);
        } else {
            // Behind a long loop, the only read of a secret may be in a branch that no run takes.
            let is_vacuous = result.vacuous && !file.parent().unwrap().ends_with("deep-c");
            assert_eq!(
                (json!(result.verdict), is_vacuous),
                (json!(expected), false),
                "{name}: {:?}",
                result.reason
            );
        }
        let builds = if flags.starts_with("--build") { flags } else { "" };
        folder.run(&format!("verify r.json --strict --timeout 120 {builds}")).expect(0, "verified");
    }
}

#[test]
fn harnesses_of_debians_libraries_get_their_verdicts() {
    let probe = "echo 'int main() {}' | gcc -x c - -lsodium -lcrypto -lnettle -lbearssl -lgmp";
    if has_native_toolchain() && has("the libraries of benchmarks/native", probe) {
        check_folder("native");
    }
}

#[test]
fn builds_get_their_verdicts() {
    if has_native_toolchain() && has("clang-19", "clang-19 --version") {
        check_folder("builds");
    }
}

#[test]
fn long_loops_get_their_verdicts() {
    if has_c_toolchain() {
        check_folder("deep-c");
    }
}

#[test]
fn services_get_their_verdicts() {
    if has_c_toolchain() {
        check_folder("services-c");
    }
}

#[test]
fn suites_get_their_verdicts() {
    if has_c_toolchain() {
        check_folder("suites");
    }
}

const SUITE_START: &str = "#include <stdint.h>
#include <valgrind/memcheck.h>
volatile int sink; volatile uint8_t table[256];
static uint64_t mix(uint64_t x, uint64_t k) { for (int i = 0; i < 9; i++) x = (x ^ x >> 29) * (k | 1) + k; return x; }
int main(void) {
uint64_t v[4] = {3, 5, 7, 11};
";

/// A harness of many operations and releases, with branches and lookups on whatever is at hand.
fn planted(seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let lines = (0..40).map(|_| {
        let [a, b] = [(); 2].map(|()| format!("v[{}]", random.usize(..4)));
        match random.usize(..10) {
            0 | 1 => format!("VALGRIND_MAKE_MEM_UNDEFINED(&{a}, 8);\n"),
            2 | 3 => format!("VALGRIND_MAKE_MEM_DEFINED(&{a}, 8);\n"),
            4 => format!("sink = table[{a} >> {} & 255];\n", random.usize(..56)),
            5 => format!("if ({a} >> {} == 1) sink = 1;\n", random.usize(..63)),
            _ => format!("{a} = mix({a}, {b});\n"),
        }
    });
    format!("{SUITE_START}VALGRIND_MAKE_MEM_UNDEFINED(v, 8);\n{}return 0; }}\n", String::from_iter(lines))
}

#[test]
fn whatever_memcheck_reports_is_a_finding_or_a_suspect() {
    if !has_native_toolchain() {
        return;
    }
    let mut reported = 0;
    for seed in seeds(6) {
        let folder = Folder::new(&[("h.c", &planted(seed))]);
        let log =
            folder.shell(&format!("gcc -g -O{} h.c -o h && valgrind -q ./h", seed % 3)).expect(0, "").err;
        let line = |frame: &str| frame.split_once("main (h.c:")?.1.trim_end_matches(')').parse().ok();
        let lines: BTreeSet<usize> = log.lines().filter_map(line).collect();
        folder.run("scan h --format json -o r.json --timeout 2");
        assert!(lines.is_subset(&flagged(&result(&folder))), "seed {seed}: {lines:?}\n{}", planted(seed));
        reported += lines.len();
    }
    assert!(reported > 10);
}
