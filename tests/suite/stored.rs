//! What a released version wrote must open whole in every later one. Never regenerate these files.

use std::path::Path;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;

use crate::support::Ran;

const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
const REPORTS: [&str; 5] = ["report.json", "time.json", "constant-time.json", "compare.json", "judge.json"];

fn run(args: &[&str]) -> Ran {
    Ran::of(cargo_bin_cmd!("impleak").current_dir(VERSION_1).args(args).arg("--timeout=120"))
}

#[test]
fn reports_are_read_with_nothing_lost() {
    for name in REPORTS {
        let bytes = std::fs::read(Path::new(VERSION_1).join(name)).unwrap();
        let read = serde_json::to_value(impleak::read_report(&bytes).unwrap()).unwrap();
        assert!(read == serde_json::from_slice::<Value>(&bytes).unwrap(), "{name}");
    }
}

#[test]
fn their_derivations_still_check() {
    for name in REPORTS {
        run(&["verify", name]).expect(0, " 0 rejected");
    }
}

#[test]
fn a_report_is_still_a_baseline_with_the_same_fingerprints() {
    let now = run(&["scan", ".", "--baseline=report.json", "--format=json"]).expect(0, "").json();
    let then: Value =
        serde_json::from_slice(&std::fs::read(Path::new(VERSION_1).join("report.json")).unwrap()).unwrap();
    let fingerprints = |report: &Value| -> Vec<Value> {
        report["results"].as_array().unwrap().iter().map(|result| result["fingerprint"].clone()).collect()
    };
    assert_eq!(fingerprints(&now), fingerprints(&then));
    assert!(now["stale_baseline"].is_null() && now["summary"]["violated"] == 3);
}
