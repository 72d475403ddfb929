//! The few numbers that a term may be on a path, as an index or a pointer into a table is.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::path::Path;
use super::walker::Walk;
use crate::base::deep;
use crate::kernel::circuit::{Circuit, Gate, Wire};

/// The most numbers of one term, and of a range that is taken number by number.
const MAX_CHOICES: usize = 1 << 10;
const MAX_SPAN: u64 = 130;
/// The most terms that are looked at, and the most operations above the parts of one.
const MAX_TERMS: usize = 4_000;
const MAX_DEPTH: usize = 10;

type Numbers = Rc<[u64]>;

struct Chooser<'c> {
    circuit: &'c Circuit,
    path: &'c Path,
    domains: &'c FxHashMap<Wire, (Vec<u64>, Wire)>,
    known: FxHashMap<Wire, Option<Numbers>>,
}

impl Chooser<'_> {
    /// The numbers of a term as a whole: its own list, those of its arms, or its range.
    fn of_whole(&mut self, wire: Wire) -> Option<Vec<u64>> {
        let range = self.path.range(self.circuit, wire);
        let listed = match self.circuit[wire].gate {
            Gate::Select { test, then, otherwise } => {
                let truth = self.path.range(self.circuit, test).truth();
                let arms =
                    [(then, true), (otherwise, false)].into_iter().filter(|(_, own)| truth != Some(!own));
                arms.map(|(arm, _)| deep(|| self.numbers(arm)))
                    .collect::<Option<Vec<_>>>()
                    .map(|arms| arms.concat())
            }
            _ => self.domains.get(&wire).map(|(numbers, _)| numbers.clone()),
        };
        listed.or_else(|| (range.span() <= MAX_SPAN).then(|| (range.least..=range.most).collect()))
    }

    /// Adds the parts that a term is computed from, each with its numbers. A part that occurs twice is one.
    fn gather(&mut self, wire: Wire, depth: usize, parts: &mut Vec<(Wire, Numbers)>) -> Option<()> {
        if self.circuit.value(wire).is_some() || parts.iter().any(|(part, _)| *part == wire) {
            return Some(());
        }
        let before = parts.len();
        if let Gate::Apply(_, a, b) = self.circuit[wire].gate
            && depth < MAX_DEPTH
            && !(self.path.has_fact(wire) && self.path.range(self.circuit, wire).span() <= MAX_SPAN)
            && self.gather(a, depth + 1, parts).and_then(|()| self.gather(b, depth + 1, parts)).is_some()
            && parts
                .iter()
                .try_fold(1_usize, |all, (_, own)| all.checked_mul(own.len()))
                .is_some_and(|all| all <= MAX_CHOICES)
        {
            return Some(());
        }
        parts.truncate(before);
        let numbers = if matches!(self.circuit[wire].gate, Gate::Apply(..)) {
            self.whole(wire)
        } else {
            self.numbers(wire)
        };
        numbers.map(|numbers| parts.push((wire, numbers)))
    }

    fn whole(&mut self, wire: Wire) -> Option<Numbers> {
        let numbers = self.of_whole(wire)?;
        self.allowed(wire, numbers)
    }

    fn allowed(&self, wire: Wire, mut numbers: Vec<u64>) -> Option<Numbers> {
        let range = self.path.range(self.circuit, wire);
        numbers.retain(|number| {
            (range.least..=range.most).contains(number) && self.circuit[wire].bits.allows(*number)
        });
        numbers.sort_unstable();
        numbers.dedup();
        (numbers.len() <= MAX_CHOICES).then(|| numbers.into())
    }

    /// The value of a term in the combination of its parts' numbers that has this index.
    fn evaluate(&self, wire: Wire, parts: &[(Wire, Numbers)], combination: usize) -> Option<u64> {
        if let Some(at) = parts.iter().position(|(part, _)| *part == wire) {
            let before: usize = parts[..at].iter().map(|(_, numbers)| numbers.len()).product();
            return Some(parts[at].1[combination / before % parts[at].1.len()]);
        }
        match self.circuit[wire].gate {
            Gate::Apply(op, a, b) => {
                Some(op.apply(self.evaluate(a, parts, combination)?, self.evaluate(b, parts, combination)?))
            }
            _ => self.circuit.value(wire),
        }
    }

    fn of_parts(&mut self, wire: Wire) -> Option<Numbers> {
        let mut parts = Vec::new();
        self.gather(wire, 0, &mut parts)?;
        let combinations = 0..parts.iter().map(|(_, numbers)| numbers.len()).product();
        let numbers = combinations
            .map(|combination| self.evaluate(wire, &parts, combination))
            .collect::<Option<_>>()?;
        self.allowed(wire, numbers)
    }

    fn numbers(&mut self, wire: Wire) -> Option<Numbers> {
        if let Some(known) = self.known.get(&wire) {
            return known.clone();
        }
        let numbers = match self.circuit[wire].gate {
            _ if self.known.len() >= MAX_TERMS => None,
            Gate::Apply(..) => self.of_parts(wire),
            _ => self.whole(wire),
        };
        self.known.insert(wire, numbers.clone());
        numbers
    }
}

impl Walk<'_> {
    /// A sorted list that has every value of a term on a path. Only a walk with invariants looks for one.
    pub fn choices(&self, path: &Path, wire: Wire) -> Option<Numbers> {
        let circuit = &self.values.circuit;
        let mut chooser = Chooser { circuit, path, domains: &self.case.domains, known: FxHashMap::default() };
        (self.is_inductive && wire != Wire::NONE).then(|| chooser.numbers(wire))?
    }
}
