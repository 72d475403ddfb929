//! Decides nonlinear conditions case by case.
//!
//! Each case of a merged formula is far simpler than their union, and often has one unknown left in
//! its products. Where a case is still too hard, fixing the factors of its products makes it linear.

use super::quotients::cancelled;
use super::split::oldest_comparison;
use super::{Answer, Solver};
use crate::kernel::term::{Model, Node, Rewriter, Term};

/// The cases that may be visited, and those that may be left undecided: in a brief attempt, and at effort 0.
const BRIEF: (usize, usize) = (40, 1);
const USUAL: (usize, usize) = (300, 2);

/// Where a case is too hard, each of so many unknowns is left free in turn, at so many values of the others.
const FREED: usize = 4;
const SHIFTS: i32 = 3;

struct Splitter<'a> {
    solver: &'a mut Solver,
    /// How many more cases may be visited, and how many more may be left undecided.
    cases: usize,
    failures: usize,
}

/// A `brief` attempt stops at the first case that is too hard.
fn decide(solver: &mut Solver, conditions: &[Term], brief: bool) -> Answer {
    let (cases, failures) =
        if brief { BRIEF } else { (USUAL.0 << (2 * solver.effort), USUAL.1 << solver.effort) };
    Splitter { solver, cases, failures }.split(Vec::new(), Term::all(conditions.iter().copied()))
}

/// The oldest comparison that picks between terms or between conditions.
fn choice(formula: Term) -> Option<Term> {
    let mut choices = Vec::new();
    Term::explore(&[formula], |_, node| {
        match node {
            Node::Ite(test, ..) => choices.push(*test),
            Node::Not(inner) if matches!(*inner.node(), Node::And(_)) => choices.push(*inner),
            _ => {}
        }
        true
    });
    oldest_comparison(&choices)
}

impl Splitter<'_> {
    /// `facts` are the comparisons chosen so far.
    fn split(&mut self, facts: Vec<Term>, formula: Term) -> Answer {
        let known = Term::all(facts.iter().copied());
        let implied = |atom: Term| {
            [false, true].into_iter().find(|truth| known & if *truth { !atom } else { atom } == Term::FALSE)
        };
        let formula = Rewriter::new(|term: Term| {
            matches!(*term.node(), Node::AtLeast(..) | Node::Equal(..))
                .then(|| implied(term).map(Term::truth))
                .flatten()
        })
        .apply(formula);
        let (linear, hard): (Vec<Term>, Vec<Term>) =
            (known & formula).conjuncts().into_iter().partition(|part| !Term::nonlinear(&[*part]));
        if self.cases == 0 || self.failures == 0 || self.solver.deadline.passed() {
            return Answer::Unknown;
        }
        self.cases -= 1;
        // Products of one unknown are decided without Z3.
        if Term::symbols(&hard).len() == 1 && choice(Term::all(hard.iter().copied())).is_none() {
            return self.leaf(&[linear, hard].concat(), &Model::default());
        }
        let relaxed = match self.solver.check(&linear) {
            Answer::Sat(model) if !hard.is_empty() => model,
            answer => return answer,
        };
        let Some(atom) = choice(formula) else { return self.leaf(&[linear, hard].concat(), &relaxed) };
        let mut result = Answer::Unsat;
        for fact in [atom, !atom] {
            match crate::base::deep(|| self.split([facts.as_slice(), &[fact]].concat(), formula)) {
                Answer::Sat(model) => return Answer::Sat(model),
                Answer::Unknown => result = Answer::Unknown,
                Answer::Unsat => {}
            }
        }
        result
    }

    /// `relaxed` satisfies the linear conditions.
    fn leaf(&mut self, conditions: &[Term], relaxed: &Model) -> Answer {
        let mut factors = Vec::new();
        Term::explore(conditions, |_, node| {
            match node {
                Node::Poly(poly) => factors.extend(
                    poly.parts
                        .iter()
                        .filter(|(monomial, _)| monomial.len() > 1)
                        .flat_map(|(monomial, _)| monomial.clone()),
                ),
                Node::Div(_, divisor) | Node::Mod(_, divisor) => factors.push(*divisor),
                _ => {}
            }
            true
        });
        let symbols = Term::symbols(&factors);
        let answer = self.solver.check(conditions);
        if !matches!(answer, Answer::Unknown) {
            return answer;
        }
        self.failures -= 1;
        for (free, shift) in
            (0..SHIFTS).flat_map(|shift| symbols.iter().take(FREED).map(move |free| (free, shift)))
        {
            let others = symbols.iter().filter(|symbol| *symbol != free && relaxed.get(**symbol).is_int());
            let fixed =
                Term::all(others.map(|symbol| symbol.equals(relaxed.get(*symbol) + Term::int(shift))));
            if let (true, Answer::Sat(model)) =
                (fixed != Term::TRUE, self.solver.check_with(conditions, fixed))
            {
                return Answer::Sat(model);
            }
        }
        Answer::Unknown
    }
}

impl Solver {
    /// [`Solver::check`], and for nonlinear conditions also case by case.
    pub fn check_hard(&mut self, conditions: &[Term]) -> Answer {
        if !Term::nonlinear(conditions) {
            return self.check(conditions);
        }
        if cancelled(conditions).is_some_and(|easier| self.check(&easier).is_unsat()) {
            return Answer::Unsat;
        }
        match decide(self, conditions, true) {
            Answer::Unknown => match self.check(conditions) {
                Answer::Unknown => decide(self, conditions, false),
                answer => answer,
            },
            answer => answer,
        }
    }
}
