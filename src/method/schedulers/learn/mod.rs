//! Learns a table of choices by exact backups over the states that paths visit.
//!
//! Each round grows the explored region around the paths of the best policy so far, values its frontier by rollouts,
//! and solves it. Solving it again with the frontier at its best gives a bound that no scheduler passes.

mod expand;
mod frontier;
mod grow;
mod horizon;
mod insight;
mod iteration;
mod objective;
mod policy;
mod quotient;
mod region;
mod relevance;
mod space;
mod symmetry;
mod table;

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use self::frontier::Frontier;
use self::grow::{Traffic, grow};
use self::horizon::MOST_BACKUPS;
use self::insight::{Inquiry, Insight};
use self::objective::{Kind, Objective};

use self::region::Region;
use self::space::Space;
use self::table::Scribe;
use super::trial::Trial;
use super::{Candidate, Origin};
use crate::error::{Error, Result};
use crate::model::Initial;
use crate::model::scheduler::{Scheduler, View};
use crate::property::Goal;
use crate::simulate::Effort;

/// Amounts of work, in the units of `Region::work`: that of the first round, that after which a region which paths keep
/// leaving may be given up, and that before which no lack of gain ends the search.
const FIRST_ROUND: u64 = 4_000;
const TRIAL_PERIOD: u64 = 300_000;
const LEAST_WORK: u64 = 1_500_000;
/// The search ends once it has done this many times the work that its last gain took.
const PATIENCE: u64 = 6;
/// Each round adds this multiple of the work so far.
const GROWTH: f64 = 2.0;
/// The cost in bits of leaving the policy, when looking close to it and when looking everywhere.
const NEAR: f32 = 4.0;
const FAR: f32 = 1.0 / 32.0;
/// A region holds a policy's paths if no more than this share of them leave it.
const TIGHT: f64 = 0.02;
const ROLLOUT_STEPS_PER_WORK: u64 = 16;

#[derive(Serialize, Deserialize)]
pub struct Learned {
    pub candidate: Candidate,
    /// No scheduler passes it.
    pub far_bound: Option<f64>,
    /// Whether the scheduler comes as close to the optimum as the precision asks.
    pub is_optimal: bool,
    /// Whether it is optimal, or all that was left unexplored is too unlikely to matter.
    pub leaves_no_hope: bool,
    /// Whether its paths keep to the table, so that the base scheduler hardly matters.
    pub is_self_contained: bool,
    /// Whether the memory, and not a lack of gains, ended the search.
    pub filled_memory: bool,
    pub effort: Effort,
}

struct Learner<'a> {
    trial: Trial<'a>,
    region: Region<'a>,
    frontier: Frontier,
    best: Insight,
    /// Where the best policy's paths go.
    traffic: Traffic,
    /// Of solving; the region counts its own.
    work: u64,
    effort: Effort,
}

