//! The text of a product so far, with its names and their declarations.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::deep;
use crate::kernel::core::{Expr, Ghost, Goal, Observed, Scope, Side, Var, VarInfo};

const INDENT: &str = "  ";

/// The ghosts that hold one item of a sequence, with the ghost that counts it. Here each is the whole sequence.
const SEQUENCES: [(Ghost, Ghost); 4] = [
    (Ghost::OutputItem, Ghost::OutputCount),
    (Ghost::EventItem, Ghost::EventCount),
    (Ghost::EventKind, Ghost::EventCount),
    (Ghost::Released, Ghost::EventCount),
];

/// What has a name in the product.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Named {
    /// With the procedure in whose frame it is, if it is a number there.
    Variable(Side, Var, Option<u32>),
    /// The call that a local array belongs to.
    Call(Side, Var),
    Procedure(Side, u32),
    /// Something of the product's own, by the name that it would like.
    Own(String),
    /// A constant table, by its cells.
    Table(String),
}

pub struct Printer<'p> {
    pub goal: &'p Goal,
    pub text: String,
    pub declarations: Vec<String>,
    /// The procedure that is being printed, and those that have been called so far.
    pub procedure: Option<u32>,
    pub called: BTreeSet<(Side, u32)>,
    /// The variable that keeps each `old(e)` of each run.
    pub snapshots: FxHashMap<(*const Expr, Side), String>,
    /// The arrays that are compared at the end.
    pub compared: FxHashSet<(Side, Var)>,
    depth: usize,
    names: FxHashMap<Named, String>,
    taken: FxHashSet<String>,
}

impl<'p> Printer<'p> {
    /// The programs' own variables get their names first.
    pub fn new(goal: &'p Goal, ensures: &[Expr]) -> Printer<'p> {
        let mut printer = Printer {
            goal,
            text: String::new(),
            declarations: Vec::new(),
            procedure: None,
            called: BTreeSet::new(),
            snapshots: FxHashMap::default(),
            compared: FxHashSet::default(),
            depth: 0,
            names: FxHashMap::default(),
            taken: FxHashSet::default(),
        };
        for side in Side::BOTH {
            goal.core[side].globals().for_each(|(var, _)| drop(printer.variable(side, var)));
            ensures.iter().for_each(|expr| expr.reads(&mut |var| _ = printer.compared.insert((side, var))));
            for observable in &goal.observables {
                if let Observed::Variable(vars) = observable.what {
                    printer.compared.insert((side, vars[side]));
                }
            }
        }
        printer
    }

    pub fn line(&mut self, text: impl AsRef<str>) {
        self.text.extend([&INDENT.repeat(self.depth), text.as_ref(), "\n"]);
    }

    /// Writes a line that opens a block, and then the block.
    pub fn open(&mut self, head: impl AsRef<str>, body: impl FnOnce(&mut Self)) {
        self.line(format!("{} {{", head.as_ref()));
        self.depth += 1;
        let before = self.text.len();
        deep(|| body(self));
        if self.text.len() == before {
            self.line("skip;");
        }
        self.depth -= 1;
    }

    /// The same, and closes it.
    pub fn nested(&mut self, head: impl AsRef<str>, body: impl FnOnce(&mut Self)) {
        self.open(head, body);
        self.line("};");
    }

    /// The name of something. On its first use it is declared, as `declaration` has it with that name.
    pub fn name(
        &mut self,
        named: Named,
        wanted: &str,
        declaration: impl FnOnce(&str) -> Option<String>,
    ) -> String {
        if let Some(name) = self.names.get(&named) {
            return name.clone();
        }
        let mut name = wanted.to_owned();
        while !self.taken.insert(name.clone()) {
            name.push('_');
        }
        self.declarations.extend(declaration(&name).map(|text| text + "\n"));
        self.names.insert(named, name.clone());
        name
    }

    /// A number of the product's own, which starts at 0.
    pub fn own(&mut self, wanted: &str) -> String {
        self.name(Named::Own(wanted.to_owned()), wanted, |name| Some(format!("local {name};")))
    }

    /// The indices at which arrays are compared: any one, and then each that a run has stored to.
    pub fn cells(&mut self) -> String {
        self.name(Named::Own("cells".to_owned()), "cells", |name| Some(format!("secret {name}[];")))
    }

    pub fn info(&self, side: Side, var: Var) -> &'p VarInfo {
        &self.goal.core[side].vars[var]
    }

    /// The ghost that counts the sequence which a variable is, if it is one.
    pub fn counter(&self, side: Side, var: Var) -> Option<Var> {
        let own = SEQUENCES.into_iter().find(|(item, _)| self.goal.ghost(side, *item) == var);
        own.map(|(_, count)| self.goal.ghost(side, count))
    }

    /// The type that a variable is declared with. Only a program's own have one, and all else are integers.
    pub fn word(&self, side: Side, var: Var) -> Option<String> {
        let info = self.info(side, var);
        info.word.filter(|_| info.scope == Scope::Global).map(|word| word.to_string())
    }

    pub fn variable(&mut self, side: Side, var: Var) -> String {
        let info = self.info(side, var);
        let frame =
            |number: &u32| !info.array && self.goal.core[side].procs[*number as usize].frame.contains(&var);
        let procedure = self.procedure.filter(frame);
        let is_sequence = self.counter(side, var).is_some();
        let label = if self.goal.initial[side][var].is_symbol() && !is_sequence { "secret" } else { "local" };
        let word = self.word(side, var).map_or_else(String::new, |word| word + " ");
        let brackets = if info.array || is_sequence { "[]" } else { "" };
        let wanted = format!(
            "{}_{}",
            info.name.trim_start_matches('$').replace(|c| !unicode_ident::is_xid_continue(c), "_"),
            side.number()
        );
        let declaration =
            |name: &str| procedure.is_none().then(|| format!("{label} {word}{name}{brackets};"));
        self.name(Named::Variable(side, var, procedure), &wanted, declaration)
    }

    pub fn ghost(&mut self, side: Side, ghost: Ghost) -> String {
        self.variable(side, self.goal.ghost(side, ghost))
    }

    /// The number of the call whose local array a variable is.
    pub fn call_of(&mut self, side: Side, array: Var) -> String {
        let wanted = format!("call_of_{}", self.variable(side, array));
        self.name(Named::Call(side, array), &wanted, |name| Some(format!("local {name};")))
    }
}
