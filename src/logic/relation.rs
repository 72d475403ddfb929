//! Relations on pairs of states.

use rustc_hash::FxHashMap;

use crate::lower::Goal;
use crate::syntax::ast::{Cmd, CmdKind, Rounding, Side, Var};
use crate::term::{Term, term_of};

/// ∃ parameters. constraint ∧ each variable of each run = its term.
#[derive(Clone, Debug)]
pub struct Relation {
    pub constraint: Vec<Term>,
    pub state: [Vec<Term>; 2],
}

/// The variable that an assignment or a store sets, and its new term.
pub fn effect(cmd: &Cmd, rounding: Rounding, state: &[Term]) -> Option<(Var, Term)> {
    let value = |expr| term_of(expr, rounding, state);
    match &cmd.kind {
        CmdKind::Assign(var, expr) => Some((*var, value(expr))),
        CmdKind::Store(array, index, expr) => {
            Some((*array, state[array.slot()].store(value(index), value(expr))))
        }
        _ => None,
    }
}

const MAX_CONJUNCTS_SHOWN: usize = 60;
const MAX_TERM_SHOWN: usize = 300;

impl Relation {
    /// The goal's pre-relation.
    pub fn initial(goal: &Goal) -> Relation {
        Relation { constraint: goal.pre.conjuncts(), state: goal.initial.clone() }
    }

    pub fn strengthen(&mut self, condition: Term) {
        self.constraint.extend(condition.conjuncts());
    }

    /// Joins relations that all start with `shared` conjuncts of one constraint. Where several
    /// apply, the first counts, so the result is within their union.
    pub fn union(cases: Vec<Relation>, shared: usize) -> Option<Relation> {
        let own = |case: &Relation| Term::all(case.constraint[shared..].iter().copied());
        let conditions: Vec<Term> = cases.iter().map(own).collect();
        let mut cases = cases.into_iter().zip(&conditions).rev();
        let (mut joined, _) = cases.next()?;
        for (case, condition) in cases {
            for (term, first) in joined
                .state
                .iter_mut()
                .flatten()
                .zip(case.state.iter().flatten())
                .filter(|(term, first)| **term != **first)
            {
                *term = Term::ite(*condition, *first, *term);
            }
        }
        joined.constraint.truncate(shared);
        joined.strengthen(Term::any(conditions));
        Some(joined)
    }

    /// The relation for people. A parameter that some variable holds goes by that variable's name.
    pub fn describe(&self, goal: &Goal, indices: &[Term]) -> String {
        let longest = self.state.iter().map(Vec::len).max().unwrap_or(0) as u32;
        let places = (0..longest).map(Var).flat_map(|var| Side::BOTH.map(|side| (side, var)));
        let shown: Vec<(Side, Var)> = places
            .filter(|(side, var)| var.slot() < self.state[*side].len() && goal.visible(*side, *var))
            .collect();
        let name = |(side, var): (Side, Var)| format!("{}@{}", goal.core[side].vars[var].name, side.number());
        let mut holders: FxHashMap<Term, (Side, Var)> = FxHashMap::default();
        for unchanged_only in [true, false] {
            for (side, var) in shown.iter().copied() {
                let term = self.state[side][var];
                if term.is_symbol()
                    && !indices.contains(&term)
                    && (!unchanged_only || term == goal.initial[side][var])
                {
                    holders.entry(term).or_insert((side, var));
                }
            }
        }
        let text =
            |term: Term| term.render(&|symbol| holders.get(&symbol).copied().map(name), MAX_TERM_SHOWN);
        let conditions = Term::all(self.constraint.iter().copied()).conjuncts().into_iter().map(|part| {
            match part.polarity() {
                (inner, false) if inner.conjuncts().len() > 1 => format!("({})", text(part)),
                _ => text(part),
            }
        });
        let values = shown
            .iter()
            .copied()
            .filter(|(side, var)| holders.get(&self.state[*side][*var]) != Some(&(*side, *var)));
        let values =
            values.map(|(side, var)| format!("{} = {}", name((side, var)), text(self.state[side][var])));
        let mut parts: Vec<String> = conditions.chain(values).take(MAX_CONJUNCTS_SHOWN + 1).collect();
        if let Some(last) = parts.get_mut(MAX_CONJUNCTS_SHOWN) {
            *last = "…".to_owned();
        }
        if parts.is_empty() { "true".to_owned() } else { parts.join(" and ") }
    }
}
