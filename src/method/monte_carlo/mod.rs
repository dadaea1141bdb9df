//! Estimates and tests from independent paths.

pub mod audit;
mod long_run;
mod probability;
mod range;
mod reward;
mod shared;
mod target;

use std::sync::Arc;

use self::range::RewardRange;
use self::shared::Member;
pub use self::target::{Conclusion, Estimate, Target};
use super::ensemble::scheduler_sees_query;
use super::{Outcome, Task};
use crate::error::{Error, Result};
use crate::model::{Model, Rewards};
use crate::property::{Quantity, Query, Threshold};
use crate::simulate::{Job, Launch, Simulator, Start, StreamId, skips_self_loops};
use crate::stats::Interval;

/// Default limits on the length of a path, for a query with no horizon and for one bounded in continuous time.
const UNBOUNDED_STEPS: u64 = 1_000_000;
const TIMED_STEPS: u64 = 100_000_000;

/// A quantity to estimate, or to test against a threshold.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub quantity: &'a Quantity,
    pub threshold: Option<Threshold>,
}

/// Draws the state that a path starts in, from a stream of its own.
pub type Starts<'a> = &'a (dyn Fn(StreamId) -> Vec<i32> + Sync);

/// Estimates a quantity from the task's start and under its scheduler, or tests it against a threshold, as precisely as
/// the options ask and the limit allows.
pub fn estimate(task: Task, quantity: &Quantity, threshold: Option<Threshold>) -> Result<Outcome> {
    Sampler::new(task).answer_one(Question { quantity, threshold })
}

/// As `estimate`, of the mean over random starts.
pub fn estimate_from(task: Task, quantity: &Quantity, threshold: Option<Threshold>, starts: Starts) -> Result<Outcome> {
    Sampler::new(task).starting_in(starts).answer_one(Question { quantity, threshold })
}

/// Answers one of the `sharing_groups` from the same paths, and reports each question by position when it is done.
pub fn estimate_together(task: Task, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    Sampler::new(task).answer(questions, report);
}

/// As `estimate_together`, for a caller that only wants to know how paths behave. No reward is audited.
pub fn pilot_together(task: Task, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    Sampler { role: Role::Pilot, ..Sampler::new(task) }.answer(questions, report);
}

/// What the caller does with an estimate.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Final,
    GivesWay,
    Pilot,
}

/// Where paths come from.
#[derive(Clone, Copy)]
pub struct Sampler<'a> {
    task: Task<'a>,
    starts: Option<Starts<'a>>,
    role: Role,
}

impl<'a> Sampler<'a> {
    pub fn new(task: Task<'a>) -> Self {
        Self { task, starts: None, role: Role::Final }
    }

    pub fn starting_in(self, starts: Starts<'a>) -> Self {
        Self { starts: Some(starts), ..self }
    }

    /// For a caller that has other methods at hand. A reward or a long-run value is then given up early, with the warning
    /// `GaveWay`, if it is too rare or too slow for plain paths.
    pub fn giving_way(self) -> Self {
        Self { role: Role::GivesWay, ..self }
    }

    pub fn answer(self, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
        if let [only] = questions
            && is_long_run(only.quantity)
        {
            return report(0, long_run::estimate(self, *only));
        }
        let members = questions.iter().enumerate().map(|(at, &question)| Member::new(self, at, question));
        shared::sample(self, members.collect(), 0, report);
    }

    pub fn answer_one(self, question: Question) -> Result<Outcome> {
        let mut answer = None;
        self.answer(&[question], &mut |_, outcome| answer = Some(outcome));
        answer.expect("every question is reported")
    }

    /// The same, with this share of the time that is left.
    fn within(self, share: f64) -> Self {
        Self { task: Task { limit: self.task.limit.share(share), ..self.task }, ..self }
    }

