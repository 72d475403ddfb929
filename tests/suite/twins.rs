//! Each secure benchmark has a near twin that leaks, so no proof passes by being too generous.

use std::collections::BTreeSet;

use fastrand::Rng;
use impleak::report::{FileResult, Verdict};

use crate::support::forge::{assert_unprovable, rejection};
use crate::support::{on, seeds};

/// The file, and the edit that makes it leak.
const TWINS: &[(&str, &str, &str)] = &[
    ("flows/assumed_away", "high > 100", "high > 48"),
    ("flows/cancelled", "low - high", "low - abs(high)"),
    ("flows/dead_branch", "< 0", "<= 0"),
    ("flows/divide_by_zero", "high / (", "high % ("),
    ("flows/guards_exclude_each_other", "mode < 5", "mode < 12"),
    ("flows/leak_then_diverge", "while true", "while high > 1"),
    ("flows/local_starts_at_zero", "local t;", ""),
    ("flows/only_divergence", "low := 1", "low := min(high, 0)"),
    ("flows/overwritten", "low := 0", "if low != 7 then low := 0"),
    ("flows/parity", "% 2", "% 4"),
    ("flows/same_in_both_branches", "1 + low", "1 + abs(low)"),
    ("flows/square_identity", "- 2 * high", "- high"),
    (
        "loops/both_branches_count",
        "high > i then { low := low + 2",
        "high > i then { low := low + 2 + i / 90000000",
    ),
    ("loops/chain_too_short", "i < 5", "i < 6"),
    ("loops/countdown_ends_at_zero", ">= 0", ">= -1"),
    ("loops/public_sum", "i := i + 1", "i := i + 1; if i = 71 then low := high"),
    ("loops/there_and_back", "while i > 0", "while i > 1"),
    ("loops/two_speeds", "i < 2 * n", "i < 2 * n and i < 1000000000"),
    ("deep/refund_never_exceeds", "i < 16000000", "i <= 16000000"),
    ("deep/shares_stay_close", "> 2 or", ">= 2 or"),
    ("deep/stride_misses", "4000001", "4000002"),
    ("deep/undone_later", "3000000", "1999999"),
    ("invariants/masked_in_pairs", "i < 2 * n", "i < 2 * n - 1"),
    ("invariants/search_rounds_are_bounded", "rounds > 20", "rounds > 19"),
    ("invariants/search_rounds_are_close", "<= 1;", "<= 0;"),
    ("channels/accumulating_compare", "i < 16", "i < 16 and diff = 0"),
    ("channels/balanced_time", "b := 3; ", ""),
    ("relations/deterministic", "2 * x", "2 * abs(x)"),
    ("relations/monotone_loop", "sum + i", "sum + 70000000 - i"),
    ("relations/sensitivity", "<= 2", "< 2"),
    ("routines/average", "(c + a + b) / 3", "(c + a + b + 1) / 3"),
    ("routines/bounded_read", "claimed and i < 64", "claimed and i < 67"),
    ("routines/call_context", "twice(low)", "twice(high)"),
    ("routines/other_cell", "low + 1", "low + 1 - low % 2"),
    ("routines/output_same", "2 * i - i", "min(i, 5000000000)"),
    ("routines/password_released", "if guess = password", "if guess <= password"),
    ("phases/calendar_in_range", "n >= 0", "n >= -1"),
    ("phases/handed_on_too_late", "4000000000", "3000000000"),
    ("phases/known_values_miss", "1007", "1008"),
    ("phases/long_wipe", "at < 1000000000", "at <= 1000000000"),
    ("phases/ring_buffer_overwritten", "999999907", "1000000003"),
    ("phases/saturating", "level > ", "level >= "),
    ("invariants/balanced_scan", "b := b + 1", "skip"),
    ("invariants/binary_search_in_range", "lo >= n", "lo >= n - 1"),
    ("invariants/choices_keep_order", "y > x", "2 * y > x - 1"),
    ("invariants/choices_keep_parity", "1000001", "10"),
    ("invariants/claims_a_free_slot", "used[k] := 1", "used[k] := min(1, 3 - k)"),
    ("invariants/count_matches", "yes + no", "yes - no"),
    ("invariants/doubling_stays_positive", "2 * x + i", "2 * x - i * i"),
    ("invariants/gcd_positive", "a < 1", "a <= 1"),
    ("invariants/hash_both_ways", "(i + low * low) % 1009", "(i + low * low) % 1013"),
    ("invariants/injective", "3 * x + i", "x / 3 + i"),
    ("invariants/masked", "low := x - high", "low := x + high"),
    ("invariants/monotone_scan", "count + 1", "count - 1"),
    ("invariants/nested_choices", "total < 0", "total <= 0"),
    ("invariants/recursive_depth", "high >= 0", "high >= -1"),
    ("invariants/sensitive_sum", "<= max(n@1, 0)", "<= 1000000000"),
    ("invariants/symmetric_gcd", "a@1 = a@2;", "a@1 = old(a@2);"),
    ("small/guarded_equality", "open := 0; x := 0", "open := 0"),
    ("small/halving_is_bounded", "i > s and", "i >= s and"),
    ("small/loop_leaves_a_cell", "o := a[n]", "o := a[n - 1]"),
    ("small/minimum_is_a_bound", "j < n and", "j <= n and"),
    ("small/padded_nonce", "k < 4294967296", "k < 4294967295"),
    ("small/recursion_leaves_a_cell", "a[k] := s", "a[k - 1] := s"),
    ("small/recursive_product", "s >= 0", "s >= -1"),
    ("words/barrett", "20158", "18000"),
    ("words/conditional_swap", "y ^= t", "y ^= t & 1"),
    ("words/even_never_odd", "0x51", "0x52"),
    ("words/full_lap_cancels", "0xffffffff", "0xfffffffe"),
    ("words/hex_digit", "(9 - d)", "(8 - d)"),
    ("words/masked_table_scan", "if found = 0", "if found <= 1"),
    ("words/secrets_cancel", "rotl(k, 13)", "rotl(k, 12)"),
    ("words/tag_compare", "0 to 5", "0 to 4"),
    ("commands/assert_after_release", "balance >= cost", "balance > cost"),
    ("commands/downto_unwinds", "3 downto 0", "3 downto 1"),
    ("commands/left_to_right", "p := slot - s + swap_in(1) - s", "p := swap_in(1) - s + slot - s"),
    ("commands/rejection_sampling", "until candidate < 23", "until candidate < 24"),
    ("termination/counts_down", "while s > 0", "while s >= 0 or s < -5"),
    ("termination/diverges_on_public", "total += s", "n += 1"),
    ("termination/lexicographic", "pages -= 1", "pages -= min(refill, 1)"),
    ("termination/odd_step_meets_all", "c += 3", "c += 6"),
    ("termination/server_public_only", "while true", "while hits = 0"),
    ("termination/thrown_ball", "speed -= 1", "speed := max(speed - 1, 0)"),
];

