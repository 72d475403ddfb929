//! How a Linux process uses this processor: the System V psABI, and the numbers of the system calls.

use std::rc::Rc;

use super::control::{Ending, Question};
use super::cpu::{Level, has_subleaves, identity};
use super::lifter::{Context, decode, lift};
use super::listing::{assembly, outline};
use super::operands::{BYTE, Lifter};
use super::registers::*;
use crate::front::linux::{Convention, Process, Processor, SystemCall};
use crate::kernel::flat::{Block, Holder, Interrupt, Label, Machine, Origin, Served, Service, Sight, Source};

pub struct X86(pub Level);

/// What `arch_prctl` is asked to set the base of `fs`.
const SET_FS: u64 = 0x1002;

/// The low half of a register.
const HALF_BYTES: usize = 4;

/// The number of each system call. Those with no model are listed only to be named.
const CALLS: &[(u64, &str, Option<SystemCall>)] = {
    use SystemCall::*;
    &[
        (0, "read", Some(Read)),
        (1, "write", Some(Write)),
        (2, "open", Some(Open)),
        (3, "close", Some(Close)),
        (4, "stat", Some(Status)),
        (5, "fstat", Some(DescriptorStatus)),
        (6, "lstat", Some(Status)),
        (7, "poll", Some(Poll)),
        (8, "lseek", Some(Seek)),
        (9, "mmap", Some(Map)),
        (10, "mprotect", Some(Protect)),
        (11, "munmap", Some(Unmap)),
        (12, "brk", Some(Break)),
        (13, "rt_sigaction", Some(SignalAction)),
        (14, "rt_sigprocmask", Some(SignalMask)),
        (16, "ioctl", Some(Control)),
        (17, "pread64", Some(ReadAt)),
        (18, "pwrite64", None),
        (19, "readv", Some(ReadPieces)),
        (20, "writev", Some(WritePieces)),
        (21, "access", Some(Access)),
        (22, "pipe", None),
        (23, "select", None),
        (24, "sched_yield", Some(Ignored(0))),
        (25, "mremap", Some(Missing)),
        (28, "madvise", Some(Advise)),
        (32, "dup", None),
        (33, "dup2", None),
        (35, "nanosleep", Some(Sleep(0))),
        (37, "alarm", None),
        (39, "getpid", Some(Identity)),
        (41, "socket", Some(Refused)),
        (53, "socketpair", Some(Refused)),
        (56, "clone", Some(Clone)),
        (57, "fork", Some(Clone)),
        (58, "vfork", Some(Clone)),
        (59, "execve", Some(Clone)),
        (60, "exit", Some(Exit)),
        (61, "wait4", None),
        (62, "kill", Some(Kill)),
        (63, "uname", Some(SystemName)),
        (72, "fcntl", Some(DescriptorControl)),
        (76, "truncate", Some(Refused)),
        (79, "getcwd", Some(Missing)),
        (80, "chdir", None),
        (82, "rename", Some(Refused)),
        (83, "mkdir", Some(Refused)),
        (84, "rmdir", Some(Refused)),
        (85, "creat", Some(Refused)),
        (87, "unlink", Some(Refused)),
        (89, "readlink", Some(ReadLink)),
        (96, "gettimeofday", Some(TimeOfDay)),
        (97, "getrlimit", Some(Limit)),
        (98, "getrusage", None),
        (99, "sysinfo", Some(Missing)),
        (100, "times", None),
        (101, "ptrace", None),
        (102, "getuid", Some(Identity)),
        (104, "getgid", Some(Identity)),
        (107, "geteuid", Some(Identity)),
        (108, "getegid", Some(Identity)),
        (110, "getppid", Some(Identity)),
        (131, "sigaltstack", Some(SignalStack)),
        (149, "mlock", Some(Lock)),
        (150, "munlock", Some(Lock)),
        (151, "mlockall", Some(Ignored(1))),
        (152, "munlockall", Some(Ignored(0))),
        (157, "prctl", Some(ProcessControl)),
        (186, "gettid", Some(Identity)),
        (200, "tkill", Some(Kill)),
        (201, "time", Some(Time)),
        (202, "futex", Some(Futex)),
        (204, "sched_getaffinity", Some(Affinity)),
        (217, "getdents64", None),
        (218, "set_tid_address", Some(Identity)),
        (228, "clock_gettime", Some(ClockTime)),
        (229, "clock_getres", None),
        (230, "clock_nanosleep", Some(Sleep(2))),
        (231, "exit_group", Some(Exit)),
        (234, "tgkill", Some(KillThread)),
        (257, "openat", Some(OpenAt)),
        (258, "mkdirat", Some(Refused)),
        (262, "newfstatat", Some(StatusAt)),
        (263, "unlinkat", Some(Refused)),
        (264, "renameat", Some(Refused)),
        (267, "readlinkat", Some(ReadLinkAt)),
        (269, "faccessat", Some(AccessAt)),
        (271, "ppoll", Some(PollFor)),
        (273, "set_robust_list", Some(Ignored(2))),
        (293, "pipe2", None),
        (298, "perf_event_open", None),
        (302, "prlimit64", Some(ProcessLimit)),
        (316, "renameat2", Some(Refused)),
        (318, "getrandom", Some(Random)),
        (319, "memfd_create", None),
        (322, "execveat", Some(Clone)),
        (325, "mlock2", Some(Lock)),
        (332, "statx", Some(Absent)),
        (334, "rseq", Some(Absent)),
        (435, "clone3", Some(Clone)),
        (439, "faccessat2", Some(AccessAt)),
    ]
};
const ARCH_PRCTL: u64 = 158;

