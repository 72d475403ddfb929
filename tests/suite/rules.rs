//! For each rule, uses that the checker accepts and uses that it rejects.

use impleak::report::Verdict;
use serde_json::{Value, json};

use crate::support::{parse, patient};

/// Checks ⟨pre⟩ left, right ⟨post⟩, and gives the rejection if there is one. A step that is only a
/// name is that rule.
fn check([left, right]: [&str; 2], pre: &str, post: &str, steps: Value) -> Option<String> {
    fn expand(value: &mut Value, is_step: bool) {
        match value {
            Value::String(rule) if is_step => *value = json!({ "rule": rule }),
            Value::Array(items) => items.iter_mut().for_each(|item| expand(item, is_step)),
            Value::Object(fields) => fields.iter_mut().for_each(|(key, item)| {
                expand(item, ["premise", "cases", "triples"].contains(&key.as_str()))
            }),
            _ => {}
        }
    }
    let (programs, mut options, mut steps) = ([parse(left), parse(right)], patient(), steps);
    (options.requires, options.ensures) = (vec![pre.to_owned()], vec!["false".to_owned()]);
    let mut result = impleak::judge(&programs[0], Some(&programs[1]), &options);
    expand(&mut steps, true);
    (result.verdict, result.finding.derivation, result.options.ensures) =
        (Verdict::Holds, Some(json!({ "steps": steps })), vec![post.to_owned()]);
    impleak::verify(&result, &programs).remove(0).rejection
}

/// One judgement, whose derivation and post-relation are varied.
struct Case(&'static str, &'static str, &'static str, &'static str);

impl Case {
    #[track_caller]
    fn accepts(&self, steps: Value) -> &Self {
        assert_eq!(check([self.0, self.1], self.2, self.3, steps), None);
        self
    }

    #[track_caller]
    fn rejects(&self, steps: Value, reason: &str) -> &Self {
        let rejection = check([self.0, self.1], self.2, self.3, steps).expect("it was accepted");
        assert!(rejection.contains(reason), "{rejection}");
        self
    }
}

const UNREACHED: &str = "not true that every pair in the post-relation is reached";
const COUNT: &str = "while x < 100 do x := x + 1";

#[test]
fn skip() {
    let run = json!([{ "rule": "Conseq", "set": { "old(x@2)": "0" } }, { "rule": "Skip", "commands": 1 }]);
    Case("skip", COUNT, "true", "x@2 = 100")
        .accepts(run.clone())
        .rejects(json!([{ "rule": "Skip", "commands": 1 }]), "not known");
    Case("skip", COUNT, "true", "x@2 = 101")
        .rejects(run.clone(), UNREACHED)
        .rejects(json!([{ "rule": "Skip", "commands": 2 }]), "that many");
    Case("skip", "assume x > 0", "true", "x@2 = 0").rejects(run, "`assume` is false");
}

#[test]
fn seq1() {
    let seq = |commands: usize, premise: Value| json!([{ "rule": "Seq1", "commands": commands, "premise": premise }, "Assign"]);
    Case("x := 1; x := x + 1", "y := 5", "true", "x@1 = 2 and y@2 = 5")
        .accepts(seq(1, json!(["Assign", "Sym", "Assign"])))
        .rejects(seq(1, json!(["Assign"])), "does not end where")
        .rejects(seq(1, json!(["Assign", "Assign"])), "no command left");
}

#[test]
fn assign_and_assume() {
    Case("x := x + 1", "skip", "x@1 >= 0", "x@1 >= 1")
        .accepts(json!(["Assign"]))
        .rejects(json!([]), "stop before")
        .rejects(json!(["Assume"]), "not an `assume`");
    Case("x := x + 1", "skip", "x@1 >= 0", "x@1 >= 0").rejects(json!(["Assign"]), UNREACHED);
    Case("a[0] := 1", "skip", "true", "a@1[0] = 1").accepts(json!(["Assign"]));
    Case("a[0] := 1", "skip", "true", "a@1[1] = 1").rejects(json!(["Assign"]), UNREACHED);
    Case("assume x > 3", "skip", "true", "x@1 > 4")
        .accepts(json!(["Assume"]))
        .rejects(json!(["Assign"]), "not an assignment");
    Case("assume x > 3", "skip", "true", "x@1 > 2").rejects(json!(["Assume"]), UNREACHED);
}

