//! Floating point in vector registers, with rounding to the nearest. The flags of its exceptions are not kept.

use super::flags::Flag;
use super::lanes::{Vector, named_width};
use super::operands::{DWORD, Lifted, Lifter, QWORD};
use crate::kernel::flat::Operand;
use crate::kernel::operation::{FloatKind, FloatOp, Function, Integer, low_bits};

/// For each predicate of `cmpps`, the outcomes that make it true: 1 less, 2 equal, 4 greater and 8 unordered.
const PREDICATES: [u8; 16] = [2, 1, 3, 8, 13, 14, 12, 7, 10, 9, 11, 0, 5, 6, 4, 15];

/// What the immediate of `roundps` may ask for, unless it has the next bit set, which asks for the nearest.
const ROUNDINGS: [FloatKind; 4] = [FloatKind::Nearest, FloatKind::Floor, FloatKind::Ceil, FloatKind::Trunc];

fn fraction_bits(width: u32) -> u32 {
    (if width == QWORD { f64::MANTISSA_DIGITS } else { f32::MANTISSA_DIGITS }) - 1
}

fn infinity(width: u32) -> u64 {
    low_bits(width - 1) & !low_bits(fraction_bits(width))
}

/// The bits that every quiet NaN has.
fn quiet(width: u32) -> u64 {
    infinity(width) | 1 << (fraction_bits(width) - 1)
}

fn sign_bit(width: u32) -> u64 {
    1 << (width - 1)
}

impl Lifter {
    pub fn lift_float(&mut self, name: &str) -> Lifted {
        if let Some(conversion) = name.strip_prefix("cvt") {
            return self.convert_floats(conversion);
        }
        let (stem, suffix) = name.split_at_checked(name.len().checked_sub(2)?)?;
        let width = named_width(suffix)?;
        let shape = (width, suffix.starts_with('s'));
        let imm = self.immediate();
        let binary =
            |kind| move |this: &mut Self, _, [_, a, b]: [Operand; 3]| this.rounded(kind, width, &[a, b]);
        let unary = |kind| move |this: &mut Self, _, [.., b]: [Operand; 3]| this.rounded(kind, width, &[b]);
        match stem {
            "add" => self.floatwise(shape, binary(FloatKind::Add)),
            "sub" => self.floatwise(shape, binary(FloatKind::Sub)),
            "mul" => self.floatwise(shape, binary(FloatKind::Mul)),
            "div" => self.floatwise(shape, binary(FloatKind::Div)),
            "sqrt" => self.floatwise(shape, unary(FloatKind::Sqrt)),
            "round" => self.floatwise(
                shape,
                unary(ROUNDINGS[if imm & ROUNDINGS.len() == 0 { imm % ROUNDINGS.len() } else { 0 }]),
            ),
            "addsub" => self.floatwise(shape, |this, lane, all| {
                binary(if lane % 2 == 0 { FloatKind::Sub } else { FloatKind::Add })(this, lane, all)
            }),
            "min" | "max" => self.floatwise(shape, |this, _, [_, a, b]| {
                let is_first =
                    this.float(if stem == "min" { FloatKind::Lt } else { FloatKind::Gt }, width, &[a, b]);
                this.select(is_first, a, b)
            }),
            "cmp" => {
                let predicate =
                    PREDICATES[imm % if self.is_vex() { PREDICATES.len() } else { PREDICATES.len() / 2 }];
                self.floatwise(shape, |this, _, [_, a, b]| {
                    let wanted = this
                        .outcomes(width, a, b)
                        .into_iter()
                        .enumerate()
                        .filter(|(bit, _)| predicate >> bit & 1 == 1);
                    let holds = wanted.fold(0.into(), |any, (_, outcome)| this.or(any, outcome));
                    this.extend(holds, 1)
                });
            }
            "comi" | "ucomi" => {
                let [a, b] = self.sources().map(|source| self.low(source[0], width));
                let [less, equal, _, unordered] = self.outcomes(width, a, b);
                self.set_order(less, equal, unordered);
            }
            "hadd" | "hsub" => self.horizontal(width, |this, a, b| {
                let kind = if stem == "hadd" { FloatKind::Add } else { FloatKind::Sub };
                let pairs = this.lanes(&[a], width).into_iter().zip(this.lanes(&[b], width));
                let lanes = Vec::from_iter(pairs.map(|(a, b)| this.rounded(kind, width, &[a, b])));
                this.joined(&lanes, width)[0]
            }),
            "dp" => self.halfwise(|this, _, a, b| this.dot_product(width, a, b)),
            _ => return self.fused(stem, shape),
        }
        Some(())
    }

