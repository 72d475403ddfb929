//! From a pair of initial states to a finding: shrink it, trace both runs, and write the derivation.

mod align;
mod flow;
mod runner;
mod shrink;
mod story;
mod testing;
mod trace;
mod writer;

pub use flow::Mark;
pub use runner::Runner;
pub use story::{Story, Visit};
pub use testing::{Tested, test_pairs};
pub use writer::Writer;

use super::Approach;
use super::dependencies::steering;
use super::known::Executions;
use crate::base::Deadline;
use crate::logic::{MAX_EXECUTED_STEPS, Step};
use crate::lower::{Goal, VarSet};
use crate::syntax::ast::Side;
use crate::term::{Model, Term};
use trace::{Trace, Tracer};

/// Code that only the slice can do without is executed for at most this many steps.
const BYSTANDER_STEPS: u64 = 100_000;

/// A violation that the search believes in. Nothing is reported until the checker does too.
pub struct Proposal {
    /// The goal that the derivations are of, which may be a slice.
    pub goal: Goal,
    pub sliced: bool,
    pub witness: Model,
    /// The more general first: the last fixes every input.
    pub derivations: Vec<Vec<Step>>,
    pub story: Story,
}

/// `runner` runs the slice of `whole`, and `model` violates it.
pub fn propose(
    whole: &Goal,
    runner: &mut Runner,
    model: Model,
    formula: Option<&[Term]>,
    approach: Approach,
) -> Option<Proposal> {
    let (Approach { together, broad }, deadline) = (approach, runner.deadline);
    let witness = shrink::shrink(runner, model, formula.filter(|_| !broad), broad)?;
    let slice = runner.goal;
    let size = |goal: &Goal| goal.core.iter().map(|program| program.size()).sum::<usize>();
    let lossless = size(slice) == size(whole);
    let of_whole = (!lossless)
        .then(|| write(whole, &witness, together, BYSTANDER_STEPS, &mut Executions::default(), deadline))
        .flatten();
    let sliced = of_whole.is_none() && !lossless;
    let (derivations, story) = of_whole
        .or_else(|| write(slice, &witness, together, MAX_EXECUTED_STEPS, &mut runner.executions, deadline))?;
    Some(Proposal { goal: if sliced { slice } else { whole }.clone(), sliced, witness, derivations, story })
}

fn write(
    goal: &Goal,
    witness: &Model,
    together: bool,
    limit: u64,
    executions: &mut Executions,
    deadline: Deadline,
) -> Option<(Vec<Vec<Step>>, Story)> {
    let known: [VarSet; 2] = Side::BOTH.map(|side| steering(goal, side));
    let mut traced = |side: Side| -> Option<Trace> {
        let start = witness.evaluator(&[]).apply_all(&goal.initial[side]);
        let mut run =
            |known| Tracer::new(&goal.core[side], known, limit, executions, deadline).run(start.clone());
        run(Some(&known[side])).or_else(|| if limit > BYSTANDER_STEPS { run(None) } else { None })
    };
    let traces = [traced(Side::Left)?, traced(Side::Right)?];
    let agreement = goal.agreement(&Side::BOTH.map(|side| traces[side].end.clone()));
    agreement.iter().any(|agree| witness.eval(*agree) == Term::FALSE).then_some(())?;
    Some((writer::derivations(goal, witness, &traces, &known, together), story::tell(goal, witness, &traces)))
}