#[test]
fn if_true_and_if_false() {
    let sign = "if x > 0 then y := 1 else y := 2";
    let (then, otherwise) = (json!(["IfTrue", "Assign"]), json!(["IfFalse", "Assign"]));
    Case(sign, "skip", "true", "x@1 > 0 and y@1 = 1")
        .accepts(then.clone())
        .rejects(otherwise.clone(), UNREACHED);
    Case(sign, "skip", "true", "x@1 <= 0 and y@1 = 2")
        .accepts(otherwise)
        .rejects(json!(["WhileFalse"]), "not a `while`");
    Case(sign, "skip", "true", "y@1 = 1").rejects(then, UNREACHED);
    Case(COUNT, "skip", "true", "true").rejects(json!(["IfFalse"]), "not an `if`");
}

#[test]
fn while_true_and_while_false() {
    let once = json!(["WhileTrue", "Assign", "WhileFalse"]);
    Case(COUNT, "skip", "true", "x@1 >= 100").accepts(json!(["WhileFalse"])).rejects(once.clone(), UNREACHED);
    Case(COUNT, "skip", "true", "x@1 >= 99").rejects(json!(["WhileFalse"]), UNREACHED);
    Case(COUNT, "skip", "x@1 = 99", "x@1 = 100")
        .accepts(once.clone())
        .rejects(json!(["WhileTrue", "Assign"]), "stop before");
    Case(COUNT, "skip", "x@1 = 100", "x@1 = 101").rejects(once, UNREACHED);
}

fn back_var(rule: &str, count: &str, family: Value, premise: Value) -> Value {
    json!({ "rule": rule, "index": "n", "count": count, "family": family, "premise": premise })
}

#[test]
fn back_variant() {
    let cross = |count: &str, term: &str, premise: Value| {
        json!([back_var("Back-Var", count, json!({ "x@1": term }), premise), "WhileFalse"])
    };
    let once = || json!(["WhileTrue", "Assign"]);
    Case(COUNT, "y := 0", "x@1 = 0", "true").rejects(
        json!([back_var("Back-Var", "1", json!({ "y@2": "n" }), once())]),
        "not a variable of a run that this rule moves",
    );
    Case(COUNT, "skip", "x@1 = 0", "x@1 = 100")
        .accepts(cross("100", "n", once()))
        .accepts(cross("50", "x@1 + 2 * n", json!(["WhileTrue", "Assign", "WhileTrue", "Assign"])))
        .rejects(cross("99", "n + 1", once()), "R(0)")
        .rejects(cross("50", "2 * n", once()), "R(n + 1)")
        .rejects(cross("100", "n", json!([])), "R(n + 1)")
        .rejects(cross("100", "n", json!(["WhileFalse"])), "does not end where")
        .rejects(cross("n", "n", once()), "`n` is not known")
        .rejects(
            cross("100", "n", json!([{ "rule": "Conseq", "assume": "n < 5" }, "WhileTrue", "Assign"])),
            "R(n + 1)",
        )
        .rejects(
            cross("100", "n", json!([{ "rule": "Conseq", "set": { "n": "0" } }, "WhileTrue", "Assign"])),
            "fixed here",
        );
    Case(COUNT, "skip", "x@1 = 0", "x@1 = 101").rejects(cross("101", "n", once()), "R(n + 1)");
    Case(COUNT, "skip", "x@1 = 200", "x@1 = 199").rejects(cross("-1", "x@1 + n", once()), UNREACHED);
}

#[test]
fn a_side_condition_that_cannot_be_decided_is_a_rejection() {
    let program = "while i < 1 do { assume x * x * x + y * y * y + z * z * z != 114; i := i + 1 }";
    let steps = json!([
        back_var("Back-Var", "1", json!({ "i@1": "n" }), json!(["WhileTrue", "Assume", "Assign"])),
        "WhileFalse"
    ]);
    Case(program, "skip", "i@1 = 0", "false").rejects(steps, "cannot decide");
}

#[test]
fn consequence() {
    let narrow = json!([{ "rule": "Conseq", "assume": "x@1 > 5" }, "Assign"]);
    Case("y := x", "skip", "true", "y@1 = x@1 and x@1 > 9").accepts(narrow.clone());
    Case("y := x", "skip", "true", "y@1 = x@1").rejects(narrow, UNREACHED);
    Case("y := x", "skip", "x@1 < 0", "y@1 = 1 and x@1 = 1")
        .rejects(json!([{ "rule": "Conseq", "set": { "old(x@1)": "1" } }, "Assign"]), UNREACHED)
        .rejects(json!([{ "rule": "Conseq", "set": { "x@1 + 1": "1" } }, "Assign"]), "not a parameter")
        .rejects(json!([{ "rule": "Conseq", "assume": "x@1" }, "Assign"]), "expected Bool");
}

