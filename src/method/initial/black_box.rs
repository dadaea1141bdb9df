//! The same search on a user's own simulator, whose initial states are a box of real numbers.

use std::ops::{ControlFlow, RangeInclusive};
use std::time::Instant;

use rand_core::Rng;

use super::Trail;
use super::cell::{Cell, Side};
use super::optimistic::contenders;
use super::probe::{Batch, Fidelity, Prober, Score, System, merge_block};
use super::race::{race, rounds};
use crate::error::{Error, Result};
use crate::method::remark::InitialStates;
use crate::method::{Answer, Bound, Guarantee, Method, Options, Outcome, Search};
use crate::simulate::pool::{Ending, Pool};
use crate::simulate::{BlockSize, Effort, Run, Sampled, Stream, StreamId};
use crate::stats::{Precision, ProportionSequence, clopper_pearson};
use crate::watch::{Limit, Watcher};

/// A stochastic system that can only be run, and whose initial state is any point of a box.
pub trait BlackBox: Sync {
    /// The range of each coordinate of an initial state. All must be finite; one may be a single value.
    fn initial_box(&self) -> Vec<RangeInclusive<f64>>;

    /// Simulates one path of `steps` steps from `start`, and says whether it was ever unsafe.
    ///
    /// It is called from several threads, and at times with fewer steps than the search was given. Take all chance from
    /// `random`, and one seed gives one result.
    fn is_unsafe(&self, start: &[f64], steps: u64, random: &mut Random) -> bool;
}

/// The random numbers of one path.
#[derive(Clone, Debug)]
pub struct Random(Stream);

impl Random {
    /// For running a system outside a search, as in its tests.
    pub fn from_seed(seed: u64) -> Self {
        Self(StreamId::from_seed(seed).generator())
    }

    /// 64 random bits, which can also seed a generator of your own.
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A uniform number in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// What [`worst_start`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WorstStart {
    /// The most dangerous initial state found.
    pub start: Vec<f64>,
    /// Its probability of being unsafe, from fresh paths. That is a lower bound: another start may be worse.
    pub outcome: Outcome,
}

/// The search behind the public function of the same name, for options that are in range.
pub fn worst_start(
    system: &dyn BlackBox,
    steps: u64,
    search_paths: u64,
    options: &Options,
    watcher: &dyn Watcher,
) -> Result<WorstStart> {
    let began = Instant::now();
    let whole = initial_cell(system)?;
    let (pool, limit) = (Pool::new(options.threads)?, Limit::new(watcher, options.time_limit));
    let (system, stream) = (Bounded { system, steps }, StreamId::from_seed(options.seed));

    let mut prober = Prober::new(&system, &pool, limit.share(0.5), stream.phase("search"));
    let (field, racing_paths) = if options.search == Search::Sample {
        let mut uniform = prober.fresh_stream().uniforms();
        let count = (search_paths / rounds(search_paths.min(MOST_DRAWS) as usize)).clamp(1, MOST_DRAWS);
        ((0..count).map(|_| whole.point(&mut uniform)).collect(), search_paths)
    } else {
        let racing_paths = search_paths / 6;
        (contenders(&mut prober, &whole, &<[f64]>::to_vec, search_paths - racing_paths)?, racing_paths)
    };
    let mut trail = Trail { stopped: prober.stopped, ..Trail::default() };
    prober.resume(limit.share(0.5));
    let paths_per_round = racing_paths / rounds(field.len());
    let start = race(&mut prober, field, paths_per_round)?.swap_remove(0).start;

    let run = Run { pool: &pool, limit, stream: stream.phase("estimate"), paths: 0, block_size: BlockSize::Growing };
    let mut outcome = system.estimate(&start, options, run);
    trail.add_search(&prober);
    outcome.add_effort(trail.effort);
    trail.warn_in(&mut outcome);
    outcome.seconds = began.elapsed().as_secs_f64();
    Ok(WorstStart { start, outcome })
}

/// Drawn states are all held at once.
const MOST_DRAWS: u64 = 1 << 21;

/// Small, since one path of a user's simulator may take long.
const BLOCK_PATHS: u64 = 64;

/// An estimate of a probability that may be 0 to a relative width would never end.
const MOST_PATHS_WITHOUT_HIT: u64 = 10_000_000;

fn initial_cell(system: &dyn BlackBox) -> Result<Cell> {
    let side = |(index, range): (usize, RangeInclusive<f64>)| {
        if range.is_empty() || !(range.end() - range.start()).is_finite() {
            return Err(Error::invalid(format!("range {index} of the initial box, {range:?}, is empty or not finite")));
        }
        Ok(Side { low: *range.start(), high: *range.end() })
    };
    Ok(Cell {
        sides: system.initial_box().into_iter().enumerate().map(side).collect::<Result<_>>()?,
        is_discrete: false,
    })
}

