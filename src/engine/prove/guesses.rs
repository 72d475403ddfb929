//! Draws guards and conclusions from the program's own tests, stores and indices.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::facts::{Fact, Guess};
use super::halving::halving_facts;
use super::methods::Facts;
use super::vocabulary::{
    Vocabulary, comparisons, distinct, expressions, hints, holds_places, is_counter, made_tests, reads_cell,
};
use crate::core::{
    Cmd, CmdKind, ExprKind, Goal, Observed, Place, Scope, Side, States, Tag, Var, VarSet, walk,
};
use crate::logic::certificate::{Heads, each, is_region};
use crate::term::{Node, Poly, Sort, Term};

/// The most guards of each kind, and the most conclusions of each kind.
const MAX_GUARDS: usize = 64;
const MAX_CONCLUSIONS: usize = 48;

/// The ends of ranges of cells are drawn from this many terms.
const MAX_ENDS: usize = 10;

/// Sums and differences of two variables are bounded in loops that set at most this many.
const MAX_PAIRED: usize = 4;

fn both_ways(atoms: impl IntoIterator<Item = Term>) -> impl Iterator<Item = Term> {
    atoms.into_iter().flat_map(|atom| [atom, !atom])
}

impl Vocabulary {
    /// The first guesses for a pair of loops that are entered in `entry`.
    pub fn guess(&self, goal: &Goal, heads: Heads, entry: &States, facts: Facts) -> Guess {
        let loops: Vec<Loop> =
            each(heads).map(|(side, head)| Loop::new(self, goal, side, head, entry, facts)).collect();
        let mut guess = Guess::default();
        if let [left, right] = loops.as_slice() {
            // A hint may speak of what is dead.
            let is_hint = |cmd: &Cmd| matches!(cmd.tag, Tag::Hint(_));
            let has_hints =
                *self.has_hints.get_or_init(|| goal.core.iter().any(|program| program.contains(is_hint)));
            let matters = |slot: &usize| {
                has_hints || left.is_live(*slot) || goal.core[0].vars[*slot].scope == Scope::Ghost
            };
            for var in left.writes.ones().filter(matters).map(|slot| Var(slot as u32)) {
                let info = &goal.core[0].vars[var];
                let twin = if goal.self_composed() { Some(var) } else { goal.core[1].find(&info.name) };
                let is_alike = |twin: &Var| {
                    (goal.core[1].vars[*twin].array, goal.core[1].vars[*twin].word) == (info.array, info.word)
                };
                let Some(twin) = twin.filter(|twin| right.writes.contains(twin.slot()) && is_alike(twin))
                else {
                    continue;
                };
                let equality = left.now[var].agrees(right.now[twin], Term::cell());
                let is_worth =
                    facts > Facts::Hinted && left.is_live(var.slot()) && info.scope != Scope::Ghost;
                guess.equal.push(([var, twin], is_worth.then(|| Fact::new(equality, &left.guards_for(var)))));
            }
            let [a, b] =
                [left, right].map(|one| one.head.test().map_or(Term::TRUE, |test| test.term(one.now)));
            guess
                .facts
                .extend((facts > Facts::Hinted).then(|| Fact::new(a.agrees(b, Term::ZERO), &Rc::default())));
            guess.facts.extend((facts >= Facts::Guarded).then(|| left.aims(heads)).into_iter().flatten());
        }
        for one in &loops {
            let hinted =
                |(conclusion, span)| Fact { hint: Some(span), ..Fact::new(conclusion, &Rc::default()) };
            guess.facts.extend(hints(goal, one.side, one.head, loops.len() == 2).into_iter().map(hinted));
            guess.facts.extend(match facts {
                Facts::Hinted => Vec::new(),
                Facts::Halving => one.halving_facts(),
                Facts::Guarded | Facts::Rich => one.own_facts(),
            });
        }
        guess
    }
}

/// One run's loop.
struct Loop<'a> {
    vocabulary: &'a Vocabulary,
    goal: &'a Goal,
    side: Side,
    head: &'a Cmd,
    /// The symbols for the state at its head, and on entry.
    now: &'a Vec<Term>,
    entry: &'a Vec<Term>,
    /// The real states on entry.
    states: &'a States,
    writes: VarSet,
    facts: Facts,
    flags: OnceCell<Rc<[Term]>>,
}

