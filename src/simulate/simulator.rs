//! A compiled job, and the two ways to run it.

use std::ops::{ControlFlow, Range};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::compile::{Compiled, compile};
use super::engine::{self, Engine};
use super::lanes::{CHUNK, InstructionSet, LANES};
use super::machine::{BlockSource, Machine};
use super::pool::{Claim, Ending, Feed, Pool, Portable};
use super::probe::Traps;

use super::{Effort, Job, Launch, Paths, StreamId};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::watch::Limit;

/// A job compiled for one model. It is immutable, and shared between threads. Compiling takes about a millisecond.
pub struct Simulator<'m> {
    pub(super) model: &'m Model,
    pub(super) job: Job,
    pub(super) compiled: Compiled,
    pub(super) engine: Box<dyn Engine>,
}

/// How paths are cut into blocks. It never depends on the threads.
#[derive(Clone, Copy, Debug)]
pub enum BlockSize {
    /// 256 paths at first, and more as the run grows long.
    Growing,
    Even(u64),
}

/// Paths in a run's first block.
const FIRST: u64 = 256;

impl BlockSize {
    /// With many measures, large blocks would not fit in the cache.
    fn for_measures(self, measures: usize) -> Self {
        if measures > 8 && matches!(self, Self::Growing) { Self::Even(FIRST) } else { self }
    }

    /// The index of a block's first path.
    fn start(self, block: u64) -> u64 {
        const BLOCKS_OF_A_SIZE: u64 = 64;
        const DOUBLINGS: u64 = 4;
        match self {
            Self::Even(size) => block.saturating_mul(size.max(1)),
            Self::Growing => {
                let doublings = (block / BLOCKS_OF_A_SIZE).min(DOUBLINGS);
                let before = FIRST * BLOCKS_OF_A_SIZE * ((1 << doublings) - 1);
                (block - doublings * BLOCKS_OF_A_SIZE).saturating_mul(FIRST << doublings).saturating_add(before)
            }
        }
    }

    /// The number of blocks that hold this many paths.
    fn blocks_for(self, paths: u64) -> u64 {
        let (mut low, mut high) = (0, paths);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if self.start(middle) < paths { (middle + 1, high) } else { (low, middle) };
        }
        low
    }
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

/// What a block sends to the merge.
#[derive(Serialize, Deserialize)]
struct Summary<T> {
    result: Result<T>,
    effort: Effort,
    found: Traps,
}

/// What the merge has made of the blocks so far.
#[derive(Serialize, Deserialize)]
struct Merged<S> {
    state: S,
    effort: Effort,
    next_block: u64,
    failure: Option<Error>,
    traps: Traps,
    /// Whether the traps have grown since the workers were given them.
    has_news: bool,
    wants_restart: bool,
}

impl<'m> Simulator<'m> {
    pub fn new(model: &'m Model, job: Job) -> Result<Self> {
        let (engine, reason) = engine::choose(model, &job);
        // A search compiles thousands of jobs inside its workers' blocks.
        if rayon::current_thread_index().is_none() {
            tracing::info!("simulating on the {} engine: {reason}", engine.name());
        }
        Self::on(model, job, engine, InstructionSet::best())
    }

    pub(super) fn on(model: &'m Model, job: Job, mut engine: Box<dyn Engine>, set: InstructionSet) -> Result<Self> {
        assert!(!job.measures.is_empty(), "a job measures something");
        let compiled = compile(model, &job, &mut *engine, set)?;
        Ok(Self { model, job, compiled, engine })
    }

    /// Runs paths on all threads and ranks. Each block is summarised where it ran, and the summaries are merged into
    /// `state` in the order of the paths until `merge` breaks. `merge` holds up the others, so keep it short; and as it may
    /// run on one rank only, it may change nothing but `state`.
    ///
    /// If the time runs out within the first block, as many of its first paths as are complete stand in for it.
    pub fn fold<'l, S: Portable, T: Portable>(
        &self,
        run: Run,
        launch: impl Fn(u64) -> Launch<'l> + Sync,
        summarise: impl Fn(&Paths) -> T + Sync,
        state: S,
        mut merge: impl FnMut(&mut S, T) -> ControlFlow<()> + Send,
    ) -> Result<Sampled<S>> {
        let run = Run { block_size: run.block_size.for_measures(self.job.measures.len()), ..run };
        let (effort, traps) = Default::default();
        let mut merged =
            Merged { state, effort, next_block: 0, failure: None, traps, has_news: false, wants_restart: false };
        let early = Mutex::new(None);
        // Traps reach other blocks only through the merge, which starts the workers anew, ever more rarely.
        loop {
            let (first_block, traps) = (merged.next_block, merged.traps.clone());
            let worker = |feed: &dyn Feed<Summary<T>>| {
                let mut source = FromPool {
                    feed,
                    run,
                    launch: &launch,
                    summarise: &summarise,
                    early: &early,
                    began: Instant::now(),
                };
                Machine::new(self, traps.clone(), false).run(run.stream, &mut source);
            };
            let mut merge_block = |merged: &mut Merged<S>, summary: Summary<T>| {
                merged.next_block += 1;
                merged.effort += summary.effort;
                merged.has_news |= merged.traps.absorb(summary.found);
                match summary.result {
                    Ok(result) => merge(&mut merged.state, result)?,
                    Err(error) => {
                        merged.failure = Some(error);
                        return ControlFlow::Break(());
                    }
                }
                merged.wants_restart = merged.has_news && merged.next_block >= 4 * first_block;
                if merged.wants_restart { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let blocks = first_block..run.block_size.blocks_for(run.paths);
            let ending;
            (merged, ending) = run.pool.fold_with_workers(blocks, run.limit, worker, merged, &mut merge_block);
            if ending == Ending::Stopped
                && merged.next_block == 0
                && run.limit.deadline.is_some()
                && let Some(summary) = run.pool.once(|| early.lock().unwrap_or_else(PoisonError::into_inner).take())
            {
                _ = merge_block(&mut merged, summary);
            }
            if let Some(error) = merged.failure {
                return Err(error);
            }
            if !merged.wants_restart {
                return Ok(Sampled { state: merged.state, effort: merged.effort, ending });
            }
            (merged.has_news, merged.wants_restart) = (false, false);
        }
    }

    /// Scratch memory for running paths on this thread, inside a block of `Pool::fold`. It learns where paths never end, so
    /// a block that is to be repeatable takes a new one.
    pub fn runner(&self) -> Runner<'_> {
        Runner(Machine::new(self, Traps::default(), true))
    }
}

