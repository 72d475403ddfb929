//! Side conditions, and the reasons for which a proof is rejected.

use super::instances::ground;
use crate::kernel::solver::{Answer, Solver};
use crate::kernel::term::Term;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{step}: {reason}")]
pub struct Rejection {
    /// As in "step 3.2 (Assign)".
    pub step: String,
    pub reason: String,
}

pub const OUT_OF_TIME: &str = "the time limit was reached";
const UNDECIDED: &str = "the solver cannot decide whether";

impl Rejection {
    /// Whether the proof may yet be right.
    pub fn undecided(&self) -> bool {
        self.reason.starts_with(UNDECIDED) || self.reason == OUT_OF_TIME
    }
}

/// Wherever `given` holds, `claim` holds for some values of `exists`.
#[derive(Clone, Debug)]
pub struct Obligation {
    pub step: String,
    /// What is claimed, in words.
    pub what: &'static str,
    pub given: Vec<Term>,
    pub exists: Vec<Term>,
    pub claim: Term,
}

impl Obligation {
    /// [`Term::cell`] stands for every cell, in `given` and in `claim`. The result has no quantifier.
    pub fn new(step: &str, what: &'static str, given: Vec<Term>, claim: Term) -> Obligation {
        let open = Term::all(claim.conjuncts().into_iter().filter(|part| !given.contains(part)));
        let (given, claim) = if open == Term::TRUE { (Vec::new(), open) } else { ground(given, open) };
        Obligation { step: step.to_owned(), what, given, exists: Vec::new(), claim }
    }

    /// A model of the answer is a counterexample.
    pub fn refute(&self, solver: &mut Solver) -> Answer {
        if !self.exists.is_empty() {
            return solver.ask_z3(&self.given, &self.exists, self.claim);
        }
        let parts = self.claim.conjuncts();
        if parts.len() > 1 && !Term::nonlinear(&[self.claim]) {
            match solver.check_with(&self.given, !self.claim) {
                Answer::Unknown => {}
                answer => return answer,
            }
        }
        let failures =
            parts.into_iter().map(|part| solver.check_hard(&[self.given.as_slice(), &[!part]].concat()));
        { failures }.find(|answer| !answer.is_unsat()).unwrap_or(Answer::Unsat)
    }

    pub fn discharge(&self, solver: &mut Solver) -> Result<(), Rejection> {
        // Much effort on the wrong way of asking takes longer than a little on each.
        let effort = std::mem::take(&mut solver.effort);
        let first = self.refute(solver);
        solver.effort = effort;
        let reason =
            match if effort > 0 && matches!(first, Answer::Unknown) { self.refute(solver) } else { first } {
                Answer::Unsat => return Ok(()),
                Answer::Sat(_) => format!("it is not true that {}", self.what),
                Answer::Unknown => format!("{UNDECIDED} {}", self.what),
            };
        Err(Rejection { step: self.step.clone(), reason })
    }

    /// Puts a discharged side condition to Z3 as it stands, past our own shortcuts.
    pub fn cross_check(&self, solver: &mut Solver) -> Result<(), Rejection> {
        solver.effort = 0;
        match self.claim != Term::TRUE
            && matches!(solver.ask_z3(&self.given, &self.exists, self.claim), Answer::Sat(_))
        {
            true => {
                Err(Rejection { step: self.step.clone(), reason: format!("Z3 denies that {}", self.what) })
            }
            false => Ok(()),
        }
    }

    /// A script that is `unsat` exactly when the side condition holds.
    pub fn smtlib(&self, solver: &mut Solver) -> String {
        let script = solver.smtlib(&self.given, &self.exists, self.claim);
        format!("; {}: {}\n; The side condition holds if this is unsat.\n{script}", self.step, self.what)
    }
}
