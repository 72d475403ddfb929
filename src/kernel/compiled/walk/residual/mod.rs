//! Hot blocks, specialised for the marks that they meet. It is partial evaluation, arranged in trees of traces as a
//! tracing compiler arranges it.
//!
//! In constant-time code most operations have a secret result whatever the known values are, and the walk need not
//! compute that again. What is left of a block is its *residual*: the operations on known values, such as pointers
//! and counters, and a guard for each slot and each load, which checks that it has the marks that were assumed.
//! Where a guard fails, the slots get the values that they have before that step, and another residual or the
//! plain walk goes on from there.

mod instruction;
mod recorder;
mod trace;

use rustc_hash::FxHashMap;

use super::marks::Touched;
use super::state::State;
use crate::kernel::flat::Block;
use trace::{Exit, Residual, Trace};

/// A residual is made at this visit.
const HOT: u32 = 48;
/// Fewer steps than this are not worth looking one up.
const LEAST_STEPS: usize = 6;
/// The most guards that may fail on one way through a block.
const MAX_SIDE_EXITS: usize = 8;
/// The most steps that all residuals together may stand for. It is some 100 MB.
const MAX_STEPS: usize = 2_000_000;

/// The traces of a walk, by their blocks and first steps.
#[derive(Default)]
pub struct Residuals {
    traces: FxHashMap<(*const Block, usize), Trace>,
    steps: usize,
}

impl Residuals {
    /// Does the steps of a block from `step` on, as far as residuals cover them, and gives the first that is left.
    /// The runs have not parted, and secrets have no terms.
    #[inline(always)]
    pub fn follow(
        &mut self,
        block: &Block,
        mut step: usize,
        state: &mut State,
        touched: &mut Touched,
    ) -> usize {
        if block.steps.len() < step + LEAST_STEPS {
            return step;
        }
        let mut trace = self.traces.entry((std::ptr::from_ref(block), step)).or_default();
        for _ in 0..=MAX_SIDE_EXITS {
            if trace.residual.is_none() {
                trace.visits = trace.visits.saturating_add(1);
                if trace.visits == HOT && self.steps < MAX_STEPS {
                    let residual = recorder::record(&block.steps, step, state, touched);
                    self.steps += residual.end.step - step;
                    step = residual.end.take(&residual.registers, state);
                    trace.residual = Some(Box::new(residual));
                }
                break;
            }
            let Some(residual) = trace.residual.as_deref_mut() else { break };
            let Residual { instructions, steps, deferred, registers, writes, end, side_exits } = residual;
            let Some(failed) = instruction::run(instructions, registers, state) else {
                return end.take(registers, state);
            };
            instruction::run(deferred, registers, state);
            let exit = side_exits.entry(failed).or_insert_with(|| Exit::before(steps[failed], writes));
            step = exit.take(registers, state);
            trace = &mut exit.trace;
        }
        step
    }
}
