//! What a released version wrote must open whole in every later one. Never regenerate these files.

use std::path::{Path, PathBuf};

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;

use crate::support::{Ran, has_c_toolchain};

/// The folder of each release, with its reports.
const RELEASES: [(&str, &[&str]); 2] = [
    ("v1", &["report.json", "time.json", "constant-time.json", "compare.json", "judge.json"]),
    ("124fa0b", &["report.json", "time.json"]),
];

fn folder(release: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(release)
}

fn run(release: &str, args: &[&str]) -> Ran {
    Ran::of(cargo_bin_cmd!("impleak").current_dir(folder(release)).args(args).arg("--timeout=120"))
}

fn stored(release: &str, name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(folder(release).join(name)).unwrap()).unwrap()
}

fn reports() -> impl Iterator<Item = (&'static str, &'static str)> {
    RELEASES.into_iter().flat_map(|(release, names)| names.iter().map(move |name| (release, *name)))
}

#[test]
fn reports_are_read_with_nothing_lost() {
    for (release, name) in reports() {
        let read = impleak::read_report(&std::fs::read(folder(release).join(name)).unwrap()).unwrap();
        assert!(serde_json::to_value(read).unwrap() == stored(release, name), "{release}/{name}");
    }
}

#[test]
fn their_proofs_still_check() {
    for (release, name) in reports().filter(|(release, _)| *release == "v1" || has_c_toolchain()) {
        run(release, &["verify", name]).expect(0, " 0 rejected");
    }
}

#[test]
fn a_report_is_still_a_baseline_with_the_same_fingerprints() {
    for (release, _) in RELEASES.into_iter().filter(|(release, _)| *release == "v1" || has_c_toolchain()) {
        let then = stored(release, "report.json");
        let column = |report: &Value, key: &str| -> Vec<Value> {
            report["results"].as_array().unwrap().iter().map(|result| result[key].clone()).collect()
        };
        let files = column(&then, "file");
        let mut args = vec!["scan", "--baseline=report.json", "--format=json"];
        args.extend(files.iter().map(|file| file.as_str().unwrap()));
        let now = run(release, &args).expect(0, "").json();
        assert_eq!(column(&now, "fingerprint"), column(&then, "fingerprint"));
        assert!(now["stale_baseline"].is_null() && now["summary"]["violated"] == then["summary"]["violated"]);
    }
}
