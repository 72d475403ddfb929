//! Long loops in compiled code: leaps and invariants against brute force, forged ones, and the quick walk against the
//! plain one.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{Folder, has_c_toolchain, has_native_toolchain, seeds};

/// Each takes `h.c` and makes `h`.
const BUILDS: [&str; 4] = ["impleak cc", "gcc -O2 -I.", "impleak cc -O2", "gcc -I."];

fn built(text: &str, build: &str) -> Folder {
    let folder = Folder::new(&[("h.c", text)]);
    folder.shell(&format!("impleak header > impleak.h && {build} -w h.c -o h")).expect(0, "");
    folder
}

fn scanned(folder: &Folder, options: &str) -> Value {
    folder.run(&format!("scan h --format json {options}")).json()
}

fn accepts(folder: &Folder, report: &Value) -> bool {
    folder.write("r.json", report.to_string());
    folder.run("verify r.json --timeout 60").code == 0
}

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

/// A loop of up to a million turns on a few counters, one of which may start from a secret.
fn long_loop(seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let turns = random.u32(400_000..1_000_000);
    let statement = |random: &mut Rng| {
        let [a, b] = [(); 2].map(|()| pick(random, &["x", "y", "c.z", "w"]));
        let (step, far) = (random.i32(-3..8), random.u32(..turns));
        match random.usize(..8) {
            0 => format!("if (i > {far}) {a} += {step};"),
            1 => format!("if (i == {far}) {a} = {b};"),
            2 => format!("if (i & 1) {a} -= {step};"),
            3 => format!("if ({a} == {far}) low = s;"),
            4 => format!("if (i < {far} && {b} > {far}) low = p;"),
            5 => format!("bump(&c, {step});"),
            _ => format!("{a} += {step};"),
        }
    };
    let body = String::from_iter((0..4).map(|_| statement(random)));
    let (start, shown) = (pick(random, &["0", "p", "s"]), pick(random, &["x", "y", "c.z", "w"]));
    format!(
        "#include <impleak.h>
        #include <stdint.h>
        struct counter {{ uint16_t pad; uint32_t z; }};
        static void bump(struct counter *c, int by) {{ c->z += by; }}
        int main(void) {{
            uint8_t s, p;
            impleak_secret(&s, 1); impleak_public(&p, 1);
            s &= 1, p &= 1;
            uint64_t x = p, low = 0; uint32_t y = {start}; uint16_t w = 7; struct counter c = {{0, 1}};
            for (uint32_t i = 0; i < {turns} + p; i++) {{ {body} }}
            low = low << 32 | (uint32_t){shown};
            impleak_output(&low, 8);
        }}"
    )
}

#[test]
fn long_loops_agree_with_brute_force() {
    if !has_c_toolchain() || !has_native_toolchain() {
        return;
    }
    let (mut decided, mut leapt) = (0, 0);
    for seed in seeds(12) {
        let folder = built(&long_loop(seed), BUILDS[seed as usize % BUILDS.len()]);
        folder.shell("gcc -w -I. h.c -o native").expect(0, "");
        let native = |inputs: &str| {
            folder.shell(&format!("IMPLEAK_BYTES={inputs} ./native | od -An -tu1 | xargs")).out
        };
        let leaks = native("00,00") != native("01,00") || native("00,01") != native("01,01");
        let run = folder.run("run h --bytes 01,01 --format json --timeout 60").json();
        let outputs =
            Vec::from_iter(run["outputs"].as_array().unwrap().iter().map(|byte| byte.as_str().unwrap()));
        assert_eq!(outputs.join(" "), native("01,01").trim(), "seed {seed}");
        leapt += usize::from(run["leaps"].is_array());
        let report = scanned(&folder, "--observe values --timeout 5");
        let verdict = &report["results"][0]["verdict"];
        if verdict != "unknown" {
            assert_eq!(verdict, if leaks { "violated" } else { "holds" }, "seed {seed}");
            assert!(accepts(&folder, &report), "seed {seed}");
            decided += 1;
        }
    }
    assert!(decided > 6 && leapt > 1, "{decided} decided, {leapt} with leaps");
}

const STEPS_OVER: &str = "#include <impleak.h>
    int main(void) {
        unsigned long long high, low = 0, x = 0;
        impleak_secret(&high, 8);
        while (x < 1000000000000000000) { x += 2; if (x == TARGET) low = high; }
        impleak_output(&low, 8);
    }";

