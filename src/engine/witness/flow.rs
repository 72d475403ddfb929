//! Follows the difference between two runs from the inputs to the observer.

use rustc_hash::FxHashMap;

use super::story::{appended, shown};
use crate::lower::{Ghost, Goal, Observable, Observed};
use crate::syntax::Span;
use crate::syntax::ast::{Cmd, CmdKind, ExprKind, Function, Scope, Side, Var, walk};
use crate::term::{Sort, Term, term_of};

const MAX_MARKS: usize = 12;

type States = [Vec<Term>; 2];

/// One place on the secret's way.
#[derive(Clone)]
pub struct Mark {
    /// The program that the span is in.
    pub side: Side,
    pub span: Span,
    pub message: String,
}

pub struct Flow<'g> {
    goal: &'g Goal,
    /// Each mark, and the one that led to it.
    marks: Vec<(Mark, Option<usize>)>,
    /// Why each variable differs. With two programs: where each was last set.
    reasons: FxHashMap<(Side, Var), usize>,
    /// Where the runs parted, while they are apart.
    pub apart: Option<usize>,
    /// The first test or index on which the runs differ.
    first_event: Option<usize>,
}

impl<'g> Flow<'g> {
    pub fn new(goal: &'g Goal) -> Self {
        Flow { goal, marks: Vec::new(), reasons: FxHashMap::default(), apart: None, first_event: None }
    }

    fn mark(&mut self, side: Side, span: Span, message: String, parent: Option<usize>) -> usize {
        self.marks.push((Mark { side, span, message }, parent));
        self.marks.len() - 1
    }

