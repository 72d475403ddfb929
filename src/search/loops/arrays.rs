//! Closed forms for arrays that a loop fills or copies to.

use super::accelerator::Accelerator;
use super::solution::{Solution, differences};
use super::transition::Transition;
use crate::base::Int;
use crate::kernel::term::{Model, Node, Range, Term};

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
            let mut reads = Vec::new();
            Term::explore_bound(&[transition.guard.as_slice(), &transition.update].concat(), |term, node| {
                if matches!(node, Node::Select(array, _) if *array == self.view[slot]) {
                    reads.push(node.children()[1]);
                }
                term.has_state()
            });
            let Some(writes) = writes(transition.update[slot], self.view[slot], solution) else {
                reads.is_empty().then_some(())?;
                let layers = layers(transition.update[slot], self.view[slot], solution)?;
                solved.push((slot, self.by_ranges(slot, layers, solution)?));
                continue;
            };
            for (read, write) in
                reads.into_iter().flat_map(|read| writes.iter().map(move |write| (read, write)))
            {
                let condition = misses(solution.along(read), write, solution);
                // A read by an inner loop stands for many, and one condition cannot speak for them all.
                solution.conditions.push(Some(condition).filter(|condition| !condition.has_offset())?);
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

    /// An array that each repetition sets in the same places, or in the next row of a table.
    fn by_ranges(&self, slot: usize, layers: Vec<Range>, solution: &mut Solution) -> Option<Term> {
        let base = self.view[slot];
        if layers.iter().all(|layer| !layer.start.has_index() && !layer.count.has_index()) {
            solution.lagging.push(slot);
            let once = layers.into_iter().fold(base, |base, layer| Term::range(Range { base, ..layer }));
            return Some(once.at_index(Term::index() - Term::ONE));
        }
        let [row] = layers.as_slice() else { return None };
        let [start, step] = differences(row.start)?[..] else { return None };
        if row.count.has_index() {
            return None;
        }
        // The distance from one row to the next, in strides.
        let stride = Term::int(row.stride.clone());
        let width = step.over(stride);
        solution
            .conditions
            .push(step.equals(width * stride) & width.at_least(Term::ONE) & width.at_least(row.count));
        let column = Term::offset().modulo(width);
        let place = Model([(Term::index(), Term::offset().over(width)), (Term::offset(), column)].into());
        let inside = if width == row.count { Term::TRUE } else { column.below(row.count) };
        let between = base.select(start + stride * Term::offset());
        let value = Term::ite(inside, place.substitution().apply(row.value), between);
        Some(Term::range(Range {
            base,
            start,
            stride: row.stride.clone(),
            count: width * Term::index(),
            value,
        }))
    }
}

/// What one repetition stores, first to last, over the index.
fn layers(mut update: Term, base: Term, solution: &mut Solution) -> Option<Vec<Range>> {
    let mut layers = Vec::new();
    while update != base {
        let layer = match &*update.node() {
            Node::Range(range) => range.clone(),
            &Node::Store(base, start, value) => {
                Range { base, start, stride: Int::ONE, count: Term::ONE, value }
            }
            _ => return None,
        };
        update = layer.base;
        layers.push(Range {
            start: solution.polynomial(solution.along(layer.start))?,
            count: solution.polynomial(solution.along(layer.count))?,
            value: solution.along(layer.value),
            ..layer
        });
    }
    layers.reverse();
    Some(layers)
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
