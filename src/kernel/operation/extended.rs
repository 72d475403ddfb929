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
    /// From a float of so many bits, and to one.
    FromFloat(u8),
    ToFloat(u8),
    /// From a signed word.
    FromInteger,
    /// To a signed integer of so many bits, or to the least of those if it does not fit.
    ToInteger(u8),
    Round,
}

const ROUNDINGS: [Round; 4] =
    [Round::NearestTiesToEven, Round::TowardNegative, Round::TowardPositive, Round::TowardZero];

fn converted<From: FloatConvert<To>, To: Float>(bits: u128, rounding: Round) -> u128 {
    From::from_bits(bits).convert_r(rounding, &mut false).value.to_bits()
}

impl Extended {
    /// The bits of a float.
    pub const BITS: u32 = 80;

    /// Above its float, the second operand has an index into [`ROUNDINGS`].
    pub fn apply(self, first: u128, second: u128) -> u128 {
        const SINGLE: u8 = u32::BITS as u8;
        let a = X87DoubleExtended::from_bits(first);
        let b = X87DoubleExtended::from_bits(second & ((1 << Extended::BITS) - 1));
        let rounding = ROUNDINGS[(second >> Extended::BITS) as usize % ROUNDINGS.len()];
        let result = match self {
            Extended::Add => a.add_r(b, rounding),
            Extended::Sub => a.sub_r(b, rounding),
            Extended::Mul => a.mul_r(b, rounding),
            Extended::Div => a.div_r(b, rounding),
            Extended::Round => a.round_to_integral(rounding),
            Extended::FromInteger => X87DoubleExtended::from_i128((first as i64).into()),
            Extended::Less => return (a.partial_cmp(&b) == Some(Ordering::Less)).into(),
            Extended::Equal => return (a.partial_cmp(&b) == Some(Ordering::Equal)).into(),
            Extended::Unordered => return a.partial_cmp(&b).is_none().into(),
            Extended::FromFloat(SINGLE) => return converted::<Single, X87DoubleExtended>(first, rounding),
            Extended::FromFloat(_) => return converted::<Double, X87DoubleExtended>(first, rounding),
            Extended::ToFloat(SINGLE) => return converted::<X87DoubleExtended, Single>(first, rounding),
            Extended::ToFloat(_) => return converted::<X87DoubleExtended, Double>(first, rounding),
            Extended::ToInteger(bits) => {
                let whole = a.to_i128_r(bits.into(), rounding, &mut false);
                let fits = !whole.status.contains(Status::INVALID_OP);
                return if fits { (whole.value as u64).into() } else { 1 << (bits - 1) };
            }
        };
        // An invalid operation on numbers gives the negative quiet NaN.
        let is_invalid = result.value.is_nan() && !a.is_nan() && !b.is_nan();
        (if is_invalid { -X87DoubleExtended::NAN } else { result.value }).to_bits()
    }
}
