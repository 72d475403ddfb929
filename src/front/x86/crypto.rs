//! AES-NI, carry-less multiplication, and the rounds of SHA-1 and SHA-256 (FIPS 197 and FIPS 180-4).

use super::lanes::Vector;
use super::operands::{BYTE, DWORD, Lifted, Lifter};
use super::registers::VECTORS;
use crate::kernel::flat::Operand;
use crate::kernel::operation::{Function, Half, OpKind};

/// AES's state has so many rows and columns of bytes.
const ROWS: usize = 4;

/// The bits of the immediate that choose the factors of `pclmulqdq`.
const FACTOR_BITS: [usize; 2] = [0, 4];

const SHA1_CONSTANTS: [u64; 4] = [0x5a82_7999, 0x6ed9_eba1, 0x8f1b_bcdc, 0xca62_c1d6];
const SHA1_ROTATIONS: [u64; 2] = [5, 30];

/// SHA-256's functions Σ0, Σ1, σ0 and σ1: two rotations, and a third rotation or a shift.
type Sigma = ([u64; 3], OpKind);
const BIG_SIGMA: [Sigma; 2] = [([2, 13, 22], OpKind::Rotr), ([6, 11, 25], OpKind::Rotr)];
const SMALL_SIGMA: [Sigma; 2] = [([7, 18, 3], OpKind::ShrU), ([17, 19, 10], OpKind::ShrU)];

impl Lifter {
    pub fn lift_crypto(&mut self, name: &str) -> Lifted {
        let imm = self.immediate();
        match name {
            "aesenc" | "aesenclast" | "aesdec" | "aesdeclast" => {
                self.halfwise(|this, _, state, key| {
                    this.aes_round(state, key, name.contains("dec"), name.ends_with("last"))
                });
            }
            "aesimc" => {
                self.wordwise(|this, _, word| this.builder.opaque(Function::InverseMixColumns, &[word]))
            }
            "aeskeygenassist" => self.wordwise(|this, _, word| {
                let substituted = this.builder.opaque(Function::SubBytes, &[word]);
                let column = this.field(substituted, DWORD, DWORD);
                let turned = this.apply(OpKind::Rotr, DWORD, column, u64::from(BYTE));
                let turned = this.xor(turned, imm as u64);
                this.joined(&[column, turned], DWORD)[0]
            }),
            "pclmulqdq" => self.halfwise(|this, _, a, b| {
                let factors = [a[imm >> FACTOR_BITS[0] & 1], b[imm >> FACTOR_BITS[1] & 1]];
                [Half::Low, Half::High]
                    .map(|half| this.builder.opaque(Function::CarrylessProduct(half), &factors))
                    .to_vec()
            }),
            "sha1rnds4" => self
                .on_columns(|this, state, words| this.sha1_rounds(state, words, imm % SHA1_CONSTANTS.len())),
            "sha1nexte" => self.on_columns(|this, [.., a], [w3, w2, w1, w0]| {
                let e = this.apply(OpKind::Rotl, DWORD, a, SHA1_ROTATIONS[1]);
                [w3, w2, w1, this.total(&[w0, e])]
            }),
            "sha1msg1" => self.on_columns(|this, [w3, w2, w1, w0], [.., w5, w4]| {
                [this.xor(w5, w3), this.xor(w4, w2), this.xor(w3, w1), this.xor(w2, w0)]
            }),
            "sha1msg2" => self.on_columns(|this, [x3, x2, x1, x0], [w15, w14, w13, _]| {
                let mut next = |x: Operand, w: Operand| {
                    let mixed = this.xor(x, w);
                    this.apply(OpKind::Rotl, DWORD, mixed, 1)
                };
                let w16 = next(x0, w13);
                [next(x3, w16), next(x2, w15), next(x1, w14), w16]
            }),
            "sha256rnds2" => self.on_columns(Lifter::sha256_rounds),
            "sha256msg1" => self.on_columns(|this, [w0, w1, w2, w3], [w4, ..]| {
                [(w0, w1), (w1, w2), (w2, w3), (w3, w4)]
                    .map(|(word, next)| this.plus_sigma(word, SMALL_SIGMA[0], next))
            }),
            "sha256msg2" => self.on_columns(|this, [x0, x1, x2, x3], [.., w14, w15]| {
                let [w16, w17] =
                    [this.plus_sigma(x0, SMALL_SIGMA[1], w14), this.plus_sigma(x1, SMALL_SIGMA[1], w15)];
                [w16, w17, this.plus_sigma(x2, SMALL_SIGMA[1], w16), this.plus_sigma(x3, SMALL_SIGMA[1], w17)]
            }),
            _ => return None,
        }
        Some(())
    }