    /// Sets the flags as a comparison of floats does.
    pub fn set_order(&mut self, less: Operand, equal: Operand, unordered: Operand) {
        let flags = [
            (Flag::Carry, self.or(less, unordered)),
            (Flag::Zero, self.or(equal, unordered)),
            (Flag::Parity, unordered),
        ];
        self.set_only(&flags);
    }

    fn float(&mut self, kind: FloatKind, width: u32, operands: &[Operand]) -> Operand {
        self.builder.opaque(Function::Float(FloatOp { kind, wide: width == QWORD }), operands)
    }

    fn is_nan(&mut self, width: u32, value: Operand) -> Operand {
        let magnitude = self.low(value, width - 1);
        self.below(infinity(width), magnitude)
    }

    /// Whether the first is less, equal, greater, or neither.
    fn outcomes(&mut self, width: u32, a: Operand, b: Operand) -> [Operand; 4] {
        let [less, equal, greater] =
            [FloatKind::Lt, FloatKind::Eq, FloatKind::Gt].map(|kind| self.float(kind, width, &[a, b]));
        let [first, second] = [self.is_nan(width, a), self.is_nan(width, b)];
        [less, equal, greater, self.or(first, second)]
    }

    /// A result with this processor's NaNs: the first among the operands made quiet, or else the negative one.
    fn with_nans(&mut self, width: u32, result: Operand, operands: &[Operand]) -> Operand {
        let is_invalid = self.is_nan(width, result);
        let own = self.select(is_invalid, quiet(width) | sign_bit(width), result);
        operands.iter().rfold(own, |others, operand| {
            let [is_nan, quieted] = [self.is_nan(width, *operand), self.or(*operand, quiet(width))];
            self.select(is_nan, quieted, others)
        })
    }

    fn rounded(&mut self, kind: FloatKind, width: u32, operands: &[Operand]) -> Operand {
        let result = self.float(kind, width, operands);
        self.with_nans(width, result, operands)
    }

    /// Makes each lane from its index and those of the first operand and the two sources. A scalar form makes only
    /// the lowest, and keeps the others of its first source.
    fn floatwise(
        &mut self,
        (width, is_scalar): (u32, bool),
        each: impl Fn(&mut Self, usize, [Operand; 3]) -> Operand,
    ) {
        let [a, b] = self.sources();
        let result = self.on_floats((width, is_scalar), &a, [&a, &a, &b], each);
        self.set_vector(0, &result);
    }

    fn on_floats(
        &mut self,
        (width, is_scalar): (u32, bool),
        rest: &[Operand],
        operands: [&[Operand]; 3],
        each: impl Fn(&mut Self, usize, [Operand; 3]) -> Operand,
    ) -> Vector {
        let operands = operands.map(|vector| self.lanes(vector, width));
        let count = if is_scalar { 1 } else { operands[0].len() };
        let lanes =
            Vec::from_iter((0..count).map(|lane| each(self, lane, operands.each_ref().map(|own| own[lane]))));
        if is_scalar { self.with_lowest(rest, lanes[0], width) } else { self.joined(&lanes, width) }
    }

    /// As in `fnmsub231`: the negated product of the second and the third operand, less the first.
    fn fused(&mut self, stem: &str, shape: (u32, bool)) -> Lifted {
        let (kind, order) = stem.strip_prefix('f')?.split_at_checked(stem.len().checked_sub(4)?)?;
        let subtracts = match kind.trim_start_matches('n') {
            "madd" => [false, false],
            "msub" => [true, true],
            "maddsub" => [true, false],
            "msubadd" => [false, true],
            _ => return None,
        };
        ["132", "213", "231"].contains(&order).then_some(())?;
        let width = shape.0;
        let given = [0, 1, 2].map(|operand| self.sized(operand, self.words()));
        let ordered = std::array::from_fn(|at| given[usize::from(order.as_bytes()[at] - b'1')].as_slice());
        let result = self.on_floats(shape, &given[0], ordered, |this, lane, [a, b, c]| {
            let factor = this.xor(a, if kind.starts_with('n') { sign_bit(width) } else { 0 });
            let term = this.xor(c, if subtracts[lane % 2] { sign_bit(width) } else { 0 });
            let result = this.float(FloatKind::MultiplyAdd, width, &[factor, b, term]);
            this.with_nans(width, result, &[a, b, c])
        });
        self.set_vector(0, &result);
        Some(())
    }

