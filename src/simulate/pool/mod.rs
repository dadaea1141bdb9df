//! Runs numbered blocks of work side by side, and merges their results in order.
//!
//! A method is a deterministic function of what its calls on the pool return. So every rank of a cluster can run the same
//! method and share only blocks and results, and a checkpoint is a record of those calls. For that to hold, a method never
//! looks at the clock or the watcher to decide anything: it reads `Ending`, or asks `Pool::reached`. Nor does it depend on
//! the order of a hash table that a call returned, or let a merge change anything but its state.

mod follower;
mod journal;
mod leader;
mod link;
#[cfg(feature = "mpi")]
pub mod mpi;
mod queue;
#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::journal::Journal;
pub use self::journal::{Keeper, Record};
pub use self::link::Link;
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

/// What a value answers. It goes with the value, so that a rank or a replay that is out of step is found out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Call {
    Fold(Range<u64>),
    Once,
    Reached,
    Stage,
    Input,
}

/// Expressions are walked recursively, and may be thousands deep.
pub const STACK_BYTES: usize = 256 << 20;

pub struct Pool {
    threads: rayon::ThreadPool,
    link: Option<Arc<Link>>,
    journal: Option<Journal>,
}

impl Pool {
    /// With a thread for each core if no number is given.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES);
        let threads = builder.thread_name(|_| "worker".to_owned()).build();
        let threads = threads.map_err(|cause| Error::system(format!("cannot start threads: {cause}")))?;
        Ok(Self { threads, link: None, journal: None })
    }

    /// Shares blocks with the other ranks, each of which must make the same calls on its own pool.
    pub fn linked(self, link: Arc<Link>) -> Self {
        Self { link: Some(link), ..self }
    }

    /// Answers calls from `record` as far as it goes, and gives the keeper a longer one now and then. For rank 0 only.
    pub fn recorded(self, record: Record, keeper: Box<dyn Keeper>) -> Self {
        Self { journal: Some(Journal::new(record, keeper)), ..self }
    }

    /// A call from inside `once` is part of that work: other ranks and the record never see it.
    fn link_and_journal(&self) -> (Option<&Link>, Option<&Journal>) {
        match self.threads.current_thread_index() {
            Some(_) => (None, None),
            None => (self.link.as_deref(), self.journal.as_ref()),
        }
    }

    /// Calls `worker` once on each thread. Workers claim blocks from their feed and deliver the results.
    pub fn fold_with_workers<S: Portable, T: Portable>(
        &self,
        blocks: Range<u64>,
        limit: Limit,
        worker: impl Fn(&dyn Feed<T>) + Sync,
        state: S,
        mut merge: impl FnMut(&mut S, T) -> ControlFlow<()> + Send,
    ) -> (S, Ending) {
        let (call, (link, journal)) = (Call::Fold(blocks.clone()), self.link_and_journal());
        if let Some(link) = link.filter(|link| !link.leads()) {
            return decode(&follower::follow(link, &self.threads, &call, &|stock| worker(stock)));
        }
        let folded = journal.and_then(|journal| journal.recall(&call)).unwrap_or_else(|| {
            let (mut next, mut state) =
                journal.and_then(|journal| journal.resume(&call)).unwrap_or((blocks.start, state));
            let queue = Queue::new(next..blocks.end, link.map_or(1, Link::ranks), limit, |result| {
                next += 1;
                merge(&mut state, result)?;
                journal.inspect(|journal| journal.advance(&call, &|| encode(&(next, &state))));
                ControlFlow::Continue(())
            });
            leader::lead(link, &self.threads, &call, &queue, &|| queue.serve(&worker));
            let ending = queue.ending();
            match journal {
                Some(journal) if ending == Ending::Stopped && journal.interrupted() => {
                    journal.suspend(Some((&call, encode(&(next, &state)))));
                }
                Some(journal) => journal.append(&call, encode(&(&state, ending))),
                None => {}
            }
            (state, ending)
        });
        link.inspect(|link| link.announce(&call, &encode(&folded)));
        folded
    }

    /// Runs `work` on each block. It should ask its second argument now and then whether the fold is abandoned, and return
    /// `None` if so, and only then.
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
                let Some(result) = work(block, &|| feed.abandoned()) else {
                    return assert!(feed.abandoned(), "a block that is still wanted has a result");
                };
                feed.deliver(block, result);
            }
        };
        self.fold_with_workers(blocks, limit, worker, state, merge)
    }

    /// Runs work that is not cut into blocks, on one rank, where it may use rayon and look at the clock.
    pub fn once<T: Portable>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.settle(&Call::Once, || self.threads.install(work))
    }

    /// How many blocks can run at once, with one answer for all ranks. Only a run that a time limit ends may depend on it.
    pub fn width(&self) -> usize {
        let ranks = self.link_and_journal().0.map_or(1, Link::ranks);
        self.once(|| ranks * rayon::current_num_threads())
    }

    /// Whether a limit has been reached, with one answer for all ranks.
    pub fn reached(&self, limit: Limit) -> bool {
        self.settle(&Call::Reached, || limit.reached())
    }

    /// Runs work whose only effect is to report results. Once it is done, a checkpoint keeps those in place of all the calls
    /// that led to them. `work` is told how long it ran before the checkpoint. `report` must not use the pool.
    pub fn stage<T: Portable + Clone>(
        &self,
        report: &mut dyn FnMut(T),
        work: impl FnOnce(Duration, &mut dyn FnMut(T)),
    ) {
        if let Some(results) = self.settle(&Call::Stage, || None::<Vec<T>>) {
            return results.into_iter().for_each(report);
        }
        let journal = self.link_and_journal().1;
        let mut results = Vec::new();
        work(journal.map_or(Duration::ZERO, Journal::open_stage), &mut |result| {
            results.extend(journal.map(|_| result.clone()));
            report(result);
        });
        journal.inspect(|journal| journal.close_stage(encode(&Some(results))));
    }

    /// A value that rank 0 finds or recalls, and all ranks get.
    fn settle<T: Portable>(&self, call: &Call, find: impl FnOnce() -> T) -> T {
        let (link, journal) = self.link_and_journal();
        if let Some(link) = link.filter(|link| !link.leads()) {
            return decode(&link.await_answer(call));
        }
        let value = journal.and_then(|journal| journal.recall(call)).unwrap_or_else(|| {
            let value = find();
            journal.inspect(|journal| match journal.interrupted() {
                true => journal.suspend(None),
                false => journal.append(call, encode(&value)),
            });
            value
        });
        link.inspect(|link| link.announce(call, &encode(&value)));
        value
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data serialises")
}

/// For what another rank of this run has encoded.
fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    decode_first(bytes).0
}

fn decode_first<T: DeserializeOwned>(bytes: &[u8]) -> (T, &[u8]) {
    postcard::take_from_bytes(bytes).expect("all ranks run one program")
}
