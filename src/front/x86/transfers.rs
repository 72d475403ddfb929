//! Moves of vectors and of their parts: whole, extended, inserted, extracted, masked and gathered.

use iced_x86::{OpKind as Kind, Register};

use super::flags::Flag;
use super::lanes::{HALF, Vector, named_width, repeated, stem};
use super::operands::{BYTE, DWORD, Lifted, Lifter, QWORD};
use super::registers::{self, MXCSR, RDI, RSP, VECTOR_REGISTERS, VECTOR_WORDS, VECTORS};
use crate::kernel::flat::{Operand, Sight};
use crate::kernel::operation::{OpKind, low_bits};

const HALF_WORDS: usize = (HALF / QWORD) as usize;

impl Lifter {
    pub fn lift_transfer(&mut self, name: &str) -> Lifted {
        let result = match name {
            "movdqa" | "movdqu" | "movaps" | "movups" | "movapd" | "movupd" | "lddqu" => self.source(),
            "movntdq" | "movntdqa" | "movntps" | "movntpd" | "movntq" => self.source(),
            "movq" | "movq2dq" | "movdq2q" => self.sized(1, 1),
            "movd" | "movss" | "movsd" => self.scalar_move(name),
            "movlps" | "movlpd" | "movhps" | "movhpd" | "movlhps" | "movhlps" => self.half_move(name),
            "pmovmskb" | "movmskps" | "movmskpd" => self.signs(named_width(name.rsplit("msk").next()?)?),
            "pextrb" | "pextrw" | "pextrd" | "pextrq" => self.extract(stem(name)?.1),
            "extractps" => self.extract(DWORD),
            "extracti128" | "extractf128" => self.extract(HALF),
            "pinsrb" | "pinsrw" | "pinsrd" | "pinsrq" => self.insert(stem(name)?.1),
            "inserti128" | "insertf128" => self.insert(HALF),
            "pbroadcastb" | "pbroadcastw" | "pbroadcastd" | "pbroadcastq" => self.broadcast(stem(name)?.1),
            "broadcastss" => self.broadcast(DWORD),
            "broadcastsd" => self.broadcast(QWORD),
            "broadcasti128" | "broadcastf128" => self.broadcast(HALF),
            "pmaskmovd" | "maskmovps" => self.masked_move(DWORD)?,
            "pmaskmovq" | "maskmovpd" => self.masked_move(QWORD)?,
            "stmxcsr" => vec![self.builder.get(MXCSR)],
            _ if name.starts_with("pmovsx") || name.starts_with("pmovzx") => self.widened(name)?,
            _ if name.contains("gather") && self.instruction.is_vsib() => self.gather(name)?,
            _ => return self.without_result(name),
        };
        if !result.is_empty() {
            self.set_vector(0, &result);
        }
        Some(())
    }

    fn without_result(&mut self, name: &str) -> Lifted {
        match name {
            "zeroupper" | "zeroall" => {
                let first = if name == "zeroall" { 0 } else { HALF_WORDS as u32 };
                for register in 0..VECTOR_REGISTERS {
                    (first..VECTOR_WORDS)
                        .for_each(|word| self.builder.set(VECTORS + register * VECTOR_WORDS + word, 0));
                }
            }
            "ptest" => self.test_vectors(u64::MAX),
            "testps" => self.test_vectors(repeated(1 << (DWORD - 1), DWORD)),
            "testpd" => self.test_vectors(1 << (QWORD - 1)),
            "maskmovdqu" | "maskmovq" if self.instruction.op0_kind() == Kind::MemorySegRDI => {
                let [values, masks] = [self.vector(1), self.vector(2)];
                let start = self.in_segment(self.builder.get(RDI));
                self.masked_store(start, BYTE, &masks, &values);
            }
            _ => return None,
        }
        Some(())
    }

    /// A move of the lowest lane. Between two vector registers, `movss` and `movsd` keep the other lanes.
    fn scalar_move(&mut self, name: &str) -> Vector {
        let width = if name == "movsd" { QWORD } else { DWORD };
        let last = self.operands() - 1;
        let source = self.vector(last);
        if self.is_vector(0) && self.is_vector(last) {
            let rest = self.vector(last - 1);
            return self.with_lowest(&rest, source[0], width);
        }
        vec![self.low(source[0], width)]
    }

    /// A vector of 128 bits with another lowest lane.
    pub fn with_lowest(&mut self, rest: &[Operand], lane: Operand, width: u32) -> Vector {
        vec![self.blend(low_bits(width).into(), lane, rest[0]), rest[1]]
    }

    fn half_move(&mut self, name: &str) -> Vector {
        if self.is_memory(0) {
            return vec![self.vector(1)[usize::from(name.starts_with("movh"))]];
        }
        let [a, b] = self.sources();
        match name {
            "movlps" | "movlpd" => vec![b[0], a[1]],
            "movhlps" => vec![b[1], a[1]],
            _ => vec![a[0], b[0]],
        }
    }

    fn signs(&mut self, width: u32) -> Vector {
        let starts = (0..).step_by((QWORD / width) as usize);
        let all = self.source().into_iter().zip(starts).fold(0.into(), |all, (word, start)| {
            let signs = self.apply(OpKind::Extract, QWORD, word, repeated(1 << (width - 1), width));
            let placed = self.shl(signs, start);
            self.or(all, placed)
        });
        vec![all]
    }

