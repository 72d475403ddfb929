//! The product program: what `product` prints against the two runs, and what its walk finds alone.

use impleak::report::{Channel, FoundBy, Observe, Search, Verdict};
use serde_json::{Value, json};

use crate::support::generate::{Features, Generator};
use crate::support::model::{Array, Run};
use crate::support::print::Spelling::Braces;
use crate::support::typed::generate as typed;
use crate::support::{Folder, parse, patient, seeds};

/// A folder whose q.imp is the product of a program.
fn with_product(text: &str, flags: &str) -> Folder {
    let folder = Folder::new(&[("p.imp", text)]);
    folder.run(&format!("product p.imp -o q.imp {flags}")).expect(0, "");
    folder
}

fn run_product(folder: &Folder, settings: &[String]) -> Value {
    let settings = Vec::from_iter(settings.iter().map(|setting| format!("--set '{setting}'"))).join(" ");
    let ran = folder.run(&format!("run q.imp --format json {settings}"));
    assert_eq!(ran.code, 0, "{settings}\n{}\n{}", ran.err, folder.read("q.imp"));
    ran.json()
}

#[test]
fn it_ends_as_the_two_runs_do_and_fails_exactly_when_they_differ() {
    let features = Features { arrays: true, procs: true, effects: true, nonlinear: true };
    let observers =
        [(Observe::Values, "values"), (Observe::Time, "time"), (Observe::ConstantTime, "constant-time")];
    let mut outcomes = [0, 0];
    for seed in seeds(60) {
        let mut program = Generator::new(seed, features).program();
        program.declassified = None;
        let (observe, channel) = observers[seed as usize % observers.len()];
        let division = if program.truncate { "truncate" } else { "floor" };
        let text = Braces.program(&program, "");
        let folder = with_product(&text, &format!("--observe {channel} --division {division}"));
        for (n, secrets) in [(3, [0, 1]), (7, [2, -3]), (1, [4, 4])] {
            let start = |h: i128| {
                let mut start = Run::from(&[("n", n), ("l", 2), ("h", h)]);
                start.arrays.insert("a".into(), Array { default: 1, cells: [].into() });
                start.arrays.insert("s".into(), Array { default: h, cells: [].into() });
                start
            };
            let [Ok(first), Ok(second)] = secrets.map(|h| program.run(start(h))) else { continue };
            let own = |(run, h)| {
                [
                    format!("n_{run}={n}"),
                    format!("l_{run}=2"),
                    format!("h_{run}={h}"),
                    format!("a_{run}[*]=1"),
                    format!("s_{run}[*]={h}"),
                ]
            };
            let end = run_product(&folder, &Vec::from_iter((1..).zip(secrets).flat_map(own)));
            let differ = first.seen(observe) != second.seen(observe);
            assert_eq!(end["failed"] == true, differ, "seed {seed}\n{text}");
            assert_eq!(
                json!([end["final"]["l_1"], end["final"]["l_2"]]),
                json!([&first, &second].map(|run| run.get("l").to_string()))
            );
            outcomes[usize::from(differ)] += 1;
        }
    }
    assert!(outcomes.iter().all(|count| *count > 10), "{outcomes:?}");
}

#[test]
fn the_same_with_words_jumps_releases_and_asserts() {
    let observers: [(&[Channel], &str); 3] = [
        (&[], "values"),
        (&[Channel::Time], "time"),
        (&[Channel::ConstantTime, Channel::Division], "constant-time,division"),
    ];
    let mut outcomes = [0, 0];
    for seed in seeds(60) {
        let features = typed::Features {
            integers: seed % 4 == 0,
            jumps: true,
            events: true,
            divisions: true,
            spins: false,
        };
        let program = typed::program(seed, features);
        let (channels, flag) = observers[seed as usize % observers.len()];
        let folder = with_product(&program.to_string(), &format!("--observe {flag}"));
        for (public, secrets) in [(3, [0, 1]), (0, [2, 7]), (1, [4, 4])] {
            let [Ok(first), Ok(second)] =
                secrets.map(|secret| program.run(public, secret, channels, 100_000))
            else {
                continue;
            };
            let own = |(run, secret)| [format!("l_{run}={public}"), format!("h_{run}={secret}")];
            let end = run_product(&folder, &Vec::from_iter((1..).zip(secrets).flat_map(own)));
            let leaks = first.leaks_beside(&second);
            assert_eq!(end["failed"] == true, leaks, "seed {seed}, {public}, {secrets:?}\n{program}");
            outcomes[usize::from(leaks)] += 1;
        }
    }
    assert!(outcomes.iter().all(|count| *count > 10), "{outcomes:?}");
}

#[test]
fn two_programs_relations_and_local_arrays_have_products() {
    let fails = |folder: &Folder, settings: &str| {
        run_product(folder, &Vec::from_iter(settings.split(' ').map(str::to_owned)))["failed"] == true
    };
    let folder =
        Folder::new(&[("a.imp", "y := 0; while x > 0 do { y += 2; x-- }"), ("b.imp", "y := 2 * x; x := 0")]);
    folder.run("product a.imp b.imp -o q.imp").expect(0, "");
    assert!(!fails(&folder, "x_1=4 x_2=4") && fails(&folder, "x_1=-4 x_2=-4"));

    let folder =
        with_product("secret x; requires x@1 <= x@2; ensures x@2 - x@1 <= old(x@2 - x@1); x := x * x", "");
    assert!(!fails(&folder, "x_1=0 x_2=1") && fails(&folder, "x_1=1 x_2=2"));

    let text = "public l; secret h; proc f(n) { local a[]; a[0] += n; if n > 0 then f(n - 1); return a[0] } l := f(h % 4)";
    let folder = with_product(text, "");
    assert!(!fails(&folder, "h_1=3 h_2=7") && fails(&folder, "h_1=3 h_2=2"));
}

#[test]
fn its_walk_alone_finds_the_papers_examples() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("benchmarks");
    let mut options = patient();
    options.search = Search::Product;
    for name in ["paper/branch", "paper/client", "paper/counter"] {
        let result = impleak::scan(
            &parse(&std::fs::read_to_string(root.join(format!("{name}.imp"))).unwrap()),
            &options,
        );
        assert_eq!(
            (result.verdict, result.finding.found_by),
            (Verdict::Violated, Some(FoundBy::Product)),
            "{name}"
        );
        assert!(result.location.is_some());
    }
}
