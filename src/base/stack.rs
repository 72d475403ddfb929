//! Room on the stack, for inputs of any depth.

use std::any::Any;

/// The stack of a thread that checks a program: the first of these for which there is room.
const STACK_BYTES: [usize; 3] = [256 << 20, 32 << 20, 4 << 20];

/// More than any one level of a recursion takes, and how much is added when less is left.
const RED_ZONE: usize = 256 << 10;
const GROWTH: usize = 8 << 20;

/// Runs one level of a recursion whose depth the input decides, growing the stack as needed.
pub fn deep<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(RED_ZONE, GROWTH, level)
}

/// A list in a tree whose depth the input decides. Copying and dropping it can grow the stack.
#[derive(Debug)]
pub struct Nested<T>(pub Vec<T>);

impl<T> Default for Nested<T> {
    fn default() -> Self {
        Nested(Vec::new())
    }
}

impl<T: Clone> Clone for Nested<T> {
    fn clone(&self) -> Self {
        Nested(deep(|| self.0.clone()))
    }
}

impl<T> Drop for Nested<T> {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            deep(|| self.0.clear());
        }
    }
}

impl<T> std::ops::Deref for Nested<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// Runs `work` on a new thread with a large stack; `Err` holds the message of a panic.
///
/// Terms and the Z3 context are thread-local, so the work also starts from a clean slate, and its
/// result cannot depend on what was checked before it.
pub fn isolated<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, String> {
    let work = std::sync::Mutex::new(Some(work));
    let take = || work.lock().ok().and_then(|mut work| work.take()).map(|work| work());
    std::thread::scope(|scope| {
        let thread = STACK_BYTES
            .into_iter()
            .skip(usize::from(!has_room(2 * STACK_BYTES[0])))
            .find_map(|size| std::thread::Builder::new().stack_size(size).spawn_scoped(scope, take).ok())
            .ok_or("cannot start a thread")?;
        thread.join().map_err(message)?.ok_or_else(|| "the thread did not run".to_owned())
    })
}

/// Whether a stack of this size fits into the address space. The largest must leave as much again for all else.
fn has_room(size: usize) -> bool {
    std::thread::Builder::new().stack_size(size).spawn(|| ()).is_ok_and(|thread| thread.join().is_ok())
}

fn message(panic: Box<dyn Any + Send>) -> String {
    let literal = || panic.downcast_ref::<&str>().map(|text| (*text).to_owned());
    panic.downcast_ref::<String>().cloned().or_else(literal).unwrap_or_default()
}
