//! What is drawn from the programs for every guess: their tests, and what is live at each loop.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use crate::core::{Cmd, Expr, ExprKind, Goal, Scope, Side, VarSet, walk};
use crate::term::Term;

/// What is drawn from a goal's programs once, when it is first needed.
#[derive(Default)]
pub struct Vocabulary {
    live: [OnceCell<FxHashMap<*const Cmd, VarSet>>; 2],
    comparisons: [OnceCell<Vec<Term>>; 2],
    pub has_hints: OnceCell<bool>,
}

pub fn distinct(terms: impl IntoIterator<Item = Term>, most: usize) -> Vec<Term> {
    let mut kept = Vec::new();
    for term in terms.into_iter().filter(|term| !term.is_closed()) {
        if kept.len() == most {
            break;
        }
        kept.extend((!kept.contains(&term)).then_some(term));
    }
    kept
}

/// Visits the expressions of a block that the source has, and not the lowering.
pub fn expressions<'a>(goal: &Goal, side: Side, block: &'a [Cmd], visit: &mut impl FnMut(&'a Expr)) {
    walk(block, &mut |cmd| {
        if cmd.released().is_none()
            && cmd.target().is_none_or(|var| goal.core[side].vars[var].scope != Scope::Ghost)
        {
            cmd.operands().into_iter().for_each(|operand| operand.walk(visit));
        }
    });
}

/// Every comparison of a block, as if it were made in one state.
pub fn comparisons(goal: &Goal, side: Side, block: &[Cmd], state: &[Term]) -> Vec<Term> {
    let mut found = Vec::new();
    expressions(goal, side, block, &mut |part| {
        found.extend(matches!(part.kind, ExprKind::Compare(..)).then(|| part.term(state)))
    });
    found
}

impl Vocabulary {
    /// Whether a slot's value at a loop's head may yet matter.
    pub fn is_live(&self, goal: &Goal, side: Side, head: &Cmd, slot: usize) -> bool {
        let live = self.live[side].get_or_init(|| goal.live_at_loops(side));
        live.get(&std::ptr::from_ref(head)).is_none_or(|live| live.contains(slot))
    }

    pub fn all_comparisons(&self, goal: &Goal, side: Side) -> &[Term] {
        self.comparisons[side].get_or_init(|| {
            let (program, state) = (&goal.core[side], &goal.final_symbols()[side]);
            let blocks = std::iter::once(&program.body).chain(program.procs.iter().map(|proc| &proc.body));
            blocks.flat_map(|block| comparisons(goal, side, block, state)).collect()
        })
    }
}
