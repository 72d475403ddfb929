//! A pair of runs of a module, as a report holds it.

use super::harness::Harness;
use super::wording::{channel, located, matter, whereabouts};
use crate::base::hexadecimal;
use crate::front::wasm::{self, Comparison, Ending, Frame, Given, Places, Ran};
use crate::kernel::core::flat::Sight;
use crate::report::{Difference, Input, InputKind, Located, Run, Witness};

const MAX_OUTPUTS: usize = 10_000;
/// A flow shows this many secrets, and this many of the innermost calls.
const MAX_SECRETS: usize = 3;
const MAX_CALLS: usize = 16;

pub fn run(places: &Places, ran: &Ran) -> Run {
    let input = |given: &Given| Input {
        kind: if given.secret { InputKind::Secret } else { InputKind::Public },
        line: places.own(&given.stack).line,
        bytes: hexadecimal(&given.bytes),
    };
    Run {
        inputs: ran.inputs.iter().map(input).collect(),
        outputs: ran.outputs.iter().take(MAX_OUTPUTS).map(u8::to_string).collect(),
        truncated: ran.outputs.len() > MAX_OUTPUTS,
        steps: Some(ran.steps.to_string()),
        failed: ran.ending == Ending::Trapped,
        ..Run::default()
    }
}

/// What each run shows at a difference.
fn observed(&wasm::Difference { sight, events, .. }: &wasm::Difference) -> Vec<Difference> {
    let row = |what: String, show: &dyn Fn([u64; 2]) -> String| {
        let [left, right] =
            events.map(|event| if event.sight == sight { show(event.values) } else { "none".to_owned() });
        Difference { what, left, right }
    };
    let number = |what: &str| row(what.to_owned(), &|[value, _]| value.to_string());
    let position = events.iter().find(|event| event.sight == sight).map_or(0, |event| event.values[1]);
    match sight {
        Sight::Branch => vec![row("branch".to_owned(), &|[way, _]| format!("way {}", way + 1))],
        Sight::Target => vec![number("function")],
        Sight::Address => vec![row("address".to_owned(), &|[address, _]| format!("{address:#x}"))],
        Sight::Length => vec![number("length")],
        Sight::Division => vec![number("dividend"), row("divisor".to_owned(), &|[_, by]| by.to_string())],
        Sight::Output => vec![number(&format!("output[{position}]"))],
        Sight::Release => vec![row("release".to_owned(), &|_| "made".to_owned())],
        Sight::Trap => {
            vec![row("abort".to_owned(), &|[traps, _]| if traps == 1 { "yes" } else { "none" }.to_owned())]
        }
        Sight::Time => vec![number("steps")],
    }
}

pub fn witness(places: &Places, comparison: &Comparison, leak: usize) -> Witness {
    let ([left, right], difference) =
        (comparison.runs.each_ref().map(|ran| run(places, ran)), &comparison.leaks[leak]);
    Witness {
        left,
        right,
        differs: vec![channel(difference.sight).to_owned()],
        observed: observed(difference),
        replayed: true,
    }
}

/// The secrets that differ, the calls that lead to a leak, and last its place.
pub fn flow(harness: &Harness, places: &Places, comparison: &Comparison, leak: usize) -> Vec<Located> {
    let [left, right] = comparison.runs.each_ref().map(|run| run.inputs.iter().filter(|given| given.secret));
    let secrets = left.zip(right).filter(|(a, b)| a.bytes != b.bytes).take(MAX_SECRETS);
    let origin = |(given, _): (&Given, _)| {
        located(&harness.place(places, &given.stack), "the runs differ in this secret".to_owned())
    };
    let mut flow: Vec<Located> = secrets.map(origin).collect();
    flow.dedup();

    let difference = &comparison.leaks[leak];
    let frames: Vec<Frame> = places.frames(&difference.stack).collect();
    let own = frames.iter().position(Frame::is_own);
    let has_lines = own.is_some();
    let place = harness.place(places, &difference.stack);
    let innermost = own.or(frames.iter().position(|frame| frame.function == place.function)).unwrap_or(0);
    let calls = frames[innermost..].windows(2).filter(|pair| pair[1].is_own() || !has_lines).take(MAX_CALLS);
    let call = |pair: &[Frame]| {
        located(
            &harness.spelt(pair[1].clone()),
            format!("`{}` calls `{}`", pair[1].function, pair[0].function),
        )
    };
    flow.extend(calls.map(call).collect::<Vec<_>>().into_iter().rev());

    let inside = innermost
        .checked_sub(1)
        .map(|callee| &frames[callee].function)
        .filter(|name| !name.starts_with("impleak_"));
    let mut message = format!("a secret decides {}", matter(difference.sight));
    message.extend(inside.map(|callee| format!(", inside `{callee}`")));
    let first = (leak > 0).then(|| harness.place(places, &comparison.leaks[0].stack));
    message.extend(first.map(|first| format!("; these runs first differ at {}", whereabouts(&first))));
    flow.push(located(&place, message));
    flow
}
