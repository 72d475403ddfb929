//! The one question that every check asks.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::commands::{Channel, Ghost, lower};
use super::effects::VarSet;
use super::relations::{Relation, agree_at_new_cell};
use super::slice::slice;
use crate::syntax::ast::{Cmd, CmdKind, Label, Program, Scope, Side, Var, VarInfo};
use crate::syntax::{Diagnostic, Span};
use crate::term::{Rewriter, Sort, Term, term_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Observed {
    /// With its slot in each program.
    Variable([Var; 2]),
    Output,
    Time,
    ConstantTime,
    Ensures,
}

/// One thing on which two runs must agree.
#[derive(Clone, Debug)]
pub struct Observable {
    pub name: String,
    pub what: Observed,
    /// Over the initial parameters and the final states: the state symbols of the left program's
    /// slots, followed by those of the right's.
    pub agree: Term,
}

/// Can the two programs start from states in `pre`, and end with some observable not in agreement?
#[derive(Clone)]
pub struct Goal {
    pub surface: Rc<[Program; 2]>,
    pub core: [Rc<Program>; 2],
    pub channel: Channel,
    /// A parameter or a constant for each slot. What starts equal in both runs is one parameter.
    pub initial: [Vec<Term>; 2],
    pub pre: Term,
    pub observables: Vec<Observable>,
    /// Parameters that pick the cell or the position at which arrays or sequences are compared.
    pub positions: Vec<Term>,
    /// The slots whose final values `core` gets right: all, unless it is a slice.
    pub exact: [VarSet; 2],
}

type Outcome<T> = Result<T, Diagnostic>;

impl Goal {
    fn new(surface: [Program; 2], same: bool, channel: Channel) -> Goal {
        let left = Rc::new(lower(&surface[0], channel));
        let core = [Rc::clone(&left), if same { left } else { Rc::new(lower(&surface[1], channel)) }];
        let position = Term::symbol("$k", Sort::Int);
        let initial = Side::BOTH.map(|side| {
            let terms = core[side].variables().map(|(var, info)| match () {
                () if var == Ghost::Position.var(&surface[side]) => position,
                () if info.is_input() || var == Ghost::Choices.var(&surface[side]) => {
                    Term::symbol(format!("old({}@{})", info.name, side.number()), sort(info))
                }
                () if info.array => Term::zeros(),
                () => Term::ZERO,
            });
            terms.collect()
        });
        let exact = Side::BOTH.map(|side| (0..core[side].vars.len()).collect());
        Goal {
            surface: Rc::new(surface),
            core,
            channel,
            initial,
            pre: Term::TRUE,
            observables: Vec::new(),
            positions: vec![position],
            exact,
        }
    }

    /// The source line of a place in one of the programs.
    pub fn line(&self, side: Side, span: Span) -> usize {
        self.surface[side].lines.of(span.start)
    }

    /// Noninterference, or the program's own `ensures`. Every global must have its label.
    pub fn scan(program: Program, channel: Channel) -> Outcome<Goal> {
        let mut goal = Goal::new([program.clone(), program], true, channel);
        let surface = Rc::clone(&goal.surface);
        let program = &surface[0];
        let public: Vec<[Var; 2]> = program
            .globals()
            .filter(|(_, info)| info.label == Some(Label::Public))
            .map(|(var, _)| [var, var])
            .collect();
        goal.share(&public);
        goal.require(&program.requires.iter().flat_map(Relation::of_header).collect::<Vec<_>>())?;
        for expr in &program.declassified {
            let [a, b] =
                Side::BOTH.map(|side| term_of(expr, program.rounding, goal.initial[side].as_slice()));
            goal.pre = goal.pre & if expr.is_condition() { Term::ite(a, b, !b) } else { a.equals(b) };
        }
        goal.observe(&public, &program.ensures.iter().flat_map(Relation::of_header).collect::<Vec<_>>())?;
        if goal.observables.is_empty() {
            let advice =
                "declare a variable `public` or pass `--public`, or add `output`, `ensures` or `--observe`";
            return Err(Diagnostic::general(format!("nothing to observe: {advice}")));
        }
        Ok(goal)
    }

    /// Equivalence, or refinement through the given start and end relations.
    pub fn compare(
        mut programs: [Program; 2],
        same: bool,
        channel: Channel,
        requires: &[Relation],
        ensures: &[Relation],
    ) -> Outcome<Goal> {
        let public = |info: &VarInfo| info.label == Some(Label::Public);
        for side in Side::BOTH {
            let named: Vec<VarInfo> =
                programs[side].vars.iter().filter(|info| public(info)).cloned().collect();
            for info in named {
                match programs[side.other()].find(&info.name) {
                    Some(var) if programs[side.other()].vars[var].label.is_none() => {
                        programs[side.other()].vars[var].label = info.label
                    }
                    Some(_) => {}
                    None => drop(programs[side.other()].add(VarInfo {
                        used: false,
                        span: Span::default(),
                        ..info
                    })),
                }
            }
        }
        let slots: FxHashMap<&str, Var> =
            programs[1].globals().map(|(var, info)| (info.name.as_str(), var)).collect();
        let common: Vec<[Var; 2]> = programs[0]
            .globals()
            .filter_map(|(var, info)| Some([var, *slots.get(info.name.as_str())?]))
            .collect();
        let infos = |pair: &[Var; 2]| Side::BOTH.map(|side| &programs[side].vars[pair[side]]);
        if let Some([info, _]) = common.iter().map(infos).find(|[a, b]| a.array != b.array) {
            return Err(Diagnostic::at(
                info.span,
                format!("`{}` is an array in one program and an integer in the other", info.name),
            ));
        }
        let inputs: Vec<[Var; 2]> =
            common.iter().copied().filter(|pair| infos(pair).into_iter().all(VarInfo::is_input)).collect();
        let named: Vec<[Var; 2]> =
            common.iter().copied().filter(|pair| infos(pair).into_iter().any(public)).collect();
        let mut goal = Goal::new(programs, same, channel);
        goal.share(if requires.is_empty() { &inputs } else { &[] });
        goal.require(requires)?;
        goal.observe(if named.is_empty() { &inputs } else { &named }, ensures)?;
        if goal.observables.is_empty() {
            return Err(Diagnostic::general(
                "nothing to compare: the programs share no variable that is not local, and have no output; pass `--public` or `--ensures`",
            ));
        }
        Ok(goal)
    }

    /// The two sides of ⟨pre⟩ c, c′ ⟨post⟩. Its one observable is the post-relation.
    pub fn judgement(programs: [Program; 2], pre: &[Relation], post: &[Relation]) -> Outcome<Goal> {
        let mut goal = Goal::new(programs, false, Channel::Values);
        goal.require(pre)?;
        let finals = goal.final_symbols();
        let parts = post.iter().map(|relation| relation.term(&goal.surface, &finals, &goal.initial, None));
        let agree = Term::all(parts.collect::<Outcome<Vec<Term>>>()?);
        goal.observables.push(Observable { name: "post".to_owned(), what: Observed::Ensures, agree });
        Ok(goal)
    }

    fn share(&mut self, pairs: &[[Var; 2]]) {
        for [left, right] in pairs {
            self.initial[1][*right] = self.initial[0][*left];
        }
    }

    fn require(&mut self, relations: &[Relation]) -> Outcome<()> {
        let mut rest = Vec::new();
        for relation in relations.iter().flat_map(Relation::conjuncts) {
            let terms = relation
                .equated()
                .map(|places| places.map(|place| self.initial[relation.side(place)][place.var]));
            match terms {
                Some([a, b]) if a.is_symbol() || b.is_symbol() => {
                    let (kept, gone) =
                        if a.is_symbol() && (a > b || !b.is_symbol()) { (b, a) } else { (a, b) };
                    self.initial
                        .iter_mut()
                        .flatten()
                        .filter(|term| **term == gone)
                        .for_each(|term| *term = kept);
                }
                Some([a, b]) if a == b => {}
                _ => rest.push(relation),
            }
        }
        for relation in rest {
            self.pre = self.pre & relation.term(&self.surface, &self.initial, &self.initial, None)?;
        }
        Ok(())
    }

    fn observe(&mut self, variables: &[[Var; 2]], ensures: &[Relation]) -> Outcome<()> {
        let finals = self.final_symbols();
        if !ensures.is_empty() {
            let parts = ensures.iter().map(|relation| {
                relation.term(&self.surface, &finals, &self.initial, Some(&mut self.positions))
            });
            let agree = Term::all(parts.collect::<Outcome<Vec<Term>>>()?);
            self.observables.push(Observable { name: "ensures".to_owned(), what: Observed::Ensures, agree });
        }
        // `ensures` takes the place of the variables and the output, but not of a channel that was asked for.
        for pair in variables.iter().filter(|_| ensures.is_empty()) {
            let (info, [a, b]) =
                (&self.surface[0].vars[pair[0]], Side::BOTH.map(|side| finals[side][pair[side]]));
            let agree = if info.array { agree_at_new_cell(a, b, &mut self.positions) } else { a.equals(b) };
            self.observables.push(Observable {
                name: info.name.clone(),
                what: Observed::Variable(*pair),
                agree,
            });
        }
        let outputs = self
            .surface
            .iter()
            .any(|program| program.contains(|cmd: &Cmd| matches!(cmd.kind, CmdKind::Output(_))));
        let channels: [(bool, &str, Observed, &[Ghost]); 3] = [
            (
                outputs && ensures.is_empty(),
                "output",
                Observed::Output,
                &[Ghost::OutputCount, Ghost::OutputItem],
            ),
            (self.channel == Channel::Time, "time", Observed::Time, &[Ghost::Steps]),
            (
                self.channel == Channel::ConstantTime,
                "constant-time",
                Observed::ConstantTime,
                &[Ghost::EventCount, Ghost::EventItem],
            ),
        ];
        for (_, name, what, ghosts) in channels.into_iter().filter(|channel| channel.0) {
            let agree = Term::all(ghosts.iter().map(|ghost| {
                finals[0][self.ghost(Side::Left, *ghost)].equals(finals[1][self.ghost(Side::Right, *ghost)])
            }));
            // A variable may be called `output` or `time`, and names must tell observables apart.
            let taken = self.observables.iter().any(|observable| observable.name == name);
            self.observables.push(Observable {
                name: if taken { format!("<{name}>") } else { name.to_owned() },
                what,
                agree,
            });
        }
        Ok(())
    }

    pub fn ghost(&self, side: Side, ghost: Ghost) -> Var {
        ghost.var(&self.surface[side])
    }

    /// The parameters that no initial state shows: the positions, and what `havoc` chooses.
    pub fn hidden_parameters(&self) -> Vec<Term> {
        self.positions
            .iter()
            .copied()
            .chain(Side::BOTH.map(|side| self.initial[side][self.ghost(side, Ghost::Choices)]))
            .collect()
    }

    /// Whether both runs are of one program.
    pub fn self_composed(&self) -> bool {
        Rc::ptr_eq(&self.core[0], &self.core[1])
    }

    /// The symbols that [`Observable::agree`] uses for the final states.
    pub fn final_symbols(&self) -> [Vec<Term>; 2] {
        let mut slots = 0..;
        Side::BOTH.map(|side| {
            let symbols = self.core[side].vars.iter().zip(&mut slots);
            symbols
                .map(|(info, slot)| {
                    Term::state(slot, &format!("{}@{}", info.name, side.number()), sort(info))
                })
                .collect()
        })
    }

    /// The variables whose final values an observable reads.
    pub fn reads(&self, observable: &Observable) -> Vec<(Side, Var)> {
        let left = self.core[0].vars.len();
        let place = |slot: usize| {
            if slot < left {
                (Side::Left, Var(slot as u32))
            } else {
                (Side::Right, Var((slot - left) as u32))
            }
        };
        Term::slots(&[observable.agree]).into_iter().map(place).collect()
    }

    /// For each observable, whether these final states agree on it.
    pub fn agreement(&self, finals: &[Vec<Term>; 2]) -> Vec<Term> {
        let both = finals.concat();
        let mut at_end = Rewriter::at(&both, None);
        self.observables.iter().map(|observable| at_end.apply(observable.agree)).collect()
    }

    /// The same programs, with only the observables that pass the test.
    pub fn keeping(&self, keep: impl Fn(&Observable) -> bool) -> Goal {
        let mut goal = self.clone();
        goal.observables.retain(keep);
        goal
    }

    /// The goal without the code that its observables and termination do not depend on.
    pub fn sliced(&self) -> Goal {
        let mut wanted = Side::BOTH.map(|side| VarSet::with_capacity(self.core[side].vars.len()));
        let counters = Side::BOTH.map(|side| (side, self.ghost(side, Ghost::Chosen)));
        for (side, var) in
            self.observables.iter().flat_map(|observable| self.reads(observable)).chain(counters)
        {
            wanted[if self.self_composed() { Side::Left } else { side }].insert(var.slot());
        }
        let cut = |side: Side| {
            let (program, exact) = slice(&self.core[side], &wanted[side]);
            (Rc::new(program), exact)
        };
        let left = cut(Side::Left);
        let right = if self.self_composed() { left.clone() } else { cut(Side::Right) };
        Goal { core: [left.0, right.0], exact: [left.1, right.1], ..self.clone() }
    }

    /// Whether a variable is worth showing to a person: one of the program's, or an observed ghost.
    pub fn visible(&self, side: Side, var: Var) -> bool {
        let observed = |ghost: Ghost| match ghost {
            Ghost::Steps => self.channel == Channel::Time,
            _ => self
                .observables
                .iter()
                .any(|observable| self.reads(observable).contains(&(side, self.ghost(side, ghost)))),
        };
        let shown =
            [Ghost::OutputCount, Ghost::OutputItem, Ghost::Steps, Ghost::EventCount, Ghost::EventItem];
        self.exact[side].contains(var.slot())
            && (self.core[side].vars[var].scope == Scope::Global
                || shown.into_iter().any(|ghost| self.ghost(side, ghost) == var && observed(ghost)))
    }
}

pub fn sort(info: &VarInfo) -> Sort {
    if info.array { Sort::Array } else { Sort::Int }
}
