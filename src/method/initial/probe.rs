//! Paths from many starts at once: all that a search knows of the system that it searches.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::simulate::pool::{Ending, Pool};
use crate::simulate::{BlockSize, Effort, Run, Sampled, StreamId};
use crate::stats::Moments;
use crate::watch::Limit;

/// Paths of a query with a bound run for one, two, three or four quarters of it.
pub const FIDELITIES: usize = 4;

/// A path length, from 0 for the shortest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fidelity(pub usize);

impl Fidelity {
    pub const FULL: Self = Self(FIDELITIES - 1);

    pub fn all() -> impl Iterator<Item = Self> {
        (0..FIDELITIES).map(Self)
    }

    /// The paper's `1 - z`.
    pub fn shortfall(self) -> f64 {
        1.0 - self.0 as f64 / Self::FULL.0 as f64
    }

    pub fn share_of_bound(self) -> f64 {
        (self.0 + 1) as f64 / FIDELITIES as f64
    }
}

/// The values of some paths, with the sign that makes greater better.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Score {
    pub finite: Moments,
    /// Paths that were infinitely good, and infinitely bad. One bad one outweighs all others.
    boundless: u64,
    hopeless: u64,
}

impl Score {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut score = Self::default();
        let count_infinite = |value: &f64| {
            score.boundless += u64::from(*value == f64::INFINITY);
            score.hopeless += u64::from(*value == f64::NEG_INFINITY);
        };
        let finite = Moments::of(values.inspect(count_infinite).filter(|value| value.is_finite()));
        Self { finite, ..score }
    }

    pub fn merge(&mut self, other: &Self) {
        self.finite.merge(&other.finite);
        self.boundless += other.boundless;
        self.hopeless += other.hopeless;
    }

    /// The worst there is, if no path has run.
    pub fn mean(&self) -> f64 {
        match (self.hopeless, self.boundless, self.finite.count()) {
            (1.., _, _) | (0, 0, 0) => f64::NEG_INFINITY,
            (0, 1.., _) => f64::INFINITY,
            // Adding zero makes -0 equal to 0 in the total order.
            _ => self.finite.mean() + 0.0,
        }
    }

    fn odds_of_hopeless(&self) -> f64 {
        (self.hopeless + 1) as f64 / self.finite.count() as f64
    }

    /// The better first. Among starts that all have hopeless paths, those with fewer are nearer to having none.
    pub fn rank(&self, other: &Self) -> Ordering {
        let odds = Self::odds_of_hopeless;
        let by_odds =
            if self.mean() == f64::NEG_INFINITY { odds(self).total_cmp(&odds(other)) } else { Ordering::Equal };
        other.mean().total_cmp(&self.mean()).then(by_odds)
    }

    /// Whether these paths of a probability had too few hits to rank their start.
    pub fn is_rare(&self) -> bool {
        self.finite.mean().abs() * (self.finite.count() as f64) < 100.0
    }

    /// Whether this mean is the greater by more than so many standard errors of the difference.
    pub fn beats(&self, other: &Self, errors: f64) -> bool {
        if self.hopeless > 0 && other.hopeless > 0 {
            let counts = [self.hopeless, self.finite.count(), other.hopeless, other.finite.count()];
            let error_of_log_odds = counts.map(|count| 1.0 / (count + 1) as f64).iter().sum::<f64>().sqrt();
            return (other.odds_of_hopeless() / self.odds_of_hopeless()).ln() > errors * error_of_log_odds;
        }
        self.mean() - other.mean() > errors * self.finite.standard_error().hypot(other.finite.standard_error())
    }
}

/// Equally many paths from each of some starts, numbered start by start.
pub struct Batch<'a, P> {
    pub starts: &'a [&'a P],
    pub paths_each: u64,
    pub fidelity: Fidelity,
}

/// The scores of consecutive starts, and the position of the first.
pub type BlockScores = (usize, Vec<Score>);

