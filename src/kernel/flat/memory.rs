//! Sparse memory with 64-bit addresses and permissions. Copies of it share each page until they write to it.
//!
//! A byte has a value, a mask and a tag, whose meaning is its user's: a concrete run keeps its marks there, and
//! the lockstep walk its unknown bits and its terms. For both, a byte whose mask is 0 is a plain number.

use std::ops::Range;
use std::rc::Rc;

/// Small, as a path that is set aside costs a copy of each page that is then written.
const PAGE: usize = 1 << 10;
/// The pages of one table.
const TABLE: usize = 1 << 7;

pub type Tag = u32;

/// What a program may do with a page. Each allows those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    None,
    Read,
    Write,
}

#[derive(Clone)]
struct Page {
    values: [u8; PAGE],
    masks: [u8; PAGE],
    tags: Option<Box<[Tag; PAGE]>>,
}

#[derive(Clone)]
struct Table {
    pages: [Rc<Page>; TABLE],
    access: [Access; TABLE],
}

#[derive(Clone)]
pub struct Memory {
    /// From address 0 up to the highest that has been used.
    tables: Vec<Rc<Table>>,
    /// What all other addresses have: zeros, and no access.
    unused: Rc<Table>,
}

/// Up to eight bytes, as words.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Contents {
    pub value: u64,
    pub mask: u64,
}

/// Bytes on their way from one place to another.
#[derive(Clone, Default, PartialEq)]
pub struct Stretch {
    pub values: Vec<u8>,
    pub masks: Vec<u8>,
    pub tags: Vec<Tag>,
}

#[inline(always)]
fn word(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        [a] => a.into(),
        _ => bytes.iter().rfold(0, |value, byte| value << u8::BITS | u64::from(*byte)),
    }
}

#[inline(always)]
fn set_word(bytes: &mut [u8], value: u64) {
    match bytes {
        [_, _, _, _, _, _, _, _] => bytes.copy_from_slice(&value.to_le_bytes()),
        [_, _, _, _] => bytes.copy_from_slice(&(value as u32).to_le_bytes()),
        _ => bytes.iter_mut().zip(value.to_le_bytes()).for_each(|(byte, own)| *byte = own),
    }
}

impl Stretch {
    /// The bytes of a word, each with the tag for its index.
    pub fn of(contents: Contents, bytes: usize, tag: impl Fn(usize) -> Tag) -> Stretch {
        let [values, masks] =
            [contents.value, contents.mask].map(|word| word.to_le_bytes()[..bytes].to_vec());
        Stretch { values, masks, tags: (0..bytes).map(tag).collect() }
    }

    /// Its bytes as words, if it has no more than eight.
    pub fn contents(&self) -> Contents {
        Contents { value: word(&self.values), mask: word(&self.masks) }
    }
}

impl Page {
    fn tags(&self) -> &[Tag; PAGE] {
        self.tags.as_deref().unwrap_or(&[0; PAGE])
    }

    /// A page gets room for tags only once it has one that is not 0.
    #[inline(always)]
    fn set_tags(&mut self, offset: usize, tags: impl Iterator<Item = Tag> + Clone) {
        if self.tags.is_some() || tags.clone().fold(0, |any, tag| any | tag) != 0 {
            let own = self.tags.get_or_insert_with(|| Box::new([0; PAGE]));
            own[offset..].iter_mut().zip(tags).for_each(|(own, tag)| *own = tag);
        }
    }

    fn fill(&mut self, within: Range<usize>, contents: Contents, tag: Tag) {
        self.values[within.clone()].fill(contents.value as u8);
        self.masks[within.clone()].fill(contents.mask as u8);
        self.set_tags(within.start, std::iter::repeat_n(tag, within.len()));
    }
}

