//! Accepts the findings of an earlier report, and no others. A leak is known by its file, the observed
//! thing, and the secrets that may reach it, so moved lines and another witness still match.
//! In a compiled harness, it is known by its site in place of its secrets.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::files::{is_stdin, read_report, read_source};
use crate::check::{Error, sha256};
use crate::report::{BaselineEntry, FileResult, Finding, Report, Verdict, absolute, plain_path};

pub struct Baseline {
    /// Each leak with its secrets. A report that does not record them accepts any.
    accepted: BTreeMap<BaselineEntry, Option<Vec<String>>>,
    /// The subjects whose first file is not there.
    missing: BTreeSet<String>,
}

/// The files of a result, from the working directory.
fn subject(result: &FileResult, root: &Path) -> String {
    let name = |file: &str| {
        if is_stdin(Path::new(file)) {
            file.to_owned()
        } else {
            plain_path(&absolute(&root.join(file)).to_string_lossy())
        }
    };
    result.files().into_iter().map(name).collect::<Vec<_>>().join(" and ")
}

fn entries<'a>(
    subject: &'a str,
    finding: &'a Finding,
) -> impl Iterator<Item = (BaselineEntry, Option<&'a Vec<String>>)> {
    let names = finding.witness.iter().flat_map(|witness| &witness.differs);
    names.map(|name| {
        let differs = finding.site.as_ref().map_or_else(|| name.clone(), |site| site.name(name));
        (BaselineEntry { file: subject.to_owned(), differs }, finding.secrets.get(name))
    })
}

/// The folder that a report's paths start in. One that was redirected to its file does not say, so it is
/// the nearest at or above that file in which the most sources are as recorded, or else are there at all.
fn root(report: &Report, path: &Path) -> PathBuf {
    let folder = absolute(path.parent().unwrap_or(path));
    if let Some(root) = &report.root {
        return folder.join(root);
    }
    let sources: Vec<_> = report
        .results
        .iter()
        .filter(|result| result.verdict == Verdict::Violated)
        .flat_map(|result| &result.sources)
        .collect();
    let fit = |root: &&Path| {
        let present: Vec<_> = sources.iter().filter(|source| root.join(&source.file).is_file()).collect();
        let unchanged = present.iter().filter(|source| {
            read_source(&root.join(&source.file)).is_ok_and(|now| sha256(now.text()) == source.sha256)
        });
        std::cmp::Reverse((present.len(), unchanged.count()))
    };
    let best = folder.ancestors().min_by_key(fit).filter(|best| fit(best).0.0 > 0);
    best.map_or_else(|| absolute(Path::new(".")), Path::to_owned)
}

impl Baseline {
    pub fn read(path: &Path, memory: u64) -> Result<Baseline, Error> {
        let report = read_report(path, memory)?;
        let (root, mut baseline) =
            (root(&report, path), Baseline { accepted: BTreeMap::new(), missing: BTreeSet::new() });
        for result in &report.results {
            let subject = subject(result, &root);
            let leaks = result.findings().flat_map(|finding| entries(&subject, finding));
            baseline.accepted.extend(leaks.map(|(entry, secrets)| (entry, secrets.cloned())));
            baseline.missing.extend((!root.join(&result.file).exists()).then_some(subject));
        }
        Ok(baseline)
    }

    fn accept(&self, subject: &str, finding: &mut Finding) {
        let recorded: Option<Vec<_>> =
            entries(subject, finding).map(|(entry, now)| Some((self.accepted.get(&entry)?, now))).collect();
        let Some(recorded) = recorded.filter(|recorded| !recorded.is_empty()) else { return };
        let lists = recorded.into_iter().filter_map(|(then, now)| then.as_ref().zip(now));
        let new: BTreeSet<String> = lists
            .flat_map(|(then, now)| now.iter().filter(|secret| !then.contains(secret)).cloned())
            .collect();
        (finding.baselined, finding.new_secrets) = (new.is_empty(), new.into_iter().collect());
    }

    pub fn apply(&self, report: &mut Report) {
        let (here, mut found, mut decided) = (absolute(Path::new(".")), BTreeSet::new(), BTreeMap::new());
        for result in &mut report.results {
            let subject = subject(result, &here);
            found.extend(
                result.findings().flat_map(|finding| entries(&subject, finding)).map(|(entry, _)| entry),
            );
            let findings = std::iter::once(&mut result.finding).chain(&mut result.more);
            findings
                .filter(|_| result.verdict == Verdict::Violated)
                .for_each(|finding| self.accept(&subject, finding));
            decided.insert(subject, result.reason.is_none());
        }
        // An entry is not stale if its file is undecided, or outside this run, as in another shard.
        let is_gone = |entry: &&BaselineEntry| {
            decided.get(&entry.file).copied().unwrap_or_else(|| self.missing.contains(&entry.file))
        };
        report.stale_baseline =
            self.accepted.keys().filter(|entry| !found.contains(*entry)).filter(is_gone).cloned().collect();
    }
}
