//! Adds a confirmed finding to a result.

use crate::kernel::Violated;
use crate::kernel::core::Goal;
use crate::report::{FileResult, Finding, Verdict};

/// Adds a finding. The findings are in the order of the first observable that each shows,
/// so that the order in which they were found does not matter.
pub fn record(goal: &Goal, violated: Violated, finding: Finding, result: &mut FileResult) {
    let first = (result.verdict == Verdict::Violated).then(|| std::mem::take(&mut result.finding));
    let mut all = Vec::from_iter(first.into_iter().chain(result.more.drain(..)).chain([finding]));
    let rank = |name: &String| goal.observables.iter().position(|observable| observable.name == *name);
    all.sort_by_cached_key(|finding| differs(finding).first().and_then(rank));
    result.establish_violation(violated);
    all.iter_mut().for_each(|finding| finding.location = finding.flow.last().cloned());
    result.finding = all.remove(0);
    result.location = result.finding.location.take();
    result.more = all;
}

pub fn differs(finding: &Finding) -> &[String] {
    finding.witness.as_ref().map_or(&[], |witness| &witness.differs)
}