/// A black box with the length of its paths.
struct Bounded<'a> {
    system: &'a dyn BlackBox,
    steps: u64,
}

impl Bounded<'_> {
    fn steps_at(&self, fidelity: Fidelity) -> u64 {
        if fidelity == Fidelity::FULL {
            self.steps
        } else {
            (self.steps as f64 * fidelity.share_of_bound()).ceil() as u64
        }
    }

    /// 1 for each unsafe path of a block, and 0 for each safe one.
    fn run_block(
        &self,
        batch: &Batch<Vec<f64>>,
        run: Run,
        block: u64,
        abandoned: &dyn Fn() -> bool,
    ) -> Option<Vec<f64>> {
        let steps = self.steps_at(batch.fidelity);
        let simulate = |path: u64| {
            let random = &mut Random(run.stream.nth(path).generator());
            let goes_on = !path.is_multiple_of(8) || !abandoned();
            goes_on.then(|| f64::from(self.system.is_unsafe(batch.start_of(path), steps, random)))
        };
        (block * BLOCK_PATHS..run.paths).take(BLOCK_PATHS as usize).map(simulate).collect()
    }

    /// Counts the steps allowed: a black box does not say when its path ended.
    fn effort(&self, paths: u64, fidelity: Fidelity) -> Effort {
        Effort { paths, steps: paths.saturating_mul(self.steps_at(fidelity)) }
    }

    fn estimate(&self, start: &Vec<f64>, options: &Options, run: Run) -> Outcome {
        let absolute = options.epsilon.unwrap_or(if options.relative.is_some() { 0.0 } else { 0.01 });
        let aim = Precision { absolute, relative: options.relative.unwrap_or(0.0) };
        let sequence = ProportionSequence { risk: 1.0 - options.confidence, aim: Some(aim) };
        let run = Run { paths: options.samples.unwrap_or(u64::MAX), ..run };
        let batch = Batch { starts: &[start], paths_each: run.paths, fidelity: Fidelity::FULL };
        let count_block = |block, abandoned: &dyn Fn() -> bool| {
            let values = self.run_block(&batch, run, block, abandoned)?;
            Some((values.iter().sum::<f64>() as u64, values.len() as u64))
        };
        let is_precise = |hits: u64, paths: u64| paths as f64 >= sequence.trials_needed(hits as f64 / paths as f64);
        let merge = |(hits, paths): &mut (u64, u64), block: (u64, u64)| {
            (*hits, *paths) = (*hits + block.0, *paths + block.1);
            run.limit.watcher.progress("estimating", *paths, options.samples, "paths");
            let is_hopeless = absolute == 0.0 && *hits == 0 && *paths >= MOST_PATHS_WITHOUT_HIT;
            let is_done = options.samples.is_none() && (is_hopeless || is_precise(*hits, *paths));
            if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let ((hits, paths), ending) =
            run.pool.fold(0..run.paths.div_ceil(BLOCK_PATHS), run.limit, count_block, (0, 0), merge);

        let interval = match ending {
            Ending::Exhausted => clopper_pearson(hits, paths, sequence.risk),
            _ => sequence.interval(hits as f64, paths as f64),
        };
        let answer = if paths == 0 { Answer::Undecided } else { Answer::Number(hits as f64 / paths as f64) };
        let mut outcome = Outcome::new(answer, Method::MonteCarlo, Guarantee::Sound);
        (outcome.interval, outcome.confidence) = (Some(interval.ends()), Some(options.confidence));
        outcome.bound = Bound::Lower;
        outcome.add_effort(self.effort(paths, Fidelity::FULL));
        if ending == Ending::Stopped || (ending == Ending::Satisfied && !is_precise(hits, paths)) {
            outcome.warn(InitialStates::EstimateStopped { paths });
        }
        outcome
    }
}

impl System<Vec<f64>> for Bounded<'_> {
    fn has_fidelities(&self) -> bool {
        self.steps > 1
    }

    fn simulate(&self, batch: &Batch<Vec<f64>>, run: Run) -> Result<Sampled<Vec<Score>>> {
        let score_block = |block, abandoned: &dyn Fn() -> bool| {
            Some(batch.summarise(block * BLOCK_PATHS, &self.run_block(batch, run, block, abandoned)?))
        };
        let blocks = 0..run.paths.div_ceil(BLOCK_PATHS);
        let (scores, ending) = run
            .pool
            .fold(blocks, run.limit, score_block, batch.no_scores(), |scores, block| merge_block(scores, block));
        let paths = scores.iter().map(|score| score.finite.count()).sum();
        Ok(Sampled { state: scores, effort: self.effort(paths, batch.fidelity), ending })
    }
}
