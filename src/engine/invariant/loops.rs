//! Invariants of one loop, or of two that run side by side.

use super::domain::Candidate;
use super::template::Material;
use super::{Prover, Stage, repeats};
use crate::logic::Relation;
use crate::lower::Ghost;
use crate::solver::Answer;
use crate::syntax::ast::{Cmd, CmdKind, Side};
use crate::term::{Sort, Term};

/// How many concrete iterations are admitted after each counterexample, to save queries.
const SIMULATED: usize = 12;
const PEELED: usize = 6;

type Heads<'p> = [Option<&'p Cmd>; 2];

/// A variable that the loops set: in one run, or in both if it is the same in both.
type Changing = Vec<(Side, usize)>;

impl<'p> Prover<'_, '_, 'p> {
    pub(super) fn loops(&mut self, mut heads: Heads<'p>, relation: &mut Relation) {
        if self.stage.phases {
            let mut exact = relation.clone();
            if Side::BOTH.into_iter().all(|side| {
                heads[side].is_none_or(|head| self.symbolic.cross_exactly(side, head, &mut exact))
            }) {
                (*relation, heads) = (exact, [None; 2]);
            }
        }
        if heads.iter().all(Option::is_none) {
            return;
        }
        self.alone(heads, self.stage.lead, relation);
        if self.stage.peeled && is_simple(heads) {
            (0..PEELED).for_each(|_| self.iterate(heads, relation));
        }
        let variables = self.equal_variables(heads, relation);
        let (mut head, symbols) = self.arbitrary(&variables, relation);
        let invariant = if self.stage.linear {
            self.infer(heads, &variables, relation, &head, &symbols)
        } else {
            Term::TRUE
        };
        self.describe(heads, &variables, &symbols, invariant);
        let tests = self.tests(heads, &head);
        self.in_step &= tests[0] == tests[1];
        head.strengthen(invariant & !tests[0] & !tests[1]);
        *relation = head;
    }

    fn tests(&self, heads: Heads<'p>, relation: &Relation) -> [Term; 2] {
        Side::BOTH.map(|side| match heads[side].map(|head| &head.kind) {
            Some(CmdKind::While(test, _)) => self.symbolic.test(side, test, relation),
            _ => Term::FALSE,
        })
    }

    /// Each run takes up to so many iterations by itself, if two loops are being aligned.
    fn alone(&mut self, heads: Heads<'p>, iterations: [usize; 2], relation: &mut Relation) {
        for side in Side::BOTH.into_iter().filter(|_| heads.iter().all(Option::is_some)) {
            let mut one = [None; 2];
            one[side] = heads[side];
            (0..iterations[side]).for_each(|_| self.iterate(one, relation));
        }
    }

    /// Each run whose test is true takes one iteration.
    fn iterate(&mut self, heads: Heads<'p>, relation: &mut Relation) {
        let [a, b] = self.tests(heads, relation);
        let body =
            |side: Side, taken: bool| heads[side].filter(|_| taken).map_or(&[][..], |head| head.blocks()[0]);
        if is_simple(heads) {
            for (side, test) in [(Side::Left, a), (Side::Right, b)] {
                super::branch(relation, test, |relation, taken| {
                    self.symbolic.block(side, body(side, taken), relation)
                });
            }
            return;
        }
        self.branch(relation, a, |this, relation, first| {
            this.branch(relation, if a == b { Term::truth(first) } else { b }, |this, relation, second| {
                this.blocks([body(Side::Left, first), body(Side::Right, second)], relation);
            });
        });
    }

    /// One step of the product from a state in which some test is true.
    fn step(&mut self, heads: Heads<'p>, head: &Relation, invariant: Term) -> Relation {
        let (mut next, [a, b]) = (head.clone(), self.tests(heads, head));
        next.strengthen(invariant & (a | b));
        if a == b || heads.iter().any(Option::is_none) {
            self.blocks(heads.map(|head| head.map_or(&[][..], |head| head.blocks()[0])), &mut next);
        } else {
            self.iterate(heads, &mut next);
        }
        self.alone(heads, self.stage.extra, &mut next);
        next
    }

