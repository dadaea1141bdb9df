//! Learns a table of choices by exact backups over the states that paths visit.
//!
//! Each round grows the explored region around the paths of the best policy so far, values its frontier by rollouts,
//! and solves it. Solving it again with the frontier at its best gives a bound that no scheduler passes.

mod expand;
mod frontier;
mod grow;
mod horizon;
mod iteration;
mod policy;
mod quotient;
mod ranks;
mod region;
mod relevance;
mod solve;
mod space;
mod symmetry;
mod write;

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use self::frontier::Frontier;
use self::grow::{Visits, grow};
use self::horizon::MOST_BACKUPS;
use self::region::Region;
pub use self::relevance::variables_of;
use self::solve::{Solved, Solver};
use self::space::Space;
use self::write::TableWriter;
use super::objective::{Kind, Objective};
use super::trial::Trial;
use crate::error::{ErrorKind, Result};
use crate::model::scheduler::{Scheduler, View};
use crate::property::Goal;
use crate::simulate::Effort;

/// The first round's work. All work here is in the units of `Region::work`. These constants were tuned on the protocols of
/// the Quantitative Verification Benchmark Set.
const FIRST_ROUND: u64 = 4_000;
/// A table that most paths leave is given this much.
const TRIAL_PERIOD: u64 = 300_000;
/// A table is given at least this much before a lack of gains ends its growth.
const LEAST_WORK: u64 = 1_000_000;
/// Growth ends once it has done this many times the work that its last gain took.
const PATIENCE: u64 = 6;
/// Each round adds this multiple of the work so far.
const GROWTH: f64 = 2.0;
/// States are expanded in the order of minus the binary logarithm of their probability. A choice other than the policy's
/// adds the first of these to that in one half of a round, and the second in the other.
const NEAR: f32 = 4.0;
const FAR: f32 = 1.0 / 32.0;
/// The shares of a policy's paths that leave a region which holds them, one which is leaky, and one which is always left.
const SELDOM: f64 = 0.05;
const LEAKY: f64 = 0.5;
const ALWAYS: f64 = 0.99;
/// Under a hashed base scheduler. A step under learned scores costs about eight times as much.
const ROLLOUT_STEPS_PER_WORK: u64 = 16;

/// The scheduler that chooses where a table does not.
#[derive(Clone, Copy)]
pub enum Base<'a> {
    /// One that chooses as if at random, for a first try that soon gives way to the actor-critic.
    Hashed,
    /// The actor-critic's, with its value, that value's margin of error, and whether it has found no way to the target. If
    /// it has found one, a table that falls behind it gets little time.
    Learned { scheduler: &'a Scheduler, value: (f64, f64), is_stuck: bool },
}

#[derive(Serialize, Deserialize)]
pub struct Grown {
    pub scheduler: Arc<Scheduler>,
    /// The states that were expanded.
    pub states: u64,
    /// The share of the scheduler's paths that leave them.
    pub leak: f64,
    /// Whether the optimum, a maximum, is proved to be infinite.
    pub is_infinite: bool,
    /// A proved bound on the optimum: from above for a maximum, and from below for a minimum.
    pub far_bound: Option<f64>,
    /// Whether the scheduler comes as close to the optimum as the precision asks.
    pub is_optimal: bool,
    /// Whether it is optimal, or all that was left unexplored is too unlikely to matter.
    pub is_final: bool,
    /// Whether the memory, and not a lack of gains, ended the search.
    pub filled_memory: bool,
    pub effort: Effort,
}

impl Grown {
    pub fn holds_paths(&self) -> bool {
        self.leak < SELDOM
    }

    /// Whether the table hardly matters, as it decides no path to its end.
    pub fn is_always_left(&self) -> bool {
        self.leak > ALWAYS
    }
}

/// A region as it grows, with what is known of it.
struct Growth<'a> {
    trial: Trial<'a>,
    region: Region<'a>,
    frontier: Frontier,
    best: Solved,
    /// Where the best policy's paths go.
    visits: Visits,
    /// The work of solving the region; it counts that of its expansion itself.
    work: u64,
    effort: Effort,
}

