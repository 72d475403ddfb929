//! What a walk holds besides its states: its terms, what it has met, and its limits.

use rustc_hash::FxHashMap;

use super::outcome::{Doubt, Flow, Listener, Stop, Walked};
use super::plan::{Plan, Setting};
use super::value::{Value, Values};
use crate::kernel::circuit::Wire;
use crate::kernel::core::flat::{Program, Site};
use crate::kernel::solver::circuits::CircuitSolver;

/// The steps between two looks at the clock.
const CLOCK_STEPS: u64 = 1 << 18;
/// The work of making a gate.
const WORK_OF_GATE: u64 = 80;

/// A term, and the guard of the path on which something was learnt of it.
pub struct Guarded {
    pub guard: Vec<Wire>,
    pub wire: Wire,
}

/// One call that takes an input. Its bytes are those of its wires, in order.
pub struct Input {
    pub guard: Vec<Wire>,
    pub is_secret: bool,
    pub parts: Vec<(Wire, usize)>,
}

/// A doubt that a later assumption may yet lift.
pub struct Open {
    pub doubt: Doubt,
    pub question: Vec<Wire>,
    /// The symbols from this one on were made after it.
    pub serial: u32,
}

/// The outcome that a case takes at a test, and what tells that test from any other.
#[derive(Clone, Copy)]
pub struct Decision {
    pub truth: bool,
    pub test: (u64, Wire),
}

/// What one case has met.
#[derive(Default)]
pub struct Case {
    pub steps: u64,
    pub decided: usize,
    /// How many of its decisions have been about each scalar.
    pub tested: FxHashMap<Wire, usize>,
    pub has_doubt: bool,
    pub inputs: Vec<Input>,
    /// The releases, and the events past which the walk went on in doubt. The runs agree on them.
    pub agreements: Vec<Guarded>,
    pub assumptions: Vec<Guarded>,
    pub open: Vec<Open>,
}

pub struct Walk<'a> {
    pub program: &'a dyn Program,
    pub plan: Plan,
    pub setting: Setting,
    pub listener: &'a mut dyn Listener,
    pub values: Values,
    pub solver: CircuitSolver,
    /// The open calls, and then the step that is being done.
    pub stack: Vec<Site>,
    pub decisions: Vec<Decision>,
    /// Whether a case has not repeated the tests that it should have.
    pub has_strayed: bool,
    pub case: Case,
    /// How often each place has been in doubt.
    pub doubted: FxHashMap<Vec<Site>, usize>,
    pub walked: Walked,
    /// Frames that are free for another call.
    pub frames: Vec<Vec<Value>>,
    /// The step at which to look at the limits again.
    pub next_look: u64,
    work: u64,
}

impl<'a> Walk<'a> {
    pub fn new(
        program: &'a dyn Program,
        plan: Plan,
        setting: Setting,
        listener: &'a mut dyn Listener,
    ) -> Self {
        let mut solver = CircuitSolver::new(setting.deadline);
        solver.scripts = setting.scripts.then(Vec::new);
        Walk {
            program,
            plan,
            setting,
            listener,
            values: Values { exact: plan.exact, ..Values::default() },
            solver,
            stack: Vec::new(),
            decisions: Vec::new(),
            has_strayed: false,
            case: Case::default(),
            doubted: FxHashMap::default(),
            walked: Walked::default(),
            frames: Vec::new(),
            next_look: 0,
            work: 0,
        }
    }

    /// Counts work, and looks at the limits. The steps of the first case are free.
    pub fn spend(&mut self, work: usize) -> Flow {
        self.work += work as u64;
        self.next_look = self.case.steps + CLOCK_STEPS;
        let steps = if self.walked.cases > 0 { self.case.steps } else { 0 };
        let gates = self.values.circuit.size() as u64 * WORK_OF_GATE;
        match () {
            () if self.setting.deadline.passed() => Err(Stop::Time.into()),
            () if self.work + self.solver.work + steps + gates > self.setting.budget => {
                Err(Stop::Budget.into())
            }
            () => Ok(()),
        }
    }
}
