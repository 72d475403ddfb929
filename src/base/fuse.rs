//! Lets work be tried where no process could be ended to stop it. The thread unwinds once its fuse has burnt
//! down, or when it is about to do something that cannot be stopped.

use std::cell::Cell;
use std::time::{Duration, Instant};

thread_local! {
    static END: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub fn light(length: Duration) {
    END.set(Some(Instant::now() + length));
}

/// Unwinds if this thread has a fuse that has burnt down.
pub fn check() {
    if END.get().is_some_and(|end| Instant::now() > end) {
        blow();
    }
}

/// Unwinds if this thread has a fuse.
pub fn blow() {
    if END.take().is_some() {
        std::panic::resume_unwind(Box::new("the fuse has blown"));
    }
}
