//! Lists of path patterns, as in `.gitignore`, that remember which of them have matched.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::Path;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

pub struct Patterns {
    all: Gitignore,
    /// Each pattern as it is written, and by itself.
    each: Vec<(String, Gitignore)>,
    matched: RefCell<BTreeSet<usize>>,
}

/// `.` is the whole folder and `./a` is `/a`, as a shell has it.
fn as_rule(pattern: &str) -> String {
    let (negation, rest) = pattern.split_at(usize::from(pattern.starts_with('!')));
    match rest.trim_end_matches('/') {
        "." => format!("{negation}**"),
        _ if rest.starts_with("./") => format!("{negation}{}", &rest[1..]),
        _ => pattern.to_owned(),
    }
}

fn build<'a>(patterns: impl IntoIterator<Item = &'a str>) -> Result<Gitignore, String> {
    let mut builder = GitignoreBuilder::new("");
    patterns
        .into_iter()
        .try_for_each(|pattern| builder.add_line(None, &as_rule(pattern)).map(drop))
        .map_err(|error| error.to_string())?;
    builder.build().map_err(|error| error.to_string())
}

impl Default for Patterns {
    fn default() -> Self {
        Patterns { all: Gitignore::empty(), each: Vec::new(), matched: RefCell::default() }
    }
}

impl Patterns {
    pub fn new(patterns: &[String]) -> Result<Patterns, String> {
        let each = patterns
            .iter()
            .map(|pattern| Ok((pattern.clone(), build([pattern.as_str()])?)))
            .collect::<Result<_, String>>()?;
        Ok(Patterns { all: build(patterns.iter().map(String::as_str))?, each, matched: RefCell::default() })
    }

    /// `file` is relative to the folder that the patterns are for. The last pattern that matches decides.
    pub fn covers(&self, file: &Path) -> bool {
        let mut matched = self.matched.borrow_mut();
        for (at, (_, one)) in self.each.iter().enumerate() {
            if !matched.contains(&at) && !one.matched_path_or_any_parents(file, false).is_none() {
                matched.insert(at);
            }
        }
        self.all.matched_path_or_any_parents(file, false).is_ignore()
    }

    /// Whether some pattern is about a file, which does not count as a match.
    pub fn names(&self, file: &Path) -> bool {
        !self.all.matched_path_or_any_parents(file, false).is_none()
    }

    pub fn unmatched(&self) -> Vec<&str> {
        let matched = self.matched.borrow();
        self.each
            .iter()
            .enumerate()
            .filter(|(at, _)| !matched.contains(at))
            .map(|(_, (pattern, _))| pattern.as_str())
            .collect()
    }
}
