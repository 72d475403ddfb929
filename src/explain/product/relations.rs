//! The two ends of a printed product: the pre-relation, and the agreement of the runs.

use super::names::Printer;
use crate::kernel::core::{Event, Expr, ExprKind, Function, Ghost, Goal, Observed, Side, Var};

/// The relations that a program states of itself.
#[derive(Default)]
pub struct Header<'a> {
    pub requires: &'a [Expr],
    pub declassified: &'a [Expr],
    pub ensures: &'a [Expr],
}

/// The runs that a relation is read in. One with no `@` is to hold in each.
fn runs_of(relation: &Expr) -> &'static [Side] {
    if relation.names_runs() { &Side::BOTH[..1] } else { &Side::BOTH }
}

/// The whole array that an expression is, if it is one.
fn whole_array(goal: &Goal, side: Side, expr: &Expr) -> Option<(Side, Var)> {
    let ExprKind::Var(place) = &expr.kind else { return None };
    let run = place.run.unwrap_or(side);
    goal.core[run].vars[place.var].array.then_some((run, place.var))
}

fn all(conditions: &[String]) -> String {
    if conditions.is_empty() { "true".to_owned() } else { conditions.join(" and ") }
}

impl Printer<'_> {
    /// Whole arrays can be compared only in a header.
    fn require_equal(&mut self, arrays: [(Side, Var); 2]) {
        let [a, b] = arrays.map(|(side, var)| self.variable(side, var));
        self.declarations.push(format!("requires {a} = {b};\n"));
    }

    pub fn assume_start(&mut self, header: &Header) -> Result<(), String> {
        let goal = self.goal;
        let mut conditions = Vec::new();
        for (left, info) in goal.core[0].globals() {
            let start = goal.initial[0][left];
            match goal.core[1]
                .find(&info.name)
                .filter(|right| start.is_symbol() && goal.initial[1][*right] == start)
            {
                Some(right) if info.array => self.require_equal([(Side::Left, left), (Side::Right, right)]),
                Some(right) => conditions.push(format!(
                    "{} = {}",
                    self.value(Side::Left, left),
                    self.value(Side::Right, right)
                )),
                None => {}
            }
        }
        let declassified = header.declassified.iter().map(Expr::as_number).collect::<Vec<_>>();
        for value in &declassified {
            match Side::BOTH.map(|side| whole_array(goal, side, value)) {
                [Some(a), Some(b)] => self.require_equal([a, b]),
                _ => conditions.push(Side::BOTH.map(|side| self.operand(side, value)).join(" = ")),
            }
        }
        for (relation, side) in
            header.requires.iter().flat_map(|own| runs_of(own).iter().map(move |side| (own, *side)))
        {
            for part in relation.conjuncts() {
                let sides = if let ExprKind::Compare(_, sides) = &part.kind { Some(sides) } else { None };
                match sides.map(|sides| sides.each_ref().map(|own| whole_array(goal, side, own))) {
                    Some([Some(a), Some(b)]) => self.require_equal([a, b]),
                    _ => conditions.push(self.operand(side, part)),
                }
            }
        }
        self.line("// The pre-relation");
        self.line(format!("assume {};", all(&conditions)));
        header.ensures.iter().try_for_each(|relation| self.take_snapshots(relation))
    }

    /// Keeps the value of each `old(e)` in a relation.
    fn take_snapshots(&mut self, relation: &Expr) -> Result<(), String> {
        let mut olds = Vec::new();
        relation.walk(&mut |part| {
            olds.extend(matches!(part.kind, ExprKind::Apply(Function::Old, _)).then_some(part))
        });
        for (old, side) in
            olds.into_iter().flat_map(|old| runs_of(relation).iter().map(move |side| (old, *side)))
        {
            let mut has_array = false;
            old.walk(&mut |part| has_array |= whole_array(self.goal, side, part).is_some());
            if has_array {
                return Err(
                    "IMP cannot copy a whole array, so no product can say what `old` of one is".to_owned()
                );
            }
            let value = self.expression(side, old);
            let name = self.own(&format!("old{}", self.snapshots.len() + 1));
            self.line(if old.is_condition() {
                format!("{name} := int({value});")
            } else {
                format!("{name} := {value};")
            });
            self.snapshots.insert((std::ptr::from_ref(old), side), name);
        }
        Ok(())
    }

    fn equal(&mut self, ghost: Ghost, index: &str) -> String {
        Side::BOTH.map(|side| self.ghost(side, ghost) + index).join(" = ")
    }

    /// Compares one sequence, up to the first released value that differs. That excuses all that follows.
    fn compare_sequence(&mut self, [count, item]: [Ghost; 2]) {
        let [agree, at] =
            [self.own("agree"), self.own(if count == Ghost::OutputCount { "output_at" } else { "event_at" })];
        let [first, second] = Side::BOTH.map(|side| self.ghost(side, count));
        let mut same = vec![format!("{at} < min({first}, {second})"), self.equal(item, &format!("[{at}]"))];
        same.extend(self.goal.ordered.then(|| self.equal(Ghost::EventKind, &format!("[{at}]"))));
        let excused = self.goal.releases.then(|| self.own("excused"));
        let going = excused.iter().map(|excused| format!(" and {excused} = 0")).collect::<String>();
        self.nested(format!("while {at} < max({first}, {second}){going} do"), |this| {
            this.line(format!("if not ({}) then {{ {agree} := 0 }};", all(&same)));
            this.line(format!("{at} := {at} + 1;"));
            if let Some(excused) = &excused {
                let released = this.equal(Ghost::Released, &format!("[{at}]"));
                this.line(format!("if not ({released}) then {{ {excused} := 1 }};"));
            }
        });
    }

    pub fn assert_agreement(&mut self, header: &Header) {
        let goal = self.goal;
        let mut sequences = Vec::new();
        let mut conditions = Vec::new();
        for observable in &goal.observables {
            match observable.what {
                Observed::Variable(vars) => {
                    conditions.push(Side::BOTH.map(|side| self.value(side, vars[side])).join(" = "))
                }
                Observed::Time => conditions.push(self.equal(Ghost::Steps, "")),
                Observed::Assert => conditions.push(self.equal(Ghost::Failed, "")),
                Observed::Events(event) => sequences.push(goal.sequence(event)),
                Observed::Ensures => {
                    for relation in header.ensures {
                        conditions.extend(runs_of(relation).iter().map(|side| self.operand(*side, relation)));
                    }
                }
                Observed::Termination => {
                    self.line("// Both runs have ended. If only one of them does, this program does not.")
                }
            }
        }
        sequences.sort_by_key(|sequence| *sequence != goal.sequence(Event::Output));
        sequences.dedup();
        self.line("// The runs must agree");
        let has_arrays = self.compared.iter().any(|(side, var)| self.info(*side, *var).array);
        if sequences.is_empty() && !has_arrays {
            return self.line(format!("assert {};", all(&conditions)));
        }
        let agree = self.own("agree");
        self.line(format!("{agree} := 1;"));
        sequences.into_iter().for_each(|sequence| self.compare_sequence(sequence));
        let unexcused =
            if goal.releases { format!("{} = 0 and ", self.own("excused")) } else { String::new() };
        let check = format!("if {unexcused}not ({}) then {{ {agree} := 0 }};", all(&conditions));
        if has_arrays {
            let [cell, stores] = [self.own("cell"), self.own("stores")];
            self.nested(format!("for {cell} := 0 to {stores} do"), |this| this.line(check));
        } else if !conditions.is_empty() {
            self.line(check);
        }
        self.line(format!("assert {agree} = 1;"));
    }
}
