//! Folder scans, baselines and configuration.

use serde_json::{Value, json};

use crate::support::{Folder, LEAK, Ran, SAFE};

fn files(ran: &Ran) -> Vec<String> {
    ran.json()["results"]
        .as_array()
        .unwrap()
        .iter()
        .map(|result| result["file"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_folder_scan_honours_gitignore() {
    let folder = Folder::new(&[
        (".gitignore", "build/\n"),
        ("build/a.imp", LEAK),
        ("src/b.imp", SAFE),
        (".hidden/c.imp", SAFE),
        ("notes.txt", LEAK),
    ]);
    assert_eq!(files(&folder.run("scan . src --format json")), [".hidden/c.imp", "src/b.imp"]);
    assert_eq!(files(&folder.run("scan notes.txt build/a.imp --format json")), ["build/a.imp", "notes.txt"]);
    assert_eq!(files(&Ran::of(folder.command("scan - --format json").write_stdin(LEAK))), ["-"]);
}

#[test]
fn the_report_does_not_depend_on_the_jobs() {
    let folders = ["flows", "routines", "relations"]
        .map(|name| format!("'{}/benchmarks/{name}'", env!("CARGO_MANIFEST_DIR")))
        .join(" ");
    let report = |flags: &str| {
        let mut results =
            Folder::new(&[]).run(&format!("scan {folders} --format json {flags}")).json()["results"]
                .as_array()
                .unwrap()
                .clone();
        results.iter_mut().for_each(|result| result["elapsed_ms"] = Value::Null);
        results
    };
    let whole = report("--jobs 1");
    assert_eq!(whole, report("--jobs 4"));
    let mut shares: Vec<Value> = (1..=3).flat_map(|share| report(&format!("--shard {share}/3"))).collect();
    shares.sort_by_key(|result| result["file"].to_string());
    assert_eq!(whole, shares);
}

#[test]
fn an_empty_shard_passes() {
    Folder::new(&[("a.imp", LEAK)]).run("scan . --shard 2/2").expect(0, "0 files");
}

#[test]
fn a_baseline_accepts_only_what_it_holds() {
    let folder = Folder::new(&[("src/a.imp", "public x, y;\nx := h; y := 0")]);
    let first = folder.run("scan src --format json");
    folder.write("base.json", &first.out);
    folder.write("src/a.imp", "// moved\npublic y, x;\n\nif h > 99 then x := 7;\ny := 0");
    let moved =
        folder.run("scan ./src/a.imp --baseline base.json --format json").expect(0, "\"baselined\": true");
    assert_eq!(moved.result()["fingerprint"], first.result()["fingerprint"]);
    assert_eq!(
        folder.run("scan . --baseline base.json --format sarif").json()["runs"][0]["results"],
        json!([])
    );

    for text in ["public x, y; x := h; y := h", "public x, y; if y = 5 then y := h else x := h"] {
        folder.write("src/a.imp", text);
        folder.run("scan . --baseline base.json").expect(1, "`y`");
    }
    folder.write("src/a.imp", "public x, y; x := 0; y := 0");
    folder.write("src/b.imp", "public x, y;\nx := h; y := 0");
    folder
        .run("scan . --baseline base.json")
        .expect(1, "violated: src/b.imp")
        .expect(1, "stale: the baseline accepts x in src/a.imp");
    assert!(!folder.run("scan src/b.imp --baseline base.json").out.contains("stale"));
}

#[test]
fn configuration_is_found_by_walking_up_and_flags_win() {
    let config =
        "exclude = ['vendor']\npublic = ['out']\n[[files]]\npaths = ['crypto/*.imp']\nobserve = 'time'\n";
    let timing = "out := 0; if key > 0 then t := 1";
    let folder = Folder::new(&[
        ("impleak.toml", config),
        ("crypto/a.imp", timing),
        ("app/b.imp", timing),
        ("app/vendor/c.imp", LEAK),
    ]);
    folder.run("scan .").expect(1, "2 files: 1 violated, 1 proven");
    folder.shell("cd crypto && impleak scan a.imp").expect(1, "running time");
    folder.run("scan . --observe values").expect(0, "2 proven");
    folder.run("scan app/b.imp --secret out --public t").expect(1, "`t`");
    folder.run("scan app/b.imp --no-config").expect(2, "nothing to observe");
    let bad = [
        ("timout = 3", "unknown key `timout`; did you mean `timeout`?"),
        ("[[files]]\npaths = ['*']\nsecrets = []", "did you mean `secret`?"),
        ("observe = 'power'", "power"),
        ("timeout = -1", "above 0"),
        ("\npublic = ", "impleak.toml: line 2"),
    ];
    for (text, message) in bad {
        folder.write("impleak.toml", text);
        folder.run("scan .").expect(2, message);
    }
}

#[test]
fn the_actions_script_takes_its_inputs_as_text() {
    let folder = Folder::new(&[("my dir/a.imp", LEAK), ("safe.imp", SAFE)]);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/action");
    let ran = folder.shell(&format!(
        "INPUT_PATHS=$'my dir\\nsafe.imp' INPUT_SARIF=new/out.sarif GITHUB_OUTPUT=outputs '{script}'"
    ));
    ran.expect(1, "::error file=my dir/a.imp,line=2");
    assert!(
        folder.read("new/out.sarif").contains("my%20dir/a.imp") && folder.read("outputs") == "exit-code=1\n"
    );
    folder
        .shell(&format!("INPUT_PATHS='$(touch made)' '{script}'"))
        .expect(2, "$(touch made): cannot read it");
    assert!(!folder.path("made").exists());
}

#[test]
fn completions_name_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        Folder::new(&[]).run(&format!("completions {shell}")).expect(0, "baseline");
    }
}
