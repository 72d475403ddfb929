//! Text, JSON, SARIF, GitHub and HTML.

use serde_json::{Value, json};

use crate::support::{Folder, LEAK, OPEN, Ran, SAFE, on};

const COUNTER: &str = include_str!("../../benchmarks/paper/counter.imp");
const ODD_NAME: &str = "a b,c:%0A'$(x)<i>\u{1b}[31m\n.imp";
const ODD_TEXT: &str = "public low;\nlow := high // </table><script>alert(1)</script> \u{1b}[2J \u{202e}\n";

fn mixed() -> Folder {
    let arrays = "public a[]; havoc x; a[h] := x; output h";
    Folder::new(&[
        ("leak.imp", COUNTER),
        ("arrays.imp", arrays),
        ("safe.imp", SAFE),
        ("open.imp", OPEN),
        ("bad.imp", "if"),
        (ODD_NAME, ODD_TEXT),
    ])
}

fn assert_valid(schema: &str, value: &Value) {
    let validator = jsonschema::validator_for(&serde_json::from_str(schema).unwrap()).unwrap();
    let errors: Vec<String> = validator.iter_errors(value).map(|error| error.to_string()).collect();
    assert_eq!(errors, Vec::<String>::new());
    assert!(!validator.is_valid(&json!({ "results": 1 })));
}

#[test]
fn json_has_the_promised_shape() {
    let report = on("if x > 0 then low := 1 else low := 0", "scan p.imp --format json").json();
    let result = &report["results"][0];
    assert_eq!((&report["schema_version"], &report["tool"]["name"]), (&json!(1), &json!("impleak")));
    assert!(
        report["tool"]["solver"]
            .as_str()
            .unwrap()
            .strip_prefix("Z3 ")
            .unwrap()
            .split('.')
            .all(|part| part.parse::<u32>().is_ok())
    );
    assert_eq!(report["summary"], json!({ "violated": 1, "holds": 0, "unknown": 0, "error": 0 }));
    assert_eq!(
        [&result["property"], &result["observe"], &result["verdict"]],
        ["noninterference", "values", "violated"]
    );
    let left = json!({ "initial": { "low": "0", "x": "1" }, "final": { "low": "1", "x": "1" }, "choices": [], "outputs": [], "steps": "2" });
    assert_eq!((&result["witness"]["left"], &result["witness"]["differs"]), (&left, &json!(["low"])));
    assert_eq!(result["relation"], "x@1 > 0 and x@2 <= 0 and low@1 = 1 and low@2 = 0");
    assert_eq!(
        result["flow"][0],
        json!({ "line": 1, "column": 4, "end_line": 1, "end_column": 9, "message": "the runs part here: x is 1 and 0" })
    );
}

#[test]
fn the_committed_schema_is_current_and_fits_real_output() {
    let (folder, schema) = (mixed(), include_str!("../../docs/report.schema.json"));
    assert!(folder.run("schema").out == schema, "run `impleak schema > docs/report.schema.json`");
    let commands = [
        "scan . --timeout 1 --proof",
        "compare leak.imp safe.imp",
        "judge safe.imp --pre true --post 'low = 1'",
        "judge safe.imp --pre true --post true",
    ];
    for command in commands {
        assert_valid(schema, &folder.run(&format!("{command} --format json")).json());
    }
}

