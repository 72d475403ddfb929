//! Seeded C programs.

use fastrand::Rng;

const TYPES: [&str; 8] =
    ["uint8_t", "int8_t", "uint16_t", "int16_t", "uint32_t", "int32_t", "uint64_t", "int64_t"];

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn number(random: &mut Rng, depth: u32) -> String {
    if depth == 0 {
        return match random.u8(..4) {
            0 => format!("{:#x}ull", random.u64(..) >> random.u32(..64)),
            1 => format!("m.{}[v{} & 7]", pick(random, &TYPES).replace("_t", ""), random.u8(..4)),
            _ => format!("v{}", random.u8(..4)),
        };
    }
    let (kind, [a, b]) = (pick(random, &TYPES), [0; 2].map(|_| number(random, depth - 1)));
    let (wide, width) = if kind.contains("64") { ("ll", 64) } else { ("", 32) };
    let (x, y) = (format!("({kind})({a})"), format!("({kind})({b})"));
    let value = match random.u8(..12) {
        0..=3 => format!(
            "{x} {} {y}",
            pick(random, &["+", "-", "*", "&", "|", "^", "<", "<=", ">", ">=", "==", "!="])
        ),
        4 => format!("{x} {} (({y} & 0x7f) + 1)", pick(random, &["/", "%"])),
        5 => format!("{x} {} ({y} & {})", pick(random, &["<<", ">>"]), width - 1),
        6 => format!("__builtin_rotate{}{width}({x}, {y})", pick(random, &["left", "right"])),
        7 => format!("__builtin_{}{wide}({x} | 64)", pick(random, &["clz", "ctz", "popcount"])),
        8 => format!("{x} & 1 ? {y} : v0"),
        9 => format!("calls[{x} & 1]({y}, v1)"),
        10 => {
            let (float, op) =
                (pick(random, &["float", "double"]), pick(random, &["+", "-", "*", "/", "<", ">="]));
            format!("(int64_t)(({float})(int16_t){x} {op} __builtin_sqrt((uint16_t){y} + 1.5))")
        }
        _ => format!("(uint64_t)((__int128){x} * {y} >> 60)"),
    };
    format!("({kind})({value})")
}

fn statement(random: &mut Rng, depth: u32) -> String {
    let (value, variable) = (number(random, 2), random.u8(..4));
    let mut block = || (0..3).map(|_| statement(random, depth.saturating_sub(1))).collect::<String>();
    let (first, second) = if depth > 0 { (block(), block()) } else { Default::default() };
    match random.u8(if depth > 0 { 4..8 } else { 0..5 }) {
        0 | 1 => format!("v{variable} += {value};\n"),
        2 => format!("m.{}[v{variable} >> 9 & 7] = {value};\n", pick(random, &TYPES).replace("_t", "")),
        3 => format!("{}(m.bytes + (v0 & 31), m.bytes + (v1 & 31), {value} & 31);\n", "memmove"),
        4 => format!("if ({value} & 2) {{ {first} }} else {{ {second} }}\n"),
        5 => format!(
            "for (int i = 0; i < 5; i++) {{ {first} if ({value} & 4) continue; if (v2 % 7 == 0) break; {second} }}\n"
        ),
        6 => format!(
            "switch ({value} & 7) {{ case 0: {first} case 1: v3++; break; case 2: case 4: {second} break; case 3: v0--; }}\n"
        ),
        _ => format!(
            "{{ uint8_t *heap = malloc(70000); memset(heap, v{variable}, 99); {first} v1 += heap[{value} & 63]; free(heap); }}\n"
        ),
    }
}

