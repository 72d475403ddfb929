//! Verdicts against brute force on small random programs: no false `violated`, no false `holds`.

use std::collections::BTreeMap;

use impleak::report::{Division, FileResult, Observe, Options, Strategy, Value, Verdict};

use crate::support::generate::{Features, Generator};
use crate::support::model::{Array, Jump, Program, Run};
use crate::support::print::Spelling::Braces;
use crate::support::{parse, seeds};

const PLAIN: Features = Features { arrays: false, procs: false, effects: false, nonlinear: false };
const ALL: Features = Features { arrays: true, procs: true, effects: true, nonlinear: false };

fn starts() -> Vec<Run> {
    let mut starts = Vec::new();
    for n in (-2..10).chain([17, 18, 35, 41]) {
        for l in [-1, 0, 2] {
            for (number, h) in [-3, -1, 0, 1, 2, 3, 4, 7].into_iter().enumerate() {
                let mut start = Run::from(&[("n", n), ("l", l), ("h", h)]);
                start.arrays.insert("a".into(), Array { default: l, cells: [(1, 3), (2, 5)].into() });
                start.arrays.insert("s".into(), Array { default: h % 2, cells: [(h, 9)].into() });
                start.choices = [[0, 0, 0], [1, -1, 2], [5, 0, 1]][number % 3].to_vec();
                starts.push(start);
            }
        }
    }
    starts
}

fn options(program: &Program, observe: Observe) -> Options {
    let mut options = Options::default();
    (options.observe, options.timeout, options.division) =
        (observe, 1.0, program.truncate.then_some(Division::Truncate));
    options
}

/// Counts verdicts, so that a test in which nothing is decided fails.
#[derive(Default)]
struct Tally {
    violated: usize,
    holds: BTreeMap<String, usize>,
    unknown: usize,
}

impl Tally {
    /// `refuted` says that brute force found a violation. `real` judges the starts and ends of a witness.
    fn check(
        &mut self,
        result: &FileResult,
        programs: [&Program; 2],
        refuted: bool,
        real: impl Fn([&Run; 2], [&Run; 2]) -> bool,
        context: &str,
    ) {
        match result.verdict {
            Verdict::Holds => {
                assert!(!refuted, "a false `holds` by {:?}\n{context}", result.method);
                *self
                    .holds
                    .entry(result.method.as_deref().unwrap().split([':', ' ']).next().unwrap().to_owned())
                    .or_default() += 1;
            }
            Verdict::Violated => self.violated += 1,
            Verdict::Unknown => self.unknown += 1,
            _ => panic!("{:?}\n{context}", result.reason),
        }
        for witness in result.findings().map(|finding| finding.witness.as_ref().unwrap()) {
            let (Some(left), Some(right)) = (Run::of(&witness.left), Run::of(&witness.right)) else {
                continue;
            };
            match (programs[0].run(left.clone()), programs[1].run(right.clone())) {
                (Ok(a), Ok(b)) => {
                    assert!(real([&left, &right], [&a, &b]), "a false `violated`\n{context}");
                    for (reported, actual) in [(&witness.left, &a), (&witness.right, &b)] {
                        assert_eq!(reported.end["l"], Value::Int(actual.get("l").to_string()), "{context}");
                        assert_eq!(reported.steps, Some(actual.steps.to_string()), "{context}");
                    }
                }
                (Err(Jump::Rejected), _) | (_, Err(Jump::Rejected)) => {
                    panic!("a witness breaks an `assume`\n{context}")
                }
                _ => {}
            }
        }
    }

    fn assert_varied(&self) {
        let holds: usize = self.holds.values().sum();
        println!("{} violated, {:?} hold, {} unknown", self.violated, self.holds, self.unknown);
        assert!(self.violated > 0 && holds > 0 && 3 * self.unknown < self.violated + holds);
    }
}

