//! A compiled job, and the two ways to run it.

use std::ops::ControlFlow;

use super::pool::{Ending, Pool, Portable};
use super::{Effort, Job, Launch, Paths, StreamId};
use crate::error::Result;
use crate::model::Model;
use crate::watch::Limit;

/// A job compiled for one model. It is immutable, and shared between threads. Compiling takes about a millisecond.
pub struct Simulator<'m> {
    model: &'m Model,
}

/// How paths are cut into blocks. It never depends on the threads.
#[derive(Clone, Copy, Debug)]
pub enum BlockSize {
    /// 256 paths at first, and more as the run grows long.
    Growing,
    Even(u64),
}

/// One series of paths. Path `i` draws from `stream.nth(i)`.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub pool: &'a Pool,
    pub limit: Limit<'a>,
    pub stream: StreamId,
    /// At most this many; `u64::MAX` for no end.
    pub paths: u64,
    pub block_size: BlockSize,
}

pub struct Sampled<S> {
    pub state: S,
    /// Of the blocks that were merged.
    pub effort: Effort,
    pub ending: Ending,
}

impl<'m> Simulator<'m> {
    pub fn new(_model: &'m Model, _job: Job) -> Result<Self> {
        todo!()
    }

    /// Runs paths on all threads and ranks. Each block is summarised where it ran, and the summaries are merged into
    /// `state` in the order of the paths until `merge` breaks. `merge` holds up the others, so keep it short; and as it may
    /// run on one rank only, it may change nothing but `state`.
    pub fn fold<'l, S: Portable, T: Portable>(
        &self,
        _run: Run,
        _launch: impl Fn(u64) -> Launch<'l> + Sync,
        _summarise: impl Fn(&Paths) -> T + Sync,
        _state: S,
        _merge: impl FnMut(&mut S, T) -> ControlFlow<()> + Send,
    ) -> Result<Sampled<S>> {
        todo!()
    }

    /// Scratch memory for running paths on this thread, inside a block of `Pool::fold`.
    pub fn runner(&self) -> Runner<'_> {
        todo!()
    }
}

pub struct Runner<'s> {
    simulator: &'s Simulator<'s>,
}

impl Runner<'_> {
    /// Runs `count` paths; a few hundred fill the lanes. `None` if `abandoned` came true first.
    pub fn run<'l>(
        &mut self,
        _stream: StreamId,
        _count: u64,
        _launch: impl Fn(u64) -> Launch<'l>,
        _abandoned: &dyn Fn() -> bool,
    ) -> Result<Option<Paths>> {
        todo!()
    }
}
