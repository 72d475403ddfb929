//! Proofs by inductive invariants of the product.
//!
//! Both programs are walked together. Loops and recursive calls are paired in order, and each is
//! replaced by unknown values that satisfy an invariant. The result holds every pair of runs that end.

mod calls;
mod domain;
mod loops;
mod template;

use super::ByPlace;
use super::symbolic::{Mode, Symbolic, branch, is_empty};
use crate::base::{Int, deep};
use crate::logic::Relation;
use crate::syntax::ast::{Cmd, CmdKind, ExprKind, Side};
use crate::term::Term;

/// How much an attempt tries. Later stages cost more.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stage {
    /// Linear equalities and bounds, beyond which variables are equal in both runs.
    pub linear: bool,
    /// Facts that hold phase by phase, congruences, and exact summaries where there are any.
    pub phases: bool,
    /// Bounds on sums and differences.
    pub pairs: bool,
    /// Equalities with products.
    pub products: bool,
    /// The first few iterations are taken before the invariant starts.
    pub peeled: bool,
    /// Each run by itself, one after the other.
    pub apart: bool,
    /// The iterations or calls that each run takes ahead of the other at the start.
    pub lead: [usize; 2],
    /// Those that it takes besides in every step.
    pub extra: [usize; 2],
}

impl Stage {
    /// The stages that belong to a level of effort: the quick ones, and the rest.
    pub fn at(effort: u32, self_composed: bool) -> [Vec<Stage>; 2] {
        let linear = Stage { linear: true, ..Stage::default() };
        let phases = Stage { phases: true, ..linear };
        let pairs = Stage { pairs: true, ..phases };
        let apart = |stage: Stage| Stage { apart: true, ..stage };
        let shifts = [[1, 0], [0, 1]].into_iter().filter(|_| !self_composed);
        let shifted = |stage: Stage| {
            shifts
                .clone()
                .flat_map(move |shift| [Stage { extra: shift, ..stage }, Stage { lead: shift, ..stage }])
        };
        let faster =
            |by: usize| shifts.clone().map(move |shift| Stage { extra: shift.map(|one| one * by), ..linear });
        let (peeled, products) = (Stage { peeled: true, ..phases }, Stage { products: true, ..phases });
        match effort {
            0 => [
                vec![Stage::default(), Stage { apart: self_composed, ..linear }, linear],
                [apart(phases)].into_iter().chain(shifted(linear)).chain([phases]).collect(),
            ],
            1 => [
                vec![apart(pairs)],
                [apart(peeled), apart(products)]
                    .into_iter()
                    .chain(faster(2))
                    .chain(faster(3))
                    .chain([pairs])
                    .collect(),
            ],
            2 => [
                Vec::new(),
                [Stage { products: true, ..linear }]
                    .into_iter()
                    .chain(shifted(phases))
                    .chain([apart(pairs), peeled])
                    .collect(),
            ],
            _ => Default::default(),
        }
    }
}

pub struct Prover<'s, 'a, 'p> {
    symbolic: &'s mut Symbolic<'a, 'p>,
    stage: Stage,
    /// The programs' numbers and their neighbours, with both signs.
    constants: Vec<Int>,
    /// The invariant of each loop or call, for people.
    invariants: ByPlace,
    in_step: bool,
}

/// Holds every pair of final states.
pub struct Approximation {
    pub relation: Relation,
    pub invariants: ByPlace,
    /// Whether the runs went through every loop with one and the same test.
    pub in_step: bool,
}

fn repeats(cmd: &Cmd) -> bool {
    cmd.contains(&|cmd| cmd.is_loop() || cmd.is_call())
}

impl<'s, 'a, 'p> Prover<'s, 'a, 'p> {
    pub fn over_approximate(symbolic: &'s mut Symbolic<'a, 'p>, stage: Stage, effort: u32) -> Approximation {
        let goal = symbolic.goal;
        let mut constants: Vec<Int> = super::constants(goal)
            .into_iter()
            .take(12)
            .flat_map(|value| [&value - 1, &value + 1, value])
            .flat_map(|value| [-&value, value])
            .collect();
        constants.sort();
        constants.dedup();
        let mut relation = symbolic.begin(Mode::Forget, effort);
        let mut prover = Prover { symbolic, stage, constants, invariants: ByPlace::new(), in_step: true };
        prover.blocks([&goal.core[0].body, &goal.core[1].body], &mut relation);
        Approximation { relation, invariants: prover.invariants, in_step: prover.in_step }
    }

