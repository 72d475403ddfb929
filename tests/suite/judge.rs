use serde_json::json;

use crate::support::{Folder, on};

const CLIENT: &str = "while n > 0 do { x := x + n; n := y }";

#[test]
fn the_middle_example_needs_its_full_post_relation() {
    let folder = Folder::new(&[("p.imp", CLIENT)]);
    let invalid =
        folder.run("judge p.imp --pre 'x = 0' --post 'x >= 0' --format json").expect(1, "unreachable");
    let state = &invalid.result()["unreachable"]["left"];
    let [x, n, y] = ["x", "n", "y"].map(|name| state[name].as_str().unwrap().parse::<i64>().unwrap());
    assert!(x >= 0 && !(n <= 0 && (x == 0 || n == y)));
    let valid = folder
        .run("judge p.imp --pre 'x = 0' --post 'x >= 0 and n <= 0 and (x = 0 or n = y)' --format json")
        .expect(0, "derivation");
    for report in [&invalid, &valid] {
        folder.write("r.json", &report.out);
        folder.run("verify r.json").expect(0, "1 verified");
    }
    let mut forged = invalid.json();
    forged["results"][0]["unreachable"]["left"] = json!({ "x": "0", "n": "0", "y": "0" });
    folder.write("r.json", forged.to_string());
    folder.run("verify r.json").expect(1, "could not be shown");
    folder.write("p.imp", "b[0] := 1");
    let mut forged = folder.run("judge p.imp --pre true --post 'b[0] >= 1' --format json").json();
    folder.write("r.json", forged.to_string());
    folder.run("verify r.json").expect(0, "1 verified");
    forged["results"][0]["unreachable"]["left"]["b"]["entries"] = json!({ "0": "1" });
    folder.write("r.json", forged.to_string());
    folder.run("verify r.json").expect(1, "could not be shown");
}

#[test]
fn judgements_are_decided() {
    let sum = "s := 0; i := 0; while i < n do { i := i + 1; s := s + i }";
    let phases = "while x < n do { if x < 1000000 then y := y + 2 else y := y - 1; x := x + 1 }";
    let cases = [
        ("y := 2 * x", "true", "y = 2 * x", 0),
        ("x := x", "x = 0", "x * x = x", 1),
        ("x := 2 * x", "true", "x % 2 = 0", 0),
        ("x := 2 * x", "true", "x > 0", 1),
        ("x := x / 3", "x >= 0", "x >= 0", 0),
        ("havoc x; assume x > 5", "true", "x > 5", 0),
        ("havoc x; havoc y; x := x + y", "true", "true", 0),
        ("if x > y then m := x else m := y", "true", "m = max(x, y)", 0),
        ("if x > y then m := x else m := y", "true", "m >= max(x, y)", 1),
        ("a[i] := 7", "true", "a[i] = 7", 0),
        ("a[i] := 7", "true", "a[0] = 7", 1),
        ("x := a[0]; a[0] := 1", "true", "a[0] = 1", 0),
        ("while true do skip", "true", "true", 1),
        (sum, "n >= 0", "n >= 0 and i = n and 2 * s = n * (n + 1)", 0),
        (phases, "x = 0 and y = 0", "x = n and n >= 1000000 and y = 3000000 - n", 0),
        (phases, "x = 0 and y = 0", "x = n and n >= 999999 and y = 3000000 - n", 1),
        (
            "if x > 0 then low := 1 else low := 0",
            "low@1 = low@2",
            "x@1 > 0 and x@2 <= 0 and low@1 = 1 and low@2 = 0",
            0,
        ),
        (
            "if x > 0 then low := 1 else low := 0",
            "x@1 = x@2",
            "x@1 > 0 and x@2 <= 0 and low@1 = 1 and low@2 = 0",
            1,
        ),
    ];
    for (program, pre, post, code) in cases {
        let verdict = if code == 0 { "the judgement is valid" } else { "the judgement is invalid" };
        on(program, &format!("judge p.imp --strict --timeout 60 --pre '{pre}' --post '{post}'"))
            .expect(code, verdict);
    }
}

#[test]
fn two_programs_and_an_empty_post_relation() {
    let folder = Folder::new(&[("a.imp", "x := x + 1"), ("b.imp", "z := z + 2")]);
    folder.run("judge a.imp b.imp --pre 'x@1 = z@2' --post 'z@2 = x@1 + 1' --proof").expect(0, "Sym");
    folder.run("judge a.imp b.imp --pre 'x@1 = z@2' --post 'z@2 = x@1'").expect(1, "invalid");
    folder.run("judge a.imp --pre true --post 'x < x'").expect(0, "vacuous");
    folder.run("judge a.imp --pre 'x >' --post true").expect(2, "--pre:1:4: expected a number");
    folder.run("judge a.imp --pre true --post 'xx = 1'").expect(2, "did you mean `x`?");
}
