//! Flat programs: the core's form for compiled code, with jumps, machine words and one memory of bytes.
//!
//! A function works on a frame of slots. Its steps are in the order of its source, and only a loop
//! jumps backwards.

use crate::base::{FloatOp, Op};

/// An index into a frame.
pub type Slot = u32;

/// Memory grows by pages of this many bytes.
pub const PAGE_BYTES: u64 = 1 << 16;

/// Where a step comes from: its function, and its offset in the module's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Site {
    pub function: u32,
    pub offset: u32,
}

/// What the observer can tell two runs apart by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Sight {
    Branch,
    /// The target of an indirect call.
    Target,
    Address,
    /// The length of a bulk copy.
    Length,
    Division,
    Output,
    Release,
    /// Whether the run ends in a trap.
    Trap,
    /// The number of steps, at the end.
    Time,
}

/// What a program asks of its memory or of the world. An address comes before a length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Primitive {
    Secret,
    Public,
    Release,
    Output,
    Assume,
    Exit,
    Trap,
    Size,
    Grow,
    /// To, from, length.
    Copy,
    /// To, byte, length.
    Fill,
    /// To, from, length, and how much there is of this constant segment.
    Initialise(u16),
}

impl Primitive {
    /// How many operands and results it has.
    pub fn arity(self) -> (usize, usize) {
        match self {
            Primitive::Secret | Primitive::Public | Primitive::Release | Primitive::Output => (2, 0),
            Primitive::Assume => (1, 0),
            Primitive::Exit | Primitive::Trap => (0, 0),
            Primitive::Size => (0, 1),
            Primitive::Grow => (1, 1),
            Primitive::Copy | Primitive::Fill => (3, 0),
            Primitive::Initialise(_) => (4, 0),
        }
    }
}

/// A step to jump to. Paths that wait are resumed by `order`, which puts the head of a loop after its body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub order: u32,
    pub step: u32,
}

#[derive(Debug)]
pub enum Callee {
    Function(u32),
    /// The function at this index of the table, if it has this signature.
    Table {
        index: Slot,
        signature: u32,
    },
    Primitive(Primitive),
    /// Something that has no model, by its name.
    Unmodelled(String),
}

#[derive(Debug)]
pub struct Call {
    pub callee: Callee,
    pub arguments: Vec<Slot>,
    pub results: Vec<Slot>,
}

#[derive(Debug)]
pub enum Step {
    Copy {
        to: Slot,
        from: Slot,
    },
    Apply {
        op: Op,
        to: Slot,
        a: Slot,
        b: Slot,
    },
    /// It may trap. `seen` is false if the divisor is a constant, positive power of two.
    Divide {
        op: Op,
        seen: bool,
        to: Slot,
        a: Slot,
        b: Slot,
    },
    Float {
        op: FloatOp,
        to: Slot,
        a: Slot,
        b: Slot,
    },
    Select {
        to: Slot,
        test: Slot,
        then: Slot,
        otherwise: Slot,
    },
    Load {
        bytes: u8,
        to: Slot,
        base: Slot,
        offset: u32,
    },
    Store {
        bytes: u8,
        from: Slot,
        base: Slot,
        offset: u32,
    },
    GetGlobal {
        to: Slot,
        global: u32,
    },
    SetGlobal {
        from: Slot,
        global: u32,
    },
    /// Paths meet only through jumps: no step runs on into one that is also jumped to.
    Jump(Label),
    /// Jumps if whether the slot is not 0 is `when`.
    Branch {
        test: Slot,
        when: bool,
        to: Label,
    },
    /// The last label is for every index past the others.
    Switch {
        index: Slot,
        labels: Box<[Label]>,
    },
    Call(Box<Call>),
    /// The last step, and the only one of its kind.
    Return,
}

#[derive(Debug, Default)]
pub struct Function {
    pub steps: Vec<Step>,
    /// The [`Site::offset`] of each step.
    pub offsets: Vec<u32>,
    /// The first value of each slot. Arguments go into the first ones, and constants have their own.
    pub frame: Vec<u64>,
    /// Only this many slots carry a value past a place where paths meet.
    pub lasting: usize,
    pub results: Vec<Slot>,
}

/// All that a run starts with.
#[derive(Debug, Default)]
pub struct Image {
    pub pages: u64,
    pub most_pages: u64,
    /// Constant bytes, each with its address if it starts in memory.
    pub segments: Vec<(Option<u32>, Vec<u8>)>,
    pub globals: Vec<u64>,
    /// Functions, each with its signature.
    pub table: Vec<Option<(u32, u32)>>,
    /// The function that is run. It ends with [`Primitive::Exit`].
    pub entry: u32,
}

/// A flat program. A large library has many functions that never run, so each is asked for when it does.
pub trait Program {
    fn image(&self) -> &Image;
    fn function(&self, index: u32) -> &Function;
}

/// The bytes of each call of [`Primitive::Secret`], and of [`Primitive::Public`], in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inputs {
    pub secret: Vec<Vec<u8>>,
    pub public: Vec<Vec<u8>>,
}

impl Inputs {
    pub fn of_kind(&self, is_secret: bool) -> &[Vec<u8>] {
        if is_secret { &self.secret } else { &self.public }
    }

    /// The bytes that it has for a request, which may be too few or too many.
    pub fn bytes(&self, request: Request) -> Vec<u8> {
        self.of_kind(request.is_secret).get(request.number).cloned().unwrap_or_default()
    }
}

/// A run's call for an input.
#[derive(Clone, Copy)]
pub struct Request {
    pub is_secret: bool,
    /// How many inputs of its kind came before it, and how many of either kind.
    pub number: usize,
    pub position: usize,
    pub length: usize,
}

/// Gives a run its inputs. Bytes that are missing are 0.
pub type Supply<'a> = &'a dyn Fn(Request) -> Vec<u8>;
