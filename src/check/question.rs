//! Turns programs and options into a goal.

use super::{Error, Program, locate, sha256};
use crate::lower::{Channel, Goal, Observed, Relation, apply_labels, settle_policy};
use crate::report::{Division, FileResult, Located, Observe, Options, Property, SourceHash};
use crate::syntax::ast::{self, Label, Rounding, Side};
use crate::syntax::{Context, Diagnostic, Formula, Source, Span, check_relation, parse_formula};

const MAX_WARNINGS: usize = 50;

/// Which command asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Kind {
    Scan,
    Compare,
    Judge,
}

impl Kind {
    /// The property, before the programs are known.
    pub fn property(self) -> Property {
        match self {
            Kind::Scan => Property::Noninterference,
            Kind::Compare => Property::Equivalence,
            Kind::Judge => Property::Judgement,
        }
    }

    pub fn of(property: Property) -> Kind {
        match property {
            Property::Noninterference | Property::Ensures => Kind::Scan,
            Property::Equivalence | Property::Refinement | Property::Determinism => Kind::Compare,
            Property::Judgement => Kind::Judge,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub kind: Kind,
    /// One program, or two.
    pub first: &'a Program,
    pub second: Option<&'a Program>,
    pub options: &'a Options,
}

pub fn rounding(division: Option<Division>, program: &ast::Program) -> Rounding {
    match division {
        Some(Division::Floor) => Rounding::Floor,
        Some(Division::Truncate) => Rounding::Truncate,
        None => program.rounding,
    }
}

/// A relation from the command line.
struct Given {
    flag: &'static str,
    source: Source,
    formula: Formula,
}

fn parse_given(flag: &'static str, texts: &[String]) -> Result<Vec<Given>, Error> {
    let parse = |text: &String| {
        let source = Source::new(text);
        let formula = parse_formula(&source).map_err(|diagnostic| Error::new(flag, &source, diagnostic))?;
        Ok(Given { flag, source, formula })
    };
    texts.iter().map(parse).collect()
}

/// A relation without `@` holds in each of `sides`.
fn resolve(
    given: &[Given],
    programs: &mut [ast::Program; 2],
    sides: &[Side],
    context: Context,
) -> Result<Vec<Relation>, Error> {
    let mut relations = Vec::new();
    for Given { flag, source, formula } in given {
        for default in sides.iter().copied().take(if formula.expr.names_runs() { 1 } else { 2 }) {
            let expr = check_relation(formula, programs, default, context)
                .map_err(|diagnostic| Error::new(flag, source, diagnostic))?;
            relations.push(Relation { expr, default });
        }
    }
    Ok(relations)
}

impl<'a> Question<'a> {
    pub fn program(&self, side: Side) -> &'a Program {
        self.second.filter(|_| side == Side::Right).unwrap_or(self.first)
    }

    pub fn locate(&self, side: Side, span: Span, message: String) -> Located {
        let program = self.program(side);
        Located {
            file: (program.name != self.first.name).then(|| program.name.clone()),
            ..locate(&program.source, span, message)
        }
    }

    /// A result that records the question, and has no verdict yet.
    pub fn blank(&self) -> FileResult {
        let programs = || std::iter::once(self.first).chain(self.second);
        let mut result = FileResult::new(
            &programs().map(|program| program.name.as_str()).collect::<Vec<_>>(),
            self.kind.property(),
            self.options,
        );
        result.sources = programs()
            .map(|program| SourceHash { file: program.name.clone(), sha256: sha256(program.source.text()) })
            .collect();
        result
    }

    fn labelled(&self, side: Side) -> ast::Program {
        let mut tree = self.program(side).tree.clone();
        tree.rounding = rounding(self.options.division, &tree);
        apply_labels(&mut tree, &self.options.public, &self.options.secret);
        tree
    }

    /// Builds the goal, and writes its policy and its warnings into `result`.
    pub fn goal(&self, result: &mut FileResult) -> Result<Goal, Error> {
        let channel = match self.options.observe {
            Observe::Values => Channel::Values,
            Observe::Time => Channel::Time,
            Observe::ConstantTime => Channel::ConstantTime,
        };
        if self.kind == Kind::Scan {
            return self.scan(channel, result);
        }
        let same = self.program(Side::Right).source.text() == self.first.source.text();
        let mut trees = Side::BOTH.map(|side| self.labelled(side));
        for side in Side::BOTH.into_iter().take(if same { 1 } else { 2 }) {
            let tree = &mut trees[side];
            let unused = tree.declassified.iter().chain(&tree.requires).chain(&tree.ensures).map(|expr| {
                Diagnostic::at(expr.span, "only `scan` reads this relation; `compare` and `judge` take theirs from the command line")
            });
            self.warn(side, &tree.warnings.iter().cloned().chain(unused).collect::<Vec<_>>(), result);
        }
        let flags = if self.kind == Kind::Judge { ["--pre", "--post"] } else { ["--requires", "--ensures"] };
        let (start, end) =
            (parse_given(flags[0], &self.options.requires)?, parse_given(flags[1], &self.options.ensures)?);
        if self.kind == Kind::Judge && end.is_empty() {
            return Err(Error::general("", "a judgement needs a post-relation"));
        }
        let triple =
            self.second.is_none() && !start.iter().chain(&end).any(|given| given.formula.expr.names_runs());
        if triple {
            trees[1] = ast::Program::default();
        }
        let sides = &Side::BOTH[..if triple { 1 } else { 2 }];
        let start = resolve(&start, &mut trees, sides, Context::Relation)?;
        let end = resolve(
            &end,
            &mut trees,
            sides,
            if self.kind == Kind::Judge { Context::Relation } else { Context::Ensures },
        )?;
        let unplaced = |diagnostic: Diagnostic| Error::general(&self.first.name, diagnostic.message);
        if self.kind == Kind::Judge {
            return Goal::judgement(trees, &start, &end).map_err(unplaced);
        }
        result.property = match () {
            () if !start.is_empty() || !end.is_empty() => Property::Refinement,
            () if same => Property::Determinism,
            () => Property::Equivalence,
        };
        let goal = Goal::compare(trees, same, channel, &start, &end).map_err(unplaced)?;
        result.public = goal
            .observables
            .iter()
            .filter(|observable| matches!(observable.what, Observed::Variable(_)))
            .map(|observable| observable.name.clone())
            .collect();
        result.public.sort();
        Ok(goal)
    }

    fn scan(&self, channel: Channel, result: &mut FileResult) -> Result<Goal, Error> {
        let mut tree = self.labelled(Side::Left);
        let settled = settle_policy(&mut tree);
        self.warn(Side::Left, &tree.warnings, result);
        settled.map_err(|diagnostic| self.first.error(diagnostic))?;
        result.property = if tree.ensures.is_empty() { Property::Noninterference } else { Property::Ensures };
        result.public = tree
            .globals()
            .filter(|(_, info)| info.label == Some(Label::Public))
            .map(|(_, info)| info.name.clone())
            .collect();
        result.public.sort();
        result.declassified =
            tree.declassified.iter().map(|expr| self.first.source.slice(expr.span).to_owned()).collect();
        Goal::scan(tree, channel).map_err(|diagnostic| self.first.error(diagnostic))
    }

    fn warn(&self, side: Side, warnings: &[Diagnostic], result: &mut FileResult) {
        let located = warnings
            .iter()
            .take(MAX_WARNINGS)
            .map(|warning| self.locate(side, warning.span.unwrap_or_default(), warning.message.clone()));
        result.warnings.extend(located);
    }
}