    /// The relation with a fresh value for each variable, and those values.
    fn arbitrary(&self, variables: &[Changing], relation: &Relation) -> (Relation, Vec<Term>) {
        let mut head = relation.clone();
        let symbols = values(variables, relation)
            .into_iter()
            .map(|term| Term::fresh("head", term.sort()))
            .collect::<Vec<_>>();
        for (places, symbol) in variables.iter().zip(&symbols) {
            places.iter().for_each(|(side, slot)| head.state[*side][*slot] = *symbol);
        }
        (head, symbols)
    }

    /// What the loops set. Variables of one name are joined if they are equal at the start, and each
    /// step keeps them so.
    fn equal_variables(&mut self, heads: Heads<'p>, relation: &Relation) -> Vec<Changing> {
        let goal = self.symbolic.goal;
        let [left, mut right] = Side::BOTH.map(|side| -> Vec<usize> {
            heads[side]
                .map(|head| {
                    self.symbolic.effects[side].of(std::slice::from_ref(head)).writes.ones().collect()
                })
                .unwrap_or_default()
        });
        let mut variables: Vec<Changing> = Vec::new();
        for slot in left {
            let twin =
                right.iter().position(|other| goal.core[1].vars[*other].name == goal.core[0].vars[slot].name);
            variables.push(
                [(Side::Left, slot)]
                    .into_iter()
                    .chain(twin.map(|at| (Side::Right, right.remove(at))))
                    .collect(),
            );
        }
        variables.extend(right.into_iter().map(|slot| vec![(Side::Right, slot)]));
        self.separate(&mut variables, relation);
        let stage = self.stage;
        self.stage = Stage { extra: stage.extra, apart: stage.apart, ..Stage::default() };
        while variables.iter().any(|places| places.len() == 2) {
            let next = self.step(heads, &self.arbitrary(&variables, relation).0, Term::TRUE);
            if !self.separate(&mut variables, &next) {
                break;
            }
        }
        self.stage = stage;
        variables
    }

    /// Splits the joined variables that may differ in this relation, and says whether there were any.
    fn separate(&mut self, variables: &mut Vec<Changing>, relation: &Relation) -> bool {
        let (cell, count) = (Term::fresh("cell", Sort::Int), variables.len());
        let value = |(side, slot): (Side, usize)| {
            Some(relation.state[side][slot])
                .map(|term| if term.sort() == Sort::Array { term.select(cell) } else { term })
        };
        for at in 0..count {
            let [a, b] = variables[at][..] else { continue };
            let differ = value(a).zip(value(b)).map_or(Term::TRUE, |(a, b)| !a.equals(b));
            let answer = if differ != Term::FALSE && self.symbolic.exhausted() {
                Answer::Unknown
            } else {
                self.symbolic.solver.check_with(&relation.constraint, differ)
            };
            if !answer.is_unsat() {
                variables[at].pop();
                variables.push(vec![b]);
            }
        }
        variables.len() > count
    }

    fn material(
        &mut self,
        heads: Heads<'p>,
        first: &[Term],
        head: &Relation,
        symbols: &[Term],
        next: Option<&Relation>,
    ) -> Material {
        let goal = self.symbolic.goal;
        let mut material =
            Material { symbols: symbols.to_vec(), hints: goal.agreement(&head.state), ..Material::default() };
        let tests = self.tests(heads, head);
        if tests[0] != tests[1] && heads.iter().all(Option::is_some) {
            material.splits.extend(tests);
        }
        let arrays = symbols.iter().chain(first).filter(|term| term.sort() == Sort::Array);
        material
            .context
            .extend(arrays.flat_map(|array| goal.positions[1..].iter().map(|cell| array.select(*cell))));
        for (side, cmd) in Side::BOTH.into_iter().filter_map(|side| Some((side, heads[side]?))) {
            let block = std::slice::from_ref(cmd);
            material.context.extend(
                self.symbolic.effects[side].of(block).reads.ones().map(|slot| head.state[side][slot]),
            );
            material.tests.extend(self.comparisons(side, block, head));
            material.hints.extend(self.comparisons(side, &goal.core[side].body, head));
        }
        // The tests as the body really makes them, after the assignments before them.
        if let Some(next) = next {
            let mut made = Vec::new();
            Term::explore(&next.state.concat(), |term, node| {
                if let crate::term::Node::Ite(test, ..) = node {
                    made.extend(
                        Term::symbols(&[*test])
                            .iter()
                            .any(|symbol| symbols.contains(symbol))
                            .then_some(*test),
                    );
                }
                !first.contains(&term)
            });
            material.hints.append(&mut material.tests);
            material.tests = tests.into_iter().chain(made).collect();
        }
        material.context.extend(first);
        let unknown =
            symbols.iter().zip(first).filter(|(_, first)| first.is_symbol() && first.sort() == Sort::Int);
        material.drifts.extend(unknown.map(|(symbol, first)| *symbol - *first));
        if self.stage.pairs {
            material.tests.extend(material.hints.clone());
        }
        // How many values `havoc` has taken says nothing about the others.
        let counters = Side::BOTH.map(|side| head.state[side][goal.ghost(side, Ghost::Chosen)]);
        material.ignored.extend(counters.into_iter().filter(|counter| symbols.contains(counter)));
        material
    }