impl<'a> Loop<'a> {
    fn new(
        vocabulary: &'a Vocabulary,
        goal: &'a Goal,
        side: Side,
        head: &'a Cmd,
        states: &'a States,
        facts: Facts,
    ) -> Self {
        let (now, entry, writes) = (
            &goal.final_symbols()[side],
            &goal.entry_symbols()[side],
            goal.effects(side).of(head.alone()).writes,
        );
        Loop { vocabulary, goal, side, head, now, entry, states, writes, facts, flags: OnceCell::new() }
    }

    fn is_live(&self, slot: usize) -> bool {
        self.vocabulary.is_live(self.goal, self.side, self.head, slot)
    }

    fn slots(&self, term: Term) -> impl Iterator<Item = usize> {
        Term::slots(&[term]).into_iter().map(|slot| self.goal.place(slot % self.goal.slots()).1.slot())
    }

    /// Whether a term means something at the head: it reads only what is live there.
    fn is_current(&self, term: Term) -> bool {
        self.slots(term).all(|slot| self.is_live(slot))
    }

    fn changes(&self, term: Term) -> bool {
        self.slots(term).any(|slot| self.writes.contains(slot))
    }

    /// Whether a term reads a cell that may be another, or hold something else, in the next iteration.
    fn reads_moving_cell(&self, term: Term) -> bool {
        let mut found = false;
        Term::explore(&[term], |part, node| {
            found |= matches!(node, Node::Select(..)) && self.changes(part);
            !found
        });
        found
    }

    /// Whether all that a term reads starts equal in both runs.
    fn starts_equal(&self, term: Term) -> bool {
        !self.goal.self_composed()
            || self.slots(term).all(|slot| self.states[0][slot] == self.states[1][slot])
    }

    fn on_entry(&self, term: Term) -> Term {
        self.goal.at(self.goal.entry_symbols(), self.goal.entry_symbols()).apply(term)
    }

    /// The live variables of the source that the loop sets.
    fn variables(&self, arrays: bool) -> impl Iterator<Item = Var> {
        let vars = &self.goal.core[self.side].vars;
        let is_wanted = move |slot: &usize| {
            vars[*slot].array == arrays && vars[*slot].scope != Scope::Ghost && self.is_live(*slot)
        };
        self.writes.ones().filter(is_wanted).map(|slot| Var(slot as u32))
    }

    /// The program's tests on integers that are live here, the loop's own first.
    fn tests(&self) -> Vec<Term> {
        let own = comparisons(self.goal, self.side, self.head.alone(), self.now);
        let all =
            own.into_iter().chain(self.vocabulary.all_comparisons(self.goal, self.side).iter().copied());
        let atoms = distinct(all.map(|test| test.polarity().0), MAX_GUARDS * MAX_GUARDS);
        atoms.into_iter().filter(|atom| self.is_current(*atom) && !Term::nonlinear(&[*atom])).collect()
    }

    /// Whether a term reads a cell of an array that the program only reads, such as its list of requests.
    fn reads_input(&self, term: Term) -> bool {
        let (program, stored) = (&self.goal.core[self.side], self.vocabulary.stored(self.goal, self.side));
        self.slots(term).any(|slot| program.vars[slot].array && !stored.contains(slot))
    }

    /// Guards on no particular cell: the program's tests of its own state, and whether each flag is 0 or 1.
    fn flags(&self) -> Rc<[Term]> {
        let flags = self.flags.get_or_init(|| {
            let set = self.variables(false).filter(|var| !is_counter(self.head, *var));
            let values = set.flat_map(|var| [Term::ZERO, Term::ONE].map(|value| self.now[var].equals(value)));
            let (on_cells, on_integers): (Vec<Term>, Vec<Term>) = self
                .tests()
                .into_iter()
                .filter(|atom| !self.reads_input(*atom))
                .partition(|atom| reads_cell(*atom));
            let atoms = on_integers.into_iter().chain(values).chain(on_cells);
            both_ways(distinct(
                atoms.filter(|atom| self.starts_equal(*atom) || self.facts == Facts::Rich),
                MAX_GUARDS / 2,
            ))
            .collect()
        });
        Rc::clone(flags)
    }

