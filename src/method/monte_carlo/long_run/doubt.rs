//! What the audit of a long-run estimate found, and how far the interval has to reach for it.

use std::sync::Arc;

use super::runs::Runs;
use crate::error::{Error, ErrorKind, Result};
use crate::method::Outcome;
use crate::method::ensemble::survey::Excess;
use crate::method::monte_carlo::Sampler;
use crate::method::monte_carlo::audit::mixing::{HOLDINGS_PER_RUN, LastingValue, RunsSeen, Surroundings};
use crate::method::monte_carlo::audit::{self, NEGLIGIBLE};
use crate::method::remark::{CommandPlace, Sampling};
use crate::model::{BranchId, Model, Rewards, VariableId};
use crate::stats::Interval;

/// A lasting value is passed over if it can move the result by less than this share of the half-width. There may be many.
const TRIFLING: f64 = 0.01;

/// Why runs may not show the long-run value.
#[derive(Clone, Debug, Default)]
pub struct Doubts {
    /// Of the runs that were audited.
    horizon: f64,
    lasting: Vec<LastingValue>,
    drifting: Option<VariableId>,
    trap: Option<BranchId>,
    excess: Excess,
    /// What ended the audit early.
    failure: Option<Error>,
}

impl Doubts {
    /// `range` holds every reward rate, and an effect is small if it is so against `half_width`.
    pub fn find(sampler: Sampler, rewards: &Arc<Rewards>, runs: &Runs, range: Interval, half_width: f64) -> Self {
        let _phase = crate::watch::phase("the search for slow transitions");
        let mut doubts = Self { horizon: runs.horizon, ..Self::default() };
        doubts.failure = doubts.investigate(sampler, rewards, runs, range, half_width).err();
        tracing::info!(
            "at time {:.3e}: {} lasting values with a share of up to {:.1e}; a drifting variable: {}; a trap: {}",
            runs.horizon,
            doubts.lasting.len(),
            doubts.lasting_share(),
            doubts.drifting.is_some(),
            doubts.trap.is_some()
        );
        doubts
    }

    fn investigate(
        &mut self,
        sampler: Sampler,
        rewards: &Arc<Rewards>,
        runs: &Runs,
        range: Interval,
        half_width: f64,
    ) -> Result<()> {
        let mean = runs.means.mean();
        let spread = (runs.means.range() - Interval::point(mean)) * Interval::point(runs.measured_time());
        let seen = RunsSeen { horizon: runs.horizon, mean, spread };
        let Some(surroundings) = Surroundings::survey(sampler, rewards, None, &seen)? else { return Ok(()) };
        self.drifting = surroundings.drifting_variable();
        self.lasting =
            surroundings.lasting_values(runs.horizon, |value| value.effect(mean, range) > TRIFLING * half_width)?;
        if !self.is_total() {
            self.trap = surroundings.trap()?;
            self.excess = surroundings.excess(runs.effort.paths, mean)?;
        }
        Ok(())
    }

    fn lasting_share(&self) -> f64 {
        self.lasting.iter().fold(0.0, |sum, value| sum + value.share()).min(1.0)
    }

    /// Whether the runs say nothing about the long-run value.
    pub fn is_total(&self) -> bool {
        self.drifting.is_some() || self.trap.is_some() || self.lasting_share() == 1.0
    }

    /// False for the default, which stands for no audit.
    pub fn were_sought(&self) -> bool {
        self.horizon > 0.0
    }

    pub fn has_trap(&self) -> bool {
        self.trap.is_some()
    }

    /// The length of runs that might remove the doubts, if they are worth more than `half_width`.
    pub fn horizon_needed(&self, mean: f64, range: Interval, half_width: f64) -> Option<f64> {
        let reach = self.with_lasting_values(Interval::point(mean), range).reach_from(mean);
        let longest =
            self.lasting.iter().filter(|_| reach > half_width / 2.0).map(|value| value.holding_time).reduce(f64::max);
        let is_unmixed = (self.drifting.is_some() || self.trap.is_some()) && range.reach_from(mean) > half_width;
        longest.map(|holding_time| HOLDINGS_PER_RUN * holding_time).or(is_unmixed.then_some(self.horizon))
    }

    /// While a variable has a lasting value, the reward rate may be anything in its range.
    pub fn with_lasting_values(&self, interval: Interval, range: Interval) -> Interval {
        let share = self.lasting_share();
        interval.hull(interval * Interval::point(1.0 - share) + range * Interval::point(share))
    }

    /// What excursions that are too rare for the runs may add to their mean.
    fn excursions(&self, runs: &Runs, risk: f64) -> Interval {
        let like_those_audited = (runs.effort.paths as f64 * runs.horizon / self.horizon) as u64;
        let per_time = Runs::none(self.horizon).measured_time().recip();
        audit::allowance(&self.excess, like_those_audited, risk) * Interval::point(per_time)
    }

    /// Widens the interval of some runs, so that it allows for all doubts.
    pub fn widen(&self, interval: Interval, runs: &Runs, range: Interval, risk: f64) -> Interval {
        if self.is_total() {
            return range;
        }
        (self.with_lasting_values(interval, range) + self.excursions(runs, risk)).within(range)
    }

    /// Warns of the doubts that have widened this interval noticeably.
    pub fn report(
        &self,
        outcome: &mut Outcome,
        model: &Model,
        interval: Interval,
        runs: &Runs,
        range: Interval,
        risk: f64,
    ) -> Result<()> {
        let (horizon, noticeable) = (self.horizon, NEGLIGIBLE * interval.width());
        let lasting_reach = self.with_lasting_values(interval, range).width() - interval.width();
        if let Some(value) = self.lasting.first().filter(|_| lasting_reach > noticeable) {
            let command = CommandPlace::of(model, Some(value.branch));
            outcome.warn(Sampling::SlowTransition { command, holding_time: value.holding_time, horizon });
        } else if let Some(id) = self.drifting {
            outcome.warn(Sampling::VariableDrifts { variable: model.variable(id).name.clone(), horizon });
        } else if self.trap.is_some() {
            outcome.warn(Sampling::Metastable { command: CommandPlace::of(model, self.trap), horizon });
        } else if self.excursions(runs, risk).width() > noticeable {
            outcome.warn(Sampling::RareReward { command: CommandPlace::of(model, self.excess.culprit) });
        }
        self.failure.clone().map_or(Ok(()), |error| audit::report_failure(outcome, error))
    }

    /// Whether the audit was stopped before it could clear the runs.
    pub fn is_unfinished(&self) -> bool {
        self.failure.as_ref().is_some_and(|error| error.kind() == ErrorKind::Stopped)
    }
}
