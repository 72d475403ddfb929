//! Values as people read them: words in hexadecimal, and arrays of bytes as byte strings.

use std::collections::BTreeMap;

use crate::base::{Int, Word, parse_int};
use crate::report::Value;

/// An array of bytes is shown as a string if its cells lie within this many of 0.
const MAX_BYTES: usize = 256;

/// The type of a variable, or of the array that a cell such as `a[3]` is in.
pub fn type_of(types: &BTreeMap<String, String>, place: &str) -> Option<Word> {
    Word::named(types.get(place.split('[').next()?)?)
}

pub fn number(digits: &str, word: Option<Word>) -> String {
    let hexadecimal = word
        .zip(parse_int(digits))
        .filter(|(word, value)| word.holds(value))
        .map(|(word, value)| word.hexadecimal(&value));
    match hexadecimal {
        Some(bits) if digits.starts_with('-') => format!("{bits} ({digits})"),
        Some(bits) => bits,
        None => digits.to_owned(),
    }
}

pub fn value(value: &Value, word: Option<Word>) -> String {
    match value {
        Value::Int(digits) => number(digits, word),
        Value::Array { default, entries } if entries.is_empty() => format!("all {}", number(default, word)),
        Value::Array { default, entries } => {
            let mut cells: Vec<(&String, &String)> = entries.iter().collect();
            cells.sort_by_cached_key(|(index, _)| parse_int(index));
            let listed = || {
                cells
                    .iter()
                    .map(|(index, value)| format!("[{index}]={}", number(value, word)))
                    .collect::<Vec<_>>()
                    .join(" ")
            };
            let bytes = word
                .filter(|word| word.bits == u8::BITS as usize)
                .and_then(|word| byte_string(default, entries, word));
            format!("{}, else {}", bytes.unwrap_or_else(listed), number(default, word))
        }
    }
}

/// The cells from 0 to the last that is listed.
fn byte_string(default: &str, entries: &BTreeMap<String, String>, word: Word) -> Option<String> {
    let indices: Vec<usize> = entries
        .keys()
        .map(|index| index.parse().ok().filter(|index| *index < MAX_BYTES))
        .collect::<Option<_>>()?;
    let byte = |index: usize| {
        let value: Int = parse_int(entries.get(&index.to_string()).map_or(default, String::as_str))?;
        let byte = u8::try_from(word.unsigned().wrap(&value)).ok()?;
        Some(if byte.is_ascii_alphanumeric() && !byte.is_ascii_hexdigit() {
            char::from(byte).to_string()
        } else {
            format!("\\x{byte:02x}")
        })
    };
    Some(format!("b\"{}\"", (0..=indices.into_iter().max()?).map(byte).collect::<Option<String>>()?))
}
