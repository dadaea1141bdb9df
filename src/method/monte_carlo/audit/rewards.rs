//! What rare paths earn beyond the range of a sample of rewards.

use std::sync::Arc;

use super::{from_state, gauge, plain_target, survey_size, unseen_survivors};
use crate::error::Result;
use crate::method::ensemble::Process;
use crate::method::ensemble::survey::{Departure, Earning, Excess, Itinerary, Survey, Survivor};
use crate::method::monte_carlo::{Role, Sampler, horizon, max_steps};
use crate::model::{BranchId, Expr, Rewards};
use crate::property::Quantity;
use crate::simulate::{Effort, Gauge, Job, Launch, Paths, Reading};
use crate::stats::Interval;

/// The steps that a survey takes. Where paths are longer, it starts all along them.
const GENERATIONS: u64 = 256;
/// The plain paths of each phase of the audit: this share of the sample's, within these limits.
const SHARE_OF_PATHS: u64 = 16;
const PATHS: std::ops::RangeInclusive<u64> = 8..=256;
/// A survey starts no further along a path than this.
const LATEST_START: f64 = 1e6;
/// The time that a path has left is rounded down to one of this many parts of the horizon.
const PARTS_OF_HORIZON: u32 = 16;
/// A rare path is followed for this many times the steps of an average one, or for this many if that is more.
const FOLLOWED: (f64, f64) = (64.0, 1e5);

pub enum Finding {
    Excess(Excess),
    /// A state can be reached from which the reward is provably this infinite value.
    Infinite(f64, Option<BranchId>),
}

/// Audits the samples of one series of paths.
pub struct Auditor<'a> {
    sampler: Sampler<'a>,
    /// Rewards up to a time, in which an audit found nothing.
    cleared: Vec<(Arc<Rewards>, f64)>,
}

impl<'a> Auditor<'a> {
    pub fn new(sampler: Sampler<'a>) -> Self {
        Self { sampler, cleared: Vec::new() }
    }

    /// `seen` runs from the least to the greatest reward of the sample. `None` if nothing needs to be added to its interval.
    pub fn audit(&self, quantity: &Quantity, seen: Interval, effort: Effort) -> Result<Option<Finding>> {
        // The points of a curve share their paths, and so one audit serves those up to half as far.
        let is_cleared = |(cleared, longer): &(Arc<Rewards>, f64)| matches!(quantity, Quantity::Cumulative(rewards, time) if (longer / 2.0..=*longer).contains(time) && rewards == cleared);
        let Some(rewards) =
            quantity.rewards().filter(|_| self.sampler.role != Role::Pilot && !self.cleared.iter().any(is_cleared))
        else {
            return Ok(None);
        };
        let _phase = crate::watch::phase("the search for rare rewards");
        RewardAudit { sampler: self.sampler, quantity, rewards, seen, effort }.run()
    }

    /// Records that what an audit found was negligible.
    pub fn clear(&mut self, quantity: &Quantity) {
        if let Quantity::Cumulative(rewards, time) = quantity {
            self.cleared.push((Arc::clone(rewards), *time));
        }
    }
}

struct RewardAudit<'a> {
    sampler: Sampler<'a>,
    quantity: &'a Quantity,
    rewards: &'a Arc<Rewards>,
    seen: Interval,
    effort: Effort,
}

