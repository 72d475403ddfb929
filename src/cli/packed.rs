//! The bulky parts of a result, kept as one line of JSON until they are written. Parsed, they would be most
//! of the memory of a scan of many files.

use std::mem::{swap, take};

use serde::ser::{Error as _, SerializeMap, SerializeSeq};
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use crate::check::Error;
use crate::report::read::parse_json;
use crate::report::{FileResult, Finding, PathRow, Report, State};

/// The certificate, and the bulk of each finding.
type Parts = (Option<Value>, Vec<Bulk>);

#[derive(Default, Serialize, Deserialize)]
struct Bulk {
    derivation: Option<Value>,
    paths: Vec<PathRow>,
    relation: Option<String>,
    /// Each run's first and last state.
    states: [[State; 2]; 2],
}

impl Bulk {
    fn exchange(&mut self, finding: &mut Finding) {
        swap(&mut self.derivation, &mut finding.derivation);
        swap(&mut self.paths, &mut finding.paths);
        swap(&mut self.relation, &mut finding.relation);
        let runs = finding.witness.iter_mut().flat_map(|witness| [&mut witness.left, &mut witness.right]);
        for ([initial, end], run) in self.states.iter_mut().zip(runs) {
            swap(initial, &mut run.initial);
            swap(end, &mut run.end);
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Packed(Box<str>);

fn findings(result: &mut FileResult) -> impl Iterator<Item = &mut Finding> {
    std::iter::once(&mut result.finding).chain(&mut result.more)
}

impl Packed {
    pub fn out_of(result: &mut FileResult) -> Packed {
        let of = |finding: &mut Finding| {
            let mut bulk = Bulk::default();
            bulk.exchange(finding);
            bulk
        };
        let parts: Parts = (result.certificate.take(), findings(result).map(of).collect());
        // Only a map whose keys are not strings cannot be written, and these have none.
        Packed(serde_json::to_string(&parts).unwrap_or_default().into())
    }

    /// The result that it was taken out of, whole again.
    pub fn whole(&self, result: &FileResult) -> Result<FileResult, Error> {
        let (certificate, parts): Parts =
            parse_json(&self.0).map_err(|reason| Error::internal(&result.file, reason))?;
        let mut result = FileResult { certificate, ..result.clone() };
        findings(&mut result).zip(parts).for_each(|(finding, mut bulk)| bulk.exchange(finding));
        Ok(result)
    }
}

/// A report's results, each made whole as it is reached. `packed` goes with them one by one.
pub fn each_whole<'a>(
    results: &'a [FileResult],
    packed: &'a [Packed],
) -> impl Iterator<Item = Result<FileResult, Error>> {
    packed.iter().zip(results).map(|(packed, result)| packed.whole(result))
}

/// A copy of a report with no results.
pub fn frame_of(report: &mut Report) -> Report {
    let results = take(&mut report.results);
    let frame = report.clone();
    report.results = results;
    frame
}

/// A report that is written whole, with one result unpacked at a time.
pub struct Unpacking<'a> {
    /// The report with no results.
    frame: Value,
    results: Results<'a>,
}

struct Results<'a>(&'a [FileResult], &'a [Packed]);

impl<'a> Unpacking<'a> {
    pub fn new(frame: &Report, results: &'a [FileResult], packed: &'a [Packed]) -> serde_json::Result<Self> {
        Ok(Unpacking { frame: serde_json::to_value(frame)?, results: Results(results, packed) })
    }
}

impl Serialize for Unpacking<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut fields = out.serialize_map(None)?;
        for (name, value) in self.frame.as_object().into_iter().flatten() {
            match name.as_str() {
                "results" => fields.serialize_entry(name, &self.results)?,
                _ => fields.serialize_entry(name, value)?,
            }
        }
        fields.end()
    }
}

impl Serialize for Results<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut list = out.serialize_seq(Some(self.0.len()))?;
        for result in each_whole(self.0, self.1) {
            list.serialize_element(&result.map_err(S::Error::custom)?)?;
        }
        list.end()
    }
}
