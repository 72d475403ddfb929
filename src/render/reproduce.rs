//! The `impleak run` commands that reproduce a witness.

use super::snippet::is_unprintable;
use super::sources::Sources;
use crate::front::imp::Source;
use crate::report::{FileResult, Run, Suspect, Value, Witness, spelling};

/// A longer command would not fit on a command line.
const MAX_LENGTH: usize = 100_000;

/// One word for a POSIX shell.
fn quoted(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./=,+:@".contains(c)) {
        return word.to_owned();
    }
    if !word.chars().any(is_unprintable) {
        return format!("'{}'", word.replace('\'', r"'\''"));
    }
    let escape = |c: char| match c {
        _ if is_unprintable(c) || c == '\'' || c == '\\' => {
            c.to_string().bytes().map(|byte| format!("\\x{byte:02x}")).collect()
        }
        _ => c.to_string(),
    };
    format!("$'{}'", word.chars().map(escape).collect::<String>())
}

/// What a run of compiled code is given.
fn harness_flags(result: &FileResult, run: &Run) -> Vec<String> {
    let options = &result.options;
    let bytes = run.bytes();
    let inputs = match &run.saved {
        Some(file) => Some(("inputs", file.clone())),
        None => (!bytes.is_empty()).then(|| ("bytes", bytes.join(","))),
    };
    let flags = (result.build.iter().map(|build| ("build", build.clone())))
        .chain(options.args.iter().map(|argument| ("arg", argument.clone())))
        .chain(options.poison.iter().map(|poison| ("poison", spelling(poison))))
        .chain(options.cpu.map(|cpu| ("cpu", spelling(cpu))))
        .chain(options.allow_read.iter().map(|path| ("allow-read", path.clone())))
        .chain(inputs)
        .chain(options.entry.clone().map(|entry| ("entry", entry)));
    flags.map(|(flag, value)| format!("--{flag}={value}")).collect()
}

fn command(result: &FileResult, file: &str, source: Option<&Source>, run: &Run, other: &Run) -> String {
    let mut words = vec![
        "impleak".to_owned(),
        "run".to_owned(),
        if file.starts_with('-') && file != "-" { format!("./{file}") } else { file.to_owned() },
    ];
    let mut set = |place: String, value: &str| words.extend(["--set".to_owned(), format!("{place}={value}")]);
    // A comparison may list a variable that only the other program has.
    let own = |name: &str| {
        source.is_none_or(|source| {
            !name.is_ascii()
                || source
                    .text()
                    .split(|c: char| !c.is_alphanumeric() && c != '_' && c != '\'')
                    .any(|word| word == name)
        })
    };
    let listed = run.initial.iter().filter(|_| run.saved.is_none());
    for (name, value) in listed.filter(|(name, _)| result.other_file.is_none() || own(name)) {
        match value {
            Value::Int(digits)
                if digits != "0" || other.initial.get(name).is_some_and(|other| other != value) =>
            {
                set(name.clone(), digits)
            }
            Value::Int(_) => {}
            Value::Array { default, entries } => {
                (default != "0").then(|| set(format!("{name}[*]"), default));
                entries.iter().for_each(|(index, value)| set(format!("{name}[{index}]"), value));
            }
        }
    }
    words.extend(harness_flags(result, run));
    words.extend(
        (!run.choices.is_empty() && run.saved.is_none())
            .then(|| format!("--choices={}", run.choices.join(","))),
    );
    words.extend(
        result
            .options
            .division
            .into_iter()
            .flat_map(|division| ["--division".to_owned(), spelling(division)]),
    );
    let line = words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ");
    if line.len() > MAX_LENGTH || (run.saved.is_none() && !run.replacements.is_empty()) {
        "# too long for a command line: save this run from the JSON report's `witness`, and give it to `impleak run --inputs`".to_owned()
    } else {
        line
    }
}

pub fn commands(result: &FileResult, witness: &Witness, sources: &Sources) -> [String; 2] {
    let second = result.other_file.as_ref().unwrap_or(&result.file);
    [(&result.file, &witness.left, &witness.right), (second, &witness.right, &witness.left)]
        .map(|(file, run, other)| command(result, file, sources.get(file), run, other))
}

pub fn suspect(result: &FileResult, suspect: &Suspect) -> String {
    let run = suspect.run();
    command(result, &result.file, None, &run, &run)
}