impl Growth<'_> {
    fn is_full(trial: &Trial, region: &Region) -> bool {
        let (entries, horizon) = (region.explored.matrix.entry_count() as u64, region.objective.horizon.unwrap_or(0));
        // A quarter of the memory is kept for the table, and matrices count their entries in 32 bits.
        region.bytes() >= trial.task.options.memory / 4 * 3
            || entries >= 1 << 31
            || (entries > 100_000 && entries.saturating_mul(horizon) > MOST_BACKUPS / 10 * 9)
    }

    fn grow(&mut self, work: u64, uniform: &mut impl FnMut() -> f64) -> Result<()> {
        let Self { ref trial, ref mut region, ref best, ref visits, .. } = *self;
        let (limit, start) = (trial.task.limit.share(0.6), region.work);
        let enough = |share: u64| {
            move |region: &Region| region.work >= start + share || Self::is_full(trial, region) || limit.reached()
        };
        grow(region, &best.solution.policy, visits, NEAR, enough(work / 2))?;
        match best.optimistic.as_ref().map(|optimistic| &optimistic.policy) {
            Some(policy) => {
                let visits = Visits::of(region, policy, trial.step_limit, uniform);
                grow(region, policy, &visits, FAR, enough(work))
            }
            None => grow(region, &best.solution.policy, visits, FAR, enough(work)),
        }
    }

    fn tolerance(&self, value: f64) -> f64 {
        self.trial.tolerance(self.region.objective.translate(value))
    }

    /// Whether a minimum reward is ruined by the unlikeliest path that the base scheduler takes over.
    fn base_misses_target(&self) -> bool {
        let objective = self.region.objective;
        objective.kind == Kind::RewardUntil && objective.goal == Goal::Min && self.trial.pilot.endless > 0
    }

    /// Whether the best policy's value is within the tolerance of a bound.
    fn comes_near(&self, bound: Option<f64>) -> bool {
        let Solved { ref solution, is_closed, .. } = self.best;
        let value = solution.value;
        let is_near =
            |bound: f64| bound == value || (value.is_finite() && (bound - value).abs() <= self.tolerance(value));
        let is_safe = || !(self.base_misses_target() && value.is_finite() && solution.policy.can_leave(&self.region));
        solution.is_settled && (is_closed || (bound.is_some_and(is_near) && is_safe()))
    }

    fn is_optimal(&self) -> bool {
        // Iteration can stall in a closed region too, and proves nothing about negative rewards.
        let value = self.best.solution.value;
        let slack = self.tolerance(value).max(1e-3 * value.abs());
        let is_far = self.best.far_bound.is_some_and(|bound| (bound - value).abs() > slack);
        let is_unproved = self.region.has_negative_rewards && self.region.objective.horizon.is_none();
        self.comes_near(self.best.far_bound) && !is_far && !is_unproved
    }

    fn is_final(&self) -> bool {
        let optimistic = self
            .best
            .optimistic
            .as_ref()
            .filter(|optimistic| optimistic.is_settled && self.region.work >= TRIAL_PERIOD);
        self.comes_near(self.best.far_bound) || self.comes_near(optimistic.map(|optimistic| optimistic.value))
    }

    /// Solves the region. False if the limit came first, and nothing is new.
    fn solve(&mut self, is_last: bool, uniform: &mut impl FnMut() -> f64) -> Result<bool> {
        let solver = Solver {
            region: &self.region,
            guess: &|node| self.frontier.value(node),
            // An optimistic solution is of no use while paths keep leaving the region.
            is_optimistic_too: self.visits.leak <= LEAKY && !is_last,
            is_last,
            most_changes: most_entries(&self.trial),
            limit: self.trial.task.limit,
        };
        let Some(solved) = solver.solve()? else { return Ok(false) };
        self.work += solved.solution.work + solved.optimistic.as_ref().map_or(0, |optimistic| optimistic.work);
        let far_bound = tighter(self.region.objective.goal, solved.far_bound, self.best.far_bound);
        self.best = Solved { far_bound, ..solved };
        self.visits = Visits::of(&self.region, &self.best.solution.policy, self.trial.step_limit, uniform);
        Ok(true)
    }

    /// Runs rounds until more effort has stopped paying.
    fn run(&mut self, base: Base) -> Result<()> {
        let is_first = matches!(base, Base::Hashed);
        let (task, goal) = (self.trial.task, self.region.objective.goal);
        let (mut record, mut last_gain, mut work, mut pace) = (None, 0, FIRST_ROUND, 0.0);
        let (mut last_gap, limit_if_behind) = (f64::INFINITY, task.limit.share(0.25));
        for round in 0.. {
            let (stream, started, before) = (task.stream.nth(round), Instant::now(), self.region.work);
            let mut uniform = stream.phase("visits").uniforms();
            self.grow(work, &mut uniform)?;
            if round > 0 && self.region.work == before {
                break;
            }
            let (policy, steps) = (
                &self.best.solution.policy,
                ROLLOUT_STEPS_PER_WORK * (self.region.work - before) / if is_first { 1 } else { 8 },
            );
            self.frontier.probe(&self.trial, &self.region, policy, steps, stream, &mut self.effort)?;
            if !self.solve(false, &mut uniform)? {
                break;
            }
            task.limit.watcher.progress("learning", self.region.node_count() as u64, None, "states");

            let (value, done) = (self.best.solution.value, self.region.work + self.work);

            let is_gain = |old: f64| goal.prefers(value, old) && (value - old).abs() > self.tolerance(value);
            if self.best.solution.is_settled && record.is_none_or(is_gain) {
                (record, last_gain) = (Some(value), done);
            }
            if self.base_misses_target() {
                self.frontier.discourage(value);
            }
            let gap = self.best.far_bound.map_or(f64::INFINITY, |bound| (bound - value).abs());
            let is_closing = gap < if is_first { 0.5 } else { 0.75 } * std::mem::replace(&mut last_gap, gap)
                && self.visits.leak <= LEAKY;
            tracing::info!(
                "{} states: value {value:.4e}, {gap:.1e} from the proved bound; {:.1}% of paths leave",
                self.region.node_count(),
                100.0 * self.visits.leak
            );
            let has_stalled = self.region.work >= LEAST_WORK && done >= PATIENCE * last_gain;
            let gives_up = match base {
                Base::Learned { is_stuck: true, .. } if self.visits.leak > LEAKY => {
                    self.region.work >= PATIENCE * LEAST_WORK
                }
                Base::Learned { .. } => has_stalled || (self.visits.leak > ALWAYS && self.region.work >= TRIAL_PERIOD),
                Base::Hashed if self.visits.leak > ALWAYS => self.region.work >= TRIAL_PERIOD / 3,
                Base::Hashed => {
                    self.region.work >= if self.visits.leak > LEAKY { TRIAL_PERIOD } else { LEAST_WORK / 2 }
                }
            };
            if self.best.is_closed || self.is_final() || (gives_up && !is_closing) {
                break;
            }
            work = (GROWTH * self.region.work as f64) as u64;
            if is_first && !is_closing {
                work = work.min(LEAST_WORK.saturating_sub(self.region.work));
            }
            // Under a time limit, the last round is cut to what can still be solved.
            let is_behind = match base {
                Base::Learned { value: (rival, margin), is_stuck: false, .. } if !is_closing => {
                    let lead = if goal == Goal::Max { value - rival } else { rival - value };
                    self.visits.leak > LEAKY || lead < if self.visits.leak < SELDOM { -margin } else { margin }
                }
                _ => false,
            };
            if let Some(deadline) = if is_behind { limit_if_behind } else { task.limit }.deadline {
                pace = f64::max(pace / 2.0, started.elapsed().as_secs_f64() / self.region.work as f64);
                let affordable = 0.8 * deadline.saturating_duration_since(Instant::now()).as_secs_f64() / pace;
                work = work.min((affordable as u64).saturating_sub(self.region.work));
                if work < self.region.work / 4 {
                    break;
                }
            }
        }
        let wants_more_sweeps =
            !self.best.solution.is_settled && !self.best.is_closed && self.region.objective.horizon.is_none();
        if wants_more_sweeps && !is_first {
            self.solve(true, &mut task.stream.phase("last").uniforms())?;
        }
        Ok(())
    }
}

