//! Instructions that rearrange and blend the lanes of vectors. None is an event, even with a secret pattern.

use super::lanes::{HALF, NO_BYTE, Vector, named_width, repeated};
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD, WORD};
use super::registers::VECTORS;
use crate::kernel::flat::Operand;
use crate::kernel::operation::OpKind;

/// One field of an immediate that has one of so many bits for each lane.
fn field(immediate: usize, index: usize, bits: usize) -> usize {
    (immediate >> (index * bits % BYTE as usize)) % (1 << bits)
}

impl Lifter {
    pub fn lift_shuffle(&mut self, name: &str) -> Lifted {
        let imm = self.immediate();
        let has_immediate = self.operands() < self.instruction.op_count();
        // In `arrange`, the lanes of the second source come after the `n` lanes of the first.
        match name {
            "pshufd" => self.arrange(DWORD, |_, lane, n| Some(n + field(imm, lane, 2))),
            "permilps" if has_immediate => self.arrange(DWORD, |_, lane, n| Some(n + field(imm, lane, 2))),
            "permilpd" if has_immediate => {
                self.arrange(QWORD, |half, lane, n| Some(n + field(imm, n * half + lane, 1)))
            }
            "pshufw" => self.arrange(WORD, |_, lane, n| Some(n + field(imm, lane, 2))),
            "pshuflw" => self
                .arrange(WORD, |_, lane, n| Some(n + if lane < n / 2 { field(imm, lane, 2) } else { lane })),
            "pshufhw" => self.arrange(WORD, |_, lane, n| {
                Some(n + if lane < n / 2 { lane } else { n / 2 + field(imm, lane, 2) })
            }),
            "shufps" => self.arrange(DWORD, |_, lane, n| Some(lane / 2 * n + field(imm, lane, 2))),
            "shufpd" => self.arrange(QWORD, |half, lane, n| Some(lane * n + field(imm, n * half + lane, 1))),
            "movddup" => self.arrange(QWORD, |_, _, n| Some(n)),
            "movsldup" => self.arrange(DWORD, |_, lane, n| Some(n + (lane & !1))),
            "movshdup" => self.arrange(DWORD, |_, lane, n| Some(n + (lane | 1))),
            "palignr" => {
                self.arrange(BYTE, |_, lane, n| (lane + imm < 2 * n).then_some((lane + imm + n) % (2 * n)))
            }
            "pslldq" => self.arrange(BYTE, |_, lane, n| Some(n + lane.checked_sub(imm)?)),
            "psrldq" => self.arrange(BYTE, |_, lane, n| (lane + imm < n).then_some(n + lane + imm)),
            "pblendw" => self.arrange(WORD, |_, lane, n| Some(lane + n * field(imm, lane, 1))),
            "pblendd" | "blendps" => {
                self.arrange(DWORD, |half, lane, n| Some(lane + n * field(imm, n * half + lane, 1)))
            }
            "blendpd" => self.arrange(QWORD, |half, lane, n| Some(lane + n * field(imm, n * half + lane, 1))),
            "insertps" => {
                let from = if self.is_memory(self.operands() - 1) { 0 } else { field(imm, 3, 2) };
                let kept = |lane: usize, n: usize| if lane == field(imm, 2, 2) { n + from } else { lane };
                self.arrange(DWORD, |_, lane, n| (field(imm, lane, 1) == 0).then_some(kept(lane, n)));
            }
            "permq" | "permpd" => self.across(QWORD, |lane, n| Some(n + field(imm, lane, 2))),
            "perm2i128" | "perm2f128" => {
                const CLEARS: usize = 8;
                self.across(HALF, |lane, n| {
                    Some(field(imm, lane, 4)).filter(|own| own & CLEARS == 0).map(|own| own % (2 * n))
                });
            }
            "pshufb" => self.halfwise(|this, _, table, picks| {
                picks.iter().map(|picks| this.looked_up(table, *picks)).collect()
            }),
            "permilps" => self.halfwise(|this, _, table, picks| this.chosen(table, picks, DWORD, 0)),
            "permilpd" => self.halfwise(|this, _, table, picks| this.chosen(table, picks, QWORD, 1)),
            "permd" | "permps" => {
                let [picks, table] = self.sources();
                let result = self.chosen(&table, &picks, DWORD, 0);
                self.set_vector(0, &result);
            }
            "pblendvb" | "blendvps" | "blendvpd" => {
                self.blend_by_signs(named_width(name.rsplit('v').next()?)?)
            }
            _ => return self.interleave(name),
        }
        Some(())
    }

