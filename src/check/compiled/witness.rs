//! Runs of compiled code, as a report holds them.

use super::places::{Owner, Places, Trail};
use super::wording::{channel, located, matter, whereabouts};
use crate::base::{grouped, hexadecimal};
use crate::kernel::compiled::{self, Comparison, Ending, Given, Leapt, Ran};
use crate::kernel::flat::{Sight, Site, Source};
use crate::report::{
    Difference, Input, InputKind, InputSource, Instruction, Leap, Located, ProofLine, Repeats, Replacement,
    Run, Witness,
};

/// How a flow starts.
pub const DIFFER_IN: &str = "the runs differ in";
/// The count of a leap that never lands.
const ENDLESS: &str = "endless";
const MAX_OUTPUTS: usize = 10_000;
/// A flow shows this many secrets and replacements, and this many of the innermost calls.
const MAX_SECRETS: usize = 3;
const MAX_CALLS: usize = 16;

pub fn inputs(places: &Places, ran: &Ran) -> Vec<Input> {
    let input = |given: &Given| Input {
        kind: if given.is_secret { InputKind::Secret } else { InputKind::Public },
        line: places.own(&given.stack).line,
        bytes: hexadecimal(&given.bytes),
        name: places.variable(given),
        source: match given.source {
            Source::Mark => None,
            Source::Random => Some(InputSource::Random),
            Source::Clock => Some(InputSource::Clock),
            Source::Unset => Some(InputSource::Unset),
        },
        repeats: None,
    };
    let mut inputs = Vec::from_iter(ran.inputs.iter().map(input));
    for Leapt { inputs: stretch, leap, .. } in ran.leaps.iter().filter(|leapt| !leapt.inputs.is_empty()) {
        let repeats = Repeats { inputs: stretch.len(), times: (u128::from(leap.count) + 1).to_string() };
        inputs.get_mut(stretch.start).into_iter().for_each(|first| first.repeats = Some(repeats.clone()));
    }
    inputs
}

fn stored_leap(leap: &compiled::Leap) -> Leap {
    let count =
        if leap.count == compiled::Leap::ENDLESS { ENDLESS.to_owned() } else { leap.count.to_string() };
    Leap { at: leap.at, turn: leap.turn, count, within: leap.within.iter().map(stored_leap).collect() }
}

/// The leaps of a report, for the kernel. `None` if a count is no number.
pub fn course(leaps: &[Leap]) -> Option<Vec<compiled::Leap>> {
    let one = |leap: &Leap| {
        let count = if leap.count == ENDLESS { compiled::Leap::ENDLESS } else { leap.count.parse().ok()? };
        Some(compiled::Leap {
            at: leap.at,
            turn: leap.turn,
            count,
            within: crate::base::deep(|| course(&leap.within))?,
        })
    };
    leaps.iter().map(one).collect()
}

/// The derivation of a pair that leaps, for people.
pub fn derivation(places: &Places, comparison: &Comparison) -> Vec<ProofLine> {
    let line = |(run, leapt): (usize, &Leapt)| {
        let gains =
            leapt.moves.iter().map(|moved| format!("{} gains {}", moved.holder, moved.stride.cast_signed()));
        let gains = Vec::from_iter(gains).join(", ");
        let (rule, turns) = match leapt.leap.count {
            compiled::Leap::ENDLESS => ("Recurrent", "all later".to_owned()),
            count => ("Back-Var", grouped(count)),
        };
        let note =
            format!("run {run}: {turns} turns are alike{}{gains}", if gains.is_empty() { "" } else { ": " });
        let line = places.own(&leapt.stack).line;
        ProofLine { depth: 0, rule: rule.to_owned(), lines: Vec::from_iter((line > 0).then_some(line)), note }
    };
    let leaps =
        (1..).zip(comparison.runs()).flat_map(|(run, ran)| ran.leaps.iter().map(move |leapt| (run, leapt)));
    leaps.map(line).collect()
}

pub fn run(places: &Places, ran: &Ran) -> Run {
    let replacement =
        |own: &compiled::Replacement| Replacement { number: own.number, bytes: hexadecimal(&own.bytes) };
    let skipped = ran.leaps.iter().find_map(|leapt| leapt.outputs);
    Run {
        inputs: inputs(places, ran),
        replacements: ran.replacements.iter().map(replacement).collect(),
        leaps: ran.course().iter().map(stored_leap).collect(),
        diverges: ran.ending == Ending::Endless,
        outputs: ran
            .outputs
            .iter()
            .take(skipped.unwrap_or(usize::MAX).min(MAX_OUTPUTS))
            .map(u8::to_string)
            .collect(),
        truncated: ran.outputs.len() > MAX_OUTPUTS || skipped.is_some(),
        steps: (ran.ending != Ending::Endless)
            .then(|| ran.skipped.instructions.saturating_add(ran.steps.into()).to_string()),
        failed: ran.ending == Ending::Trapped,
        ..Run::default()
    }
}