    /// The indices at which the loop reads or stores an array, or any array.
    fn indices(&self, array: Option<Var>) -> Vec<Term> {
        let (mut found, is_wanted) = (Vec::new(), |var: &Var| array.is_none_or(|array| array == *var));
        walk(self.head.alone(), &mut |cmd| match &cmd.kind {
            CmdKind::Store(var, index, _) if is_wanted(var) => found.push(index.term(self.now)),
            _ => {}
        });
        expressions(self.goal, self.side, self.head.alone(), &mut |part| match &part.kind {
            ExprKind::Cell(Place { var, .. }, index) if is_wanted(var) => found.push(index.term(self.now)),
            _ => {}
        });
        distinct(found, MAX_GUARDS)
    }

    /// Guards on where a cell is: in the stretch that an index has covered or outside it, and below a
    /// variable or a number that bounds an index.
    fn ranges(&self, array: Var) -> Vec<Term> {
        let (cell, indices) = (Term::cell(), self.indices(Some(array)));
        let between = |from: Term, to: Term| cell.at_least(from) & cell.below(to);
        let mut guards = Vec::new();
        for now in indices
            .iter()
            .copied()
            .filter(|index| {
                self.is_current(*index) && self.changes(*index) && !self.reads_moving_cell(*index)
            })
            .take(MAX_ENDS)
        {
            let (first, past) = (self.on_entry(now), now + Term::ONE);
            guards.extend([between(first, now), between(past, first + Term::ONE)]);
            guards.extend([cell.below(first), cell.at_least(now), cell.below(past), first.below(cell)]);
        }
        // An index that is not live here, such as an inner loop's, is bounded by what it is compared with.
        let own: Vec<usize> = indices.iter().flat_map(|index| self.slots(*index)).collect();
        let mut ends: Vec<Term> = own.iter().map(|slot| self.now[*slot]).collect();
        let mut tests = comparisons(self.goal, self.side, self.head.alone(), self.now);
        tests.sort_by_cached_key(|test| !self.slots(*test).any(|slot| own.contains(&slot)));
        for test in tests {
            if let Node::AtLeast(form, bound) = &*test.polarity().0.node() {
                ends.extend(
                    Poly::of(*form).factors().chain(form.is_symbol().then(|| Term::int(bound.clone()))),
                );
            }
        }
        ends.retain(|end| {
            end.sort() == Sort::Int
                && (end.is_symbol() || end.is_int())
                && self.is_current(*end)
                && self.starts_equal(*end)
        });
        let mut kept: Vec<Term> = Vec::new();
        ends.into_iter()
            .for_each(|end| kept.extend((!kept.contains(&end) && kept.len() < MAX_ENDS).then_some(end)));
        guards.extend(
            kept.iter().flat_map(|end| [between(Term::ZERO, *end), cell.below(*end), cell.at_least(*end)]),
        );
        guards.push(cell.below(Term::ZERO));
        if self.facts == Facts::Rich {
            let moving = || kept.iter().copied().filter(|end| self.changes(*end));
            guards.extend(moving().flat_map(|from| moving().map(move |to| between(from, to))));
        }
        guards
    }

    /// The cell, and the block that it is in for each stride of the array's indices.
    fn places(&self, array: Var) -> Vec<Term> {
        let mut places = vec![Term::cell()];
        for index in self.indices(Some(array)) {
            let strides = Poly::of(index)
                .parts
                .into_iter()
                .filter(|(monomial, weight)| !monomial.is_empty() && *weight > 1.into());
            places.extend(strides.map(|(_, weight)| Term::cell().over(Term::int(weight))));
        }
        distinct(places, MAX_PAIRED)
    }

    /// Guards on which block the cell is in, and on what another array holds for that block or for the cell.
    fn tags(&self, array: Var) -> Vec<Term> {
        let (program, places) = (&self.goal.core[self.side], self.places(array));
        let tests = self.vocabulary.all_comparisons(self.goal, self.side);
        let tested: Vec<(Term, Term)> = tests.iter().filter_map(|test| tested_cell(*test)).collect();
        let mut atoms = Vec::new();
        for (var, _) in program.variables().filter(|(var, info)| {
            info.array
                && *var != array
                && info.scope != Scope::Ghost
                && self.is_live(var.slot())
                && self.starts_equal(self.now[*var])
        }) {
            let (tag, is_set) =
                (self.now[var], self.writes.contains(var.slot()) || !self.states[self.side][var].is_symbol());
            let own = tested.iter().filter(|(tagging, _)| *tagging == tag).map(|(_, test)| *test);
            let own = own.filter(|test| self.is_current(*test) && self.starts_equal(*test));
            let stored = [Term::ZERO, Term::ONE].map(|value| tag.select(Term::cell()).equals(value));
            for atom in own.chain(stored.into_iter().filter(|_| is_set)) {
                atoms.extend(places.iter().map(|place| atom.replace(Term::cell(), *place)));
            }
        }
        let sizes = self.vocabulary.sizes(self.goal, self.side);
        let blocks = places[1..].iter().flat_map(|block| sizes.iter().map(|size| block.at_least(*size)));
        both_ways(distinct(blocks.chain(atoms), MAX_GUARDS / 2)).collect()
    }

