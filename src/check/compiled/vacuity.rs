//! Says why a `holds` has looked at nothing, and where. One run is watched to see what becomes of its secret.

use super::places::{Call, Owner, Places};
use super::wording::{ONLY_TRAPS, located, whereabouts};
use crate::base::Deadline;
use crate::kernel::compiled::{Given, Limits, Run, Vacuity, Walked};
use crate::kernel::core::Channels;
use crate::kernel::flat::Site;
use crate::report::Located;
use crate::search::compiled::as_stored;

/// A run is watched for so many instructions.
const WATCHED_STEPS: u64 = 5_000_000;

const UNREAD: &str = "no run reads a byte while it is secret";

enum Fate {
    /// The secret is overwritten or released in the block that ends here.
    Lost { stack: Vec<Site>, is_released: bool },
    /// The run ends, or returns from the function that has marked it. It has last been here.
    Left { stack: Vec<Site>, exits: bool },
}

/// What becomes of the last secret that a run takes.
fn watch(places: &Places, booted: &Run, deadline: Deadline) -> Option<(Given, Fate)> {
    let mut run = booted.with(&as_stored, Channels::default(), Limits { steps: WATCHED_STEPS, deadline });
    let mut watched: Option<(Given, Option<Fate>)> = None;
    let mut taken = 0;
    let mut last = Vec::new();
    while run.advance() {
        let inputs = &run.so_far().inputs;
        if let Some(given) =
            inputs[std::mem::replace(&mut taken, inputs.len())..].iter().rfind(|given| given.is_secret)
        {
            watched = Some((given.clone(), None));
            last.clone_from(&given.stack);
        }
        let Some((given, fate @ None)) = &mut watched else { continue };
        let stack = run.stack();
        let trail = places.trail(&stack);
        if !run.has_marks(given.address, given.bytes.len() as u64) {
            let is_released =
                run.is_at_service() && trail.callee().is_none() && run.holds(given.address, &given.bytes);
            *fate = Some(Fate::Lost { stack, is_released });
        } else if trail.own().owner == Owner::User {
            last = stack;
        } else if places.own(&last).owner == Owner::User {
            *fate = Some(Fate::Left { stack: last.clone(), exits: false });
        }
    }
    let (given, fate) = watched?;
    Some((given, fate.unwrap_or(Fate::Left { stack: last, exits: true })))
}

fn unread(places: &Places, given: &Given, fate: Fate) -> Located {
    let mark = places.own(&given.stack);
    let secret = places.variable(given).map_or_else(|| "the secret".to_owned(), |name| format!("`{name}`"));
    let at = |stack: &[Site]| whereabouts(&places.own(stack));
    let cause = match fate {
        Fate::Lost { stack, is_released: true } => format!("{secret} is released first, at {}", at(&stack)),
        Fate::Lost { stack, .. } => format!("{secret} is overwritten first, at {}", at(&stack)),
        Fate::Left { stack, exits: true } => {
            format!("the harness exits early, at {}, with {secret} unread", at(&stack))
        }
        Fate::Left { stack, .. } => format!(
            "the harness returns at {} with {secret} unread: it returns early, or marks it after the operation, \
             or the operation is optimised away because its result is not used",
            at(&stack)
        ),
    };
    located(&mark, format!("{UNREAD}: {cause}"))
}

pub fn explain(
    places: &Places,
    booted: &Run,
    vacuity: Vacuity,
    walked: &Walked,
    deadline: Deadline,
) -> Located {
    let first_input: Call = places.own(&booted.stack());
    match (vacuity, &walked.trap) {
        (Vacuity::OnlyTraps, Some(stack)) => located(&places.own(stack), ONLY_TRAPS.to_owned()),
        (Vacuity::Unread, _) => match watch(places, booted, deadline) {
            Some((given, fate)) => unread(places, &given, fate),
            None => located(&first_input, UNREAD.to_owned()),
        },
        (Vacuity::OneSecret, _) => {
            located(&first_input, "the assumptions leave no two different secrets".to_owned())
        }
        _ => located(&first_input, "no run passes the assumptions and ends".to_owned()),
    }
}