impl RewardAudit<'_> {
    /// `None` under a scheduler that an ensemble cannot follow.
    fn run(&self) -> Result<Option<Finding>> {
        let (task, first_states) = (self.sampler.task, self.sampler.first_states());
        let target = plain_target(self.quantity).cloned();
        // An ensemble has no monitor, so under a nested formula its paths go on for about as long as the sample's did.
        let is_nested = self.quantity.path().is_some() && target.is_none();
        let generations = if is_nested { GENERATIONS.min(2 * self.length().ceil() as u64) } else { GENERATIONS };
        let process =
            first_states.first().and_then(|first| Process::new(task, Arc::clone(self.rewards), target, first));
        let Some(process) = process else { return Ok(None) };

        let weight = 1.0 / first_states.len() as f64;
        let first = |state| Departure { state, weight, clock: 0.0, earned: 0.0 };
        let horizon = self.horizon();
        let itinerary = Itinerary {
            starts: first_states.into_iter().map(first).chain(self.states_along_paths()?).collect(),
            size: survey_size(&process, 0),
            generations,
            horizon,
            earning: if self.is_instant() { Earning::AtHorizon } else { Earning::Accumulated { baseline: 0.0 } },
            usual: self.seen.hull(Interval::point(0.0)),
            longest_stay: None,
        };
        let survey = Survey::conduct(task, &process, &itinerary)?;
        let mut survivors = unseen_survivors(&survey.survivors, self.effort.paths, self.paths());
        let (mut excess, readings) = (survey.excess, self.finish(&survivors)?);
        for (Survivor { weight, trail, .. }, Reading { value, decided }) in survivors.iter_mut().zip(readings) {
            // A monitor, and a scheduler's count of steps, start afresh on these paths, so that their end proves nothing.
            let is_conclusive = !is_nested && task.scheduler.is_none();
            match (value.is_finite(), decided) {
                (false, _) if is_conclusive && !value.is_nan() => {
                    return Ok(Some(Finding::Infinite(value, trail.rarest_branch())));
                }
                (false, _) => {}
                (true, false) if is_conclusive && horizon.is_infinite() && value != 0.0 => {
                    excess.earn(*weight, trail, value * f64::INFINITY)
                }
                (true, _) => excess.earn(*weight, trail, value),
            }
        }
        Ok(Some(Finding::Excess(excess)))
    }

    fn is_instant(&self) -> bool {
        matches!(self.quantity, Quantity::Instant(..))
    }

    fn horizon(&self) -> f64 {
        if self.quantity.path().is_some() { f64::INFINITY } else { horizon(self.sampler.task.model, self.quantity) }
    }

    /// The mean steps of a path.
    fn length(&self) -> f64 {
        self.effort.steps as f64 / self.effort.paths as f64
    }

    fn paths(&self) -> usize {
        (self.effort.paths / SHARE_OF_PATHS).clamp(*PATHS.start(), *PATHS.end()) as usize
    }

    /// Plain paths, paused at random steps. Each stands for as many stretches of a path as it takes to cover one.
    fn states_along_paths(&self) -> Result<Vec<Departure>> {
        let (task, horizon) = (self.sampler.task, self.horizon());
        if 2.0 * self.length() < GENERATIONS as f64 {
            return Ok(Vec::new());
        }
        let mut measures = vec![self.quantity.clone()];
        measures.extend(horizon.is_finite().then(|| Quantity::Cumulative(gauge(Expr::int(1)), horizon)));
        let job =
            Job { score: Some(Gauge::Steps.expr(task.model)), ..Job::new(measures, max_steps(task, self.quantity)) };
        let (count, span) = (self.paths(), (2.0 * self.length()).min(LATEST_START));
        let launches = self.sampler.launches(task.stream.phase("along paths"));
        let launch = |path| Launch { level: span * (path as f64 + 0.5) / count as f64, ..launches(path as u64) };
        let read = |paths: &Paths, path: usize| {
            let so_far = |measure: usize| paths.readings.get(measure).map_or(0.0, |readings| readings[path].value);
            paths.pauses[path].as_ref().map(|pause| (pause.state.clone(), so_far(0), so_far(1)))
        };
        let paused = self.sampler.read_paths("along paths", job, count, launch, read)?.into_iter().flatten();
        let weight = 2.0 * self.length() / GENERATIONS as f64 / count as f64;
        Ok(paused.map(|(state, earned, clock)| Departure { state, weight, clock, earned }).collect())
    }

    /// What each survivor earns on a plain path from where it is.
    fn finish(&self, survivors: &[Survivor]) -> Result<Vec<Reading>> {
        let (task, horizon) = (self.sampler.task, self.horizon());
        let part = |part: u32| {
            let time = horizon * f64::from(part) / f64::from(PARTS_OF_HORIZON);
            let (rewards, time) =
                (Arc::clone(self.rewards), if task.model.kind.is_continuous() { time } else { time.floor() });
            if self.is_instant() { Quantity::Instant(rewards, time) } else { Quantity::Cumulative(rewards, time) }
        };
        let measures =
            if horizon.is_finite() { (0..=PARTS_OF_HORIZON).map(part).collect() } else { vec![self.quantity.clone()] };
        let steps = max_steps(task, self.quantity).min((FOLLOWED.0 * self.length()).max(FOLLOWED.1) as u64);
        let read = |paths: &Paths, path: usize| {
            let left = 1.0 - survivors[paths.first as usize + path].clock / horizon;
            let measure = if horizon.is_finite() { (left * f64::from(PARTS_OF_HORIZON)) as usize } else { 0 };
            let Reading { value, decided } = paths.readings[measure][path];
            (value, decided)
        };
        let launch = |path: usize| from_state(&survivors[path].state);
        let ends = self.sampler.read_paths("rare paths", Job::new(measures, steps), survivors.len(), launch, read)?;
        Ok(ends.into_iter().map(|(value, decided)| Reading { value, decided }).collect())
    }
}
