//! Hands blocks to the threads of one process and to other ranks, and puts their results back in order.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::leader::RemoteQueue;
use super::{Ending, Portable, decode_first};
use crate::watch::Limit;

/// How far claims may run ahead of the merge, for each rank. It bounds the memory that waits behind one slow block.
const LOOKAHEAD: u64 = 4096;
/// The most blocks that a rank gets at once, so that it leaves room for the others.
const LARGEST_GRANT: u64 = LOOKAHEAD / 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claim {
    Block(u64),
    /// None is free now. Only a claim that does not wait gets this.
    Later,
    Finished,
}

/// A worker's side of a fold.
pub trait Feed<T> {
    /// A worker that holds undelivered blocks must not wait: the others may be waiting for those.
    fn claim(&self, wait: bool) -> Claim;

    fn deliver(&self, block: u64, result: T);

    /// Whether the fold has ended, so that blocks under way are in vain.
    fn abandoned(&self) -> bool;
}

struct QueueState<T, M> {
    unclaimed: Range<u64>,
    next_to_merge: u64,
    waiting: BTreeMap<u64, T>,
    merge: M,
    satisfied: bool,
}

pub(super) struct Queue<'a, T, M> {
    state: Mutex<QueueState<T, M>>,
    merged: Condvar,
    closed: AtomicBool,
    ranks: u64,
    limit: Limit<'a>,
}

impl<'a, T, M: FnMut(T) -> ControlFlow<()>> Queue<'a, T, M> {
    pub fn new(blocks: Range<u64>, ranks: usize, limit: Limit<'a>, merge: M) -> Self {
        let state = QueueState {
            next_to_merge: blocks.start,
            unclaimed: blocks,
            waiting: BTreeMap::new(),
            merge,
            satisfied: false,
        };
        Self {
            state: Mutex::new(state),
            merged: Condvar::new(),
            closed: AtomicBool::new(false),
            ranks: ranks as u64,
            limit,
        }
    }

    /// How many more blocks may be claimed before the merge has to catch up.
    fn room(&self, state: &QueueState<T, M>) -> u64 {
        LOOKAHEAD * self.ranks - (state.unclaimed.start - state.next_to_merge)
    }

    fn state(&self) -> MutexGuard<'_, QueueState<T, M>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs one worker. If it panics, the others are let go and do not wait for its blocks.
    pub fn serve(&self, worker: impl FnOnce(&dyn Feed<T>)) {
        struct CloseOnPanic<'a>(&'a AtomicBool);
        impl Drop for CloseOnPanic<'_> {
            fn drop(&mut self) {
                self.0.fetch_or(std::thread::panicking(), Ordering::Relaxed);
            }
        }
        let _guard = CloseOnPanic(&self.closed);
        worker(self);
    }

    pub fn ending(self) -> Ending {
        let state = self.state();
        if state.satisfied {
            Ending::Satisfied
        } else if state.next_to_merge >= state.unclaimed.end {
            Ending::Exhausted
        } else {
            Ending::Stopped
        }
    }
}

impl<T, M: FnMut(T) -> ControlFlow<()>> Feed<T> for Queue<'_, T, M> {
    fn claim(&self, wait: bool) -> Claim {
        let mut state = self.state();
        loop {
            if state.unclaimed.is_empty() || self.abandoned() {
                return Claim::Finished;
            }
            if self.room(&state) > 0 {
                return state.unclaimed.next().map_or(Claim::Finished, Claim::Block);
            }
            if !wait {
                return Claim::Later;
            }
            let woken = self.merged.wait_timeout(state, Duration::from_millis(20));
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn deliver(&self, block: u64, result: T) {
        let state = &mut *self.state();
        let was_full = self.room(state) == 0;
        state.waiting.insert(block, result);
        while !state.satisfied
            && let Some(result) = state.waiting.remove(&state.next_to_merge)
        {
            state.next_to_merge += 1;
            state.satisfied = (state.merge)(result).is_break();
        }
        self.closed.fetch_or(state.satisfied, Ordering::Relaxed);
        if was_full {
            self.merged.notify_all();
        }
    }

    fn abandoned(&self) -> bool {
        if !self.closed.load(Ordering::Relaxed) && self.limit.reached() {
            self.closed.store(true, Ordering::Relaxed);
        }
        self.closed.load(Ordering::Relaxed)
    }
}

impl<T: Portable, M: FnMut(T) -> ControlFlow<()>> RemoteQueue for Queue<'_, T, M> {
    fn grant(&self, wanted: u64) -> Option<Range<u64>> {
        let state = &mut *self.state();
        let Range { start, end } = state.unclaimed;
        // Grants shrink towards the end, so that all ranks finish together.
        let fair_share = (end - start).div_ceil(2 * self.ranks);
        state.unclaimed.start += wanted.min(fair_share).min(LARGEST_GRANT).min(self.room(state));
        Some(start..state.unclaimed.start).filter(|blocks| !blocks.is_empty())
    }

    fn accept(&self, mut results: &[u8]) {
        while !results.is_empty() {
            let ((block, result), rest) = decode_first(results);
            self.deliver(block, result);
            results = rest;
        }
    }

    fn is_over(&self) -> bool {
        let state = self.state();
        self.abandoned() || state.next_to_merge >= state.unclaimed.end
    }
}
