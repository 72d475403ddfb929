//! The comparisons of strings of SSE4.2, which the C library uses.

use super::flags::Flag;
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD, WORD};
use super::registers::{RAX, RCX, RDX, VECTOR_WORDS, VECTORS};
use crate::kernel::flat::{Operand, Slot};
use crate::kernel::operation::OpKind;

/// The bits of the immediate.
const HAS_WORDS: usize = 1;
const IS_SIGNED: usize = 1 << 1;
const AGGREGATION_BIT: usize = 2;
const IS_NEGATED: usize = 1 << 4;
const ONLY_WITHIN: usize = 1 << 5;
/// It asks for the last index and not the first, or for a mask of lanes and not of bits.
const OTHER_OUTPUT: usize = 1 << 6;

#[derive(Clone, Copy)]
enum Aggregation {
    EqualAny,
    Ranges,
    EqualEach,
    EqualOrdered,
}

/// The characters of a vector, each with whether it is before the end of its string.
struct Text {
    characters: Vec<Operand>,
    is_within: Vec<Operand>,
}

impl Lifter {
    /// As in `pcmpistri`, whose lengths are implicit and whose result is an index.
    pub fn lift_text(&mut self, name: &str) -> Lifted {
        let (lengths, output) = name.strip_prefix("pcmp")?.split_once("str")?;
        let imm = self.immediate();
        let width = if imm & HAS_WORDS == 0 { BYTE } else { WORD };
        let length_width = if output.ends_with("64") { QWORD } else { DWORD };
        let [a, b] = [(0, RAX), (1, RDX)].map(|(operand, length)| {
            self.text(operand, width, (lengths == "e").then_some((length, length_width)))
        });
        let matches = Vec::from_iter((0..b.characters.len()).map(|at| {
            let found = self.aggregate(&a, &b, at);
            let flip = if imm & ONLY_WITHIN == 0 { 1.into() } else { b.is_within[at] };
            if imm & IS_NEGATED == 0 { found } else { self.xor(found, flip) }
        }));
        let bits = self.joined(&matches, 1)[0];
        let last = matches.len() - 1;
        let flags = [
            (Flag::Carry, self.ne(bits, 0)),
            (Flag::Zero, self.not(b.is_within[last])),
            (Flag::Sign, self.not(a.is_within[last])),
            (Flag::Overflow, matches[0]),
        ];
        self.set_only(&flags);
        if output.starts_with('i') {
            self.set_index(bits, matches.len() as u64)
        } else {
            self.set_mask(&matches, width)
        }
        Some(())
    }

    /// With no length in a register, a string ends at its first zero.
    fn text(&mut self, operand: u32, width: u32, length: Option<(Slot, u32)>) -> Text {
        let vector = self.vector(operand);
        let characters = self.numbers(&vector, width, self.immediate() & IS_SIGNED != 0);
        let magnitude = length.map(|(register, width)| {
            let signed = self.extend(self.builder.get(register), width);
            let [is_negative, negated] = [self.sign(signed, QWORD), self.sub(0, signed)];
            self.select(is_negative, negated, signed)
        });
        let mut so_far = 1.into();
        let is_within = Vec::from_iter(characters.iter().zip(0..).map(|(character, at)| {
            let own = if let Some(magnitude) = magnitude {
                self.below(at, magnitude)
            } else {
                self.ne(*character, 0)
            };
            so_far = self.and(so_far, own);
            so_far
        }));
        Text { characters, is_within }
    }

    fn all(&mut self, flags: &[Operand]) -> Operand {
        flags.iter().fold(1.into(), |all, flag| self.and(all, *flag))
    }

    fn any(&mut self, flags: &[Operand]) -> Operand {
        flags.iter().fold(0.into(), |any, flag| self.or(any, *flag))
    }

    /// Whether two characters are within their strings and in a relation.
    fn related(&mut self, kind: OpKind, (a, first): (&Text, usize), (b, second): (&Text, usize)) -> Operand {
        let holds = self.apply(kind, QWORD, a.characters[first], b.characters[second]);
        self.all(&[holds, a.is_within[first], b.is_within[second]])
    }

    /// Whether the second string matches at a position.
    fn aggregate(&mut self, a: &Text, b: &Text, at: usize) -> Operand {
        use Aggregation::*;
        let modes = [EqualAny, Ranges, EqualEach, EqualOrdered];
        let count = a.characters.len();
        match modes[(self.immediate() >> AGGREGATION_BIT) % modes.len()] {
            EqualAny => {
                let each = Vec::from_iter((0..count).map(|own| self.related(OpKind::Eq, (a, own), (b, at))));
                self.any(&each)
            }
            Ranges => {
                let each = Vec::from_iter((0..count).step_by(2).map(|low| {
                    let ends = [
                        self.related(OpKind::LeS, (a, low), (b, at)),
                        self.related(OpKind::LeS, (b, at), (a, low + 1)),
                    ];
                    self.all(&ends)
                }));
                self.any(&each)
            }
            EqualEach => {
                let either = self.or(a.is_within[at], b.is_within[at]);
                let ways = [self.not(either), self.related(OpKind::Eq, (a, at), (b, at))];
                self.any(&ways)
            }
            EqualOrdered => {
                let each = Vec::from_iter((0..count - at).map(|own| {
                    let ways =
                        [self.not(a.is_within[own]), self.related(OpKind::Eq, (a, own), (b, at + own))];
                    self.any(&ways)
                }));
                self.all(&each)
            }
        }
    }

    fn set_index(&mut self, bits: Operand, none: u64) {
        let index = if self.immediate() & OTHER_OUTPUT == 0 {
            self.apply(OpKind::TrailingZeros, QWORD, bits, 0)
        } else {
            let zeros = self.apply(OpKind::LeadingZeros, QWORD, bits, 0);
            self.xor(zeros, u64::from(QWORD - 1))
        };
        let index = self.select(bits, index, none);
        self.builder.set(RCX, index);
    }

    fn set_mask(&mut self, matches: &[Operand], width: u32) {
        let spread = Vec::from_iter(matches.iter().map(|own| self.extend(*own, 1)));
        let mut mask = self.joined(&spread, if self.immediate() & OTHER_OUTPUT == 0 { 1 } else { width });
        mask.resize(if self.is_vex() { VECTOR_WORDS } else { VECTOR_WORDS / 2 } as usize, 0.into());
        (VECTORS..).zip(mask).for_each(|(slot, word)| self.builder.set(slot, word));
    }
}
