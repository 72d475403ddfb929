//! Arithmetic on the integer lanes of vectors.

use iced_x86::OpKind as Kind;

use super::lanes::{Vector, repeated, stem};
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD, WORD};
use crate::kernel::flat::Operand;
use crate::kernel::operation::{OpKind, low_bits};

/// `pmulhrsw` keeps the product from this bit on, rounded.
const ROUNDED_BIT: u64 = 15;

impl Lifter {
    pub fn lift_packed(&mut self, name: &str) -> Lifted {
        match name {
            "pand" | "andps" | "andpd" => self.wordwise(Lifter::and),
            "por" | "orps" | "orpd" => self.wordwise(Lifter::or),
            "pxor" | "xorps" | "xorpd" => self.wordwise(Lifter::xor),
            "pandn" | "andnps" | "andnpd" => {
                self.wordwise(|this, a, b| if a == b { 0.into() } else { this.blend(a, 0.into(), b) })
            }
            "pmuludq" | "pmuldq" => self.wordwise(|this, a, b| {
                let [a, b] = [a, b].map(|word| {
                    if name == "pmuldq" { this.extend(word, DWORD) } else { this.low(word, DWORD) }
                });
                this.mul(a, b)
            }),
            "pmaddwd" => self.wordwise(|this, a, b| this.sums_of_products(a, b, WORD)),
            "pmaddubsw" => self.wordwise(|this, a, b| this.sums_of_products(a, b, BYTE)),
            "pmulhrsw" => self.wordwise(Lifter::rounded_products),
            "psadbw" => self.wordwise(|this, a, b| {
                let [a, b] = [a, b].map(|word| this.lanes(&[word], BYTE));
                this.sum_of_distances(&a, &b)
            }),
            "mpsadbw" => self.halfwise(Lifter::sliding_distances),
            "phminposuw" => self.least_lane(),
            "packsswb" | "packuswb" => self.narrow(WORD, name == "packsswb"),
            "packssdw" | "packusdw" => self.narrow(DWORD, name == "packssdw"),
            _ => {
                let (stem, width) = stem(name)?;
                return self.lift_on_lanes(stem, width);
            }
        }
        Some(())
    }

    fn lift_on_lanes(&mut self, stem: &str, width: u32) -> Lifted {
        let top = repeated(1 << (width - 1), width);
        let plain = |kind| move |this: &mut Self, a, b| this.on_lanes(kind, width, a, b);
        // Each is the unsigned minimum, once its operands and its result have these bits flipped.
        let extreme = |flipped: u64| {
            move |this: &mut Self, a, b| {
                let [a, b] = [this.xor(a, flipped), this.xor(b, flipped)];
                let least = this.on_lanes(OpKind::MinU, width, a, b);
                this.xor(least, flipped)
            }
        };
        match stem {
            "padd" => self.wordwise(plain(OpKind::Add)),
            "psub" => self.wordwise(plain(OpKind::Sub)),
            "pmull" => self.wordwise(plain(OpKind::Mul)),
            "pmulh" => self.wordwise(plain(OpKind::MulHighS)),
            "pmulhu" => self.wordwise(plain(OpKind::MulHighU)),
            "pcmpeq" => self.wordwise(plain(OpKind::Eq)),
            "pcmpgt" => self.wordwise(|this, a, b| this.on_lanes(OpKind::LtS, width, b, a)),
            "pminu" => self.wordwise(extreme(0)),
            "pmaxu" => self.wordwise(extreme(u64::MAX)),
            "pmins" => self.wordwise(extreme(top)),
            "pmaxs" => self.wordwise(extreme(!top)),
            "padds" => self.wordwise(|this, a, b| this.saturated(OpKind::Add, width, a, b)),
            "psubs" => self.wordwise(|this, a, b| this.saturated(OpKind::Sub, width, a, b)),
            "paddus" => self.wordwise(|this, a, b| {
                let room = this.xor(a, u64::MAX);
                let added = this.on_lanes(OpKind::MinU, width, b, room);
                this.on_lanes(OpKind::Add, width, a, added)
            }),
            "psubus" => self.wordwise(|this, a, b| {
                let taken = this.on_lanes(OpKind::MinU, width, a, b);
                this.on_lanes(OpKind::Sub, width, a, taken)
            }),
            "pavg" => self.wordwise(|this, a, b| {
                let [either, one] = [this.or(a, b), this.xor(a, b)];
                let half = this.on_lanes(OpKind::ShrU, width, one, 1);
                this.on_lanes(OpKind::Sub, width, either, half)
            }),
            "psign" => self.wordwise(|this, a, b| this.with_sign(width, a, b)),
            "pabs" => self.wordwise(|this, _, b| this.with_sign(width, b, b)),
            "phadd" => self.horizontal(width, plain(OpKind::Add)),
            "phsub" => self.horizontal(width, plain(OpKind::Sub)),
            "phadds" => self.horizontal(width, |this, a, b| this.saturated(OpKind::Add, width, a, b)),
            "phsubs" => self.horizontal(width, |this, a, b| this.saturated(OpKind::Sub, width, a, b)),
            "psll" => self.shift_lanes(OpKind::Shl, width),
            "psrl" => self.shift_lanes(OpKind::ShrU, width),
            "psra" => self.shift_lanes(OpKind::ShrS, width),
            "psllv" => self.shift_each(OpKind::Shl, width),
            "psrlv" => self.shift_each(OpKind::ShrU, width),
            "psrav" => self.shift_each(OpKind::ShrS, width),
            _ => return None,
        }
        Some(())
    }

