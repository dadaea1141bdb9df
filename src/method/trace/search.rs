//! The search for paths that end in a given way.

use std::ops::ControlFlow;

use super::{End, PATHS_IN_BLOCK, Starts, Tracer, Tracing, go_on, indices};
use crate::error::Result;
use crate::simulate::pool::Pool;
use crate::watch::Limit;

/// Which paths to look for, and how hard.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PathSearch {
    /// How they must end.
    pub end: End,
    /// How many are wanted.
    pub paths: u64,
    /// The most paths to try.
    pub attempts: u64,
    /// The search also gives up after about this many steps in all.
    pub steps: u64,
}

impl PathSearch {
    /// For one path, in a million attempts or 50 million steps.
    pub fn new(end: End) -> Self {
        Self { end, paths: 1, attempts: 1_000_000, steps: 50_000_000 }
    }
}

/// What a search for paths found.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct PathsFound {
    /// The indices of the paths that end as wanted, or else in a fault.
    pub paths: Vec<u64>,
    /// The paths that were tried.
    pub attempts: u64,
    /// Attempts that ran out of steps or time.
    pub cut_off: u64,
    steps: u64,
}

/// Finds the first paths that end as wanted. `Tracer::walk` shows them again.
pub fn search(tracing: Tracing, starts: &Starts, wanted: PathSearch, pool: &Pool, limit: Limit) -> Result<PathsFound> {
    Tracer::new(tracing, starts)?;
    let work = |block: u64, abandoned: &dyn Fn() -> bool| {
        let mut tracer = Tracer::new(tracing, starts).ok()?;
        let attempt = |index| {
            let mut steps = 0;
            let end = tracer.walk(index, |visit| {
                steps = visit.step;
                Ok(go_on(visit, abandoned))
            });
            let is_wanted = end.as_ref().is_ok_and(|end| *end == wanted.end) || end.is_err();
            (end != Ok(End::Abandoned)).then_some((
                is_wanted,
                matches!(end, Ok(End::OutOfSteps | End::OutOfTime)),
                steps,
            ))
        };
        indices(block, wanted.attempts).map(attempt).collect::<Option<Vec<_>>>()
    };
    let merge = |found: &mut PathsFound, attempts: Vec<(bool, bool, u64)>| {
        limit.watcher.progress("searching", found.attempts, Some(wanted.attempts), "paths");
        for (is_wanted, cut_off, steps) in attempts {
            found.paths.extend(is_wanted.then_some(found.attempts));
            found.attempts += 1;
            found.cut_off += u64::from(cut_off);
            found.steps += steps;
            if found.paths.len() as u64 == wanted.paths || found.steps >= wanted.steps {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    };
    Ok(pool.fold(0..wanted.attempts.div_ceil(PATHS_IN_BLOCK), limit, work, PathsFound::default(), merge).0)
}
