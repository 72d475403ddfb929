//! The words that every format shares.

use super::values::{number, type_of, value};
use crate::base::{LIST_WIDTH, clipped, from_hexadecimal, grouped, hexadecimal};
use crate::report::{
    FileResult, Finding, Input, InputKind, InputSource, Property, Report, State, Verdict, Witness,
};

/// A sentence about a witness names at most so many values.
const VALUES_IN_A_SENTENCE: usize = 6;
/// With at most so many public variables, a witness shows even those that are 0.
const FEW_PUBLIC: usize = 8;

const MAX_VALUE_SHOWN: usize = 64;

/// "1 file", "2 files".
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// One line that never counts `unknown` as safe.
pub fn summary(report: &Report) -> String {
    let of = |test: &dyn Fn(&FileResult) -> bool, label: &str| match report
        .results
        .iter()
        .filter(|result| test(result))
        .count()
    {
        0 => String::new(),
        number => format!(" ({number} {label})"),
    };
    let totals = report.summary;
    let suspects = report.results.iter().flat_map(FileResult::open_suspects).count();
    let unit = match () {
        () if report.results.iter().any(|result| result.other_file.is_some()) => "pair",
        () if report.results.iter().any(|result| result.build.is_some()) => "build",
        () => "file",
    };
    format!(
        "{}: {} violated{}, {} proven to hold{}, {} unknown{}, {}{}",
        count(report.results.len(), unit),
        totals.violated,
        of(&|result| result.verdict == Verdict::Violated && !result.fails(), "in the baseline"),
        totals.holds,
        of(&|result| result.vacuous, "only vacuously"),
        totals.unknown,
        if totals.unknown > 0 { " (not shown to be safe)" } else { "" },
        count(totals.error, "error"),
        if suspects > 0 { format!("; {}", count(suspects, "suspect")) } else { String::new() },
    )
}

/// The reason, without the place that an error's starts with.
pub fn bare_reason(result: &FileResult) -> Option<&str> {
    let message = result
        .location
        .as_ref()
        .filter(|_| result.verdict == Verdict::Error)
        .map(|place| place.message.as_str());
    message.or(result.reason.as_deref())
}

/// A sentence for each entry of the baseline that matches no finding.
pub fn stale(report: &Report) -> impl Iterator<Item = String> {
    let entries = report.stale_baseline.iter();
    entries.map(|stale| {
        format!("The baseline accepts {} in {}, which matches no finding.", stale.differs, stale.file)
    })
}

/// What a folder search did not check, in one line.
pub fn skipped(report: &Report) -> Option<String> {
    const LISTED: usize = 5;
    let listed: Vec<String> = report
        .skipped
        .iter()
        .take(LISTED)
        .map(|entry| format!("{} ({})", entry.path, entry.reason))
        .collect();
    let more = if report.skipped.len() > LISTED { ", and others (--list-skipped shows all)" } else { "" };
    (!listed.is_empty())
        .then(|| format!("{} not checked: {}{more}", count(report.skipped.len(), "path"), listed.join(", ")))
}

/// What is declassified, each once.
pub fn declassified(result: &FileResult) -> impl Iterator<Item = &str> {
    let mut seen = std::collections::BTreeSet::new();
    result.declassified.iter().map(String::as_str).filter(move |text| seen.insert(*text))
}

pub fn subject(result: &FileResult) -> String {
    let files = result.files().join(" and ");
    result.build.as_ref().map_or(files.clone(), |build| format!("{files} [{build}]"))
}

/// That a source was checked as a module, which says nothing of what a native compiler makes of it.
pub fn medium(result: &FileResult) -> Option<&'static str> {
    result.via_webassembly.then_some("as WebAssembly; --build checks native code")
}

/// The functions that computed with a secret.
pub fn reached(result: &FileResult) -> Option<String> {
    const NAMED: usize = 5;
    let named =
        Vec::from_iter(result.reached.iter().take(NAMED).map(|name| clipped(name, LIST_WIDTH))).join(", ");
    let more = if result.reached.len() > NAMED { ", …" } else { "" };
    (!named.is_empty())
        .then(|| format!("a secret reached {}: {named}{more}", count(result.reached.len(), "function")))
}

