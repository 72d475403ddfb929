//! The memory of one concrete run. Most of it is never touched, so it is kept in chunks.

use crate::kernel::core::flat::{Image, PAGE_BYTES};

const CHUNK: usize = 1 << 14;

pub struct Memory {
    chunks: Vec<Option<Box<[u8; CHUNK]>>>,
}

impl Memory {
    pub fn new(image: &Image) -> Memory {
        let mut memory = Memory { chunks: Vec::new() };
        memory.resize(image.pages);
        for (address, bytes) in &image.segments {
            address.and_then(|address| memory.write(address.into(), bytes));
        }
        memory
    }

    pub fn pages(&self) -> u64 {
        (self.chunks.len() * CHUNK) as u64 / PAGE_BYTES
    }

    pub fn resize(&mut self, pages: u64) {
        self.chunks.resize((pages * PAGE_BYTES) as usize / CHUNK, None);
    }

    pub fn holds(&self, address: u64, length: u64) -> bool {
        address + length <= (self.chunks.len() * CHUNK) as u64
    }

    /// The chunk, the offset in it and the length of each part of a stretch of memory.
    fn parts(address: u64, length: usize) -> impl Iterator<Item = (usize, usize, usize)> {
        let (mut at, end) = (address as usize, address as usize + length);
        std::iter::from_fn(move || {
            let part = (at / CHUNK, at % CHUNK, (end - at).min(CHUNK - at % CHUNK));
            at += part.2;
            (part.2 > 0).then_some(part)
        })
    }

    /// Here and below, `None` is an access outside the memory.
    pub fn read(&self, address: u64, length: u64) -> Option<Vec<u8>> {
        let mut bytes = self.holds(address, length).then(|| Vec::with_capacity(length as usize))?;
        for (chunk, offset, length) in Memory::parts(address, length as usize) {
            bytes.extend(&self.chunks[chunk].as_deref().unwrap_or(&[0; CHUNK])[offset..offset + length]);
        }
        Some(bytes)
    }

    pub fn write(&mut self, address: u64, mut bytes: &[u8]) -> Option<()> {
        self.holds(address, bytes.len() as u64).then_some(())?;
        for (chunk, offset, length) in Memory::parts(address, bytes.len()) {
            let chunk = self.chunks[chunk].get_or_insert_with(|| Box::new([0; CHUNK]));
            chunk[offset..offset + length].copy_from_slice(bytes.split_off(..length)?);
        }
        Some(())
    }

    #[inline(always)]
    pub fn load(&self, address: u64, bytes: u8) -> Option<u64> {
        let (chunk, offset) = (address as usize / CHUNK, address as usize % CHUNK);
        let rest = self.chunks.get(chunk)?.as_ref().map_or(&[][..], |chunk| &chunk[offset..]);
        let quick = match bytes {
            1 => rest.first().map(|byte| u64::from(*byte)),
            2 => rest.first_chunk().map(|word| u16::from_le_bytes(*word).into()),
            4 => rest.first_chunk().map(|word| u32::from_le_bytes(*word).into()),
            _ => rest.first_chunk().map(|word| u64::from_le_bytes(*word)),
        };
        let number =
            |bytes: Vec<u8>| bytes.iter().rfold(0, |value, byte| value << u8::BITS | u64::from(*byte));
        quick.or_else(|| self.read(address, bytes.into()).map(number))
    }

    #[inline(always)]
    pub fn store(&mut self, address: u64, bytes: u8, value: u64) -> Option<()> {
        let (chunk, offset) = (address as usize / CHUNK, address as usize % CHUNK);
        let rest = self.chunks.get_mut(chunk)?.as_mut().map_or(&mut [][..], |chunk| &mut chunk[offset..]);
        let quick = match bytes {
            1 => rest.first_mut().map(|byte| *byte = value as u8),
            2 => rest.first_chunk_mut().map(|word| *word = (value as u16).to_le_bytes()),
            4 => rest.first_chunk_mut().map(|word| *word = (value as u32).to_le_bytes()),
            _ => rest.first_chunk_mut().map(|word| *word = value.to_le_bytes()),
        };
        quick.or_else(|| self.write(address, &value.to_le_bytes()[..bytes.into()]))
    }
}
