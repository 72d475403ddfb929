//! `verify` accepts no certificate and no recurrent set for something false, and says what it checked.

use fastrand::Rng;
use impleak::report::{Channel, FileResult, Verdict};
use serde_json::{Value, json};

use crate::support::forge::{assert_unprovable, pointers, rejection};
use crate::support::typed::generate::{Features, mutants, program};
use crate::support::typed::observer::observing;
use crate::support::{Folder, LEAK, SAFE, parse, patient, scan, seeds};

#[test]
fn a_certificate_proves_no_mutant_that_leaks() {
    use Channel::{ConstantTime, Division, Termination, Time};
    let observers: [&[Channel]; 7] =
        [&[], &[Termination], &[Time], &[], &[ConstantTime], &[Division], &[Termination]];
    let (mut certificates, mut leaky) = (0, 0);
    for seed in seeds(42) {
        let channels = observers[seed as usize % observers.len()];
        let features = Features {
            integers: seed % 2 == 0,
            jumps: seed % 3 > 0,
            events: seed % 5 > 1,
            divisions: channels.contains(&Division),
            spins: channels.contains(&Termination),
        };
        let text = program(seed, features).to_string();
        let result = impleak::scan(&parse(&text), &observing(channels));
        if result.verdict != Verdict::Holds {
            continue;
        }
        assert_eq!(rejection(&result, &format!("// Moved.\n{text}")), None, "seed {seed}\n{text}");
        certificates += 1;
        for mutant in
            mutants(seed, features).take(12).filter(|mutant| mutant.leak(channels).is_some()).take(4)
        {
            assert_unprovable(&result, &mutant.to_string(), 6, &mut Rng::with_seed(seed + leaky));
            leaky += 1;
        }
    }
    println!("{certificates} certificates, {leaky} mutants that leak");
    assert!(certificates > 5 && leaky > 8, "{certificates} certificates, {leaky} mutants that leak");
}

fn under_termination(text: &str, verdict: Verdict) -> FileResult {
    let mut options = patient();
    options.channels = vec![Channel::Termination];
    let result = impleak::scan(&parse(text), &options);
    assert_eq!((result.verdict, rejection(&result, text)), (verdict, None), "{:?}\n{text}", result.reason);
    result
}

/// Replaces every field of this name, of which there must be one.
fn replace(proof: &mut Option<Value>, field: &str, new: impl Fn(&Value) -> Value) {
    let (proof, mut all) = (proof.as_mut().unwrap(), Vec::new());
    pointers(proof, String::new(), &mut all);
    all.retain(|pointer| pointer.ends_with(&format!("/{field}")));
    assert!(!all.is_empty(), "no {field} in {proof}");
    for pointer in all {
        let old = proof.pointer_mut(&pointer).unwrap();
        *old = new(old);
    }
}

#[test]
fn a_forged_ranking_is_rejected() {
    let ball = "public p; secret s, v; while s > 0 do { s += v; v -= 1 }; p := 1";
    let proven = under_termination(ball, Verdict::Holds);
    let wrong: [&[&str]; 8] =
        [&[], &["0"], &["s@"], &["v@"], &["-v@"], &["s@", "v@ + 1"], &["v@ + 1", "-s@"], &["entry(s@)"]];
    let ranked = |terms: &[&str]| {
        let of_run = |run| terms.iter().map(|term| term.replace('@', run)).collect::<Vec<_>>();
        let mut forged = proven.clone();
        replace(&mut forged.certificate, "ranking", |_| json!([of_run("@1"), of_run("@2")]));
        forged
    };
    let right: &[&str] = &["v@ + 2", "s@"];
    assert_eq!(rejection(&ranked(right), ball), None);
    for terms in wrong {
        assert!(rejection(&ranked(terms), ball).is_some(), "{terms:?}");
    }
    // Each of these stays for ever where some secret makes it.
    for (old, new) in [("v -= 1", "v -= 0"), ("v -= 1", "v := max(v - 1, 0)"), ("s > 0", "s != 0")] {
        for terms in wrong.into_iter().chain([right]) {
            assert!(rejection(&ranked(terms), &ball.replace(old, new)).is_some(), "{terms:?} for {new}");
        }
    }
    // Both runs need a ranking of their own.
    for ranking in [json!([["v@1 + 1", "s@1"], []]), json!([["v@1 + 1", "s@1"], ["v@1 + 1", "s@1"]])] {
        let mut forged = proven.clone();
        replace(&mut forged.certificate, "ranking", |_| ranking.clone());
        assert!(rejection(&forged, ball).is_some(), "{ranking}");
    }
}

