//! Follows a loop's body along the path of one concrete state.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::accelerator::{Accelerator, Halt, Point, Segment, Transition};
use crate::base::{abs, deep};
use crate::core::{Cmd, CmdKind, Expr};
use crate::engine::moves::{Lap, Move};
use crate::term::{Node, Rewriter, Sort, Term};

const MAX_PINNED: u8 = 32;

/// Takes every choice inside a term the way that one state takes it, and collects the comparisons
/// that make it so.
pub struct Resolver<'a> {
    evaluate: Box<dyn FnMut(Term) -> Term + 'a>,
    /// Whether a term changes from one iteration to the next; the others are left whole.
    varies: fn(Term) -> bool,
    done: FxHashMap<Term, Term>,
    pub literals: Vec<Term>,
}

impl<'a> Resolver<'a> {
    pub fn new(evaluate: impl FnMut(Term) -> Term + 'a, varies: fn(Term) -> bool) -> Self {
        Self { evaluate: Box::new(evaluate), varies, done: FxHashMap::default(), literals: Vec::new() }
    }

    fn at(point: Point<'a>) -> Self {
        let mut evaluator = point.model.evaluator(point.state);
        Self::new(move |term| evaluator.apply(term), Term::has_state)
    }

    pub fn value(&mut self, term: Term) -> Option<Term> {
        if !(self.varies)(term) || term.sort() == Sort::Array {
            return Some(term);
        }
        if let Some(known) = self.done.get(&term) {
            return Some(*known);
        }
        let resolved = deep(|| match &*term.node() {
            Node::Ite(test, then, otherwise) if (self.varies)(*test) => {
                let taken = self.decide(*test)?;
                self.value(*if taken { then } else { otherwise })
            }
            _ => {
                let mut failed = false;
                let rebuilt = term.rebuild(&mut |child| {
                    self.value(child).unwrap_or_else(|| {
                        failed = true;
                        child
                    })
                });
                (!failed).then_some(rebuilt)
            }
        })?;
        self.done.insert(term, resolved);
        Some(resolved)
    }

    /// The truth of a condition. `None` if a number is too large to evaluate.
    pub fn decide(&mut self, condition: Term) -> Option<bool> {
        let truth = (self.evaluate)(condition).as_bool()?;
        let (atom, _) = condition.polarity();
        let fact = if truth { condition } else { !condition };
        match &*atom.node() {
            Node::Bool(_) => {}
            _ if !(self.varies)(atom) => self.literals.push(fact),
            Node::And(parts) if fact == atom => {
                parts.iter().try_for_each(|part| deep(|| self.decide(*part)).map(drop))?
            }
            Node::And(parts) => {
                let failing = *parts.iter().find(|part| (self.evaluate)(**part) == Term::FALSE)?;
                deep(|| self.decide(failing))?;
            }
            _ => match self.value(atom)? {
                same if same == atom => self.literals.push(fact),
                simpler => drop(self.decide(simpler)?),
            },
        }
        Some(truth)
    }
}

/// A path so far.
struct Walk<'a> {
    point: Point<'a>,
    resolver: Resolver<'a>,
    state: Vec<Term>,
}

impl Walk<'_> {
    /// A store that updates one of a few cells, chosen by a remainder, is a different path for each.
    fn pin_cell(&mut self, array: Term) -> Term {
        let Node::Store(base, index, value) = *array.node() else { return array };
        let few = matches!(*index.node(), Node::Mod(_, by) if by.as_int().is_some_and(|by| abs(&by) <= MAX_PINNED.into()));
        let reads = || {
            Term::symbols(&[value]).iter().any(|symbol| symbol.sort() == Sort::Array && symbol.has_state())
        };
        let cell = self.point.eval(index);
        if !(few && index.has_state() && cell.is_int() && reads()) {
            return array;
        }
        self.resolver.literals.push(index.equals(cell));
        base.store(cell, Rewriter::new(|term| (term == index).then_some(cell)).apply(value))
    }

    fn finish(self) -> Transition {
        Transition { guard: tidy(self.resolver.literals), update: self.state }
    }
}

/// The same conjunction, with the bounds on each term merged.
pub fn tidy(literals: Vec<Term>) -> Vec<Term> {
    Term::all(literals).conjuncts()
}

