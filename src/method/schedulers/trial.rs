//! Paths that compare schedulers. No reported value comes from them: the best of many estimates is biased.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::method::{Task, monte_carlo};
use crate::model::State;
use crate::model::scheduler::Scheduler;
use crate::property::monitor::Automaton;
use crate::property::{Goal, Quantity};
use crate::simulate::pool::Ending;
use crate::simulate::{Choices, Effort, Job, Paths, Simulator, StreamId};

const PILOT_PATHS: u64 = 256;
/// A path of a search is cut off at this multiple of the pilot's longest.
const PATIENCE: u64 = 8;
const SHORTEST_LIMIT: u64 = 2048;
const LONGEST_PILOT: u64 = 1 << 17;

/// What the paths of one scheduler gave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub paths: u64,
    /// Paths with a value other than 0.
    pub hits: u64,
    /// Paths that count as infinite, less those that count as minus that.
    pub endless: i64,
    sum: f64,
    squares: f64,
}

impl Tally {
    pub fn add(&mut self, value: f64) {
        self.paths += 1;
        self.hits += u64::from(value != 0.0);
        if value.is_finite() {
            self.sum += value;
            self.squares += value * value;
        } else {
            self.endless += value.signum() as i64;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.paths += other.paths;
        self.hits += other.hits;
        self.endless += other.endless;
        self.sum += other.sum;
        self.squares += other.squares;
    }

    fn per_path(&self, total: f64) -> f64 {
        total / self.paths.max(1) as f64
    }

    /// Infinite paths count as 0 here, and in the variance.
    pub fn mean(&self) -> f64 {
        self.per_path(self.sum)
    }

    pub fn variance(&self) -> f64 {
        (self.per_path(self.squares) - self.mean().powi(2)).max(0.0)
    }

    pub fn standard_error(&self) -> f64 {
        self.per_path(self.variance()).sqrt()
    }

    pub fn hit_share(&self) -> f64 {
        self.per_path(self.hits as f64)
    }

    /// The same with its mean at least `floor`, and then worse by a standard error.
    pub fn cautious(&self, goal: Goal, floor: f64) -> Self {
        let error = if goal == Goal::Min { self.standard_error() } else { -self.standard_error() };
        Self { sum: (self.mean().max(floor) + error) * self.paths as f64, ..*self }
    }

    /// Sorts the better one first, and one with no paths last. Infinite paths outweigh any mean.
    pub fn order(&self, other: &Self, goal: Goal) -> Ordering {
        let endless = |tally: &Self| tally.per_path(tally.endless as f64);
        let ascending = endless(self).total_cmp(&endless(other)).then(self.mean().total_cmp(&other.mean()));
        (self.paths == 0).cmp(&(other.paths == 0)).then(if goal == Goal::Min { ascending } else { ascending.reverse() })
    }

    /// Whether this is the better one by more than chance explains.
    pub fn clearly_beats(&self, other: &Self, goal: Goal) -> bool {
        let noise = 3.0 * self.standard_error().hypot(other.standard_error());
        let apart = (self.endless == 0) != (other.endless == 0) || (self.mean() - other.mean()).abs() > noise;
        apart && other.paths > 0 && self.order(other, goal).is_lt()
    }
}

/// The terms on which the schedulers of one search compete.
#[derive(Clone, Copy)]
pub struct Trial<'a> {
    pub task: Task<'a>,
    pub quantity: &'a Quantity,
    pub goal: Goal,
    /// Low enough that a scheduler which loops for ever costs little.
    pub step_limit: u64,
    /// Of the pilot's paths.
    pub mean_steps: u64,
    /// Of those of them that ended.
    pub longest: Option<u64>,
    /// What the pilot, with uniform choices, gave.
    pub pilot: Tally,
    /// The value of a path that was cut off; its reward so far if `None`.
    cut_off: Option<f64>,
}

