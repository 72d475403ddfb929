//! SARIF 2.1.0, with what GitHub code scanning needs beyond the schema.

use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::sources::file_of;
use super::{values, wording};
use crate::base::grouped;
use crate::report::{
    FileResult, Finding, Located, Property, Report, Run, Suspect, Verdict, Visit, relative, spelling,
};

/// A run's state is shown by so many variables, each in so many characters.
const SHOWN_VARIABLES: usize = 12;
const VALUE_WIDTH: usize = 64;

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// Each property's name, short description, full description and help.
const RULES: [(Property, &str, &str, &str, &str); 6] = [
    (
        Property::Noninterference,
        "InformationLeak",
        "A secret leaks to the observer",
        "Two runs that start alike in everything public end with a difference that the observer can see.",
        "Follow the two runs to the place where they part. Remove the flow, or permit it with `declassify`.",
    ),
    (
        Property::Ensures,
        "BrokenEnsures",
        "Two runs break the `ensures` relation",
        "Two runs that start in the `requires` relation end outside the `ensures` relation.",
        "Fix the program, or strengthen `requires` so that these inputs are excluded.",
    ),
    (
        Property::Equivalence,
        "ProgramsDiffer",
        "Two programs are not equivalent",
        "There is an input on which the two programs end with different results.",
        "Run both programs on the reported input to see which one is wrong.",
    ),
    (
        Property::Refinement,
        "BrokenRefinement",
        "Two programs end outside the required relation",
        "Two runs that start in the coupling relation end outside the required one.",
        "Run both programs on the reported inputs, then fix a program or the relation.",
    ),
    (
        Property::Determinism,
        "Nondeterminism",
        "A program is not deterministic",
        "Two runs from the same input end with different results.",
        "Find the `havoc` whose value reaches the result.",
    ),
    (
        Property::Judgement,
        "InvalidJudgement",
        "A judgement is not valid",
        "The post-relation holds a pair of states that no pair of runs from the pre-relation reaches.",
        "Strengthen the post-relation so that it excludes the reported pair.",
    ),
];

/// The rule of suspects, which comes after those.
const SUSPECT: &str = "suspect";

/// GitHub ranks a leak as "high", which starts at 7.
const SECURITY_SEVERITY: &str = "7.5";

/// In a message, `[text](target)` would be a link, and `{0}` a placeholder.
fn message(text: &str) -> Value {
    json!({ "text": text.replace("](", "] (").replace('{', "{{").replace('}', "}}") })
}

fn location(result: &FileResult, place: Option<&Located>, text: Option<&str>) -> Value {
    let file = place.map_or(result.file.as_str(), |place| file_of(result, place));
    let [line, column, end_line, end_column] =
        place.map_or([1; 4], |place| [place.line, place.column, place.end_line, place.end_column]);
    let mut location = json!({ "physicalLocation": {
        "artifactLocation": { "uri": utf8_percent_encode(&relative(Path::new("."), Path::new(file)), IN_PATH).to_string() },
        "region": { "startLine": line, "startColumn": column, "endLine": end_line, "endColumn": end_column },
    }});
    text.into_iter().for_each(|text| location["message"] = message(text));
    location
}

fn code_flow(
    result: &FileResult,
    finding: &Finding,
    title: &str,
    run: &Run,
    visits: Vec<(usize, &Visit)>,
) -> Value {
    let state = |state: &crate::report::State| {
        let values = state.iter().take(SHOWN_VARIABLES).map(|(name, value)| {
            format!(
                "{name} = {}",
                crate::base::clipped(
                    &values::value(value, values::type_of(&result.types, name)),
                    VALUE_WIDTH
                )
            )
        });
        values.collect::<Vec<_>>().join(", ")
    };
    let step = |place: Option<&Located>, text: &str, depth: usize| json!({ "location": location(result, place, Some(text)), "nestingLevel": depth });
    let ends = [visits.first(), visits.last()]
        .map(|visit| visit.map(|(_, visit)| &visit.at).or(finding.flow.last()));
    let middle = visits.iter().map(|(depth, visit)| {
        let times = visit.times.as_ref().map(|times| format!(" × {}", grouped(times))).unwrap_or_default();
        step(Some(&visit.at), &format!("{}{times}", visit.at.message), *depth)
    });
    let first = step(ends[0], &format!("{title} starts with {}", state(&run.initial)), 0);
    let steps: Vec<Value> = std::iter::once(first)
        .chain(middle)
        .chain([step(
            ends[1],
            &format!(
                "{title} {} with {}",
                if run.diverges { "never ends, and goes on" } else { "ends" },
                state(&run.end)
            ),
            0,
        )])
        .collect();
    json!({ "message": message(title), "threadFlows": [{ "locations": steps }] })
}

