//! The ways past a call: execution, dependencies, unfolding, and a summary of its recursion.

use std::rc::Rc;

use super::domain::Candidate;
use super::facts::{Fact, Guess, Target};
use super::linear::StandIns;
use super::methods::{Facts, Linear, Turn};
use super::pass::{Next, Pass, heads_of, only, runs_of};
use super::ranking::{Descent, ranking};
use super::template::Material;
use super::vocabulary::comparisons;
use crate::core::{Cmd, CmdKind, Goal, Proc, Scope, Side, walk as visit};
use crate::logic::certificate::{
    Activation, Body, Dependencies, Heads, Outcome, Rule, Runs, Summary, Walk, each,
};
use crate::machine::Executed;
use crate::term::{Model, Sort, Term};

/// Dependencies are tried on calls up to this deep. Further down they would only fail again.
const DEPENDENCY_DEPTH: usize = 8;

fn callee(cmd: &Cmd) -> u32 {
    if let CmdKind::Call { callee, .. } = cmd.kind { callee } else { 0 }
}

/// Whether a call of one procedure may lead to a call of another.
fn reaches(procs: &[Proc], from: u32, to: u32) -> bool {
    let (mut seen, mut pending) = (vec![false; procs.len()], vec![from]);
    while let Some(next) = pending.pop() {
        visit(&procs[next as usize].body, &mut |cmd| {
            pending.extend(
                (cmd.is_call() && !std::mem::replace(&mut seen[callee(cmd) as usize], true))
                    .then(|| callee(cmd)),
            );
        });
    }
    seen[to as usize]
}

/// One run's call, with its procedure walked.
struct Callee<'g> {
    side: Side,
    proc: &'g Proc,
    body: Body,
    /// The call itself, with an unknown result.
    call: Activation,
    /// Its parameters and the integers that it sets, as a rule names them on entry.
    inputs: Vec<Term>,
    material: Material,
}

impl<'g> Pass<'_, '_, 'g> {
    pub fn calls(&mut self, walk: &Walk<'g>, next: Next<'g>) -> Outcome<Rule<Term>> {
        let (goal, heads) = (self.bench.goal, heads_of(next));
        let Some((side, cmd)) = each(heads).next() else { return Err("no call is next".to_owned()) };
        let (procs, runs) = (&goal.core[side].procs, Runs::of(side));
        if let Some(recursion) = walk
            .recursion
            .as_ref()
            .filter(|recursion| recursion.side == side && reaches(procs, callee(cmd), recursion.callee))
        {
            return Ok(self.inside_recursion(walk, side, cmd, recursion.callee));
        }
        let is_known = cmd.operands().iter().all(|arg| arg.term(&walk.relation.state[side]).is_closed());
        if is_known
            && self.method.turn > Turn::Glance
            && !matches!(
                self.bench.execute(side, cmd, &walk.relation.state[side], self.trials > 0),
                Executed::Failed
            )
        {
            return Ok(Rule::Execute { runs });
        }
        if let Some(start) = self.hoping {
            return match () {
                () if self.proves(walk, Term::FALSE) => Ok(Rule::Unreachable),
                // Each level of a recursion is a call and a branch or two.
                () if walk.depth - start > 2 * self.method.unrolled || self.bench.exhausted() => {
                    Err("unfolding has not reached the end".to_owned())
                }
                () => Ok(Rule::Unfold { runs: runs_of(&next) }),
            };
        }
        let after = self.dependencies(walk, heads);
        let all_equal = after
            .as_ref()
            .is_some_and(|after| after.differ.is_disjoint(&goal.effects(side).of(cmd.alone()).writes));
        let is_cheap = self.method.turn == Turn::Glance
            || self.bench.exhausted()
            || (all_equal && self.method.turn == Turn::Exact);
        if !is_cheap && each(heads).all(|(side, cmd)| !self.recurs(side, cmd)) {
            return Ok(Rule::Unfold { runs: runs_of(&next) });
        }
        if let Some(rules) = self.hope(walk, next) {
            return self.follow(rules);
        }
        self.loses(all_equal);
        let wants_summary = self.method.linear.is_some() || self.method.facts > Facts::Hinted;
        match after {
            Some(_) if is_cheap || !wants_summary => Ok(Rule::Dependencies),
            None if (is_cheap || !wants_summary) && !walk.endless_runs => {
                Ok(Rule::Forget { runs: runs_of(&next) })
            }
            _ => self.summary(walk, if self.goes_apart(cmd) { only(side, heads) } else { heads }),
        }
    }

