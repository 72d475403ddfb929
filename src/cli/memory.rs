//! The memory limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// The memory limit for each file, in MiB.
pub const DEFAULT_MEMORY: u64 = 2048;

/// The time between two looks at the memory in use.
const INTERVAL: Duration = Duration::from_millis(20);

/// Watches the memory of the process until it is dropped.
pub struct Watch {
    /// In MiB.
    limit: Arc<AtomicU64>,
}

impl Watch {
    /// Calls `exceeded` once the process holds more than the limit.
    pub fn new(limit: u64, exceeded: impl FnOnce() + Send + 'static) -> Watch {
        let limit = Arc::new(AtomicU64::new(limit));
        let shared = Arc::downgrade(&limit);
        let watch = move || {
            std::thread::sleep(INTERVAL);
            while let Some(limit) = shared.upgrade().map(|limit| limit.load(Ordering::Relaxed)) {
                if memory_stats::memory_stats().is_some_and(|used| used.physical_mem as u64 >> 20 >= limit) {
                    return exceeded();
                }
                std::thread::sleep(INTERVAL);
            }
        };
        // Without the thread there is no limit, but the check itself is still right.
        std::thread::Builder::new().spawn(watch).ok();
        Watch { limit }
    }

    /// Ends the process with an error at the limit. `work` says what has passed it.
    pub fn ending(limit: u64, work: String) -> Watch {
        Watch::new(limit, move || {
            let text = format!("{work} takes more than the memory limit of {limit} MiB (--memory raises it)");
            super::output::warn(&crate::render::diagnostic(true, &text, None));
            super::scratch::exit(super::exit::Exit::Error as i32);
        })
    }

    pub fn set(&self, limit: u64) {
        self.limit.store(limit, Ordering::Relaxed);
    }
}