impl<'a> Trial<'a> {
    /// Runs the pilot.
    pub fn new(task: Task<'a>, quantity: &'a Quantity, goal: Goal, effort: &mut Effort) -> Result<Self> {
        let cut_off = match quantity {
            Quantity::Probability(path) => Some(f64::from(u8::from(match path.as_simple_until() {
                Some(until) => until.negated,
                None => Automaton::new(&path.formula)?.verdict_in_the_limit(),
            }))),
            // A truncated sum must not win a minimum.
            Quantity::RewardUntil(..) if goal == Goal::Min => Some(f64::INFINITY),
            _ => None,
        };
        let most = monte_carlo::max_steps(task, quantity);
        let horizon = match quantity {
            Quantity::Cumulative(_, steps) | Quantity::Instant(_, steps) => *steps,
            _ => quantity.path().map_or(f64::INFINITY, |path| path.formula.horizon(1.0)),
        };
        let step_limit = if horizon.is_finite() { most } else { most.min(SHORTEST_LIMIT) };
        let mut trial =
            Self { task, quantity, goal, step_limit, mean_steps: 1, longest: None, pilot: Tally::default(), cut_off };
        loop {
            let summarise = |paths: &Paths| {
                let decided = paths.steps.iter().zip(&paths.readings[0]).filter(|(_, reading)| reading.decided);
                (trial.tally(paths), decided.map(|(steps, _)| *steps).collect::<Vec<_>>())
            };
            let sampled = Simulator::new(task.model, trial.job(Choices::Uniform))?.fold(
                task.run(task.stream.phase("pilot"), PILOT_PATHS),
                |_| task.launch(),
                summarise,
                (Tally::default(), Vec::new()),
                |(tally, lengths), (block, block_lengths)| {
                    tally.merge(&block);
                    lengths.extend(block_lengths);
                    ControlFlow::Continue(())
                },
            )?;
            *effort += sampled.effort;
            let (pilot, lengths) = sampled.state;
            trial.pilot = pilot;
            trial.mean_steps = sampled.effort.steps / sampled.effort.paths.max(1) + 1;
            let enough = lengths.len() as u64 >= PILOT_PATHS * 9 / 10 || sampled.ending == Ending::Stopped;
            if enough || trial.step_limit >= most.min(LONGEST_PILOT) {
                trial.longest = lengths.into_iter().max();
                let longest = trial.longest.unwrap_or(0);
                trial.step_limit = most.min(longest.saturating_mul(PATIENCE).max(trial.step_limit));
                return Ok(trial);
            }
            trial.step_limit = most.min(trial.step_limit * PATIENCE);
        }
    }

    /// A copy for one stage of the search, with its own random numbers and this share of the time that is left.
    pub fn stage(&self, name: &str, share: f64) -> Self {
        let Task { stream, limit, .. } = self.task;
        Self { task: Task { stream: stream.phase(name), limit: limit.share(share), ..self.task }, ..*self }
    }

    /// The same terms for a quantity of the same kind.
    pub fn of(&self, quantity: &'a Quantity) -> Self {
        Self { quantity, ..*self }
    }

    pub fn job(&self, choices: Choices) -> Job {
        Job { choices, ..Job::new(vec![self.quantity.clone()], self.step_limit) }
    }

    /// The value of each path, reweighted if it ran under a bias.
    pub fn values(&self, paths: &Paths) -> impl Iterator<Item = f64> {
        paths.readings[0].iter().enumerate().map(|(index, reading)| {
            let value = self.cut_off.filter(|_| !reading.decided).unwrap_or(reading.value);
            paths.log_weights.get(index).filter(|_| value != 0.0).map_or(value, |weight| value * weight.exp())
        })
    }

    fn tally(&self, paths: &Paths) -> Tally {
        let mut tally = Tally::default();
        self.values(paths).for_each(|value| tally.add(value));
        tally
    }

    /// The half-width that the user asks for, about this value.
    pub fn precision(&self, value: f64) -> f64 {
        let options = self.task.options;
        match (options.epsilon, options.relative) {
            (None, None) if matches!(self.quantity, Quantity::Probability(_)) => 0.01,
            (None, None) => 0.01 * value.abs(),
            (epsilon, relative) => epsilon.unwrap_or(0.0).max(relative.unwrap_or(0.0) * value.abs()),
        }
    }

    /// Differences from this value that do not matter: well within the precision, and small beside a small value.
    pub fn tolerance(&self, value: f64) -> f64 {
        (self.precision(value) / 3.0).min(0.005 * value.abs())
    }