const CONVENTION: Convention = Convention {
    slots: SLOTS,
    stack_pointer: RSP,
    arguments: [RDI, RSI, RDX],
    result: RAX,
    system_arguments: [RDI, RSI, RDX, R10, R8, R9],
};

fn system_call(process: &Process, machine: &mut dyn Machine, site: u64) -> Served {
    let number = machine.shown(Sight::Argument, Holder::Slot(RAX))?;
    match CALLS.iter().find(|(own, ..)| *own == number) {
        Some((_, name, Some(SystemCall::Clone))) => {
            Err(Interrupt::Unmodelled(format!("a second thread or process (`{name}`)")))
        }
        Some((.., Some(call))) => process.system_call(machine, *call, site),
        Some((_, name, None)) => Err(Interrupt::Unmodelled(format!("the system call `{name}`"))),
        None if number == ARCH_PRCTL && machine.number(Holder::Slot(RDI))? == SET_FS => {
            machine.transfer(Holder::Slot(RSI), Holder::Slot(FS_BASE));
            machine.set(Holder::Slot(RAX), 0);
            Ok(())
        }
        None if number == ARCH_PRCTL => process.system_call(machine, SystemCall::Absent, site),
        None => Err(Interrupt::Unmodelled(format!("the system call number {number}"))),
    }?;
    // The instruction itself overwrites these.
    [RCX, R11].into_iter().for_each(|register| machine.set(Holder::Slot(register), 0));
    Ok(())
}

fn answer(
    process: &Process,
    level: Level,
    question: Question,
    machine: &mut dyn Machine,
    site: u64,
) -> Served {
    match question {
        Question::SystemCall => system_call(process, machine, site)?,
        Question::ClientRequest => {
            let request = machine.number(Holder::Slot(RAX))?;
            let reply = process.client_request(machine, request)?;
            reply.inspect(|reply| machine.set(Holder::Slot(RDX), *reply));
        }
        Question::Identity => {
            let leaf = machine.shown(Sight::Argument, Holder::Slot(RAX))? as u32;
            let subleaf = if has_subleaves(leaf) {
                machine.shown(Sight::Argument, Holder::Slot(RCX))? as u32
            } else {
                0
            };
            for (register, value) in [RAX, RBX, RCX, RDX].into_iter().zip(identity(level, leaf, subleaf)) {
                machine.set(Holder::Slot(register), value.into());
            }
        }
        Question::Ticks => {
            let ticks = process.draw_word(machine, Source::Clock)?;
            machine.transfer(Holder::Memory(ticks, HALF_BYTES), Holder::Slot(RAX));
            machine.transfer(Holder::Memory(ticks + HALF_BYTES as u64, HALF_BYTES), Holder::Slot(RDX));
        }
        Question::Random(register, width) => {
            let random = process.draw_word(machine, Source::Random)?;
            machine.transfer(Holder::Memory(random, (width / BYTE) as usize), Holder::Slot(register));
        }
        Question::Mode { register, mask, first } => {
            if (machine.number(Holder::Slot(register))? ^ first) & mask != 0 {
                return Err(Interrupt::Unmodelled("a change of the floating-point mode".to_owned()));
            }
        }
        Question::NewFrame => process.new_frame(machine, HANDED.map(Holder::Slot), Holder::Slot(UNSET))?,
    }
    Ok(())
}

impl X86 {
    fn within<T>(&self, process: &Rc<Process>, action: impl FnOnce(&Context) -> T) -> T {
        let level = self.0;
        let service = |question: Question, site: u64| -> Service {
            let process = Rc::clone(process);
            Box::new(move |machine| answer(&process, level, question, machine, site))
        };
        let code = |address: u64| process.code(address);
        action(&Context { code: &code, service: &service, poisons_stack: process.world.poisons_unset })
    }
}

impl Processor for X86 {
    fn convention(&self) -> &'static Convention {
        &CONVENTION
    }

    fn registers(&self) -> Vec<u64> {
        let mut registers = vec![0; SLOTS];
        registers[MXCSR as usize] = FIRST_MXCSR;
        registers[X87_CONTROL as usize] = FIRST_X87_CONTROL;
        registers
    }

    fn lift(&self, process: &Rc<Process>, label: Label, until: Option<Label>) -> Block {
        self.within(process, |context| lift(context, label, until))
    }

    fn lift_return(&self, process: &Rc<Process>, label: Label, site: u64) -> Block {
        let mut lifter = Lifter::new();
        lifter.builder.origin = Origin { site, instructions: 1 };
        let ending = Ending::Return(lifter.pop());
        self.within(process, |context| lifter.finish(context, label, ending, label + 1))
    }

    fn assembly(&self, code: &[u8], address: u64) -> String {
        assembly(&decode(code, address))
    }

    fn outline(&self, code: &[u8]) -> Vec<String> {
        outline(code)
    }
}