    fn extract(&mut self, width: u32) -> Vector {
        let source = self.source();
        let lane = self.immediate() % (source.len() * QWORD as usize / width as usize);
        self.permuted(&source, width, HALF_WORDS, |to| (to == 0).then_some(lane))
    }

    fn insert(&mut self, width: u32) -> Vector {
        let both = self.sources().concat();
        let words = self.words();
        let lanes = words * QWORD as usize / width as usize;
        let lane = self.immediate() % lanes;
        self.permuted(&both, width, words, |to| Some(if to == lane { lanes } else { to }))
    }

    fn broadcast(&mut self, width: u32) -> Vector {
        let source = self.source();
        self.permuted(&source, width, self.words(), |_| Some(0))
    }

    /// As in `pmovsxbw`.
    fn widened(&mut self, name: &str) -> Option<Vector> {
        let (rest, wide) = stem(name)?;
        let (kind, narrow) = stem(rest)?;
        let source = self.source();
        let ratio = (wide / narrow) as usize;
        let is_signed = kind == "pmovsx";
        // A signed lane goes to the top of its place, and is shifted down from there.
        let place = if is_signed { ratio - 1 } else { 0 };
        let placed =
            self.permuted(&source, narrow, self.words(), |to| (to % ratio == place).then_some(to / ratio));
        let extend = |word| {
            if is_signed { self.on_lanes(OpKind::ShrS, wide, word, u64::from(wide - narrow)) } else { word }
        };
        Some(placed.into_iter().map(extend).collect())
    }

    fn test_vectors(&mut self, bits: u64) {
        let [a, b] = [self.vector(0), self.vector(1)];
        let [both, second_only] = [0, u64::MAX].map(|inversion| {
            let any = a.iter().zip(&b).fold(0.into(), |any, (a, b)| {
                let a = self.xor(*a, inversion);
                let own = self.and(a, *b);
                self.or(any, own)
            });
            let any = self.and(any, bits);
            self.eq(any, 0)
        });
        self.set_only(&[(Flag::Zero, both), (Flag::Carry, second_only)]);
    }

    /// Whether a lane is accessed, which is seen, and where. One that is not goes to the top of the stack instead,
    /// which is always there.
    fn masked_address(&mut self, mask: Operand, width: u32, address: Operand) -> [Operand; 2] {
        let is_chosen = self.sign(mask, width);
        self.builder.show(Sight::Address, [is_chosen; 2]);
        [is_chosen, self.select(is_chosen, address, self.builder.get(RSP))]
    }

    fn masked_load(&mut self, mask: Operand, width: u32, address: Operand, otherwise: Operand) -> Operand {
        let [is_chosen, address] = self.masked_address(mask, width, address);
        let loaded = self.load(address, width);
        self.select(is_chosen, loaded, otherwise)
    }

    fn masked_store(&mut self, start: Operand, width: u32, masks: &[Operand], values: &[Operand]) {
        let lanes = self.lanes(masks, width).into_iter().zip(self.lanes(values, width));
        for ((mask, value), offset) in lanes.zip((0..).step_by((width / BYTE) as usize)) {
            let address = self.add(start, offset);
            let [is_chosen, address] = self.masked_address(mask, width, address);
            let old = self.load(address, width);
            let new = self.select(is_chosen, value, old);
            self.store(address, width, new);
        }
    }

    /// A store has no result.
    fn masked_move(&mut self, width: u32) -> Option<Vector> {
        let start = self.address();
        let masks = self.vector(1);
        if self.is_memory(0) {
            let values = self.vector(2);
            self.masked_store(start, width, &masks, &values);
            return Some(Vec::new());
        }
        let masks = self.lanes(&masks, width).into_iter().zip((0..).step_by((width / BYTE) as usize));
        let lanes = Vec::from_iter(masks.map(|(mask, offset)| {
            let address = self.add(start, offset);
            self.masked_load(mask, width, address, 0.into())
        }));
        Some(self.joined(&lanes, width))
    }

    /// As in `pgatherdq`, whose indices have 32 bits and whose elements have 64.
    fn gather(&mut self, name: &str) -> Option<Vector> {
        let (index_letter, element_letters) = name.split("gather").nth(1)?.split_at_checked(1)?;
        let [index_width, width] = [named_width(index_letter)?, named_width(element_letters)?];
        let index: Register = self.instruction.memory_index();
        let indices = Vector::from_iter(
            (0..index.size() as u32 * BYTE / QWORD)
                .map(|word| self.builder.get(registers::slot(index) + word)),
        );
        let indices = self.numbers(&indices, index_width, true);
        let [old, masks] = [0, 2].map(|operand| {
            let vector = self.vector(operand);
            self.lanes(&vector, width)
        });
        let lanes = Vec::from_iter(indices.into_iter().zip(masks).zip(old).map(|((index, mask), old)| {
            let offset = self.offset_with(index);
            let address = self.in_segment(offset);
            self.masked_load(mask, width, address, old)
        }));
        self.set_vector(2, &[]);
        Some(self.joined(&lanes, width))
    }
}