struct FromPool<'a, 'l, T> {
    feed: &'a dyn Feed<Summary<T>>,
    run: Run<'a>,
    launch: &'a dyn Fn(u64) -> Launch<'l>,
    summarise: &'a dyn Fn(&Paths) -> T,
    /// What there was of the first block when the time ran out.
    early: &'a Mutex<Option<Summary<T>>>,
    began: Instant,
}

impl<T> FromPool<'_, '_, T> {
    fn summary(&self, paths: Result<Paths>, found: Traps) -> Summary<T> {
        let effort = paths.as_ref().map(Paths::effort).unwrap_or_default();
        Summary { result: paths.map(|paths| (self.summarise)(&paths)), effort, found }
    }
}

impl<'l, T> BlockSource<'l> for FromPool<'_, 'l, T> {
    fn claim(&mut self, wait: bool) -> Claim {
        self.feed.claim(wait)
    }

    fn paths_of(&self, block: u64) -> Range<u64> {
        self.run.block_size.start(block)..self.run.block_size.start(block + 1).min(self.run.paths)
    }

    fn launch(&self, path: u64) -> Launch<'l> {
        (self.launch)(path)
    }

    fn deliver(&mut self, block: u64, paths: Result<Paths>, found: Traps) {
        self.feed.deliver(block, self.summary(paths, found));
    }

    fn wants_early_paths(&self) -> bool {
        self.run.limit.deadline.is_some()
    }

    fn is_short_of_time(&self) -> bool {
        let at_full_width = self.began.elapsed() * (LANES / CHUNK) as u32;
        self.run.limit.deadline.is_some_and(|deadline| Instant::now() + at_full_width > deadline)
    }

    fn deliver_early(&mut self, paths: Result<Paths>) {
        *self.early.lock().unwrap_or_else(PoisonError::into_inner) = Some(self.summary(paths, Traps::default()));
    }

    fn abandoned(&self) -> bool {
        self.feed.abandoned()
    }
}

pub struct Runner<'s>(Machine<'s>);

impl Runner<'_> {
    /// Runs `count` paths; a few hundred fill the lanes. `None` if `abandoned` came true first.
    pub fn run<'l>(
        &mut self,
        stream: StreamId,
        count: u64,
        launch: impl Fn(u64) -> Launch<'l>,
        abandoned: &dyn Fn() -> bool,
    ) -> Result<Option<Paths>> {
        assert!(count > 0, "a block has a path");
        let mut source = OneBlock { count, claimed: false, launch: &launch, abandoned, paths: None };
        self.0.run(stream, &mut source);
        source.paths.transpose()
    }
}

struct OneBlock<'a, 'l> {
    count: u64,
    claimed: bool,
    launch: &'a dyn Fn(u64) -> Launch<'l>,
    abandoned: &'a dyn Fn() -> bool,
    paths: Option<Result<Paths>>,
}

impl<'l> BlockSource<'l> for OneBlock<'_, 'l> {
    fn claim(&mut self, _wait: bool) -> Claim {
        if std::mem::replace(&mut self.claimed, true) { Claim::Finished } else { Claim::Block(0) }
    }

    fn paths_of(&self, _block: u64) -> Range<u64> {
        0..self.count
    }

    fn launch(&self, path: u64) -> Launch<'l> {
        (self.launch)(path)
    }

    fn deliver(&mut self, _block: u64, paths: Result<Paths>, _found: Traps) {
        self.paths = Some(paths);
    }

    fn abandoned(&self) -> bool {
        (self.abandoned)()
    }
}
