//! Compiled harnesses: the benchmarks, execution against another runtime, and verdicts against brute force.

use impleak::report::{FileResult, Observe, Options, Verdict};
use serde_json::json;

use crate::support::{Folder, c, has, has_c_toolchain, seeds};

fn compiled(folder: &Folder, arguments: &str) -> Vec<u8> {
    folder.run(&format!("cc -w {arguments} -o h.wasm")).expect(0, "");
    std::fs::read(folder.path("h.wasm")).unwrap()
}

fn patient() -> Options {
    let mut options = Options::for_module();
    options.timeout = 40.0;
    options
}

#[test]
fn each_benchmark_gets_its_verdict_at_its_lines() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("benchmarks/c");
    let files: Vec<_> = std::fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(files.len() > 20);
    for file in files.into_iter().filter(|_| has_c_toolchain()) {
        let text = std::fs::read_to_string(&file).unwrap();
        let directive =
            |name: &str| text.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
        let (folder, name) = (Folder::new(&[("h.c", &text)]), file.display());
        folder.run(&format!("scan h.c --format json -o r.json --timeout 39 {}", directive("// flags: ")));
        let report = impleak::read_report(folder.read("r.json").as_bytes()).unwrap();
        let result = &report.results[0];
        assert_eq!(json!(result.verdict), directive("// expect: "), "{name}: {:?}", result.reason);
        folder.run("verify r.json --strict --timeout 120").expect(0, "verified");

        let mut lines: Vec<usize> =
            result.findings().map(|finding| finding.flow.last().unwrap().line).collect();
        lines.sort();
        let marked = (1..).zip(text.lines()).filter(|(_, line)| line.ends_with("// leaks here"));
        assert_eq!(lines, marked.map(|(number, _)| number).collect::<Vec<usize>>(), "{name}");
    }
}

/// The replay must print what wabt computes. The lowering must compute it too, or the harness leaks.
#[test]
fn both_executions_agree_with_another_runtime() {
    if !has_c_toolchain() || !has("wabt's wasm-interp", "wasm-interp --version") {
        return;
    }
    for seed in seeds(12) {
        let (folder, flags) =
            (Folder::new(&[("a.c", &c::computation(seed))]), format!("-O{} -fwrapv", seed % 4));
        compiled(&folder, &format!("{flags} -c a.c"));
        std::fs::rename(folder.path("h.wasm"), folder.path("a.o")).unwrap();
        compiled(&folder, "a.o -nostartfiles -Wl,--no-entry,--export=compute");
        let printed = folder.shell("wasm-interp h.wasm --run-all-exports").expect(0, "compute() => i64:").out;
        let expected: u64 = printed.trim().rsplit(':').next().unwrap().parse().unwrap();

        let main = format!(
            "#include <impleak.h>\nunsigned long long compute(void);
            int main(void) {{
                unsigned long long value = compute(), secret;
                impleak_secret(&secret, 8);
                impleak_output(value == {expected}ull ? &value : &secret, 8);
            }}"
        );
        folder.write("main.c", main);
        let result = impleak::scan_module("h.wasm", &compiled(&folder, "main.c a.o"), &patient());
        assert_eq!(result.verdict, Verdict::Holds, "seed {seed}: {:?}", result.reason);
        let outputs = folder.run("run h.wasm --format json").json()["outputs"].take();
        assert_eq!(outputs, json!(expected.to_le_bytes().map(|byte| byte.to_string())), "seed {seed}");
    }
}

/// Whether two runs with the same public input first differ in something other than a released value.
fn leaks(traces: &str, sees_branches: bool) -> bool {
    let events =
        |line| str::split(line, ' ').filter(|event| sees_branches || !event.starts_with('C')).collect();
    let runs: Vec<Vec<&str>> = traces.lines().map(events).collect();
    assert_eq!(runs.len(), 64);
    runs.chunks(8).any(|runs| {
        let kept = || runs.iter().filter(|run| !run.contains(&"X0"));
        let mut differences =
            kept().flat_map(|a| kept().filter_map(|b| a.iter().zip(b).find(|(x, y)| x != y)));
        differences.any(|(x, y)| !(x.starts_with('R') && y.starts_with('R')))
    })
}

/// The result, as if it were a `holds` with this plan.
fn forged(result: &FileResult, (exact, cases, unroll): (bool, &str, u32)) -> FileResult {
    let mut forged = json!(result);
    forged.as_object_mut().unwrap().retain(|key, _| !["witness", "more", "reason"].contains(&key.as_str()));
    let walk = json!({ "exact": exact, "cases": cases, "unroll": unroll });
    forged["certificate"] = json!({ "options": { "observe": result.channels }, "parts": [], "walk": walk });
    forged["verdict"] = json!("holds");

    serde_json::from_value(forged).unwrap()
}