    fn name(&self, side: Side, var: Var) -> &'g str {
        let name = &self.goal.core[side].vars[var].name;
        if name.starts_with("$result") { "the result" } else { name }
    }

    fn internal(&self, side: Side, var: Var) -> bool {
        self.name(side, var).starts_with('$')
    }

    /// What the command reads that differs, in words, and why it differs.
    fn source(&self, cmd: &Cmd, states: &States) -> Option<(String, Option<usize>)> {
        let mut found = None;
        for operand in cmd.operands() {
            operand.walk(&mut |part| {
                let (ExprKind::Var(place) | ExprKind::Cell(place, _)) = &part.kind else { return };
                let eval = |expr| {
                    Side::BOTH.map(|side| term_of(expr, self.goal.core[0].rounding, states[side].as_slice()))
                };
                let [a, b] = eval(part);
                let name = match &part.kind {
                    _ if place.var == self.goal.ghost(Side::Left, Ghost::Choices) => {
                        "the value chosen".to_owned()
                    }
                    ExprKind::Cell(_, index) => {
                        format!("{}[{}]", self.name(Side::Left, place.var), shown(eval(index)[0]))
                    }
                    _ => self.name(Side::Left, place.var).to_owned(),
                };
                let ghost = self.goal.core[0].vars[place.var].scope == Scope::Ghost && name.starts_with('$');
                if a != b && found.is_none() && !ghost {
                    let words = if name.starts_with('$') {
                        String::new()
                    } else {
                        format!("{name} is {} and {}", shown(a), shown(b))
                    };
                    found = Some((words, self.reasons.get(&(Side::Left, place.var)).copied()));
                }
            });
        }
        found
    }

    /// Notes that the runs part at a test, unless they are apart already.
    pub fn part(&mut self, cmds: [&Cmd; 2], states: &States) -> bool {
        if self.apart.is_some() || !std::ptr::eq(cmds[0], cmds[1]) {
            return false;
        }
        let (words, parent) = self.source(cmds[0], states).unwrap_or_default();
        // A flag that differs only continues the parting that set it.
        let mark = match parent.filter(|_| words.is_empty()) {
            Some(earlier) => earlier,
            None => self.mark(
                Side::Left,
                cmds[0].span,
                format!("the runs part here{}{words}", if words.is_empty() { "" } else { ": " }),
                parent,
            ),
        };
        self.first_event = self.first_event.or(Some(mark));
        self.apart = Some(mark);
        !words.is_empty() || parent.is_none()
    }

    /// The runs meet again. A count that they changed unequally differs because they parted.
    pub fn meet(&mut self, outside: Option<usize>, before: &States, after: &States) {
        let Some(parting) = std::mem::replace(&mut self.apart, outside).filter(|_| outside.is_none()) else {
            return;
        };
        for var in [Ghost::Steps, Ghost::OutputCount].map(|ghost| self.goal.ghost(Side::Left, ghost)) {
            if before[0][var] - before[1][var] != after[0][var] - after[1][var] {
                self.reasons.entry((Side::Left, var)).or_insert(parting);
            }
        }
    }

    pub fn assign(&mut self, cmds: [Option<&Cmd>; 2], effects: [Option<(Var, Term)>; 2], states: &States) {
        if let ([Some(cmd), Some(other)], [Some((var, a)), Some((_, b))], None) = (cmds, effects, self.apart)
            && std::ptr::eq(cmd, other)
        {
            return self.assign_together(cmd, var, [a, b], states);
        }
        // Runs that are together may still be told in different laps; `passed` accounts for those.
        if self.goal.self_composed() && self.apart.is_none() {
            return;
        }
        for side in Side::BOTH {
            let (Some(cmd), Some((var, value))) = (cmds[side], effects[side]) else { continue };
            let key = (if self.goal.self_composed() { Side::Left } else { side }, var);
            let who =
                if self.goal.self_composed() { format!("run {}", side.number()) } else { "this".to_owned() };
            let message = match () {
                () if var == self.goal.ghost(side, Ghost::OutputItem) && value != states[side][var] => {
                    format!("{who} outputs {}", shown(value))
                }
                () if self.internal(side, var) => {
                    self.reasons.extend(
                        self.apart
                            .filter(|_| self.goal.core[side].vars[var].scope == Scope::Frame)
                            .map(|parting| (key, parting)),
                    );
                    continue;
                }
                () if value.sort() == Sort::Array => format!("{who} stores into {}", self.name(side, var)),
                () => format!("{who} sets {} to {}", self.name(side, var), shown(value)),
            };
            let mark = self.mark(key.0, cmd.span, message, self.apart);
            self.reasons.insert(key, mark);
        }
    }

    fn assign_together(&mut self, cmd: &Cmd, var: Var, [a, b]: [Term; 2], states: &States) {
        let (key, ghost) = ((Side::Left, var), |ghost| self.goal.ghost(Side::Left, ghost));
        let items = appended(cmd).map(|item| {
            (item, Side::BOTH.map(|side| term_of(item, self.goal.core[0].rounding, states[side].as_slice())))
        });
        let what = match items {
            Some((item, [a, b]))
                if var == ghost(Ghost::EventItem)
                    && a != b
                    && !matches!(item.kind, ExprKind::Apply(Function::Ite, _)) =>
            {
                format!("the index is {} and {}", shown(a), shown(b))
            }
            Some((_, [a, b]))
                if var == ghost(Ghost::OutputItem) && a != b && !self.reasons.contains_key(&key) =>
            {
                format!("the output is {} and {}", shown(a), shown(b))
            }
            _ if self.goal.core[0].vars[var].scope == Scope::Ghost => return,
            _ if a == b => {
                self.reasons.remove(&key);
                return;
            }
            _ if a.sort() == Sort::Array => format!("{} comes to differ", self.name(Side::Left, var)),
            _ => format!("{} becomes {} and {}", self.name(Side::Left, var), shown(a), shown(b)),
        };
        let Some((words, parent)) = self.source(cmd, states) else { return };
        let message = if parent.is_some() || words.is_empty() { what } else { format!("{words}, so {what}") };
        let mark = self.mark(Side::Left, cmd.span, message, parent);
        self.first_event =
            self.first_event.or((var == self.goal.ghost(Side::Left, Ghost::EventItem)).then_some(mark));
        self.reasons.insert(key, mark);
    }

    /// Accounts for the differences that a loop or a call has made and that were not seen one by one.
    pub fn passed(&mut self, cmds: [Option<&Cmd>; 2], before: &States, after: &States) {
        for (side, cmd) in Side::BOTH.into_iter().filter_map(|side| Some((side, cmds[side]?))) {
            let (same, mut source) = (self.goal.self_composed(), None);
            if same {
                walk(std::slice::from_ref(cmd), &mut |inner| {
                    source = source.take().or_else(|| self.source(inner, before))
                });
            }
            // A cell that differs may be read only in a later iteration.
            let mut earlier = None;
            walk(std::slice::from_ref(cmd), &mut |inner| {
                inner.reads(&mut |var| earlier = earlier.or(self.reasons.get(&(side, var)).copied()))
            });
            let (words, parent) = source.unwrap_or((String::new(), earlier.filter(|_| same)));
            let cause =
                if parent.is_some() || words.is_empty() { String::new() } else { format!("{words}, so ") };
            let place = if matches!(cmd.kind, CmdKind::While(..)) { "loop" } else { "call" };
            for var in
                (0..after[side].len() as u32).map(Var).filter(|var| before[side][*var] != after[side][*var])
            {
                let key = (if same { Side::Left } else { side }, var);
                let name = self.name(side, var);
                let message = match () {
                    () if same && (after[0][var] == after[1][var] || self.reasons.contains_key(&key)) => {
                        continue;
                    }
                    // An array that differed already, and gets the same stores in both runs.
                    () if same
                        && after[0][var].sort() == Sort::Array
                        && before[0][var] != before[1][var]
                        && (words.is_empty() && parent.or(self.apart).is_none()) =>
                    {
                        continue;
                    }
                    () if self.internal(side, var) && (self.apart.is_some() || !same) => continue,
                    () if self.internal(side, var) => format!("{cause}the runs differ in this {place}"),
                    () if after[side][var].sort() == Sort::Array => format!(
                        "{cause}this {place} stores {}into {name}",
                        if same { "different values " } else { "" }
                    ),
                    () if same => format!(
                        "{cause}this {place} leaves {name} at {} and {}",
                        shown(after[0][var]),
                        shown(after[1][var])
                    ),
                    () => format!("this {place} leaves {name} at {}", shown(after[side][var])),
                };
                let mark = self.mark(key.0, cmd.span, message, parent.or(self.apart));
                self.reasons.insert(key, mark);
            }
        }
    }

    /// The marks that lead to an observable, first to last.
    pub fn towards(&self, observable: &Observable, finals: &States) -> Vec<Mark> {
        let reads = self.goal.reads(observable);
        let reasons = reads
            .iter()
            .filter(|(_, var)| !self.goal.self_composed() || finals[0][*var] != finals[1][*var])
            .filter_map(|key| self.reasons.get(key).copied());
        if !self.goal.self_composed() {
            return reasons.take(MAX_MARKS).map(|mark| self.marks[mark].0.clone()).collect();
        }
        let last = self.first_event.filter(|_| observable.what == Observed::ConstantTime).or(reasons.max());
        let mut way: Vec<Mark> = Vec::new();
        for (mark, _) in std::iter::successors(last.map(|last| &self.marks[last]), |(_, parent)| {
            parent.map(|parent| &self.marks[parent])
        }) {
            // Of a long way, the start and the end say most.
            if way.len() == MAX_MARKS {
                way.remove(MAX_MARKS / 2);
            }
            way.retain(|later| later.span != mark.span);
            way.push(mark.clone());
        }
        way.reverse();
        way
    }
}