impl<'p> Accelerator<'p> {
    fn walk<'a>(&self, point: Point<'a>) -> Walk<'a> {
        Walk { point, resolver: Resolver::at(point), state: self.view.clone() }
    }

    /// One iteration from a state in which the loop's test is true.
    pub(super) fn iterate(&mut self, head: &'p Cmd, point: Point) -> Result<Rc<Segment<'p>>, Halt<'p>> {
        let CmdKind::While(test, body) = &head.kind else { return Err(Halt::TooHard) };
        let mut walk = self.walk(point);
        self.test(test, &mut walk)?;
        let moves = self.block(body, &mut walk)?;
        Ok(self.segment(head, walk.finish(), Lap::Once(Rc::new(moves)), None))
    }

    fn test(&self, test: &Expr, walk: &mut Walk) -> Result<bool, Halt<'p>> {
        walk.resolver.decide(test.term(walk.state.as_slice())).ok_or(Halt::TooHard)
    }

    fn block(&mut self, block: &'p [Cmd], walk: &mut Walk) -> Result<Vec<Move<'p>>, Halt<'p>> {
        deep(|| block.iter().map(|cmd| self.command(cmd, walk)).collect())
    }

    fn command(&mut self, cmd: &'p Cmd, walk: &mut Walk) -> Result<Move<'p>, Halt<'p>> {
        match &cmd.kind {
            CmdKind::If(test, then, otherwise) => {
                let taken = self.test(test, walk)?;
                Ok(Move::Branch(cmd, taken, self.block(if taken { then } else { otherwise }, walk)?))
            }
            CmdKind::Assume(test) if self.test(test, walk)? => Ok(Move::Do(cmd)),
            CmdKind::Assume(_) => Err(Halt::Dead(walk.resolver.literals.clone())),
            CmdKind::While(test, _) => {
                let start = self.advance(&walk.state, walk.point);
                let mut crossing = Vec::new();
                let outcome = self.cross(
                    cmd,
                    Point { state: &start, ..walk.point },
                    self.inner_segments,
                    &mut crossing,
                );
                if matches!(outcome, Err(Halt::TooHard)) {
                    return Err(Halt::TooHard);
                }
                crossing.iter().try_for_each(|segment| self.follow(&segment.transition, walk))?;
                if let Err(Halt::Dead(guard) | Halt::Endless(guard, _)) = outcome {
                    self.follow(&Transition { guard, update: self.view.clone() }, walk)?;
                    return Err(Halt::Dead(walk.resolver.literals.clone()));
                }
                self.test(test, walk)?;
                Ok(Move::Loop(cmd, crossing.iter().map(|segment| segment.lap.clone()).collect()))
            }
            _ => {
                let (var, value) = cmd.effect(&walk.state).ok_or(Halt::TooHard)?;
                walk.state[var] = walk.resolver.value(value).ok_or(Halt::TooHard)?;
                walk.state[var] = walk.pin_cell(walk.state[var]);
                Ok(Move::Do(cmd))
            }
        }
    }

    /// Appends a transition, if the walk's state satisfies its guard.
    fn follow(&self, transition: &Transition, walk: &mut Walk) -> Result<(), Halt<'p>> {
        let before = std::mem::take(&mut walk.state);
        let mut rewriter = Rewriter::at(&before, None);
        let holds = transition
            .guard
            .iter()
            .all(|literal| walk.resolver.decide(rewriter.apply(*literal)) == Some(true));
        let after =
            holds.then(|| self.apply(&transition.update, &before, &mut rewriter)).ok_or(Halt::TooHard)?;
        walk.state = after
            .into_iter()
            .map(|term| walk.resolver.value(term))
            .collect::<Option<_>>()
            .ok_or(Halt::TooHard)?;
        Ok(())
    }

    /// The segments one after another, if `point` takes them.
    pub(super) fn compose(&self, segments: &[Rc<Segment>], point: Point) -> Option<Transition> {
        let mut walk = self.walk(point);
        segments.iter().try_for_each(|segment| self.follow(&segment.transition, &mut walk)).ok()?;
        Some(walk.finish())
    }

    /// When a state takes the segments one after another.
    pub(super) fn guard_of(&self, segments: &[Rc<Segment>], state: &[Term]) -> Term {
        let (mut state, mut guard) = (state.to_vec(), Term::TRUE);
        for segment in segments {
            let mut rewriter = Rewriter::at(&state, None);
            guard = guard & Term::all(rewriter.apply_all(&segment.transition.guard));
            if guard == Term::FALSE {
                break;
            }
            let next = self.apply(&segment.transition.update, &state, &mut rewriter);
            drop(rewriter);
            state = next;
        }
        guard
    }
}
