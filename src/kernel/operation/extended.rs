//! IEEE 754 operations on floats of 80 bits, which C calls `long double` on some machines.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Single, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert, Round, Status};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Extended {
    Add,
    Sub,
    Mul,
    Div,
    /// These give 0 or 1.
    Less,
    Equal,
    Unordered,
    /// From a float of so many bits, which leaves a signalling NaN so, and to one.
    FromFloat(u8),
    ToFloat(u8),
    /// From a signed word.
    FromInteger,
    /// To a signed integer of so many bits, or to the least of those if it does not fit.
    ToInteger(u8),
    Round,
    /// Makes a NaN quiet, and leaves a number as it is.
    Quiet,
}

const ROUNDINGS: [Round; 4] =
    [Round::NearestTiesToEven, Round::TowardNegative, Round::TowardPositive, Round::TowardZero];

const INTEGER_BIT: u128 = 1 << 63;
const QUIET_BIT: u128 = INTEGER_BIT >> 1;
const EXPONENT: u128 = 0x7fff << u64::BITS;
const LEAST_EXPONENT: u128 = 1 << u64::BITS;
const SIGN: u128 = 1 << (Extended::BITS - 1);

/// What an invalid operation gives: the negative quiet NaN.
const INDEFINITE: u128 = SIGN | EXPONENT | INTEGER_BIT | QUIET_BIT;

/// Only zero and the denormals may lack the integer bit.
fn is_supported(bits: u128) -> bool {
    bits & INTEGER_BIT != 0 || bits & EXPONENT == 0
}

/// An unsupported float counts as a NaN. One with the integer bit and no exponent has the least exponent.
fn decoded(bits: u128) -> X87DoubleExtended {
    X87DoubleExtended::from_bits(match bits & (EXPONENT | INTEGER_BIT) {
        _ if !is_supported(bits) => INDEFINITE,
        INTEGER_BIT => bits | LEAST_EXPONENT,
        _ => bits,
    })
}

/// The NaN that an operation gives: of those among its operands, the one with the greater significand.
fn propagated(operands: [u128; 2]) -> u128 {
    let nans = operands.into_iter().filter(|bits| decoded(*bits).is_nan());
    match nans.max_by_key(|bits| (*bits as u64, bits & SIGN == 0)) {
        Some(nan) if operands.into_iter().all(is_supported) => nan | QUIET_BIT,
        _ => INDEFINITE,
    }
}

fn widened<From: FloatConvert<X87DoubleExtended>>(bits: u128) -> u128 {
    let narrow = From::from_bits(bits);
    let wide = narrow.convert(&mut false).value.to_bits();
    match (narrow.is_nan(), narrow.is_signaling()) {
        (false, _) => wide,
        (true, false) => wide | INTEGER_BIT,
        (true, true) => (wide | INTEGER_BIT) & !QUIET_BIT,
    }
}

fn narrowed<To: Float>(wide: X87DoubleExtended, rounding: Round) -> u128
where
    X87DoubleExtended: FloatConvert<To>,
{
    wide.convert_r(rounding, &mut false).value.to_bits()
}

impl Extended {
    /// The bits of a float.
    pub const BITS: u32 = 80;

    /// Above its float, the second operand has an index into [`ROUNDINGS`].
    pub fn apply(self, first: u128, second: u128) -> u128 {
        const SINGLE: u8 = u32::BITS as u8;
        let operands = [first, second & ((1 << Extended::BITS) - 1)];
        let [a, b] = operands.map(decoded);
        let rounding = ROUNDINGS[(second >> Extended::BITS) as usize % ROUNDINGS.len()];
        let result = match self {
            Extended::Add => a.add_r(b, rounding).value,
            Extended::Sub => a.sub_r(b, rounding).value,
            Extended::Mul => a.mul_r(b, rounding).value,
            Extended::Div => a.div_r(b, rounding).value,
            Extended::Round => a.round_to_integral(rounding).value,
            Extended::Quiet => a,
            Extended::FromInteger => X87DoubleExtended::from_i128((first as i64).into()).value,
            Extended::Less => return (a.partial_cmp(&b) == Some(Ordering::Less)).into(),
            Extended::Equal => return (a.partial_cmp(&b) == Some(Ordering::Equal)).into(),
            Extended::Unordered => return a.partial_cmp(&b).is_none().into(),
            Extended::FromFloat(SINGLE) => return widened::<Single>(first),
            Extended::FromFloat(_) => return widened::<Double>(first),
            Extended::ToFloat(SINGLE) => return narrowed::<Single>(a, rounding),
            Extended::ToFloat(_) => return narrowed::<Double>(a, rounding),
            Extended::ToInteger(bits) => {
                let whole = a.to_i128_r(bits.into(), rounding, &mut false);
                let fits = !whole.status.contains(Status::INVALID_OP);
                return if fits { (whole.value as u64).into() } else { 1 << (bits - 1) };
            }
        };
        if result.is_nan() { propagated(operands) } else { result.to_bits() }
    }
}
