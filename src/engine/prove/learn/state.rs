//! The states of sample runs. A copy shares all that neither side changes, so thousands can be kept.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::base::Int;

/// Samples only suggest, so their arithmetic may wrap.
pub type Number = i128;

/// The slots that are copied together.
const CHUNK: usize = 8;

pub fn number(value: &Int) -> Number {
    Number::try_from(value).unwrap_or(Number::MAX)
}

#[derive(Clone, Default)]
pub struct Cells {
    /// The input that has the cells which are not stored. Without one, they are 0.
    pub input: Option<usize>,
    pub stored: FxHashMap<Number, Number>,
}

#[derive(Clone)]
pub enum Value {
    Number(Number),
    Array(Rc<Cells>),
}

/// One run's variables.
#[derive(Clone)]
pub struct State(Vec<Rc<[Value; CHUNK]>>);

impl State {
    pub fn zeros(slots: usize) -> State {
        State(vec![Rc::new(std::array::from_fn(|_| Value::Number(0))); slots.div_ceil(CHUNK)])
    }

    pub fn get(&self, slot: usize) -> &Value {
        &self.0[slot / CHUNK][slot % CHUNK]
    }

    pub fn get_mut(&mut self, slot: usize) -> &mut Value {
        &mut Rc::make_mut(&mut self.0[slot / CHUNK])[slot % CHUNK]
    }

    pub fn number(&self, slot: usize) -> Number {
        if let Value::Number(value) = self.get(slot) { *value } else { 0 }
    }

    /// `None` for an array that is still all zeros.
    pub fn cells(&self, slot: usize) -> Option<&Cells> {
        if let Value::Array(cells) = self.get(slot) { Some(cells) } else { None }
    }

    pub fn store(&mut self, slot: usize, index: Number, value: Number) {
        let held = self.get_mut(slot);
        if let Value::Number(_) = held {
            *held = Value::Array(Rc::default());
        }
        if let Value::Array(cells) = held {
            Rc::make_mut(cells).stored.insert(index, value);
        }
    }
}