    fn infer(
        &mut self,
        heads: Heads<'p>,
        variables: &[Changing],
        entry: &Relation,
        head: &Relation,
        symbols: &[Term],
    ) -> Term {
        let first = values(variables, entry);
        // A body without loops or calls is the same whatever the invariant, so it is walked once.
        let simple = is_simple(heads);
        let fixed = simple.then(|| self.step(heads, head, Term::TRUE));
        let template =
            self.material(heads, &first, head, symbols, fixed.as_ref()).template(self.stage, &self.constants);
        let mut candidate = Candidate::new(symbols.to_vec(), template);
        // The candidate is accepted only by a pass that checks both the entry and the step, and changes nothing.
        loop {
            while candidate.weaken(self.symbolic.solver, &entry.constraint, &first).is_some() {
                self.abandon_if_exhausted(&mut candidate);
            }
            let assumed = candidate.formula();
            let next = fixed.clone().unwrap_or_else(|| self.step(heads, head, assumed));
            let after = values(variables, &next);
            loop {
                let given =
                    [next.constraint.as_slice(), &[if simple { candidate.formula() } else { assumed }]]
                        .concat();
                let Some(mut state) = candidate.weaken(self.symbolic.solver, &given, &after) else { break };
                for _ in (0..SIMULATED).filter(|_| simple) {
                    if !state.satisfies(&next.constraint) {
                        break;
                    }
                    state = candidate.moved(&state, &after);
                    candidate.admit(&state);
                }
                self.abandon_if_exhausted(&mut candidate);
            }
            if candidate.formula() == assumed {
                return candidate.formula();
            }
        }
    }

    pub(super) fn abandon_if_exhausted(&self, candidate: &mut Candidate) {
        if self.symbolic.exhausted() {
            candidate.give_up();
        }
    }

    fn describe(&mut self, heads: Heads<'p>, variables: &[Changing], symbols: &[Term], invariant: Term) {
        let goal = self.symbolic.goal;
        let name =
            |(side, slot): &(Side, usize)| format!("{}@{}", goal.core[*side].vars[*slot].name, side.number());
        let names = |symbol: Term| {
            symbols.iter().position(|known| *known == symbol).map(|at| name(&variables[at][0]))
        };
        let mut facts: Vec<String> = variables
            .iter()
            .filter(|places| places.len() == 2)
            .map(|places| format!("{} = {}", name(&places[0]), name(&places[1])))
            .collect();
        if invariant != Term::TRUE || facts.is_empty() {
            let text = invariant.render(&names, 2000);
            facts.push(if facts.is_empty() || invariant.polarity().1 { text } else { format!("({text})") });
        }
        if let Some((side, head)) = Side::BOTH.into_iter().find_map(|side| Some((side, heads[side]?))) {
            self.invariants.insert((head.span, side), facts.join(" and "));
        }
    }
}

fn values(variables: &[Changing], relation: &Relation) -> Vec<Term> {
    variables.iter().map(|places| relation.state[places[0].0][places[0].1]).collect()
}

/// Whether the bodies hold no loop and no call.
fn is_simple(heads: Heads) -> bool {
    heads.iter().flatten().all(|head| !head.blocks()[0].iter().any(repeats))
}
