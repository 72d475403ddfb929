//! What `cpuid` reports.

/// The levels of the x86-64 psABI. The highest also has AES-NI, PCLMULQDQ, ADX and SHA.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Level {
    V1,
    V2,
    V3,
}

const HIGHEST_LEAF: u32 = 0xd;
const EXTENDED: u32 = 0x8000_0000;
const EXTENDED_FEATURES: u32 = EXTENDED + 1;

/// Family 6, model 0x5e.
const SIGNATURE: u32 = 0x0005_06e3;
/// One logical processor, and lines of 64 bytes.
const TOPOLOGY: u32 = 0x0001_0800;

/// The bytes in which `xsave` would keep the registers.
const LEGACY_STATE_BYTES: u32 = 576;
const AVX_STATE_BYTES: u32 = 256;

/// Each cache's type and level, its ways less one, and its sets less one. Lines have 64 bytes.
const CACHES: [(u32, u32, u32); 4] = [(0x121, 7, 63), (0x122, 7, 63), (0x143, 3, 1023), (0x163, 15, 8191)];
const WAYS_BIT: u32 = 22;
const LINE_BYTES: u32 = 64;
/// The descriptor of leaf 2 that says to look at leaf 4, with the count of 1 that is always there.
const SEE_CACHE_LEAF: u32 = 0xff01;

/// Each feature's leaf, register (from `eax` to `edx`), bit, and lowest level.
const FEATURES: [(&str, u32, usize, u32, Level); 33] = {
    use Level::{V1, V2, V3};
    [
        ("fpu", 1, 3, 0, V1),
        ("tsc", 1, 3, 4, V1),
        ("cx8", 1, 3, 8, V1),
        ("cmov", 1, 3, 15, V1),
        ("clflush", 1, 3, 19, V1),
        ("mmx", 1, 3, 23, V1),
        ("fxsr", 1, 3, 24, V1),
        ("sse", 1, 3, 25, V1),
        ("sse2", 1, 3, 26, V1),
        ("syscall", EXTENDED_FEATURES, 3, 11, V1),
        ("long mode", EXTENDED_FEATURES, 3, 29, V1),
        ("sse3", 1, 2, 0, V2),
        ("ssse3", 1, 2, 9, V2),
        ("cx16", 1, 2, 13, V2),
        ("sse4.1", 1, 2, 19, V2),
        ("sse4.2", 1, 2, 20, V2),
        ("popcnt", 1, 2, 23, V2),
        ("lahf", EXTENDED_FEATURES, 2, 0, V2),
        ("pclmulqdq", 1, 2, 1, V3),
        ("fma", 1, 2, 12, V3),
        ("movbe", 1, 2, 22, V3),
        ("aes", 1, 2, 25, V3),
        ("xsave", 1, 2, 26, V3),
        ("osxsave", 1, 2, 27, V3),
        ("avx", 1, 2, 28, V3),
        ("f16c", 1, 2, 29, V3),
        ("bmi1", 7, 1, 3, V3),
        ("avx2", 7, 1, 5, V3),
        ("bmi2", 7, 1, 8, V3),
        ("adx", 7, 1, 19, V3),
        ("sha", 7, 1, 29, V3),
        ("lzcnt", EXTENDED_FEATURES, 2, 5, V3),
        ("prefetchw", EXTENDED_FEATURES, 2, 8, V3),
    ]
};

/// Whether a leaf reads `ecx` too. Programs leave anything there for the others.
pub fn has_subleaves(leaf: u32) -> bool {
    matches!(leaf, 4 | 7 | HIGHEST_LEAF)
}

/// `eax`, `ebx`, `ecx` and `edx`.
pub fn identity(level: Level, leaf: u32, subleaf: u32) -> [u32; 4] {
    let name = |part: &[u8; 4]| u32::from_le_bytes(*part);
    let state_bytes = LEGACY_STATE_BYTES + AVX_STATE_BYTES;
    let mut registers = match (leaf, subleaf) {
        (0, _) => [HIGHEST_LEAF, name(b"Genu"), name(b"ntel"), name(b"ineI")],
        (1, _) => [SIGNATURE, TOPOLOGY, 0, 0],
        (2, _) => [SEE_CACHE_LEAF, 0, 0, 0],
        (4, _) => CACHES
            .get(subleaf as usize)
            .map_or([0; 4], |(kind, ways, sets)| [*kind, ways << WAYS_BIT | (LINE_BYTES - 1), *sets, 0]),
        (HIGHEST_LEAF, 0) if level == Level::V3 => [0b111, state_bytes, state_bytes, 0],
        (HIGHEST_LEAF, 2) if level == Level::V3 => [AVX_STATE_BYTES, LEGACY_STATE_BYTES, 0, 0],
        (EXTENDED, _) => [EXTENDED_FEATURES, 0, 0, 0],
        _ => [0; 4],
    };
    for (_, own_leaf, register, bit, lowest) in FEATURES {
        registers[register] |= u32::from(own_leaf == leaf && subleaf == 0 && lowest <= level) << bit;
    }
    registers
}