/// The page, the offsets in it, and the offsets in the stretch, of each part of a stretch of memory.
fn parts(address: u64, length: u64) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
    let start = address as usize;
    let end = start + length as usize;
    (start / PAGE..end.div_ceil(PAGE)).filter(move |_| length > 0).map(move |page| {
        let from = start.max(page * PAGE);
        let to = end.min((page + 1) * PAGE);
        (page, from - page * PAGE..to - page * PAGE, from - start..to - start)
    })
}

impl Default for Memory {
    fn default() -> Self {
        let blank = Rc::new(Page { values: [0; PAGE], masks: [0; PAGE], tags: None });
        let unused =
            Table { pages: std::array::from_fn(|_| Rc::clone(&blank)), access: [Access::None; TABLE] };
        Memory { tables: Vec::new(), unused: Rc::new(unused) }
    }
}

impl Memory {
    /// Nothing is at this address or above it.
    pub const LIMIT: u64 = 1 << 34;
    /// Access is set for multiples of this many bytes.
    pub const GRAIN: u64 = PAGE as u64;

    #[inline(always)]
    fn table(&self, page: usize) -> &Table {
        self.tables.get(page / TABLE).unwrap_or(&self.unused)
    }

    fn page(&self, page: usize) -> &Rc<Page> {
        &self.table(page).pages[page % TABLE]
    }

    fn table_mut(&mut self, page: usize) -> &mut Rc<Table> {
        if self.tables.len() <= page / TABLE {
            self.tables.resize(page / TABLE + 1, Rc::clone(&self.unused));
        }
        &mut self.tables[page / TABLE]
    }

    fn page_mut(&mut self, page: usize) -> &mut Rc<Page> {
        &mut Rc::make_mut(self.table_mut(page)).pages[page % TABLE]
    }

    fn access(&self, page: usize) -> Access {
        self.table(page).access[page % TABLE]
    }

    /// Sets what the program may do with a stretch below [`Memory::LIMIT`].
    pub fn protect(&mut self, address: u64, length: u64, access: Access) {
        let unused = Rc::clone(&self.unused);
        let fresh = Rc::new(Table { access: [access; TABLE], ..Table::clone(&unused) });
        let mut page = address as usize / PAGE;
        let end = (address + length).div_ceil(Memory::GRAIN) as usize;
        while page < end {
            let table = self.table_mut(page);
            let past = end.min((page + 1).next_multiple_of(TABLE));
            if past - page == TABLE && Rc::ptr_eq(table, &unused) {
                *table = Rc::clone(&fresh);
            } else {
                Rc::make_mut(table).access[page % TABLE..][..past - page].fill(access);
            }
            page = past;
        }
    }

    pub fn allows(&self, address: u64, length: u64, access: Access) -> bool {
        let is_below = address.checked_add(length).is_some_and(|end| end <= Memory::LIMIT);
        is_below && parts(address, length).all(|(page, ..)| self.access(page) >= access)
    }

    /// Whether an access is allowed at an address, and the last address up to `most` of which the same is true.
    pub fn region(&self, address: u64, most: u64, access: Access) -> (bool, u64) {
        let is_allowed = |page: usize| self.access(page) >= access;
        let first = address as usize / PAGE;
        let last = (most as usize / PAGE).min(self.tables.len() * TABLE);
        let other = (first..=last).find(|page| is_allowed(*page) != is_allowed(first));
        (is_allowed(first), other.map_or(most, |page| (page * PAGE) as u64 - 1))
    }

    /// A load that is allowed and stays in one page, with its tags if that page has any.
    #[inline(always)]
    pub fn load_quickly(&self, address: u64, bytes: usize) -> Option<(Contents, Option<&[Tag]>)> {
        let number = address as usize / PAGE;
        let table =
            self.tables.get(number / TABLE).filter(|table| table.access[number % TABLE] >= Access::Read)?;
        let page = &table.pages[number % TABLE];
        let within = address as usize % PAGE..address as usize % PAGE + bytes;
        let contents = Contents {
            value: word(page.values.get(within.clone())?),
            mask: word(&page.masks[within.clone()]),
        };
        Some((contents, page.tags.as_ref().map(|tags| &tags[within])))
    }

