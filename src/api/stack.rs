//! Expressions are walked recursively and may be thousands deep, while the caller's stack may be small.

use std::cell::Cell;

use crate::error::{Error, Result};
use crate::simulate::pool::STACK_BYTES;

thread_local! {
    static HAS_LARGE_STACK: Cell<bool> = const { Cell::new(false) };
}

/// Runs the work on a thread with a large stack, and waits for it.
pub fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if HAS_LARGE_STACK.get() {
        return work();
    }
    let work = || {
        HAS_LARGE_STACK.set(true);
        work()
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread = thread.map_err(|cause| Error::system(format!("cannot start a thread: {cause}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// For work that is too short to start a thread for, and that walks no expression deeper than this.
pub fn on_stack_for_depth<T: Send>(depth: u32, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    const FITS_ANY_STACK: u32 = 200;
    if depth <= FITS_ANY_STACK { work() } else { on_large_stack(work) }
}
