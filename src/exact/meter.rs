//! Counts the work of exploring and solving, and ends it when its budget or its time runs out.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::error::{Error, ErrorKind, Result};
use crate::watch::Limit;

/// An amount of work that takes roughly a nanosecond. It is counted from sizes, never read from the clock.
pub type Cost = u64;

/// Callers count work in simulated steps.
pub const STEP: Cost = 5;
/// One entry of a matrix, in a sweep of an iteration.
pub const SWEPT_ENTRY: Cost = 2;
/// One entry or state of a matrix, where they are not visited in order.
pub const VISITED_ENTRY: Cost = 6;

/// The work between two looks at the limit.
const BETWEEN_LOOKS: Cost = 1 << 21;

/// Only one thread charges a meter, so that the count does not depend on the threads. Others may hold it.
pub struct Meter<'a> {
    pub limit: Limit<'a>,
    allowed: Cost,
    spent: AtomicU64,
    /// It stays behind `spent` once the work has to end.
    next_look: AtomicU64,
    was_stopped: AtomicBool,
}

impl<'a> Meter<'a> {
    pub fn new(allowed: Cost, limit: Limit<'a>) -> Self {
        Self { limit, allowed, spent: 0.into(), next_look: 0.into(), was_stopped: false.into() }
    }

    pub fn spent(&self) -> Cost {
        self.spent.load(Relaxed)
    }

    pub fn left(&self) -> Cost {
        self.allowed.saturating_sub(self.spent())
    }

    pub fn is_exhausted(&self) -> bool {
        self.spent() > self.allowed
    }

    /// Whether an error came from the end of the budget or of the time, so that another try could get further.
    pub fn has_caused(&self, error: &Error) -> bool {
        error.kind() == ErrorKind::Stopped || (error.kind() == ErrorKind::TooLarge && self.is_exhausted())
    }

    /// Counts work that is done already, or has to be finished whatever it costs.
    #[inline]
    pub fn charge(&self, cost: Cost) {
        self.spent.store(self.spent().saturating_add(cost), Relaxed);
    }

    /// Counts work, and gives an error if the budget is used up or the limit reached.
    #[inline]
    pub fn spend(&self, cost: Cost) -> Result<()> {
        self.charge(cost);
        if self.is_due() { self.look() } else { Ok(()) }
    }

    /// As `spend`, and now and then tells the watcher how many `unit`s have been solved.
    #[inline]
    pub fn spend_solving(&self, cost: Cost, done: u64, total: Option<u64>, unit: &str) -> Result<()> {
        self.charge(cost);
        if !self.is_due() {
            return Ok(());
        }
        self.limit.watcher.progress("solving", done, total, unit);
        self.look()
    }

    /// An error, with the budget used up, unless it has room for this much.
    pub fn require(&self, cost: Cost) -> Result<()> {
        self.spend(if cost > self.left() { self.left() + 1 } else { 0 })
    }

    #[inline]
    fn is_due(&self) -> bool {
        self.spent() >= self.next_look.load(Relaxed)
    }

    #[cold]
    fn look(&self) -> Result<()> {
        if self.was_stopped.load(Relaxed) || self.limit.reached() {
            self.was_stopped.store(true, Relaxed);
            return Err(stopped());
        }
        if self.is_exhausted() {
            return Err(Error::too_large("the exact engine needs more work than it was given"));
        }
        self.next_look.store((self.spent() + BETWEEN_LOOKS).min(self.allowed.saturating_add(1)), Relaxed);
        Ok(())
    }
}

pub fn stopped() -> Error {
    Error::stopped("the exact engine was stopped before it had a certified value")
}