impl Learner<'_> {
    fn is_full(trial: &Trial, region: &Region) -> bool {
        let (entries, horizon) = (region.matrix.entry_count() as u64, region.objective.horizon.unwrap_or(0));
        // A quarter of the memory is kept for the table, and matrices count their entries in 32 bits.
        region.bytes() >= trial.task.options.memory / 4 * 3
            || entries >= 1 << 31
            || (entries > 100_000 && entries.saturating_mul(horizon) > MOST_BACKUPS / 10 * 9)
    }

    fn grow(&mut self, work: u64, uniform: &mut impl FnMut() -> f64) -> Result<()> {
        let Self { ref trial, ref mut region, ref best, ref traffic, .. } = *self;
        let (limit, start) = (trial.task.limit.share(0.6), region.work);
        let enough = |share: u64| {
            move |region: &Region| region.work >= start + share || Self::is_full(trial, region) || limit.reached()
        };
        grow(region, &best.solution.policy, traffic, NEAR, enough(work / 2))?;
        match best.hope.as_ref().map(|hope| &hope.policy) {
            Some(policy) => {
                let traffic = Traffic::of(region, policy, trial.step_limit, uniform);
                grow(region, policy, &traffic, FAR, enough(work))
            }
            None => grow(region, &best.solution.policy, traffic, FAR, enough(work)),
        }
    }

    /// Differences in value that do not matter: well within the precision, and small beside a small value.
    fn tolerance(&self, value: f64) -> f64 {
        let value = self.region.objective.translate(value);
        (self.trial.precision(value) / 3.0).min(0.005 * value.abs())
    }

    /// Whether a minimum reward is ruined by the unlikeliest path that the base scheduler takes over.
    fn base_misses_target(&self) -> bool {
        let objective = self.region.objective;
        objective.kind == Kind::RewardUntil && objective.goal == Goal::Min && self.trial.pilot.endless > 0
    }

    fn comes_near(&self, bound: Option<f64>) -> bool {
        let Insight { ref solution, is_closed, .. } = self.best;
        let value = solution.value;
        let is_near =
            |bound: f64| bound == value || (value.is_finite() && (bound - value).abs() <= self.tolerance(value));
        let is_safe = || !(self.base_misses_target() && value.is_finite() && solution.policy.can_leave(&self.region));
        solution.is_settled && (is_closed || (bound.is_some_and(is_near) && is_safe()))
    }

    fn is_optimal(&self) -> bool {
        self.comes_near(self.best.far_bound)
    }

    fn leaves_no_hope(&self) -> bool {
        let hope = self.best.hope.as_ref().filter(|hope| hope.is_settled && self.region.work >= TRIAL_PERIOD);
        self.is_optimal() || self.comes_near(hope.map(|hope| hope.value))
    }

    /// Runs rounds until more effort has stopped paying.
    fn run(&mut self, gives_up_early: bool) -> Result<()> {
        let (task, goal) = (self.trial.task, self.region.objective.goal);
        let (mut record, mut last_gain, mut work, mut pace) = (None, 0, FIRST_ROUND, 0.0);
        for round in 0.. {
            let (stream, started, before) = (task.stream.nth(round), Instant::now(), self.region.work);
            let mut uniform = stream.phase("traffic").uniforms();
            self.grow(work, &mut uniform)?;
            if round > 0 && self.region.work == before {
                break;
            }
            let (policy, steps) = (&self.best.solution.policy, ROLLOUT_STEPS_PER_WORK * (self.region.work - before));
            self.frontier.probe(&self.trial, &self.region, policy, steps, stream, &mut self.effort)?;
            let inquiry = Inquiry {
                region: &self.region,
                guess: &|node| self.frontier.value(node),
                // Hopes are of no use while paths keep leaving the region.
                hopes: self.traffic.leak < 0.5,
                most_changes: most_entries(&self.trial),
                limit: task.limit,
            };
            let Some(insight) = inquiry.answer()? else { break };
            self.work += insight.solution.work + insight.hope.as_ref().map_or(0, |hope| hope.work);
            let bounds = insight.far_bound.into_iter().chain(self.best.far_bound);
            let far_bound = bounds.reduce(|a, b| if goal.prefers(a, b) { b } else { a });
            self.best = Insight { far_bound, ..insight };
            self.traffic = Traffic::of(&self.region, &self.best.solution.policy, self.trial.step_limit, &mut uniform);

            task.limit.watcher.progress("learning", self.region.node_count() as u64, None, "states");

            let (value, done) = (self.best.solution.value, self.region.work + self.work);
            if std::env::var_os("LEARN_LOG").is_some() {
                eprintln!(
                    "round {round} nodes {} entries {} work {}+{} value {value} settled {} far {:?} leak {} MB {} {:?}",
                    self.region.node_count(),
                    self.region.matrix.entry_count(),
                    self.region.work,
                    self.work,
                    self.best.solution.is_settled,
                    (self.best.far_bound, self.best.hope.as_ref().map(|h| h.value)),
                    self.traffic.leak,
                    self.region.bytes() >> 20,
                    started.elapsed()
                );
            }
            if record.is_none_or(|old: f64| goal.prefers(value, old) && (value - old).abs() > self.tolerance(value)) {
                (record, last_gain) = (Some(value), done);
            }
            if self.base_misses_target() {
                self.frontier.discourage(value);
            }
            let has_stalled = done >= LEAST_WORK && done >= PATIENCE * last_gain;
            let is_leaky = gives_up_early && self.region.work >= TRIAL_PERIOD && self.traffic.leak > 0.5;
            if self.best.is_closed || self.leaves_no_hope() || has_stalled || is_leaky {
                break;
            }
            work = (GROWTH * self.region.work as f64) as u64;
            // Under a time limit, the last round is cut to what can still be solved.
            if let Some(deadline) = task.limit.deadline {
                pace = f64::max(pace / 2.0, started.elapsed().as_secs_f64() / self.region.work as f64);
                let affordable = 0.8 * deadline.saturating_duration_since(Instant::now()).as_secs_f64() / pace;
                work = work.min((affordable as u64).saturating_sub(self.region.work));
                if work < self.region.work / 4 {
                    break;
                }
            }
        }
        Ok(())
    }
}

