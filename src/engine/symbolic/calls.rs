//! How symbolic execution gets past a call: by execution, by unfolding, or by a summary.

use super::{Mode, Symbolic};
use crate::logic::Relation;
use crate::syntax::ast::{Cmd, CmdKind, Side, Var, walk};
use crate::term::Term;

/// A call of the procedure that is being summarised.
#[derive(Clone)]
pub struct Call {
    /// When it is made.
    pub reached: Term,
    /// The arguments, then the integers that it may set.
    pub inputs: Vec<Term>,
    /// The result, then those integers again.
    pub outputs: Vec<Term>,
}

/// The procedure that is being summarised, and the calls of it that its body makes.
pub struct Recursion {
    pub callee: u32,
    /// How many more levels of its calls are unfolded.
    pub unfold: usize,
    /// How many conjuncts the constraint had before its body.
    pub base: usize,
    pub calls: Vec<Call>,
}

impl<'p> Symbolic<'_, 'p> {
    pub(super) fn call(&mut self, side: Side, cmd: &'p Cmd, relation: &mut Relation) {
        let CmdKind::Call { target, callee, args } = &cmd.kind else { return };
        self.crossed = true;
        let args: Vec<Term> = args.iter().map(|arg| self.test(side, arg, relation)).collect();
        let summarised = self.recursion.as_ref().is_some_and(|recursion| recursion.callee == *callee);
        let result = if summarised {
            self.recursive_call(side, *callee, args, relation)
        } else if args.iter().all(|arg| arg.is_closed()) && self.execute(side, cmd, relation) {
            return;
        } else if Term::all(relation.constraint.iter().copied()) == Term::FALSE {
            return relation.constraint.push(Term::FALSE);
        } else if self.depth < self.unfolding_depth(side, *callee) && !self.exhausted() {
            self.unfold(side, *callee, &args, relation)
        } else if self.mode == Mode::Forget {
            return self.forget(side, cmd, relation);
        } else {
            let depth = self.depth;
            return self
                .cut(side, cmd, relation, || format!("unfolding it {depth} deep did not cover every run"));
        };
        target.inspect(|var| relation.state[side][*var] = result);
    }

    /// The more calls a body makes, the less deep it is unfolded.
    fn unfolding_depth(&self, side: Side, callee: u32) -> usize {
        let mut calls = 0;
        walk(&self.goal.core[side].procs[callee as usize].body, &mut |cmd| {
            calls += usize::from(cmd.is_call())
        });
        match (self.mode, calls) {
            (Mode::Forget, _) => 3,
            (_, 0 | 1) => self.scaled(20),
            _ => (12 + 4 * self.effort as usize) / calls.min(4),
        }
    }

    /// Runs a procedure's body, and gives its result.
    pub fn unfold(&mut self, side: Side, callee: u32, args: &[Term], relation: &mut Relation) -> Term {
        let program = &self.goal.core[side];
        let proc = &program.procs[callee as usize];
        let blank = |var: Var| if program.vars[var].array { Term::zeros() } else { Term::ZERO };
        let enter = |(at, var): (usize, &Var)| {
            std::mem::replace(
                &mut relation.state[side][*var],
                args.get(at).copied().unwrap_or_else(|| blank(*var)),
            )
        };
        let saved: Vec<Term> = proc.frame.iter().enumerate().map(enter).collect();
        self.depth += 1;
        self.block(side, &proc.body, relation);
        self.depth -= 1;
        let result = proc.result.map_or(Term::ZERO, |var| relation.state[side][var]);
        proc.frame.iter().zip(saved).for_each(|(var, old)| relation.state[side][*var] = old);
        result
    }

    /// `first`, then the integers that a procedure may set.
    pub fn interface(&self, side: Side, callee: u32, mut first: Vec<Term>, relation: &Relation) -> Vec<Term> {
        let set = self.effects[side]
            .of_call(callee)
            .writes
            .ones()
            .filter(|slot| !self.goal.core[side].vars[*slot].array);
        first.extend(set.map(|slot| relation.state[side][slot]));
        first
    }

    /// Gives all that a procedure may set a fresh value.
    pub fn scramble(&self, side: Side, callee: u32, relation: &mut Relation) {
        for slot in self.effects[side].of_call(callee).writes.ones() {
            relation.state[side][slot] =
                Term::fresh(&self.goal.core[side].vars[slot].name, relation.state[side][slot].sort());
        }
    }

    fn recursive_call(&mut self, side: Side, callee: u32, args: Vec<Term>, relation: &mut Relation) -> Term {
        let (base, levels) =
            self.recursion.as_ref().map_or((0, 0), |recursion| (recursion.base, recursion.unfold));
        let reached = Term::all(relation.constraint[base..].iter().copied());
        let inputs = self.interface(side, callee, args.clone(), relation);
        let result = if levels > 0 {
            self.recursion.iter_mut().for_each(|recursion| recursion.unfold = levels - 1);
            self.unfold(side, callee, &args, relation)
        } else {
            self.scramble(side, callee, relation);
            Term::fresh("result", crate::term::Sort::Int)
        };
        let call = Call { reached, inputs, outputs: self.interface(side, callee, vec![result], relation) };
        if let Some(recursion) = &mut self.recursion {
            recursion.unfold = levels;
            recursion.calls.push(call);
        }
        result
    }
}
