//! Registers that hold unbounded integers and are fast for small ones.

use crate::base::{self, Int, bits};

pub type Reg = u32;

/// In `small`, says that the value is in `large`.
pub const LARGE: i64 = i64::MIN;

pub struct Registers {
    pub small: Vec<i64>,
    large: Vec<Int>,
    /// The values that calls have put aside, in the same form.
    saved: (Vec<i64>, Vec<Int>),
}

impl Registers {
    pub fn new(count: usize) -> Self {
        Self { small: vec![0; count], large: Vec::new(), saved: Default::default() }
    }

    pub fn get(&self, reg: Reg) -> Int {
        match self.small[reg as usize] {
            LARGE => self.large[reg as usize].clone(),
            small => small.into(),
        }
    }

    /// Puts a register's value aside, and gives its bits if it is large.
    pub fn save(&mut self, reg: Reg) -> usize {
        let small = self.small[reg as usize];
        self.saved.0.push(small);
        if small != LARGE {
            return 0;
        }
        self.saved.1.push(self.large[reg as usize].clone());
        bits(&self.large[reg as usize])
    }

    /// Gives a register the value that was last put aside. The result is that of [`Registers::save`].
    pub fn restore(&mut self, reg: Reg) -> Option<usize> {
        self.small[reg as usize] = self.saved.0.pop()?;
        if self.small[reg as usize] != LARGE {
            return Some(0);
        }
        self.large[reg as usize] = self.saved.1.pop()?;
        Some(bits(&self.large[reg as usize]))
    }

    pub fn copy(&mut self, to: Reg, from: Reg) {
        match self.small[from as usize] {
            LARGE => self.set(to, self.get(from)),
            small => self.small[to as usize] = small,
        }
    }

    /// [`Registers::set`], with a copy only of a large value.
    pub fn load(&mut self, reg: Reg, value: &Int) {
        match base::small(value) {
            Some(small) if small != LARGE => self.small[reg as usize] = small,
            _ => self.set(reg, value.clone()),
        }
    }

    pub fn set(&mut self, reg: Reg, value: Int) {
        let small = base::small(&value).unwrap_or(LARGE);
        self.small[reg as usize] = small;
        if small == LARGE {
            self.large.resize(self.small.len(), Int::ZERO);
            self.large[reg as usize] = value;
        }
    }
}