#[test]
fn sarif_has_what_github_needs() {
    let sarif = mixed().run("scan . --timeout 1 --format sarif").json();
    // The OASIS schema is not ours to ship; CI names a copy when it has one.
    std::env::var("IMPLEAK_SARIF_SCHEMA")
        .into_iter()
        .for_each(|path| assert_valid(&std::fs::read_to_string(path).unwrap(), &sarif));
    let run = &sarif["runs"][0];
    for rule in run["tool"]["driver"]["rules"].as_array().unwrap() {
        assert!(
            ["shortDescription", "fullDescription", "help"].iter().all(|key| rule[key]["text"].is_string())
        );
    }
    let results = run["results"].as_array().unwrap();
    let place = |result: &Value| result["locations"][0]["physicalLocation"].clone();
    assert_eq!(
        place(&results[0])["artifactLocation"]["uri"],
        "a%20b%2Cc%3A%250A%27%24%28x%29%3Ci%3E%1B%5B31m%0A.imp"
    );
    let leak = results.last().unwrap();
    assert_eq!(
        place(leak)["region"],
        json!({ "startLine": 6, "startColumn": 25, "endLine": 6, "endColumn": 36 })
    );
    assert!(leak["partialFingerprints"]["impleak/v1"].is_string());
    for (flow, start) in leak["codeFlows"].as_array().unwrap().iter().zip(["high = 1", "high = 0"]) {
        assert!(flow.to_string().contains(start) && flow.to_string().contains("× 1,999,999"));
    }
    // The error, the undecided file, and the warning about reordered text.
    assert_eq!(run["invocations"][0]["toolExecutionNotifications"].as_array().unwrap().len(), 3);
}

#[test]
fn github_commands_are_escaped() {
    let out = mixed().run("scan . --timeout 1 --format github").out;
    assert!(out.starts_with("::error file=a b%2Cc%3A%250A'$(x)<i>\\u{1b}[31m%0A.imp,line=2,endLine=2,col=1,endColumn=12,title=impleak%3A proven violation::"), "{out}");
    assert!(out.contains("::warning file=open.imp") && out.contains("::error file=bad.imp,line=1"));
    assert_eq!(out.lines().filter(|line| !line.starts_with("::")).count(), 1);
}

#[test]
fn html_is_one_page_of_text() {
    let page = mixed().run("scan . --timeout 1 --format html").out;
    assert!(
        !["<script", "<i>", "\u{1b}", "\u{202e}", "http:", "https:", "src="]
            .iter()
            .any(|text| page.contains(text))
    );
    assert!(
        ["alert(1)", "× 1,999,999", "Back-Var-Matched2", "prefers-color-scheme: dark", "6 files"]
            .iter()
            .all(|text| page.contains(text))
    );
    assert_eq!(page.matches("<details").count(), page.matches("</details>").count());
}

#[test]
fn text_is_safe_and_its_commands_reproduce_the_runs() {
    let folder = Folder::new(&[(ODD_NAME, ODD_TEXT), ("-it's.imp", LEAK)]);
    let out = folder.run("scan .").out;
    assert!(!out.contains(['\u{1b}', '\u{202e}']));
    let commands: Vec<&str> = out.lines().filter(|line| line.trim().starts_with("impleak run")).collect();
    assert_eq!(
        folder.shell(&format!("({}) | grep low", commands.join("\n"))).out,
        "low = 1\nlow = 0\n".repeat(2)
    );
}

#[test]
fn colour_is_for_terminals() {
    let folder = Folder::new(&[("p.imp", LEAK)]);
    assert!(!folder.run("scan p.imp").out.contains('\u{1b}'));
    assert!(
        Ran::of(folder.command("scan p.imp").env_remove("NO_COLOR").env("CLICOLOR_FORCE", "1"))
            .out
            .contains('\u{1b}')
    );
    assert!(
        !Ran::of(folder.command("scan p.imp").env("NO_COLOR", "1").env("CLICOLOR_FORCE", "1"))
            .out
            .contains('\u{1b}')
    );
}

#[test]
fn the_proof_of_the_third_example_reads_like_the_papers() {
    let out = on(COUNTER, "scan p.imp --proof").out;
    let families: Vec<&str> = out.lines().filter(|line| line.contains("R(n)")).collect();
    assert!(
        families[0].contains("Back-Var-Matched ") && families[0].contains("x@1 = n and x@2 = n"),
        "{out}"
    );
    assert!(
        families[1].contains("Back-Var-Matched2")
            && families[1].contains("x@1 = n + 2000000")
            && families[1].contains("low@1 = high@1")
    );
    assert!(families.len() == 2 && families.iter().all(|family| family.contains("high@1 != high@2")));
    on(COUNTER, "scan p.imp --proof --strategy decomposed").expect(1, "Decomp");
}

