//! Policies, channels, relations, and what a witness looks like.

use impleak::report::{Value, Verdict};
use serde_json::json;

use crate::support::{COLLATZ, Folder, LEAK, OPEN, on, scan};

#[test]
fn the_policy_decides_what_is_public() {
    let public = |text: &str, flags: &str| {
        on(text, &format!("scan p.imp --format json {flags}")).result()["public"].take()
    };
    assert_eq!(public("public a; a := b + low", ""), json!(["a"]));
    assert_eq!(public("secret h; local t; a := b + h + t", ""), json!(["a", "b"]));
    assert_eq!(public("low := a", ""), json!(["low"]));
    assert_eq!(public("public a, b; a := b + c", "--secret b --public c"), json!(["a", "c"]));
    assert_eq!(public("a := b[c]", "--public 'a, b[]' --public c,"), json!(["a", "b", "c"]));
}

#[test]
fn a_label_that_another_file_matches_does_not_change_this_one() {
    let folder = Folder::new(&[("a.imp", "low := high"), ("b.imp", "low := key")]);
    assert_eq!(folder.run("scan . --secret key --format json").json()["summary"]["violated"], 2);
}

#[test]
fn a_witness_is_small_and_differs_in_one_secret() {
    let witness = scan("public low; if a + b + c > 100 then low := 1").finding.witness.unwrap();
    let differing =
        witness.left.initial.iter().filter(|(name, value)| witness.right.initial[*name] != **value);
    assert_eq!(differing.count(), 1);
    let values = witness.left.initial.values().chain(witness.right.initial.values());
    assert!(
        values
            .into_iter()
            .all(|value| matches!(value, Value::Int(digits) if digits.parse::<i64>().unwrap().abs() <= 101)),
        "{witness:?}"
    );
}

#[test]
fn the_shortest_run_is_chosen() {
    let witness =
        scan("public low, n; local i; while i < n do { i := i + 1; if i >= 5000 then low := high }")
            .finding
            .witness
            .unwrap();
    assert_eq!(witness.left.initial["n"], Value::Int("5000".into()));
}

#[test]
fn one_leak_does_not_hide_another() {
    let result = scan(
        "public a, b, c, mode; if mode = 1 then a := h; if mode = 2 then b := h; c := h - h; if mode = 3 then output h",
    );
    let differs: Vec<_> = result.findings().map(|finding| finding.witness.clone().unwrap().differs).collect();
    assert_eq!(differs, [["a"], ["b"], ["output"]]);
}

#[test]
fn a_vacuous_holds_says_so() {
    for text in [
        "public low; assume h > 0 and h < 0; low := h",
        "public low; assume false; low := 0",
        "requires x@1 < x@2 and x@2 < x@1; ensures x@1 = x@2; x := 1",
    ] {
        let result = scan(text);
        assert!(result.verdict == Verdict::Holds && result.vacuous, "{text}");
        on(text, "scan p.imp").expect(0, "(1 only vacuously)");
    }
    assert!(!scan("public low; assume h = 123456789; low := h").vacuous);
}

#[test]
fn each_proof_names_its_method() {
    let method = |text: &str| scan(text).method.unwrap();
    assert!(method("public low; while h > 0 do h := h * h % 7; low := 1").starts_with("dependency analysis"));
    assert!(method("public low; low := h - h").starts_with("exhaustion"));
    let invariant = method(include_str!("../../benchmarks/invariants/hash_both_ways.imp"));
    assert!(
        invariant.starts_with("inductive invariant at line 4") && invariant.contains("low@1 = low@2"),
        "{invariant}"
    );
    assert!(!on("public low; low := 1", "scan p.imp -vv").err.contains("solver"));
    on(include_str!("../../benchmarks/invariants/search_rounds_are_close.imp"), "scan p.imp -vv")
        .expect(0, "solver");
}

#[test]
fn unknown_names_the_loop_and_the_option() {
    let ran = on(COLLATZ, "scan p.imp --timeout 9 --strict -v")
        .expect(3, "the loop at line 3")
        .expect(3, "--timeout")
        .expect(3, "loop at line 3, run 1: phases");
    ran.expect(3, "1 unknown (not shown to be safe)");
    on(OPEN, "scan p.imp --timeout 0.5").expect(0, "unknown");
}