fn read(name: &str) -> String {
    std::fs::read_to_string(format!("{}/benchmarks/{name}.imp", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn scanned(text: &str, seconds: u32) -> FileResult {
    let flags = text.lines().find_map(|line| line.strip_prefix("// flags:")).unwrap_or_default();
    serde_json::from_value(
        on(text, &format!("scan p.imp --format json --timeout {seconds} {flags}")).result(),
    )
    .unwrap()
}

fn twins() -> impl Iterator<Item = (&'static str, String, String)> {
    TWINS.iter().map(|(name, old, new)| {
        let text = read(name);
        assert!(text.contains(old), "{name} does not hold {old:?}");
        let twin = text.replace(old, new);
        (*name, text, twin)
    })
}

#[test]
fn each_twin_leaks() {
    let results = twins().map(|(name, _, twin)| (name, scanned(&twin, 60)));
    let missed: Vec<_> = results
        .filter(|(_, result)| result.verdict != Verdict::Violated)
        .map(|(name, result)| (name, result.verdict, result.reason))
        .collect();
    assert!(missed.is_empty(), "{missed:#?}");
}

/// That each program is proven is the corpus's to test, so one that is slow here is passed over.
#[test]
fn no_certificate_proves_a_twin() {
    let (mut moved, mut random) = (0, Rng::with_seed(seeds(1).start));
    for (_, text, twin) in twins() {
        let mut proven = scanned(&text, 1);
        if proven.verdict == Verdict::Holds {
            // The report must state the twin's own policy, or the certificate would not be looked at.
            let released =
                twin.lines().filter_map(|line| line.strip_prefix("declassify ")?.strip_suffix(';'));
            proven.declassified = released.take(proven.declassified.len()).map(str::to_owned).collect();
            let reason = rejection(&proven, &twin);
            moved += usize::from(reason.is_some_and(|reason| !reason.starts_with("the goal")));
            assert_unprovable(&proven, &twin, 8, &mut random);
        }
    }
    println!("{moved} certificates were moved");
    assert!(4 * moved > 3 * TWINS.len(), "only {moved} certificates were moved");
}

#[test]
fn each_secure_program_has_a_twin() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/benchmarks/");
    let paths = ignore::Walk::new(root).map(|entry| entry.unwrap().path().to_string_lossy().into_owned());
    let names = paths.filter_map(|path| Some(path.strip_prefix(root)?.strip_suffix(".imp")?.to_owned()));
    let (secure, leaky): (BTreeSet<String>, _) = names
        .filter(|name| !name.starts_with("compare/"))
        .partition(|name| read(name).starts_with("// expect: holds"));
    // The twins of a large program are files beside it.
    let has_sibling = |name: &String| {
        name.strip_suffix("secure").is_some_and(|stem| leaky.iter().any(|other| other.starts_with(stem)))
    };
    let edited: BTreeSet<String> = secure.into_iter().filter(|name| !has_sibling(name)).collect();
    assert_eq!(edited, TWINS.iter().map(|(name, ..)| name.to_string()).collect());
}

#[test]
fn a_leak_at_the_last_step_of_a_long_period_is_found() {
    let text = read("services/spooler_secure")
        .replace("toner, locked_printed", "tick, toner, locked_printed")
        .replace(
            "  if op[i] = 0 then",
            "  tick++;\n  if tick = 1440 then { tick := 0 };\n  if op[i] = 0 then",
        )
        .replace("output toner", "output toner;\n    if tick = 1439 then { output page[0] }");
    assert_eq!(scanned(&text, 60).verdict, Verdict::Violated);
}

#[test]
fn hard_kinds_are_proven_and_their_twins_are_not() {
    let kinds = [
        // A nonlinear phase, and a periodic one.
        (
            "public low, n; local i, x, y; while i < n do { if i * i < 1000000000000 then x += i else y++; i++ }; \
          if x > 500000000000 then low := high",
            "> 500000000000",
            "> 400000000000",
        ),
        (
            "public low, n; local i, x, y; \
          while i < n do { if i % 3 = 0 then x += 2 else x -= 1; if i > 1000000 then y += x; i++ }; \
          if x < 0 or y < 0 then low := high",
            "y < 0",
            "y > 5",
        ),
        // A sum of squares over a wider range, and a sorted prefix.
        (
            "requires n@1 <= n@2; ensures s@1 <= s@2; local i, s; while i < n do { s += i * i; i++ }",
            "i * i",
            "i * i - 9",
        ),
        (
            "public low, n, k; secret a[]; local i; i := 1; \
          while i < n do { if a[i] < a[i - 1] then { a[i] := a[i - 1] }; i++ }; \
          if k >= 1 and k < n and a[k] < a[k - 1] then low := a[0]",
            "k < n and",
            "k <= n and",
        ),
    ];
    for (text, old, new) in kinds {
        let verdicts = [text, &text.replace(old, new)].map(|text| scanned(text, 60).verdict);
        assert_eq!(verdicts, [Verdict::Holds, Verdict::Violated], "{text}");
    }
}