    /// Each lane that is negative, as all ones.
    pub fn negatives(&mut self, width: u32, word: Operand) -> Operand {
        self.on_lanes(OpKind::ShrS, width, word, u64::from(width - 1))
    }

    fn saturated(&mut self, kind: OpKind, width: u32, a: Operand, b: Operand) -> Operand {
        let result = self.on_lanes(kind, width, a, b);
        let changed = self.xor(a, result);
        let other = if kind == OpKind::Add { self.xor(b, result) } else { self.xor(a, b) };
        let both = self.and(changed, other);
        let [overflows, sign] = [self.negatives(width, both), self.negatives(width, a)];
        let limit = self.xor(sign, repeated(low_bits(width - 1), width));
        self.blend(overflows, limit, result)
    }

    /// Each lane of `a` times the sign of that of `b`.
    fn with_sign(&mut self, width: u32, a: Operand, b: Operand) -> Operand {
        let [is_negative, is_zero] = [self.negatives(width, b), self.on_lanes(OpKind::Eq, width, b, 0)];
        let flipped = self.xor(a, is_negative);
        let signed = self.on_lanes(OpKind::Sub, width, flipped, is_negative);
        self.blend(is_zero, 0.into(), signed)
    }

    /// Combines each even lane with the next.
    pub fn horizontal(&mut self, width: u32, combine: impl Fn(&mut Self, Operand, Operand) -> Operand) {
        self.halfwise(|this, _, a, b| {
            let both = [a, b].concat();
            let [even, odd] =
                [0, 1].map(|first| this.permuted(&both, width, a.len(), |lane| Some(2 * lane + first)));
            even.into_iter().zip(odd).map(|(even, odd)| combine(this, even, odd)).collect()
        });
    }

    /// A count past the width clears a lane, or fills it with its sign.
    fn shifted_lanes(
        &mut self,
        kind: OpKind,
        lanes: u32,
        width: u32,
        word: Operand,
        count: Operand,
    ) -> Operand {
        let near = self.apply(OpKind::MinU, QWORD, count, u64::from(width - 1));
        let shifted = if lanes == 1 {
            self.apply(kind, width, word, near)
        } else {
            self.on_lanes(kind, width, word, near)
        };
        let is_near = self.below(count, u64::from(width));
        if kind == OpKind::ShrS { shifted } else { self.select(is_near, shifted, 0) }
    }

    fn shift_lanes(&mut self, kind: OpKind, width: u32) {
        let last = self.instruction.op_count() - 1;
        let count = if self.instruction.op_kind(last) == Kind::Immediate8 {
            (self.immediate() as u64).into()
        } else {
            self.vector(last)[0]
        };
        let words = self.vector(last - 1);
        let result = Vector::from_iter(
            words.into_iter().map(|word| self.shifted_lanes(kind, QWORD / width, width, word, count)),
        );
        self.set_vector(0, &result);
    }

