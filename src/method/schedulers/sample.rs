//! Smart sampling, after Legay, Sedwards and Traonouez: draws many hashed schedulers, and halves the field each round.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::trial::{Tally, Trial};
use crate::error::Result;
use crate::model::scheduler::{Scheduler, View};
use crate::property::{Goal, PathFormula, Quantity};
use crate::simulate::pool::Ending;
use crate::simulate::{Bias, Choices, Effort, Job, Launch, Paths, Simulator};

/// A larger budget buys more paths for each scheduler, so that memory stays bounded.
const LARGEST_FIELD: u64 = 1 << 20;

/// Paths for each of several estimates, so that with this confidence none is off by more than `epsilon` of the range.
fn chernoff_paths(estimates: usize, epsilon: f64, confidence: f64) -> f64 {
    let error_of_each = -(confidence.ln() / estimates as f64).exp_m1();
    ((2.0 / error_of_each).ln() / (2.0 * epsilon * epsilon)).ceil()
}

struct Entrant {
    identity: u64,
    /// Over all rounds.
    tally: Tally,
}

/// The least and the greatest of some values.
type Extent = (f64, f64);

fn widen((low, high): Extent, (other_low, other_high): Extent) -> Extent {
    (low.min(other_low), high.max(other_high))
}

const NO_EXTENT: Extent = (f64::INFINITY, f64::NEG_INFINITY);

struct Race<'a> {
    trial: Trial<'a>,
    simulator: Simulator<'a>,
    biased: bool,
    /// Paths for a round.
    budget: u64,
    /// The best first, after a round.
    field: Vec<Entrant>,
    drawn: u64,
    rounds: u64,
    effort: Effort,
}

impl Race<'_> {
    fn draw(&mut self, count: u64) {
        let identities = self.trial.task.stream.phase("identities");
        let entrant = |index| Entrant { identity: identities.nth(index).bits(), tally: Tally::default() };
        self.field.extend((self.drawn..self.drawn + count).map(entrant));
        self.drawn += count;
    }

    /// Runs `each` paths for every entrant, and sorts the field. Gives the spread of the values, or `None` if the time
    /// ran out.
    fn round(&mut self, each: u64) -> Result<Option<f64>> {
        let (trial, field) = (&self.trial, &self.field);
        let task = trial.task;
        let summarise = |paths: &Paths| {
            let (first, mut tallies, mut extent) = (paths.first / each, Vec::new(), NO_EXTENT);
            for (path, value) in (paths.first..).zip(trial.values(paths)) {
                let entrant = (path / each - first) as usize;
                tallies.resize(entrant + 1, Tally::default());
                tallies[entrant].add(value);
                extent = widen(extent, (value, value));
            }
            (first as usize, tallies, extent)
        };
        let sampled = self.simulator.fold(
            task.run(task.stream.nth(self.rounds), each * field.len() as u64),
            |path| Launch { scheduler: Some(field[(path / each) as usize].identity), ..task.launch() },
            summarise,
            (vec![Tally::default(); field.len()], NO_EXTENT),
            |(tallies, extent), (first, block, block_extent)| {
                tallies[first..].iter_mut().zip(&block).for_each(|(tally, more)| tally.merge(more));
                *extent = widen(*extent, block_extent);
                ControlFlow::Continue(())
            },
        )?;
        self.rounds += 1;
        self.effort += sampled.effort;
        let (tallies, (low, high)) = sampled.state;
        self.field.iter_mut().zip(&tallies).for_each(|(entrant, tally)| entrant.tally.merge(tally));
        // Under a bias, no hit means that nothing is known, not that the probability is 0.
        let unknown = |entrant: &Entrant| self.biased && entrant.tally.hits == 0;
        self.field.sort_by(|a, b| unknown(a).cmp(&unknown(b)).then(a.tally.order(&b.tally, trial.goal)));
        Ok((sampled.ending != Ending::Stopped).then_some(if low == high { 0.0 } else { high - low }))
    }

    /// Sizes the first field of a probability so that a good scheduler can expect one hit.
    fn paths_for_a_hit(&mut self) -> Result<u64> {
        let side = self.budget.isqrt();
        self.draw(side);
        self.round(side)?;
        let shares = self.field.iter().map(|entrant| entrant.tally.hit_share()).filter(|&share| share > 0.0);
        let share = shares.reduce(if self.trial.goal == Goal::Max { f64::max } else { f64::min });
        self.field.truncate(self.field.len().div_ceil(8));
        Ok(share.map_or(side, |share| share.recip().ceil() as u64))
    }

    fn run(&mut self) -> Result<()> {
        let is_probability = matches!(self.trial.quantity, Quantity::Probability(_));
        let mut each = match self.trial.quantity {
            Quantity::Probability(_) => self.paths_for_a_hit()?,
            // With one path each, schedulers that are cheap when they do not miss the target would crowd out the safe ones.
            _ if self.trial.goal == Goal::Min && self.trial.pilot.endless > 0 => self.budget.isqrt(),
            _ => 1,
        };
        each = each.max(self.budget.div_ceil(LARGEST_FIELD));
        self.draw(self.budget.div_ceil(each));
        while let Some(spread) = self.round(each)? {
            let best = self.field[0].tally;
            let range = if is_probability { 1.0 } else { spread };
            let epsilon = self.trial.precision(best.mean()) / range;
            let needed = |count| {
                if self.biased {
                    f64::INFINITY
                } else if range == 0.0 {
                    1.0
                } else {
                    chernoff_paths(count, epsilon, self.trial.task.options.confidence)
                }
            };
            if each as f64 >= needed(self.field.len()) || self.field.len() <= 2 {
                break;
            }
            let mut kept = self.field.len().div_ceil(2);
            if is_probability && best.hits > 0 && (self.biased || self.trial.goal == Goal::Max) {
                kept = kept.min(self.field.partition_point(|entrant| entrant.tally.hits > 0));
            }
            if kept == 1 {
                break;
            }
            each = self.budget.div_ceil(kept as u64).min(needed(kept) as u64).max(1);
            self.field.truncate(kept);
        }
        Ok(())
    }
}

