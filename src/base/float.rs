//! IEEE 754 operations on the bits of known values.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FloatKind {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    CopySign,
    Eq,
    Ne,
    Lt,
    Gt,
    Le,
    Ge,
    Sqrt,
    Ceil,
    Floor,
    Trunc,
    Nearest,
    /// From the float of the other width.
    Resize,
    FromInteger(Integer),
    /// Traps outside the integer's range.
    ToInteger(Integer),
    /// Gives the nearest integer in its range.
    Saturate(Integer),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Integer {
    I32,
    U32,
    I64,
    U64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FloatOp {
    pub kind: FloatKind,
    pub wide: bool,
}

impl Integer {
    fn bounds(self) -> (i128, i128) {
        match self {
            Integer::I32 => (i32::MIN.into(), i32::MAX.into()),
            Integer::U32 => (0, u32::MAX.into()),
            Integer::I64 => (i64::MIN.into(), i64::MAX.into()),
            Integer::U64 => (0, u64::MAX.into()),
        }
    }

    fn mask(self) -> u64 {
        if matches!(self, Integer::I32 | Integer::U32) { u32::MAX.into() } else { u64::MAX }
    }

    fn read(self, bits: u64) -> i128 {
        match self {
            Integer::I32 => (bits as i32).into(),
            Integer::I64 => (bits as i64).into(),
            Integer::U32 | Integer::U64 => bits.into(),
        }
    }
}

/// The operations of one type of float, given with the other type.
macro_rules! compute {
    ($kind:expr, $first:expr, $second:expr, $float:ty, $other:ty) => {{
        let (a, b) = (<$float>::from_bits($first as _), <$float>::from_bits($second as _));
        let result = match $kind {
            FloatKind::Add => a + b,
            FloatKind::Sub => a - b,
            FloatKind::Mul => a * b,
            FloatKind::Div => a / b,
            FloatKind::Min | FloatKind::Max if a.is_nan() || b.is_nan() => <$float>::NAN,
            FloatKind::Min => std::cmp::min_by(a, b, <$float>::total_cmp),
            FloatKind::Max => std::cmp::max_by(a, b, <$float>::total_cmp),
            FloatKind::CopySign => return Some(a.copysign(b).to_bits().into()),
            FloatKind::Eq => return Some((a == b).into()),
            FloatKind::Ne => return Some((a != b).into()),
            FloatKind::Lt => return Some((a < b).into()),
            FloatKind::Gt => return Some((a > b).into()),
            FloatKind::Le => return Some((a <= b).into()),
            FloatKind::Ge => return Some((a >= b).into()),
            FloatKind::Sqrt => a.sqrt(),
            FloatKind::Ceil => a.ceil(),
            FloatKind::Floor => a.floor(),
            FloatKind::Trunc => a.trunc(),
            FloatKind::Nearest => a.round_ties_even(),
            FloatKind::Resize => <$other>::from_bits($first as _) as $float,
            FloatKind::FromInteger(from) => from.read($first) as $float,
            FloatKind::ToInteger(to) | FloatKind::Saturate(to) => {
                let (whole, (least, most)) = (a as i128, to.bounds());
                let fits = !a.is_nan() && (least..=most).contains(&whole);
                let nearest = whole.clamp(least, most) as u64 & to.mask();
                return (fits || $kind == FloatKind::Saturate(to)).then_some(nearest);
            }
        };
        // Processors differ in the bits of a NaN that they make, so there is one for all.
        Some((if result.is_nan() { <$float>::NAN } else { result }).to_bits().into())
    }};
}

impl FloatOp {
    pub fn is_binary(self) -> bool {
        use FloatKind::{Add, CopySign, Div, Max, Min, Mul, Sub};
        self.is_comparison() || matches!(self.kind, Add | Sub | Mul | Div | Min | Max | CopySign)
    }

    fn is_comparison(self) -> bool {
        use FloatKind::{Eq, Ge, Gt, Le, Lt, Ne};
        matches!(self.kind, Eq | Ne | Lt | Gt | Le | Ge)
    }

    /// The bits that a result may have set.
    pub fn mask(self) -> u64 {
        match self.kind {
            _ if self.is_comparison() => 1,
            FloatKind::ToInteger(to) | FloatKind::Saturate(to) => to.mask(),
            _ if self.wide => u64::MAX,
            _ => u32::MAX.into(),
        }
    }

    /// `None` is a trap. An operation with one operand ignores `b`.
    pub fn apply(self, a: u64, b: u64) -> Option<u64> {
        if self.wide { compute!(self.kind, a, b, f64, f32) } else { compute!(self.kind, a, b, f32, f64) }
    }
}

impl std::fmt::Display for FloatOp {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let name = match self.kind {
            FloatKind::Resize | FloatKind::FromInteger(_) => "convert".to_owned(),
            FloatKind::ToInteger(_) | FloatKind::Saturate(_) => "trunc".to_owned(),
            kind => format!("{kind:?}").to_lowercase(),
        };
        write!(out, "{}.{name}", if self.wide { "f64" } else { "f32" })
    }
}
