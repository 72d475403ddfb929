//! Moves proofs to other programs, and changes them at random.

use fastrand::Rng;
use impleak::report::FileResult;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::parse;

/// The JSON pointer of every part of a value.
pub fn pointers(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| pointers(item, format!("{at}/{index}"), found))
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(key, item)| pointers(item, format!("{at}/{key}"), found))
        }
        _ => {}
    }
    found.push(at);
}

/// Why `verify` rejects a result's first claim about `text`, once the result has that text's hash.
pub fn rejection(result: &FileResult, text: &str) -> Option<String> {
    let mut moved = result.clone();
    moved.file = "test.imp".to_owned();
    moved.sources[0].file.clone_from(&moved.file);
    moved.sources[0].sha256 = Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")).collect();
    let rejection = {
        let programs = [parse(text)];
        impleak::verify_certificate(&moved, &programs)
            .unwrap_or_else(|| impleak::verify(&moved, &programs).remove(0))
            .rejection
    };
    let is_sound = |reason: &String| !reason.contains("internal error") && !reason.starts_with("the sources");
    assert!(rejection.iter().all(is_sound), "{rejection:?}\n{text}\n{:?}", result.certificate);
    rejection
}

/// A rule that would make a proof easy, if its side conditions were not checked.
fn shortcut(random: &mut Rng) -> Value {
    let runs = random.choice(["first", "second", "both"]);
    let until_last = random.bool();
    let invariant = |facts: Value, in_step: bool, ranking: Value| {
        json!({ "rule": "Invariant", "runs": runs, "equal": [], "facts": facts, "in_step": in_step,
            "until_last": until_last, "extra": [0, 0], "ranking": [ranking, ranking] })
    };
    match random.u8(..9) {
        8 => json!({ "rule": "Call-Matched", "equal": [], "facts": [random.choice(["true", "false"])] }),
        0 | 1 => json!({ "rule": random.choice(["Unreachable", "Dependencies", "Release", "If-Matched"]) }),
        2 => invariant(json!(["false"]), random.bool(), json!([])),
        3 => invariant(json!([]), random.bool(), if random.bool() { json!(["0"]) } else { json!([]) }),
        4 => {
            json!({ "rule": "Summary", "runs": runs, "each": [[], []], "both": ["false"], "ranking": [[], []] })
        }
        5 => json!({ "rule": "Path", "runs": runs, "steps": [{ "rule": "Conseq", "assume": "false" }] }),
        _ => {
            let rules = ["WhileTrue", "WhileFalse", "Peel", "Execute", "Forget", "Unfold", "Assume"];
            json!({ "rule": random.choice(rules), "runs": runs })
        }
    }
}

fn changed_term(term: &str, random: &mut Rng) -> String {
    let edits = [
        ("@1", "@2"),
        ("@2", "@1"),
        (" = ", " <= "),
        (" >= ", " > "),
        (" <= ", " < "),
        (" > ", " >= "),
        (" + ", " - "),
        (" and ", " or "),
    ];
    let fitting: Vec<_> = edits.into_iter().filter(|(old, _)| term.contains(old)).collect();
    match random.choice(fitting).filter(|_| random.bool()) {
        Some((old, new)) => term.replacen(old, new, 1),
        None if random.u8(..3) == 0 => random.choice(["true", "false", "0"]).unwrap().to_owned(),
        None => term.to_owned() + random.choice([" + 1", " - 1", " * 2"]).unwrap(),
    }
}

/// Makes one change that mostly leaves the certificate well formed.
pub fn mutate_certificate(certificate: &mut Value, random: &mut Rng) {
    let mut all = Vec::new();
    pointers(&certificate["parts"], "/parts".to_owned(), &mut all);
    all.retain(|pointer| !pointer.ends_with("/rule") && !pointer.ends_with("/by"));
    let pointer = random.choice(&all).unwrap();
    let holder = pointer.trim_end_matches(|c: char| c.is_ascii_digit() || c == '/');
    match certificate.pointer_mut(pointer).unwrap() {
        runs if pointer.ends_with("/runs") => *runs = json!(random.choice(["first", "second", "both"])),
        Value::Bool(flag) => *flag = !*flag,
        number @ Value::Number(_) => *number = json!(random.u8(..4)),
        Value::String(term) => *term = changed_term(term, random),
        Value::Array(items) => {
            let at = random.usize(..items.len().max(1));
            match random.u8(..4) {
                0 | 1 if holder.ends_with("/rules") => items.insert(at, shortcut(random)),
                _ if items.is_empty() => items.push(json!("false")),
                0 => items.insert(at, items[at].clone()),
                1 | 2 => drop(items.remove(at)),
                _ => items.truncate(at),
            }
        }
        rule if holder.ends_with("/rules") => *rule = shortcut(random),
        part if holder == "/parts" && part["proves"].is_array() => {
            let rules: Vec<Value> = (0..random.u8(..3)).map(|_| shortcut(random)).collect();
            *part = match random.u8(..3) {
                0 => json!({ "by": "dependencies", "proves": part["proves"] }),
                1 => json!({ "by": "vacuity", "rules": rules }),
                _ => {
                    json!({ "by": "rules", "proves": part["proves"], "sliced": random.bool(), "rules": rules })
                }
            };
        }
        _ => {}
    }
}

/// Offers the certificate of a `holds`, and so many mutants of it, as proofs of a program that leaks.
pub fn assert_unprovable(proven: &FileResult, leaky: &str, mutants: usize, random: &mut Rng) {
    for round in 0..=mutants {
        let mut forged = proven.clone();
        let certificate = forged.certificate.as_mut().unwrap();
        (0..round.min(1 + round % 2)).for_each(|_| mutate_certificate(certificate, random));
        forged.vacuous ^= round > 0 && certificate["parts"][0]["by"] == "vacuity" && !proven.vacuous;
        assert!(
            rejection(&forged, leaky).is_some(),
            "{} is accepted under {:?} for\n{leaky}",
            forged.certificate.unwrap_or_default(),
            forged.channels
        );
    }
}