    fn recurs(&mut self, side: Side, cmd: &Cmd) -> bool {
        let procs = &self.bench.goal.core[side].procs;
        self.memory.recursive[side].get_or_insert_with(|| recursive(procs))[callee(cmd) as usize]
    }

    /// What may differ after a call that both runs make, if the Dependencies rule applies to it.
    fn dependencies(&self, walk: &Walk<'g>, heads: Heads<'g>) -> Option<Dependencies> {
        let (cmd, other) = heads[0].zip(heads[1])?;
        (std::ptr::eq(cmd, other) && (walk.depth <= DEPENDENCY_DEPTH || self.bench.exhausted()))
            .then_some(())?;
        Some(Dependencies::of(walk.goal, cmd.alone(), &walk.relation.state))
            .filter(|after| !walk.endless_runs || after.ends_alike(walk.goal))
    }

    /// A call that may lead back to the procedure being summarised.
    fn inside_recursion(&mut self, walk: &Walk<'g>, side: Side, cmd: &Cmd, summarised: u32) -> Rule<Term> {
        let (runs, open) = (Runs::of(side), &mut self.unfolded);
        open.retain(|(depth, _)| *depth < walk.depth);
        let times = open.iter().filter(|(_, open)| *open == callee(cmd)).count();
        open.push((walk.depth, callee(cmd)));
        match callee(cmd) == summarised {
            true => Rule::Recur {
                runs,
                unfold: times < self.method.extra()[side] + self.method.lead().iter().sum::<usize>(),
            },
            false if times == 0 => Rule::Unfold { runs },
            false => Rule::Forget { runs },
        }
    }

    fn summary(&mut self, walk: &Walk<'g>, heads: Heads<'g>) -> Outcome<Rule<Term>> {
        let (goal, mut stand_ins, mut fork) = (self.bench.goal, StandIns::default(), walk.fork());
        fork.depth += 1;
        let (callees, rules) = self.trial(|this| {
            each(heads)
                .map(|(side, cmd)| this.callee(&mut fork, side, cmd, &mut stand_ins))
                .collect::<Outcome<Vec<_>>>()
        })?;
        let mut rule = Summary {
            runs: runs_of(&heads),
            each: Default::default(),
            both: Vec::new(),
            ranking: Default::default(),
        };
        let mut known = walk.relation.constraint.clone();
        for one in &callees {
            let given = [walk.relation.constraint.as_slice(), &one.body.conditions].concat();
            let mut facts = self.untouched_cells(one, &given);
            if let Some(linear) = self.method.linear {
                let (linear, given) = (
                    Linear { phases: linear.phases || linear.products, ..linear },
                    [given, one.body.assuming(goal, &facts)].concat(),
                );
                let assumed = |formula: Term| one.body.assuming(goal, &[formula]);
                facts.extend(
                    self.induct(&one.material, linear, &stand_ins, &given, [&one.body.root; 2], &assumed)
                        .conjuncts(),
                );
            }
            known.extend(one.body.conditions.iter().copied().chain(one.body.assuming(goal, &facts)));
            rule.each[one.side] = facts;
            if walk.endless_runs {
                rule.ranking[one.side] =
                    self.depth_ranking(walk, one).ok_or("no ranking shows that the recursion ends")?;
            }
        }
        if let ([left, right], Some(linear)) = (callees.as_slice(), self.method.linear) {
            rule.both = vec![self.relate([left, right], linear, &stand_ins, known)];
        }
        self.follow([vec![Rule::Summary(rule)], rules].concat())
    }

