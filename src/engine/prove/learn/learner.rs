//! Proves the claims of a route one after another, and learns a fact from each state that refutes one.

use rustc_hash::{FxHashMap, FxHashSet};

use super::super::pass::Interlude;
use super::super::phases::Crossings;
use super::super::vocabulary::Vocabulary;
use super::blocking::is_portable;
use super::explanation::Explainer;
use super::kinds::Kinds;
use super::knowledge::{Knowledge, Sources};
use super::plans::Plan;
use super::relevance::Relevance;
use super::route::{Premise, Route, Router, Visit};
use super::sampler::{Alarm, survey};
use super::sites::{Arrival, Place, Site, Survey};
use super::witness::Way;
use crate::core::{Goal, Scope};
use crate::engine::workbench::Workbench;
use crate::logic::Obligation;
use crate::logic::certificate::{Outcome, Rule};
use crate::solver::Answer;
use crate::term::{Model, Term};

/// A fact is learnt for the proof of another only so many times over. Longer chains have seldom an end.
const MAX_LINEAGE: usize = 8;

struct Claim {
    point: usize,
    term: Term,
    premise: Premise,
    /// The facts that it has been proven from.
    proof: Option<Vec<usize>>,
}

/// A fact as it holds at one visit.
struct Instance {
    term: Term,
    symbols: Vec<Term>,
    /// Those of them that the visit has made.
    own: Vec<Term>,
}

struct Learner<'w, 'a, 'g> {
    bench: &'w mut Workbench<'a, 'g>,
    plan: Plan,
    relevance: Relevance,
    kinds: Kinds,
    vocabulary: Vocabulary,
    survey: Survey,
    crossings: Crossings,
    rolled: FxHashSet<Place>,
    knowledge: Knowledge,
    route: Route<'g>,
    /// The last that is open is taken next, so that a wrong fact does not last long.
    claims: Vec<Claim>,
    instances: FxHashMap<(usize, usize), Instance>,
}

/// What comes of an attempt on the goal of one program.
pub enum Learnt {
    /// They should prove it.
    Rules(Vec<Rule<Term>>),
    Alarm(Alarm),
    Nothing,
}

/// `alarms` is how many attempts have ended in one.
pub fn learn(bench: &mut Workbench, plan: Plan, alarms: usize, interlude: Interlude) -> Learnt {
    let goal = bench.goal;
    let relevance = Relevance::of(goal);
    let kinds = Kinds::of(goal, &relevance);
    let survey = match survey(goal, &relevance, &kinds, plan, alarms) {
        Ok(survey) => survey,
        Err(alarm) => return Learnt::Alarm(alarm),
    };
    tracing::debug!(sites = survey.samples.len(), "samples are taken");
    let (vocabulary, crossings, rolled, knowledge, route, claims, instances) = Default::default();
    let mut learner = Learner {
        bench,
        plan,
        relevance,
        kinds,
        vocabulary,
        survey,
        crossings,
        rolled,
        knowledge,
        route,
        claims,
        instances,
    };
    let proven = learner.prove(interlude).inspect_err(|reason| tracing::debug!(reason, "nothing is learnt"));
    proven.map_or(Learnt::Nothing, |()| Learnt::Rules(learner.rules()))
}

impl<'g> Learner<'_, '_, 'g> {
    fn prove(&mut self, interlude: Interlude) -> Outcome {
        self.walk()?;
        while let Some(last) = self.claims.iter().rposition(|claim| self.is_open(claim)) {
            if self.bench.solver.deadline.passed() || !interlude(self.bench.solver) {
                return Err("the proof is no longer wanted".to_owned());
            }
            let is_beside = |at: &usize| {
                self.is_open(&self.claims[*at]) && self.claims[*at].point == self.claims[last].point
            };
            self.settle(&Vec::from_iter((0..=last).filter(is_beside)))?;
        }
        Ok(())
    }