    /// As in `punpckhbw` and `unpcklps`.
    fn interleave(&mut self, name: &str) -> Lifted {
        let (side, letters) = name.trim_start_matches('p').strip_prefix("unpck")?.split_at_checked(1)?;
        let width = named_width(letters).or_else(|| named_width(letters.get(..1)?))?;
        self.arrange(width, |_, lane, n| Some(lane % 2 * n + lane / 2 + if side == "h" { n / 2 } else { 0 }));
        Some(())
    }

    /// Within each half, gives each lane the one that `pick` names, from the half, the lane and the number of lanes.
    /// An instruction with one source has it second.
    fn arrange(&mut self, width: u32, pick: impl Fn(usize, usize, usize) -> Option<usize>) {
        let each = |this: &mut Self, half: usize, a: &[Operand], b: &[Operand]| {
            let lanes = a.len() * (QWORD / width) as usize;
            this.permuted(&[a, b].concat(), width, a.len(), |lane| pick(half, lane, lanes))
        };
        if self.operands() > 1 {
            return self.halfwise(each);
        }
        let only = self.vector(0);
        let result = each(self, 0, &only, &only);
        self.set_vector(0, &result);
    }

    /// The same across a whole vector.
    fn across(&mut self, width: u32, pick: impl Fn(usize, usize) -> Option<usize>) {
        let both = self.sources().concat();
        let words = self.words();
        let result =
            self.permuted(&both, width, words, |lane| pick(lane, words * QWORD as usize / width as usize));
        self.set_vector(0, &result);
    }

    /// Each byte picks one of a table of one word or two, or 0 by its top bit.
    fn looked_up(&mut self, table: &[Operand], picks: Operand) -> Operand {
        const SECOND_WORD_BIT: u64 = 3;
        let [low, high] = *table else { return self.apply(OpKind::Shuffle, QWORD, table[0], picks) };
        let raised = self.shl(picks, u64::from(BYTE - 1) - SECOND_WORD_BIT);
        let of_high = self.and(raised, repeated(NO_BYTE.into(), BYTE));
        let of_low = self.xor(of_high, repeated(NO_BYTE.into(), BYTE));
        let [first, second] = [(low, of_high), (high, of_low)].map(|(word, others)| {
            let own = self.or(picks, others);
            self.apply(OpKind::Shuffle, QWORD, word, own)
        });
        self.or(first, second)
    }

    /// Each lane picks one of a table, by its bits from the first that counts.
    fn chosen(&mut self, table: &[Operand], picks: &[Operand], width: u32, first_bit: u32) -> Vector {
        let table = self.lanes(table, width);
        let lanes = Vec::from_iter(self.lanes(picks, width).into_iter().map(|pick| {
            let mut left = table.clone();
            for bit in first_bit..first_bit + table.len().ilog2() {
                let is_odd = self.field(pick, bit, 1);
                left = left.chunks(2).map(|pair| self.select(is_odd, pair[1], pair[0])).collect();
            }
            left[0]
        }));
        self.joined(&lanes, width)
    }

    /// A legacy form has its signs in `xmm0`.
    fn blend_by_signs(&mut self, width: u32) {
        let first = u32::from(self.is_vex());
        let [a, b] = [self.vector(first), self.vector(first + 1)];
        let signs = if self.is_vex() {
            self.vector(first + 2)
        } else {
            vec![self.builder.get(VECTORS), self.builder.get(VECTORS + 1)]
        };
        let result = Vector::from_iter((0..a.len()).map(|word| {
            let mask = self.negatives(width, signs[word]);
            self.blend(mask, b[word], a[word])
        }));
        self.set_vector(0, &result);
    }
}
