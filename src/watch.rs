//! How progress gets out of the library, and cancellation in.

use std::time::{Duration, Instant};

/// Follows a computation, and may end it early. Its methods are called often, from any thread.
pub trait Watcher: Sync {
    /// `done` counts `unit`s of the named activity; `total` is the expected count, if one is known.
    fn progress(&self, _activity: &str, _done: u64, _total: Option<u64>, _unit: &str) {}

    /// Once this is true, the computation reports what holds so far.
    fn interrupted(&self) -> bool {
        false
    }
}

/// Watches nothing, and never interrupts.
impl Watcher for () {}

/// When a computation has to stop, and whom it tells of its progress.
#[derive(Clone, Copy)]
pub(crate) struct Limit<'a> {
    pub watcher: &'a dyn Watcher,
    pub deadline: Option<Instant>,
}

impl<'a> Limit<'a> {
    /// A limit that counts from now.
    pub fn new(watcher: &'a dyn Watcher, time: Option<Duration>) -> Self {
        Self { watcher, deadline: time.and_then(|time| Instant::now().checked_add(time)) }
    }

    /// A limit that ends after this share of the time that is left.
    pub fn share(&self, share: f64) -> Self {
        let now = Instant::now();
        let deadline = self.deadline.map(|end| now + end.saturating_duration_since(now).mul_f64(share));
        Self { deadline, ..*self }
    }

    pub fn reached(&self) -> bool {
        self.watcher.interrupted() || self.deadline.is_some_and(|end| Instant::now() >= end)
    }
}

/// Logs the time of a phase of the work when it is dropped.
pub(crate) struct Phase {
    name: &'static str,
    began: Instant,
}

pub(crate) fn phase(name: &'static str) -> Phase {
    Phase { name, began: Instant::now() }
}

impl Drop for Phase {
    fn drop(&mut self) {
        tracing::info!("{} took {:.3} s", self.name, self.began.elapsed().as_secs_f64());
    }
}