#[test]
fn an_invariant_until_the_last_step_needs_a_step_and_holds_before_each() {
    let search = |start: &str, rest: &str| {
        format!(
            "public n, a[], low; secret s; local i, found, t; {start}; low := s; \
             while i < n and found = 0 do {{ low := t; {rest}; if a[i] = 7 then found := 1; i++ }}"
        )
    };
    let mut proven = impleak::scan(&parse(&search("assume n > 0", "t := s - s")), &patient());
    let rule = json!({ "rule": "Invariant", "runs": "both", "equal": ["i", "found", "t"], "facts": [],
        "in_step": true, "until_last": true, "extra": [0, 0], "ranking": [[], []] });
    proven.certificate.as_mut().unwrap()["parts"] = json!([
        { "by": "dependencies", "proves": ["n", "a"] },
        { "by": "rules", "proves": ["low"], "sliced": false, "rules": [rule] },
    ]);
    assert_eq!(rejection(&proven, &search("assume n > 0", "t := s - s")), None);
    assert!(rejection(&proven, &search("assume n >= 0", "t := s - s")).unwrap().contains("take a step"));
    assert!(rejection(&proven, &search("assume n > 0", "t := s")).unwrap().contains("keeps the invariant"));
}

#[test]
fn a_contract_holds_at_every_start_and_every_end_of_its_calls() {
    // The stores keep a Summary from proving it first.
    let sum = "public n, low, open[], a[]; secret s; local b[], t; \
        proc f(k) { if k <= 0 then return 0; t := f(k - 1); if open[k] = 1 then t += b[k]; \
            if open[k] = 0 then b[k] := s; return t } \
        b[n] := a[n]; if open[2] = 0 then b[2] := s; low := f(n)";
    let found = impleak::scan(&parse(sum), &patient());
    assert_eq!((found.verdict, rejection(&found, sum)), (Verdict::Holds, None), "{:?}", found.reason);
    assert!(found.certificate.as_ref().unwrap().to_string().contains("Call-Matched"));
    for (old, new, reason) in [
        ("t += b[k]", "t += b[k - 1]", "the two bodies keep the contract"),
        ("f(k - 1)", "f(k - s)", "the contract holds as the calls start"),
        ("low := f(n)", "low := f(s)", "the contract holds as the calls start"),
        ("then return 0", "then return s", "the two bodies keep the contract"),
    ] {
        let leaky = sum.replace(old, new);
        assert!(rejection(&found, &leaky).is_some_and(|given| given.contains(reason)), "{new}");
        assert_unprovable(&found, &leaky, 40, &mut Rng::with_seed(0));
    }

    // An inner call that promises more than the bodies are held to.
    let (mut forged, mut places) = (found.clone(), Vec::new());
    let certificate = forged.certificate.as_mut().unwrap();
    pointers(certificate, String::new(), &mut places);
    let inner = places.iter().rfind(|place| certificate.pointer(place).unwrap()["rule"] == "Call-Matched");
    certificate.pointer_mut(inner.unwrap()).unwrap()["facts"] = json!(["t@1 = entry(t@1)"]);
    assert!(rejection(&forged, sum).unwrap().contains("the contract of the outer one"));
}

