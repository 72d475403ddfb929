//! Vectors as lists of words, their lanes, and the operands of vector instructions.

use iced_x86::{EncodingKind, OpKind as Kind};

use super::operands::{BYTE, DWORD, Lifter, QWORD, WORD};
use super::registers::{self, VECTOR_WORDS};
use crate::kernel::flat::Operand;
use crate::kernel::operation::{OpKind, Packed, low_bits};

/// From the lowest word.
pub type Vector = Vec<Operand>;

/// Most instructions work on each 128 bits of a vector apart.
pub const HALF: u32 = 128;
const WORD_BYTES: usize = 8;
/// A pick of [`OpKind::Shuffle`] that gives 0.
pub const NO_BYTE: u8 = 0x80;

/// The width of the lanes that a letter in a mnemonic names.
pub fn named_width(letter: &str) -> Option<u32> {
    Some(match letter {
        "b" => BYTE,
        "w" => WORD,
        "d" | "ps" | "ss" => DWORD,
        "q" | "pd" | "sd" => QWORD,
        _ => return None,
    })
}

/// A mnemonic without its last letter, and the width that this names.
pub fn stem(name: &str) -> Option<(&str, u32)> {
    let (stem, letter) = name.split_at_checked(name.len().checked_sub(1)?)?;
    Some((stem, named_width(letter)?))
}

/// A word with this value in each lane.
pub fn repeated(value: u64, width: u32) -> u64 {
    u64::MAX / low_bits(width) * value
}

impl Lifter {
    pub fn is_vex(&self) -> bool {
        self.instruction.encoding() == EncodingKind::VEX
    }

    pub fn is_vector(&self, operand: u32) -> bool {
        self.instruction.op_kind(operand) == Kind::Register && !self.instruction.op_register(operand).is_gpr()
    }

    /// The operands that are not an immediate.
    pub fn operands(&self) -> u32 {
        self.instruction.op_kinds().filter(|kind| matches!(kind, Kind::Register | Kind::Memory)).count()
            as u32
    }

    pub fn immediate(&self) -> usize {
        self.instruction.immediate8().into()
    }

    /// The words of the first operand, or of the first that is a vector register.
    pub fn words(&self) -> usize {
        let operand = (0..self.operands()).find(|operand| self.is_vector(*operand)).unwrap_or(0);
        (self.width(operand) / QWORD) as usize
    }

    /// The words of any operand. One of less than a word has one.
    pub fn vector(&mut self, operand: u32) -> Vector {
        let width = self.width(operand);
        if self.is_vector(operand) {
            let first = registers::slot(self.instruction.op_register(operand));
            return (0..width / QWORD).map(|word| self.builder.get(first + word)).collect();
        }
        if width <= QWORD {
            return vec![self.read(operand)];
        }
        let start = self.address();
        let word = |index: u32| {
            let address = self.add(start, u64::from(index * QWORD / BYTE));
            self.load(address, QWORD)
        };
        (0..width / QWORD).map(word).collect()
    }

    /// An operand, cut or filled with zeros to so many words.
    pub fn sized(&mut self, operand: u32, words: usize) -> Vector {
        let mut vector = self.vector(operand);
        vector.resize(words, 0.into());
        vector
    }

    /// The last operand.
    pub fn source(&mut self) -> Vector {
        self.vector(self.operands() - 1)
    }

    /// The last two operands, as wide as the result. In a legacy form the first of them takes the result.
    pub fn sources(&mut self) -> [Vector; 2] {
        let last = self.operands() - 1;
        [last - 1, last].map(|operand| self.sized(operand, self.words()))
    }

    /// Writes any operand with as much of a vector as it holds. A VEX form clears the rest of its register.
    pub fn set_vector(&mut self, operand: u32, vector: &[Operand]) {
        let width = self.width(operand);
        let word = |index: u32| {
            vector.get(index as usize).copied().filter(|_| index * QWORD < width).unwrap_or(0.into())
        };
        if self.is_vector(operand) {
            let first = registers::slot(self.instruction.op_register(operand));
            let words = if self.is_vex() { VECTOR_WORDS } else { width / QWORD };
            (0..words).for_each(|index| self.builder.set(first + index, word(index)));
        } else if width <= QWORD {
            self.write(operand, word(0));
        } else {
            let start = self.address();
            for index in 0..width / QWORD {
                let address = self.add(start, u64::from(index * QWORD / BYTE));
                self.store(address, QWORD, word(index));
            }
        }
    }

