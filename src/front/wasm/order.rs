//! The order in which paths that wait at labels go on.

use crate::kernel::core::flat::{Label, Step};

fn labels_of(step: &mut Step) -> &mut [Label] {
    match step {
        Step::Jump(label) | Step::Branch { to: label, .. } => std::slice::from_mut(label),
        Step::Switch { labels, .. } => labels,
        _ => &mut [],
    }
}

/// Gives each label its step and its order. A jump forwards has twice its step as its order. A jump to
/// the head of a loop has an odd order, which comes after the last step of that loop and of those in it.
pub fn resolve_labels(steps: &mut [Step], positions: &[u32]) {
    let mut ends = std::collections::BTreeMap::new();
    for (at, step) in (0..).zip(steps.iter_mut()) {
        for label in labels_of(step) {
            label.step = positions[label.step as usize];
            ends.extend((label.step <= at).then_some((label.step, at)));
        }
    }
    for head in ends.keys().rev().copied().collect::<Vec<u32>>() {
        let end = ends.range(head..=ends[&head]).map(|(_, end)| *end).max();
        ends.extend(end.map(|end| (head, end)));
    }
    for (at, step) in (0..).zip(steps.iter_mut()) {
        for label in labels_of(step) {
            label.order = if label.step <= at { 2 * ends[&label.step] + 1 } else { 2 * label.step };
        }
    }
}
