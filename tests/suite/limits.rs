//! Limits, and whatever else may happen to a run. Each runs under a cap on memory and on processor time.

use crate::support::{COLLATZ, Folder, LEAK, OPEN, Ran, SAFE};

fn capped(folder: &Folder, script: &str) -> Ran {
    folder.shell(&format!("ulimit -v 4000000; ulimit -t 100; {script}"))
}

fn scan(text: &str) -> Ran {
    capped(
        &Folder::new(&[("p.imp", text)]),
        "impleak scan p.imp --timeout 90 --format json > r.json; code=$?; impleak verify r.json --timeout 90 && grep -m1 verdict r.json; exit $code",
    )
}

#[test]
fn past_a_limit_the_error_names_it() {
    let nested = |open: &str, close: &str| format!("{}low := 1{}", open.repeat(1001), close.repeat(1001));
    scan(&format!("{LEAK}{}", " ".repeat(16 << 20))).expect(2, "limit of 16 MiB");
    scan(&format!("low := {}", "9".repeat(10_001))).expect(2, "limit of 10,000 digits");
    let too_deep = [
        nested("{", "}"),
        nested("if h > 0 then ", ""),
        nested("while h > 0 do ", " od"),
        format!("low := {}1", "(".repeat(5_000_000)),
        format!("low := {}1", "-".repeat(2_000_000)),
    ];
    for text in too_deep {
        scan(&text).expect(2, "limit of 1,000 levels");
    }
    capped(&Folder::new(&[]), "impleak scan - < /dev/zero").expect(2, "limit of 16 MiB");
}

#[test]
fn below_the_limits_nothing_overflows() {
    let chain = |separator: &str| {
        (0..2000).map(|arm| format!("if h = {arm} then {{ low := {arm} }} else ")).collect::<String>()
            + separator
    };
    let programs = [
        "x := x + h;\n".repeat(200_000) + "low := x",
        "low := h".to_owned() + &(0..50_000).map(|term| format!(" + v{}", term % 500)).collect::<String>(),
        "low := h".to_owned() + &" * 1 / 1".repeat(25_000),
        format!("if h # 0{} then low := 1", " and h # 0".repeat(20_000)),
        chain("skip"),
        format!("{}low := 1{}", "if h > 0 then { ".repeat(1000), " }".repeat(1000)),
        format!("{}low := 1; h := 0{}", "while h > 0 do { ".repeat(1000), " }".repeat(1000)),
        format!("low := {}h{}", "(1 + ".repeat(1000), ")".repeat(1000)),
        format!("if h > {} then low := 1", "9".repeat(10_000)),
    ];
    for text in programs {
        scan(&text).expect(1, "1 verified");
    }
    scan(&format!("public h, low; {}; low := low + k - k", chain("skip"))).expect(0, "holds");
    let deep = "proc f(n) { local r; if n = 0 then return 0; r := f(n - 1); return r + 1 } x := f(1000000)";
    capped(&Folder::new(&[("p.imp", deep)]), "impleak run p.imp --timeout 90").expect(0, "x = 1000000");
}

#[test]
fn a_small_scan_runs_where_there_is_no_room_for_the_usual_stack() {
    let folder = Folder::new(&[("p.imp", LEAK)]);
    // Under a few caps, which move with the binary's size, the allocator leaves no room for any thread.
    let codes = [240_000, 250_000, 260_000]
        .map(|cap| folder.shell(&format!("ulimit -v {cap}; impleak scan p.imp")).code);
    assert!(codes.iter().filter(|code| **code == 1).count() > 1 && !codes.contains(&0), "{codes:?}");
    // Somewhere between these caps there is room for the stack, but not for Z3 beside it.
    for cap in (400_000..500_000).step_by(5000) {
        folder.shell(&format!("ulimit -v {cap}; impleak scan p.imp --format json")).expect(1, "violated");
    }
}

#[test]
fn a_recursion_with_a_local_array_stops_before_memory_runs_out() {
    let text = "public n; proc f() { local a[]; a[0] := 0; n := n + 1; if n * n % 100000007 != 5 or n < 99999999 then f() } f()";
    let folder = Folder::new(&[("p.imp", text)]);
    folder.shell("ulimit -v 1800000; impleak run p.imp --timeout 30").expect(2, "past the size limit");
}