    /// The state that the search starts from.
    pub fn start(&self) -> Result<&'a State> {
        self.task.only_start().ok_or_else(|| Error::unsupported("a search for a scheduler needs one initial state"))
    }

    /// Gives each scheduler the same random numbers for this many paths. One that the time did not reach has no paths.
    fn compare(
        &self,
        schedulers: &[Arc<Scheduler>],
        paths: u64,
        stream: StreamId,
        effort: &mut Effort,
    ) -> Result<Vec<Tally>> {
        let task = self.task;
        let run = |index: u64, abandoned: &dyn Fn() -> bool| -> Result<Option<(Tally, Effort)>> {
            let choices = Choices::Scheduled(Arc::clone(&schedulers[index as usize]));
            let simulator = Simulator::new(task.model, self.job(choices))?;
            let paths = simulator.runner().run(stream, paths, |_| task.launch(), abandoned)?;
            Ok(paths.map(|paths| (self.tally(&paths), paths.effort())))
        };
        let (results, _) = task.pool.fold(
            0..schedulers.len() as u64,
            task.limit,
            |index, abandoned| run(index, abandoned).transpose(),
            Vec::new(),
            |results, result| {
                results.push(result);
                ControlFlow::Continue(())
            },
        );
        let mut tallies = vec![Tally::default(); schedulers.len()];
        for (tally, result) in tallies.iter_mut().zip(results) {
            let (result, spent) = result?;
            *tally = result;
            *effort += spent;
        }
        Ok(tallies)
    }

    /// The position of the best of a few schedulers. An earlier one stays ahead unless a later one clearly beats it.
    pub fn best_of(&self, schedulers: &[Arc<Scheduler>], effort: &mut Effort) -> Result<usize> {
        const STEPS_EACH: u64 = 10_000_000;
        const MOST_PATHS: u64 = 1 << 16;
        /// With fewer, a variance says little; a rare event has none under a good scheduler or a bad one.
        const ENOUGH_HITS: u64 = 30;
        let mut tallies = vec![Tally::default(); schedulers.len()];
        let mut field: Vec<usize> = (0..schedulers.len()).collect();
        let (mut paths, first_step) = (512, effort.steps);
        while field.len() > 1 {
            let runners: Vec<_> = field.iter().map(|&index| Arc::clone(&schedulers[index])).collect();
            let round = self.compare(&runners, paths, self.task.stream.nth(paths), effort)?;
            field.iter().zip(&round).for_each(|(&index, tally)| tallies[index].merge(tally));
            let beats = |a: &Tally, b: &Tally| a.hits.max(b.hits) >= ENOUGH_HITS && a.clearly_beats(b, self.goal);
            field.retain(|&index| !tallies.iter().any(|other| beats(other, &tallies[index])));
            let spent = effort.steps - first_step >= STEPS_EACH * schedulers.len() as u64;
            if spent || paths >= MOST_PATHS || round.iter().any(|tally| tally.paths == 0) {
                break;
            }
            paths *= 2;
        }
        Ok(field.first().copied().unwrap_or(0))
    }

    /// A rough value under uniform choices, and the share of paths that were cut off.
    pub fn uniform(&self, effort: &mut Effort) -> Result<(Tally, f64)> {
        let (task, as_read) = (self.task, Self { cut_off: None, ..*self });
        let sampled = Simulator::new(task.model, self.job(Choices::Uniform))?.fold(
            task.run(task.stream, (4_000_000 / self.mean_steps).clamp(PILOT_PATHS, 20_000)),
            |_| task.launch(),
            |paths| (as_read.tally(paths), paths.readings[0].iter().filter(|reading| !reading.decided).count()),
            (Tally::default(), 0),
            |(tally, open), (block, block_open)| {
                tally.merge(&block);
                *open += block_open;
                ControlFlow::Continue(())
            },
        )?;
        *effort += sampled.effort;
        let (tally, open) = sampled.state;
        Ok((tally, tally.per_path(open as f64)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tally(values: &[f64]) -> Tally {
        let mut tally = Tally::default();
        values.iter().for_each(|&value| tally.add(value));
        tally
    }

    #[test]
    fn one_missed_target_outweighs_any_mean() {
        let (missing, costly) = (tally(&[1.0, 1.0, f64::INFINITY]), tally(&[900.0, 901.0, 902.0]));
        assert!(costly.clearly_beats(&missing, Goal::Min));
        assert!(missing.clearly_beats(&costly, Goal::Max));
    }

    #[test]
    fn a_scheduler_without_paths_comes_last() {
        for goal in [Goal::Min, Goal::Max] {
            assert!(tally(&[5.0]).order(&Tally::default(), goal).is_lt());
            assert!(tally(&[-5.0]).order(&Tally::default(), goal).is_lt());
        }
    }

    #[test]
    fn noise_is_no_clear_win() {
        let (ahead, behind) = (tally(&[1.0, 0.0, 1.0, 1.0]), tally(&[1.0, 0.0, 0.0, 1.0]));
        assert!(ahead.order(&behind, Goal::Max).is_lt());
        assert!(!ahead.clearly_beats(&behind, Goal::Max));
    }
}