    fn compile(self, measures: Vec<Quantity>, max_steps: u64) -> Result<Simulator<'a>> {
        Simulator::new(self.task.model, Job { choices: self.task.choices(), ..Job::new(measures, max_steps) })
    }

    /// How each path of a run on this stream begins.
    fn launches(self, stream: StreamId) -> impl Fn(u64) -> Launch<'a> + Sync {
        let stream = stream.phase("start");
        move |path| match self.starts {
            Some(starts) => Launch { start: Start::State(starts(stream.nth(path)).into()), ..Launch::default() },
            None => self.task.launch(),
        }
    }
}

/// Sorts questions, by position, into groups that can share their paths without changing what any of them means.
pub fn sharing_groups(task: Task, questions: &[Question]) -> Vec<Vec<usize>> {
    let sees_query = scheduler_sees_query(task);
    let mut groups: Vec<(Option<_>, Vec<usize>)> = Vec::new();
    for (position, Question { quantity, .. }) in questions.iter().enumerate() {
        let horizon = horizon(task.model, quantity);
        // Endless paths must not use up the time of a query whose own paths are short.
        let may_starve = task.options.time_limit.is_some() && horizon.is_infinite();
        let key = (!sees_query && !is_long_run(quantity))
            .then(|| (shared_max_steps(task, quantity), may_starve, skips_self_loops(task.model, quantity)));
        match groups.iter_mut().find(|(other, _)| key.is_some() && *other == key) {
            Some((_, positions)) => positions.push(position),
            None => groups.push((key, vec![position])),
        }
    }
    groups.into_iter().map(|(_, positions)| positions).collect()
}

/// The rewards that a quantity measures, or whose long-run rate it is, and a range that holds its value.
pub fn rewards_of(model: &Model, quantity: &Quantity) -> Result<(Arc<Rewards>, Interval)> {
    let range = |quantity: &Quantity, rewards: &Arc<Rewards>| {
        (Arc::clone(rewards), RewardRange::new(model, quantity, rewards).whole)
    };
    match (quantity, quantity.rewards()) {
        (Quantity::LongRunReward(rewards), _) => Ok(range(&Quantity::Cumulative(Arc::clone(rewards), 1.0), rewards)),
        (Quantity::LongRunShare(Query::State(condition)), _) => {
            Ok((Arc::new(Rewards::time_in(condition.clone(), audit::query_origin())), Interval::UNIT))
        }
        (_, Some(rewards)) => Ok(range(quantity, rewards)),
        (_, None) => Err(Error::unsupported("a nested operator cannot be simulated")),
    }
}

/// `Options::max_steps`, or its default for this quantity.
pub fn max_steps(task: Task, quantity: &Quantity) -> u64 {
    task.options.max_steps.unwrap_or_else(|| match horizon(task.model, quantity).is_finite() {
        false => UNBOUNDED_STEPS,
        true if task.model.kind.is_continuous() => TIMED_STEPS,
        true => u64::MAX,
    })
}

/// As `max_steps`, but that a short bound in steps takes the limit of unbounded queries, which it cannot reach.
fn shared_max_steps(task: Task, quantity: &Quantity) -> u64 {
    let is_short = !task.model.kind.is_continuous() && horizon(task.model, quantity) < UNBOUNDED_STEPS as f64;
    if is_short { task.options.max_steps.unwrap_or(UNBOUNDED_STEPS) } else { max_steps(task, quantity) }
}

fn horizon(model: &Model, quantity: &Quantity) -> f64 {
    match quantity {
        Quantity::Probability(path) | Quantity::RewardUntil(_, path) => {
            path.formula.horizon(if model.kind.is_continuous() { 0.0 } else { 1.0 })
        }
        Quantity::Cumulative(_, time) | Quantity::Instant(_, time) => *time,
        Quantity::Total(_) | Quantity::LongRunReward(_) | Quantity::LongRunShare(_) => f64::INFINITY,
    }
}

pub fn is_long_run(quantity: &Quantity) -> bool {
    matches!(quantity, Quantity::LongRunReward(_) | Quantity::LongRunShare(_))
}