fn finding(result: &FileResult, finding: &Finding) -> Value {
    let mut value = json!({
        "ruleId": spelling(result.property),
        "ruleIndex": RULES.iter().position(|rule| rule.0 == result.property),
        "level": "error",
        "message": message(&wording::message(result, finding)),
        "locations": [location(result, finding.flow.last(), None)],
    });
    if let Some(fingerprint) = &finding.fingerprint {
        let [left, right] = wording::columns(result);
        let visits = |pick: fn(&crate::report::PathRow) -> &Option<Visit>| {
            finding.paths.iter().filter_map(|row| Some((row.depth, pick(row).as_ref()?))).collect()
        };
        value["partialFingerprints"] = json!({ "impleak/v1": fingerprint });
        let calls = finding
            .flow
            .iter()
            .map(|place| json!({ "location": location(result, Some(place), Some(&place.message)) }));
        value["codeFlows"] = match finding.witness.as_ref().filter(|_| !result.is_compiled) {
            None => json!([{ "threadFlows": [{ "locations": calls.collect::<Value>() }] }]),
            Some(witness) => json!([
                code_flow(result, finding, &left, &witness.left, visits(|row| &row.left)),
                code_flow(result, finding, &right, &witness.right, visits(|row| &row.right))
            ]),
        };
        let related = finding.flow.iter().zip(1..).map(|(place, id)| {
            let mut related = location(result, Some(place), Some(&place.message));
            related["id"] = json!(id);
            related
        });
        value["relatedLocations"] = related.collect();
    }
    value
}

fn suspect(result: &FileResult, suspect: &Suspect) -> Value {
    let mut value = finding(result, &suspect.like_finding());
    value["ruleId"] = json!(SUSPECT);
    value["ruleIndex"] = json!(RULES.len());
    value["level"] = json!("warning");
    value
}

fn suspect_rule() -> Value {
    let help = "Make the event independent of the secret, unpoison the value if it is public, or accept it in a baseline.";
    json!({
        "id": SUSPECT,
        "name": "SuspectedLeak",
        "shortDescription": message("An event is computed from a secret"),
        "fullDescription": message("On one run it is computed from a secret. It is neither shown to leak nor proven harmless."),
        "help": { "text": help, "markdown": help },
        "defaultConfiguration": { "level": "warning" },
        "properties": { "precision": "medium", "tags": ["security"] },
    })
}

pub fn sarif(report: &Report) -> Value {
    let rules = RULES.iter().map(|(property, name, short, full, help)| {
        json!({
            "id": spelling(property),
            "name": name,
            "shortDescription": message(short),
            "fullDescription": message(full),
            "help": { "text": help, "markdown": help },
            "defaultConfiguration": { "level": "error" },
            "properties": match property {
                Property::Noninterference => json!({ "precision": "very-high", "tags": ["security"], "security-severity": SECURITY_SEVERITY }),
                _ => json!({ "precision": "very-high", "tags": ["correctness"] }),
            },
        })
    });
    let rules = rules.chain([suspect_rule()]);
    // GitHub ignores `suppressions`, so what the baseline accepts is left out.
    let results = report
        .results
        .iter()
        .flat_map(|result| result.findings().filter(|one| !one.baselined).map(|one| finding(result, one)));
    let results = results.chain(
        report.results.iter().flat_map(|result| result.open_suspects().map(|one| suspect(result, one))),
    );
    let notifications = report.results.iter().flat_map(|result| {
        let note = move |level: &str, text: &str, place| json!({ "level": level, "message": message(text), "locations": [location(result, place, None)] });
        let level = if result.verdict == Verdict::Error { "error" } else { "warning" };
        let reason = result.reason.iter().chain(result.method.iter().filter(|_| result.vacuous)).map(move |reason| note(level, reason, result.location.as_ref()));
        let caveats = result.caveats.iter().map(move |caveat| note("note", caveat, None));
        reason.chain(caveats).chain(result.warnings.iter().map(move |warning| note("note", &warning.message, Some(warning))))
    });
    let general = report.warnings.iter().cloned().chain(wording::skipped(report));
    let notifications =
        notifications.chain(general.map(|text| json!({ "level": "warning", "message": message(&text) })));
    // A file that cannot be read has its notification. The run has failed only if none could be.
    let succeeded = report.summary.error == 0 || report.summary.error < report.results.len();
    json!({
        "$schema": "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": report.tool.name, "semanticVersion": report.tool.version, "version": report.tool.version, "rules": rules.collect::<Value>() } },
            "columnKind": "unicodeCodePoints",
            "invocations": [{ "executionSuccessful": succeeded, "toolExecutionNotifications": notifications.collect::<Value>() }],
            "results": results.collect::<Value>(),
        }],
    })
}