#[test]
fn a_channel_finding_points_at_the_branch_or_the_index() {
    let text = "public t[];\nif h > 5 then x := 1 else x := 2;\nif h > 9 then y := 1";
    let time = on(text, "scan p.imp --observe time --format json").result();
    assert_eq!((&time["flow"][0]["line"], &time["witness"]["differs"]), (&json!(3), &json!(["time"])));
    assert_eq!(
        (&time["witness"]["left"]["steps"], &time["witness"]["right"]["steps"]),
        (&json!("4"), &json!("3"))
    );
    let index =
        on("public t[];\nx := 1;\nx := t[key % 4]", "scan p.imp --observe constant-time --format json")
            .result();
    assert_eq!(
        (&index["flow"][0]["line"], &index["flow"][0]["message"]),
        (&json!(3), &json!("key is 1 and 0, so the index is 1 and 0"))
    );
    on("public low; low := low; x := max(abs(h), 1)", "scan p.imp --observe constant-time")
        .expect(0, "holds");
}

#[test]
fn runs_that_part_inside_a_loop_part_at_the_branch() {
    for (bound, test) in [(16, "guess[i] != pin[i]"), (9000, "i > 5000 and h > 0")] {
        let text = format!(
            "public guess[];\nlocal i;\nwhile i < {bound} do {{\n  if {test} then break;\n  i := i + 1\n}}"
        );
        let result = on(text, "scan p.imp --observe time --format json").result();
        assert_eq!(result["flow"][0]["line"], 4, "{test}");
    }
}

#[test]
fn a_channel_is_observed_beside_ensures() {
    on("ensures x@1 = x@2; x := 0; if h > 0 then y := 1", "scan p.imp --observe time")
        .expect(1, "the running time");
}

#[test]
fn a_parameter_called_input_is_not_the_read() {
    assert_eq!(
        scan("local x; secret h; proc f(input) { return input } x := input; output x").verdict,
        Verdict::Violated
    );
}

#[test]
fn the_flow_follows_the_secret() {
    let flow = scan("public low;\na := h;\nb := 5;\nc := a + b;\nif c > 5 then\n  low := 1").finding.flow;
    assert_eq!(flow.iter().map(|place| place.line).collect::<Vec<_>>(), [2, 4, 5, 6]);
}

#[test]
fn the_report_says_what_was_declassified() {
    assert_eq!(scan("public low; declassify h % 2; low := (h + 2) % 2").declassified, ["h % 2"]);
}

#[test]
fn a_run_too_long_to_replay_says_what_it_lacks() {
    let witness = scan(include_str!("../../benchmarks/phases/long_bystander.imp")).finding.witness.unwrap();
    assert!(!witness.replayed);
    assert_eq!(
        (&witness.left.unevaluated, &witness.left.end["i"]),
        (&vec!["noise".to_owned()], &Value::Int("1000000000000000000".into()))
    );
    let filled = scan("public low; local i, a[]; while i < 50000 do { a[i] := 1; i := i + 1 }; low := h")
        .finding
        .witness
        .unwrap();
    assert!(
        filled.left.truncated
            && matches!(&filled.left.end["a"], Value::Array { entries, .. } if entries.len() == 10_000)
    );
}

#[test]
fn compare_speaks_of_programs() {
    let folder = Folder::new(&[
        ("a.imp", "y := x * 2"),
        ("b.imp", "if x != 77 then y := x + x"),
        ("c.imp", "local t; t := x; y := t + x"),
        ("d.imp", "havoc y"),
    ]);
    let differ = folder
        .run("compare a.imp b.imp")
        .expect(1, "the programs differ in `y`")
        .expect(1, "impleak run b.imp --set x=77");
    assert!(!differ.out.replace("impleak", "").contains("leak"));
    folder.run("compare a.imp c.imp").expect(0, "equivalent");
    folder.run("compare a.imp b.imp --public x").expect(0, "equivalent");
    folder.run("compare a.imp b.imp --requires 'x@1 = x@2 ∧ x@1 > 0'").expect(1, "differ in");
    folder
        .run("compare a.imp b.imp --requires 'x@1 = x@2 ∧ x@1 < 0' --ensures 'y@1 == y@2'")
        .expect(0, "required relation");
    folder.run("compare a.imp a.imp").expect(0, "deterministic");
    folder.run("compare d.imp d.imp").expect(1, "two runs differ");
    folder.run("compare a.imp d.imp --observe time --public x").expect(0, "holds");
}