    /// The guards under which a fact about a variable may hold.
    fn guards_for(&self, var: Var) -> Rc<[Term]> {
        let flags = self.flags();
        if !self.goal.core[self.side].vars[var].array {
            return flags;
        }
        let places = [self.ranges(var), self.tags(var)].concat();
        let mut guards = [&flags[..], &places].concat();
        if self.facts == Facts::Rich {
            let is_simple = |guard: &&Term| {
                matches!(*guard.polarity().0.node(), Node::Equal(..)) && self.changes(**guard)
            };
            let (ranges, tags) = (self.ranges(var), self.tags(var));
            let modes = flags.iter().filter(is_simple).take(MAX_ENDS).chain(tags.iter().take(MAX_ENDS));
            guards.extend(modes.flat_map(|mode| ranges.iter().map(move |range| *mode & *range)));
        }
        distinct(guards, usize::MAX).into()
    }

    /// Facts about this run alone.
    fn own_facts(&self) -> Vec<Fact> {
        let (none, is_rich) = (Rc::default(), self.facts == Facts::Rich);
        let reserve = if is_rich { self.flags() } else { Rc::clone(&none) };
        let mut facts: Vec<Fact> =
            self.bounds().into_iter().map(|bound| Fact::new(bound, &reserve)).collect();
        for array in self.variables(true) {
            let (cell, ranges) = (self.now[array].select(Term::cell()), self.ranges(array).into());
            let unchanged = cell.equals(self.entry[array].select(Term::cell()));
            facts.extend(
                (self.states[self.side][array] != Term::ZEROS).then(|| Fact::new(unchanged, &ranges)),
            );
            facts.push(Fact::new(
                cell.equals(Term::ZERO),
                &if is_rich { self.guards_for(array) } else { ranges },
            ));
            facts.push(Fact::new(cell.at_least(Term::ZERO), &none));
            // "At most 1 wherever it is at least 6" says that it is below 6.
            let is_place = holds_places(&self.goal.core[self.side], array);
            let sizes = if is_place { self.vocabulary.sizes(self.goal, self.side) } else { Vec::new() };
            facts.push(Fact::new(
                cell.at_most(Term::ONE),
                &sizes.iter().map(|size| cell.at_least(*size)).collect(),
            ));
        }
        facts.extend(is_rich.then(|| self.for_every_cell()).into_iter().flatten());
        facts
    }

    /// What `ensures` says of the numbers that the loop sets. Where the runs part at one record, those are
    /// also equal until a counter has passed it.
    fn aims(&self, heads: Heads) -> Vec<Fact> {
        let goal = self.goal;
        let ensures = goal.observables.iter().filter(|observable| observable.what == Observed::Ensures);
        let mut aims = Vec::from_iter(ensures.flat_map(|observable| observable.agree.conjuncts()));
        aims.retain(|aim| goal.self_composed() && self.changes(*aim) && !reads_cell(*aim));
        if aims.is_empty() {
            return Vec::new();
        }
        let counters = Vec::from_iter(self.variables(false).map(|var| self.now[var]));
        let is_simple = !self.head.blocks()[0].iter().any(is_region);
        let tests =
            if is_simple { made_tests(heads, goal.final_symbols().clone(), &counters) } else { self.tests() };
        let mut sides = Vec::new();
        Term::explore(&tests, |test, node| {
            if let (Node::Equal(form, value), false) = (node, reads_cell(test)) {
                let value = Term::int(value.clone());
                sides.extend([form.at_most(value), form.at_least(value)]);
            }
            true
        });
        let (guards, none): (Rc<[Term]>, _) = (distinct(sides, MAX_GUARDS).into(), Rc::default());
        let named = BTreeSet::from_iter(aims.iter().flat_map(|aim| self.slots(*aim)));
        let equal = named
            .into_iter()
            .map(|slot| Fact::new(self.now[slot].equals(goal.final_symbols()[1][slot]), &guards));
        aims.iter().map(|aim| Fact::new(*aim, &none)).chain(equal).collect()
    }

