//! One test for each program in `benchmarks/`: it must get the verdict on its first line, the
//! verdict must pass `verify`, and a violation must be reproduced by `run`.

use std::path::Path;

use assert_cmd::cargo::cargo_bin_cmd;
use libtest_mimic::{Arguments, Trial};
use serde_json::Value;

/// The programs of `services` take seconds each. These need a mechanism that no other benchmark does, and the
/// rest are run with `--include-ignored`.
const SERVICES: &[&str] = &[
    "backup_negative_word_hangs_the_checksum",
    "ballot_spoiled_counts_as_rejected",
    "cache_secure",
    "calendar_secure",
    "census_debts_are_not_clipped",
    "census_secure",
    "chat_idle_room_opens_with_its_history",
    "clinic_only_a_doctors_screen_is_cleared",
    "hashmap_secure",
    "ladder_rotation_retries_a_small_scalar",
    "radio_nonce_rollover_sends_clear",
    "registry_secure",
    "resolver_secure",
    "router_secure",
    "shop_back_clears_only_an_empty_basket",
    "slab_secure",
    "spooler_refill_forgets_page",
    "spooler_secure",
    "terminal_secure",
];

fn directive<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix("// ")?.strip_prefix(name)?.strip_prefix(": "))
}

fn replay(file: &str, run: &Value) {
    let output = cargo_bin_cmd!("impleak")
        .args(["run", file, "--format=json", "--inputs=-", "--timeout=120"])
        .write_stdin(run.to_string())
        .output()
        .unwrap();
    let again: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&again["diverges"], &again["failed"]), (&run["diverges"], &run["failed"]));
    if run["diverges"] == true {
        return;
    }
    assert!(output.status.success() || run["failed"] == true);
    assert_eq!(again["steps"], run["steps"]);
    if run["truncated"].is_null() {
        assert_eq!((&again["final"], &again["outputs"]), (&run["final"], &run["outputs"]));
    }
}

fn check(path: &Path, text: &str) {
    let other = directive(text, "compare").map(|other| path.with_file_name(other));
    let mut command = cargo_bin_cmd!("impleak");
    command.arg(if other.is_some() { "compare" } else { "scan" }).arg(path).args(&other);
    command.args(shlex::split(directive(text, "flags").unwrap_or_default()).unwrap());
    let output = command.args(["--format=json", "--timeout=120"]).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let (result, expected) = (&report["results"][0], directive(text, "expect").unwrap());
    assert_eq!(result["verdict"], expected, "{}", result["reason"]);
    assert_eq!(output.status.code(), Some(i32::from(expected == "violated")));
    cargo_bin_cmd!("impleak")
        .args(["verify", "-", "--strict", "--timeout=120"])
        .write_stdin(output.stdout)
        .assert()
        .success();
    if expected == "holds" {
        assert!(result["vacuous"].is_null() && result["method"].is_string());
        assert!(result["certificate"].is_object());
        return;
    }
    let witness = &result["witness"];
    assert!(witness["replayed"] == true || !path.to_string_lossy().contains("paper"));
    for (file, run) in [(path, &witness["left"]), (other.as_deref().unwrap_or(path), &witness["right"])] {
        if witness["replayed"] == true || run["diverges"] == true {
            replay(file.to_str().unwrap(), run);
        }
    }
}

fn main() {
    let mut trials = Vec::new();
    for entry in ignore::WalkBuilder::new("benchmarks").sort_by_file_path(Path::cmp).build() {
        let path = entry.unwrap().into_path();
        let text = path
            .extension()
            .filter(|extension| *extension == "imp")
            .map(|_| std::fs::read_to_string(&path).unwrap());
        if let Some(text) = text.filter(|text| directive(text, "expect").is_some()) {
            let is_slow = path.starts_with("benchmarks/services")
                && !SERVICES.iter().any(|name| path.file_stem().is_some_and(|stem| stem == *name));
            let is_ignored = is_slow || directive(&text, "undecided").is_some();
            let trial = Trial::test(path.display().to_string(), move || {
                check(&path, &text);
                Ok(())
            });
            trials.push(trial.with_ignored_flag(is_ignored));
        }
    }
    assert!(trials.len() > 100, "the benchmarks are missing");
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
