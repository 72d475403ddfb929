//! The search for violations and the proofs of `holds`. It is not trusted for a finding: it only
//! proposes one, for `logic` to check.

mod dependencies;
mod invariant;
mod judge;
mod known;
mod loops;
mod schedule;
mod symbolic;
mod witness;

use std::collections::BTreeMap;

pub use judge::{Judged, is_unreachable, judge};
pub use schedule::{decide, vacuous};
pub use witness::{Mark, Proposal, Visit};

use crate::base::Int;
use crate::lower::Goal;
use crate::syntax::Span;
use crate::syntax::ast::{ExprKind, Side};
use crate::term::{Node, Term};

/// A text for each of some loops and calls.
pub type ByPlace = BTreeMap<(Span, Side), String>;

#[derive(Clone, Copy)]
pub struct Approach {
    /// Walk the two runs as a product, and not one after the other.
    pub together: bool,
    /// Keep a witness that shows many leaks at once, and not the smallest.
    pub broad: bool,
}

/// Why a goal holds.
pub enum Proof {
    /// Nothing observed depends on what differs.
    Dependencies,
    /// The search covered every run that ends; `loops` says whether it had to cross any.
    Exhaustion {
        loops: bool,
    },
    Invariants(ByPlace),
}

/// Why there is no verdict.
#[derive(Default)]
pub struct Impasse {
    pub out_of_time: bool,
    /// What was tried on each loop or call that stood in the way.
    pub obstacles: ByPlace,
    /// Anything else that did.
    pub remarks: Vec<&'static str>,
}

pub enum Outcome {
    Violated(Box<Proposal>),
    Holds(Proof),
    Unknown(Impasse),
}

/// The distinct numbers in a goal, in the order in which they appear.
fn constants(goal: &Goal) -> Vec<Int> {
    const MOST: usize = 64;
    let mut found: Vec<Int> = Vec::new();
    let mut add =
        |value: &Int| found.extend((found.len() < MOST && !found.contains(value)).then(|| value.clone()));
    for program in &goal.core {
        program.walk(&mut |cmd| {
            for operand in cmd.operands() {
                operand.walk(&mut |part| {
                    if let ExprKind::Int(value) = &part.kind {
                        add(value);
                    }
                });
            }
        });
    }
    let relations: Vec<Term> =
        goal.observables.iter().map(|observable| observable.agree).chain([goal.pre]).collect();
    Term::explore(&relations, |_, node| {
        if let Node::AtLeast(_, bound) | Node::Equal(_, bound) = node {
            add(bound);
        }
        true
    });
    found
}