/// A finding's instruction, with its place.
pub fn instruction(finding: &Finding) -> Option<String> {
    finding.instruction.as_ref().map(|own| format!("`{}` at {}", own.assembly, own.place()))
}

/// What a finding is, in one clause.
pub fn headline(result: &FileResult, finding: &Finding) -> String {
    let unaccepted = match finding.new_secrets.as_slice() {
        [] => String::new(),
        new => {
            format!(", and the baseline does not accept that of `{}`", clipped(&new.join("`, `"), LIST_WIDTH))
        }
    };
    if let (Some(site), Some(place), true) = (&finding.site, finding.flow.last(), result.is_compiled) {
        let what = place.message.split([',', ';']).next().unwrap_or_default();
        let function =
            if site.function.is_empty() { String::new() } else { format!(" in `{}`", site.function) };
        return format!("{what}{function}{unaccepted}");
    }
    let names = finding.witness.iter().flat_map(|witness| &witness.differs).map(|name| {
        match name.trim_matches(['<', '>']) {
            _ if result.public.contains(name) => format!("`{name}`"),
            "output" => "the output".to_owned(),
            "time" => "the running time".to_owned(),
            "division" => "the operands of a division".to_owned(),
            "termination" => "whether the program ends".to_owned(),
            "assert" => "whether an `assert` fails".to_owned(),
            "declassify" => "whether a release is made".to_owned(),
            "constant-time" => "the branches taken and the cells touched".to_owned(),
            _ => "the required relation".to_owned(),
        }
    });
    let names = clipped(&names.collect::<Vec<_>>().join(", "), LIST_WIDTH);
    let relation = finding.witness.iter().any(|witness| witness.differs.iter().any(|name| name == "ensures"));
    match result.property {
        Property::Ensures if relation => "two runs break the `ensures` relation".to_owned(),
        Property::Noninterference | Property::Ensures => format!("a secret leaks into {names}{unaccepted}"),
        Property::Equivalence => format!("on the same input, the programs differ in {names}"),
        Property::Refinement if !relation => {
            format!("from related inputs, the programs differ in {names}")
        }
        Property::Refinement => {
            "from related inputs, the programs end outside the required relation".to_owned()
        }
        Property::Determinism => format!("on the same input, two runs differ in {names}"),
        Property::Judgement => {
            "the judgement is invalid: no run reaches this final state of the post-relation".to_owned()
        }
    }
}

/// What `holds` means for this result.
pub fn assurance(result: &FileResult) -> &'static str {
    match result.property {
        _ if result.vacuous => "holds only vacuously",
        Property::Noninterference if !result.declassified.is_empty() => "no leak beyond what is declassified",
        Property::Noninterference => "no leak",
        Property::Ensures => "the `ensures` relation holds",
        Property::Equivalence => "the programs are equivalent",
        Property::Refinement => "the programs always end in the required relation",
        Property::Determinism => "the program is deterministic",
        Property::Judgement => "the judgement is valid",
    }
}

/// The headline, with the values that tell the runs apart.
pub fn message(result: &FileResult, finding: &Finding) -> String {
    let build = result.build.as_ref().map(|build| format!(", built with `{build}`"));
    let details = [build, instruction(finding).map(|instruction| format!(": {instruction}"))];
    let headline =
        String::from_iter(std::iter::once(headline(result, finding)).chain(details.into_iter().flatten()));
    let Some(witness) = &finding.witness else { return headline };
    let inputs = inputs(result, witness);
    let apart: Vec<&Comparison> = inputs.iter().filter(|row| row.differs()).collect();
    let starts = if apart.is_empty() { inputs.iter().collect() } else { apart };
    let list = |rows: &[&Comparison]| {
        rows.iter().take(VALUES_IN_A_SENTENCE).map(|row| row.sentence()).collect::<Vec<_>>().join("; ")
    };
    let start = if starts.is_empty() { String::new() } else { format!(" At the start, {}.", list(&starts)) };
    format!(
        "{}.{start} At the end, {}.",
        capitalised(&headline),
        list(&observed(result, witness).iter().collect::<Vec<_>>())
    )
}