    fn shift_each(&mut self, kind: OpKind, width: u32) {
        self.wordwise(|this, a, b| {
            let pairs = this.lanes(&[a], width).into_iter().zip(this.lanes(&[b], width));
            let lanes =
                Vec::from_iter(pairs.map(|(lane, count)| this.shifted_lanes(kind, 1, width, lane, count)));
            this.joined(&lanes, width)[0]
        });
    }

    /// The nearest number that a lane of this width holds.
    fn clamped(&mut self, number: Operand, width: u32, is_signed: bool) -> Operand {
        let least = if is_signed { u64::MAX << (width - 1) } else { 0 };
        let most = least.wrapping_add(low_bits(width));
        let [is_low, is_high] = [self.less(number, least), self.less(most, number)];
        let capped = self.select(is_high, most, number);
        self.select(is_low, least, capped)
    }

    fn narrow(&mut self, width: u32, is_signed: bool) {
        self.halfwise(|this, _, a, b| {
            let numbers = this.numbers(&[a, b].concat(), width, true);
            let lanes =
                Vec::from_iter(numbers.into_iter().map(|number| this.clamped(number, width / 2, is_signed)));
            this.joined(&lanes, width / 2)
        });
    }

    /// Of bytes, the first factor is unsigned and the sum saturates.
    fn sums_of_products(&mut self, a: Operand, b: Operand, width: u32) -> Operand {
        let factors =
            self.numbers(&[a], width, width != BYTE).into_iter().zip(self.numbers(&[b], width, true));
        let products = Vec::from_iter(factors.map(|(a, b)| self.mul(a, b)));
        let sums = Vec::from_iter(products.chunks(2).map(|pair| {
            let sum = self.add(pair[0], pair[1]);
            if width == BYTE { self.clamped(sum, WORD, true) } else { sum }
        }));
        self.joined(&sums, 2 * width)[0]
    }

    fn rounded_products(&mut self, a: Operand, b: Operand) -> Operand {
        let factors = self.numbers(&[a], WORD, true).into_iter().zip(self.numbers(&[b], WORD, true));
        let lanes = Vec::from_iter(factors.map(|(a, b)| {
            let product = self.mul(a, b);
            let raised = self.add(product, 1 << (ROUNDED_BIT - 1));
            self.shr(raised, ROUNDED_BIT)
        }));
        self.joined(&lanes, WORD)[0]
    }

    fn sum_of_distances(&mut self, a: &[Operand], b: &[Operand]) -> Operand {
        a.iter().zip(b).fold(0.into(), |sum, (a, b)| {
            let least = self.apply(OpKind::MinU, QWORD, *a, *b);
            let [over, under] = [self.sub(*a, least), self.sub(*b, least)];
            let distance = self.or(over, under);
            let distance = self.low(distance, BYTE);
            self.add(sum, distance)
        })
    }

    /// `mpsadbw`: four bytes of the second source against eight windows of the first. Three bits say which.
    fn sliding_distances(&mut self, half: usize, a: &[Operand], b: &[Operand]) -> Vector {
        const WINDOW: usize = 4;
        const CONTROL_BITS: usize = 3;
        let control = self.immediate() >> (CONTROL_BITS * half);
        let [a, b] = [self.lanes(a, BYTE), self.lanes(b, BYTE)];
        let block = &b[control % WINDOW * WINDOW..][..WINDOW];
        let windows = a[control & WINDOW..].windows(WINDOW).take(a.len() / 2);
        let sums = Vec::from_iter(windows.map(|window| self.sum_of_distances(window, block)));
        self.joined(&sums, WORD)
    }

    /// `phminposuw`: the least lane, and above it its index.
    fn least_lane(&mut self) {
        let source = self.source();
        let least =
            self.lanes(&source, WORD).into_iter().zip(0..).fold(u64::MAX.into(), |least, (lane, index)| {
                let raised = self.shl(lane, u64::from(WORD));
                let keyed = self.or(raised, index);
                self.apply(OpKind::MinU, QWORD, least, keyed)
            });
        let swapped = self.apply(OpKind::Rotl, DWORD, least, u64::from(WORD));
        self.set_vector(0, &[swapped]);
    }
}
