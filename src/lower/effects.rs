//! What a stretch of code may read and set.

use fixedbitset::FixedBitSet;

use crate::base::deep;
use crate::syntax::ast::{Cmd, CmdKind, Program, walk};

/// A set of slots.
pub type VarSet = FixedBitSet;

#[derive(Clone, PartialEq)]
pub struct Footprint {
    pub reads: VarSet,
    pub writes: VarSet,
}

/// The footprint of each procedure outside its own frame, calls included.
pub struct Effects {
    slots: usize,
    procs: Vec<Footprint>,
}

impl Effects {
    pub fn new(program: &Program) -> Self {
        let slots = program.vars.len();
        let mut effects = Effects { slots, procs: Vec::new() };
        effects.procs = vec![effects.of(&[]); program.procs.len()];
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (number, proc) in program.procs.iter().enumerate() {
                let mut footprint = effects.of(&proc.body);
                for var in &proc.frame {
                    footprint.reads.remove(var.slot());
                    footprint.writes.remove(var.slot());
                }
                changed |= footprint != effects.procs[number];
                effects.procs[number] = footprint;
            }
        }
        effects
    }

    pub fn empty(&self) -> VarSet {
        VarSet::with_capacity(self.slots)
    }

    pub fn of_call(&self, callee: u32) -> &Footprint {
        &self.procs[callee as usize]
    }

    pub fn of(&self, block: &[Cmd]) -> Footprint {
        let mut footprint = Footprint { reads: self.empty(), writes: self.empty() };
        walk(block, &mut |cmd| {
            self.add_reads(cmd, &mut footprint.reads);
            footprint.writes.extend(cmd.target().map(|var| var.slot()));
            if let CmdKind::Call { callee, .. } = cmd.kind {
                footprint.writes.union_with(&self.of_call(callee).writes);
            }
        });
        footprint
    }

    /// Adds what the command itself reads. A store reads the cells that it leaves alone.
    pub fn add_reads(&self, cmd: &Cmd, reads: &mut VarSet) {
        cmd.reads(&mut |var| reads.insert(var.slot()));
        match cmd.kind {
            CmdKind::Store(array, ..) => reads.insert(array.slot()),
            CmdKind::Call { callee, .. } => reads.union_with(&self.of_call(callee).reads),
            _ => {}
        }
    }

    /// The variables whose first values the block may read.
    pub fn read_before_set(&self, block: &[Cmd]) -> VarSet {
        let mut inputs = self.empty();
        self.first_reads(block, &mut self.empty(), &mut inputs);
        inputs
    }

    fn first_reads(&self, block: &[Cmd], set: &mut VarSet, inputs: &mut VarSet) {
        for cmd in block {
            let mut reads = self.empty();
            self.add_reads(cmd, &mut reads);
            inputs.extend(reads.difference(set));
            set.extend(cmd.target().map(|var| var.slot()));
            if let [first, second] = cmd.blocks()
                && first.len() + second.len() > 0
            {
                let mut other = set.clone();
                deep(|| self.first_reads(first, set, inputs));
                deep(|| self.first_reads(second, &mut other, inputs));
                set.intersect_with(&other);
            }
        }
    }
}
