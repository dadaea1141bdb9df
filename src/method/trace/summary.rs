//! The mean and the spread of many paths over time.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::step::readings;
use super::{End, PATHS_IN_BLOCK, Starts, Tracer, Tracing, go_on, indices};
use crate::error::Result;
use crate::model::Expr;
use crate::simulate::pool::Pool;
use crate::watch::Limit;

/// The mean and the standard deviation of some numbers.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Spread {
    /// How many there are.
    pub count: u64,
    /// Their mean.
    pub mean: f64,
    /// The sum of squared distances from the mean.
    squares: f64,
}

impl Spread {
    fn merge(&mut self, other: Self) {
        self.count += other.count;
        let (gap, share) = (other.mean - self.mean, other.count as f64 / self.count.max(1) as f64);
        self.squares += other.squares + gap * gap * share * (self.count - other.count) as f64;
        self.mean += gap * share;
    }

    /// The standard deviation.
    pub fn deviation(self) -> f64 {
        (self.squares / (self.count.max(2) - 1) as f64).sqrt()
    }
}

/// The spread of each of `TraceStep::readings`, by time and then by reading. The times must ascend.
pub fn summarise(
    tracing: Tracing,
    expressions: &[Expr],
    times: &[f64],
    paths: u64,
    pool: &Pool,
    limit: Limit,
) -> Result<Vec<Vec<Spread>>> {
    let tracing =
        Tracing { steps: u64::MAX, time: times.last().copied().unwrap_or(0.0), through_loops: true, ..tracing };
    let starts = Starts::of(tracing.model)?;
    let empty = || vec![vec![Spread::default(); expressions.len() + tracing.rewards.len()]; times.len()];
    let work = |block: u64, abandoned: &dyn Fn() -> bool| -> Result<Option<Vec<Vec<Spread>>>> {
        let (mut tracer, mut spreads) = (Tracer::new(tracing, &starts)?, empty());
        for index in indices(block, paths) {
            let mut rows = times.iter().zip(&mut spreads).peekable();
            let end = tracer.walk(index, |visit| {
                while let Some((&time, row)) = rows.next_if(|(time, _)| **time < visit.left) {
                    let values = visit.values(tracing.model, expressions)?;
                    for (spread, value) in row.iter_mut().zip(readings(&values, &visit.earnings, time - visit.entered))
                    {
                        spread.merge(Spread { count: 1, mean: value.as_real(), squares: 0.0 });
                    }
                }
                Ok(go_on(visit, abandoned))
            })?;
            if end == End::Abandoned {
                return Ok(None);
            }
        }
        Ok(Some(spreads))
    };
    let merge = |total: &mut Result<Vec<Vec<Spread>>>, block: Result<Vec<Vec<Spread>>>| match (&mut *total, block) {
        (Ok(total), Ok(block)) => {
            total.iter_mut().flatten().zip(block.into_iter().flatten()).for_each(|(total, part)| total.merge(part));
            let done = total.iter().flatten().next().map_or(0, |spread| spread.count);
            limit.watcher.progress("simulating", done, Some(paths), "paths");
            ControlFlow::Continue(())
        }
        (_, failure) => {
            *total = failure;
            ControlFlow::Break(())
        }
    };
    let blocks = 0..paths.div_ceil(PATHS_IN_BLOCK);
    pool.fold(blocks, limit, |block, abandoned| work(block, abandoned).transpose(), Ok(empty()), merge).0
}