#[test]
fn a_forged_leap_is_rejected() {
    if !has_c_toolchain() {
        return;
    }
    let folder = built(STEPS_OVER, "impleak cc -DTARGET=999999999999999990");
    let report = scanned(&folder, "--observe values");
    assert!(accepts(&folder, &report));
    let leap = &report["results"][0]["witness"]["left"]["leaps"][0];
    let count: u64 = leap["count"].as_str().unwrap().parse().unwrap();
    let turn = leap["turn"].as_u64().unwrap();
    let forgeries = [
        ("count", json!((count + 1).to_string())),
        ("count", json!("endless")),
        ("turn", json!(turn - 1)),
        ("turn", json!(0)),
    ];
    for (field, value) in forgeries {
        let mut forged = report.clone();
        ["left", "right"]
            .iter()
            .for_each(|run| forged["results"][0]["witness"][run]["leaps"][0][field] = value.clone());
        folder.write("r.json", forged.to_string());
        folder.run("verify r.json").expect(1, "a leap");
    }
}

/// The report of a leak, as if it were a `holds` with a certificate.
fn as_holds(report: &Value, certificate: &Value) -> Value {
    let mut forged = report.clone();
    let result = forged["results"][0].as_object_mut().unwrap();
    result.retain(|key, _| !["witness", "more", "reason", "suspects"].contains(&key.as_str()));
    result.extend([("certificate".to_owned(), certificate.clone()), ("verdict".to_owned(), json!("holds"))]);
    forged
}

#[test]
fn no_invariant_proves_a_leak() {
    if !has_c_toolchain() {
        return;
    }
    let secure = built(STEPS_OVER, "impleak cc -DTARGET=999999999999999989");
    let proof = scanned(&secure, "--observe values");
    assert!(accepts(&secure, &proof));
    let certificate = &proof["results"][0]["certificate"];
    let leaky = built(STEPS_OVER, "impleak cc -DTARGET=999999999999999990");
    let report = scanned(&leaky, "--observe values");
    let cells = certificate["invariants"][0]["cells"].as_array().unwrap().len();
    let kinds = [
        json!("kept"),
        json!("public"),
        json!({"stride": 4}),
        json!({"one-of": [0, 2]}),
        json!({"equal": "c0"}),
    ];
    let mut forgeries = vec![certificate.clone()];
    for fact in ["0", "(ltu turns 5)", "(ltu c0 100)", "(eq c99 c0)"] {
        forgeries.push(certificate.clone());
        forgeries.last_mut().unwrap()["invariants"][0]["facts"] = json!([fact]);
    }
    for (cell, kind) in (0..cells.min(4)).flat_map(|cell| kinds.iter().map(move |kind| (cell, kind))) {
        forgeries.push(certificate.clone());
        forgeries.last_mut().unwrap()["invariants"][0]["cells"][cell]["is"] = kind.clone();
    }
    leaky.write("r.json", as_holds(&report, certificate).to_string());
    leaky.run("verify r.json").expect(1, "an invariant");
    for forged in forgeries {
        assert!(!accepts(&leaky, &as_holds(&report, &forged)), "{forged}");
    }
}

/// Hot loops and calls over some words, which start as secrets, as numbers, or as both. It shows the word `SHOWN`.
fn mixer(seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let statement = |random: &mut Rng| {
        let [a, b, c] = [(); 3].map(|()| format!("{}[{}]", pick(random, &["a", "b"]), random.usize(..4)));
        let by = random.usize(1..32);
        match random.usize(..9) {
            0 => format!("{a} = {b} + k;"),
            1 => format!("{a} = {b} ^ {c} >> {by};"),
            2 => format!("{a} = ({b} & {}) | k << {by};", random.u32(..)),
            3 => format!("{a} = k & 1 ? {b} : k;"),
            4 => format!("{a} = {b} * {c};"),
            5 => format!("*(uint8_t *)&{a} = k;"),
            6 => format!("{a} = k % 7;"),
            _ => format!("{a} = {b};"),
        }
    };
    let [first, second] = [(); 2].map(|()| String::from_iter((0..6).map(|_| statement(random))));
    let [period, turns] = [random.usize(2..40), random.usize(1_500..2_000)];
    format!(
        "#include <impleak.h>
        #include <stdint.h>
        static uint64_t v[12], sum;
        __attribute__((noinline)) static void inner(uint64_t *a, uint64_t *b, uint64_t k) {{ {first} }}
        __attribute__((noinline)) static uint64_t outer(uint64_t *a, uint64_t *b, uint64_t k) {{
            for (int j = 0; j < 12; j++) {{ {second} inner(b, a + j % 2, k); }}
            return k * 3;
        }}
        int main(void) {{
            impleak_secret(v, 8);
            for (uint64_t i = 0; i < {turns}; i++) {{
                if (i % {period} == 0) impleak_secret(v + i % 3, 1 + i % 8);
                sum = sum * 5 + outer(v + i / 200 % 2, v + 4 * (i / 300 % 2), i / 100) + i;
            }}
            impleak_output(sum == SUM ? v + SHOWN : v + 11, 8);
            if (sum != SUM) impleak_secret(v, 8), impleak_output(v, 8);
        }}"
    )
}

