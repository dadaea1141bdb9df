//! Draws the paths of one round of learning.

use super::Learner;
use super::update::Elite;
use crate::error::Result;
use crate::method::rare::evidence::Unit;
use crate::method::rare::study::break_if;
use crate::simulate::pool::Portable;
use crate::simulate::{BlockSize, Effort, Job, Launch, Paths, Run, Simulator};

/// Paths that probe for the next level, and the most that a round may have.
const PROBE: usize = 512;
const MOST_PATHS: u64 = 1 << 15;

/// A round ends after this many steps, with what it has.
const ROUND_STEPS: f64 = 5e6;

/// Which paths a round learns from.
#[derive(Clone, Copy, PartialEq)]
pub enum Selection {
    All,
    /// Those whose score passes a level, up to where it does.
    UpTo(f64),
    /// The same paths to their ends, which shows the branches that are enabled only beyond the level.
    Whole(f64),
    Hits,
}

impl Learner<'_, '_> {
    /// The peaks of paths that run to their ends; infinite for a hit. It goes on while all are equal, or none beats the record.
    pub(super) fn probe(&self, record: f64) -> Result<Vec<f64>> {
        let job =
            Job { bias: Some(self.tilt.bias()), score: Some(self.study.score().expr.clone()), ..self.job.clone() };
        let peaks = |paths: &Paths| {
            let both = paths.readings[0].iter().zip(&paths.peaks);
            both.map(|(reading, &peak)| if reading.value > 0.0 { f64::INFINITY } else { peak }).collect()
        };
        let is_enough = |peaks: &[f64], _| {
            let to_beat = peaks.iter().copied().fold(f64::MAX, f64::min).max(record);
            peaks.len() >= PROBE && peaks.iter().any(|&peak| peak > to_beat)
        };
        Ok(self.collect(job, f64::INFINITY, peaks, is_enough)?.0)
    }

    /// The tallies of the selected paths, until there are as many as wanted and the round has had its least steps.
    pub(super) fn elites(
        &self,
        feature: Option<usize>,
        selection: Selection,
        wanted: usize,
        least_steps: f64,
    ) -> Result<(Vec<Elite>, Effort)> {
        let (level, pause) = match selection {
            Selection::UpTo(level) => (Some(level), level),
            Selection::Whole(level) => (Some(level), f64::INFINITY),
            Selection::All | Selection::Hits => (None, f64::INFINITY),
        };
        let score = level.map(|_| self.study.score().expr.clone());
        let job = Job { bias: Some(self.tilt.tallied(feature)), score, ..self.job.clone() };
        let select = |paths: &Paths| {
            let is_elite = |&path: &usize| {
                let passes = level.is_some_and(|level| paths.peaks[path] > level);
                selection == Selection::All || passes || paths.readings[0][path].value > 0.0
            };
            let elite = |path: usize| Elite::new(paths.log_weights[path], paths.steps[path], &paths.tallies[path]);
            (0..paths.steps.len()).filter(is_elite).map(elite).collect()
        };
        self.collect(job, pause, select, |elites, steps| elites.len() >= wanted && steps >= least_steps)
    }

    /// All runs of a round draw the same numbers, so the paths that the probe saw are there to learn from.
    fn collect<T: Portable>(
        &self,
        job: Job,
        level: f64,
        select: impl Fn(&Paths) -> Vec<T> + Sync,
        is_enough: impl Fn(&[T], f64) -> bool + Sync,
    ) -> Result<(Vec<T>, Effort)> {
        let (task, price) = (self.task, self.study.price(Unit::Path));
        let simulator = Simulator::new(task.model, job)?;
        let run = Run { block_size: BlockSize::Even(256), ..task.run(task.stream.nth(self.rounds), MOST_PATHS) };
        let merge = |(items, spent): &mut (Vec<T>, f64), (more, effort): (Vec<T>, Effort)| {
            items.extend(more);
            *spent += price * effort.work();
            break_if(is_enough(items, *spent) || *spent >= ROUND_STEPS)
        };
        let launch = |_| Launch { level, ..task.launch() };
        let sampled = simulator.fold(run, launch, |paths| (select(paths), paths.effort()), (Vec::new(), 0.0), merge)?;
        self.study.spend(sampled.effort);
        Ok((sampled.state.0, sampled.effort))
    }
}
