//! Every spelling, layout and encoding reads as the program that its author meant.

use impleak::report::Verdict;
use serde_json::{Value, json};

use crate::support::generate::{Features, Generator};
use crate::support::model::Run;
use crate::support::print::{SPELLINGS, Spelling};
use crate::support::{on, parse, patient, seeds, utf16};

/// The final value of `r`, and the warnings.
fn read(text: &str) -> (Value, String) {
    let ran = on(text, "run p.imp --format json").expect(0, "final");
    (ran.json()["final"]["r"].take(), ran.err)
}

#[test]
fn each_form_gives_its_value() {
    let cases = [
        ("r := 1;; r ::= r + 1; ; r ← r × 3 − 1;", 5),
        ("while r < 3 { r := r + 1 } r := r * 2", 6),
        ("WHILE r < 3 DO r := r + 1; r := r * 2", 6),
        ("While (r < 3) (r := r + 1; r := r + 1)", 4),
        ("n := 3; while r < n (r := r + 2)", 4),
        ("while r < 3 do begin r := r + 1; r := r + 1 end; r := r + 1", 5),
        ("while r < 3 do r := r + 1; r := r + 1 done; r := r + 1", 5),
        ("if r = 1 then r := 5; r := 6 endif; while r < 2 do r := r + 1 endwhile", 2),
        ("while r < 2 do\n if r = 0 then r := 7 end if\nend while\nr := r + 1", 8),
        ("if r = 1 then r := 1 else if r = 0 then r := 2 else r := 3 end; r := r * 5 end", 10),
        ("if r = 1 then r := 1 elif r = 0 then r := 2 else r := 3 fi", 2),
        ("if r = 1 then if r = 2 then r := 3 else r := 4", 0),
        ("if (r == 1) r = 2; else r = 3;", 3),
        ("int r; r = -7 / 2;", -3),
        ("if r # 1 then r := 2 end # a comment", 2),
        ("if r = 0 # 1\n  r := 2 # 3", 2),
        ("if (r = 0) # one\n  r := 2", 2),
        ("if r =< 0 & r <> 1 | ~(r ≥ 0) then r := 1", 1),
        ("r := 5 --1 -- comment\n(* a (* nested *) one *) /* r := 0 */ // r := 0", 6),
        ("r := 1\n  + 2\nr := r *\n 3", 9),
        ("done := 2; end := 3; output := done * end; input := 1; r := input; r := r + output", 7),
        ("while not done = 1 do done := 1; r := 4 done", 4),
        ("größe := 2; x' := 3; r\u{a0}:=\u{a0}gro\u{308}ße * x'", 6),
        ("input a, b\nr := a + 1\nprint(r)\nprint r", 1),
        ("r := 9; r := input; x := read(); read y", 0),
        ("R := 1; r := 2", 2),
        ("proc f(p) { if p > 0 then return end; r := 5 } f(0)", 5),
        ("proc f(end) { return end } r := f(5)", 5),
        ("proc f(a) { int t; t = a / 2; return t; } r = f(-7);", -3),
        ("n := 2; while r < n (a[r] := 0; r := r + 1); if r > n (skip) else (r := max (r, 4))", 4),
        ("declassify h # the key\nr := 1 # one", 1),
        ("r := f(2)\nproc f(x) { local t; t := g(x); return t + 1 }\nproc g(x) { return x * 10 }", 21),
    ];
    for (text, value) in cases {
        assert_eq!(read(text), (json!(value.to_string()), String::new()), "{text}");
    }
}

#[test]
fn layout_warns_where_the_textbook_differs() {
    let cases = [
        (
            "while x < 3 do\n  x := x + 1;\n  r := r + 1\nr := r * 2",
            6,
            "p.imp:3:3: this command is in the body of the `while` on line 1",
        ),
        (
            "while (x < 3)\n  x = x + 1;\n  r = r + 1;\nr = r * 2;",
            2,
            "p.imp:3:3: this command is indented under the `while` on line 1 but is not in its body",
        ),
        (
            "if r = 1\n  if r = 2\n    r := 3\nelse\n  r := 4",
            4,
            "p.imp:4:1: this `else` goes by its indentation",
        ),
        (
            "if (r == 1)\n  if (r == 2)\n    r = 3;\nelse\n  r = 4;",
            0,
            "p.imp:4:1: this `else` belongs to the nearest `if`",
        ),
    ];
    assert!(
        read("if r = 1 then\n  (y := 1);\n  r := 2")
            .1
            .contains("p.imp:3:3: this command is indented under the `if` on line 1 but is not in its body")
    );
    for (text, value, warning) in cases {
        let (read, warnings) = read(text);
        assert!(
            read == serde_json::json!(value.to_string()) && warnings.contains(warning),
            "{text}: {read} {warnings}"
        );
    }
    assert_eq!(read("while x < 3 do\n\tx := x + 1\nr := r + 1"), (json!("1"), String::new()));
}

