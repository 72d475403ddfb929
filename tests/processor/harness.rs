//! Builds an executable of cases, and compares what it does on this processor and in impleak.

use std::fmt::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;

use fastrand::Rng;
use iced_x86::{Code, Encoder, FlowControl, Instruction, MemoryOperand};
use tempfile::TempDir;

use crate::case::{Case, Unit};
use crate::state::{self, STATE_ADDRESS, STATE_WORDS, State, WORD_BYTES};

const IMPLEAK: &str = env!("CARGO_BIN_EXE_impleak");

/// A case is run from so many states in a row, out of those that all cases share.
const RUNS: usize = 24;
const STATES: usize = 1_024;

/// The digests of so many cases fit in the 10,000 outputs that `impleak run` shows.
const BATCH: usize = 1_000;

/// Where the linker puts the code of the cases.
const CODE_ADDRESS: u64 = 0x100_0000;

/// What the driver is told of the layout.
const DEFINITIONS: [(&str, usize); 12] = [
    ("FLAGS", state::FLAGS),
    ("X87_CONTROL", state::X87_CONTROL),
    ("X87_STATUS", state::X87_STATUS),
    ("X87_STACK", state::X87_STACK),
    ("X87_LOADED", state::X87_LOADED),
    ("X87_STORED", state::X87_STORED),
    ("MMX", state::MMX),
    ("VECTORS", state::VECTORS),
    ("STATE_WORDS", STATE_WORDS),
    ("UNIT_MMX", Unit::Mmx as usize),
    ("UNIT_X87", Unit::X87 as usize),
    ("RUNS", RUNS),
];

pub struct Harness {
    folder: TempDir,
    cases: Vec<Case>,
    states: Vec<State>,
}

fn first_state(case: usize) -> usize {
    case * RUNS % (STATES - RUNS + 1)
}

fn words(bytes: &[u8]) -> Vec<u64> {
    bytes.chunks(WORD_BYTES).map(|word| u64::from_le_bytes(word.try_into().unwrap())).collect()
}

fn encoded(instruction: &Instruction, address: u64) -> Vec<u8> {
    let mut encoder = Encoder::new(u64::BITS);
    encoder.encode(instruction, address).unwrap();
    encoder.take_buffer()
}

/// Adds the code of a case, which ends with a jump through the word after the state.
fn assemble(case: &Case, code: &mut Vec<u8>) {
    const BRANCH_BYTES: u64 = 2;
    let way_back = MemoryOperand::with_displ(state::address_of(STATE_WORDS), WORD_BYTES as u32);
    let jump = Instruction::with1(Code::Jmp_rm64, way_back).unwrap();
    for (index, mut instruction) in case.instructions.iter().copied().chain([jump]).enumerate() {
        let address = CODE_ADDRESS + code.len() as u64;
        if !matches!(instruction.flow_control(), FlowControl::Next | FlowControl::IndirectBranch) {
            let skipped = encoded(&case.instructions[index + 1], address).len() as u64;
            instruction.set_near_branch64(address + BRANCH_BYTES + skipped);
        }
        code.extend(encoded(&instruction, address));
    }
}

