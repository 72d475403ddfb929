//! The product program: one program that makes two runs at once. With one program twice, it is the self-composition.
//!
//! Where the runs stay together, a matched rule serves both. Between a test on which they may part and the next
//! join, each goes alone. Any such product has the same runs, so a poor one only makes the search harder.

use std::mem::discriminant;

use crate::base::deep;
use crate::kernel::core::{Cmd, CmdKind, Goal, Side, Var};
use crate::kernel::term::Term;

/// One command of the product. Each pair has the first run's command first.
pub enum Joint<'p> {
    /// Assign-Matched, and the same for a store or an `assume`.
    Plain([&'p Cmd; 2]),
    /// If-Matched, on a test that is equal in both runs.
    Branch { heads: [&'p Cmd; 2], arms: [Vec<Joint<'p>>; 2] },
    /// The matched rules of a loop, while both tests hold. If those may differ, each run then goes on alone.
    Loop { heads: [&'p Cmd; 2], body: Vec<Joint<'p>>, may_part: bool },
    /// The one-sided rules, for the first run's commands and then for the second's.
    Apart([&'p [Cmd]; 2]),
}

pub struct Product<'p> {
    pub body: Vec<Joint<'p>>,
}

/// What is known to be equal: a variable of the second run has its namesake's symbol if it has its value.
#[derive(Clone, PartialEq)]
struct Equalities(Vec<Term>);

struct Matcher<'p> {
    goal: &'p Goal,
    /// For each variable of each run, the one with its name in the other.
    namesakes: [Vec<Option<Var>>; 2],
}

impl<'p> Product<'p> {
    pub fn of(goal: &'p Goal) -> Product<'p> {
        let namesakes = Side::BOTH.map(|side| {
            let namesake = |(var, name): (Var, &str)| {
                if goal.self_composed() { Some(var) } else { goal.core[side.other()].find(name) }
            };
            goal.core[side].variables().map(|(var, info)| namesake((var, &info.name))).collect()
        });
        let matcher = Matcher { goal, namesakes };
        let mut equal = Equalities(goal.final_symbols()[Side::Right].clone());
        for (right, left) in (0..).map(Var).zip(&matcher.namesakes[Side::Right]) {
            if let Some(left) = left.filter(|left| goal.initial[0][*left] == goal.initial[1][right]) {
                equal.0[right] = goal.final_symbols()[Side::Left][left];
            }
        }
        Product { body: matcher.block(Side::BOTH.map(|side| goal.core[side].body.as_slice()), &mut equal) }
    }
}

impl<'p> Matcher<'p> {
    fn left_state(&self) -> &[Term] {
        &self.goal.final_symbols()[Side::Left]
    }

    /// A variable of one run may no longer be equal to its namesake.
    fn forget(&self, side: Side, var: Var, equal: &mut Equalities) {
        let right = if side == Side::Right { Some(var) } else { self.namesakes[side][var] };
        if let Some(right) = right {
            equal.0[right] = self.goal.final_symbols()[Side::Right][right];
        }
    }

    /// Keeps what is equal on both of two paths.
    fn meet(&self, equal: &mut Equalities, other: &Equalities) {
        for var in (0..other.0.len() as u32).map(Var) {
            if equal.0[var] != other.0[var] {
                self.forget(Side::Right, var, equal);
            }
        }
    }

    fn tests_agree(&self, [left, right]: [&Cmd; 2], equal: &Equalities) -> bool {
        left.test().map(|test| test.term(self.left_state())) == right.test().map(|test| test.term(&equal.0))
    }

    /// Matches commands of one kind in their order. Of two that differ, the one that does not repeat goes first.
    fn block(&self, mut rest: [&'p [Cmd]; 2], equal: &mut Equalities) -> Vec<Joint<'p>> {
        let mut joints = Vec::new();
        while let [[left, ..], [right, ..]] = rest {
            let is_alike = discriminant(&left.kind) == discriminant(&right.kind);
            let first = if left.repeats() || left.test().is_some() && !right.repeats() {
                Side::Right
            } else {
                Side::Left
            };
            let taken = Side::BOTH.map(|side| &rest[side][..usize::from(is_alike || side == first)]);
            joints.push(if is_alike {
                deep(|| self.pair([left, right], equal))
            } else {
                self.apart(taken, equal)
            });
            rest = Side::BOTH.map(|side| &rest[side][taken[side].len()..]);
        }
        if rest.iter().any(|commands| !commands.is_empty()) {
            joints.push(self.apart(rest, equal));
        }
        joints
    }

    fn apart(&self, blocks: [&'p [Cmd]; 2], equal: &mut Equalities) -> Joint<'p> {
        for side in Side::BOTH {
            let written = self.goal.effects(side).of(blocks[side]).writes;
            written.ones().for_each(|slot| self.forget(side, Var(slot as u32), equal));
        }
        Joint::Apart(blocks)
    }

    fn pair(&self, heads: [&'p Cmd; 2], equal: &mut Equalities) -> Joint<'p> {
        match heads[0].kind {
            CmdKind::If(..) if self.tests_agree(heads, equal) => {
                let mut other = equal.clone();
                let then = self.block(heads.map(|head| head.blocks()[0]), equal);
                let otherwise = self.block(heads.map(|head| head.blocks()[1]), &mut other);
                self.meet(equal, &other);
                Joint::Branch { heads, arms: [then, otherwise] }
            }
            CmdKind::If(..) | CmdKind::Call { .. } => self.apart(heads.map(Cmd::alone), equal),
            CmdKind::While(..) => self.repetition(heads, equal),
            CmdKind::Assign(..) | CmdKind::Store(..) | CmdKind::Assume(_) => {
                if let Some(((left, first), (right, second))) =
                    heads[0].effect(self.left_state()).zip(heads[1].effect(&equal.0))
                {
                    self.forget(Side::Left, left, equal);
                    self.forget(Side::Right, right, equal);
                    if first == second && self.namesakes[Side::Left][left] == Some(right) {
                        equal.0[right] = self.left_state()[left.slot()];
                    }
                }
                Joint::Plain(heads)
            }
        }
    }

    /// What is equal at the head of a loop is what each iteration keeps equal.
    fn repetition(&self, heads: [&'p Cmd; 2], equal: &mut Equalities) -> Joint<'p> {
        let body = loop {
            let before = equal.clone();
            let body = self.block(heads.map(|head| head.blocks()[0]), equal);
            self.meet(equal, &before);
            if *equal == before {
                break body;
            }
        };
        let may_part = !self.tests_agree(heads, equal);
        if may_part {
            self.apart(heads.map(Cmd::alone), equal);
        }
        Joint::Loop { heads, body, may_part }
    }
}
