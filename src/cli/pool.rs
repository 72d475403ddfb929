//! Hands jobs to worker processes, and ends a worker that passes a limit.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::worker::{Checked, Job, Reply};
use crate::base::isolated;
use crate::report::read::parse_json;

/// How long past its time limit a worker may take to say what it has.
const GRACE: Duration = Duration::from_millis(500);
/// Work that takes longer than this gets a progress bar.
const QUIET: Duration = Duration::from_millis(500);

/// Why a job has no final reply.
pub enum Cut {
    Time,
    Memory,
    Crash(String),
}

pub enum Ending {
    Reply(Reply),
    Cut { cause: Cut, interim: Option<Box<Checked>>, elapsed: Duration },
}

impl Cut {
    pub fn reason(&self, job: &Job) -> String {
        match self {
            Cut::Time => {
                format!("the time limit of {} s was reached (--timeout raises it)", job.options.timeout)
            }
            Cut::Memory => format!("the memory limit of {} MiB was reached (--memory raises it)", job.memory),
            Cut::Crash(how) => format!("the process that checked it crashed or was killed ({how})"),
        }
    }
}

struct Worker {
    child: Child,
    lines: Receiver<String>,
}

impl Drop for Worker {
    fn drop(&mut self) {
        // These fail only if the process has ended already.
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Worker {
    fn start(verbose: u8) -> io::Result<Worker> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("worker").args((0..verbose).map(|_| "-v")).stdin(Stdio::piped()).stdout(Stdio::piped());
        // Each file gets a new Z3 context, whose tables glibc would otherwise fault in page by page again.
        command.envs([
            ("MALLOC_TRIM_THRESHOLD_", "67108864"),
            ("MALLOC_MMAP_THRESHOLD_", "16777216"),
            ("MALLOC_TOP_PAD_", "8388608"),
        ]);
        let mut child = command.stderr(if verbose > 0 { Stdio::inherit() } else { Stdio::null() }).spawn()?;
        let ((sender, lines), out) = (mpsc::channel(), child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?);
        let worker = Worker { child, lines };
        std::thread::Builder::new().spawn(move || {
            BufReader::new(out).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        })?;
        Ok(worker)
    }

    fn ask(&mut self, job: &Job, started: Instant, interim: &mut Option<Box<Checked>>) -> Result<Reply, Cut> {
        let crash = |error: &dyn ToString| Cut::Crash(error.to_string());
        let line = serde_json::to_string(job).map_err(|error| crash(&error))? + "\n";
        self.child
            .stdin
            .as_mut()
            .map_or(Ok(()), |stdin| stdin.write_all(line.as_bytes()))
            .map_err(|error| crash(&error))?;
        loop {
            match self
                .lines
                .recv_timeout((job.options.time_limit() + GRACE).saturating_sub(started.elapsed()))
            {
                Ok(line) => match parse_json(&line).map_err(Cut::Crash)? {
                    Reply::Interim(known) => *interim = Some(known),
                    Reply::OutOfMemory => return Err(Cut::Memory),
                    reply => return Ok(reply),
                },
                Err(RecvTimeoutError::Timeout) => return Err(Cut::Time),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(self
                        .child
                        .wait()
                        .map_or_else(|error| crash(&error), |status| crash(&status)));
                }
            }
        }
    }
}

fn perform(worker: &mut Option<Worker>, job: &Job, verbose: u8) -> Ending {
    let (started, mut interim) = (Instant::now(), None);
    let ready = worker
        .take()
        .map_or_else(|| Worker::start(verbose), Ok)
        .map_err(|error| Cut::Crash(format!("cannot start it: {error}")));
    match ready.and_then(|mut ready| Ok((ready.ask(job, started, &mut interim)?, ready))) {
        Ok((reply, ready)) => {
            // After long work a worker may be slow to free its memory, which the next file would pay for.
            *worker = Some(ready).filter(|_| started.elapsed() < QUIET);
            Ending::Reply(reply)
        }
        Err(cause) => Ending::Cut { cause, interim, elapsed: started.elapsed() },
    }
}

/// The ending of each job, in order.
pub fn run_all(jobs: &[Job], workers: Option<std::num::NonZeroUsize>, verbose: u8) -> Vec<Ending> {
    let workers =
        workers.or(std::thread::available_parallelism().ok()).map_or(1, usize::from).min(jobs.len()).min(256);
    let (next, (sender, finished)) = (AtomicUsize::new(0), mpsc::channel());
    let mut endings: Vec<Option<Ending>> = jobs.iter().map(|_| None).collect();
    std::thread::scope(|scope| {
        for sender in vec![sender; workers] {
            let next = &next;
            let serve = move || {
                let mut worker = None;
                let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                    .take_while(|at| *at < jobs.len());
                { turns }.try_for_each(|at| sender.send((at, perform(&mut worker, &jobs[at], verbose)))).ok();
            };
            // Whatever jobs are left when no thread can start are reported below.
            std::thread::Builder::new().spawn_scoped(scope, || isolated(serve)).ok();
        }
        let (bar, started) = (
            ProgressBar::with_draw_target(Some(jobs.len() as u64), ProgressDrawTarget::hidden()),
            Instant::now(),
        );
        bar.set_style(
            ProgressStyle::with_template("{spinner} {bar:30} {pos}/{len} checked, {elapsed}")
                .unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        let mut shown = verbose > 0;
        loop {
            match finished.recv_timeout(Duration::from_millis(100)) {
                Ok((at, ending)) => {
                    endings[at] = Some(ending);
                    bar.inc(1);
                }
                Err(RecvTimeoutError::Timeout) => bar.tick(),
                Err(RecvTimeoutError::Disconnected) => break bar.finish_and_clear(),
            }
            if started.elapsed() > QUIET && !std::mem::replace(&mut shown, true) {
                bar.set_draw_target(ProgressDrawTarget::stderr());
            }
        }
    });
    let lost = || Ending::Cut {
        cause: Cut::Crash("no thread could be started".to_owned()),
        interim: None,
        elapsed: Duration::ZERO,
    };
    endings.into_iter().map(|ending| ending.unwrap_or_else(lost)).collect()
}