/// A program with no inputs, whose `compute` uses every kind of instruction.
pub fn computation(seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let views: String = TYPES.iter().map(|kind| format!("{kind} {}[8]; ", kind.replace("_t", ""))).collect();
    let body: String = (0..8).map(|_| statement(random, 2)).collect();
    format!(
        "#include <stdint.h>\n#include <stdlib.h>\n#include <string.h>
        static union {{ {views} uint8_t bytes[64]; }} m;
        static volatile uint64_t seed = {seed} * 0x9e3779b97f4a7c15 + 12345;
        static uint64_t mix(uint64_t a, uint64_t b) {{ return a * 31 + b; }}
        static uint64_t fold(uint64_t a, uint64_t b) {{ return a & 0x300 ? fold(a >> 3, b + a) * 3 : b; }}
        static uint64_t (*volatile calls[])(uint64_t, uint64_t) = {{mix, fold}};
        uint64_t compute(void) {{
            uint64_t v0 = seed, v1 = v0 * v0, v2 = v1 * v0 >> 7, v3 = ~v2;
            for (int i = 0; i < 8; i++) m.uint64[i] = v1 * (i + v2);
            {body}
            for (int i = 0; i < 8; i++) v0 = mix(v0, m.uint64[i]);
            return mix(mix(mix(v0, v1), v2), v3);
        }}\n"
    )
}

fn small(random: &mut Rng, depth: u32) -> String {
    if depth == 0 {
        return pick(random, &["a", "b", "c", "a", "b", "p", "p", "s", "1", "3"]).to_owned();
    }
    let [x, y] = [depth - 1, 0].map(|depth| small(random, depth));
    match random.u8(..8) {
        0 => format!("t[AT({x} & 3)]"),
        1 => format!("({x} >> {})", random.u8(1..4)),
        2 => format!("(({x} ^ {y}) ^ {y})"),
        _ => format!("({x} {} {y})", pick(random, &["+", "-", "&", "&", "|", "*", "<", "=="])),
    }
}

fn step(random: &mut Rng, depth: u32) -> String {
    let (value, variable) = (small(random, 1 + depth % 2), pick(random, &["a", "b", "c"]));
    let mut block = || (0..2).map(|_| step(random, depth.saturating_sub(1))).collect::<String>();
    let (first, second) = if depth > 0 { (block(), block()) } else { Default::default() };
    match random.u8(..if depth > 0 { 14 } else { 9 }) {
        0..=3 => format!("{variable} = {value};\n"),
        4 => format!("{{ unsigned v = {value}; t[AT({variable} & 3)] = v; }}\n"),
        5 => format!("{{ uint8_t v = {value}; impleak_declassify(&v, 1); {variable} = v; }}\n"),
        6 => format!("{{ uint8_t v = {variable}; impleak_output(&v, 1); }}\n"),
        7 => format!("impleak_assume({value} != 2);\n"),
        8 => format!("if (WAY({value} == 5)) abort();\n"),
        9..=11 => format!("if (WAY({value} & 1)) {{ {first} }} else {{ {second} }}\n"),
        12 => format!("for (unsigned i = 0; WAY(i < p); i++) {{ {first} }}\n"),
        _ => format!(
            "for (unsigned i = 0; WAY(i < 6); i++) {{ {first} if (WAY({value} & 2)) break; {second} }}\n"
        ),
    }
}

/// A harness with a secret of three bits and a public input of three. Built natively, it prints the events
/// of each of its 64 runs on a line: a letter and a number for each, and `X` if the run is discarded.
pub fn harness(seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let body: String = (0..3).map(|_| step(random, 2)).collect();
    format!(
        r#"#include <stdint.h>
        #include <stdlib.h>
        #ifdef __wasm__
        #include <impleak.h>
        #define WAY(test) (test)
        #define AT(index) (index)
        #else
        #include <stdio.h>
        static unsigned show(char kind, unsigned value) {{ printf("%c%u ", kind, value); return value; }}
        #define WAY(test) show('C', !!(test))
        #define AT(index) show('C', index)
        #define impleak_declassify(v, n) show('R', *(v))
        #define impleak_output(v, n) show('O', *(v))
        #define impleak_assume(test) if (!(test)) return (void)show('X', 0)
        #define abort() return (void)show('A', 0)
        #endif
        static void run(unsigned s, unsigned p) {{
            unsigned a = 0, b = 1, c = p, t[4] = {{2, 0, 3, 1}};
            {body}
        }}
        int main(void) {{
        #ifdef __wasm__
            uint8_t s, p;
            impleak_secret(&s, 1);
            impleak_public(&p, 1);
            run(s & 7, p & 7);
        #else
            for (unsigned input = 0; input < 64; input++) run(input & 7, input >> 3), puts("E0");
        #endif
        }}
        "#
    )
}
