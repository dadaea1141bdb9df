//! Runs numbered blocks of work side by side, and merges their results in order.
//!
//! A method is a deterministic function of what its folds return. So every rank of a cluster can run the same method and
//! share only blocks and results, and a checkpoint is a record of folds. For that to hold, a method never looks at the
//! clock or the watcher to decide anything: it reads `Ending`, or asks `Pool::reached`.

mod queue;

use std::ops::{ControlFlow, Range};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::queue::Queue;
pub use self::queue::{Claim, Feed};
use crate::error::{Error, Result};
use crate::watch::Limit;

/// A value that can travel between threads and ranks, and into a checkpoint.
pub trait Portable: Serialize + DeserializeOwned + Send {}

impl<T: Serialize + DeserializeOwned + Send> Portable for T {}

/// Why a fold ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    /// The blocks ran out.
    Exhausted,
    /// The merge broke off.
    Satisfied,
    /// The time ran out, or the user interrupted.
    Stopped,
}

/// Expressions are walked recursively, and may be thousands deep.
pub const STACK_BYTES: usize = 256 << 20;

pub struct Pool {
    threads: rayon::ThreadPool,
}

impl Pool {
    /// With a thread for each core if no number is given.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
        Ok(Self { threads: builder.build().map_err(|cause| Error::new(format!("cannot start threads: {cause}")))? })
    }

    /// Calls `worker` once on each thread. Workers claim blocks from their feed and deliver the results.
    pub fn fold_with_workers<S: Portable, T: Portable>(
        &self,
        blocks: Range<u64>,
        limit: Limit,
        worker: impl Fn(&dyn Feed<T>) + Sync,
        mut state: S,
        mut merge: impl FnMut(&mut S, T) -> ControlFlow<()> + Send,
    ) -> (S, Ending) {
        let queue = Queue::new(blocks, limit, |result| merge(&mut state, result));
        self.threads.broadcast(|_| queue.serve(&worker));
        let ending = queue.ending();
        (state, ending)
    }

    /// Runs `work` on each block. It should ask its second argument now and then whether its block is still wanted, and
    /// return `None` if not.
    pub fn fold<S: Portable, T: Portable>(
        &self,
        blocks: Range<u64>,
        limit: Limit,
        work: impl Fn(u64, &dyn Fn() -> bool) -> Option<T> + Sync,
        state: S,
        merge: impl FnMut(&mut S, T) -> ControlFlow<()> + Send,
    ) -> (S, Ending) {
        let worker = |feed: &dyn Feed<T>| {
            while let Claim::Block(block) = feed.claim(true) {
                let Some(result) = work(block, &|| feed.abandoned()) else { return };
                feed.deliver(block, result);
            }
        };
        self.fold_with_workers(blocks, limit, worker, state, merge)
    }

    /// Runs work that is not cut into blocks, on one rank, where it may use rayon and look at the clock.
    pub fn once<T: Portable>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.threads.install(work)
    }

    /// Whether a limit has been reached, with one answer for all ranks.
    pub fn reached(&self, limit: Limit) -> bool {
        limit.reached()
    }
}
