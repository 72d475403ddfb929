//! A word of one run, with its marks.

use crate::kernel::circuit::Bits;
use crate::kernel::flat::{Contents, Memory, Stretch, Tag};
use crate::kernel::operation::{Op, Packed};

/// A set of the places at which a run takes secrets, as bits. Past 32 of them, some share a bit.
pub type Origins = u32;

/// Memory keeps the origins of a marked byte as a tag. Most harnesses have one secret, so that has the tag 0.
const FIRST_ORIGIN: Origins = 1;

#[derive(Clone, Copy, Debug, Default)]
pub struct Word {
    pub value: u64,
    /// The bits that are computed from a secret.
    pub marks: u64,
    /// Empty exactly if no bit is marked.
    pub origins: Origins,
}

pub fn tag(origins: Origins) -> Tag {
    if origins == 0 { 0 } else { origins ^ FIRST_ORIGIN }
}

pub fn origins(tag: Tag) -> Origins {
    tag ^ FIRST_ORIGIN
}

impl Word {
    #[inline(always)]
    pub fn plain(value: u64) -> Word {
        Word { value, marks: 0, origins: 0 }
    }

    #[inline(always)]
    pub fn new(value: u64, marks: u64, origins: Origins) -> Word {
        Word { value, marks, origins: if marks == 0 { 0 } else { origins } }
    }

    #[inline(always)]
    pub fn apply(op: Op, a: Word, b: Word) -> Word {
        let value = op.apply(a.value, b.value);
        match a.origins | b.origins {
            0 => Word::plain(value),
            origins => Word::new(value, Bits::apply(op, a.bits(), b.bits()).unknown, origins),
        }
    }

    #[inline(always)]
    pub fn packed(op: Packed, a: Word, b: Word) -> Word {
        let value = op.apply(a.value, b.value);
        match a.origins | b.origins {
            0 => Word::plain(value),
            origins => Word::new(value, Bits::packed(op, a.bits(), b.bits()).unknown, origins),
        }
    }

    /// What would be known of it if the secrets were not.
    #[inline(always)]
    pub fn bits(self) -> Bits {
        Bits::new(self.value, self.marks, self.marks)
    }

    #[inline(always)]
    pub fn contents(self) -> Contents {
        Contents { value: self.value, mask: self.marks }
    }

    /// A word that has been loaded. `tags` are those of its bytes, unless all are 0.
    #[inline(always)]
    pub fn loaded(contents: Contents, tags: Option<&[Tag]>) -> Word {
        let of_tags = |tags: &[Tag]| {
            let marked = tags.iter().zip(contents.mask.to_le_bytes()).filter(|(_, mask)| *mask != 0);
            marked.fold(0, |all, (tag, _)| all | origins(*tag))
        };
        match contents.mask {
            0 => Word::plain(contents.value),
            marks => Word { value: contents.value, marks, origins: tags.map_or(FIRST_ORIGIN, of_tags) },
        }
    }

    pub fn read(memory: &Memory, address: u64, bytes: usize) -> Word {
        let stretch = memory.read(address, bytes as u64);
        Word::loaded(stretch.contents(), Some(&stretch.tags))
    }

    pub fn write(self, memory: &mut Memory, address: u64, bytes: usize) {
        memory.write(address, &Stretch::of(self.contents(), bytes, |_| tag(self.origins)));
    }
}