#[test]
fn a_forged_recurrent_set_is_rejected() {
    // A program in which some run never ends, and an edit after which every run does, but late.
    let programs = [
        ("local i; assume s >= 0; while i != s do { i += 2 }", "i != s", "i != s and i < 1000000000000"),
        ("while s > 0 do { s += 1 }", "s > 0", "s > 0 and s < 1000000000000"),
        ("local u64 c; while s > 0 and c != 1 do { c -= 2 }", "c != 1", "c != 2"),
        ("proc f(k) { if k != 0 then { f(k - 1) } } f(s)", "k != 0", "k != 0 and k > -1000000000000"),
    ];
    let sets: [fn(&str) -> String; 5] = [
        |set| set.to_owned(),
        |_| "true".to_owned(),
        |_| "false".to_owned(),
        |set| format!("not ({set})"),
        |set| format!("({set}) or s@1 = 0 or s@2 = 0"),
    ];
    for (commands, old, new) in programs {
        let text = format!("public p; secret s; {commands}; p := 1");
        let (found, ending) = (under_termination(&text, Verdict::Violated), text.replace(old, new));
        for (number, set) in sets.iter().enumerate() {
            let mut forged = found.clone();
            replace(&mut forged.finding.derivation, "set", |old| {
                old.as_str().map_or(old.clone(), |old| json!(set(old)))
            });
            assert!(rejection(&forged, &ending).is_some(), "set {number} for {ending}");
            // The run is in neither the empty set nor the complement of its own.
            assert!(
                !matches!(number, 2 | 3) || rejection(&forged, &text).is_some(),
                "set {number} for {text}"
            );
        }
        let mut idle = found.clone();
        replace(&mut idle.finding.derivation, "premise", |old| {
            if old[0]["rule"] == "WhileFalse" { old.clone() } else { json!([]) }
        });
        assert!(rejection(&idle, &text).is_some() && rejection(&idle, &ending).is_some(), "{text}");
    }
}

#[test]
fn a_weaker_channel_is_rejected_or_shown() {
    let folder = Folder::new(&[("p.imp", "public low; secret high; if high > 0 then { t := 7 / high }")]);
    let report = folder.run("scan p.imp --format json").json();
    let verified = |report: &Value| {
        folder.write("r.json", report.to_string());
        folder.run("verify r.json")
    };
    verified(&report).expect(0, "under: observe values; public low; secret high");
    for channel in ["time", "constant-time", "division"] {
        let stronger = folder.run(&format!("scan p.imp --format json --observe {channel}")).result();
        assert_eq!(stronger["verdict"], "violated");
        let mut forged = report.clone();
        for field in ["observe", "channels"] {
            forged["results"][0][field] = stronger[field].clone();
        }
        verified(&forged).expect(1, "another property or policy");
        forged["results"][0]["options"] = stronger["options"].clone();
        verified(&forged).expect(1, "for other options");
        forged["results"][0]["certificate"]["options"]["observe"] = json!([channel]);
        verified(&forged).expect(1, "1 rejected");
    }
}

#[test]
fn a_forged_policy_is_rejected_or_shown() {
    let folder = Folder::new(&[
        ("p.imp", LEAK),
        ("q.imp", "public low;\nlow := high * high\n"),
        ("assumed.imp", "public low;\nrequires high@1 = high@2;\nlow := high\n"),
    ]);
    for (command, shown) in [
        ("compare p.imp q.imp --requires 'high@1 = 1 and high@2 = 1'", "requires high@1 = 1 and high@2 = 1"),
        ("compare p.imp q.imp --ensures 'low@1 <= low@2'", "ensures low@1 <= low@2"),
        ("scan p.imp --public high", "public high"),
        ("scan assumed.imp", "requires high@1 = high@2"),
    ] {
        let mut report = folder.run(&format!("{command} --format json")).expect(0, "certificate").json();
        folder.write("r.json", report.to_string());
        folder.run("verify r.json").expect(0, shown);
        folder.run("verify r.json --format json").expect(0, shown);
        if command.contains("--") {
            report["results"][0]["options"] = json!({});
            report["results"][0]["certificate"]["options"] = json!({ "observe": ["values"] });
            folder.write("r.json", report.to_string());
            folder.run("verify r.json").expect(1, "1 rejected");
        }
    }
}