#[test]
fn layout_that_misleads_gets_a_warning() {
    let outside = "but is not in its body";
    let cases = [
        (
            "do\n  x++\n  while y < 0\n  begin\n    y++\n  end\nwhile x < 1\nr := 1",
            "this `while` closes the `do`",
        ),
        ("do\n  { x++ }\n  while y < 0\n    y++\nwhile x < 1\nr := 1", "this `while` closes the `do`"),
        (
            "while x < 1\n  do { x++ } while x < 0\nr := 1",
            "only this command is the body of the `while` on line 2",
        ),
        ("if x > 0 then\n  (skip); r := 1", outside),
        ("if x > 0 then skip\n  ; r := 1", outside),
        ("if x > 0 then {\n  skip\n} else skip\n  r := 1", outside),
        ("if x > 0 then skip\nelse if x < 0 then skip\n  r := 1", outside),
        ("if x > 0 then\n        skip\n/* a */ r := 1", outside),
        ("proc g() { return 1 }\nproc f() {\n  return\n  g()\n}\nr := f()", "not the value of the `return`"),
    ];
    for (text, warning) in cases {
        assert!(read(text).1.contains(warning), "{text}: {}", read(text).1);
    }
    assert_eq!(read("do\n  r++\nwhile r < 2\nif r > 0 then\n  { r++ }\nr++"), (json!("4"), String::new()));
}

#[test]
fn the_papers_figure_works_as_printed() {
    let programs = [
        "if x > 0\n  low := 1\nelse\n  low := 0",
        "x := 0;\nwhile n > 0 do\n  x := x + n;\n  n := y;\nif x = 2000000\n  low := high\nelse\n  skip",
        "x := 0;\nwhile x < 4000000 do\n  x := x + 1;\n  if x = 2000000\n    low := high\n  else\n    skip",
    ];
    for text in programs {
        on(text, "scan p.imp").expect(1, "both runs replayed");
    }
}

#[test]
fn every_encoding_gives_the_same_report() {
    let text = "// café\npublic low;\n\tif high > 0 then\n\t\tlow := 1\n";
    let report = |bytes: Vec<u8>| {
        let mut result = on(bytes, "scan p.imp --format json").result();
        (result["elapsed_ms"], result["sources"]) = (Value::Null, Value::Null);
        result
    };
    let (clean, marked) = (report(text.into()), format!("\u{feff}{}", text.replace('\n', "\r\n")));
    assert_eq!((&clean["flow"][0]["line"], &clean["flow"][0]["column"]), (&json!(3), &json!(5)));
    let latin1 = text.chars().map(|c| c as u8).collect();
    let variants = [
        marked.clone().into(),
        utf16(&marked, false),
        utf16(&marked, true),
        utf16(text, false),
        latin1,
        text.replace('\n', "\r").into(),
        text.replace(' ', "\u{a0}").into(),
    ];
    for bytes in variants {
        assert_eq!(report(bytes), clean);
    }
}

#[test]
fn random_programs_read_back_in_each_spelling() {
    for seed in seeds(16) {
        let mut program = Generator::new(
            seed,
            Features { arrays: true, procs: seed % 2 == 0, effects: true, nonlinear: true },
        )
        .program();
        program.truncate = false;
        let expected = program.run(Run::from(&[("n", 3), ("h", 2), ("l", 1)])).ok();
        // A derivation names every command on its paths, and its check runs them, so one that fits
        // another text shows that the text has the same commands there.
        let mut options = patient();
        options.timeout = 1.0;
        let original = impleak::scan(&parse(&Spelling::Braces.program(&program, "")), &options);
        for spelling in SPELLINGS {
            let text = spelling.program(&program, "");
            if let Some(expected) = &expected {
                let run = on(&text, "run p.imp --format json --set n=3 --set h=2 --set l=1").json();
                let outputs: Vec<String> = expected.outputs.iter().map(i128::to_string).collect();
                assert_eq!(
                    (&run["steps"], &run["outputs"]),
                    (&json!(expected.steps.to_string()), &json!(outputs)),
                    "{text}"
                );
                assert!(
                    ["l", "x", "y", "i", "j"]
                        .iter()
                        .all(|name| run["final"][name] == expected.get(name).to_string()),
                    "{text}"
                );
            }
            let (respelled, mut moved) = (parse(&text), original.clone());
            options.timeout = 1e-9;
            let stated = impleak::scan(&respelled, &options);
            (moved.sources, moved.declassified) = (stated.sources, stated.declassified);
            let checks = impleak::verify(&moved, &[respelled]);
            assert!(
                checks.iter().all(|check| check.rejection.is_none())
                    && checks.is_empty() != (original.verdict == Verdict::Violated),
                "{checks:?}\n{text}"
            );
        }
    }
}
