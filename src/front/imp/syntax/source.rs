//! Source text: decoding, places in it, and messages about those places.

use crate::kernel::core::{Lines, Span};

/// The largest file that is read, in bytes.
pub const MAX_FILE_BYTES: usize = 16 << 20;

/// An error or a warning, with its place if it has one.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Diagnostic {
    pub span: Option<Span>,
    pub message: String,
}

impl Diagnostic {
    pub fn at(span: Span, message: impl Into<String>) -> Self {
        Self { span: Some(span), message: message.into() }
    }

    pub fn general(message: impl Into<String>) -> Self {
        Self { span: None, message: message.into() }
    }
}

/// Decoded text in which every line ends with `\n`.
#[derive(Clone, Debug, Default)]
pub struct Source {
    text: String,
    pub lines: Lines,
}

impl Source {
    pub fn new(text: &str) -> Self {
        let mut text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned();
        let may_have_others = !text.is_ascii() || text.contains('\r');
        for ending in ["\r\r\n", "\r\n", "\r", "\u{85}", "\u{2028}", "\u{2029}"] {
            if may_have_others && text.contains(ending) {
                text = text.replace(ending, "\n");
            }
        }
        Self { lines: Lines::new(&text), text }
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Diagnostic> {
        if bytes.len() > MAX_FILE_BYTES {
            return Err(Diagnostic::general("the file is larger than the limit of 16 MiB"));
        }
        Ok(Self::new(&decode_text(bytes)))
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn slice(&self, span: Span) -> &str {
        self.text.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    /// The line, from 1, that holds a byte.
    pub fn line_of(&self, offset: u32) -> usize {
        self.lines.of(offset)
    }

    /// Line and column, both from 1. Columns count code points.
    pub fn position(&self, offset: u32) -> (usize, usize) {
        let line = self.line_of(offset);
        let start = self.lines.0.get(line.wrapping_sub(1)).copied().unwrap_or(0);
        (line, self.slice(Span::new(start, offset)).chars().count() + 1)
    }

    /// The text of a line, counted from 1, without its ending.
    pub fn line(&self, line: usize) -> &str {
        let Some(start) = self.lines.0.get(line.wrapping_sub(1)) else { return "" };
        let end = self.lines.0.get(line).map_or(self.text.len() as u32, |next| next - 1);
        self.slice(Span::new(*start, end))
    }

    pub fn line_count(&self) -> usize {
        self.lines.0.len() - usize::from(self.text.ends_with('\n'))
    }
}

/// Decodes UTF-8, UTF-16 or UTF-32, told apart by a byte-order mark or by where the zero bytes are.
/// Bytes of a legacy code page become U+FFFD, which the lexer allows in comments only.
pub fn decode_text(bytes: &[u8]) -> String {
    let units = |width: usize, big_endian: bool| {
        bytes.chunks(width).map(move |unit| {
            let push = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
            if big_endian { unit.iter().fold(0, push) } else { unit.iter().rev().fold(0, push) }
        })
    };
    let utf32 = |big| units(4, big).map(|unit| char::from_u32(unit).unwrap_or('\u{fffd}')).collect();
    let utf16 = |big| String::from_utf16_lossy(&units(2, big).map(|unit| unit as u16).collect::<Vec<_>>());
    // UTF-16 with no mark shows as zeros in a good share of one half of the first bytes, and few in the other.
    const SAMPLE: usize = 512;
    const SHARE: usize = 5;
    const MAJORITY: usize = 4;
    let zeros = |parity| bytes.iter().take(SAMPLE).skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    let mostly_zero = |parity| {
        bytes.contains(&0)
            && zeros(parity) * SHARE > bytes.len().min(SAMPLE)
            && zeros(parity) > MAJORITY * zeros(1 - parity)
    };
    let text: String = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(false),
        [0, 0, 0xfe, 0xff, ..] => utf32(true),
        [0xff, 0xfe, ..] => utf16(false),
        [0xfe, 0xff, ..] => utf16(true),
        _ if mostly_zero(1) => utf16(false),
        _ if mostly_zero(0) => utf16(true),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    if text.starts_with('\u{feff}') { text.trim_start_matches('\u{feff}').to_owned() } else { text }
}
