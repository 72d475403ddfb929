//! Makes a finding of each `output` command that leaks, so that a baseline which accepts one accepts no other.

use std::collections::BTreeSet;

use super::program::{Error, fingerprint};
use super::question::{Question, Subject};
use super::record::record;
use crate::explain::secrets;
use crate::kernel::core::{Event, Goal, Observed, Side, Span};
use crate::kernel::solver::Solver;
use crate::kernel::term::Model;
use crate::report::{FileResult, Finding, Located, Site};
use crate::search::{
    Approach, Extent, Outcome, Proposal, is_violated_by, output_commands, play, showing_only,
};

const DIFFERS: &str = "what this command outputs differs";

/// The `output` commands of a scan at which there is no finding yet.
pub struct Outputs<'a> {
    question: &'a Question<'a>,
    subject: &'a Subject,
    /// The goal with the output alone.
    goal: Goal,
    all: BTreeSet<Span>,
    open: BTreeSet<Span>,
}

impl<'a> Outputs<'a> {
    pub fn new(question: &'a Question<'a>, subject: &'a Subject) -> Outputs<'a> {
        let goal = subject.goal.keeping(|observable| observable.what == Observed::Events(Event::Output));
        let is_observed = question.second.is_none() && !goal.observables.is_empty();
        let all = if is_observed { output_commands(&goal) } else { BTreeSet::new() };
        Outputs { question, subject, goal, open: all.clone(), all }
    }

    /// The name of the output among what a finding shows, if it is there.
    fn shown_by(&self, finding: &Finding) -> Option<String> {
        let name = &self.goal.observables.first().filter(|_| !self.all.is_empty())?.name;
        finding.witness.as_ref()?.differs.contains(name).then(|| name.clone())
    }

    fn place(&self, span: Span, message: &str) -> Located {
        self.question.locate(Side::Left, span, message.to_owned())
    }

    /// A command is known by its text, and by how many earlier ones have the same.
    fn site(&self, span: Span) -> Site {
        let code = |span: &Span| {
            Vec::from_iter(self.question.first.source.slice(*span).split_whitespace()).join(" ")
        };
        let earlier = self.all.range(..span).filter(|other| code(other) == code(&span)).count();
        let number = if earlier == 0 { String::new() } else { format!(" #{}", earlier + 1) };
        Site {
            function: String::new(),
            code: code(&span) + &number,
            event: Some(Site::OUTPUT.to_owned()),
            within: None,
        }
    }

    /// An open command whose own outputs differ between two runs. One on the given line comes first.
    fn differing(&self, inputs: &Model, line: Option<usize>, solver: &Solver) -> Option<Span> {
        let mut spans = Vec::from_iter(self.open.iter().copied());
        spans.sort_by_key(|span| Some(self.goal.line(Side::Left, *span)) != line);
        let differs =
            |span: &Span| is_violated_by(&showing_only(&self.goal, &[*span].into()), inputs, solver.deadline);
        spans.into_iter().find(|span| self.all.len() == 1 || differs(span))
    }

    fn assign(&mut self, finding: &mut Finding, span: Span) {
        let Some(name) = self.shown_by(finding) else { return };
        finding.site = Some(self.site(span));
        finding.secrets.insert(name, secrets(&showing_only(&self.goal, &[span].into()), |_| true));
        self.open.remove(&span);
    }

    /// Gives a finding the site of its command. Says whether it is of the output.
    pub fn attribute(&mut self, finding: &mut Finding, inputs: &Model, solver: &Solver) -> bool {
        let is_of_output = self.shown_by(finding).is_some();
        let line = finding.flow.last().map(|last| last.line);
        if let Some(span) = is_of_output.then(|| self.differing(inputs, line, solver)).flatten() {
            self.assign(finding, span);
        }
        is_of_output
    }

    /// Searches for one round as if the commands that leak were silent, and confirms each pair on the whole program.
    /// The commands that this leaves undecided are the result's doubts.
    pub fn gather(
        &mut self,
        approach: Approach,
        solver: &mut Solver,
        result: &mut FileResult,
    ) -> Result<(), Error> {
        let mut doubted = BTreeSet::new();
        while !self.open.is_empty() {
            let mut inputs_of =
                |proposal: &Proposal, _: &mut Solver| Ok((proposal.runs.witness.clone(), proposal.finder));
            let rest = showing_only(&self.goal, &self.open);
            let (inputs, finder) = match play(&rest, Extent::Briefly, approach, solver, &mut inputs_of) {
                Outcome::Violated(pair) => pair,
                Outcome::Holds(_) => {
                    self.open.clear();
                    break;
                }
                Outcome::Unknown(_) => break,
            };
            let Some(span) = self.differing(&inputs, None, solver) else { break };
            let mut confirm = |proposal: &Proposal, solver: &mut Solver| {
                self.question.finding(self.subject, proposal, solver)
            };
            let as_it_is = Approach { shrinks: false, ..approach };
            let Outcome::Violated(confirmed) =
                play(&self.goal, Extent::Pair(inputs, finder), as_it_is, solver, &mut confirm)
            else {
                doubted.extend(self.open.take(&span));
                continue;
            };
            let (violated, mut finding) = confirmed?;
            self.assign(&mut finding, span);
            let place = self.place(span, DIFFERS);
            if finding.flow.last().is_none_or(|last| last.line != place.line) {
                finding.flow.push(place);
            }
            finding.fingerprint =
                self.shown_by(&finding).map(|name| fingerprint(result, &self.site(span).name(&name)));
            record(&self.subject.goal, violated, finding, result);
        }
        let message = "this command is not shown to be free of a leak of its own";
        result.doubts = doubted.union(&self.open).map(|span| self.place(*span, message)).collect();
        Ok(())
    }
}
