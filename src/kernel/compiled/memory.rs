//! The memory of both runs. Paths share its pages until they write to them.

use std::rc::Rc;

use super::value::{Value, Values};
use crate::base::{OpKind, low_bits};
use crate::kernel::circuit::{Bits, Wire};
use crate::kernel::core::flat::{Image, PAGE_BYTES};

/// Small, as a path that is set aside costs a copy of each page that is then written.
const PAGE: usize = 1 << 10;
const BLOCK: usize = PAGE_BYTES as usize / PAGE;
/// The bytes of the widest value, and of an `int` or a pointer.
const WIDEST: usize = 8;
const USUAL: usize = 4;

/// One byte of a term, as its wire times [`WIDEST`] plus its index. 0 is no term.
type Cell = u32;

#[derive(Clone)]
struct Page {
    marks: [u8; PAGE],
    unknown: [u8; PAGE],
    cells: Option<Box<[Cell; PAGE]>>,
}

static BLANK: Page = Page { marks: [0; PAGE], unknown: [0; PAGE], cells: None };

type Block = [Option<Rc<Page>>; BLOCK];

#[derive(Clone, Default)]
pub struct Memory {
    blocks: Vec<Option<Rc<Block>>>,
}

/// Bytes on their way from one place to another.
#[derive(Default)]
pub struct Stretch {
    marks: Vec<u8>,
    unknown: Vec<u8>,
    cells: Vec<Cell>,
}

impl Stretch {
    pub fn known(bytes: &[u8]) -> Stretch {
        Stretch { marks: bytes.to_vec(), unknown: vec![0; bytes.len()], cells: vec![0; bytes.len()] }
    }

    /// The low byte of a value, many times.
    pub fn repeated(Value { bits, wire }: Value, length: usize) -> Stretch {
        let (marks, unknown) = (vec![bits.marks as u8; length], vec![bits.unknown as u8; length]);
        Stretch { marks, unknown, cells: vec![cell(wire, 0); length] }
    }
}

fn cell(wire: Wire, index: usize) -> Cell {
    if wire == Wire::NONE { 0 } else { wire.0 * WIDEST as u32 + index as u32 }
}

fn bit_count(bytes: usize) -> u64 {
    bytes as u64 * u64::from(u8::BITS)
}

fn byte_mask(bytes: usize) -> u64 {
    low_bits(bit_count(bytes) as u32)
}

#[inline(always)]
fn number(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
        [a] => a.into(),
        _ => bytes.iter().rfold(0, |value, byte| value << u8::BITS | u64::from(*byte)),
    }
}

#[inline(always)]
fn put(bytes: &mut [u8], value: u64) {
    match bytes.len() {
        USUAL => bytes.copy_from_slice(&(value as u32).to_le_bytes()),
        WIDEST => bytes.copy_from_slice(&value.to_le_bytes()),
        _ => bytes.iter_mut().zip(value.to_le_bytes()).for_each(|(byte, own)| *byte = own),
    }
}

/// How many of the first cells are consecutive bytes of one term.
fn run(cells: &[Cell]) -> usize {
    let follows =
        |pair: &&[Cell]| pair[0] != 0 && pair[1] == pair[0] + 1 && !(pair[1] as usize).is_multiple_of(WIDEST);
    1 + cells.windows(2).take_while(follows).count()
}

impl Page {
    fn cells(&self) -> &[Cell; PAGE] {
        self.cells.as_deref().unwrap_or(&[0; PAGE])
    }

    fn set_cells(&mut self, offset: usize, cells: impl ExactSizeIterator<Item = Cell> + Clone) {
        if self.cells.is_some() || cells.clone().any(|cell| cell != 0) {
            let own = self.cells.get_or_insert_with(|| Box::new([0; PAGE]));
            own[offset..].iter_mut().zip(cells).for_each(|(own, cell)| *own = cell);
        }
    }

