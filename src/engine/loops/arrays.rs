//! Closed forms for arrays that a loop fills or copies to.

use super::closed_form::{Solution, differences};
use super::{Accelerator, Transition};
use crate::base::Int;
use crate::term::{Node, Range, Term};

/// One store of each repetition.
struct Write {
    start: Term,
    stride: Int,
    /// Over the index.
    value: Term,
}

impl Accelerator<'_> {
    /// The scalars were solved as if every read saw the first array. This adds the conditions under
    /// which that is so, and the ranges that the stores leave.
    pub(super) fn solve_arrays(
        &self,
        arrays: &[usize],
        transition: &Transition,
        solution: &mut Solution,
    ) -> Option<()> {
        let mut solved = Vec::new();
        for slot in arrays.iter().copied() {
            let writes = writes(transition.update[slot], self.view[slot], solution)?;
            let mut reads = Vec::new();
            Term::explore(&[transition.guard.as_slice(), &transition.update].concat(), |term, node| {
                if matches!(node, Node::Select(array, _) if *array == self.view[slot]) {
                    reads.push(node.children()[1]);
                }
                term.has_state()
            });
            for (read, write) in
                reads.into_iter().flat_map(|read| writes.iter().map(move |write| (read, write)))
            {
                let condition = misses(solution.along(read), write, solution);
                solution.conditions.push(condition);
            }
            let filled = writes.into_iter().fold(self.view[slot], |base, Write { start, stride, value }| {
                if !stride.is_zero() {
                    return Term::range(Range {
                        base,
                        start,
                        stride,
                        count: Term::index(),
                        value: value.at_index(Term::offset()),
                    });
                }
                let last = value.at_index(Term::index() - Term::ONE);
                base.store(start, Term::ite(Term::index().at_least(Term::ONE), last, base.select(start)))
            });
            solved.push((slot, filled));
        }
        solved.into_iter().for_each(|(slot, filled)| solution.values[slot] = filled);
        Some(())
    }
}

/// The stores in order, if no later repetition's store can be covered by an earlier one's.
fn writes(mut update: Term, base: Term, solution: &mut Solution) -> Option<Vec<Write>> {
    let mut writes: Vec<Write> = Vec::new();
    while update != base {
        let Node::Store(inner, index, value) = *update.node() else { return None };
        let index = differences(solution.polynomial(solution.along(index))?)
            .filter(|differences| differences.len() <= 2)?;
        let write = Write {
            start: index[0],
            stride: index.get(1).map_or(Some(Int::ZERO), |stride| stride.as_int())?,
            value: solution.along(value),
        };
        for later in &writes {
            // The later store of a repetition lies on top, so it must not be behind this one.
            let behind = (write.start - later.start).as_int().filter(|_| later.stride == write.stride)?;
            if !write.stride.is_zero()
                && (&behind % &write.stride).is_zero()
                && behind / &write.stride < Int::ZERO
            {
                return None;
            }
        }
        writes.push(write);
        update = inner;
    }
    writes.reverse();
    Some(writes)
}

/// A condition under which a read sees no store of an earlier repetition.
fn misses(read: Term, write: &Write, solution: &Solution) -> Term {
    let stride = Term::int(write.stride.clone());
    if stride == Term::ZERO {
        return !read.equals(write.start);
    }
    let direction = Term::int(write.stride.signum());
    let ahead = (direction * (read - write.start - stride * Term::index())).at_least(Term::ZERO);
    match (read - write.start).modulo(stride).as_int() {
        Some(rest) if !rest.is_zero() => Term::TRUE,
        _ if solution.at_start(ahead) == Term::TRUE => ahead,
        _ => (direction * (read - write.start)).below(Term::ZERO),
    }
}