#[test]
fn the_quick_walk_proves_what_the_plain_one_does() {
    if !has_c_toolchain() || !has_native_toolchain() {
        return;
    }
    let mut counts = [0; 2];
    for seed in seeds(8) {
        let text = mixer(seed);
        let turns: u64 = text.split("i < ").nth(1).unwrap().split(';').next().unwrap().parse().unwrap();
        let sum = (0..turns).fold(0_u64, |sum, i| sum.wrapping_mul(5).wrapping_add(i / 100 * 3 + i));
        for shown in [1, 3, 6] {
            let folder = built(
                &text,
                &format!("{} -DSUM={sum}ull -DSHOWN={shown}", BUILDS[seed as usize % BUILDS.len()]),
            );
            let report = scanned(&folder, "--observe values --timeout 0.5");
            let [plain, quick, blurred] = [[false, false], [true, false], [true, true]].map(|[coarse, blurs]| {
                let walk = json!({ "exact": false, "cases": "none", "unroll": 0, "coarse": coarse, "blurs": blurs });
                let options = json!({ "observe": report["results"][0]["channels"] });
                accepts(
                    &folder,
                    &as_holds(
                        &report,
                        &json!({ "options": options, "parts": [], "walk": walk, "guesses": [] }),
                    ),
                )
            });
            assert_eq!(quick, plain, "seed {seed}, word {shown}");
            assert!(plain || !blurred, "seed {seed}, word {shown}");
            counts[usize::from(plain)] += 1;
        }
    }
    assert!(counts.iter().all(|count| *count > 1), "{counts:?}");
}

/// A hot call mixes changing data with a key, and copies some of that data. Late in the run, `LATE` is done.
const MIXES_DATA: &str = "#include <impleak.h>
    #include <stdint.h>
    static uint64_t key[4], data[4], copy;
    __attribute__((noinline)) static void mix(void) {
        for (int round = 0; round < 64; round++) key[round % 4] += key[(round + 1) % 4] ^ data[round % 4];
        copy = data[0];
    }
    int main(void) {
        impleak_secret(key, sizeof key);
        for (uint64_t i = 0; i < 3000; i++) {
            data[0] = data[3] = i;
            if (i == 2990) { LATE; }
            mix();
            impleak_output(&copy, sizeof copy);
        }
    }";

#[test]
fn a_blurred_call_covers_public_data_only() {
    if !has_c_toolchain() || !has_native_toolchain() {
        return;
    }
    for build in BUILDS {
        let result = |late: &str| {
            let folder = built(&MIXES_DATA.replace("LATE", late), build);
            let report = scanned(&folder, "--observe values");
            assert!(accepts(&folder, &report), "{build}: {late}");
            (folder, report)
        };
        let (_, proof) = result("");
        let certificate = &proof["results"][0]["certificate"];
        assert_eq!(certificate["walk"]["blurs"], true, "{build}");
        let (folder, leak) = result("data[0] = key[0]");
        assert_eq!(leak["results"][0]["verdict"], "violated", "{build}");
        assert!(!accepts(&folder, &as_holds(&leak, certificate)), "{build}");
        let (_, known) = result("if (*(volatile uint64_t *)&copy != 2989) impleak_output(key, 8)");
        assert_eq!(known["results"][0]["verdict"], "holds", "{build}");
    }
}

/// A loop whose invariant is no affine relation.
const MASKS: &str = "#include <impleak.h>
    #include <stdint.h>
    int main(void) {
        uint32_t n, high, a = 1, b = 2, c = 4;
        impleak_secret(&high, 4); impleak_public(&n, 4);
        while (n--) {
            HINT;
            uint32_t mask = a * 5 + n;
            a ^= mask; b ^= mask >> 3; c ^= mask ^ mask >> 3;
            uint32_t shown = high & -((a ^ b ^ c) == 77);
            impleak_output(&shown, 4);
        }
    }";

#[test]
fn a_hint_is_proven_before_it_is_used() {
    if !has_c_toolchain() || !has_native_toolchain() {
        return;
    }
    for build in ["impleak cc", "gcc -g -I."] {
        let result = |hint: &str, seconds: u32| {
            let folder = built(&MASKS.replace("HINT", hint), build);
            let report = scanned(&folder, &format!("--observe values --timeout {seconds}"));
            assert!(accepts(&folder, &report), "{build}: {hint}");
            report["results"][0].clone()
        };
        assert_eq!(result("impleak_invariant((a ^ b ^ c) == 7)", 60)["verdict"], "holds", "{build}");
        let misled = result("impleak_invariant(a == 1 && b == 2)", 4);
        assert_eq!(misled["verdict"], "unknown", "{build}");
        assert!(misled["reason"].as_str().unwrap().contains("the hint at h.c:7"), "{misled}");
    }
}