/// What each run shows at a difference.
pub fn observed(compiled::Difference { sight, events, .. }: &compiled::Difference) -> Vec<Difference> {
    let row = |what: &str, show: &dyn Fn([u64; 2]) -> String| {
        let [left, right] =
            events.map(|event| if event.sight == *sight { show(event.values) } else { "none".to_owned() });
        Difference { what: what.to_owned(), left, right }
    };
    let number = |what: &str| row(what, &|[value, _]| value.to_string());
    let second = |what: &str| row(what, &|[_, value]| value.to_string());
    let position = events.iter().find(|event| event.sight == *sight).map_or(0, |event| event.values[1]);
    match sight {
        Sight::Branch => vec![row("branch", &|[way, _]| format!("way {}", way + 1))],
        Sight::Target => vec![number("function")],
        Sight::Address => vec![row("address", &|[address, _]| format!("{address:#x}"))],
        Sight::Length => vec![number("length")],
        Sight::Allocation => vec![number("size")],
        Sight::Argument => vec![number("argument")],
        Sight::Division => vec![number("dividend"), second("divisor")],
        Sight::Output => vec![number(&format!("output[{position}]"))],
        Sight::Release => vec![row("release", &|_| "made".to_owned())],
        Sight::Unpoison => vec![number("bytes unpoisoned")],
        Sight::Trap => vec![row("abort", &|[traps, _]| if traps == 1 { "yes" } else { "none" }.to_owned())],
        Sight::Termination => {
            let [left, right] =
                events.map(|event| if event.sight == *sight { "never ends" } else { "goes on" }.to_owned());
            vec![Difference { what: "the program".to_owned(), left, right }]
        }
        Sight::Time if events[0].values[0] == events[1].values[0] => vec![second("bytes copied")],
        Sight::Time => vec![number("steps")],
    }
}

pub fn witness(places: &Places, comparison: &Comparison, leak: usize) -> Witness {
    let [left, right] = comparison.runs().each_ref().map(|ran| run(places, ran));
    let difference = &comparison.differences()[leak];
    Witness {
        left,
        right,
        differs: vec![channel(difference.sight).to_owned()],
        observed: observed(difference),
        replayed: comparison.runs().iter().all(|ran| ran.leaps.is_empty()),
        replaced: difference.replacements > 0,
    }
}

pub fn instruction(places: &Places, stack: &[Site]) -> Option<Instruction> {
    let own = places.harness.symbols.instruction(*stack.last()?)?;
    // The path of the harness itself is as the report has it.
    let is_harness =
        crate::report::absolute(places.harness.name.as_ref()) == std::path::Path::new(&own.object);
    let object = if is_harness { places.harness.name.clone() } else { own.object };
    Some(Instruction {
        object,
        symbol: own.symbol,
        offset: format!("{:#x}", own.offset),
        assembly: own.assembly,
    })
}

/// The user's calls that lead to an event, from the outermost.
pub fn calls(trail: &Trail) -> Vec<Located> {
    let has_lines = trail.own().line > 0;
    let outermost = trail.calls.iter().position(|call| call.owner == Owner::User).unwrap_or(0);
    let pairs = trail.calls[outermost..=trail.lined]
        .windows(2)
        .filter(|pair| !has_lines || (pair[0].line > 0 && pair[0].owner != Owner::Library));
    let is_startup = |name: &str| name.starts_with('_') && has_lines;
    let calls = pairs.filter(|pair| pair[0].owner == Owner::User || !is_startup(&pair[0].function));
    let calls = Vec::from_iter(
        calls.map(|pair| located(&pair[0], format!("`{}` calls `{}`", pair[0].function, pair[1].function))),
    );
    calls[calls.len().saturating_sub(MAX_CALLS)..].to_vec()
}

/// The secrets that differ, what was replaced, the calls that lead to a leak, and last its place.
pub fn flow(places: &Places, comparison: &Comparison, leak: usize) -> Vec<Located> {
    let difference = &comparison.differences()[leak];
    let origins = difference.events[0].origins | difference.events[1].origins;
    let [left, right] = comparison.runs().each_ref().map(|run| run.given(true));
    let secrets =
        left.zip(right).filter(|(a, b)| a.bytes != b.bytes && (origins == 0 || a.origin & origins != 0));
    let origin = |(given, _): (&Given, _)| {
        let secret = match (given.source, places.variable(given)) {
            (Source::Unset, _) => "memory that was never written".to_owned(),
            (_, Some(name)) => format!("`{name}`"),
            (_, None) => "this secret".to_owned(),
        };
        located(&places.own(&given.stack), format!("{DIFFER_IN} {secret}"))
    };
    let mut flow = Vec::from_iter(secrets.take(MAX_SECRETS).map(origin));
    let replaced =
        comparison.runs()[1].replacements[..difference.replacements].iter().rev().take(MAX_SECRETS).rev();
    flow.extend(replaced.map(|own| {
        located(&places.own(&own.stack), "run 2 goes on with run 1's bytes in place of these".to_owned())
    }));
    flow.dedup();

    let trail = places.trail(&difference.stack);
    flow.extend(calls(&trail));
    let unlined = (trail.innermost > trail.lined).then(|| trail.calls[trail.innermost].function.as_str());
    let mut message = format!("a secret decides {}", matter(difference.sight));
    message.extend(trail.callee().or(unlined).map(|callee| format!(", inside `{callee}`")));
    let first = (leak > 0).then(|| places.own(&comparison.differences()[0].stack));
    let first = first.filter(|first| (&first.file, first.line) != (&trail.own().file, trail.own().line));
    message.extend(first.map(|first| format!("; these runs first differ at {}", whereabouts(&first))));
    flow.push(located(trail.own(), message));
    flow
}