    fn callee(
        &mut self,
        fork: &mut Walk<'g>,
        side: Side,
        cmd: &'g Cmd,
        stand_ins: &mut StandIns,
    ) -> Outcome<Callee<'g>> {
        let goal = self.bench.goal;
        self.unfolded.clear();
        let (body, call) = (fork.body(side, cmd, &[], self)?, fork.fork().activate(side, cmd)?);
        let (program, footprint) = (&goal.core[side], goal.effects(side).of_call(callee(cmd)));
        let (proc, [first, last]) = (
            &program.procs[callee(cmd) as usize],
            [goal.entry_symbols(), goal.final_symbols()].map(|names| &names[side]),
        );
        let set = || footprint.writes.ones().filter(|slot| !program.vars[*slot].array);
        let slots: Vec<usize> = proc.frame[..proc.arity].iter().map(|var| var.slot()).chain(set()).collect();
        let is_shown = |slot: usize| {
            slots.contains(&slot)
                || (program.vars[slot].scope != Scope::Frame && !footprint.writes.contains(slot))
        };
        let entry: Vec<Term> = body
            .root
            .entry
            .iter()
            .enumerate()
            .map(|(slot, value)| match is_shown(slot) || value.is_int() {
                true => stand_ins.of(*value, first[slot]),
                false => Term::symbol("$hidden", value.sort()),
            })
            .collect();
        // A name stands for its own value, so that no two results share a stand-in.
        let results: Vec<Term> = proc
            .result
            .map(|var| var.slot())
            .into_iter()
            .chain(set())
            .map(|slot| stand_ins.of(last[slot], last[slot]))
            .collect();
        let mut tests = comparisons(goal, side, &proc.body, &entry);
        tests.retain(|test| {
            Term::symbols(&[*test]).iter().all(|symbol| *symbol != Term::symbol("$hidden", symbol.sort()))
        });
        let material = Material {
            symbols: slots.iter().map(|slot| entry[*slot]).chain(results.iter().copied()).collect(),
            results,
            context: footprint.reads.ones().filter(|slot| is_shown(*slot)).map(|slot| entry[slot]).collect(),
            tests,
            ..Material::default()
        };
        Ok(Callee {
            side,
            proc,
            body,
            call,
            inputs: slots.iter().map(|slot| first[*slot]).collect(),
            material,
        })
    }

    /// For each array that the procedure sets, the cells that it leaves alone.
    fn untouched_cells(&mut self, one: &Callee, given: &[Term]) -> Vec<Term> {
        let (goal, cell) = (self.bench.goal, Term::cell());
        let [first, last] = [goal.entry_symbols(), goal.final_symbols()].map(|names| &names[one.side]);
        let ends = one.inputs.iter().copied().chain([Term::ZERO]);
        let guards: Rc<[Term]> = ends
            .flat_map(|end| [cell.below(end), cell.at_most(end), cell.at_least(end), end.below(cell)])
            .collect();
        let is_set = |slot: &usize| {
            first[*slot].sort() == Sort::Array && one.call.entry[*slot] != one.call.exit[*slot]
        };
        let facts = (0..first.len())
            .filter(is_set)
            .map(|slot| Fact::new(last[slot].agrees(first[slot], cell), &guards));
        let mut guess = Guess { facts: facts.collect(), ..Guess::default() };
        loop {
            let given = [given, &one.body.assuming(goal, &guess.formulas())].concat();
            let mut at = |term: Term| Activation::instance(goal, [&one.body.root; 2], term);
            if !guess.weaken(
                self.bench.solver,
                &mut Target { given: &given, at: &mut at, before: None },
                &|_| Term::TRUE,
            ) {
                return guess.formulas();
            }
        }
    }

    /// Weakens a candidate until it holds of the calls whenever it holds of the smaller ones.
    fn induct(
        &mut self,
        material: &Material,
        linear: Linear,
        stand_ins: &StandIns,
        given: &[Term],
        calls: [&Activation; 2],
        assumed: &dyn Fn(Term) -> Vec<Term>,
    ) -> Term {
        let goal = self.bench.goal;
        let mut candidate = Candidate::new(material.template(linear, self.method.extra() != [0; 2], goal));
        let named = stand_ins.named_symbols(&candidate.symbols());
        let values = Model(
            named
                .into_iter()
                .map(|(symbol, name)| (symbol, Activation::instance(goal, calls, name)))
                .collect(),
        );
        while candidate
            .weaken(self.bench, &[given, &assumed(stand_ins.named(candidate.formula()))].concat(), &values)
            .is_some()
        {}
        stand_ins.named(candidate.formula())
    }

    /// A relation between two calls whose inputs are equal where those of the given calls are.
    fn relate(
        &mut self,
        [left, right]: [&Callee; 2],
        linear: Linear,
        stand_ins: &StandIns,
        mut given: Vec<Term>,
    ) -> Term {
        let (goal, roots) = (self.bench.goal, [&left.body.root, &right.body.root]);
        let alike = alike(goal, [left, right]);
        given.push(Activation::instance(goal, roots, alike));
        let both = |pick: fn(&Material) -> &Vec<Term>| {
            [pick(&left.material).as_slice(), pick(&right.material)].concat()
        };
        let material = Material {
            symbols: both(|material| &material.symbols),
            context: both(|material| &material.context),
            tests: both(|material| &material.tests),
            ..Material::default()
        };
        let assumed =
            |formula: Term| Body::assuming_pairs([&left.body, &right.body], goal, &[alike.implies(formula)]);
        alike.implies(self.induct(&material, linear, stand_ins, &given, roots, &assumed))
    }

    fn depth_ranking(&mut self, walk: &Walk, one: &Callee) -> Option<Vec<Term>> {
        let goal = self.bench.goal;
        let mut tests = comparisons(goal, one.side, &one.proc.body, &goal.entry_symbols()[one.side]);
        let is_global = |symbol: &Term| {
            Term::slots(&[*symbol]).iter().all(|slot| {
                goal.core[one.side].vars[goal.place(slot % goal.slots()).1].scope == Scope::Global
            })
        };
        tests.retain(|test| {
            Term::symbols(&[*test]).iter().all(|symbol| one.inputs.contains(symbol) || is_global(symbol))
        });
        let ends = |call| {
            move |term: Term| [&one.body.root, call].map(|call| Activation::instance(goal, [call; 2], term))
        };
        let ats: Vec<_> = one.body.inner.iter().map(ends).collect();
        let descents: Vec<Descent> =
            one.body.inner.iter().zip(&ats).map(|(call, at)| Descent { when: call.reached, at }).collect();
        ranking(self.bench.solver, &walk.relation.constraint, &descents, &tests, &one.inputs)
    }
}

