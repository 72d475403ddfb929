//! Branches that hold regions: the runs go through together where they can, and else one by one.

use super::pass::{Next, Pass, first_repeating};
use crate::kernel::certificate::{Rule, Runs, Tasks, Walk, each};
use crate::kernel::core::{Side, walk as visit};
use crate::kernel::term::Term;

/// Where the runs may part, each arm is paired with each of the other's, if they hold this few regions.
const MAX_CROSSED: usize = 4;

impl<'g> Pass<'_, '_, 'g> {
    /// At least one of the next tasks is an `if`.
    pub fn branches(&mut self, walk: &Walk<'g>, next: Next<'g>, tasks: &Tasks<'g>) -> Rule<Term> {
        let finals = self.bench.goal.final_symbols();
        let tests = Side::BOTH.map(|side| Some(next[side]?.as_branch()?.0.term(&finals[side])));
        let side = if tests[0].is_some() { Side::Left } else { Side::Right };
        let alone = Rule::If { runs: Runs::of(side), along: 0 };
        let Some(other) = next[side.other()] else { return alone };
        if let [Some(left), Some(right)] = tests {
            let same = left.agrees(right, Term::ZERO);
            let here = walk.at(same, &walk.relation.state);
            let latest = walk.relation.constraint.last().copied();
            if latest == Some(!here) && !self.is_small(next) {
                return alone;
            }
            if latest == Some(here) || self.proves(walk, here) {
                return Rule::IfMatched;
            }
            if !self.is_small(next)
                && std::ptr::eq(other.cmd, next[side].map_or(other.cmd, |task| task.cmd))
                && here != Term::FALSE
            {
                return Rule::Split { runs: Runs::Both, condition: same };
            }
        }
        if first_repeating(other.cmd).is_some_and(|cmd| self.goes_apart(cmd)) || !self.is_small(next) {
            return alone;
        }
        // The second of two `if`s takes along the whole arm that the first has chosen.
        let is_second = tasks[side].len() == 1
            && tasks[side.other()].len() <= MAX_CROSSED * MAX_CROSSED
            && walk.depth > 0;
        Rule::If { runs: Runs::of(side), along: if is_second { tasks[side.other()].len() } else { 1 } }
    }

    fn is_small(&self, next: Next<'g>) -> bool {
        each(next).all(|(_, task)| {
            let mut regions = 0;
            visit(task.cmd.alone(), &mut |cmd| {
                regions += usize::from(cmd.is_loop() || cmd.is_call() || cmd.released().is_some())
            });
            regions <= MAX_CROSSED
        })
    }
}
