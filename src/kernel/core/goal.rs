//! The one question that every check asks.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::effects::{Effects, VarSet};
use super::events::{Channels, Event, Ghost};
use super::place::Span;
use super::program::{Cmd, Program, Scope, Tag, VarInfo};
use super::slice::{influences, live_after_each, live_at_loops, slice};
use super::slots::{Side, Var};
use crate::kernel::term::{Rewriter, Role, Term};

/// A term for each slot of each run.
pub type States = [Vec<Term>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observed {
    /// With its slot in each program.
    Variable([Var; 2]),
    Events(Event),
    Time,
    /// Whether an `assert` fails.
    Assert,
    /// Whether the run ends. With it, the events of a run that does not end count too.
    Termination,
    Ensures,
}

/// One thing on which two runs must agree.
#[derive(Clone, Debug)]
pub struct Observable {
    pub name: String,
    pub what: Observed,
    /// Over the initial parameters and [`Goal::final_symbols`], for two runs that end.
    pub agree: Term,
}

/// Can the two programs start from states in `pre`, and end with some observable not in agreement?
#[derive(Clone)]
pub struct Goal {
    pub core: [Rc<Program>; 2],
    pub channels: Channels,
    /// Whether all events form one sequence, with their kinds. Otherwise the outputs have their own.
    pub ordered: bool,
    /// Whether a release may excuse what follows it. The end then counts only where `$k` is past
    /// every event.
    pub releases: bool,
    /// A parameter or a constant for each slot. What starts equal in both runs is one parameter.
    pub initial: States,
    pub pre: Term,
    pub observables: Vec<Observable>,
    /// That the sequences which the observer sees agree, over [`Goal::final_symbols`].
    pub events_agree: Term,
    /// Parameters that pick the position at which sequences are compared, and then the cells of arrays.
    pub positions: Vec<Term>,
    /// The slots whose final values `core` gets right: all, unless it is a slice.
    pub exact: [VarSet; 2],
    pub cache: Rc<Cache>,
}

/// What is worked out once for a goal and its slices, which share their variables and procedures.
#[derive(Default)]
pub struct Cache {
    effects: [OnceCell<Effects>; 2],
    finals: OnceCell<States>,
    entries: OnceCell<States>,
}

impl Goal {
    /// The source line of a place in one of the programs.
    pub fn line(&self, side: Side, span: Span) -> usize {
        self.core[side].lines.of(span.start)
    }

    /// The number of the command at a place. Unlike its offset, that is the same whatever the comments and the layout.
    pub fn command_number(&self, span: Span) -> usize {
        let [first, second] = self.core.each_ref().map(|program| &program.starts);
        first
            .binary_search(&span.start)
            .unwrap_or_else(|_| first.len() + second.partition_point(|own| *own < span.start))
    }

    pub fn ghost(&self, side: Side, ghost: Ghost) -> Var {
        self.core[side].ghost(ghost)
    }

    pub fn effects(&self, side: Side) -> &Effects {
        let side = if self.self_composed() { Side::Left } else { side };
        self.cache.effects[side].get_or_init(|| Effects::new(&self.core[side]))
    }

    /// The ghosts that hold the length and the item of the sequence that has this kind of event.
    pub fn sequence(&self, event: Event) -> [Ghost; 2] {
        match event {
            Event::Output if !self.ordered => [Ghost::OutputCount, Ghost::OutputItem],
            _ => [Ghost::EventCount, Ghost::EventItem],
        }
    }

    /// The parameters that no initial state shows: the positions, what `havoc` chooses, and what is released.
    pub fn hidden_parameters(&self) -> Vec<Term> {
        let choices = Side::BOTH.map(|side| self.initial[side][self.ghost(side, Ghost::Choices)]);
        let released = self.releases.then(|| self.initial[0][self.ghost(Side::Left, Ghost::Released)]);
        self.positions.iter().copied().chain(choices).chain(released).collect()
    }

    /// Whether both runs are of one program.
    pub fn self_composed(&self) -> bool {
        Rc::ptr_eq(&self.core[0], &self.core[1])
    }

    /// The two programs, or the one that both runs are of.
    pub fn programs(&self) -> impl Iterator<Item = &Program> {
        self.core[..if self.self_composed() { 1 } else { 2 }].iter().map(Rc::as_ref)
    }

    /// Whether the programs have a loop or a call.
    pub fn repeats(&self) -> bool {
        self.programs().any(|program| program.body.iter().any(Cmd::repeats))
    }

    /// Whether some variable is a machine word.
    pub fn has_words(&self) -> bool {
        self.programs().any(|program| program.vars.iter().any(|info| info.word.is_some()))
    }

    /// Whether some loop has an invariant that its author suggests.
    pub fn has_hint(&self) -> bool {
        self.programs().any(|program| program.contains(|cmd| matches!(cmd.tag, Tag::Hint(_))))
    }

    /// Whether runs that never end count.
    pub fn sees_termination(&self) -> bool {
        self.observables.iter().any(|observable| observable.what == Observed::Termination)
    }

    /// The state symbols of the left program's slots, followed by those of the right's.
    pub fn final_symbols(&self) -> &States {
        self.cache.finals.get_or_init(|| self.symbols(0, |name| name))
    }

    /// Further state symbols, for the values on entry to a loop or a call.
    pub fn entry_symbols(&self) -> &States {
        self.cache.entries.get_or_init(|| self.symbols(self.slots(), |name| format!("entry({name})")))
    }

    fn symbols(&self, first: usize, spell: impl Fn(String) -> String) -> States {
        let mut slots = first as u32..;
        Side::BOTH.map(|side| {
            let symbol =
                |(info, slot): (&VarInfo, u32)| Term::state(slot, spell(side.name(&info.name)), info.sort());
            self.core[side].vars.iter().zip(&mut slots).map(symbol).collect()
        })
    }

    /// How many slots the two runs have together.
    pub fn slots(&self) -> usize {
        self.core[0].vars.len() + self.core[1].vars.len()
    }

    /// The run and the variable of a slot of [`Goal::final_symbols`].
    pub fn place(&self, slot: usize) -> (Side, Var) {
        match slot.checked_sub(self.core[0].vars.len()) {
            None => (Side::Left, Var(slot as u32)),
            Some(slot) => (Side::Right, Var(slot as u32)),
        }
    }

    /// The variables whose values an observable reads.
    pub fn reads(&self, observable: &Observable) -> Vec<(Side, Var)> {
        let term =
            if observable.what == Observed::Termination { self.events_agree } else { observable.agree };
        Term::slots(&[term]).into_iter().map(|slot| self.place(slot)).collect()
    }

    /// Gives [`Goal::final_symbols`] their terms in `now`, and [`Goal::entry_symbols`] theirs in `entry`.
    pub fn at<'a>(
        &'a self,
        now: &'a States,
        entry: &'a States,
    ) -> Rewriter<impl FnMut(Term) -> Option<Term>> {
        Rewriter::new(move |term: Term| match term.role() {
            Some(Role::State(slot)) => {
                let (states, slot) = (slot as usize)
                    .checked_sub(self.slots())
                    .map_or((now, slot as usize), |slot| (entry, slot));
                let (side, var) = self.place(slot);
                states[side].get(var.slot()).copied()
            }
            _ => (!term.has_state()).then_some(term),
        })
    }

    /// For each observable, whether these final states agree on it.
    pub fn agreement(&self, finals: &States) -> Vec<Term> {
        let mut at_end = self.at(finals, finals);
        self.observables.iter().map(|observable| at_end.apply(observable.agree)).collect()
    }

    /// The same programs, with only the observables that pass the test.
    pub fn keeping(&self, keep: impl Fn(&Observable) -> bool) -> Goal {
        let mut goal = self.clone();
        goal.observables.retain(keep);
        goal
    }

    /// The slots of each run that the observables read.
    fn wanted(&self) -> [VarSet; 2] {
        let mut wanted = Side::BOTH.map(|side| self.effects(side).empty());
        for (side, var) in self.observables.iter().flat_map(|observable| self.reads(observable)) {
            let sides = Side::BOTH.into_iter().filter(|other| self.self_composed() || *other == side);
            sides.for_each(|side| wanted[side].insert(var.slot()));
        }
        wanted
    }

    /// The slots whose first values may reach an observable.
    pub fn influences(&self, side: Side) -> VarSet {
        influences(&self.core[side], self.effects(side), &self.wanted()[side])
    }

    /// For each loop of the body, the slots whose values at its head may yet be read.
    pub fn live_at_loops(&self, side: Side) -> FxHashMap<*const Cmd, VarSet> {
        live_at_loops(&self.core[side], self.effects(side), &self.wanted()[side])
    }

    /// For each command of the left body, the slots whose values after it may yet be read.
    pub fn live_after_each(&self) -> Vec<VarSet> {
        live_after_each(&self.core[0], self.effects(Side::Left), &self.wanted()[0])
    }

    /// The goal without the code that its observables and termination do not depend on.
    pub fn sliced(&self) -> Goal {
        let mut wanted = self.wanted();
        // What a release excuses depends on every event before it.
        let events =
            [Ghost::EventCount, Ghost::EventItem, Ghost::EventKind].into_iter().filter(|_| self.releases);
        for ghost in events.chain([Ghost::Chosen]) {
            Side::BOTH.into_iter().for_each(|side| wanted[side].insert(self.ghost(side, ghost).slot()));
        }
        let cut = |side: Side| slice(&self.core[side], self.effects(side), &wanted[side]);
        let left = cut(Side::Left);
        let right = if self.self_composed() { left.clone() } else { cut(Side::Right) };
        Goal { core: [left.0, right.0], exact: [left.1, right.1], ..self.clone() }
    }

    /// Tells whether a variable is worth showing to a person: one of the program's, or an observed ghost.
    pub fn visible(&self) -> impl Fn(Side, Var) -> bool {
        let observed = Vec::from_iter(self.observables.iter().flat_map(|observable| self.reads(observable)));
        move |side, var| {
            self.exact[side].contains(var.slot())
                && match self.core[side].vars[var].scope {
                    Scope::Global => true,
                    Scope::Ghost => observed.contains(&(side, var)),
                    Scope::Frame => false,
                }
        }
    }
}