#[test]
fn verdicts_agree_with_brute_force_and_no_plan_proves_a_leak() {
    let (mut counts, mut accepted) = (std::collections::BTreeMap::new(), 0);
    for seed in seeds(12).filter(|_| has_c_toolchain()) {
        let folder = Folder::new(&[("h.c", &c::harness(seed))]);
        let (module, traces) =
            (compiled(&folder, "h.c"), folder.shell("cc -w h.c -o native && ./native").expect(0, "").out);
        for sees_branches in [true, false] {
            let mut options = Options::default();
            options.timeout = 3.0;
            options.observe = if sees_branches { Observe::ConstantTime } else { Observe::Values };
            let (result, leaks) =
                (impleak::scan_module("h.wasm", &module, &options), leaks(&traces, sees_branches));
            let wrong = if leaks { Verdict::Holds } else { Verdict::Violated };
            assert!(
                ![wrong, Verdict::Error].contains(&result.verdict),
                "seed {seed}, {sees_branches}: {result:?}"
            );
            assert!(
                impleak::verify_module(&result, &module).iter().all(|check| check.rejection.is_none()),
                "seed {seed}"
            );
            *counts.entry(format!("{:?}", result.verdict)).or_insert(0) += 1;

            let plans = [
                (false, "none", 0),
                (true, "none", 0),
                (true, "none", 99_999),
                (false, "all", 1),
                (true, "all", 2),
            ];
            for (exact, cases, unroll) in plans {
                let checks = impleak::verify_module(&forged(&result, (exact, cases, unroll)), &module);
                let is_refuted =
                    checks[0].rejection.as_ref().is_some_and(|reason| reason.starts_with("the walk"));
                assert!(is_refuted || !leaks, "seed {seed}, {sees_branches}: {exact} {cases} {unroll}");
                accepted += usize::from(checks[0].rejection.is_none());
            }
        }
    }
    let count = |verdict: &str| counts.get(verdict).copied().unwrap_or(0);
    let is_telling =
        count("Holds").min(count("Violated")) > 4 * count("Unknown") && accepted > count("Holds");
    assert!(is_telling || !has_c_toolchain(), "{counts:?}, {accepted}");
}

#[test]
fn a_damaged_module_never_makes_it_panic() {
    if !has_c_toolchain() {
        return;
    }
    let module = compiled(
        &Folder::new(&[("h.c", &c::harness(1))]),
        "-O1 -Wl,--compress-relocations,--strip-debug h.c",
    );
    let (mut options, mut read) = (Options::for_module(), 0);
    options.timeout = 0.02;
    for seed in seeds(600) {
        let (mut random, mut damaged) = (fastrand::Rng::with_seed(seed), module.clone());
        damaged[random.usize(8..module.len())] ^= 1 << random.u8(..8);
        let result = impleak::scan_module("h.wasm", &damaged, &options);
        assert!(!result.reason.unwrap_or_default().contains("internal error"), "seed {seed}");
        read += usize::from(!result.sources.is_empty());
    }
    assert!(read > 20, "only {read} were valid");
}

#[test]
fn constructors_and_destructors_run_once_however_the_module_is_linked() {
    let text = "#include <impleak.h>
        #include <stdlib.h>
        static int made;
        static unsigned char secret;
        static void show(void) { if (made == 1) impleak_output(&secret, 1); }
        __attribute__((constructor)) static void make(void) { made++; atexit(show); }
        void check(void) { impleak_secret(&secret, 1); }
        int main(void) { check(); return 0; }";
    if !has_c_toolchain() {
        return;
    }
    let folder = Folder::new(&[("h.c", text)]);
    let exports = [
        "--export=check",
        "--export-all",
        "--export=check,--export=__wasm_call_ctors,--export=__wasm_call_dtors",
    ];
    for (exports, strip) in exports.into_iter().flat_map(|exports| [(exports, ""), (exports, " -s")]) {
        let module = compiled(&folder, &format!("-Wl,{exports}{strip} h.c"));
        for entry in ["main", "check"] {
            let mut options = patient();
            options.entry = Some(entry.to_owned());
            let result = impleak::scan_module("h.wasm", &module, &options);
            assert_eq!(result.verdict, Verdict::Violated, "{exports}{strip} {entry}: {:?}", result.reason);
        }
    }
}

#[test]
fn an_exit_status_is_not_seen_however_the_module_is_linked() {
    let text = "#include <impleak.h>\nint main(void) { unsigned char s; impleak_secret(&s, 1); return s; }";
    if !has_c_toolchain() {
        return;
    }
    let folder = Folder::new(&[("h.c", text)]);
    let scan = |flags: &str| impleak::scan_module("h.wasm", &compiled(&folder, flags), &patient());
    for flags in ["h.c", "-s h.c", "-O2 -s h.c", "-Wl,--export-all h.c", "-Wl,--export-all -s h.c"] {
        assert_eq!(scan(flags).verdict, Verdict::Holds, "{flags}");
    }
}

#[test]
fn a_static_function_is_not_taken_for_another_of_its_name() {
    let main = "#include <impleak.h>
        void other(void);
        static int hardened;
        static void _initialize(void) { hardened = 1; }
        void check(void) { unsigned char s; impleak_secret(&s, 1); if (!hardened) impleak_output(&s, 1); }
        int main(void) { check(); other(); _initialize(); return 0; }";
    let other = "#include <impleak.h>
        static void check(void) { unsigned char s; impleak_secret(&s, 1); }
        void other(void) { check(); }";
    if !has_c_toolchain() {
        return;
    }
    let module = compiled(&Folder::new(&[("h.c", main), ("other.c", other)]), "other.c h.c");
    let mut options = patient();
    assert_eq!(impleak::scan_module("h.wasm", &module, &options).verdict, Verdict::Violated);
    options.entry = Some("check".to_owned());
    let reason = impleak::scan_module("h.wasm", &module, &options).reason.unwrap();
    assert!(reason.contains("several functions `check`"), "{reason}");
}
