//! The system calls, whatever their numbers, and those that need neither a descriptor nor a mapping.

use super::layout::{IDENTITY, STACK_BYTES, WORD_BYTES, word_at, words};
use super::process::Process;
use crate::kernel::flat::{Access, Holder, Interrupt, Machine, Served, Sight, Source};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SystemCall {
    Open,
    OpenAt,
    Close,
    Read,
    ReadAt,
    ReadPieces,
    Write,
    WritePieces,
    Seek,
    Status,
    StatusAt,
    DescriptorStatus,
    Access,
    AccessAt,
    ReadLink,
    ReadLinkAt,
    Control,
    DescriptorControl,
    Poll,
    /// The same, with a pointer to its time limit.
    PollFor,
    Map,
    Unmap,
    Protect,
    Advise,
    Break,
    Random,
    Time,
    TimeOfDay,
    ClockTime,
    SignalAction,
    SignalMask,
    SignalStack,
    Kill,
    KillThread,
    Futex,
    Limit,
    ProcessLimit,
    Affinity,
    SystemName,
    /// Any that gives the number of the process, of its user or of its group.
    Identity,
    Exit,
    /// Any that starts a thread, a process or a program.
    Clone,
    /// It sleeps for the time that this argument points to.
    Sleep(usize),
    /// It locks or unlocks a stretch of memory.
    Lock,
    ProcessControl,
    /// One with so many arguments that succeeds, and changes nothing that is modelled.
    Ignored(usize),
    /// One that this kernel does not have. The C library does without it.
    Absent,
    /// The same, where the program itself may go another way.
    Missing,
    /// One that would change a file, or open a socket.
    Refused,
}

impl SystemCall {
    /// How many of its first arguments are seen, whether or not the model reads them. Those that it takes only in some
    /// uses are not among them, as their registers may hold anything.
    fn arguments(self) -> usize {
        use SystemCall::*;
        match self {
            Ignored(count) => count,
            Sleep(time) => time + 1,
            Absent | Missing | Refused | ProcessControl | ClockTime | SignalStack | Kill => 1,
            Lock | TimeOfDay | KillThread | Affinity => 2,
            Random | Poll | PollFor | Futex | SignalAction | SignalMask | ProcessLimit => 3,
            _ => 0,
        }
    }
}

/// The errors, as a system call returns them.
pub mod errors {
    pub const NO_SUCH_FILE: u64 = 2_u64.wrapping_neg();
    pub const BAD_DESCRIPTOR: u64 = 9_u64.wrapping_neg();
    pub const NO_MEMORY: u64 = 12_u64.wrapping_neg();
    pub const DENIED: u64 = 13_u64.wrapping_neg();
    pub const INVALID: u64 = 22_u64.wrapping_neg();
    pub const TOO_MANY_FILES: u64 = 24_u64.wrapping_neg();
    pub const NOT_A_TERMINAL: u64 = 25_u64.wrapping_neg();
    pub const CANNOT_SEEK: u64 = 29_u64.wrapping_neg();
    pub const NO_SUCH_CALL: u64 = 38_u64.wrapping_neg();
}

/// `SIGILL`, `SIGTRAP`, `SIGABRT`, `SIGKILL` and `SIGSEGV`.
const FATAL_SIGNALS: [u32; 5] = [4, 5, 6, 9, 11];
const SIGNAL_ACTION_BYTES: usize = 32;
/// `sigaltstack` says that there is no such stack.
const NO_SIGNAL_STACK: [u64; 3] = [0, 2, 0];

const FUTEX_COMMAND: u32 = 0x7f;
const FUTEX_WAKE: u32 = 1;
/// `PR_SET_DUMPABLE`, `PR_SET_NAME` and `PR_SET_NO_NEW_PRIVS`.
const HARDENINGS: [u32; 3] = [4, 15, 38];
const STACK_LIMIT: u32 = 3;

/// The fields of `uname`, and the bytes of each.
const SYSTEM_NAME: [&str; 6] = ["Linux", "impleak", "6.1.0", "#1", "", ""];
const NAME_BYTES: usize = 65;

const MAX_PATH_BYTES: u64 = 4096;

/// One system call that is being made. Each argument that it reads is seen.
pub struct Request<'a> {
    pub process: &'a Process,
    pub machine: &'a mut dyn Machine,
    /// The instruction that makes it.
    pub site: u64,
}

