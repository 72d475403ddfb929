//! Puts what the engine and the checker found into the report's words.

use super::Question;
use crate::engine::{Impasse, Mark, Proof, Proposal, Visit};
use crate::logic::Line;
use crate::report::{self, FileResult, Located, PathRow, ProofLine};
use crate::syntax::Span;
use crate::syntax::ast::Side;

const MAX_PLACES: usize = 5;

impl Question<'_> {
    /// As in "line 3", with the file if there are two.
    fn line(&self, side: Side, span: Span) -> String {
        let program = self.program(side);
        let line = program.source.line_of(span.start);
        if self.second.is_some() {
            format!("line {line} of {}", program.name)
        } else {
            format!("line {line}")
        }
    }

    pub(super) fn method(&self, proof: &Proof) -> String {
        match proof {
            Proof::Dependencies => {
                "dependency analysis: nothing observed depends on what differs between the runs".to_owned()
            }
            Proof::Exhaustion { loops: false } => {
                "exhaustion: the solver covered every pair of paths".to_owned()
            }
            Proof::Exhaustion { loops: true } => {
                "exhaustion: exact phases and unrolling cover every run that ends".to_owned()
            }
            Proof::Invariants(invariants) => {
                let each = invariants
                    .iter()
                    .map(|((span, side), invariant)| format!("at {}: {invariant}", self.line(*side, *span)));
                format!("inductive invariant {}", each.collect::<Vec<_>>().join("; "))
            }
        }
    }

    /// Records why `subject` is undecided.
    pub(super) fn impasse(&self, impasse: &Impasse, subject: &str, result: &mut FileResult) {
        let limit = if impasse.out_of_time {
            format!("the time limit of {} s was reached (--timeout raises it)", self.options.timeout)
        } else {
            "the search and the proofs reached their limit of effort (a longer --timeout raises it)"
                .to_owned()
        };
        let mut parts = vec![format!("{subject}{limit}")];
        for ((span, side), tried) in &impasse.obstacles {
            let mut is_loop = false;
            self.program(*side).tree.walk(&mut |cmd| is_loop |= cmd.span == *span && cmd.is_loop());
            let part = format!(
                "the {} at {}: {tried}, and no invariant was strong enough",
                if is_loop { "loop" } else { "call" },
                self.line(*side, *span)
            );
            result.location.get_or_insert_with(|| self.locate(*side, *span, tried.clone()));
            let same_place = |known: &String| known.split(':').next() == part.split(':').next();
            if !parts.iter().any(same_place) {
                parts.push(part);
            }
            if parts.len() > MAX_PLACES {
                break;
            }
        }
        parts.extend(impasse.remarks.iter().map(|remark| (*remark).to_owned()));
        result.reason = Some(parts.join("; "));
    }

    pub(super) fn proof(&self, lines: &[Line]) -> Vec<ProofLine> {
        let convert = |line: &Line| {
            let mut lines: Vec<usize> = Side::BOTH
                .into_iter()
                .filter_map(|side| Some(self.program(side).source.line_of(line.at[side]?.start)))
                .collect();
            lines.dedup();
            ProofLine { depth: line.depth, rule: line.rule.to_owned(), lines, note: line.note.clone() }
        };
        lines.iter().map(convert).collect()
    }

    /// The way to the first observable that differs. It is never empty.
    pub(super) fn flow(&self, proposal: &Proposal, differs: &[String]) -> Vec<Located> {
        let ways = proposal
            .goal
            .observables
            .iter()
            .zip(&proposal.story.flows)
            .filter(|(observable, _)| differs.contains(&observable.name));
        let locate = |mark: &Mark| self.locate(mark.side, mark.span, mark.message.clone());
        match { ways }.find(|(_, marks)| !marks.is_empty()) {
            Some((_, marks)) => marks.iter().map(locate).collect(),
            None => {
                let tree = &self.first.tree;
                let span = tree
                    .ensures
                    .first()
                    .map(|expr| expr.span)
                    .or(tree.body.last().map(|cmd| cmd.span))
                    .unwrap_or_default();
                let message = match differs {
                    [only] if only == "ensures" => {
                        "the two runs end outside the required relation".to_owned()
                    }
                    _ => format!("the runs end apart on {}", differs.join(", ")),
                };
                vec![self.locate(Side::Left, span, message)]
            }
        }
    }

    pub(super) fn paths(&self, proposal: &Proposal) -> Vec<PathRow> {
        let visit = |side: Side, visit: &Option<Visit>| {
            visit.as_ref().map(|visit| report::Visit {
                at: self.locate(side, visit.span, visit.text.clone()),
                times: visit.times.as_ref().map(ToString::to_string),
            })
        };
        let rows = proposal.story.rows.iter().map(|row| PathRow {
            depth: row.depth,
            left: visit(Side::Left, &row.visits[0]),
            right: visit(Side::Right, &row.visits[1]),
            parts: row.parts,
        });
        rows.chain(proposal.story.cut.then(PathRow::default)).collect()
    }
}
