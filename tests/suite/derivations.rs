//! Mutates derivations, and checks whatever is still accepted against Definition 1 by running the
//! programs. Judgements are used because nothing but the checker stands behind them.

use std::collections::BTreeSet;

use fastrand::Rng;
use impleak::report::Verdict;
use serde_json::{Value, json};

use crate::support::forge::pointers;
use crate::support::generate::{Features, Generator};
use crate::support::model::{Jump, Program, Run};
use crate::support::print::Spelling::Braces;
use crate::support::{parse, patient, seeds};

const NAMES: [&str; 7] = ["l", "n", "h", "x", "y", "i", "j"];
const PRE: &str = "n >= -1 and n <= 6 and h >= 0 and h <= 1 and l = 0";

/// The final states from all of `PRE`, unless some run is out of the model's reach.
fn reachable(program: &Program) -> Option<BTreeSet<Vec<i128>>> {
    let starts = (-1..=6).flat_map(|n| (0..=1).map(move |h| Run::from(&[("n", n), ("h", h)])));
    let ends = starts.map(|start| program.run(start)).filter(|end| !matches!(end, Err(Jump::Rejected)));
    ends.map(|end| end.ok().map(|end| NAMES.map(|name| end.get(name)).to_vec())).collect()
}

fn post(state: &[i128]) -> String {
    NAMES.iter().zip(state).map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(" and ")
}

fn mutate(derivation: &mut Value, random: &mut Rng) {
    let mut all = Vec::new();
    pointers(derivation, String::new(), &mut all);
    let pointer = random.choice(&all).unwrap();
    match derivation.pointer_mut(pointer).unwrap() {
        rule if pointer.ends_with("/rule") => {
            *rule = json!(random.choice(["Assign", "IfTrue", "IfFalse", "WhileTrue", "WhileFalse", "Sym"]))
        }
        condition if pointer.ends_with("/assume") => *condition = json!("true"),
        Value::String(term) => *term += random.choice([" + 1", " - 1", " * 2", " + n"]).unwrap(),
        Value::Array(steps) if !steps.is_empty() => {
            let at = random.usize(..steps.len());
            if random.bool() { steps.insert(at, steps[at].clone()) } else { drop(steps.remove(at)) }
        }
        Value::Object(fields) if pointer.ends_with("/family") => fields.retain(|_, _| random.bool()),
        _ => {}
    }
}

#[test]
fn an_accepted_derivation_is_valid() {
    let (mut accepted, mut rejected) = (0, 0);
    for seed in seeds(30) {
        let mut generator = Generator::new(seed, Features::default());
        let program = Program { truncate: false, ..generator.program() };
        let mut other = program.clone();
        generator.mutate(&mut other.body);
        let (Some(own), Some(others)) = (reachable(&program), reachable(&other)) else { continue };
        let mut options = patient();
        (options.requires, options.ensures) = (vec![PRE.to_owned()], vec!["false".to_owned()]);
        let parsed = [&program, &other].map(|program| parse(&Braces.program(program, "")));
        let results = [0, 1].map(|which| impleak::judge(&parsed[which], None, &options));
        for round in 0..12 {
            // Every third round keeps the derivation and changes the program under it.
            let (which, random) = (usize::from(round % 3 == 0), &mut generator.random);
            let mut result = results[which].clone();
            let Some(mut derivation) = results[0].finding.derivation.clone() else { break };
            (which..1).for_each(|_| mutate(&mut derivation, random));
            let mut state = random.choice(&own).unwrap().clone();
            state[random.usize(3..7)] += random.choice([0, 0, 1, -1]).unwrap();
            (result.verdict, result.finding.derivation, result.options.ensures) =
                (Verdict::Holds, Some(derivation), vec![post(&state)]);
            if impleak::verify(&result, &parsed[which..=which])[0].rejection.is_some() {
                rejected += 1;
                continue;
            }
            accepted += 1;
            assert!(
                [&own, &others][which].contains(&state),
                "seed {seed}, round {round}: {} is not reachable",
                post(&state)
            );
        }
    }
    assert!(accepted > 20 && rejected > 20, "{accepted} accepted, {rejected} rejected");
}

#[test]
fn judge_agrees_with_running_the_program() {
    let mut verdicts = Vec::new();
    for seed in seeds(30) {
        let mut generator = Generator::new(seed, Features::default());
        let program = Program { truncate: false, ..generator.program() };
        let Some(states) = reachable(&program).filter(|states| !states.is_empty()) else { continue };
        let mut state = generator.random.choice(&states).unwrap().clone();
        state[3] += i128::from(seed % 2 == 0);
        let (mut options, text) = (patient(), Braces.program(&program, ""));
        (options.requires, options.ensures) = (vec![PRE.to_owned()], vec![post(&state)]);
        let verdict = impleak::judge(&parse(&text), None, &options).verdict;
        let truth = if states.contains(&state) { Verdict::Holds } else { Verdict::Violated };
        assert!(
            verdict == truth || verdict == Verdict::Unknown,
            "seed {seed}: {verdict:?} for {}\n{text}",
            post(&state)
        );
        verdicts.push(verdict);
    }
    assert!(verdicts.contains(&Verdict::Holds) && verdicts.contains(&Verdict::Violated));
}
