//! What one concrete run asks of its memory and of the world.

use super::replay::{Ending, Given, Replay, pop};
use crate::kernel::core::flat::{Primitive, Request, Sight};

impl Replay<'_> {
    pub(super) fn primitive(&mut self, primitive: Primitive) -> Result<(), Ending> {
        let mut operands = [0; 4];
        operands[..primitive.arity().0].iter_mut().rev().for_each(|operand| *operand = pop(&mut self.stack));
        let done = match (primitive, operands) {
            (Primitive::Assume, [0, ..]) => return Err(Ending::Discarded),
            (Primitive::Assume, _) => Some(()),
            (Primitive::Exit, _) => return Err(Ending::Finished),
            (Primitive::Trap, _) => None,
            (Primitive::Secret | Primitive::Public, [to, length, ..]) => {
                self.input(primitive == Primitive::Secret, to, length)
            }
            (Primitive::Release, [from, length, ..]) => self.memory.read(from, length).map(|bytes| {
                let left = (0..length).rev();
                bytes
                    .into_iter()
                    .zip(left)
                    .for_each(|(byte, left)| self.show(Sight::Release, [byte.into(), left]));
            }),
            (Primitive::Output, [from, length, ..]) => self.memory.read(from, length).map(|bytes| {
                for byte in bytes {
                    self.show(Sight::Output, [byte.into(), self.outputs.len() as u64]);
                    self.outputs.push(byte);
                }
            }),
            (Primitive::Size | Primitive::Grow, [more, ..]) => {
                (primitive == Primitive::Grow).then(|| self.show(Sight::Length, [more, 0]));
                let (pages, most) = (self.memory.pages(), self.module.image.most_pages);
                self.stack.push(if pages + more <= most { pages } else { u32::MAX.into() });
                self.memory.resize(if pages + more <= most { pages + more } else { pages });
                Some(())
            }
            (Primitive::Copy | Primitive::Fill | Primitive::Initialise(_), _) => {
                self.bulk(primitive, operands)
            }
        };
        done.ok_or(Ending::Trapped)
    }

    fn input(&mut self, secret: bool, to: u64, length: u64) -> Option<()> {
        let number = if secret { self.secrets } else { self.public_inputs() };
        let request =
            Request { is_secret: secret, number, position: self.inputs.len(), length: length as usize };
        let mut bytes = self.memory.holds(to, length).then(|| (self.supply)(request))?;
        self.secrets += usize::from(secret);
        bytes.resize(length as usize, 0);
        self.memory.write(to, &bytes)?;
        self.inputs.push(Given { secret, bytes, stack: self.sites() });
        Some(())
    }

    fn bulk(&mut self, primitive: Primitive, [to, from, length, available]: [u64; 4]) -> Option<()> {
        self.show(Sight::Length, [length, 0]);
        self.show(Sight::Address, [to, 0]);
        (primitive != Primitive::Fill).then(|| self.show(Sight::Address, [from, 0]));
        self.memory.holds(to, length).then_some(())?;
        let bytes = match primitive {
            Primitive::Fill => vec![from as u8; length as usize],
            Primitive::Initialise(segment) => {
                let (_, bytes) = &self.module.image.segments[usize::from(segment)];
                bytes[..available as usize].get(from as usize..(from + length) as usize)?.to_vec()
            }
            _ => self.memory.read(from, length)?,
        };
        self.memory.write(to, &bytes)
    }
}
