//! Side conditions, and the reasons for which a proof is rejected.

use super::instances::ground;
use crate::kernel::solver::{Answer, Solver};
use crate::kernel::term::Term;

/// Why the kernel does not accept a proof.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{step}: {cause}")]
pub struct Rejection {
    /// As in "step 3.2 (Assign)".
    pub step: String,
    pub cause: Cause,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Cause {
    /// The proof is wrong.
    #[error("{0}")]
    Invalid(String),
    /// It needs this claim, which the solver can neither prove nor refute.
    #[error("the solver cannot decide whether {0}")]
    Undecided(&'static str),
    #[error("the time limit was reached")]
    OutOfTime,
}

impl Rejection {
    pub fn invalid(step: &str, reason: impl Into<String>) -> Rejection {
        Rejection { step: step.to_owned(), cause: Cause::Invalid(reason.into()) }
    }

    pub fn undecided(step: &str, claim: &'static str) -> Rejection {
        Rejection { step: step.to_owned(), cause: Cause::Undecided(claim) }
    }

    pub fn out_of_time(step: &str) -> Rejection {
        Rejection { step: step.to_owned(), cause: Cause::OutOfTime }
    }

    /// Whether the proof may yet be right.
    pub fn is_inconclusive(&self) -> bool {
        !matches!(self.cause, Cause::Invalid(_))
    }
}

/// What Z3 says of a side condition that is put to it as it stands, past our own shortcuts.
#[derive(Clone, Copy, PartialEq)]
pub enum SecondOpinion {
    Confirmed,
    Unknown,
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
        let answer = if effort > 0 && matches!(first, Answer::Unknown) { self.refute(solver) } else { first };
        match answer {
            Answer::Unsat => Ok(()),
            Answer::Sat(_) => {
                Err(Rejection::invalid(&self.step, format!("it is not true that {}", self.what)))
            }
            Answer::Unknown => Err(Rejection::undecided(&self.step, self.what)),
        }
    }

    /// Asks again about a side condition that has been discharged.
    pub fn cross_check(&self, solver: &mut Solver) -> Result<SecondOpinion, Rejection> {
        solver.effort = 0;
        match solver.ask_z3(&self.given, &self.exists, self.claim) {
            Answer::Unsat => Ok(SecondOpinion::Confirmed),
            Answer::Unknown => Ok(SecondOpinion::Unknown),
            Answer::Sat(_) => Err(Rejection::invalid(&self.step, format!("Z3 denies that {}", self.what))),
        }
    }

    /// A script that is `unsat` exactly when the side condition holds.
    pub fn smtlib(&self, solver: &mut Solver) -> String {
        let script = solver.smtlib(&self.given, &self.exists, self.claim);
        format!("; {}: {}\n; The side condition holds if this is unsat.\n{script}", self.step, self.what)
    }
}