    /// The high bits of the immediate choose the products, and the low ones the lanes that get their sum.
    fn dot_product(&mut self, width: u32, a: &[Operand], b: &[Operand]) -> Vector {
        const PRODUCT_BIT: usize = 4;
        let imm = self.immediate();
        let pairs = self.lanes(a, width).into_iter().zip(self.lanes(b, width)).enumerate();
        let product = |(lane, (a, b))| match imm >> (PRODUCT_BIT + lane) & 1 {
            0 => 0.into(),
            _ => self.rounded(FloatKind::Mul, width, &[a, b]),
        };
        let mut terms = Vec::from_iter(pairs.map(product));
        let count = terms.len();
        while terms.len() > 1 {
            terms = terms.chunks(2).map(|pair| self.rounded(FloatKind::Add, width, pair)).collect();
        }
        self.joined(
            &Vec::from_iter((0..count).map(|lane| if imm >> lane & 1 == 1 { terms[0] } else { 0.into() })),
            width,
        )
    }

    /// As in `tsd2si`, which cuts a double to an integer.
    fn convert_floats(&mut self, conversion: &str) -> Lifted {
        let (from, to) = conversion.trim_start_matches('t').split_once('2')?;
        let last = self.operands() - 1;
        let width_of = |name: &str, operand: u32| match name {
            "si" => Some(self.width(operand)),
            "dq" => Some(DWORD),
            _ => named_width(name),
        };
        let [old_width, width] = [width_of(from, last)?, width_of(to, 0)?];
        let is_integer = |name: &str| matches!(name, "si" | "dq");
        let source = self.source();
        let is_scalar = from.starts_with('s');
        let count =
            if is_scalar { 1 } else { (self.width(0) / width).min(self.width(last) / old_width) as usize };
        let lanes = Vec::from_iter(self.lanes(&source, old_width).into_iter().take(count).map(|lane| {
            if is_integer(from) {
                self.float(
                    FloatKind::FromInteger(if old_width == QWORD { Integer::I64 } else { Integer::I32 }),
                    width,
                    &[lane],
                )
            } else if is_integer(to) {
                self.rounded_to_integer(lane, old_width, width, conversion.starts_with('t'))
            } else {
                self.resized(lane, old_width, width)
            }
        }));
        let result = if is_scalar && self.is_vector(0) {
            let rest = self.vector(last - 1);
            self.with_lowest(&rest, lanes[0], width)
        } else {
            self.joined(&lanes, width)
        };
        self.set_vector(0, &result);
        Some(())
    }

    /// What does not fit gives the least integer.
    fn rounded_to_integer(&mut self, value: Operand, old_width: u32, width: u32, cuts: bool) -> Operand {
        let integer = if width == QWORD { Integer::I64 } else { Integer::I32 };
        let whole = if cuts { value } else { self.float(FloatKind::Nearest, old_width, &[value]) };
        let [exceeds, nearest] = [FloatKind::Exceeds(integer), FloatKind::Saturate(integer)]
            .map(|kind| self.float(kind, old_width, &[whole]));
        self.select(exceeds, sign_bit(width), nearest)
    }

    /// A NaN keeps its sign and the top of its fraction.
    fn resized(&mut self, value: Operand, old_width: u32, width: u32) -> Operand {
        let number = self.float(FloatKind::Resize, width, &[value]);
        let at_top = self.shl(value, u64::from(QWORD - fraction_bits(old_width)));
        let fraction = self.shr(at_top, u64::from(QWORD - fraction_bits(width)));
        let sign = self.sign(value, old_width);
        let sign = self.shl(sign, u64::from(width - 1));
        let nan = self.or(sign, fraction);
        let [nan, is_nan] = [self.or(nan, quiet(width)), self.is_nan(old_width, value)];
        self.select(is_nan, nan, number)
    }
}
