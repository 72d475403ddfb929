//! The commands of a product as IMP, each under the name of its rule.

use std::collections::BTreeSet;

use super::names::{Named, Printer};
use crate::kernel::core::{Cmd, CmdKind, ExprKind, Function, Ghost, Side, Var};
use crate::search::Joint;

impl Printer<'_> {
    pub fn joints(&mut self, joints: &[Joint]) {
        let mut is_after_plain = false;
        for joint in joints {
            let is_plain = matches!(joint, Joint::Plain(_));
            if !std::mem::replace(&mut is_after_plain, is_plain) && is_plain {
                self.line("// Assign-Matched");
            }
            self.joint(joint);
        }
    }

    fn test(&mut self, side: Side, head: &Cmd) -> String {
        head.test().map_or_else(String::new, |test| self.expression(side, test))
    }

    fn joint(&mut self, joint: &Joint) {
        match joint {
            Joint::Plain(commands) => {
                Side::BOTH.into_iter().for_each(|side| self.command(side, commands[side]))
            }
            Joint::Branch { heads, arms } => {
                self.line("// If-Matched: the test is equal in both runs");
                let test = self.test(Side::Left, heads[0]);
                self.branch(&test, arms[1].is_empty(), |this, arm| this.joints(&arms[arm]));
            }
            Joint::Loop { heads, body, may_part: false } => {
                self.line("// WhileTrue-Matched or Back-Var-Matched, and WhileFalse-Matched: the test is equal in both runs");
                let test = self.test(Side::Left, heads[0]);
                self.nested(format!("while {test} do"), |this| this.joints(body));
            }
            Joint::Loop { heads, body, may_part: true } => {
                self.line("// WhileTrue-Matched or Back-Var-Matched, while both tests hold");
                let [first, second] = Side::BOTH.map(|side| self.test(side, heads[side]));
                self.nested(format!("while ({first}) and ({second}) do"), |this| this.joints(body));
                self.apart(heads.map(Cmd::alone));
            }
            Joint::Apart(blocks) => self.apart(*blocks),
        }
    }

    fn branch(&mut self, test: &str, is_one_armed: bool, arm: impl Fn(&mut Self, usize)) {
        self.open(format!("if {test} then"), |this| arm(this, 0));
        if is_one_armed { self.line("};") } else { self.nested("} else", |this| arm(this, 1)) }
    }

    fn apart(&mut self, blocks: [&[Cmd]; 2]) {
        for side in Side::BOTH {
            let Some(first) = blocks[side].first() else { continue };
            let rules = match first.kind {
                CmdKind::If(..) => "IfTrue or IfFalse",
                CmdKind::While(..) => "WhileTrue or Back-Var, and WhileFalse",
                CmdKind::Assume(_) => "Assume",
                CmdKind::Call { .. } => "Seq1",
                CmdKind::Assign(..) | CmdKind::Store(..) => "Assign",
            };
            let turned = if side == Side::Right { "Sym, then " } else { "" };
            self.line(format!("// {turned}{rules}: run {} goes alone", side.number()));
            self.block(side, blocks[side]);
        }
    }

    fn block(&mut self, side: Side, block: &[Cmd]) {
        block.iter().for_each(|cmd| self.command(side, cmd));
    }

    fn assign(&mut self, side: Side, var: Var, target: &str, value: &str) {
        match self.word(side, var) {
            Some(word) => self.line(format!("{target} := {word}({value});")),
            None => self.line(format!("{target} := {value};")),
        }
    }

    /// Sets the item of a sequence at the place that its count has reached.
    fn record(&mut self, side: Side, sequence: Var, count: Var, value: &str) {
        let line = format!("{}[{}] := {value};", self.variable(side, sequence), self.variable(side, count));
        self.line(line);
    }

    fn command(&mut self, side: Side, cmd: &Cmd) {
        if let Some(value) = cmd.released() {
            let value = self.expression(side, value);
            let [released, count] =
                [Ghost::Released, Ghost::EventCount].map(|ghost| self.goal.ghost(side, ghost));
            return self.record(side, released, count, &value);
        }
        match &cmd.kind {
            CmdKind::Assign(var, value) => match (self.counter(side, *var), &value.kind) {
                (Some(count), ExprKind::Apply(Function::Ite, args)) => {
                    let item = self.expression(side, &args[1]);
                    self.record(side, *var, count, &item);
                }
                _ => {
                    let [target, value] = [self.variable(side, *var), self.expression(side, value)];
                    self.assign(side, *var, &target, &value);
                }
            },
            CmdKind::Store(array, index, value) => {
                let index = self.expression(side, index);
                if self.compared.contains(&(side, *array)) {
                    let [cells, stores] = [self.cells(), self.own("stores")];
                    self.line(format!("{stores} := {stores} + 1; {cells}[{stores}] := {index};"));
                }
                let [target, value] = [self.cell(side, *array, &index), self.expression(side, value)];
                self.assign(side, *array, &target, &value);
            }
            CmdKind::If(_, _, otherwise) => {
                let test = self.test(side, cmd);
                self.branch(&test, otherwise.is_empty(), |this, arm| this.block(side, cmd.blocks()[arm]));
            }
            CmdKind::While(_, body) => {
                let test = self.test(side, cmd);
                self.nested(format!("while {test} do"), |this| this.block(side, body));
            }
            CmdKind::Assume(test) => {
                let test = self.expression(side, test);
                self.line(format!("assume {test};"));
            }
            CmdKind::Call { target, callee, args } => {
                let args = Vec::from_iter(args.iter().map(|arg| self.expression(side, arg))).join(", ");
                let call = format!("{}({args})", self.procedure_name(side, *callee));
                match target {
                    Some(var) => {
                        let target = self.variable(side, *var);
                        self.assign(side, *var, &target, &call);
                    }
                    None => self.line(call + ";"),
                }
            }
        }
    }

    fn procedure_name(&mut self, side: Side, number: u32) -> String {
        self.called.insert((side, number));
        self.name(Named::Procedure(side, number), &format!("procedure{number}_{}", side.number()), |_| None)
    }

    /// Each procedure that is called, and has not been inlined.
    pub fn procedures(&mut self) {
        let mut printed = BTreeSet::new();
        while let Some((side, number)) = self.called.difference(&printed).next().copied() {
            printed.insert((side, number));
            self.procedure = Some(number);
            self.definition(side, number);
        }
    }

    /// A local array is one array for all calls. Each call takes a new number, and so has cells of its own.
    fn definition(&mut self, side: Side, number: u32) {
        let proc = &self.goal.core[side].procs[number as usize];
        let (arrays, numbers): (Vec<Var>, Vec<Var>) =
            proc.frame.iter().partition(|var| self.info(side, **var).array);
        let numbers = Vec::from_iter(numbers.iter().map(|var| self.variable(side, *var)));
        let calls = Vec::from_iter(arrays.iter().map(|array| {
            let own = self.call_of(side, *array);
            let outer = format!("outer_{own}");
            [self.name(Named::Own(outer.clone()), &outer, |_| None), own]
        }));
        let (parameters, locals) = numbers.split_at(proc.arity);
        let locals = Vec::from_iter(locals.iter().chain(calls.iter().map(|[outer, _]| outer)).cloned());
        let head = format!("proc {}({})", self.procedure_name(side, number), parameters.join(", "));
        self.open(head, |this| {
            this.line(format!("local {};", locals.join(", ")));
            for [outer, own] in &calls {
                let count = this.own("calls");
                this.line(format!("{count} := {count} + 1; {outer} := {own}; {own} := {count};"));
            }
            this.block(side, &proc.body);
            calls.iter().for_each(|[outer, own]| this.line(format!("{own} := {outer};")));
            let result = proc.result.map_or_else(|| "0".to_owned(), |var| this.variable(side, var));
            this.line(format!("return {result}"));
        });
        self.line("}");
    }
}