/// What a table may hold.
fn most_entries(trial: &Trial) -> usize {
    (trial.task.options.memory / 256).clamp(16, 1 << 28) as usize
}

/// Learns a table on top of a scheduler that has none; by default, one that chooses as if at random.
pub fn learn(trial: Trial, base: Option<&Scheduler>) -> Result<Learned> {
    trial.task.pool.once(|| learn_here(trial, base))
}

fn learn_here(trial: Trial, given_base: Option<&Scheduler>) -> Result<Learned> {
    let model = trial.task.model;
    let start = match (trial.task.start, &model.initial) {
        (Some(state), _) => state,
        (None, Initial::State(state)) => state,
        (None, Initial::Set(_, origin)) => return Err(Error::at(origin, "a search needs one initial state")),
    };
    let objective = Objective::new(model, trial.quantity, trial.goal)?;
    let variables = relevance::relevant_variables(model, &objective);
    let orbits = if objective.is_stationary() { symmetry::orbits(model, &objective, &variables) } else { Vec::new() };
    // With the step in its view, a hashed scheduler cannot be caught in a loop that uniform choices would leave.
    let view = View { variables: variables.clone(), step: true, progress: false };
    let base =
        given_base.cloned().unwrap_or(Scheduler { identity: trial.task.stream.bits(), view, ..Scheduler::default() });
    let space = Space::new(model, start, variables, orbits);
    let region = Region::new(model, &objective, &space, &base)?;
    let (frontier, traffic) = (Frontier::new(&trial, &region), Traffic::default());
    let rounds = trial.stage("rounds", if space.orbits.is_empty() { 0.9 } else { 0.7 });
    let (best, effort) = (Insight::default(), Effort::default());
    let mut learner = Learner { trial: rounds, region, frontier, best, traffic, work: 0, effort };
    learner.run(given_base.is_none())?;

    let Learner { region, best, traffic, effort, .. } = &learner;
    let is_tight = traffic.leak <= TIGHT && best.solution.is_settled;
    // A policy whose paths soon leave the region is not worth a large table.
    let most_entries = most_entries(&trial).min(if traffic.leak > 0.5 { 1 << 17 } else { usize::MAX });
    let scribe = Scribe { region, most_entries, limit: trial.task.limit };
    let (table, is_whole) = scribe.write(&best.solution)?;
    if std::env::var_os("LEARN_LOG").is_some() {
        eprintln!(
            "table {} whole {is_whole} orbits {} vars {}/{}",
            table.choices.len(),
            space.orbits.len(),
            space.variables.len(),
            model.variables.len()
        );
    }
    // Rounding must not carry a bound past the optimum.
    let outward =
        |bound: f64| bound * (1.0 + if (objective.goal == Goal::Max) == (bound > 0.0) { 1e-10 } else { -1e-10 });
    let highest = if objective.kind == Kind::Reach { 1.0 } else { f64::INFINITY };
    let scheduler = Arc::new(Scheduler { table: Some(table), ..base.clone() });
    Ok(Learned {
        candidate: Candidate { scheduler, origin: Origin::Learned { states: region.matrix.state_count() as u64 } },
        far_bound: best.far_bound.map(|bound| objective.translate(outward(bound).min(highest))),
        is_optimal: is_whole && learner.is_optimal(),
        leaves_no_hope: is_whole && learner.leaves_no_hope(),
        is_self_contained: is_whole && is_tight,
        filled_memory: !learner.is_optimal() && region.bytes() >= trial.task.options.memory / 4 * 3,
        effort: *effort,
    })
}