/// A relay whose 5,000th request sends what the one before it has stored.
fn relay() -> String {
    let idle: String =
        (3..30).map(|op| format!("  if op[i] = {op} then {{ idle := idle * 3 % {op} + 1 }};\n")).collect();
    format!(
        "public n, op[]; secret s; local i, held, idle;\nwhile i < n do {{\n{idle}  if i = 4999 then {{ output held }};\n  \
         held := 0;\n  if op[i] = 2 then {{ held := s }};\n  i++\n}};\noutput idle"
    )
}

#[test]
fn a_leak_in_a_long_loop_is_shown_at_its_lines() {
    let folder = Folder::new(&[("relay.imp", &relay())]);
    let page = folder.run("scan relay.imp --format html --also json=r.json --timeout 60").out;
    let report: Value = serde_json::from_str(&folder.read("r.json")).unwrap();
    let flow = report["results"][0]["flow"].as_array().unwrap();
    assert_eq!(flow.iter().rev().take(2).map(|mark| &mark["line"]).collect::<Vec<_>>(), [30, 32], "{flow:?}");
    // The lines far from those are folded, and the iterations before are counted.
    assert!(page.contains("<summary>27 lines</summary>") && page.contains("× 4,999"), "{page}");
}

#[test]
fn each_result_keeps_its_own_proof_whatever_the_order_of_the_files() {
    let folder = Folder::new(&[("a/b.imp", LEAK), ("a-b.imp", SAFE), ("a.imp", "if high > 3 then low := 1")]);
    folder.run("scan . --format json --output r.json");
    folder.run("verify --strict r.json").expect(0, "3 verified");
}

#[test]
fn html_tells_a_flow_in_order_and_leaves_the_text_short() {
    let filler = "  pad := pad + 1;\n".repeat(30);
    let text =
        format!("public low; local t, pad;\nproc show() {{\n{filler}  output t\n}}\nt := high;\nshow()");
    let folder = Folder::new(&[("p.imp", &text)]);
    assert_eq!(folder.run("scan p.imp --also html=p.html").out, folder.run("scan p.imp").out);
    let page = folder.read("p.html");
    let flow = page.split("<ol class=\"flow\">").nth(1).unwrap();
    assert!(flow.find("line 35:").unwrap() < flow.find("line 33:").unwrap(), "{flow}");
    let is_folded = |line: &str| {
        let before = &page[..page.find(line).unwrap()];
        before.matches("<details").count() > before.matches("</details>").count()
    };
    assert!(!is_folded("proc show() {") && is_folded("<td class=\"line\">15</td>"));
}

#[test]
fn the_paths_of_long_runs_keep_each_step_of_the_leak() {
    let filler = "pad := pad + 1;\n".repeat(300);
    let text = format!("public low; local t, pad;\n{filler}t := high;\n{filler}low := t + pad;\n{filler}");
    let result = on(&text, "scan p.imp --format json").result();
    let rows = result["paths"].as_array().unwrap();
    let differing = rows.iter().filter(|row| row["left"] != row["right"]);
    assert_eq!(differing.map(|row| row["left"]["line"].as_u64().unwrap()).collect::<Vec<_>>(), [302, 603]);
    let gaps = rows.iter().filter(|row| row.get("left").is_none()).count();
    assert_eq!((rows.len() - gaps, gaps), (200, 3));
    assert_eq!(on(&text, "scan p.imp --format html").out.matches("steps left out").count(), 3);
}

#[test]
fn what_is_declassified_twice_is_named_once() {
    let ran = on("secret h; local t; t := 1; declassify h; t := 2; declassify h; output h", "scan p.imp");
    assert_eq!(ran.expect(0, "holds").out.matches("declassified: h").count(), 1);
}