#[test]
fn a_file_that_explodes_does_not_stop_the_others() {
    let squares = "public low; local i; x := 3; while i < 1000 do { x := x * x; i := i + 1 }; if x % 7 = 4 then low := high";
    let folder = Folder::new(&[("a.imp", squares), ("b.imp", OPEN), ("c.imp", LEAK), ("d.imp", SAFE)]);
    capped(&folder, "impleak scan . --timeout 1 --jobs 1")
        .expect(1, "1 violated, 1 proven to hold, 2 unknown");
    capped(&folder, "impleak run a.imp").expect(2, "a number grew past the limit");
    folder.write("a.imp", "proc f() { f() } while true do { a[i] := 1; i := i + 1; if i = 5 then f() }");
    capped(&folder, "impleak run a.imp --timeout 90").expect(2, "size limit");
}

#[test]
fn the_time_limit_is_hard() {
    // Nothing ever writes to this pipe, so the worker can only be ended from outside.
    let folder = Folder::new(&[("z.imp", LEAK)]);
    capped(&folder, "mkfifo stuck.imp; impleak scan stuck.imp z.imp --timeout 0.5 --jobs 1")
        .expect(1, "the time limit of 0.5 s was reached");
}

#[test]
fn a_worker_that_is_ended_at_the_time_limit_has_named_the_loop() {
    // A stopped worker stands for a Z3 that overruns its limit.
    let script = "impleak scan p.imp --timeout 4 --strict -v 2> log & scan=$!; for try in $(seq 400); do grep -qs 'Prove(Exact)' log && break; sleep 0.01; done; pkill -STOP -P $scan; wait $scan";
    capped(&Folder::new(&[("p.imp", COLLATZ)]), script)
        .expect(3, "the time limit of 4 s was reached")
        .expect(3, "the loop at line 3");
}

#[test]
fn the_memory_limit_is_hard() {
    let folder =
        Folder::new(&[("big.imp", &"low := low + h * 3 - h * 2 - h;\n".repeat(400_000)), ("z.imp", LEAK)]);
    capped(&folder, "impleak scan . --memory 100 --timeout 90 --jobs 1")
        .expect(1, "the memory limit of 100 MiB was reached")
        .expect(1, "violated: z.imp");
}

/// Starts a scan whose first file blocks, and waits for its worker. The tests may have been started with
/// SIGINT ignored, which no shell can undo.
const STUCK: &str = "set -m; mkfifo a.imp; env --default-signal=INT impleak scan a.imp z.imp --jobs 1 --timeout 100 & scan=$!; until worker=$(pgrep -P $scan); do sleep 0.05; done";

#[test]
fn a_crash_is_reported_and_the_other_files_are_too() {
    let ran = capped(&Folder::new(&[("z.imp", LEAK)]), &format!("{STUCK}; kill -ABRT $worker; wait $scan"));
    ran.expect(2, "crashed or was killed").expect(2, "violated: z.imp");
}

#[test]
fn no_process_outlives_the_scan() {
    for signal in ["INT", "KILL"] {
        let gone = "for try in $(seq 400); do case $(ps -o stat= -p $worker) in ''|Z*) echo gone; exit;; esac; sleep 0.05; done";
        capped(&Folder::new(&[("z.imp", LEAK)]), &format!("{STUCK}; kill -{signal} $scan; {gone}"))
            .expect(0, "gone");
    }
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let folder = Folder::new(&[("p.imp", "while i < 100000 do { output i; i := i + 1 }"), ("q.imp", LEAK)]);
    let ran = capped(&folder, "set -o pipefail; impleak run p.imp | head -1 && impleak scan q.imp | true");
    assert_eq!((ran.code, ran.out.as_str(), ran.err.as_str()), (1, "output 0\n", ""));
}

#[test]
fn output_is_whole_or_untouched() {
    let folder = Folder::new(&[("p.imp", LEAK), ("r.json", "old")]);
    capped(&folder, "trap '' XFSZ; ulimit -f 1; impleak scan p.imp --format json --output r.json")
        .expect(2, "r.json: cannot write it");
    capped(&folder, "impleak scan p.imp --baseline missing.json --output r.json")
        .expect(2, "missing.json: cannot read it");
    capped(&folder, "impleak scan p.imp --output p.imp").expect(2, "would overwrite this input");
    capped(&folder, "impleak scan p.imp --output no/such/folder").expect(2, "cannot write it");
    assert_eq!(
        (folder.read("r.json").as_str(), folder.shell("ls -A").out.as_str()),
        ("old", "p.imp\nr.json\n")
    );
    let written = folder.run("scan p.imp --format json --output r.json").expect(1, "1 violated");
    assert!(written.out.is_empty() && folder.read("r.json").ends_with("}\n"));
}
