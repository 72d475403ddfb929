//! An invariant of a compiled loop, as a certificate states it.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::kernel::flat::{Holder, Site};
use crate::kernel::operation::OpKind;

/// What is true of two runs whenever they come back to the head of a loop. Whatever is not among its cells stays
/// as it was the first time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "LoopInvariant")]
pub struct Invariant {
    /// The calls that lead to the loop, from the outermost, and last the label of its head.
    pub head: Vec<Site>,
    /// What the loop changes, and what the facts speak of.
    pub cells: Vec<Cell>,
    /// Each is not 0.
    #[schemars(with = "Vec<String>")]
    pub facts: Vec<Formula>,
}

/// A value that an invariant speaks of.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cell {
    /// What holds it.
    pub holder: Holder,
    /// It has at most so many bits.
    pub bits: u32,
    /// What it may be.
    pub is: Kind,
}

/// What a cell may be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "CellKind")]
pub enum Kind {
    /// What it was the first time.
    Kept,
    /// That, plus this number for each turn since.
    Stride(i64),
    /// This term over other cells, none of which is of this kind.
    Equal(#[schemars(with = "String")] Formula),
    /// One of these numbers, and the same in both runs.
    OneOf(Vec<u64>),
    /// The same in both runs.
    Public,
    /// Anything.
    Secret,
}

/// A term over the cells, on 64 bits. It is written in prefix form, as in `(or (eq c1 c1') (ltu turns 7))`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Formula {
    Number(u64),
    /// The turns since the runs first came back.
    Turns,
    /// A cell in the first run, in the second, and in the first when it first came back.
    Cell(usize),
    Twin(usize),
    Entry(usize),
    Apply(OpKind, Box<[Formula; 2]>),
}

const OPERATIONS: [(&str, OpKind); 18] = [
    ("add", OpKind::Add),
    ("sub", OpKind::Sub),
    ("mul", OpKind::Mul),
    ("remu", OpKind::RemU),
    ("divu", OpKind::DivU),
    ("shl", OpKind::Shl),
    ("shru", OpKind::ShrU),
    ("shrs", OpKind::ShrS),
    ("extend", OpKind::Extend),
    ("and", OpKind::And),
    ("or", OpKind::Or),
    ("xor", OpKind::Xor),
    ("eq", OpKind::Eq),
    ("ne", OpKind::Ne),
    ("ltu", OpKind::LtU),
    ("leu", OpKind::LeU),
    ("lts", OpKind::LtS),
    ("les", OpKind::LeS),
];

/// A formula nests no deeper.
const MAX_DEPTH: usize = 200;

impl Formula {
    pub fn with(self, kind: OpKind, other: Formula) -> Formula {
        Formula::Apply(kind, Box::new([self, other]))
    }

    pub fn has_operation(kind: OpKind) -> bool {
        OPERATIONS.iter().any(|(_, own)| *own == kind)
    }

    /// Whether it speaks of the first run alone, and now only of some cells.
    pub fn is_of_one_run(&self, is_allowed: &dyn Fn(usize) -> bool) -> bool {
        match self {
            Formula::Cell(cell) => is_allowed(*cell),
            Formula::Twin(_) => false,
            Formula::Apply(_, operands) => operands.iter().all(|operand| operand.is_of_one_run(is_allowed)),
            Formula::Number(_) | Formula::Turns | Formula::Entry(_) => true,
        }
    }

    fn read<'t>(words: &mut impl Iterator<Item = &'t str>, depth: usize) -> Option<Formula> {
        let word = words.next().filter(|_| depth < MAX_DEPTH)?;
        if let Some((_, kind)) = OPERATIONS.iter().find(|(name, _)| *name == word) {
            return Some(Formula::read(words, depth + 1)?.with(*kind, Formula::read(words, depth + 1)?));
        }
        Some(match (word.strip_prefix('c'), word.strip_prefix('e')) {
            _ if word == "turns" => Formula::Turns,
            (Some(cell), _) if cell.ends_with('\'') => {
                Formula::Twin(cell.trim_end_matches('\'').parse().ok()?)
            }
            (Some(cell), _) => Formula::Cell(cell.parse().ok()?),
            (_, Some(cell)) => Formula::Entry(cell.parse().ok()?),
            _ => Formula::Number(word.parse().ok()?),
        })
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Formula::Number(number) => write!(out, "{number}"),
            Formula::Turns => write!(out, "turns"),
            Formula::Cell(cell) => write!(out, "c{cell}"),
            Formula::Twin(cell) => write!(out, "c{cell}'"),
            Formula::Entry(cell) => write!(out, "e{cell}"),
            Formula::Apply(kind, operands) => {
                let (name, _) = OPERATIONS.iter().find(|(_, own)| own == kind).ok_or(fmt::Error)?;
                write!(out, "({name} {} {})", operands[0], operands[1])
            }
        }
    }
}

impl From<Formula> for String {
    fn from(formula: Formula) -> String {
        formula.to_string()
    }
}

impl TryFrom<String> for Formula {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Formula, Self::Error> {
        let mut words = text.split(['(', ')', ' ']).filter(|word| !word.is_empty());
        Formula::read(&mut words, 0).filter(|_| words.next().is_none()).ok_or("a fact is malformed")
    }
}