impl Request<'_> {
    pub fn argument(&mut self, index: usize) -> Served<u64> {
        self.machine.shown(Sight::Argument, Holder::Slot(self.process.convention.system_arguments[index]))
    }

    /// Shows an argument whose value does not matter.
    fn show(&mut self, index: usize) -> Served {
        self.machine.show(Sight::Argument, Holder::Slot(self.process.convention.system_arguments[index]))
    }

    /// The seconds and the nanoseconds count towards the time, as the length of a copy does.
    fn sleep(&mut self, index: usize) -> Served<u64> {
        let time = self.argument(index)?;
        self.machine.check(time, 2 * WORD_BYTES, Access::Read)?;
        [time, time + WORD_BYTES]
            .into_iter()
            .try_for_each(|part| self.machine.show(Sight::Length, word_at(part)))?;
        Ok(0)
    }

    /// An argument that is an `int`.
    pub fn integer(&mut self, index: usize) -> Served<u32> {
        Ok(self.argument(index)? as u32)
    }

    pub fn path(&mut self, index: usize) -> Served<String> {
        let start = self.argument(index)?;
        let mut bytes = Vec::new();
        for address in start..start.saturating_add(MAX_PATH_BYTES) {
            self.machine.check(address, 1, Access::Read)?;
            match self.machine.shown(Sight::Argument, Holder::Memory(address, 1))? {
                0 => break,
                byte => bytes.push(byte as u8),
            }
        }
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Writes an answer where an argument points, unless that is 0.
    pub fn answer(&mut self, index: usize, bytes: &[u8]) -> Served<u64> {
        match self.argument(index)? {
            0 => Ok(0),
            address => self.machine.put(address, bytes).map(|()| 0),
        }
    }

    fn draw(&mut self, source: Source, index: usize, length: u64) -> Served<u64> {
        match self.argument(index)? {
            0 => Ok(0),
            address => self.machine.draw(self.process.input_kind(source), address, length).map(|()| 0),
        }
    }

    fn signal(&mut self, index: usize) -> Served<u64> {
        match self.integer(index)? {
            0 => Ok(0),
            signal if FATAL_SIGNALS.contains(&signal) => Err(Interrupt::Trap),
            signal => Err(Interrupt::Unmodelled(format!("the signal {signal}"))),
        }
    }

    fn limit(&mut self, kind: usize, answer: usize) -> Served<u64> {
        let limit = if self.integer(kind)? == STACK_LIMIT { STACK_BYTES } else { u64::MAX };
        self.answer(answer, &words(&[limit, u64::MAX]))
    }

    fn time(&mut self) -> Served {
        let copy = self.argument(0)?;
        self.machine.check(copy, if copy == 0 { 0 } else { WORD_BYTES }, Access::Write)?;
        let seconds = word_at(self.process.draw_word(self.machine, Source::Clock)?);
        self.machine.transfer(seconds, Holder::Slot(self.process.convention.result));
        if copy != 0 {
            self.machine.transfer(seconds, word_at(copy));
        }
        Ok(())
    }

    /// Gives what the call returns.
    fn make(&mut self, call: SystemCall) -> Served<u64> {
        use SystemCall::*;
        (0..call.arguments()).try_for_each(|index| self.show(index))?;
        match call {
            PollFor if self.argument(2)? != 0 => self.sleep(2).and_then(|_| self.use_files(Poll)),
            PollFor => self.use_files(Poll),
            Map | Unmap | Protect | Advise | Break => self.change_mapping(call),
            Random => {
                let length = self.argument(1)?;
                self.draw(Source::Random, 0, length).map(|_| length)
            }
            TimeOfDay => self.draw(Source::Clock, 0, 2 * WORD_BYTES),
            ClockTime => self.draw(Source::Clock, 1, 2 * WORD_BYTES),
            SignalAction => self.answer(2, &[0; SIGNAL_ACTION_BYTES]),
            SignalMask => self.answer(2, &words(&[0])),
            SignalStack => self.answer(1, &words(&NO_SIGNAL_STACK)),
            Kill => self.signal(1),
            KillThread => self.signal(2),
            Futex if self.integer(1)? & FUTEX_COMMAND == FUTEX_WAKE => Ok(0),
            Futex | Clone => Err(Interrupt::Unmodelled("a second thread or process".to_owned())),
            Limit => self.limit(0, 1),
            ProcessLimit => self.limit(1, 3),
            Affinity => self.answer(2, &words(&[1])).map(|_| WORD_BYTES),
            SystemName => {
                self.answer(0, SYSTEM_NAME.map(|field| format!("{field:\0<NAME_BYTES$}")).concat().as_bytes())
            }
            Identity => Ok(IDENTITY),
            Exit => Err(Interrupt::Exit),
            Ignored(_) | Lock => Ok(0),
            Sleep(index) => self.sleep(index),
            ProcessControl if HARDENINGS.contains(&self.integer(0)?) => Ok(0),
            Absent => Ok(errors::NO_SUCH_CALL),
            Missing | ProcessControl => {
                self.machine.remark(
                    "only for runs in which `getcwd`, `mremap`, `sysinfo` and most of `prctl` fail"
                        .to_owned(),
                );
                Ok(errors::NO_SUCH_CALL)
            }
            Refused => {
                self.machine
                    .remark("only for runs in which changing a file or opening a socket fails".to_owned());
                Ok(errors::DENIED)
            }
            _ => self.use_files(call),
        }
    }
}

impl Process {
    pub fn system_call(&self, machine: &mut dyn Machine, call: SystemCall, site: u64) -> Served {
        let mut request = Request { process: self, machine, site };
        if call == SystemCall::Time {
            return request.time();
        }
        let result = request.make(call)?;
        machine.set(Holder::Slot(self.convention.result), result);
        Ok(())
    }
}