#[test]
fn disjunction() {
    let disj = |cases: Value| json!([{ "rule": "Disj", "cases": cases }]);
    Case("if x > 0 then y := 1 else y := 2", "skip", "true", "x@1 > 0 and y@1 = 1 or x@1 <= 0 and y@1 = 2")
        .accepts(disj(json!([["IfTrue", "Assign"], ["IfFalse", "Assign"]])))
        .rejects(disj(json!([["IfTrue", "Assign"], ["IfTrue", "Assign"]])), UNREACHED)
        .rejects(disj(json!([["IfTrue"], ["IfFalse"]])), "same command")
        .rejects(disj(json!([])), "no case");
}

#[test]
fn symmetry_and_decomposition() {
    let decomp = |triples: Value| json!([{ "rule": "Decomp", "triples": triples }]);
    Case("x := 1", "x := 2", "true", "x@1 = 1 and x@2 = 2")
        .accepts(json!(["Sym", "Assign", "Sym", "Assign"]))
        .rejects(json!(["Assign", "Assign"]), "no command left")
        .accepts(decomp(json!([["Assign"], ["Assign"]])))
        .rejects(decomp(json!([["Assign-Matched"], []])), "no command left")
        .rejects(decomp(json!([["Assign"], []])), "does not end where");
    Case("x := 1", "x := 2", "true", "x@1 = 2 and x@2 = 1")
        .rejects(json!(["Sym", "Assign-Matched"]), UNREACHED);
}

#[test]
fn matched_sequence_and_assignment() {
    let seq = |commands: [usize; 2]| json!([{ "rule": "Seq-Matched", "commands": commands, "premise": ["Assign-Matched"] }, "Assign-Matched"]);
    Case("x := 1; x := x + 1", "x := 5; x := x * 2", "true", "x@1 = 2 and x@2 = 10")
        .accepts(seq([1, 1]))
        .rejects(seq([2, 1]), "does not end where");
    Case("x := 1", COUNT, "true", "true").rejects(json!(["Assign-Matched"]), "not an assignment");
}

#[test]
fn the_four_matched_ifs() {
    let sign = "if x > 0 then y := 1 else y := 2";
    let posts = [
        "x@1 = 1 and y@1 = 1 and x@2 = 1 and y@2 = 1",
        "x@1 = 1 and y@1 = 1 and x@2 = 0 and y@2 = 2",
        "x@1 = 0 and y@1 = 2 and x@2 = 1 and y@2 = 1",
        "x@1 = 0 and y@1 = 2 and x@2 = 0 and y@2 = 2",
    ];
    let taken = [[true, true], [true, false], [false, true], [false, false]];
    let steps = |at: usize| json!([{ "rule": "If-Matched", "taken": taken[at % 4] }, "Assign-Matched"]);
    for (at, post) in posts.into_iter().enumerate() {
        Case(sign, sign, "true", post).accepts(steps(at)).rejects(steps(at + 1), UNREACHED);
    }
}

#[test]
fn matched_loops() {
    let once = || json!(["WhileTrue-Matched", "Assign-Matched"]);
    let both = || json!({ "x@1": "x@1 + n", "x@2": "x@2 + n" });
    let ends = "x@1 = 100 and x@2 = 100";
    let unfolded = json!(["WhileTrue-Matched", "Assign-Matched", "WhileFalse-Matched"]);
    Case(COUNT, COUNT, "x = 99", ends)
        .accepts(unfolded.clone())
        .rejects(json!(["WhileFalse-Matched"]), UNREACHED);
    Case(COUNT, COUNT, "x@1 = 99 and x@2 = 100", "x@1 = 100 and x@2 = 101").rejects(unfolded, UNREACHED);
    Case(COUNT, COUNT, "x = 0", ends)
        .accepts(json!([back_var("Back-Var-Matched", "100", both(), once()), "WhileFalse-Matched"]))
        .accepts(json!([back_var("Back-Var-Matched2", "100", both(), once())]))
        .rejects(
            json!([back_var("Back-Var-Matched", "100", json!({ "x@1": "n" }), once()), "WhileFalse-Matched"]),
            "R(n + 1)",
        );
    Case(COUNT, COUNT, "x = 0", "x = 99")
        .rejects(json!([back_var("Back-Var-Matched2", "99", both(), once())]), UNREACHED);
    Case(COUNT, COUNT, "x@1 = 0 and x@2 = 1", "x@1 = 100 and x@2 = 101")
        .rejects(json!([back_var("Back-Var-Matched2", "100", both(), once())]), "R(n + 1)");
}