    fn goal(&self) -> &'g Goal {
        self.bench.goal
    }

    /// Takes the route that fits what is now believed, with all its claims open.
    fn walk(&mut self) -> Outcome {
        let Learner { bench, relevance, vocabulary, survey, crossings, rolled, knowledge, plan, .. } = self;
        let sources = Sources { goal: bench.goal, relevance, vocabulary };
        let equalities =
            &mut |survey: &mut Survey, arrival: Arrival| knowledge.equal(&sources, survey, arrival);
        bench.refuel(1);
        self.route =
            Router { bench, relevance, survey, crossings, equalities, unrolling: plan.unrolling, rolled }
                .route()?;
        tracing::debug!(
            visits = self.route.visits.len(),
            rules = self.route.rules.len(),
            "a route is walked"
        );
        self.bench.solver.effort = 0;
        self.instances.clear();
        let open = |(point, term, premise): &(usize, Term, Premise)| Claim {
            point: *point,
            term: *term,
            premise: *premise,
            proof: None,
        };
        self.claims = self.route.claims.iter().map(open).collect();
        let now = self.goal().final_symbols();
        for (site, head) in
            Vec::from_iter(self.knowledge.heads.iter().map(|(site, head)| (*site, head.equal.clone())))
        {
            for var in head {
                self.demand(site, now[0][var].agrees(now[1][var], Term::cell()), Premise::Equal(site, var));
            }
        }
        (0..self.knowledge.facts.len()).for_each(|fact| self.demand_fact(fact));
        self.claims.sort_by_key(|claim| std::cmp::Reverse(claim.point));
        Ok(())
    }

    /// Claims a formula wherever the invariant of a site is due.
    fn demand(&mut self, site: Site, formula: Term, premise: Premise) {
        for visit in self.route.visits.iter().filter(|visit| visit.site == site) {
            for due in visit.due.iter().rev() {
                let term =
                    due.when.implies(self.bench.goal.at(&due.state, &visit.due[0].state).apply(formula));
                self.claims.extend((term != Term::TRUE).then_some(Claim {
                    point: due.point,
                    term,
                    premise,
                    proof: None,
                }));
            }
        }
    }

    fn demand_fact(&mut self, at: usize) {
        let fact = &self.knowledge.facts[at];
        self.demand(fact.site, fact.formula, Premise::Fact(at));
    }

    fn is_open(&self, claim: &Claim) -> bool {
        claim.proof.is_none()
            && !matches!(claim.premise, Premise::Fact(at) if !self.knowledge.facts[at].is_held)
    }

    /// The visits whose facts are given at a point.
    fn in_scope(&self, point: usize) -> Vec<usize> {
        let symbols = FxHashSet::from_iter(Term::symbols(&self.route.points[point]));
        let is_given =
            |visit: &Visit| Term::symbols(&[visit.token]).iter().all(|token| symbols.contains(token));
        (0..self.route.visits.len()).filter(|at| is_given(&self.route.visits[*at])).collect()
    }

    /// The facts that bear on a claim, each with its number.
    fn bearing(&mut self, point: usize, claim: Term) -> Vec<(usize, usize)> {
        let (goal, mut rest) = (self.goal(), Vec::new());
        for at in self.in_scope(point) {
            let visit = &self.route.visits[at];
            for fact in self.knowledge.held(visit.site) {
                self.instances.entry((at, fact)).or_insert_with(|| {
                    let term =
                        goal.at(&visit.head, &visit.due[0].state).apply(self.knowledge.facts[fact].formula);
                    let symbols = Term::symbols(&[term]);
                    let is_own = |symbol: &Term| {
                        let pairs = visit.head.iter().flatten().zip(visit.due[0].state.iter().flatten());
                        pairs.into_iter().any(|(now, before)| now == symbol && now != before)
                    };
                    Instance {
                        term: visit.token.implies(term),
                        own: symbols.iter().copied().filter(is_own).collect(),
                        symbols,
                    }
                });
                rest.push((at, fact));
            }
        }
        let mut symbols =
            FxHashSet::from_iter(Term::symbols(&[&self.route.points[point][..], &[claim]].concat()));
        let mut found = Vec::new();
        loop {
            let bears = |key: &mut (usize, usize)| {
                let own = &self.instances[key].own;
                own.is_empty() || own.iter().any(|symbol| symbols.contains(symbol))
            };
            let more: Vec<(usize, usize)> = rest.extract_if(.., bears).collect();
            if more.is_empty() {
                found.sort_unstable();
                return found;
            }
            symbols.extend(more.iter().flat_map(|key| &self.instances[key].symbols));
            found.extend(more);
        }
    }

    /// Asks about some claims of one point.
    fn settle(&mut self, batch: &[usize]) -> Outcome {
        let Some(last) = batch.last().copied() else { return Ok(()) };
        let (point, claim) =
            (self.claims[last].point, Term::all(batch.iter().map(|at| self.claims[*at].term)));
        let keys = self.bearing(point, claim);
        let (numbers, facts): (Vec<usize>, Vec<Term>) =
            keys.iter().map(|key| (key.1, self.instances[key].term)).unzip();
        let Obligation { given, claim, .. } =
            Obligation::new("", "", [&self.route.points[point][..], &facts].concat(), claim);
        let answer = self.bench.solver.check_with(&given, !claim);
        tracing::trace!(
            point,
            claims = batch.len(),
            facts = facts.len(),
            given = given.len(),
            unsat = answer.is_unsat(),
            "query"
        );
        match answer {
            Answer::Unsat => batch.iter().for_each(|at| self.claims[*at].proof = Some(numbers.clone())),
            Answer::Unknown if batch.len() > 1 => {
                return batch.iter().rev().try_for_each(|at| self.settle_if_open(*at));
            }
            Answer::Unknown => return self.give_up(self.claims[last].premise),
            Answer::Sat(model) => return self.refuted(batch, &model, &keys),
        }
        Ok(())
    }

    fn settle_if_open(&mut self, at: usize) -> Outcome {
        if self.claims.get(at).is_some_and(|claim| self.is_open(claim)) { self.settle(&[at]) } else { Ok(()) }
    }

    fn refuted(&mut self, batch: &[usize], model: &Model, facts: &[(usize, usize)]) -> Outcome {
        self.plan.refutations = self.plan.refutations.checked_sub(1).ok_or("too many claims have failed")?;
        let mut evaluator = model.evaluator(&[]);
        let grounded =
            |at: &usize| (self.claims[*at].term.replace(Term::cell(), crate::logic::any_cell()), *at);
        let failing: Vec<(Term, usize)> =
            batch.iter().map(grounded).filter(|(term, _)| evaluator.apply(*term) != Term::TRUE).collect();
        let fact_of =
            |at: usize| if let Premise::Fact(fact) = self.claims[at].premise { Some(fact) } else { None };
        let optional: Vec<usize> = failing
            .iter()
            .filter_map(|(_, at)| fact_of(*at))
            .filter(|fact| self.knowledge.facts[*fact].is_optional)
            .collect();
        if !optional.is_empty() {
            optional.into_iter().for_each(|fact| self.drop_fact(fact));
            return Ok(());
        }
        let (claim, at) = *failing.last().ok_or("the solver's state refutes no claim")?;
        let (point, premise, parent) = (self.claims[at].point, self.claims[at].premise, fact_of(at));
        let path = &self.route.points[point];
        let is_passed = |visit: &&Visit| {
            self.route.points[visit.due[0].point].iter().all(|term| evaluator.apply(*term) != Term::FALSE)
        };
        let passed: Vec<&Visit> =
            self.in_scope(point).into_iter().map(|at| &self.route.visits[at]).filter(is_passed).collect();
        if parent.is_some_and(|fact| self.knowledge.lineage(fact).count() >= MAX_LINEAGE) {
            return self.give_up(premise);
        }
        let is_on_the_way = |at: usize| passed.iter().any(|visit| visit.token == self.route.visits[at].token);
        let known =
            facts.iter().filter(|(visit, _)| is_on_the_way(*visit)).map(|key| self.instances[key].term);
        let explainer = Explainer {
            goal: self.bench.goal,
            kinds: &self.kinds,
            solver: self.bench.solver,
            least: self.plan.least_worth,
            way: Way::of(model, claim, path),
            known: known.chain(passed.iter().map(|visit| visit.token)).collect(),
            passed,
        };
        let explanation = explainer.explain(&mut self.knowledge, model.clone());
        if explanation.is_empty() {
            return self.give_up(premise);
        }
        for (site, guess) in explanation {
            tracing::trace!(
                fact = self.knowledge.facts.len(),
                line = self.line(site),
                guess.worth,
                ?parent,
                "learn: {}",
                guess.fact
            );
            self.believe(site, guess.fact, parent, guess.worth < self.plan.least_worth);
        }
        Ok(())
    }

    fn line(&self, site: Site) -> Option<usize> {
        let visit = self.route.visits.iter().find(|visit| visit.site == site)?;
        Some(self.goal().line(crate::core::Side::Left, visit.cmd.span))
    }

    /// Adds a fact. The loops inside that could break it need it too, where it holds there.
    fn believe(&mut self, site: Site, formula: Term, parent: Option<usize>, is_optional: bool) {
        let (goal, fact) = (self.goal(), self.knowledge.facts.len());
        if self.knowledge.heads.get(&site).is_none_or(|head| head.tried.contains(&formula)) {
            return;
        }
        self.knowledge.heads.entry(site).and_modify(|head| head.tried.extend([formula]));
        self.knowledge.add(site, formula, parent, is_optional);
        self.demand_fact(fact);
        let visits = &self.route.visits;
        let is_inside = |visit: &&Visit| visit.outer.is_some_and(|outer| visits[outer].site == site);
        let inner: Vec<Site> = visits.iter().filter(is_inside).map(|visit| visit.site).collect();
        let slots: Vec<usize> =
            Term::slots(&[formula]).into_iter().filter(|_| is_portable(goal, formula)).collect();
        for site in inner {
            let Some(head) = self.knowledge.heads.get_mut(&site) else { continue };
            let is_set = |slot: &usize| {
                let (side, var) = goal.place(*slot);
                site.1.sides().contains(&side) && head.writes.contains(var.slot())
            };
            if slots.iter().any(is_set) && head.table.admits(formula) {
                self.believe(site, formula, Some(fact), is_optional);
            }
        }
    }

    /// Stops believing what has led to a claim that cannot be proven.
    fn give_up(&mut self, premise: Premise) -> Outcome {
        let vars = &self.goal().core[0].vars;
        self.plan.retreats = self.plan.retreats.checked_sub(1).ok_or("the samples have missed too much")?;
        match premise {
            Premise::Fact(fact) => {
                self.drop_fact(fact);
                return Ok(());
            }
            Premise::Matched(place) if self.survey.parted.insert(place) => tracing::trace!("learn: parted"),
            Premise::Unrolled(place) if self.rolled.insert(place) => tracing::trace!("learn: rolled"),
            Premise::Equal(site, var) if vars[var].scope != Scope::Ghost => {
                tracing::trace!(line = self.line(site), "learn: unequal {}", vars[var].name);
                self.knowledge.heads.entry(site).and_modify(|head| head.equal.retain(|equal| *equal != var));
            }
            _ => return Err("no fact rules out a difference in what is observed".to_owned()),
        }
        self.walk()
    }

    /// With a fact go those that were learnt for it and are not proven yet, and all that was proven from them.
    fn drop_fact(&mut self, fact: usize) {
        tracing::trace!(fact, "learn: dropped");
        let unproven = self.claims.iter().filter(|claim| self.is_open(claim));
        let unproven =
            unproven.filter_map(|claim| if let Premise::Fact(at) = claim.premise { Some(at) } else { None });
        let mut gone = FxHashSet::from_iter(
            unproven.filter(|at| self.knowledge.lineage(*at).any(|above| above == fact)),
        );
        gone.insert(fact);
        for at in gone.iter().copied() {
            let lost = &mut self.knowledge.facts[at];
            lost.is_held = false;
            if let Some(head) = self.knowledge.heads.get_mut(&lost.site).filter(|_| at != fact) {
                head.tried.remove(&lost.formula);
            }
        }
        for claim in &mut self.claims {
            claim.proof.take_if(|facts| facts.iter().any(|at| gone.contains(at)));
        }
    }

    /// The rules of the route, with the facts in place of the tokens.
    fn rules(self) -> Vec<Rule<Term>> {
        let Route { mut rules, visits, .. } = self.route;
        for visit in visits {
            if let Rule::Invariant(invariant) = &mut rules[visit.rule] {
                invariant.facts =
                    self.knowledge.held(visit.site).map(|at| self.knowledge.facts[at].formula).collect();
            }
        }
        rules
    }
}
