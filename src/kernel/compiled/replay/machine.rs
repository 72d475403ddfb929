//! What the services do in one concrete run.

use super::record::{Event, Given, Ran, Replacement};
use super::run::Run;
use super::word::{Origins, Word, origins, tag};
use crate::kernel::flat::{Holder, Interrupt, Machine, Memory, Request, Served, Sight, Site, Source, Supply};

/// Memory that is unset repeats so many bytes.
const PATTERN_BYTES: usize = 251;

/// A run keeps this much of its standard error.
const MAX_COMPLAINTS: usize = 1 << 10;

impl<'a> Run<'a> {
    pub fn word(&self, holder: Holder) -> Word {
        match holder {
            Holder::Slot(slot) => self.position.slots[slot as usize],
            Holder::Memory(address, bytes) => match self.memory.load_quickly(address, bytes) {
                Some((contents, tags)) => Word::loaded(contents, tags),
                None => Word::read(&self.memory, address, bytes),
            },
        }
    }

    pub(super) fn set_word(&mut self, holder: Holder, word: Word) {
        match holder {
            Holder::Slot(slot) => self.position.slots[slot as usize] = word,
            Holder::Memory(address, bytes) => word.write(&mut self.memory, address, bytes),
        }
    }

    fn tell_here(&mut self, sight: Sight, values: [u64; 2], origins: Origins) {
        self.tell(Event { sight, values, site: self.position.block.exit_origin.site, origins });
    }

    /// Whatever makes runs differ, or depends on which run this is, comes after the boot.
    fn after_boot(&self) -> Served<Supply<'a>> {
        self.supply.ok_or(Interrupt::Halted)
    }

    /// The bit of the call that the run is at.
    fn origin(&mut self) -> Origins {
        let place = self.position.call();
        let known = &mut self.tally.origins;
        let index = known.iter().position(|other| *other == place).unwrap_or_else(|| {
            known.push(place);
            known.len() - 1
        });
        1 << (index as u32 % Origins::BITS)
    }

    /// The bytes for an input that comes after some more, of which it is said whether each is secret.
    pub(super) fn ask(
        &self,
        (is_secret, source): (bool, Source),
        call: (u64, Site),
        stored: &[u8],
        more: &[bool],
    ) -> Served<Vec<u8>> {
        let taken = self.ran.inputs.len() + more.len();
        let secrets = self.tally.secrets + more.iter().filter(|is_secret| **is_secret).count();
        let number = if is_secret { secrets } else { taken - secrets };
        let position = self.tally.repeated.saturating_add(taken as u64);
        let mut bytes = self.after_boot()?(Request { is_secret, source, number, position, call, stored });
        bytes.resize(stored.len(), 0);
        Ok(bytes)
    }

    /// Takes the next input, of which only the bits of a mask count.
    fn take(
        &mut self,
        (is_secret, source): (bool, Source),
        address: u64,
        stored: &[u8],
        mask: u8,
    ) -> Served<usize> {
        let position = self.ran.inputs.len();
        let mut bytes = match self.tally.promised.pop_front() {
            Some(bytes) => bytes,
            None => self.ask((is_secret, source), self.position.call(), stored, &[])?,
        };
        bytes.iter_mut().zip(stored).for_each(|(byte, old)| *byte = (*byte & mask) | (old & !mask));
        let origin = if is_secret { self.origin() } else { 0 };
        self.tally.secrets += usize::from(is_secret);
        self.ran.inputs.push(Given { is_secret, source, address, bytes, stack: self.stack(), origin });
        Ok(position)
    }

    /// Puts other bytes in the place of those that it has just unpoisoned. Bits that it has marked again stay.
    pub(super) fn replace(&mut self, address: u64, bytes: Vec<u8>) {
        let before = self.memory.read(address, bytes.len() as u64);
        let mut after = before.clone();
        for ((value, marks), other) in after.values.iter_mut().zip(&before.masks).zip(&bytes) {
            *value = (*value & marks) | (other & !marks);
        }
        if after != before {
            self.memory.write(address, &after);
            let number = self.tally.unpoisoned
                - 1
                - self.queue.iter().filter(|event| event.sight == Sight::Unpoison).count();
            self.ran.replacements.push(Replacement { number, bytes, stack: self.stack() });
        }
    }

    /// Runs to the end as the second run of a witness, which has these replacements by their numbers.
    pub fn finish_replacing(mut self, replacements: &[(usize, Vec<u8>)]) -> Ran {
        let mut number = 0;
        self.tells = !replacements.is_empty();
        while let Some(event) = self.event() {
            if event.sight == Sight::Unpoison {
                let [length, address] = event.values;
                let own =
                    replacements.iter().find(|(own, bytes)| *own == number && bytes.len() as u64 == length);
                own.into_iter().for_each(|(_, bytes)| self.replace(address, bytes.clone()));
                number += 1;
            }
        }
        self.finish()
    }
}

