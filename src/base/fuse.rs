//! Lets work be tried where no process could be ended to stop it. The thread unwinds once its fuse has burnt
//! down, or when it is about to do something that cannot be stopped.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

/// The clock is read at one check in so many, as that costs more than making a term.
const CHECKS_PER_LOOK: u32 = 16;

thread_local! {
    static CHECKS: Cell<u32> = const { Cell::new(0) };
    static END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// `None` if the work has been cut short, or has panicked.
pub fn within<T>(length: Duration, work: impl FnOnce() -> T) -> Option<T> {
    END.set(Some(Instant::now() + length));
    let result = catch_unwind(AssertUnwindSafe(work));
    END.set(None);
    result.ok()
}

/// For work that is near its end, which would be a waste to do again.
pub fn lengthen(by: Duration) {
    END.set(END.get().map(|end| end + by));
}

/// For work that keeps its own limits of time and memory, and would be a waste to do again.
pub fn paused<T>(work: impl FnOnce() -> T) -> T {
    let left = END.take().map(|end| end.saturating_duration_since(Instant::now()));
    let result = work();
    END.set(left.map(|left| Instant::now() + left));
    result
}

/// Unwinds if this thread has a fuse that has burnt down.
pub fn check() {
    let is_due = || CHECKS.replace(CHECKS.get().wrapping_add(1)).is_multiple_of(CHECKS_PER_LOOK);
    if END.get().is_some_and(|end| is_due() && Instant::now() > end) {
        blow();
    }
}

/// Unwinds if this thread has a fuse.
pub fn blow() {
    if END.take().is_some() && !std::thread::panicking() {
        resume_unwind(Box::new("the fuse has blown"));
    }
}
