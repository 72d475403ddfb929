//! Accepts the findings of an earlier report. It goes by file and observed thing, so an accepted
//! leak never covers one in another file or another variable.

use std::collections::BTreeSet;
use std::path::Path;

use crate::report::{BaselineEntry, FileResult, Finding, Report, Verdict, plain_path};

fn subject(result: &FileResult) -> String {
    result.files().into_iter().map(plain_path).collect::<Vec<_>>().join(" and ")
}

fn entries(subject: &str, finding: &Finding) -> Vec<BaselineEntry> {
    let names = finding.witness.iter().flat_map(|witness| &witness.differs);
    names.map(|name| BaselineEntry { file: subject.to_owned(), differs: name.clone() }).collect()
}

fn all_entries(result: &FileResult) -> Vec<BaselineEntry> {
    let subject = subject(result);
    result.findings().flat_map(|finding| entries(&subject, finding)).collect()
}

pub fn apply(baseline: &Report, report: &mut Report) {
    let accepted: BTreeSet<BaselineEntry> = baseline.results.iter().flat_map(all_entries).collect();
    for result in report.results.iter_mut().filter(|result| result.verdict == Verdict::Violated) {
        let subject = subject(result);
        for finding in std::iter::once(&mut result.finding).chain(&mut result.more) {
            let own = entries(&subject, finding);
            finding.baselined = !own.is_empty() && own.iter().all(|entry| accepted.contains(entry));
        }
    }
    // An entry for a file that exists but is outside this run, as in another shard, is not stale.
    let found: BTreeSet<BaselineEntry> = report.results.iter().flat_map(all_entries).collect();
    let checked: BTreeSet<String> = report.results.iter().map(subject).collect();
    let in_scope =
        |result: &&FileResult| checked.contains(&subject(result)) || !Path::new(&result.file).exists();
    let stale: BTreeSet<BaselineEntry> = baseline
        .results
        .iter()
        .filter(in_scope)
        .flat_map(all_entries)
        .filter(|entry| !found.contains(entry))
        .collect();
    report.stale_baseline = stale.into_iter().collect();
}
