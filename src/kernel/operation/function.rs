//! Pure functions that get no terms. On known operands they are computed, and on any others they are opaque.

use super::extended::Extended;
use super::float::FloatOp;
use super::scalar::set_bits;

/// One word of a result that has two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Half {
    Low,
    High,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Float(FloatOp),
    Extended(Extended, Half),
    /// The low word of the quotient of a 128-bit number, given as its high and its low word, by a third operand.
    LongQuotient,
    /// The product of two polynomials over GF(2).
    CarrylessProduct(Half),
    /// The CRC-32C in the first operand, continued over so many bits of the second.
    Checksum(u8),
    /// AES's SubBytes on eight bytes, and its inverse.
    SubBytes,
    InverseSubBytes,
    /// AES's MixColumns on two columns, and its inverse.
    MixColumns,
    InverseMixColumns,
}

/// Castagnoli's polynomial, with its bits reversed.
const CHECKSUM_POLYNOMIAL: u64 = 0x82f6_3b78;

/// AES's field is GF(2^8), in which x^8 is this.
const AES_REDUCTION: u8 = 0x1b;
/// What the S-box adds after its linear map.
const AES_AFFINE: u8 = 0x63;
/// The first row of each matrix. The others are its rotations.
const MIX: [u8; 4] = [2, 3, 1, 1];
const INVERSE_MIX: [u8; 4] = [14, 11, 13, 9];

const fn field_product(mut a: u8, mut b: u8) -> u8 {
    let mut product = 0;
    while b != 0 {
        product ^= a * (b & 1);
        a = (a << 1) ^ (AES_REDUCTION * (a >> (u8::BITS - 1)));
        b >>= 1;
    }
    product
}

/// The S-box and its inverse. The powers of 3 go through the field, and those of 1/3 are their inverses.
const BOXES: [[u8; 256]; 2] = {
    const THIRD: u8 = 0xf6;
    let mut boxes = [[AES_AFFINE; 256], [0; 256]];
    let mut power = 1;
    let mut inverse: u8 = 1;
    loop {
        let spread = inverse.rotate_left(1) ^ inverse.rotate_left(2) ^ inverse.rotate_left(3);
        let image = inverse ^ spread ^ inverse.rotate_left(4) ^ AES_AFFINE;
        boxes[0][power as usize] = image;
        boxes[1][image as usize] = power;
        power = field_product(power, 3);
        inverse = field_product(inverse, THIRD);
        if power == 1 {
            break boxes;
        }
    }
};

fn substitute(bytes: u64, table: &[u8; 256]) -> u64 {
    u64::from_le_bytes(bytes.to_le_bytes().map(|byte| table[usize::from(byte)]))
}

fn mix(columns: u64, row: [u8; 4]) -> u64 {
    let bytes = columns.to_le_bytes();
    let mixed = |at: usize| {
        let column = at - at % row.len();
        let term = |offset: usize| field_product(bytes[column + (at + offset) % row.len()], row[offset]);
        (0..row.len()).fold(0, |sum, offset| sum ^ term(offset))
    };
    u64::from_le_bytes(std::array::from_fn(mixed))
}

fn checksum(start: u64, data: u64, bits: u8) -> u64 {
    (0..bits).fold(start ^ data, |rest, _| (rest >> 1) ^ (CHECKSUM_POLYNOMIAL * (rest & 1)))
}

impl Half {
    pub fn of(self, whole: u128) -> u64 {
        match self {
            Half::Low => whole as u64,
            Half::High => (whole >> u64::BITS) as u64,
        }
    }
}

impl Function {
    /// The most that one has. It ignores the others.
    pub const OPERANDS: usize = 4;

    /// The bits that a result may have set.
    pub fn mask(self) -> u64 {
        match self {
            Function::Float(op) => op.mask(),
            Function::Extended(_, Half::High) => u16::MAX.into(),
            Function::Checksum(_) => u32::MAX.into(),
            _ => u64::MAX,
        }
    }

    pub fn apply(self, [a, b, c, d]: [u64; Function::OPERANDS]) -> u64 {
        let joined = |high: u64, low: u64| u128::from(high) << u64::BITS | u128::from(low);
        match self {
            Function::Float(op) => op.apply([a, b, c]),
            Function::Extended(op, half) => half.of(op.apply(joined(b, a), joined(d, c))),
            Function::LongQuotient => {
                joined(a, b).checked_div(c.into()).map_or(u64::MAX, |whole| whole as u64)
            }
            Function::CarrylessProduct(half) => {
                half.of(set_bits(b).fold(0, |sum, bit| sum ^ u128::from(a) << bit))
            }
            Function::Checksum(bits) => checksum(a, b, bits),
            Function::SubBytes => substitute(a, &BOXES[0]),
            Function::InverseSubBytes => substitute(a, &BOXES[1]),
            Function::MixColumns => mix(a, MIX),
            Function::InverseMixColumns => mix(a, INVERSE_MIX),
        }
    }
}