fn noninterference(count: u64, features: Features, observe: Observe) {
    let mut tally = Tally::default();
    for seed in seeds(count) {
        let program = Generator::new(seed, features).program();
        let (text, mut options) = (Braces.program(&program, ""), options(&program, observe));
        let released = |start: &Run| {
            program.declassified.as_ref().map(|expr| program.eval(expr, &mut start.clone()).ok())
        };
        let mut seen = BTreeMap::new();
        let refuted = starts().iter().any(|start| {
            let Ok(end) = program.run(start.clone()) else { return false };
            *seen.entry((start.public(), released(start))).or_insert_with(|| end.seen(observe))
                != end.seen(observe)
        });
        let real = |[a, b]: [&Run; 2], [c, d]: [&Run; 2]| {
            a.public() == b.public() && released(a) == released(b) && c.seen(observe) != d.seen(observe)
        };
        let mut verdicts = Vec::new();
        for strategy in
            [Strategy::Product, Strategy::Decomposed].into_iter().take(if seed % 3 == 0 { 2 } else { 1 })
        {
            options.strategy = strategy;
            let result = impleak::scan(&parse(&text), &options);
            tally.check(
                &result,
                [&program; 2],
                refuted,
                real,
                &format!("seed {seed}, {strategy:?}, truncate {}\n{text}", program.truncate),
            );
            verdicts.push(result.verdict);
        }
        assert!(
            !(verdicts.contains(&Verdict::Holds) && verdicts.contains(&Verdict::Violated)),
            "the strategies disagree\n{text}"
        );
    }
    tally.assert_varied();
}

#[test]
fn loops() {
    noninterference(120, PLAIN, Observe::Values);
}

#[test]
fn products_and_divisors() {
    noninterference(50, Features { nonlinear: true, ..PLAIN }, Observe::Values);
}

#[test]
fn arrays() {
    noninterference(50, Features { arrays: true, ..PLAIN }, Observe::Values);
}

#[test]
fn procedures() {
    noninterference(50, Features { procs: true, ..PLAIN }, Observe::Values);
}

#[test]
fn choices_outputs_and_escapes() {
    noninterference(50, Features { effects: true, ..PLAIN }, Observe::Values);
}

#[test]
fn time() {
    noninterference(30, ALL, Observe::Time);
}

#[test]
fn constant_time() {
    noninterference(30, ALL, Observe::ConstantTime);
}

#[test]
fn ensures() {
    let mut tally = Tally::default();
    for seed in seeds(40) {
        let mut program = Generator::new(seed, PLAIN).program();
        program.body.pop();
        let text = Braces
            .program(&program, "requires h@1 <= h@2;\nensures x@1 - x@2 <= 2 * (old(h@2) - old(h@1));\n");
        let broken = |[a, b]: [&Run; 2], [c, d]: [&Run; 2]| {
            a.public() == b.public()
                && a.get("h") <= b.get("h")
                && c.get("x") - d.get("x") > 2 * (b.get("h") - a.get("h"))
        };
        let runs: Vec<(Run, Run)> = starts()
            .into_iter()
            .filter_map(|start| Some((program.run(start.clone()).ok()?, start)))
            .collect();
        let refuted = runs
            .chunk_by(|a, b| a.1.public() == b.1.public())
            .any(|alike| alike.iter().any(|(c, a)| alike.iter().any(|(d, b)| broken([a, b], [c, d]))));
        let result = impleak::scan(&parse(&text), &options(&program, Observe::Values));
        tally.check(&result, [&program; 2], refuted, broken, &format!("seed {seed}\n{text}"));
    }
    tally.assert_varied();
}

#[test]
fn comparisons() {
    let mut tally = Tally::default();
    for seed in seeds(60) {
        let mut generator = Generator::new(
            seed,
            Features {
                arrays: seed % 3 == 0,
                procs: seed % 4 == 0,
                effects: seed % 5 == 0,
                nonlinear: false,
            },
        );
        let mut first = generator.program();
        first.body.push(crate::support::model::Cmd::Output(generator.int(0)));
        let mut second = first.clone();
        generator.mutate(second.procs.first_mut().filter(|_| seed % 8 == 0).unwrap_or(&mut second.body));
        let texts = [&first, &second].map(|program| Braces.program(program, ""));
        let inputs = |run: &Run| (run.public(), run.get("h"), run.arrays.get("s").cloned());
        let real = |[a, b]: [&Run; 2], [c, d]: [&Run; 2]| {
            inputs(a) == inputs(b) && c.seen(Observe::Values) != d.seen(Observe::Values)
        };
        let refuted = starts().iter().any(|start| matches!((first.run(start.clone()), second.run(start.clone())), (Ok(c), Ok(d)) if real([start; 2], [&c, &d])));
        let result =
            impleak::compare(&parse(&texts[0]), &parse(&texts[1]), &options(&first, Observe::Values));
        tally.check(
            &result,
            [&first, &second],
            refuted,
            real,
            &format!("seed {seed}\n{}\n{}", texts[0], texts[1]),
        );
    }
    tally.assert_varied();
}