    fn aes_round(&mut self, state: &[Operand], key: &[Operand], is_inverse: bool, is_last: bool) -> Vector {
        let (shift, substitution, mixing) = match is_inverse {
            false => (1, Function::SubBytes, Function::MixColumns),
            true => (ROWS - 1, Function::InverseSubBytes, Function::InverseMixColumns),
        };
        let shifted = self.permuted(state, BYTE, state.len(), |byte| {
            Some((byte + byte % ROWS * shift * ROWS) % (ROWS * ROWS))
        });
        let word = |(word, key): (Operand, &Operand)| {
            let substituted = self.builder.opaque(substitution, &[word]);
            let mixed = if is_last { substituted } else { self.builder.opaque(mixing, &[substituted]) };
            self.xor(mixed, *key)
        };
        shifted.into_iter().zip(key).map(word).collect()
    }

    /// Makes the four 32-bit lanes of a result from those of the sources. Each list starts with the lowest.
    fn on_columns(&mut self, each: impl FnOnce(&mut Self, [Operand; 4], [Operand; 4]) -> [Operand; 4]) {
        let [a, b] = [0, 1].map(|operand| {
            let vector = self.vector(operand);
            let lanes = self.lanes(&vector, DWORD);
            std::array::from_fn(|lane| lanes[lane])
        });
        let lanes = each(self, a, b);
        let result = self.joined(&lanes, DWORD);
        self.set_vector(0, &result);
    }

    fn total(&mut self, terms: &[Operand]) -> Operand {
        terms.iter().fold(0.into(), |sum, term| self.apply(OpKind::Add, DWORD, sum, *term))
    }

    fn parity(&mut self, [a, b, c]: [Operand; 3]) -> Operand {
        let partial = self.xor(a, b);
        self.xor(partial, c)
    }

    fn majority(&mut self, [a, b, c]: [Operand; 3]) -> Operand {
        let differ = self.xor(a, b);
        self.blend(differ, c, a)
    }

    fn plus_sigma(&mut self, sum: Operand, (counts, last): Sigma, word: Operand) -> Operand {
        let kinds = [OpKind::Rotr, OpKind::Rotr, last];
        let parts = std::array::from_fn(|part| self.apply(kinds[part], DWORD, word, counts[part]));
        let sigma = self.parity(parts);
        self.total(&[sum, sigma])
    }

    /// Four rounds. The first word has `e` added already.
    fn sha1_rounds(
        &mut self,
        [mut d, mut c, mut b, mut a]: [Operand; 4],
        words: [Operand; 4],
        stage: usize,
    ) -> [Operand; 4] {
        let mut e = 0.into();
        for word in words.into_iter().rev() {
            let mixed = match stage {
                0 => self.blend(b, c, d),
                2 => self.majority([b, c, d]),
                _ => self.parity([b, c, d]),
            };
            let turned = self.apply(OpKind::Rotl, DWORD, a, SHA1_ROTATIONS[0]);
            let next = self.total(&[mixed, turned, word, e, SHA1_CONSTANTS[stage].into()]);
            [e, d, c, b, a] = [d, c, self.apply(OpKind::Rotl, DWORD, b, SHA1_ROTATIONS[1]), a, next];
        }
        [d, c, b, a]
    }

    /// Two rounds, whose words and constants are added up in `xmm0`.
    fn sha256_rounds(
        &mut self,
        [mut h, mut g, mut d, mut c]: [Operand; 4],
        [mut f, mut e, mut b, mut a]: [Operand; 4],
    ) -> [Operand; 4] {
        for word in self.lanes(&[self.builder.get(VECTORS)], DWORD) {
            let [choice, majority] = [self.blend(e, f, g), self.majority([a, b, c])];
            let first = self.total(&[h, choice, word]);
            let first = self.plus_sigma(first, BIG_SIGMA[1], e);
            let second = self.plus_sigma(majority, BIG_SIGMA[0], a);
            [h, g, f, e, d, c, b, a] =
                [g, f, e, self.total(&[d, first]), c, b, a, self.total(&[first, second])];
        }
        [f, e, b, a]
    }
}