/// The tighter of two bounds that no scheduler passes.
pub fn tighter(goal: Goal, a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(|a, b| if goal.prefers(a, b) { b } else { a })
}

/// How many choices a table may hold.
fn most_entries(trial: &Trial) -> usize {
    (trial.task.options.memory / 256).clamp(16, 1 << 28) as usize
}

/// Learns a table on top of a scheduler that has none.
pub fn grow_table(trial: Trial, objective: &Objective, base: Base) -> Result<Grown> {
    let _phase = crate::watch::phase("growing a table of choices");
    // A variable that is left out keeps its first value, with which an update may fail that never does on a real path.
    trial.task.pool.once(|| match grow_here(trial, objective, base, true) {
        Err(error) if error.kind() == ErrorKind::Fault => grow_here(trial, objective, base, false),
        learned => learned,
    })
}

fn grow_here(trial: Trial, objective: &Objective, kind: Base, drops_variables: bool) -> Result<Grown> {
    let model = trial.task.model;
    let (start, given_base) =
        (trial.start()?, if let Base::Learned { scheduler, .. } = kind { Some(scheduler) } else { None });
    let variables =
        if drops_variables { relevance::relevant_variables(model, objective) } else { model.variable_ids().collect() };
    let orbits = if objective.is_stationary() { symmetry::orbits(model, objective, &variables) } else { Vec::new() };
    // With the step in its view, a hashed scheduler cannot be caught in a loop that uniform choices would leave.
    let view = View { variables: variables.clone(), step: true, progress: false };
    let hashed = Scheduler { identity: trial.task.stream.bits(), view, ..Scheduler::default() };
    let mut base = Arc::new(given_base.cloned().unwrap_or(hashed));
    let space = Space::new(model, start, variables, orbits);
    let region = Region::new(model, objective, &space, given_base)?;
    let (frontier, visits) = (Frontier::new(&trial, &region, Arc::clone(&base)), Visits::default());
    let rounds = trial.stage("rounds", if space.orbits.is_empty() { 0.9 } else { 0.7 });
    let (best, effort) = (Solved::default(), Effort::default());
    let mut growth = Growth { trial: rounds, region, frontier, best, visits, work: 0, effort };
    growth.run(kind)?;

    let Growth { region, best, visits, effort, .. } = &growth;

    // A policy whose paths soon leave the region is not worth a large table.
    let most_entries = most_entries(&trial).min(if visits.leak > LEAKY { 1 << 17 } else { usize::MAX });
    let can_leave = best.solution.policy.can_leave(region);
    if !space.orbits.is_empty() && !can_leave {
        // All orders of interchangeable modules make a table huge. Where the base is free, it can stand for much of it.
        base = write::imitation(region, &best.solution.policy, &visits.shares)?;
    } else {
        // Only without the step can a path be proved never to end, so it is kept where a loop would do harm.
        let fears_loops = match (objective.kind, objective.goal) {
            (Kind::RewardUntil, Goal::Min) => can_leave,
            (_, goal) => goal == Goal::Max && objective.kind != Kind::RewardUntil && visits.leak > 0.0,
        };
        Arc::make_mut(&mut base).view.step &= fears_loops || given_base.is_some();
    }
    let implied = Some(&*base).filter(|base| !base.view.step && base.scores.is_none());
    let writer = TableWriter { region, implied, most_entries, limit: trial.task.limit };
    let (table, is_whole) = writer.write(&best.solution)?;

    // Rounding must not carry a bound past the optimum.
    let outward =
        |bound: f64| bound * (1.0 + if (objective.goal == Goal::Max) == (bound > 0.0) { 1e-10 } else { -1e-10 });
    let tells_something = |&bound: &f64| {
        objective.kind != Kind::Reach
            || growth.is_optimal()
            || bound != f64::from(u8::from(objective.goal == Goal::Max))
    };
    let highest = if objective.kind == Kind::Reach { 1.0 } else { f64::INFINITY };
    let scheduler = Arc::new(Scheduler { table: Some(table), ..Scheduler::clone(&base) });
    Ok(Grown {
        scheduler,
        states: region.explored.matrix.state_count() as u64,
        leak: if best.solution.policy.offsets.is_empty() { 1.0 } else { visits.leak },
        is_infinite: objective.goal == Goal::Max
            && best.solution.value == f64::INFINITY
            && !region.has_negative_rewards,
        far_bound: best.far_bound.filter(tells_something).map(|bound| objective.translate(outward(bound).min(highest))),
        is_optimal: is_whole && growth.is_optimal(),
        is_final: is_whole && growth.is_final(),

        filled_memory: !growth.is_optimal() && region.bytes() >= trial.task.options.memory / 4 * 3,
        effort: *effort,
    })
}
