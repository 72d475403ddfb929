//! Registers that hold unbounded integers and are fast for small ones.

use crate::base::Int;

pub type Reg = u32;

/// In `small`, says that the value is in `large`.
pub const LARGE: i64 = i64::MIN;

pub struct Registers {
    pub small: Vec<i64>,
    large: Vec<Int>,
}

impl Registers {
    pub fn new(count: usize) -> Self {
        Self { small: vec![0; count], large: Vec::new() }
    }

    pub fn get(&self, reg: Reg) -> Int {
        match self.small[reg as usize] {
            LARGE => self.large[reg as usize].clone(),
            small => small.into(),
        }
    }

    pub fn set(&mut self, reg: Reg, value: Int) {
        let small = i64::try_from(&value).unwrap_or(LARGE);
        self.small[reg as usize] = small;
        if small == LARGE {
            self.large.resize(self.small.len(), Int::ZERO);
            self.large[reg as usize] = value;
        }
    }
}
