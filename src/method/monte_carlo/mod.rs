//! Estimates and tests from independent paths.

mod long_run;
mod probability;
mod range;
mod reward;
mod shared;
mod target;

use self::shared::Member;
use super::{Outcome, Task};
use crate::error::Result;
use crate::model::Model;
use crate::property::{Quantity, Threshold};
use crate::simulate::{Job, Launch, Simulator, Start, StreamId, skips_self_loops};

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
    Sampler { task, starts: None }.answer_one(Question { quantity, threshold })
}

/// As `estimate`, of the mean over random starts.
pub fn estimate_from(task: Task, quantity: &Quantity, threshold: Option<Threshold>, starts: Starts) -> Result<Outcome> {
    Sampler { task, starts: Some(starts) }.answer_one(Question { quantity, threshold })
}

/// Answers one of the `sharing_groups` from the same paths, and reports each question by position when it is done.
pub fn estimate_together(task: Task, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    Sampler { task, starts: None }.answer(questions, report);
}

/// Where paths come from.
#[derive(Clone, Copy)]
struct Sampler<'a> {
    task: Task<'a>,
    starts: Option<Starts<'a>>,
}

impl<'a> Sampler<'a> {
    fn answer(self, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
        if let [only] = questions
            && is_long_run(only.quantity)
        {
            return report(0, long_run::estimate(self, *only));
        }
        let members = questions.iter().enumerate().map(|(at, &question)| Member::new(self.task, at, question));
        shared::sample(self, members.collect(), 0, report);
    }

    fn answer_one(self, question: Question) -> Result<Outcome> {
        let mut answer = None;
        self.answer(&[question], &mut |_, outcome| answer = Some(outcome));
        answer.expect("every question is reported")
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
    let sees_query = task.scheduler.is_some_and(|scheduler| {
        scheduler.view.progress || scheduler.table.as_ref().is_some_and(|table| table.view.progress)
    });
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
