//! `verify` accepts what `scan` writes, and nothing forged.

use serde_json::{Value, json};

use crate::support::{Folder, LEAK, utf16};

/// Too long to replay, so only the derivation stands behind its finding.
const FAR: &str = include_str!("../../benchmarks/deep/far_counter.imp");

fn scanned(text: &str) -> (Folder, Value) {
    let folder = Folder::new(&[("p.imp", text)]);
    let report = folder.run("scan p.imp --format json").json();
    (folder, report)
}

#[test]
fn a_forged_finding_is_rejected_with_its_step() {
    let (folder, report) = scanned(FAR);
    let forgeries = [
        ("/witness/left/final/low", json!("5"), "the final value of `low`"),
        ("/witness/right/final/x", json!("7"), "the end of run 2"),
        ("/witness/left/initial/high", json!("0"), "the conclusion"),
        ("/witness/left/initial/low", json!("3"), "`low` must start equal"),
        ("/witness/left/initial", json!({}), "exactly the program's variables"),
        ("/witness/replayed", json!(true), "the replay"),
        ("/witness/differs", json!(["low", "x"]), "what differs"),
        ("/witness/left/outputs", json!(["1"]), "the outputs"),
        ("/witness", Value::Null, "the witness: it is missing"),
        ("/derivation", Value::Null, "the derivation: it is missing"),
        ("/derivation", json!({}), "malformed"),
        ("/derivation/steps", json!([]), "stop before the programs do"),
        ("/derivation/steps/1/rule", json!("Magic"), "step 2: it is malformed"),
        ("/derivation/steps/1/rule", json!("IfTrue"), "step 2 (IfTrue)"),
        ("/derivation/steps/2/premise/0/family/x@1", json!("x@1 + 2 * n"), "step 3.1 (Back-Var-Matched)"),
        ("/derivation/steps/2/premise/0/count", json!("500000000000000000"), "R(n + 1)"),
        ("/public", json!(["x"]), "another property or policy"),
        ("/options/public", json!(["high"]), "another property or policy"),
        ("/verdict", json!("holds"), "not `violated`"),
        ("/sources", json!([]), "a hash for each"),
    ];
    for (pointer, value, reason) in forgeries {
        let mut forged = report.clone();
        *forged["results"][0].pointer_mut(pointer).unwrap_or_else(|| panic!("{pointer}")) = value;
        folder.write("r.json", forged.to_string());
        folder.run("verify r.json").expect(1, reason);
    }
    folder.write("r.json", report.to_string());
    folder.run("verify r.json").expect(0, "1 verified");
    folder.write("p.imp", FAR.replace("high", "0"));
    folder.run("verify r.json").expect(1, "p.imp has changed");
    std::fs::remove_file(folder.path("p.imp")).unwrap();
    folder.run("verify r.json").expect(2, "not a file here");
}

#[test]
fn a_derivation_does_not_grow_with_the_iterations() {
    let steps =
        |text: &str| scanned(text).1["results"][0]["derivation"].to_string().matches("\"rule\"").count();
    assert_eq!(steps(FAR), steps(&FAR.replace("000000000000000", "")));
}

#[test]
fn further_findings_are_checked_too() {
    let (folder, mut report) = scanned("public a, b, mode; if mode = 1 then a := h; if mode = 2 then b := h");
    report["results"][0]["more"][0]["witness"]["left"]["final"]["b"] = json!("99");
    folder.write("r.json", report.to_string());
    folder.run("verify r.json").expect(1, "1 verified, 1 rejected");
}

#[test]
fn reports_open_as_windows_saves_them() {
    let (folder, report) = scanned(LEAK);
    let text = format!("\u{feff}{report:#}").replace('\n', "\r\n");
    for bytes in [text.clone().into_bytes(), utf16(&text, false), utf16(&text, true)] {
        folder.write("r.json", bytes);
        folder.write("p.imp", LEAK.replace('\n', "\r\n"));
        folder.run("verify r.json").expect(0, "1 verified");
        folder.run("scan p.imp --baseline r.json").expect(0, "in baseline");
    }
}

