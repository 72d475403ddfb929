//! Closed forms of loops over arrays, against the interpreter. The loops are too long to unroll, so a
//! verdict on what they leave behind rests on their phases.

use impleak::report::Verdict;
use serde_json::Value;

use crate::support::{on, parse, seeds};

fn random_loop(random: &mut fastrand::Rng) -> String {
    let mut pick = |options: &[&str]| options[random.usize(..options.len())].to_owned();
    let inner = pick(&["", "", "3", "7", "80"]);
    let places: &[&str] = match inner.as_str() {
        "" => &["0", "1", "i", "i - 1", "i + 1", "2 * i", "9 - i", "i % 3", "i % 5 + 1", "(i + 1) % 40"],
        _ => &[
            "j",
            "3 * i + j",
            "7 * i + j",
            "90 * i + j",
            "90 * i - j",
            "i + j",
            "j - 80 * i",
            "14 * i + 2 * j",
        ],
    };
    let mut body = String::new();
    for _ in 0..pick(&["1", "1", "2"]).parse().unwrap() {
        let (place, other) = (pick(places), pick(places));
        let own = format!("a[{place}]");
        let other = format!("a[{other}]");
        let read = pick(&["0", "j", "b[i]", "5 / (10 - b[i])", "a[b[j]]", &own, &own, &other, "a[i - 1]"]);
        body += &format!("a[{place}] := {read} + {}; ", pick(&["1", "2", "i", "-i"]));
    }
    if inner.is_empty() {
        body += &pick(&["", "", "s := s + a[0];", "if a[1] > 90 then s := s + 1;", "s := a[i - 1];"]);
    } else {
        body = format!("j := 0; while j < {inner} do {{ {body} j := j + 1 }};");
    }
    let bound = pick(&["75", "121", "200"]);
    format!(
        "public low, k; local a[], b[], i, j, s;\nb[4] := k; a[0] := 5; a[5] := 1; a[100] := 7;\nwhile i < {bound} do {{ {body} i := i + 1 }};\n"
    )
}

#[test]
fn verdicts_on_what_a_loop_leaves_in_an_array_agree_with_its_run() {
    let (mut decided, mut asked) = (0, 0);
    for seed in seeds(8) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let text = random_loop(random);
        let end = &on(&text, "run p.imp --set k=7 --format json").json()["final"];
        let cells = end["a"]["entries"].as_object().unwrap();
        let number = |value: Option<&Value>| value.map_or("0", |value| value.as_str().unwrap()).to_owned();
        let mut facts = vec![format!("s = {}", number(end.get("s")))];
        for _ in 0..6 {
            let near: i64 = cells.keys().nth(random.usize(..cells.len())).unwrap().parse().unwrap();
            let index = near + random.i64(-1..=1);
            facts.push(format!("a[{index}] = {}", number(cells.get(&index.to_string()))));
        }
        // A longer array is cut in the report.
        if cells.len() >= 10_000 {
            facts.truncate(1);
        }
        for (test, wanted) in [("", Verdict::Violated), ("not", Verdict::Holds)] {
            let text = format!(
                "{text}if k / 2 = 3 and k % 2 = 1 and {test} ({}) then low := high",
                facts.join(" and ")
            );
            let mut options = impleak::report::Options::default();
            options.timeout = 1.0;
            let result = impleak::scan(&parse(&text), &options);
            assert!([wanted, Verdict::Unknown].contains(&result.verdict), "{:?}\n{text}", result.reason);
            (decided, asked) = (decided + usize::from(result.verdict == wanted), asked + 1);
        }
    }
    assert!(decided * 3 >= asked, "only {decided} of {asked} were decided");
}

#[test]
fn a_condition_on_one_cell_of_a_range_is_not_taken_for_all() {
    let quotient = "public low, k; local a[], b[], i; b[3] := k;
        while i < 1000000 do { a[i] := 5 / (10 - b[i]); i := i + 1 };
        if k = 7 and a[3] != a[4] then low := high";
    let inner_read = "public low, k; local a[], b[], c[], i, j; if k > 5 then b[3] := 7;
        while i < 10000 do {
          j := 0; while j < 100 do { c[j] := a[b[j]]; j := j + 1 };
          a[i + 7] := 1; i := i + 1
        };
        if k = 7 and c[3] > 0 and c[4] = 0 then low := high";
    assert_eq!(on(quotient, "scan p.imp --format json --timeout 60").result()["verdict"], "violated");
    assert_ne!(on(inner_read, "scan p.imp --format json --timeout 2").result()["verdict"], "holds");
}