#[test]
fn a_secret_on_the_command_line_warns_of_what_it_makes_public() {
    let warning =
        |text: &str, flags: &str, code: i32| on(text, &format!("scan p.imp {flags}")).expect(code, "").err;
    assert!(warning("low := salary; pad := 1", "--secret pad", 0).contains("`salary` among them"));
    assert_eq!(warning("low := salary; pad := 1", "--secret pad --public low", 1), "");
    assert_eq!(warning("secret pad; low := salary; pad := 1", "--secret pad", 0), "");
    assert_eq!(warning("low := salary; pad := 1", "", 1), "");
}

#[test]
fn a_relation_on_programs_that_round_differently_is_warned_of() {
    let folder = Folder::new(&[("a.imp", "int y; y := x / 2"), ("b.imp", "local y; y := x / 2")]);
    let is_warned = |flags: &str, code: i32| {
        folder
            .run(&format!("compare a.imp b.imp {flags}"))
            .expect(code, "")
            .err
            .contains("round `/` and `%` differently")
    };
    assert!(is_warned("--ensures 'y@2 = x@2 / 2'", 1));
    assert!(!is_warned("--ensures 'y@2 = x@2 / 2' --division floor", 0));
    assert!(!is_warned("--ensures 'y = x / 2'", 0));
}

#[test]
fn run_follows_the_language() {
    let end = |text: &str, flags: &str| on(text, &format!("run p.imp --format json {flags}")).json();
    let divisions =
        "a := -7 / 2; b := 7 % -3; c := 5 / 0; d := 5 % 0; e := 9223372036854775807 + 1; f := -e / -1";
    let (floor, large) = (end(divisions, ""), "9223372036854775808");
    assert_eq!(floor["final"], json!({ "a": "-4", "b": "-2", "c": "0", "d": "5", "e": large, "f": large }));
    assert_eq!(end(divisions, "--division truncate")["final"]["a"], "-3");
    let run = end(
        "havoc x; havoc y; havoc z; output x + a[3]; a[1] := a[2]",
        "--choices -4,2 --set 'a[3]=7' --set 'a[*]=1'",
    );
    assert_eq!(
        (&run["outputs"], &run["choices"], &run["steps"]),
        (&json!(["3"]), &json!(["-4", "2", "0"]), &json!("5"))
    );
    assert_eq!(run["final"]["a"], json!({ "default": "1", "entries": { "3": "7" } }));
    let scoped = "proc f(x) { local t, b[]; t := t + x; b[0] := b[0] + 1; if x > 0 then f(x - 1); g := g + t * b[0] } t := 9; x := 8; r := f(3)";
    assert_eq!(end(scoped, "")["final"], json!({ "g": "6", "r": "0", "t": "9", "x": "8" }));
    on("while x < 5000 do x := x + 1", "run p.imp --max-steps 1000").expect(2, "step limit of 1,000");
    on("while true do skip", "run p.imp --max-steps 1000").expect(2, "p.imp:1:7: the run never ends");
    on("assume x > 0", "run p.imp").expect(2, "p.imp:1:1: an `assume` is false");
    on(LEAK, "run p.imp --set hihg=1").expect(2, "did you mean `high`?");
}

#[test]
fn a_system_whose_invariants_are_learnt_is_also_shown_to_end() {
    let system = include_str!("../../benchmarks/services/grader_secure.imp");
    let result = on(system, "scan p.imp --observe termination --timeout 120 --format json").result();
    assert_eq!(result["verdict"], "holds");
    assert!(result["certificate"].to_string().contains("ranking"));
}