/// That the inputs of two calls are equal wherever those of the given ones are, by position first.
fn alike(goal: &Goal, [left, right]: [&Callee; 2]) -> Term {
    let value = |name: Term| Activation::instance(goal, [&left.call, &right.call], name);
    let (mut free, mut equations) = (right.inputs.clone(), Vec::new());
    for (at, input) in left.inputs.iter().copied().enumerate() {
        let by_position = right.inputs.get(at).filter(|other| free.contains(other));
        let others = by_position.into_iter().chain(free.iter().filter(|_| !value(input).is_closed()));
        if let Some(other) = { others }.find(|other| value(**other) == value(input)).copied() {
            free.retain(|unused| *unused != other);
            equations.push(input.equals(other));
        }
    }
    Term::all(equations)
}

/// For each procedure, whether it is on a cycle of calls, or on the way from one cycle to another.
pub fn recursive(procs: &[Proc]) -> Vec<bool> {
    // Procedures that no other remaining one calls, or that call none, are on no cycle.
    let mut edges = Vec::new();
    for (from, proc) in procs.iter().enumerate() {
        visit(&proc.body, &mut |cmd| edges.extend(cmd.is_call().then(|| [from, callee(cmd) as usize])));
    }
    let mut left = vec![true; procs.len()];
    for [own, other] in [[0, 1], [1, 0]] {
        let (mut degree, mut users) = (vec![0_usize; procs.len()], vec![Vec::new(); procs.len()]);
        for edge in edges.iter().filter(|edge| left[edge[0]] && left[edge[1]]) {
            degree[edge[own]] += 1;
            users[edge[other]].push(edge[own]);
        }
        let mut free: Vec<usize> = (0..procs.len()).filter(|proc| degree[*proc] == 0).collect();
        while let Some(proc) = free.pop() {
            left[proc] = false;
            for user in &users[proc] {
                degree[*user] -= 1;
                free.extend((degree[*user] == 0).then_some(*user));
            }
        }
    }
    left
}