#[test]
fn a_hostile_report_gets_a_clear_error() {
    let (folder, report) = scanned(LEAK);
    let deep = format!("{{\"schema_version\": 1, \"x\": {}", "[".repeat(1_000_000));
    for (text, reason) in [
        ("", "not an impleak JSON report"),
        ("{\"schema_version\": 1}", "missing field"),
        ("{\"schema_version\": 7}", "schema_version 7"),
        (&deep, "nested deeper"),
    ] {
        folder.write("r.json", text);
        folder.run("verify r.json").expect(2, reason);
        folder.run("scan p.imp --baseline r.json").expect(2, reason);
    }
    let with = |pointer: &str, value: Value| {
        let mut forged = report.clone();
        *forged["results"][0].pointer_mut(pointer).unwrap() = value;
        folder.write("r.json", forged.to_string());
        folder.run("verify r.json")
    };
    with("/file", json!("/dev/zero")).expect(2, "not a file here");
    with("/witness/left/initial/high", json!("9".repeat(5_000_000))).expect(1, "no proper value");
    with("/derivation/steps/0/assume", json!("(".repeat(100_000))).expect(1, "nested too deeply");
    with("/options/timeout", json!(1e300)).expect(0, "1 verified");
}

#[test]
fn side_conditions_are_written_for_another_solver() {
    let (folder, report) = scanned(FAR);
    folder.write("r.json", report.to_string());
    folder.run("verify r.json --smtlib out").expect(0, "4 side conditions");
    let script = folder.read("out/001-p-002.smt2");
    assert!(
        script.contains("(set-logic ALL)")
            && script.contains("499999999999999999")
            && script.ends_with("(check-sat)\n"),
        "{script}"
    );
}

#[test]
fn a_condition_that_was_folded_away_is_written_unsimplified() {
    let (folder, report) = scanned("public u8 shown; secret u8 key; shown := (shown ^ key) ^ key");
    folder.write("r.json", report.to_string());
    folder.run("verify r.json --smtlib out --unsimplified").expect(0, "with 0 side conditions");
    let script = folder.read("out/001-p-001.smt2");
    assert!(script.contains("(assert (not (and true\n") && script.contains("bvxor"), "{script}");
}

/// Every later release must open this report, and accept its derivations.
#[test]
fn a_stored_version_1_report_opens() {
    let folder = Folder::new(&[]);
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
    folder.shell(&format!("cd '{fixtures}' && impleak verify report.json")).expect(0, " 0 rejected");
    let baseline = folder
        .shell(&format!("cd '{fixtures}' && impleak scan . --baseline report.json --format json"))
        .expect(0, "baselined");
    let stored: Value =
        serde_json::from_slice(&std::fs::read(format!("{fixtures}/report.json")).unwrap()).unwrap();
    let fingerprints = |report: &Value| {
        report["results"]
            .as_array()
            .unwrap()
            .iter()
            .map(|result| result["fingerprint"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(fingerprints(&baseline.json()), fingerprints(&stored));
    let opened = impleak::read_report(stored.to_string().as_bytes()).unwrap();
    assert_eq!(serde_json::to_value(opened).unwrap(), stored);
    for report in std::fs::read_dir(fixtures)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ext| ext == "json"))
    {
        folder.shell(&format!("impleak verify '{}'", report.display())).expect(0, "verified:");
    }
}

#[test]
fn verify_replays_runs_that_are_too_long_for_a_scan() {
    let text = "x := 0; while x < 12000000 do { x := x + 1 }; low := high + x";
    let folder = Folder::new(&[("p.imp", text)]);
    folder.run("scan p.imp").expect(1, "too long to replay");
    folder.run("scan p.imp --format json --output r.json").expect(1, "1 violated");
    folder.run("verify r.json --timeout 90").expect(0, "both runs replayed");
}
