//! The names by which people and baselines know a secret and a place.

use std::collections::BTreeMap;
use std::path::Path;

use super::places::{Call, Owner, Place, Places};
use super::wording::event;
use crate::kernel::compiled::{Given, Origins, Ran};
use crate::kernel::flat::{Site, Source};
use crate::report;

/// A function that only hands its parameter on to a mark has its header within so many lines above that.
const WRAPPER_LINES: usize = 6;

/// A line without its comments and its spacing, which stays the same when code around it changes.
fn code_of(line: &str) -> String {
    let mut code = String::new();
    let mut rest = line;
    let mut quote = None;
    while let Some(next) = rest.chars().next() {
        let mut length = next.len_utf8();
        match (quote, next) {
            (None, '/') if rest.starts_with("//") => break,
            (None, '/') if rest.starts_with("/*") => {
                rest = rest[2..].split_once("*/").map_or("", |(_, after)| after);
                code.push(' ');
                continue;
            }
            (None, '"') => quote = Some(next),
            (Some(_), '"') => quote = None,
            (Some(_), '\\') => length += rest[1..].chars().next().map_or(0, char::len_utf8),
            _ => {}
        }
        code.push_str(&rest[..length]);
        rest = &rest[length..];
    }
    code.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The first argument of the first call in some text, without a cast or `&`.
fn first_argument(text: &str) -> Option<String> {
    let arguments = text.split_once('(')?.1;
    let mut depth = 0;
    let end = arguments.find(|c: char| {
        depth += i32::from("([".contains(c)) - i32::from(")]".contains(c));
        depth < 0 || (depth == 0 && c == ',')
    })?;
    let argument = arguments[..end].trim();
    let uncast =
        argument.strip_prefix('(').and_then(|rest| rest.split_once("*)")).map_or(argument, |(_, rest)| rest);
    let bare = uncast.trim().trim_start_matches('&').trim_start_matches("mut ");
    let bare = bare.split(".as_").next()?.split(" as ").next()?.trim();
    bare.starts_with(|first: char| first.is_alphabetic() || first == '_').then(|| bare.to_owned())
}

impl Places<'_> {
    /// What a call's first argument is called, and whether that is a parameter of the function around it.
    fn argument(&self, call: &Call) -> Option<(String, bool)> {
        let text = self.text(&call.file).filter(|_| call.line > 0)?;
        let line = text.line(call.line);
        let name = first_argument(&String::from_iter(line.chars().skip(call.column.saturating_sub(1))))?;
        let short_name = call.function.rsplit("::").next()?;
        let is_header = |number: usize| {
            let parameters = text
                .line(number)
                .split_once(&format!("{short_name}("))
                .and_then(|(_, rest)| rest.split([',', ')']).next());
            parameters.is_some_and(|first| {
                first.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name)
            })
        };
        let is_parameter = (call.line.saturating_sub(WRAPPER_LINES).max(1)..=call.line).any(is_header);
        Some((name, is_parameter))
    }

    /// The variable that an input goes into, as the source has it.
    pub fn variable(&self, given: &Given) -> Option<String> {
        let trail = self.trail(&given.stack);
        let outwards = trail.calls[..=trail.lined].iter().rev().filter(|call| call.owner == Owner::User);
        let mut name = None;
        for (own, is_parameter) in
            outwards.map_while(|call| self.argument(call)).filter(|_| given.source == Source::Mark)
        {
            name = Some(own);
            if !is_parameter {
                break;
            }
        }
        name
    }

    /// The names of those secrets of a run that some marks stand for.
    pub fn secrets(&self, run: &Ran, origins: Origins) -> Vec<String> {
        // Each call that takes a secret, with its function, in the order in which the run first makes it.
        let mut calls: Vec<(&Given, String)> = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
        for given in run.given(true).filter(|given| seen.insert(&given.stack)) {
            calls.push((given, self.own(&given.stack).function));
        }
        let name = |(at, (given, function)): (usize, &(&Given, String))| match (
            given.source,
            self.variable(given),
        ) {
            (Source::Random, _) => "the random bytes".to_owned(),
            (Source::Unset, _) => "unset memory".to_owned(),
            (_, Some(variable)) => {
                let earlier =
                    calls[..at].iter().find(|(other, _)| self.variable(other).as_ref() == Some(&variable));
                if earlier.is_some_and(|(_, other)| other != function) {
                    format!("{variable} in {function}")
                } else {
                    variable
                }
            }
            (_, None) => format!(
                "secret {} of {function}",
                1 + calls[..at].iter().filter(|(_, other)| other == function).count()
            ),
        };
        calls.iter().enumerate().filter(|(_, (given, _))| given.origin & origins != 0).map(name).collect()
    }

    /// The site of each place, given with a stack that is at it. They are in order, and those that look alike are
    /// numbered.
    pub fn sites<'p>(&self, places: impl Iterator<Item = (&'p Place, &'p [Site])>) -> Vec<report::Site> {
        let mut counts = BTreeMap::new();
        let site = |(place, stack): (&Place, &[Site])| {
            let trail = self.trail(stack);
            let landmark = place.within.map(|site| self.harness.symbols.landmark(site));
            let text = self
                .text(&place.file)
                .map(|text| code_of(text.line(place.line)))
                .filter(|code| !code.is_empty());
            let file_name = Path::new(&place.file)
                .file_name()
                .map_or(place.file.as_str().into(), |name| name.to_string_lossy());
            let (code, within) = match landmark {
                Some(landmark) if place.line == 0 => (landmark, None),
                landmark => (
                    text.unwrap_or_else(|| format!("line {} of {file_name}", place.line)),
                    landmark.map(|landmark| format!("{}: {landmark}", trail.calls[trail.innermost].function)),
                ),
            };
            let event = place.sight.map_or_else(
                || format!("inside {}", trail.callee().unwrap_or("a library")),
                |sight| event(sight).to_owned(),
            );
            let mut site =
                report::Site { function: place.function.clone(), code, event: Some(event), within };
            let count = counts.entry(site.name("")).or_insert(0);
            *count += 1;
            if *count > 1 {
                site.within.as_mut().unwrap_or(&mut site.code).push_str(&format!(" #{count}"));
            }
            site
        };
        places.map(site).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_loses_its_comments_and_nothing_else() {
        assert_eq!(code_of("  /* fast */ if (k)  v++; // why"), "if (k) v++;");
        assert_eq!(code_of(r#"f("a\"//b", k); /* open"#), r#"f("a\"//b", k);"#);
    }

    #[test]
    fn a_variable_is_named_without_its_cast() {
        for (call, name) in [
            ("mark(&key, 1)", "key"),
            ("MARK((void *)ctx->k[f(1, 2)], n)", "ctx->k[f(1, 2)]"),
            ("secret(key.as_mut_ptr(), 4)", "key"),
        ] {
            assert_eq!(first_argument(call).as_deref(), Some(name));
        }
    }
}
