//! The registers and the memory that a case runs on, as a list of words, and random values for them.

use fastrand::Rng;
use iced_x86::Register;

pub const WORD_BYTES: usize = 8;

/// Where each part starts. The general registers come first, in the order of their numbers.
pub const FLAGS: usize = 16;
pub const X87_CONTROL: usize = FLAGS + 1;
pub const X87_STATUS: usize = X87_CONTROL + 1;
pub const X87_STACK: usize = X87_STATUS + 1;
pub const MMX: usize = X87_STACK + 2 * X87_LOADED;
pub const VECTORS: usize = (MMX + 8).next_multiple_of(VECTOR_WORDS);
pub const MEMORY: usize = VECTORS + 16 * VECTOR_WORDS;
pub const STATE_WORDS: usize = MEMORY + MEMORY_WORDS;

pub const VECTOR_WORDS: usize = 4;
const MEMORY_WORDS: usize = 32;

/// The words at which `rsp` and each memory operand point.
pub const STACK_TOP: usize = MEMORY + 2;
pub const OPERAND: usize = MEMORY + MEMORY_WORDS / 2;

/// The x87 stack has room for one push, and keeps enough after two pops.
pub const X87_LOADED: usize = 7;
pub const X87_STORED: usize = X87_LOADED - 2;

/// Where the linker puts the state. It is low enough for an address of 32 bits.
pub const STATE_ADDRESS: u64 = 0x200_0000;

/// The six flags of arithmetic, and the direction.
pub const USER_FLAGS: u64 = 0xcd5;
pub const FIRST_X87_CONTROL: u64 = 0x37f;
pub const X87_ROUNDING: u64 = 0xc00;

pub type State = [u64; STATE_WORDS];

pub fn address_of(word: usize) -> u64 {
    STATE_ADDRESS + (word * WORD_BYTES) as u64
}

/// The first word of a register.
pub fn word_of(register: Register) -> usize {
    let number = register.full_register().number();
    match register {
        _ if register.is_gpr() => number,
        _ if register.is_st() => X87_STACK + 2 * number,
        _ if register.is_mm() => MMX + number,
        _ => VECTORS + number * VECTOR_WORDS,
    }
}

pub fn name_of(word: usize) -> String {
    let within = |name: &str, start: usize, words: usize| {
        format!("{name}{}[{}]", (word - start) / words, (word - start) % words)
    };
    match word {
        ..FLAGS => format!("{:?}", Register::RAX + word as u32).to_lowercase(),
        FLAGS => "rflags".to_owned(),
        X87_CONTROL => "x87 control".to_owned(),
        X87_STATUS => "x87 status".to_owned(),
        X87_STACK..MMX => within("st", X87_STACK, 2),
        MMX..VECTORS => format!("mm{}", word - MMX),
        VECTORS..MEMORY => within("ymm", VECTORS, VECTOR_WORDS),
        _ => format!("operand[{}]", word as isize - OPERAND as isize),
    }
}

pub fn low_bits(count: u32) -> u64 {
    u64::MAX.checked_shr(u64::BITS - count).unwrap_or(0)
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// An integer of so many bits, which is often at an edge.
pub fn integer(rng: &mut Rng, width: u32) -> u64 {
    let sign = 1 << (width - 1);
    let power: u64 = 1 << rng.u32(..width);
    let count = rng.u64(..=u64::from(width) + 1);
    let short = rng.u64(..) & (power - 1);
    let edges =
        [0, 1, u64::MAX, sign, sign - 1, power, power - 1, !power, count, count.wrapping_neg(), short];
    let value = if rng.u32(..3) == 0 { rng.u64(..) } else { pick(rng, &edges) };
    value & low_bits(width)
}

/// The bits of a float's exponent and of its fraction.
#[derive(Clone, Copy)]
struct Format(u32, u32);

const SINGLE: Format = Format(8, 23);
const DOUBLE: Format = Format(11, 52);
const EXTENDED: Format = Format(15, 63);

impl Format {
    /// The sign with the exponent, and the fraction. It is often special, near 1, or at the edge of another type.
    fn parts(self, rng: &mut Rng) -> (u64, u64) {
        const LIMITS: [i64; 14] = [14, 15, 30, 31, 52, 62, 63, 127, -126, -127, -149, 1023, -1023, -1074];
        let Format(exponent_bits, fraction_bits) = self;
        let most = low_bits(exponent_bits);
        let bias = most / 2;
        let near_one = bias.wrapping_add_signed(rng.i64(-2..4));
        let at_limit = bias.wrapping_add_signed(pick(rng, &LIMITS));
        let any = rng.u64(..);
        let exponent = pick(rng, &[0, 1, most - 1, most, most, near_one, near_one, near_one, at_limit, any]);
        let few_digits = rng.u64(..) << (fraction_bits - rng.u32(1..5));
        let edge = integer(rng, fraction_bits);
        let fraction = pick(rng, &[0, few_digits, edge, edge]);
        (rng.u64(..2) << exponent_bits | exponent & most, fraction & low_bits(fraction_bits))
    }

    fn float(self, rng: &mut Rng) -> u64 {
        let (high, fraction) = self.parts(rng);
        high << self.1 | fraction
    }
}

/// A float of the x87, whose integer bit mostly agrees with its exponent.
fn extended(rng: &mut Rng) -> [u64; 2] {
    let (high, fraction) = EXTENDED.parts(rng);
    let is_normal = high & low_bits(EXTENDED.0) != 0;
    let is_malformed = rng.u32(..16) == 0;
    [u64::from(is_normal != is_malformed) << EXTENDED.1 | fraction, high]
}

/// What the lanes of one state hold.
#[derive(Clone, Copy)]
enum Lane {
    Integer(u32),
    Float(Format),
    /// A few letters, so that strings match.
    Letter,
}

impl Lane {
    fn word(self, rng: &mut Rng) -> u64 {
        let width = match self {
            Lane::Integer(width) => width,
            Lane::Float(Format(exponent, fraction)) => 1 + exponent + fraction,
            Lane::Letter => u8::BITS,
        };
        let mut lane = || match self {
            Lane::Integer(_) => integer(rng, width),
            Lane::Float(format) => format.float(rng),
            Lane::Letter => pick(rng, b"aaabb\xe9").into(),
        };
        (0..u64::BITS).step_by(width as usize).fold(0, |word, start| word | lane() << start)
    }
}

/// A state in which many words are equal, as comparisons need.
pub fn random(rng: &mut Rng) -> State {
    use Lane::{Float, Integer, Letter};
    let lanes = [Integer(8), Integer(16), Integer(32), Integer(64), Float(SINGLE), Float(DOUBLE), Letter];
    let lane = pick(rng, &lanes);
    let common = lane.word(rng);
    let rarity = pick(rng, &[2, 8]);
    let mut state = std::array::from_fn(|word| match word {
        _ if rng.u32(..rarity) == 0 => common,
        ..FLAGS if rng.bool() => integer(rng, u64::BITS),
        _ => lane.word(rng),
    });
    state[word_of(Register::RSP)] = address_of(STACK_TOP);
    state[FLAGS] = rng.u64(..) & USER_FLAGS;
    state[X87_CONTROL] = rng.u64(..) & X87_ROUNDING | FIRST_X87_CONTROL;
    let common = extended(rng);
    for float in state[X87_STACK..MMX].chunks_mut(2) {
        float.copy_from_slice(&if rng.u32(..rarity) == 0 { common } else { extended(rng) });
    }
    state
}