impl<'a, P> Batch<'a, P> {
    pub fn start_of(&self, path: u64) -> &'a P {
        self.starts[(path / self.paths_each) as usize]
    }

    /// Sums up the values of consecutive paths.
    pub fn summarise(&self, first: u64, values: &[f64]) -> BlockScores {
        let (head, rest) = values.split_at(values.len().min((self.paths_each - first % self.paths_each) as usize));
        let groups = std::iter::once(head).chain(rest.chunks(self.paths_each as usize));
        ((first / self.paths_each) as usize, groups.map(|group| Score::of(group.iter().copied())).collect())
    }

    pub fn no_scores(&self) -> Vec<Score> {
        vec![Score::default(); self.starts.len()]
    }
}

pub fn merge_block(scores: &mut [Score], (first, block): BlockScores) -> ControlFlow<()> {
    scores[first..].iter_mut().zip(&block).for_each(|(score, more)| score.merge(more));
    ControlFlow::Continue(())
}

/// A system that can be simulated from starts of type `P`.
pub trait System<P> {
    /// Whether paths can be cut short. If not, every batch has full fidelity.
    fn has_fidelities(&self) -> bool;

    /// One score for each start.
    fn simulate(&self, batch: &Batch<P>, run: Run) -> Result<Sampled<Vec<Score>>>;
}

/// Runs a search's batches, each on fresh random numbers, and keeps its accounts.
pub struct Prober<'a, P> {
    system: &'a dyn System<P>,
    pool: &'a Pool,
    limit: Limit<'a>,
    stream: StreamId,
    streams_used: u64,
    pub effort: Effort,
    /// Whether the limit has cut a batch short.
    pub stopped: bool,
    /// Whether any two paths have differed.
    pub saw_difference: bool,
    first_value: Option<f64>,
}

impl<'a, P> Prober<'a, P> {
    pub fn new(system: &'a dyn System<P>, pool: &'a Pool, limit: Limit<'a>, stream: StreamId) -> Self {
        let effort = Effort::default();
        Self {
            system,
            pool,
            limit,
            stream,
            streams_used: 0,
            effort,
            stopped: false,
            saw_difference: false,
            first_value: None,
        }
    }

    /// Goes on under another limit.
    pub fn resume(&mut self, limit: Limit<'a>) {
        (self.limit, self.stopped) = (limit, false);
    }

    pub fn has_fidelities(&self) -> bool {
        self.system.has_fidelities()
    }

    pub fn fresh_stream(&mut self) -> StreamId {
        self.streams_used += 1;
        self.stream.nth(self.streams_used)
    }

    pub fn score(&mut self, batch: &Batch<P>) -> Result<Vec<Score>> {
        let stream = self.fresh_stream();
        self.score_on(batch, stream)
    }

    /// Batches on one stream have the same paths, as far as their fidelities go.
    pub fn score_on(&mut self, batch: &Batch<P>, stream: StreamId) -> Result<Vec<Score>> {
        let paths = batch.paths_each.saturating_mul(batch.starts.len() as u64);
        if paths == 0 || self.stopped {
            return Ok(batch.no_scores());
        }
        self.limit.watcher.progress("searching initial states", self.effort.paths, None, "paths");
        let block_size = BlockSize::Even((paths / 32).clamp(256, 4096));
        let sampled =
            self.system.simulate(batch, Run { pool: self.pool, limit: self.limit, stream, paths, block_size })?;
        self.effort += sampled.effort;
        self.stopped = sampled.ending == Ending::Stopped;
        if !self.saw_difference && !self.stopped && batch.fidelity == Fidelity::FULL {
            let first = *self.first_value.get_or_insert(sampled.state[0].mean());
            self.saw_difference =
                sampled.state.iter().any(|score| score.mean() != first || !score.finite.is_constant());
        }
        Ok(sampled.state)
    }
}
