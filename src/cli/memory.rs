//! The memory limit.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// The memory limit for each file, in MiB.
pub const DEFAULT_MEMORY: u64 = 2048;

/// The time between two looks at the memory in use.
const INTERVAL: Duration = Duration::from_millis(20);

/// Calls `exceeded` once the process holds more than `limit` MiB, unless the guard is dropped first.
pub fn watch_memory(limit: u64, exceeded: impl FnOnce() + Send + 'static) -> mpsc::Sender<()> {
    let (guard, dropped) = mpsc::channel();
    let watch = move || {
        while dropped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
            if memory_stats::memory_stats().is_some_and(|used| used.physical_mem as u64 >> 20 >= limit) {
                return exceeded();
            }
        }
    };
    // Without the thread there is no limit, but the check itself is still right.
    std::thread::Builder::new().spawn(watch).ok();
    guard
}
