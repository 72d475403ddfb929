//! Saves the runs that do not fit a command line, so that a report can still say how to replay them.

use super::{output, scratch};
use crate::base::sha256;
use crate::report::{FileResult, Input, Run, Value};

/// The most hexadecimal digits that a command shows, and the most cells of IMP's arrays.
const MAX_DIGITS: usize = 400;
const MAX_CELLS: usize = 100;
/// The digits of its hash in a file's name.
const NAME_DIGITS: usize = 16;

fn save(run: &Run) -> Option<String> {
    let digits: usize = run.inputs.iter().map(|input: &Input| input.bytes.len() + 1).sum();
    let cells = run
        .initial
        .values()
        .map(|value| if let Value::Array { entries, .. } = value { entries.len() } else { 0 });
    if digits <= MAX_DIGITS && cells.sum::<usize>() <= MAX_CELLS && run.replacements.is_empty() {
        return None;
    }
    let text = output::json(run).ok()?;
    let folder = scratch::cache()?.join("runs");
    let file = folder.join(format!("{}.json", &sha256(&text)[..NAME_DIGITS]));
    if !file.exists() {
        std::fs::create_dir_all(&folder).ok()?;
        output::write(Some(&file), &text).ok()?;
    }
    Some(file.to_string_lossy().into_owned())
}

/// One that cannot be saved is left as it is.
pub fn with_saved_runs(mut result: FileResult) -> FileResult {
    // The runs of a comparison may list variables that only the other program has.
    if result.other_file.is_some() {
        return result;
    }
    let findings =
        std::iter::once(&mut result.finding).chain(&mut result.more).filter(|finding| !finding.baselined);
    for witness in findings.filter_map(|finding| finding.witness.as_mut()) {
        witness.left.saved = save(&witness.left);
        witness.right.saved = save(&witness.right);
    }
    for suspect in result.suspects.iter_mut().filter(|suspect| !suspect.baselined) {
        suspect.saved = save(&suspect.run());
    }
    result
}