    fn halving_facts(&self) -> Vec<Fact> {
        let facts = halving_facts(self.goal, self.side, self.head, |var| self.is_live(var.slot()));
        facts.into_iter().map(|fact| Fact::new(fact, &Rc::default())).collect()
    }

    fn bounds(&self) -> Vec<Term> {
        let scalars: Vec<Var> = self.variables(false).collect();
        let mut bounds = Vec::new();
        for var in scalars.iter().copied() {
            let now = self.now[var];
            let first = if self.states[self.side][var] == Term::ZERO { Term::ZERO } else { self.entry[var] };
            bounds.push(now.at_least(Term::ZERO));
            bounds.extend(if is_counter(self.head, var) {
                [now.at_least(first), now.at_most(first)]
            } else {
                [now.at_most(Term::ONE), now.equals(first)]
            });
        }
        // A test that bounds a loop is overshot by one step.
        for test in self
            .tests()
            .into_iter()
            .filter(|test| self.changes(*test) && !self.reads_moving_cell(*test))
            .take(MAX_CONCLUSIONS / 2)
        {
            if let Node::AtLeast(form, bound) = &*test.node() {
                let bound = Term::int(bound.clone());
                bounds.extend([form.at_most(bound), form.at_least(bound - Term::ONE)]);
                bounds.extend([test, !test].into_iter().filter(|_| self.facts == Facts::Rich));
            }
        }
        if self.facts == Facts::Rich && scalars.len() <= MAX_PAIRED {
            let drifts: Vec<Term> = scalars.iter().map(|var| self.now[*var] - self.entry[*var]).collect();
            let sums = drifts
                .iter()
                .enumerate()
                .flat_map(|(at, a)| drifts[..at].iter().flat_map(move |b| [*a + *b, *a - *b]));
            bounds.extend(sums.flat_map(|sum| [sum.at_least(Term::ZERO), sum.at_most(Term::ZERO)]));
        }
        distinct(bounds, usize::MAX)
    }

    /// The loop's tests and stores, said of every value that a counter has had.
    fn for_every_cell(&self) -> Vec<Fact> {
        let tests = comparisons(self.goal, self.side, self.head.alone(), self.now)
            .into_iter()
            .filter(|test| reads_cell(*test));
        let mut atoms: Vec<Term> = both_ways(tests).collect();
        walk(self.head.alone(), &mut |cmd| {
            if let CmdKind::Store(array, index, value) = &cmd.kind {
                atoms.push(self.now[*array].select(index.term(self.now)).equals(value.term(self.now)));
            }
        });
        let mut facts = Vec::new();
        for atom in distinct(atoms, MAX_CONCLUSIONS) {
            let mut counters = Vec::new();
            Term::explore(&[atom], |_, node| {
                if let Node::Select(_, index) = node {
                    counters.extend(
                        Term::symbols(&[*index])
                            .into_iter()
                            .filter(|symbol| symbol.sort() == Sort::Int && self.changes(*symbol)),
                    );
                }
                true
            });
            for counter in distinct(counters, 1) {
                let (cell, first) = (Term::cell(), self.on_entry(counter));
                let guards = vec![
                    cell.at_least(first) & cell.below(counter),
                    counter.below(cell) & cell.at_most(first),
                ];
                let conclusion = atom.replace(counter, cell);
                facts.extend(
                    self.is_current(conclusion)
                        .then(|| Fact { guards, ..Fact::new(conclusion, &Rc::default()) }),
                );
            }
        }
        facts
    }
}

/// If a test reads one cell, its array, and the same test of any cell.
fn tested_cell(test: Term) -> Option<(Term, Term)> {
    let (atom, mut reads) = (test.polarity().0, Vec::new());
    Term::explore(&[atom], |term, node| {
        let Node::Select(array, _) = node else { return true };
        reads.push((*array, term));
        false
    });
    let [(array, read)] = reads[..] else { return None };
    Some((array, atom.replace(read, array.select(Term::cell()))))
}