/// Races hashed schedulers, with the options' budget of paths for each round. Gives the best, and how many were drawn.
pub fn sample(trial: Trial, bias: Option<Bias>, effort: &mut Effort) -> Result<(Arc<Scheduler>, u64)> {
    let Trial { task, .. } = trial;
    let until = trial.quantity.path().map(PathFormula::as_simple_until);
    let progress = until.is_some_and(|until| until.is_none_or(|until| !until.reward_bounds.is_empty()));
    let view = View { variables: task.model.variable_ids().collect(), step: false, progress };
    let family = Scheduler { view, remembers: task.options.history_schedulers, ..Scheduler::default() };
    let biased = bias.is_some();
    let simulator =
        Simulator::new(task.model, Job { bias, ..trial.job(Choices::Scheduled(Arc::new(family.clone()))) })?;
    let budget = task.options.budget.max(1);
    let mut race =
        Race { trial, simulator, biased, budget, field: Vec::new(), drawn: 0, rounds: 0, effort: Effort::default() };
    race.run()?;
    *effort += race.effort;
    let scheduler = Arc::new(Scheduler { identity: race.field[0].identity, ..family });
    Ok((scheduler, race.drawn))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_estimate_needs_okamotos_bound() {
        assert_eq!(chernoff_paths(1, 0.01, 0.99), 26_492.0);
    }

    #[test]
    fn many_estimates_need_just_under_the_union_bound() {
        let union_bound = (2.0f64 * 1e6 / 0.01).ln() / 2e-4;
        let paths = chernoff_paths(1_000_000, 0.01, 0.99);
        assert!(union_bound - 30.0 < paths && paths < union_bound, "{paths}");
    }
}
