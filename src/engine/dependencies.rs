//! Flow-sensitive dependency analysis: which variables may differ between two runs of one program.

use rustc_hash::FxHashMap;

use crate::base::deep;
use crate::lower::{Effects, Ghost, Goal, Observable, VarSet};
use crate::syntax::ast::{Cmd, CmdKind, Program, Side};
use crate::term::Term;

/// How deep calls are followed. Past that, all that a call sets depends on all that it reads.
const MAX_CALL_DEPTH: usize = 12;

struct Analysis<'p> {
    program: &'p Program,
    effects: Effects,
    /// What may differ at each loop head of the main body. It only grows, which keeps nested loops polynomial.
    heads: FxHashMap<*const Cmd, VarSet>,
    /// What may differ after a procedure's body, by what may differ before it.
    summaries: FxHashMap<(u32, VarSet), VarSet>,
    depth: usize,
    /// Whether a summary grew, so that those who used it must look again.
    grew: bool,
    active: Vec<(u32, VarSet)>,
}

/// A test of whether an observable is sure to agree.
pub fn independent(goal: &Goal) -> impl Fn(&Observable) -> bool {
    let finals = goal.self_composed().then(|| {
        let program = &goal.core[0];
        let mut analysis = Analysis {
            program,
            effects: Effects::new(program),
            heads: FxHashMap::default(),
            summaries: FxHashMap::default(),
            depth: 0,
            grew: false,
            active: Vec::new(),
        };
        let mut differ = analysis.effects.empty();
        differ
            .extend((0..program.vars.len()).filter(|slot| goal.initial[0][*slot] != goal.initial[1][*slot]));
        analysis.block(&program.body, false, &mut differ);
        let [left, mut right] = goal.final_symbols();
        differ.zeroes().for_each(|slot| right[slot] = left[slot]);
        [left, right].concat()
    });
    move |observable| {
        finals.as_ref().is_some_and(|finals| {
            crate::term::Rewriter::at(finals, None).apply(observable.agree) == Term::TRUE
        })
    }
}

impl Analysis<'_> {
    fn reads_any(cmd: &Cmd, differ: &VarSet) -> bool {
        let mut found = false;
        cmd.reads(&mut |var| found |= differ.contains(var.slot()));
        found
    }

    /// `apart` says that only one of the runs may be here.
    fn block(&mut self, block: &[Cmd], apart: bool, differ: &mut VarSet) {
        deep(|| block.iter().for_each(|cmd| self.command(cmd, apart, differ)));
    }

    fn command(&mut self, cmd: &Cmd, apart: bool, differ: &mut VarSet) {
        let tainted = apart || Self::reads_any(cmd, differ);
        match &cmd.kind {
            CmdKind::Assign(var, _) => differ.set(var.slot(), tainted),
            CmdKind::Store(array, ..) if tainted => differ.insert(array.slot()),
            CmdKind::If(_, then, otherwise) => {
                let mut other = differ.clone();
                self.block(then, tainted, differ);
                self.block(otherwise, tainted, &mut other);
                differ.union_with(&other);
            }
            CmdKind::While(_, body) => {
                self.heads
                    .get(&std::ptr::from_ref(cmd))
                    .filter(|_| self.depth == 0)
                    .inspect(|known| differ.union_with(known));
                loop {
                    let mut after = differ.clone();
                    self.block(body, apart || Self::reads_any(cmd, differ), &mut after);
                    if after.is_subset(differ) {
                        break;
                    }
                    differ.union_with(&after);
                }
                self.heads.insert(cmd, differ.clone());
            }
            CmdKind::Call { target, callee, .. } => {
                let footprint = self.effects.of_call(*callee);
                let secret = tainted || !footprint.reads.is_disjoint(differ);
                let result = if apart || (secret && self.depth >= MAX_CALL_DEPTH) {
                    differ.union_with(&footprint.writes);
                    true
                } else {
                    secret && self.call(cmd, *callee, differ)
                };
                target.inspect(|var| differ.set(var.slot(), result));
            }
            _ => {}
        }
    }

    /// Follows a call that both runs make, and says whether its result may differ.
    fn call(&mut self, cmd: &Cmd, callee: u32, differ: &mut VarSet) -> bool {
        let (proc, mut entry) = (&self.program.procs[callee as usize], differ.clone());
        proc.frame.iter().for_each(|var| entry.remove(var.slot()));
        for (param, arg) in proc.frame.iter().zip(cmd.operands()) {
            arg.reads(&mut |var| entry.extend(differ.contains(var.slot()).then_some(param.slot())));
        }
        let key = (callee, entry);
        let mut exit = self.summaries.get(&key).cloned().unwrap_or_else(|| self.effects.empty());
        if !self.active.contains(&key) {
            // A least fixed point: a recursive call uses what is known so far.
            self.active.push(key.clone());
            self.depth += 1;
            let mut grew_before = false;
            loop {
                grew_before |= std::mem::take(&mut self.grew);
                let mut after = key.1.clone();
                self.block(&proc.body, false, &mut after);
                self.grew |= !after.is_subset(&exit);
                exit.union_with(&after);
                self.summaries.insert(key.clone(), exit.clone());
                if !self.grew {
                    break;
                }
            }
            self.grew = grew_before;
            self.depth -= 1;
            self.active.pop();
        }
        self.effects.of_call(callee).writes.ones().for_each(|slot| differ.set(slot, exit.contains(slot)));
        proc.result.is_some_and(|var| exit.contains(var.slot()))
    }
}

/// The variables whose values may decide a test inside a loop, or reach an array.
pub fn steering(goal: &Goal, side: Side) -> VarSet {
    let program = &goal.core[side];
    let (mut steering, mut sources) =
        (VarSet::with_capacity(program.vars.len()), vec![Vec::new(); program.vars.len()]);
    let mut pending: Vec<usize> =
        program.variables().filter(|(_, info)| info.array).map(|(var, _)| var.slot()).collect();
    pending.push(goal.ghost(side, Ghost::Position).slot());
    mark_tests(&program.body, false, &mut pending);
    program.walk(&mut |cmd| {
        cmd.target().into_iter().for_each(|target| cmd.reads(&mut |var| sources[target].push(var.slot())))
    });
    while let Some(slot) = pending.pop() {
        if !steering.put(slot) {
            pending.append(&mut sources[slot]);
        }
    }
    steering
}

fn mark_tests(block: &[Cmd], in_loop: bool, slots: &mut Vec<usize>) {
    for cmd in block {
        let in_loop = in_loop || cmd.is_loop();
        if in_loop && cmd.target().is_none() {
            cmd.reads(&mut |var| slots.push(var.slot()));
        }
        cmd.blocks().into_iter().for_each(|inner| deep(|| mark_tests(inner, in_loop, slots)));
    }
}
