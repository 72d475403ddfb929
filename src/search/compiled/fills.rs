//! Pairs for a secret that is too long to get terms. It is filled with a number that some part of it is compared with.

use std::collections::BTreeSet;

use super::pairs::as_stored;
use super::trials::{Course, Method, Trials};
use crate::kernel::compiled::{Limits, Run};
use crate::kernel::core::Channels;
use crate::kernel::flat::{Request, Step};

/// A shorter secret is left to the solver.
pub const LONG_SECRET: usize = 1 << 12;
/// The most numbers that are tried.
const MAX_NUMBERS: usize = 4;

/// The first few numbers that a run on the harness's own bytes compares a secret with.
fn compared(booted: &Run, channels: Channels, limits: Limits) -> BTreeSet<u64> {
    let mut numbers = BTreeSet::new();
    let mut run = booted.with(&as_stored, channels, limits);
    while numbers.len() < MAX_NUMBERS
        && run.advance_watched(&mut |run, step, _| {
            if let Step::ApplyTo { op, a, b, .. } = *step {
                let is_secret = run.position().slots[a as usize].marks != 0;
                numbers.extend((is_secret && op.kind.is_comparison() && b != 0).then_some(b));
            }
        })
    {}
    numbers
}

/// Tries each such number against the harness's own bytes, until there is a finding.
pub fn search(booted: &Run, channels: Channels, limits: Limits, trials: &mut dyn Trials) {
    for number in compared(booted, channels, limits) {
        let width = (u64::BITS - number.leading_zeros()).div_ceil(u8::BITS).next_power_of_two() as usize;
        let filled = |request: Request| match request.stored.len() {
            length if request.is_secret && length >= LONG_SECRET => {
                number.to_le_bytes()[..width].repeat(length.div_ceil(width))[..length].to_vec()
            }
            _ => as_stored(request),
        };
        trials.run(
            [Course::plain(&as_stored), Course::plain(&filled)],
            Method::Random,
            limits.steps,
            &|| true,
        );
        if trials.has_findings() {
            return;
        }
    }
}