    /// The offset and the length of each value in which two pages differ, or may if `suspects` is set.
    fn differences(&self, other: &Page, suspects: bool, found: &mut impl FnMut(usize, usize)) {
        let differs = |from: usize, to: usize| {
            self.marks[from..to] != other.marks[from..to]
                || self.unknown[from..to] != other.unknown[from..to]
                || self.cells()[from..to] != other.cells()[from..to]
                || (suspects && self.unknown[from..to].iter().any(|mask| *mask != 0))
        };
        let lines = (0..PAGE).step_by(WIDEST * WIDEST).filter(|line| differs(*line, line + WIDEST * WIDEST));
        for group in lines.flat_map(|line| (line..line + WIDEST * WIDEST).step_by(WIDEST)) {
            let (mut at, end) = (group, group + WIDEST);
            while at < end {
                let pages = [self, other].map(|page| &page.cells()[at..end]);
                let is_plain =
                    at.is_multiple_of(USUAL) && pages.iter().all(|cells| cells[..USUAL] == [0; USUAL]);
                let length = if is_plain { USUAL } else { run(pages[0]).max(run(pages[1])) };
                differs(at, at + length).then(|| found(at, length));
                at += length;
            }
        }
    }
}

impl Memory {
    pub fn new(image: &Image) -> Memory {
        let mut memory = Memory { blocks: vec![None; image.pages as usize] };
        for (address, bytes) in &image.segments {
            address.inspect(|address| memory.write((*address).into(), &Stretch::known(bytes)));
        }
        memory
    }

    pub fn pages(&self) -> u64 {
        self.blocks.len() as u64
    }

    pub fn size(&self) -> u64 {
        self.pages() * PAGE_BYTES
    }

    pub fn grow(&mut self, pages: u64) {
        self.blocks.resize(self.blocks.len() + pages as usize, None);
    }

    #[inline(always)]
    fn page(&self, index: usize) -> Option<&Page> {
        let block = self.blocks.get(index / BLOCK)?.as_deref();
        Some(block.and_then(|block| block[index % BLOCK].as_deref()).unwrap_or(&BLANK))
    }

    #[inline(always)]
    fn page_mut(&mut self, index: usize) -> Option<&mut Page> {
        let block =
            self.blocks.get_mut(index / BLOCK)?.get_or_insert_with(|| Rc::new([const { None }; BLOCK]));
        Some(Rc::make_mut(Rc::make_mut(block)[index % BLOCK].get_or_insert_with(|| Rc::new(BLANK.clone()))))
    }

    /// The page, the offsets in it, and the offsets in the stretch, of each part of a stretch of memory.
    fn parts(address: u64, length: usize) -> impl Iterator<Item = (usize, [std::ops::Range<usize>; 2])> {
        let (start, end) = (address as usize, address as usize + length);
        (start / PAGE..end.div_ceil(PAGE)).map(move |page| {
            let (from, to) = (start.max(page * PAGE), end.min((page + 1) * PAGE));
            (page, [from - page * PAGE..to - page * PAGE, from - start..to - start])
        })
    }

    /// Here and below, the caller has seen to it that the bytes are in memory.
    pub fn read(&self, address: u64, length: usize) -> Stretch {
        let mut stretch = Stretch::default();
        for (page, [within, _]) in Memory::parts(address, length) {
            let page = self.page(page).unwrap_or(&BLANK);
            stretch.marks.extend(&page.marks[within.clone()]);
            stretch.unknown.extend(&page.unknown[within.clone()]);
            stretch.cells.extend(&page.cells()[within]);
        }
        stretch
    }

    pub fn write(&mut self, address: u64, stretch: &Stretch) {
        for (page, [within, part]) in Memory::parts(address, stretch.marks.len()) {
            let Some(page) = self.page_mut(page) else { return };
            page.marks[within.clone()].copy_from_slice(&stretch.marks[part.clone()]);
            page.unknown[within.clone()].copy_from_slice(&stretch.unknown[part.clone()]);
            page.set_cells(within.start, stretch.cells[part].iter().copied());
        }
    }

    /// A load that stays in one page, and needs no term.
    #[inline(always)]
    pub fn load_quickly(&self, address: u64, bytes: usize) -> Option<Value> {
        let (page, offset) = (self.page(address as usize / PAGE)?, address as usize % PAGE);
        let within = offset..offset + bytes;
        let bits = Bits {
            marks: number(page.marks.get(within.clone())?),
            unknown: number(&page.unknown[within.clone()]),
        };
        let has_term =
            || page.cells.as_ref().is_some_and(|cells| cells[within].iter().any(|cell| *cell != 0));
        (bits.unknown == 0 || !has_term()).then_some(Value::marked(bits))
    }

