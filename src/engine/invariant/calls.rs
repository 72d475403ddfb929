//! Summaries of recursive procedures, by induction on the size of the call trees.
//!
//! Each procedure gets a relation between its inputs and outputs, and a pair of them gets one across
//! the runs. A body may assume them of the calls that it makes, which are smaller.

use super::domain::{Candidate, instance};
use super::template::Material;
use super::{Prover, Stage};
use crate::engine::symbolic::{Call, Recursion};
use crate::logic::Relation;
use crate::syntax::ast::{Cmd, CmdKind, Side};
use crate::term::{Sort, Term};

/// One call from arbitrary inputs, unfolded.
struct Body {
    /// The call itself; its outputs are terms.
    root: Call,
    inner: Vec<Call>,
    conditions: Vec<Term>,
    /// Placeholders for the inputs and the outputs.
    symbols: Vec<Term>,
    names: Vec<String>,
    material: Material,
}

fn ends(call: &Call) -> Vec<Term> {
    [call.inputs.as_slice(), &call.outputs].concat()
}

impl<'p> Prover<'_, '_, 'p> {
    pub(super) fn calls(&mut self, cmds: [Option<&'p Cmd>; 2], relation: &mut Relation) {
        let mut made: Vec<(Side, &Cmd, Body, Call)> = Vec::new();
        for side in Side::BOTH {
            let Some(cmd @ Cmd { kind: CmdKind::Call { target, callee, args }, .. }) = cmds[side] else {
                continue;
            };
            if !self.stage.linear {
                self.symbolic.forget(side, cmd, relation);
                continue;
            }
            let body = self.body(side, *callee, relation);
            let args = args.iter().map(|arg| self.symbolic.test(side, arg, relation)).collect();
            let (inputs, result) =
                (self.symbolic.interface(side, *callee, args, relation), Term::fresh("result", Sort::Int));
            self.symbolic.scramble(side, *callee, relation);
            made.push((
                side,
                cmd,
                body,
                Call {
                    reached: Term::TRUE,
                    inputs,
                    outputs: self.symbolic.interface(side, *callee, vec![result], relation),
                },
            ));
            target.inspect(|var| relation.state[side][*var] = result);
        }
        self.in_step &= made.is_empty();
        let (mut given, mut facts) = (relation.constraint.clone(), Vec::new());
        for (side, cmd, body, call) in &made {
            let stage = Stage { phases: self.stage.phases || self.stage.products, ..self.stage };
            let mut candidate =
                Candidate::new(body.symbols.clone(), body.material.template(stage, &self.constants));
            let assumed = |formula: Term| {
                Term::all(
                    body.inner
                        .iter()
                        .map(|call| call.reached.implies(instance(formula, &body.symbols, &ends(call)))),
                )
            };
            let formula = self.induct(
                &mut candidate,
                &[relation.constraint.as_slice(), &body.conditions].concat(),
                &ends(&body.root),
                &assumed,
            );
            given.extend(body.conditions.iter().copied().chain([assumed(formula)]));
            facts.push(instance(formula, &body.symbols, &ends(call)));
            self.invariants.insert((cmd.span, *side), render(formula, &body.symbols, &body.names));
        }
        if let [(_, cmd, left, first), (_, _, right, second)] = made.as_slice() {
            let (symbols, formula) = self.relate([left, right], [first, second], given);
            facts.push(instance(formula, &symbols, &[ends(first), ends(second)].concat()));
            self.invariants.insert(
                (cmd.span, Side::Left),
                render(formula, &symbols, &[left.names.as_slice(), &right.names].concat()),
            );
        }
        relation.strengthen(Term::all(facts));
    }

    /// A relation between two calls whose inputs are equal where those of the given calls are.
    fn relate(
        &mut self,
        [left, right]: [&Body; 2],
        [first, second]: [&Call; 2],
        mut given: Vec<Term>,
    ) -> (Vec<Term>, Term) {
        let symbols = [left.symbols.as_slice(), &right.symbols].concat();
        let mut matched = Vec::new();
        for (at, input) in first.inputs.iter().enumerate() {
            let others = std::iter::once(at)
                .chain(0..second.inputs.len())
                .filter(|other| matched.iter().all(|(_, used)| used != other));
            let equal = |other: &usize| {
                second.inputs.get(*other) == Some(input) && (*other == at || !input.is_closed())
            };
            matched.extend({ others }.find(equal).map(|other| (at, other)));
        }
        let alike =
            Term::all(matched.iter().map(|(at, other)| left.symbols[*at].equals(right.symbols[*other])));
        let both = |pick: fn(&Material) -> &Vec<Term>| {
            [pick(&left.material).as_slice(), pick(&right.material)].concat()
        };
        let material = Material {
            symbols: symbols.clone(),
            context: both(|material| &material.context),
            tests: both(|material| &material.tests),
            ..Material::default()
        };
        let mut candidate = Candidate::new(symbols.clone(), material.template(self.stage, &self.constants));
        let assumed = |formula: Term| {
            let calls = |body: &Body| -> Vec<Call> {
                std::iter::once(&body.root).chain(&body.inner).cloned().collect()
            };
            let (lefts, rights) = (calls(left), calls(right));
            // The first pair is the two calls themselves, which is what is to be shown.
            let smaller = lefts.iter().flat_map(|a| rights.iter().map(move |b| (a, b))).skip(1);
            Term::all(smaller.map(|(a, b)| {
                (a.reached & b.reached).implies(instance(
                    alike.implies(formula),
                    &symbols,
                    &[ends(a), ends(b)].concat(),
                ))
            }))
        };
        given.push(alike);
        let formula =
            self.induct(&mut candidate, &given, &[ends(&left.root), ends(&right.root)].concat(), &assumed);
        (symbols, alike.implies(formula))
    }

    /// Weakens the candidate until it holds at `values` whenever it holds of the smaller calls.
    fn induct(
        &mut self,
        candidate: &mut Candidate,
        given: &[Term],
        values: &[Term],
        assumed: &dyn Fn(Term) -> Term,
    ) -> Term {
        while candidate
            .weaken(self.symbolic.solver, &[given, &[assumed(candidate.formula())]].concat(), values)
            .is_some()
        {
            self.abandon_if_exhausted(candidate);
        }
        candidate.formula()
    }

    fn body(&mut self, side: Side, callee: u32, relation: &Relation) -> Body {
        let program = &self.symbolic.goal.core[side];
        let (proc, base) = (&program.procs[callee as usize], relation.constraint.len());
        let mut inside = relation.clone();
        self.symbolic.scramble(side, callee, &mut inside);
        let args: Vec<Term> = (0..proc.arity).map(|_| Term::fresh("argument", Sort::Int)).collect();
        let inputs = self.symbolic.interface(side, callee, args.clone(), &inside);

        let mut at_entry = inside.clone();
        proc.frame
            .iter()
            .enumerate()
            .filter(|(_, var)| !program.vars[**var].array)
            .for_each(|(at, var)| at_entry.state[side][*var] = args.get(at).copied().unwrap_or(Term::ZERO));
        let footprint = self.symbolic.effects[side].of_call(callee).clone();
        let context = footprint.reads.ones().map(|slot| inside.state[side][slot]).collect();
        let mut tests = self.comparisons(side, &proc.body, &at_entry);
        // An array that the body sets differs from call to call, and a summary has no place for it.
        let arrays: Vec<Term> = footprint
            .writes
            .ones()
            .map(|slot| inside.state[side][slot])
            .filter(|term| term.sort() == Sort::Array)
            .collect();
        tests.retain(|test| !Term::symbols(&[*test]).iter().any(|symbol| arrays.contains(symbol)));

        let unfold = self.stage.extra[side] + self.stage.lead[side] + self.stage.lead[side.other()];
        self.symbolic.recursion = Some(Recursion { callee, unfold, base, calls: Vec::new() });
        let result = self.symbolic.unfold(side, callee, &args, &mut inside);
        let inner = self.symbolic.recursion.take().map(|recursion| recursion.calls).unwrap_or_default();
        let outputs = self.symbolic.interface(side, callee, vec![result], &inside);

        let symbols: Vec<Term> =
            inputs.iter().copied().chain(outputs.iter().map(|_| Term::fresh("output", Sort::Int))).collect();
        let name = |slot: usize| format!("{}@{}", program.vars[slot].name, side.number());
        let set = || footprint.writes.ones().filter(|slot| !program.vars[*slot].array).map(name);
        let before = proc.frame[..proc.arity]
            .iter()
            .map(|var| name(var.slot()))
            .chain(set().map(|name| format!("old({name})")));
        let names = before.chain([format!("{}@{}", proc.name, side.number())]).chain(set()).collect();
        let material = Material {
            symbols: symbols.clone(),
            results: symbols[inputs.len()..].to_vec(),
            context,
            tests,
            ..Material::default()
        };
        Body {
            root: Call { reached: Term::TRUE, inputs, outputs },
            inner,
            conditions: inside.constraint.split_off(base),
            symbols,
            names,
            material,
        }
    }
}

fn render(formula: Term, symbols: &[Term], names: &[String]) -> String {
    formula
        .render(&|symbol| symbols.iter().position(|known| *known == symbol).map(|at| names[at].clone()), 2000)
}