    /// Whether so many words in one page, which has no tags, all have these contents and may be read or written.
    #[inline(always)]
    pub fn repeats_word(&self, address: u64, words: usize, contents: Contents, writes: bool) -> bool {
        let number = address as usize / PAGE;
        let table = self.table(number);
        let page = &table.pages[number % TABLE];
        let within = address as usize % PAGE..address as usize % PAGE + words * size_of::<u64>();
        let repeats =
            |bytes: &[u8], own: u64| bytes.as_chunks().0.iter().all(|word| u64::from_le_bytes(*word) == own);
        table.access[number % TABLE] >= if writes { Access::Write } else { Access::Read }
            && page.tags.is_none()
            && page.masks.get(within.clone()).is_some_and(|masks| repeats(masks, contents.mask))
            && repeats(&page.values[within], contents.value)
    }

    /// A store that is allowed and stays in one page. The tags matter only where the mask is not 0.
    #[inline(always)]
    pub fn store_quickly(
        &mut self,
        address: u64,
        bytes: usize,
        contents: Contents,
        tag: impl Fn(usize) -> Tag + Clone,
    ) -> Option<()> {
        let number = address as usize / PAGE;
        let table = self
            .tables
            .get_mut(number / TABLE)
            .filter(|table| table.access[number % TABLE] == Access::Write)?;
        let page = Rc::make_mut(&mut Rc::make_mut(table).pages[number % TABLE]);
        let offset = address as usize % PAGE;
        set_word(page.values.get_mut(offset..offset + bytes)?, contents.value);
        set_word(&mut page.masks[offset..offset + bytes], contents.mask);
        if page.tags.is_some() || tag(0) != 0 {
            page.set_tags(offset, (0..bytes).map(tag));
        }
        Some(())
    }

    /// Here and below, the stretch is below [`Memory::LIMIT`], and permissions are not looked at.
    pub fn read(&self, address: u64, length: u64) -> Stretch {
        let mut stretch = Stretch::default();
        for (page, within, _) in parts(address, length) {
            let page = self.page(page);
            stretch.values.extend(&page.values[within.clone()]);
            stretch.masks.extend(&page.masks[within.clone()]);
            stretch.tags.extend(&page.tags()[within]);
        }
        stretch
    }

    /// Whether a stretch may be read, and has these bytes.
    pub fn has(&self, address: u64, stretch: &Stretch) -> bool {
        parts(address, stretch.values.len() as u64).all(|(number, within, part)| {
            let page = self.page(number);
            self.access(number) >= Access::Read
                && page.values[within.clone()] == stretch.values[part.clone()]
                && page.masks[within.clone()] == stretch.masks[part.clone()]
                && page.tags()[within] == stretch.tags[part]
        })
    }

    pub fn values(&self, address: u64, length: u64) -> Vec<u8> {
        Vec::from_iter(parts(address, length).map(|(page, within, _)| &self.page(page).values[within]))
            .concat()
    }

    /// Whether a stretch has a bit that is set both in a value, if `is_set`, and in its mask.
    pub fn has_masked(&self, address: u64, length: u64, is_set: bool) -> bool {
        let ignored = if is_set { 0 } else { u8::MAX };
        parts(address, length).any(|(page, within, _)| {
            let Page { values, masks, .. } = &**self.page(page);
            let bytes = values[within.clone()].iter().zip(&masks[within]);
            bytes.fold(0, |any, (value, mask)| any | ((value | ignored) & mask)) != 0
        })
    }

    pub fn write(&mut self, address: u64, stretch: &Stretch) {
        for (page, within, part) in parts(address, stretch.values.len() as u64) {
            let page = Rc::make_mut(self.page_mut(page));
            page.values[within.clone()].copy_from_slice(&stretch.values[part.clone()]);
            page.masks[within.clone()].copy_from_slice(&stretch.masks[part.clone()]);
            page.set_tags(within.start, stretch.tags[part].iter().copied());
        }
    }