    /// A store that stays in one page.
    #[inline(always)]
    pub fn store_quickly(&mut self, address: u64, bytes: usize, value: Value) -> Option<()> {
        let (page, offset) = (self.page_mut(address as usize / PAGE)?, address as usize % PAGE);
        put(page.marks.get_mut(offset..offset + bytes)?, value.bits.marks);
        put(&mut page.unknown[offset..offset + bytes], value.bits.unknown);
        match (&mut page.cells, value.has_wire()) {
            (None, false) => {}
            (Some(cells), false) if bytes == USUAL => cells[offset..offset + USUAL].fill(0),
            _ => page.set_cells(offset, (0..bytes).map(|index| cell(value.wire, index))),
        }
        Some(())
    }

    pub fn store(&mut self, address: u64, bytes: usize, value: Value) {
        if self.store_quickly(address, bytes, value).is_none() {
            let [marks, unknown] =
                [value.bits.marks, value.bits.unknown].map(|mask| mask.to_le_bytes()[..bytes].to_vec());
            let cells = (0..bytes).map(|index| cell(value.wire, index)).collect();
            self.write(address, &Stretch { marks, unknown, cells });
        }
    }

    pub fn has_terms(&self, address: u64, bytes: usize) -> bool {
        self.read(address, bytes).cells.iter().any(|cell| *cell != 0)
    }

    /// Only the bits of a load.
    pub fn bits(&self, address: u64, bytes: usize) -> Bits {
        self.load_quickly(address, bytes).map(|value| value.bits).unwrap_or_else(|| {
            let stretch = self.read(address, bytes);
            Bits { marks: number(&stretch.marks), unknown: number(&stretch.unknown) }
        })
    }

    pub fn load(&self, address: u64, bytes: usize, values: &mut Values) -> Value {
        if let Some(value) = self.load_quickly(address, bytes) {
            return value;
        }
        let Stretch { marks, unknown, cells } = self.read(address, bytes);
        let bits = Bits { marks: number(&marks), unknown: number(&unknown) };
        let is_opaque = |at: usize| cells[at] == 0 && unknown[at] != 0;
        if !values.keeps(bits) || (!values.exact && (0..bytes).any(is_opaque)) {
            return Value::marked(bits);
        }
        let (mut whole, mut at) = (values.circuit.constant(0), 0);
        while at < bytes {
            let (length, index) = (run(&cells[at..]), cells[at] as usize % WIDEST);
            let wire = Wire(cells[at] / WIDEST as u32);
            let source = values
                .wire(Value { bits: Bits { marks: marks[at].into(), unknown: unknown[at].into() }, wire });
            let source = if cells[at] == 0 { source } else { wire };
            let steps = [
                (OpKind::ShrU, bit_count(index)),
                (OpKind::And, byte_mask(length)),
                (OpKind::Shl, bit_count(at)),
            ];
            let part = steps
                .into_iter()
                .fold(source, |part, (kind, by)| values.circuit.apply_to(kind.wide(), part, by));
            (whole, at) = (values.circuit.apply(OpKind::Or.wide(), whole, part), at + length);
        }
        values.value(whole, bits)
    }

    /// The address and the length of each value in a stretch, as far as the terms in it show.
    pub fn pieces(&self, address: u64, length: usize) -> Vec<(u64, usize)> {
        let (cells, mut pieces, mut at) = (self.read(address, length).cells, Vec::new(), 0);
        while at < length {
            pieces.push((address + at as u64, run(&cells[at..])));
            at += run(&cells[at..]);
        }
        pieces
    }

    /// The address and the length of each value in which two memories of one size differ. With `suspects`,
    /// also of each unknown one in a page that either has written. Then how many pages that took.
    pub fn differences(&self, other: &Memory, suspects: bool) -> (Vec<(u64, usize)>, usize) {
        let (mut found, mut compared) = (Vec::new(), 0);
        let blocks = self.blocks.iter().zip(&other.blocks).enumerate();
        let written = blocks.filter(|(_, (a, b))| a.as_ref().map(Rc::as_ptr) != b.as_ref().map(Rc::as_ptr));
        for index in written.flat_map(|(block, _)| block * BLOCK..(block + 1) * BLOCK) {
            let [a, b] = [self, other].map(|memory| memory.page(index).unwrap_or(&BLANK));
            if !std::ptr::eq(a, b) {
                a.differences(b, suspects, &mut |offset, length| {
                    found.push(((index * PAGE + offset) as u64, length))
                });
                compared += 1;
            }
        }
        (found, compared)
    }
}
