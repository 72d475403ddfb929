//! Drops the assignments that neither the wanted variables nor termination depend on.
//!
//! Every loop, call and `assume` stays, so the slice ends from exactly the states that the program
//! ends from, with the same values in the wanted variables.

use rustc_hash::FxHashMap;

use super::effects::{Effects, VarSet};
use super::program::{Cmd, CmdKind, Program, walk};
use crate::base::{Nested, deep};

struct Slicer<'a> {
    effects: &'a Effects,
    /// What is live at each loop head. It only grows, which keeps nested loops polynomial.
    heads: FxHashMap<*const Cmd, VarSet>,
    /// Whether what decides if a run ends is kept.
    keeps_ends: bool,
}

/// The slice, and the slots whose final values it gets right.
pub fn slice(program: &Program, effects: &Effects, wanted: &VarSet) -> (Program, VarSet) {
    let mut slicer = Slicer::new(effects);
    let body = slicer.block(&program.body, &mut wanted.clone());
    let mut dropped = vec![0_isize; program.vars.len()];
    for (block, count) in [(&program.body, 1), (&body, -1)] {
        walk(block, &mut |cmd| cmd.target().into_iter().for_each(|var| dropped[var] += count));
    }
    let mut right = slicer.effects.empty();
    right.extend((0..dropped.len()).filter(|slot| dropped[*slot] == 0));
    right.union_with(wanted);
    (program.with_body(body), right)
}

pub fn live_at_loops(program: &Program, effects: &Effects, wanted: &VarSet) -> FxHashMap<*const Cmd, VarSet> {
    let mut slicer = Slicer::new(effects);
    slicer.block(&program.body, &mut wanted.clone());
    slicer.heads
}

/// For each command of the body, the slots whose values after it may yet be read.
pub fn live_after_each(program: &Program, effects: &Effects, wanted: &VarSet) -> Vec<VarSet> {
    let (mut slicer, mut live) = (Slicer::new(effects), wanted.clone());
    let step_back = |cmd: &Cmd| {
        let after = live.clone();
        slicer.command(cmd, &mut live);
        after
    };
    let mut each: Vec<VarSet> = program.body.iter().rev().map(step_back).collect();
    each.reverse();
    each
}

/// The slots whose first values may reach the wanted ones, in a run that ends.
pub fn influences(program: &Program, effects: &Effects, wanted: &VarSet) -> VarSet {
    let mut live = wanted.clone();
    Slicer { keeps_ends: false, ..Slicer::new(effects) }.block(&program.body, &mut live);
    live
}

/// The slots whose values at the head of a loop decide whether the run ever gets past it.
pub fn deciding(head: &Cmd, effects: &Effects) -> VarSet {
    let mut live = effects.empty();
    Slicer::new(effects).command(head, &mut live);
    live
}

impl<'a> Slicer<'a> {
    fn new(effects: &'a Effects) -> Self {
        Slicer { effects, heads: FxHashMap::default(), keeps_ends: true }
    }

    /// `live` comes in as what is needed after the block, and goes out as what is needed before it.
    fn block(&mut self, block: &[Cmd], live: &mut VarSet) -> Vec<Cmd> {
        let mut kept: Vec<Cmd> =
            deep(|| block.iter().rev().filter_map(|cmd| self.command(cmd, live)).collect());
        kept.reverse();
        kept
    }

    fn command(&mut self, cmd: &Cmd, live: &mut VarSet) -> Option<Cmd> {
        let kind = match &cmd.kind {
            CmdKind::Assign(var, _) | CmdKind::Store(var, ..) if !live.contains(var.slot()) => return None,
            CmdKind::While(..) | CmdKind::Call { .. } | CmdKind::Assume(_)
                if !self.keeps_ends && self.effects.of(cmd.alone()).writes.is_disjoint(live) =>
            {
                return None;
            }
            CmdKind::If(test, then, otherwise) => {
                let mut other = live.clone();
                let (then, otherwise) = (self.block(then, live), self.block(otherwise, &mut other));
                live.union_with(&other);
                if then.is_empty() && otherwise.is_empty() {
                    return None;
                }
                CmdKind::If(test.clone(), Nested(then), Nested(otherwise))
            }
            CmdKind::While(test, body) => {
                self.effects.add_reads(cmd, live);
                self.heads.get(&std::ptr::from_ref(cmd)).inspect(|known| live.union_with(known));
                loop {
                    let mut before = live.clone();
                    let body = self.block(body, &mut before);
                    if before.is_subset(live) {
                        self.heads.insert(cmd, live.clone());
                        break CmdKind::While(test.clone(), Nested(body));
                    }
                    live.union_with(&before);
                }
            }
            kind => {
                cmd.target().inspect(|var| live.remove(var.slot()));
                kind.clone()
            }
        };
        self.effects.add_reads(cmd, live);
        Some(Cmd { kind, span: cmd.span, tag: cmd.tag.clone() })
    }
}