impl Harness {
    pub fn new(rng: &mut Rng, cases: Vec<Case>) -> Harness {
        let states = (0..STATES).map(|_| state::random(rng)).collect();
        let harness = Harness { folder: TempDir::new().unwrap(), cases, states };
        harness.write_tables();
        harness.compile();
        harness
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes the files that `execute.S` includes.
    fn write_tables(&self) {
        let mut code = Vec::new();
        let mut cases = Vec::new();
        let mut patches = Vec::new();
        for (index, case) in self.cases.iter().enumerate() {
            let address = CODE_ADDRESS as usize + code.len();
            let before = patches.len();
            let after = before + case.before.len();
            let end = after + case.after.len();
            cases.push(
                [address, case.unit as usize, first_state(index), before, after, end].map(|own| own as u64),
            );
            patches
                .extend(case.before.iter().chain(&case.after).map(|own| [own.at as u64, own.kept, own.set]));
            assemble(case, &mut code);
        }
        std::fs::write(self.path("code"), code).unwrap();
        let tables = [
            ("cases", cases.as_flattened()),
            ("patches", patches.as_flattened()),
            ("states", self.states.as_flattened()),
        ];
        for (name, table) in tables {
            let bytes = Vec::from_iter(table.iter().flat_map(|word| word.to_le_bytes()));
            std::fs::write(self.path(name), bytes).unwrap();
        }
    }

    fn compile(&self) {
        std::fs::write(self.path("driver.c"), include_str!("driver.c")).unwrap();
        std::fs::write(self.path("execute.S"), include_str!("execute.S")).unwrap();
        let output = Command::new("gcc")
            .current_dir(self.folder.path())
            .args(["-O1", "-static", "-nostdlib", "-ffreestanding", "-fno-pie", "-fno-stack-protector"])
            .args(DEFINITIONS.map(|(name, value)| format!("-D{name}={value}")))
            .arg(format!("-Wl,--section-start=.cases={CODE_ADDRESS:#x}"))
            .arg(format!("-Wl,--section-start=.state={STATE_ADDRESS:#x}"))
            .args(["driver.c", "execute.S", "-o", "driver"])
            .output()
            .expect("gcc is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    fn on_processor(&self, arguments: &[String]) -> Result<Vec<u64>, String> {
        let output = Command::new(self.path("driver")).args(arguments).output().unwrap();
        match output.status.success() {
            true => Ok(words(&output.stdout)),
            false => Err(format!("on the processor: {}", output.status)),
        }
    }

    fn in_impleak(&self, arguments: &[String]) -> Result<Vec<u64>, String> {
        let output = Command::new(IMPLEAK)
            .args(["run", "--timeout", "600"])
            .arg(self.path("driver"))
            .args(arguments.iter().flat_map(|argument| ["--arg", argument]))
            .output()
            .unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        let bytes = text.lines().filter_map(|line| line.strip_prefix("output ")?.parse().ok());
        match output.status.success() {
            true => Ok(words(&Vec::from_iter(bytes))),
            false => Err(String::from_utf8_lossy(&output.stderr).trim().to_owned()),
        }
    }

    /// What the processor writes, and what impleak does.
    fn on_both(&self, cases: &Range<usize>, shown_run: Option<usize>) -> Result<[Vec<u64>; 2], String> {
        let mut arguments = vec![cases.start.to_string(), cases.end.to_string()];
        arguments.extend(shown_run.map(|run| run.to_string()));
        let modelled = self.in_impleak(&arguments)?;
        let real = self.on_processor(&arguments)?;
        let expected = cases.len() * if shown_run.is_some() { STATE_WORDS } else { 1 };
        assert_eq!([real.len(), modelled.len()], [expected; 2]);
        Ok([real, modelled])
    }

    pub fn refuses(&self, case: usize) -> bool {
        let arguments = [case, case + 1].map(|index| index.to_string());
        self.in_impleak(&arguments).is_err_and(|error| error.contains("is not modelled"))
    }

    /// The cases that differ or fail. A run that fails is halved until one case is left.
    fn failing(&self, cases: Range<usize>) -> Vec<usize> {
        let middle = cases.start.midpoint(cases.end);
        match self.on_both(&cases, None) {
            Ok([real, modelled]) => cases
                .zip(real.iter().zip(modelled))
                .filter(|(_, (a, b))| *a != b)
                .map(|(case, _)| case)
                .collect(),
            Err(_) if cases.len() == 1 => vec![cases.start],
            Err(_) => [self.failing(cases.start..middle), self.failing(middle..cases.end)].concat(),
        }
    }

    /// The first run of a case that differs: each word that does, and the registers and the memory that it names.
    fn difference(&self, index: usize) -> Result<String, String> {
        let case = &self.cases[index];
        let mut runs = (0..RUNS).map(|run| (run, self.on_both(&(index..index + 1), Some(run))));
        let differing = runs.find(|(_, both)| !both.as_ref().is_ok_and(|[real, modelled]| real == modelled));
        let (run, both) = differing.ok_or("it differs only among other cases")?;
        let [real, modelled] = both?;
        let mut first = self.states[first_state(index) + run];
        case.before.iter().for_each(|patch| first[patch.at] = first[patch.at] & patch.kept | patch.set);
        let mut text = String::new();
        for word in (0..STATE_WORDS).filter(|word| real[*word] != modelled[*word]) {
            let name = state::name_of(word);
            writeln!(text, "  {name} is {:#x}, and in impleak {:#x}", real[word], modelled[word]).unwrap();
        }
        let inputs =
            case.inputs().into_iter().map(|word| format!("{} {:#x}", state::name_of(word), first[word]));
        Ok(text + "  from " + &Vec::from_iter(inputs).join(", "))
    }

    /// Describes the cases in which impleak is not as the processor: one for each list of opcodes.
    pub fn disagreements(&self) -> Vec<String> {
        const MOST: usize = 20;
        let codes =
            |index: &mut usize| Vec::from_iter(self.cases[*index].instructions.iter().map(Instruction::code));
        let batches =
            (0..self.cases.len()).step_by(BATCH).map(|start| start..self.cases.len().min(start + BATCH));
        let mut failing = Vec::from_iter(batches.flat_map(|batch| self.failing(batch)));
        failing.dedup_by_key(codes);
        let describe = |index: usize| {
            let listing =
                self.cases[index].instructions.iter().map(|own| format!("{own} ({:?})", own.code()));
            let difference = self.difference(index).unwrap_or_else(|error| format!("  {error}"));
            format!("{}\n{difference}", Vec::from_iter(listing).join("; "))
        };
        failing.into_iter().take(MOST).map(describe).collect()
    }
}