    fn blocks(&mut self, blocks: [&'p [Cmd]; 2], relation: &mut Relation) {
        self.walk(blocks.map(|block| block.iter().rev().collect()), relation);
    }

    /// Walks two lists of commands, each with its next one last.
    fn walk(&mut self, mut rest: [Vec<&'p Cmd>; 2], relation: &mut Relation) {
        while !is_empty(relation) {
            for side in Side::BOTH {
                while let Some(cmd) = rest[side].pop_if(|cmd| !repeats(cmd)) {
                    self.symbolic.command(side, cmd, relation);
                }
            }
            // Where one program has more loops left, it goes ahead alone if its next one is unlike the other's.
            let count = |side: Side| rest[side].iter().filter(|cmd| repeats(cmd)).take(100).count();
            let ahead = Side::BOTH.into_iter().find(|side| {
                self.stage.apart && !rest[*side].is_empty()
                    || count(*side) > count(side.other()) && !self.alike(&rest)
            });
            let next = Side::BOTH.map(|side| rest[side].pop_if(|_| ahead.is_none_or(|ahead| ahead == side)));
            if next.iter().all(Option::is_none) {
                return;
            }
            deep(|| self.pair(next, relation));
        }
    }

    /// Whether the next commands of both runs set some variable of the same name.
    fn alike(&self, rest: &[Vec<&'p Cmd>; 2]) -> bool {
        let names = |side: Side| -> Vec<&str> {
            let writes = rest[side]
                .last()
                .map(|cmd| self.symbolic.effects[side].of(std::slice::from_ref(cmd)).writes)
                .unwrap_or_default();
            writes.ones().map(|slot| self.symbolic.goal.core[side].vars[slot].name.as_str()).collect()
        };
        let (left, right) = (names(Side::Left), names(Side::Right));
        2 * left.iter().filter(|name| right.contains(name)).count() > left.len().max(right.len())
    }

    fn pair(&mut self, next: [Option<&'p Cmd>; 2], relation: &mut Relation) {
        let arms = Side::BOTH.map(|side| match next[side].map(|cmd| &cmd.kind) {
            Some(CmdKind::If(test, then, otherwise)) => {
                Some((self.symbolic.test(side, test, relation), [otherwise.as_slice(), then]))
            }
            _ => None,
        });
        let whole = |side: Side| next[side].map_or(&[][..], std::slice::from_ref);
        match arms {
            _ if self.symbolic.exhausted() => Side::BOTH.into_iter().for_each(|side| {
                next[side].into_iter().for_each(|cmd| self.symbolic.forget(side, cmd, relation))
            }),
            [Some((a, left)), Some((b, right))] => self.branch(relation, a, |this, relation, first| {
                let b = if a == b { Term::truth(first) } else { b };
                this.branch(relation, b, |this, relation, second| {
                    this.blocks([left[usize::from(first)], right[usize::from(second)]], relation)
                });
            }),
            [Some((test, left)), None] => self.branch(relation, test, |this, relation, taken| {
                this.blocks([left[usize::from(taken)], whole(Side::Right)], relation)
            }),
            [None, Some((test, right))] => self.branch(relation, test, |this, relation, taken| {
                this.blocks([whole(Side::Left), right[usize::from(taken)]], relation)
            }),
            [None, None] => {
                let only = |kind: fn(&Cmd) -> bool| next.map(|cmd| cmd.filter(|cmd| kind(cmd)));
                self.loops(only(Cmd::is_loop), relation);
                self.calls(only(Cmd::is_call), relation);
            }
        }
    }

    /// Follows the outcomes of a test that can happen.
    fn branch(
        &mut self,
        relation: &mut Relation,
        test: Term,
        mut follow: impl FnMut(&mut Self, &mut Relation, bool),
    ) {
        branch(relation, test, |relation, taken| {
            if test.as_bool().is_none()
                && self.stage.linear
                && self.symbolic.solver.check(&relation.constraint).is_unsat()
            {
                relation.constraint.push(Term::FALSE);
            } else {
                follow(self, relation, taken);
            }
        });
    }

    /// Every comparison of a program, as if it were made in the current state.
    fn comparisons(&self, side: Side, block: &[Cmd], relation: &Relation) -> Vec<Term> {
        let mut found = Vec::new();
        crate::syntax::ast::walk(block, &mut |cmd| {
            for operand in cmd.operands() {
                operand.walk(&mut |part| {
                    if matches!(part.kind, ExprKind::Compare(..)) && found.len() < 60 {
                        found.push(self.symbolic.test(side, part, relation));
                    }
                });
            }
        });
        found
    }
}