fn capitalised(text: &str) -> String {
    text.chars().take(1).flat_map(char::to_uppercase).chain(text.chars().skip(1)).collect()
}

/// What the two columns are called.
pub fn columns(result: &FileResult) -> [String; 2] {
    match &result.other_file {
        Some(other) if *other != result.file => [result.file.clone(), other.clone()],
        _ => ["run 1".to_owned(), "run 2".to_owned()],
    }
}

/// One value in each run.
pub struct Comparison {
    pub name: String,
    pub left: String,
    pub right: String,
    differs: bool,
}

impl Comparison {
    fn new(name: &str, left: &str, right: &str) -> Self {
        Comparison {
            name: name.to_owned(),
            left: clipped(left, MAX_VALUE_SHOWN),
            right: clipped(right, MAX_VALUE_SHOWN),
            differs: left != right,
        }
    }

    pub fn differs(&self) -> bool {
        self.differs
    }

    pub fn sentence(&self) -> String {
        let is_phrase =
            |value: &str| value.ends_with('s') && value.chars().all(|c| c.is_ascii_lowercase() || c == ' ');
        if self.differs && is_phrase(&self.left) && is_phrase(&self.right) {
            format!("{} {} in run 1 and {} in run 2", self.name, self.left, self.right)
        } else if self.differs {
            format!("{} is {} and {}", self.name, self.left, self.right)
        } else {
            format!("{} is {}", self.name, self.left)
        }
    }
}

pub fn states(result: &FileResult, left: &State, right: &State) -> Vec<Comparison> {
    let names: std::collections::BTreeSet<&String> = left.keys().chain(right.keys()).collect();
    let row = |name: &String| {
        let [a, b] =
            [left, right].map(|state| state.get(name).map(|own| value(own, type_of(&result.types, name))));
        let both = a.is_some() && b.is_some();
        let row = Comparison::new(name, a.as_deref().unwrap_or("-"), b.as_deref().unwrap_or("-"));
        Comparison { differs: row.differs && both, ..row }
    };
    names.into_iter().map(row).collect()
}

/// The initial values worth showing: the public ones, and those that are not 0 throughout.
pub fn inputs(result: &FileResult, witness: &Witness) -> Vec<Comparison> {
    let blank = |text: &str| {
        text == "-" || text.trim_start_matches("all ").trim_start_matches("0x").chars().all(|c| c == '0')
    };
    let mut rows = states(result, &witness.left.initial, &witness.right.initial);
    rows.retain(|row| {
        !blank(&row.left)
            || !blank(&row.right)
            || (result.public.len() <= FEW_PUBLIC && result.public.contains(&row.name))
    });
    if !witness.left.choices.is_empty() || !witness.right.choices.is_empty() {
        rows.push(Comparison::new(
            "havoc",
            &witness.left.choices.join(","),
            &witness.right.choices.join(","),
        ));
    }
    rows.extend(bytes_taken(witness));
    rows.sort_by_key(|row| !row.differs);
    rows
}

/// The same, without those that are alike in both runs if a history shows them.
pub fn starts(result: &FileResult, finding: &Finding, witness: &Witness) -> Vec<Comparison> {
    let fields = || finding.history.iter().flat_map(|request| &request.fields);
    let is_told = |row: &Comparison| {
        !finding.history.is_empty()
            && (result.is_compiled || fields().any(|field| field.name.split('[').next() == Some(&row.name)))
    };
    inputs(result, witness).into_iter().filter(|row| row.differs || !is_told(row)).collect()
}