#[test]
fn a_holds_with_no_certificate_is_not_checked() {
    let folder = Folder::new(&[("p.imp", SAFE)]);
    let mut report = folder.run("scan p.imp --format json").json();
    folder.write("r.json", report.to_string());
    folder.run("verify r.json --strict").expect(0, "1 certificate: 1 verified");
    folder.write("p.imp", LEAK);
    folder.run("verify r.json").expect(1, "p.imp has changed");
    report["results"][0]["certificate"].take();
    folder.write("r.json", report.to_string());
    folder.run("verify r.json").expect(0, "1 `holds` with no certificate not checked");
    folder.run("verify r.json --strict").expect(3, "not checked");
    report["results"] = json!([]);
    folder.write("r.json", report.to_string());
    folder.run("verify r.json --strict").expect(3, "0 verified");
}

/// Loops in a row, each of which needs an invariant and feeds the next. `middle` comes after the second.
fn in_a_row(middle: &str) -> String {
    let stage = |at: usize| {
        format!(
            "havoc go; x := 0; while go != 0 do {{ x := x + 2; havoc go }}; if x < 0 then {{ low{at} := high }};
            low{} := low{at} + 1;",
            at + 1
        )
    };
    format!(
        "public low0, low1, low2, low3, low4, n; local x, go, i;\n{}{}{middle};{}{}",
        stage(0),
        stage(1),
        stage(2),
        stage(3)
    )
}

#[test]
fn a_long_program_is_proven_in_stages() {
    let secure = in_a_row("while i < n do { i := i + 1 }; if i < 0 then { low2 := high }");
    let leaking = in_a_row("while i < n do { i := i + 1 }; if i = 987654321987 - 5 then { low2 := high }");
    let result = scan(&secure);
    let stages = result.certificate.as_ref().unwrap()["parts"][0]["stages"].as_array().unwrap();
    assert_eq!(stages.len(), 5);
    assert_eq!(impleak::verify_certificate(&result, &[parse(&secure)]).unwrap().rejection, None);

    let found = scan(&leaking);
    assert_eq!(found.verdict, Verdict::Violated);
    assert!(impleak::verify(&found, &[parse(&leaking)]).iter().all(|check| check.rejection.is_none()));

    // No part of the certificate can be left out, and it does not fit the program that leaks.
    let forgeries: [fn(&mut Vec<Value>); 5] = [
        |_| {},
        |stages| drop(stages.pop()),
        |stages| drop(stages.remove(2)),
        |stages| stages[2]["parts"] = json!([]),
        |stages| (stages[2]["parts"], stages[2]["equal"]) = (json!([]), json!([])),
    ];
    for forge in forgeries {
        let mut forged = result.clone();
        forged.sources = found.sources.clone();
        forge(forged.certificate.as_mut().unwrap()["parts"][0]["stages"].as_array_mut().unwrap());
        assert!(impleak::verify_certificate(&forged, &[parse(&leaking)]).unwrap().rejection.is_some());
    }
}

#[test]
fn stages_are_joined_where_a_cut_loses_a_fact() {
    assert_eq!(scan(&in_a_row("assume n > 5; while i < 3 do { i := i + 1 }; x := 0; while x < 2 do { x := x + 1 }; if n < 0 then { low2 := high }")).verdict, Verdict::Holds);
    assert!(
        scan(&in_a_row(
            "assume n > 5; while i < 3 do { i := i + 1 }; x := 0; while x < 2 do { x := x + 1 }; assume n < 0"
        ))
        .vacuous
    );
}