impl Machine for Run<'_> {
    fn memory(&mut self) -> &mut Memory {
        &mut self.memory
    }

    fn number(&mut self, holder: Holder) -> Served<u64> {
        Ok(self.word(holder).value)
    }

    fn set(&mut self, holder: Holder, value: u64) {
        self.set_word(holder, Word::plain(value));
    }

    fn transfer(&mut self, from: Holder, to: Holder) {
        self.set_word(to, self.word(from));
    }

    fn fill(&mut self, address: u64, length: u64, byte: Holder) {
        let word = self.word(byte);
        self.memory.fill(address, length, word.contents(), tag(word.origins));
    }

    fn copy(&mut self, to: u64, from: u64, length: u64) {
        self.memory.copy(to, from, length);
        self.ran.copies += 1;
        self.ran.latest_copy = [to, from, length];
    }

    fn charge(&mut self, bytes: u64) {
        self.tally.copied += if self.tally.mutes == 0 { bytes } else { 0 };
        // It takes longer than its one instruction, so the clock is looked at sooner.
        self.tally.next_look = self.tally.next_look.saturating_sub(bytes);
    }

    fn show(&mut self, sight: Sight, holder: Holder) -> Served {
        let word = self.word(holder);
        self.tell_here(sight, [word.value, 0], word.origins);
        Ok(())
    }

    fn forgive(&mut self, holder: Holder) {
        if Sight::Allocation.is_seen(self.channels, self.tally.mutes > 0) {
            self.set(holder, self.word(holder).value);
        }
    }

    fn input(&mut self, kind: (bool, Source), address: u64, length: u64, mask: u8) -> Served {
        self.after_boot()?;
        let position = self.take(kind, address, &self.memory.values(address, length), mask)?;
        let Given { bytes, origin, is_secret, .. } = &self.ran.inputs[position];
        self.memory.put_masked(address, bytes, if *is_secret { mask } else { 0 }, tag(*origin));
        self.tally.next_look = self.tally.next_look.saturating_sub(length);
        Ok(())
    }

    fn unset(&mut self, address: u64, length: u64) -> Served {
        let position = match self.tally.pattern {
            Some(position) => position,
            None => self.take((true, Source::Unset), address, &[0; PATTERN_BYTES], u8::MAX)?,
        };
        self.tally.pattern = Some(position);
        let Given { bytes: pattern, origin, .. } = &self.ran.inputs[position];
        let bytes =
            Vec::from_iter((address..address + length).map(|at| pattern[at as usize % PATTERN_BYTES]));
        self.memory.put_masked(address, &bytes, u8::MAX, tag(*origin));
        self.tally.next_look = self.tally.next_look.saturating_sub(length);
        Ok(())
    }

    fn output(&mut self, address: u64, length: u64) -> Served {
        if self.tally.mutes > 0 {
            return Ok(());
        }
        self.ran.latest_output = address + length;
        let stretch = self.memory.read(address, length);
        for ((byte, mask), tag) in stretch.values.into_iter().zip(stretch.masks).zip(stretch.tags) {
            let skipped = u64::try_from(self.ran.skipped.outputs).unwrap_or(u64::MAX);
            let values = [byte.into(), skipped.saturating_add(self.ran.outputs.len() as u64)];
            self.tell_here(Sight::Output, values, if mask == 0 { 0 } else { origins(tag) });
            self.ran.outputs.push(byte);
        }
        self.tally.next_look = self.tally.next_look.saturating_sub(length);
        Ok(())
    }

    fn release(&mut self, address: u64, length: u64) -> Served {
        let bytes = self.memory.values(address, length);
        for (byte, left) in bytes.iter().zip((0..length).rev()) {
            self.tell_here(Sight::Release, [(*byte).into(), left], 0);
        }
        self.memory.put(address, &bytes);
        self.ran.releases.extend(bytes);
        Ok(())
    }

    fn unpoison(&mut self, address: u64, length: u64) -> Served {
        if length > 0 && self.supply.is_some() {
            self.tally.unpoisoned += 1;
            self.tell_here(Sight::Unpoison, [length, address], 0);
            self.memory.put(address, &self.memory.values(address, length));
        }
        Ok(())
    }

    fn assume(&mut self, holder: Holder) -> Served {
        (self.word(holder).value != 0).then_some(()).ok_or(Interrupt::Halted)
    }

    fn mute(&mut self, starts: bool) -> Served {
        self.after_boot()?;
        self.tally.mutes = if starts { self.tally.mutes + 1 } else { self.tally.mutes.saturating_sub(1) };
        Ok(())
    }

    fn remark(&mut self, text: String) {
        self.ran.remarks.insert(text);
    }

    fn complain(&mut self, address: u64, length: u64) {
        let room = MAX_COMPLAINTS.saturating_sub(self.ran.complaints.len()) as u64;
        self.ran.complaints.extend(self.memory.values(address, length.min(room)));
    }
}