/// The inputs of a compiled harness. Of a long secret, only the bytes from the first that differs to the last.
fn bytes_taken(witness: &Witness) -> impl Iterator<Item = Comparison> {
    const WHOLE_BYTES: usize = 8;
    const SHOWN_BYTES: usize = 16;
    let pairs = [InputKind::Secret, InputKind::Public].into_iter().flat_map(|kind| {
        let [left, right] = [&witness.left, &witness.right]
            .map(|run| run.inputs.iter().filter(move |input| input.kind == kind));
        left.zip(right)
    });
    // Of very many inputs, those that are alike in both runs would hide the rest.
    let has_few = witness.left.inputs.len() <= FEW_PUBLIC;
    let pairs = pairs.filter(move |(left, right)| has_few || left.bytes != right.bytes);
    pairs.map(|(left, right)| {
        let [a, b] = [left, right].map(|input| from_hexadecimal(&input.bytes).unwrap_or_default());
        let apart: Vec<usize> = (0..a.len().min(b.len())).filter(|at| a[*at] != b[*at]).collect();
        let part = apart.first().zip(apart.last()).filter(|_| a.len() > WHOLE_BYTES);
        let (first, which) = match part {
            Some((first, last)) if first == last => (*first, format!(", byte {first}")),
            Some((first, last)) => (*first, format!(", bytes {first} to {last}")),
            None => (0, String::new()),
        };
        let [a, b] = [a, b].map(|bytes| {
            let shown = &bytes[first..part.map_or(bytes.len(), |(_, last)| last + 1)];
            let cut = if shown.len() > SHOWN_BYTES { "…" } else { "" };
            format!("hex {}{cut}", hexadecimal(&shown[..shown.len().min(SHOWN_BYTES)]))
        });
        Comparison::new(&format!("{}{which}", input_name(left)), &a, &b)
    })
}

fn input_name(input: &Input) -> String {
    let kind = if input.kind == InputKind::Secret { "secret" } else { "public input" };
    match (input.source, &input.name) {
        (Some(InputSource::Random), _) => "random bytes".to_owned(),
        (Some(InputSource::Clock), _) => "the clock".to_owned(),
        (Some(InputSource::Unset), _) => "unset memory".to_owned(),
        (None, Some(name)) => clipped(name, MAX_VALUE_SHOWN),
        (None, None) if input.line > 0 => format!("{kind} of line {}", input.line),
        (None, None) => kind.to_owned(),
    }
}

/// What the observer sees, and the step counts where the channel is about them.
pub fn observed(result: &FileResult, witness: &Witness) -> Vec<Comparison> {
    let row = |seen: &crate::report::Difference| {
        let [left, right] =
            [&seen.left, &seen.right].map(|digits| number(digits, type_of(&result.types, &seen.what)));
        Comparison::new(&seen.what, &left, &right)
    };
    let mut seen = std::collections::BTreeSet::new();
    let mut rows = Vec::from_iter(
        witness.observed.iter().filter(|own| seen.insert((&own.what, &own.left, &own.right))).map(row),
    );
    if let (true, Some(left), Some(right)) = (
        witness.differs.iter().any(|name| name == "constant-time") && !result.is_compiled,
        &witness.left.steps,
        &witness.right.steps,
    ) {
        rows.push(Comparison::new("steps", left, right));
    }
    rows
}

/// What a finding rests on.
pub fn grounds(result: &FileResult, witness: &Witness) -> String {
    match (&witness.left.steps, &witness.right.steps) {
        (Some(left), Some(right)) if witness.replayed => {
            let checked = if result.is_compiled { "" } else { "derivation checked; " };
            format!("{checked}both runs replayed ({} and {} steps)", grouped(left), grouped(right))
        }
        _ if witness.left.diverges && witness.right.diverges => {
            "derivation checked, with a recurrent set for each run: neither ends".to_owned()
        }
        _ if witness.left.diverges || witness.right.diverges => {
            format!(
                "derivation checked, with a recurrent set: run {} never ends",
                if witness.left.diverges { 1 } else { 2 }
            )
        }
        _ if result.is_compiled => "both runs replayed, with checked leaps over their long loops".to_owned(),
        _ => "derivation checked; the runs are too long to replay".to_owned(),
    }
}

/// "line 3", "lines 3 and 5", or nothing.
pub fn lines(lines: &[usize]) -> String {
    match lines {
        [] => String::new(),
        [line] => format!("line {line}"),
        [left, right, ..] => format!("lines {left} and {right}"),
    }
}