    pub fn lanes(&mut self, vector: &[Operand], width: u32) -> Vec<Operand> {
        let starts = vector
            .iter()
            .flat_map(|word| (0..QWORD).step_by(width as usize).map(move |start| (*word, start)));
        starts.map(|(word, start)| self.field(word, start, width)).collect()
    }

    /// The same as signed numbers of 64 bits, if they are signed.
    pub fn numbers(&mut self, vector: &[Operand], width: u32, is_signed: bool) -> Vec<Operand> {
        let lanes = self.lanes(vector, width);
        lanes.into_iter().map(|lane| if is_signed { self.extend(lane, width) } else { lane }).collect()
    }

    /// The vector that has the low bits of these values as its lanes.
    pub fn joined(&mut self, lanes: &[Operand], width: u32) -> Vector {
        let word = |lanes: &[Operand]| {
            lanes.iter().zip((0..).step_by(width as usize)).fold(0.into(), |word, (lane, start)| {
                let lane = self.low(*lane, width);
                let placed = self.shl(lane, start);
                self.or(word, placed)
            })
        };
        lanes.chunks((QWORD / width) as usize).map(word).collect()
    }

    /// An operation on each lane of a word. A comparison sets a whole lane.
    pub fn on_lanes(&mut self, kind: OpKind, width: u32, a: Operand, b: impl Into<Operand>) -> Operand {
        if width < QWORD {
            return self.builder.packed(Packed { kind, lane: width as u8 }, a, b.into());
        }
        let result = self.apply(kind, QWORD, a, b);
        if kind.is_comparison() { self.extend(result, 1) } else { result }
    }

    /// The bits of `then` that a mask has set, and the others of `otherwise`.
    pub fn blend(&mut self, mask: Operand, then: Operand, otherwise: Operand) -> Operand {
        let inverse = self.xor(mask, u64::MAX);
        let [chosen, kept] = [self.and(then, mask), self.and(otherwise, inverse)];
        self.or(chosen, kept)
    }

    /// Makes a result of each pair of words of the two sources.
    pub fn wordwise(&mut self, mut each: impl FnMut(&mut Self, Operand, Operand) -> Operand) {
        let [a, b] = self.sources();
        let result = Vector::from_iter(a.into_iter().zip(b).map(|(a, b)| each(self, a, b)));
        self.set_vector(0, &result);
    }

    /// Makes a result of each 128 bits of the two sources, given with their index.
    pub fn halfwise(&mut self, mut each: impl FnMut(&mut Self, usize, &[Operand], &[Operand]) -> Vector) {
        let [a, b] = self.sources();
        let words = (HALF / QWORD) as usize;
        let halves = a.chunks(words).zip(b.chunks(words)).enumerate();
        let result = Vector::from_iter(halves.flat_map(|(half, (a, b))| each(self, half, a, b)));
        self.set_vector(0, &result);
    }

    /// The vector whose lanes are those of another that `pick` names for each index, or 0.
    pub fn permuted(
        &mut self,
        from: &[Operand],
        width: u32,
        words: usize,
        pick: impl Fn(usize) -> Option<usize>,
    ) -> Vector {
        let bytes = (width / BYTE) as usize;
        let source = |byte: usize| pick(byte / bytes).map(|lane| lane * bytes + byte % bytes);
        let word = |index: usize| {
            let sources: [_; WORD_BYTES] = std::array::from_fn(|byte| source(index * WORD_BYTES + byte));
            from.iter().enumerate().fold(0.into(), |whole, (number, word)| {
                let own = sources.map(|source| {
                    source.filter(|source| source / WORD_BYTES == number).map(|source| source % WORD_BYTES)
                });
                let part = self.picked(*word, own);
                self.or(whole, part)
            })
        };
        (0..words).map(word).collect()
    }

    /// Bytes of one word. If they all move equally far, that is a shift.
    fn picked(&mut self, word: Operand, picks: [Option<usize>; WORD_BYTES]) -> Operand {
        let mut distances =
            picks.iter().enumerate().filter_map(|(to, from)| Some((to + WORD_BYTES - (*from)?) % WORD_BYTES));
        let Some(distance) = distances.next() else { return 0.into() };
        if distances.all(|other| other == distance) {
            let turned = self.apply(OpKind::Rotl, QWORD, word, distance as u64 * u64::from(BYTE));
            return self
                .and(turned, u64::from_le_bytes(picks.map(|pick| if pick.is_some() { u8::MAX } else { 0 })));
        }
        self.apply(
            OpKind::Shuffle,
            QWORD,
            word,
            u64::from_le_bytes(picks.map(|pick| pick.map_or(NO_BYTE, |from| from as u8))),
        )
    }
}
