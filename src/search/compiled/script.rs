//! All the inputs of a run in order, with each long stretch of equal ones written once.

/// After its last stretch, every input is 0.
#[derive(Clone, Default)]
pub struct Script {
    /// Some inputs, which are taken again and again up to a position.
    stretches: Vec<(Vec<Vec<u8>>, u64)>,
}

impl Script {
    pub fn push(&mut self, inputs: Vec<Vec<u8>>, times: u64) {
        let start = self.stretches.last().map_or(0, |(_, end)| *end);
        let end = start.saturating_add(times.saturating_mul(inputs.len() as u64));
        self.stretches.push((inputs, end));
    }

    /// The stretch that a position is in, its index there, and how many inputs are left of it.
    fn at(&self, position: u64) -> Option<(&[Vec<u8>], usize, u64)> {
        let index = self.stretches.partition_point(|(_, end)| *end <= position);
        let (inputs, end) = self.stretches.get(index)?;
        let start = index.checked_sub(1).map_or(0, |before| self.stretches[before].1);
        Some((inputs, ((position - start) % inputs.len() as u64) as usize, end - position))
    }

    pub fn bytes(&self, position: u64) -> Vec<u8> {
        self.at(position).map_or_else(Vec::new, |(inputs, index, _)| inputs[index].clone())
    }

    /// How many times the group of so many inputs from a position comes again right after itself.
    pub fn repeats(&self, position: u64, group: usize) -> u64 {
        match self.at(position) {
            None => u64::MAX - 1,
            Some((inputs, _, left)) if group.is_multiple_of(inputs.len()) => {
                (left / group as u64).saturating_sub(1)
            }
            Some(_) => 0,
        }
    }
}