    /// Writes plain numbers.
    pub fn put(&mut self, address: u64, bytes: &[u8]) {
        self.put_masked(address, bytes, 0, 0);
    }

    /// Writes values that all have one mask and one tag.
    pub fn put_masked(&mut self, address: u64, bytes: &[u8], mask: u8, tag: Tag) {
        for (page, within, part) in parts(address, bytes.len() as u64) {
            let page = Rc::make_mut(self.page_mut(page));
            page.fill(within.clone(), Contents { value: 0, mask: mask.into() }, tag);
            page.values[within].copy_from_slice(&bytes[part]);
        }
    }

    /// Repeats the low byte of some contents. All the pages that it fills whole are one.
    pub fn fill(&mut self, address: u64, length: u64, contents: Contents, tag: Tag) {
        let blank = Rc::clone(&self.unused.pages[0]);
        let mut whole = (contents.value as u8 == 0 && contents.mask as u8 == 0).then_some(blank);
        for (page, within, _) in parts(address, length) {
            let is_whole = within.len() == PAGE;
            match whole.as_ref().filter(|_| is_whole) {
                Some(whole) if Rc::ptr_eq(whole, self.page(page)) => {}
                Some(whole) => *self.page_mut(page) = Rc::clone(whole),
                None => {
                    Rc::make_mut(self.page_mut(page)).fill(within, contents, tag);
                    whole = whole.or(is_whole.then(|| Rc::clone(self.page(page))));
                }
            }
        }
    }

    /// Copies as `memmove` does.
    pub fn copy(&mut self, to: u64, from: u64, length: u64) {
        const AT_ONCE: u64 = 1 << 16;
        let mut offsets = Vec::from_iter((0..length).step_by(AT_ONCE as usize));
        if to > from {
            offsets.reverse();
        }
        for offset in offsets {
            self.write(to + offset, &self.read(from + offset, AT_ONCE.min(length - offset)));
        }
    }

    /// The tables that two memories do not share, by their first pages.
    fn unshared<'a>(&'a self, other: &'a Memory) -> impl Iterator<Item = (usize, [&'a Table; 2])> {
        let firsts = (0..self.tables.len().max(other.tables.len())).map(|table| table * TABLE);
        firsts
            .map(|first| (first, [self.table(first), other.table(first)]))
            .filter(|(_, [a, b])| !std::ptr::eq(*a, *b))
    }

    /// Whether a program may do the same with each address of both.
    pub fn has_layout_of(&self, other: &Memory) -> bool {
        self.unshared(other).all(|(_, [a, b])| a.access == b.access)
    }

    /// The address of each line of `LINE` bytes in which two memories differ, and how many pages that took.
    /// With `suspects`, also of each line that has a mask, in a page that they do not share.
    pub fn differences<const LINE: usize>(&self, other: &Memory, suspects: bool) -> (Vec<u64>, usize) {
        let mut lines = Vec::new();
        let mut compared = 0;
        for (first, [a, b]) in self.unshared(other) {
            for (page, (a, b)) in
                (first..).zip(a.pages.iter().zip(&b.pages)).filter(|(_, (a, b))| !Rc::ptr_eq(a, b))
            {
                let differs = |start: &usize| {
                    let line = *start..start + LINE;
                    a.values[line.clone()] != b.values[line.clone()]
                        || a.masks[line.clone()] != b.masks[line.clone()]
                        || a.tags()[line.clone()] != b.tags()[line.clone()]
                        || (suspects && a.masks[line] != [0; LINE])
                };
                lines.extend(
                    (0..PAGE).step_by(LINE).filter(differs).map(|start| (page * PAGE + start) as u64),
                );
                compared += 1;
            }
        }
        (lines, compared)
    }
}
