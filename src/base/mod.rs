//! What every layer shares: unbounded integers, words, a deadline, and room on the stack.

mod stack;
mod word;

use std::time::{Duration, Instant};

use dashu_int::Sign;
use dashu_int::ops::{BitTest, Gcd, UnsignedAbs};

pub use stack::{Nested, deep, isolated};
pub use word::{BitOp, Word, exact_log2};

/// An unbounded integer.
pub type Int = dashu_int::IBig;

/// Numbers past this many bits stop a run and are not folded in terms: `x := x * x` doubles the size.
pub const MAX_BITS: usize = 1 << 20;

pub fn bits(value: &Int) -> usize {
    value.bit_len()
}

/// The value, if it fits a machine word. Most do, and arithmetic on them is several times quicker.
#[inline]
pub fn small(value: &Int) -> Option<i64> {
    match value.as_sign_words() {
        (_, []) => Some(0),
        (Sign::Positive, [size]) => i64::try_from(*size).ok(),
        (Sign::Negative, [size]) => i64::try_from(-i128::from(*size)).ok(),
        _ => i64::try_from(value).ok(),
    }
}

pub fn negative(value: &Int) -> bool {
    value.sign() == Sign::Negative
}

pub fn abs(value: &Int) -> Int {
    value.unsigned_abs().into()
}

pub fn gcd(a: &Int, b: &Int) -> Int {
    match () {
        () if a.is_one() || b.is_one() => Int::ONE,
        () if a.is_zero() => abs(b),
        () => a.gcd(b).into(),
    }
}

/// Division that rounds down, with `a / 0 = 0`.
pub fn floor_div(a: &Int, b: &Int) -> Int {
    match (small(a), small(b)) {
        (_, Some(0)) => Int::ZERO,
        (Some(a), Some(b @ 1..)) => a.div_euclid(b).into(),
        _ => (a - floor_mod(a, b)) / b,
    }
}

/// The remainder with the divisor's sign, with `a % 0 = a`.
pub fn floor_mod(a: &Int, b: &Int) -> Int {
    match (small(a), small(b)) {
        (_, Some(0)) => a.clone(),
        (Some(a), Some(b @ 1..)) => a.rem_euclid(b).into(),
        _ => {
            let rest = a % b;
            if !rest.is_zero() && negative(&rest) != negative(b) { rest + b } else { rest }
        }
    }
}

/// The same as `to_string`, which is several times slower on a small number.
pub fn decimal(value: &Int) -> String {
    small(value).map_or_else(|| value.to_string(), |small| small.to_string())
}

/// Reads an optional minus sign and decimal digits, and nothing else.
pub fn parse_int(text: &str) -> Option<Int> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let plain = digits.len() <= MAX_BITS / 3 && digits.bytes().all(|byte| byte.is_ascii_digit());
    plain.then(|| text.parse().ok()).flatten()
}

/// The moment at which work on one file must stop.
#[derive(Clone, Copy, Debug)]
pub struct Deadline(Instant);

impl Deadline {
    pub fn after(limit: Duration) -> Self {
        const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
        Self(Instant::now() + limit.min(YEAR))
    }

    pub fn passed(self) -> bool {
        Instant::now() >= self.0
    }

    pub fn left(self) -> Duration {
        self.0.saturating_duration_since(Instant::now())
    }
}

/// The candidate that `name` is most likely a slip for.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 200;
    let lower = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().max(name.len()) < LONGEST_COMPARED)
        // Any one-letter name is one slip away from any other.
        .filter(|candidate| candidate.chars().count().max(name.chars().count()) > 1)
        .map(|candidate| (strsim::damerau_levenshtein(&lower, &candidate.to_lowercase()), candidate))
        .min()
        .filter(|(distance, _)| *distance <= (name.chars().count() / 2).max(1))
        .map(|(_, candidate)| candidate)
}

/// "; did you mean `x`?", or nothing.
pub fn did_you_mean<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    nearest(name, candidates).map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
}

/// Writes 1999999 as "1,999,999".
pub fn grouped(value: impl ToString) -> String {
    let digits = value.to_string();
    let mut text = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) && !text.ends_with('-') {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// How many characters a message shows of a name or a token, of a phrase, and of a list or a term.
pub const NAME_WIDTH: usize = 40;
pub const PHRASE_WIDTH: usize = 120;
pub const LIST_WIDTH: usize = 200;

/// Cuts a long text in the middle, for a message.
pub fn clipped(text: &str, most: usize) -> String {
    let length = text.chars().count();
    if length <= most {
        return text.to_owned();
    }
    let head: String = text.chars().take(most * 2 / 3).collect();
    let tail: String = text.chars().skip(length - most / 3).collect();
    format!("{head}…{tail}")
}

/// Two digits for each byte.
pub fn hexadecimal(bytes: &[u8]) -> String {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let pairs = Vec::from_iter(
        bytes.iter().map(|byte| [byte >> 4, byte & 0xf].map(|digit| DIGITS[usize::from(digit)])),
    );
    String::from_utf8(pairs.into_flattened()).unwrap_or_default()
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hexadecimal(&<sha2::Sha256 as sha2::Digest>::digest(bytes))
}

pub fn from_hexadecimal(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    text.as_bytes().chunks(2).map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8)).collect()
}
