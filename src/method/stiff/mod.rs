//! Long-run values and expected rewards that a rare or a slow transition carries.
//!
//! Plain paths come first, and give way when they turn out too blunt. Two things can be the matter, and often both are. A
//! change may last far longer than any run: `time_scales` then speeds the slow transitions up, as far as the value does not
//! depend on it. Or the value comes from states that are seldom reached: `sweeps` then follows them in a weighted ensemble.

mod acceleration;
mod jackknife;
mod sweep;
mod sweeps;
mod time_scales;

use std::sync::Arc;

use self::acceleration::Acceleration;
use super::ensemble::Process;
use super::monte_carlo::audit::mixing::{RunsSeen, Surroundings};
use super::monte_carlo::audit::{self, plain_target};
use super::monte_carlo::{self, Conclusion, Estimate, Question, Sampler, Target, is_long_run, max_steps};
use super::remark::{Sampling, Stiff, Topic};
use super::{Guarantee, Method, Options, Outcome, Task};
use crate::error::{ErrorKind, Result};
use crate::model::{Expr, Rewards, State};
use crate::property::Quantity;
use crate::simulate::Effort;
use crate::stats::Interval;

/// The steps of the plain runs that show which states are typical, where no long-run estimate has chosen their length.
const SURVEYED_STEPS: f64 = 16_384.0;
/// Paths to a target that are no longer than this on average can be followed to their end in an ensemble.
const LONGEST_WHOLE_PATH: f64 = 1e4;
/// The gaps between time scales that are closed one after another, at most.
const MOST_GAPS: u32 = 2;

/// Estimates or tests a reward or a long-run value by plain paths, and by the methods here where those fall short.
pub fn estimate(task: Task, question: Question) -> Result<Outcome> {
    estimate_within(task, question, MOST_GAPS)
}

/// As `estimate`, for questions that share their plain paths. Those that need more have to wait for the others, and then
/// share the time that is left.
pub fn estimate_together(task: Task, questions: &[Question], report: &mut dyn FnMut(usize, Result<Outcome>)) {
    let waiting = plain_paths_together(task, questions, report);
    for (left, (position, plain)) in (1..=waiting.len()).rev().zip(waiting) {
        report(
            position,
            go_on_from(Task { limit: task.limit.share(1.0 / left as f64), ..task }, questions[position], plain),
        );
    }
}

/// The second half of `estimate`, for an outcome that `plain_paths_together` has returned.
pub fn go_on_from(task: Task, question: Question, plain: Outcome) -> Result<Outcome> {
    improve(task, question, plain, MOST_GAPS)
}

/// Reports the questions that plain paths answer, and returns the others by position, with what those paths gave.
pub fn plain_paths_together(
    task: Task,
    questions: &[Question],
    report: &mut dyn FnMut(usize, Result<Outcome>),
) -> Vec<(usize, Outcome)> {
    let (mut waiting, mut shared) = (Vec::new(), Vec::new());
    for (position, &question) in questions.iter().enumerate() {
        match cut_off_pilot(task, question) {
            Some(pilot) => waiting.push((position, pilot)),
            None => shared.push(position),
        }
    }
    let together: Vec<_> = shared.iter().map(|&position| questions[position]).collect();
    Sampler::new(task).giving_way().answer(&together, &mut |at, result| match result {
        Ok(plain) if falls_short(task, together[at], &plain) => waiting.push((shared[at], plain)),
        result => report(shared[at], result),
    });
    waiting
}

/// Whether the outcome of plain paths is one that the methods here might improve on.
fn falls_short(task: Task, question: Question, plain: &Outcome) -> bool {
    // A fixed number of paths is what was asked for, unless this method was too.
    let is_final = task.options.samples.is_some() && task.options.method != Method::Guided;
    let is_good = meets(&Target::new(task.options, question), plain)
        && !warns(plain, |warning| *warning == Sampling::TooCloseToZero);
    !(is_final || is_good || matches!(question.quantity, Quantity::Probability(_)))
}

fn estimate_within(task: Task, question: Question, gaps: u32) -> Result<Outcome> {
    let plain = match cut_off_pilot(task, question) {
        Some(pilot) => pilot,
        None => Sampler::new(task).giving_way().answer_one(question)?,
    };
    improve(task, question, plain, gaps)
}

/// A few plain paths to a target, if most of them are still far from it after many steps. A whole block of such paths would
/// take long to show the same.
fn cut_off_pilot(task: Task, question: Question) -> Option<Outcome> {
    const PATHS: u64 = 16;
    let steps = SURVEYED_STEPS as u64;
    plain_target(question.quantity)
        .filter(|_| task.options.samples.is_none() && steps < max_steps(task, question.quantity))?;
    let options = Options { samples: Some(PATHS), max_steps: Some(steps), ..task.options.clone() };
    let (task, mut pilot) = (Task { options: &options, stream: task.stream.phase("length"), ..task }, None);
    // An error is left for the estimate itself to meet.
    monte_carlo::pilot_together(task, &[question], &mut |_, result| pilot = result.ok());
    let mut pilot = pilot.filter(|pilot| 2 * pilot.undecided > PATHS && pilot.number().is_none_or(f64::is_finite))?;
    pilot.remarks.retain(|remark| !remark.is_warning());
    pilot.warn(Sampling::GaveWay { is_too_rare: true });
    Some(pilot)
}

/// Goes on from the outcome of plain paths that were allowed to give way. It is returned as it is if it is good enough.
fn improve(task: Task, question: Question, plain: Outcome, gaps: u32) -> Result<Outcome> {
    let goal = Target::new(task.options, question);
    if !falls_short(task, question, &plain) || task.pool.reached(task.limit) {
        return Ok(plain);
    }
    let problem = Problem::new(task, question, &plain, gaps)?;
    let (mut best, gave_way) = (plain.clone(), warns(&plain, |warning| matches!(warning, Sampling::GaveWay { .. })));
    match problem.solve() {
        Ok(None) => {}
        Ok(Some(outcome)) => best = combine(&goal, best, outcome),
        Err(error) if error.kind() == ErrorKind::Stopped => {}
        Err(error) => audit::report_failure(&mut best, error)?,
    }
    if gave_way && !meets(&goal, &best) && !task.pool.reached(task.limit) {
        tracing::info!("plain paths go on, since nothing else reached the precision");
        best = combine(&goal, best, Sampler::new(task).answer_one(question)?);
    }
    Ok(best)
}

fn warns(outcome: &Outcome, is_meant: impl Fn(&Sampling) -> bool) -> bool {
    outcome.doubts().any(|topic| matches!(topic, Topic::Sampling(warning) if is_meant(warning)))
}

fn interval_of(outcome: &Outcome) -> Interval {
    outcome.interval.map_or(Interval::ALL, |(low, high)| Interval::new(low, high))
}

fn meets(goal: &Target, outcome: &Outcome) -> bool {
    let interval = interval_of(outcome);
    let observed = outcome.number().map_or(interval, Interval::point);
    outcome.undecided == 0 && goal.is_met(&Estimate { observed, interval })
}

/// The narrower of two results, with the effort of both. Neither outvotes the other: if they exclude each other, the
/// interval takes in both.
fn combine(goal: &Target, earlier: Outcome, later: Outcome) -> Outcome {
    let (first, second) = (interval_of(&earlier), interval_of(&later));
    // A sample that never varied has an interval of no width, and has warned that this proves nothing.
    let is_void = first.width() == 0.0 && first.low.is_finite();
    let (mut kept, other) = if is_void || second.width() <= first.width() || earlier.undecided > 0 {
        (later, earlier)
    } else {
        (earlier, later)
    };
    if !is_void && (first.high < second.low || second.high < first.low) {
        let interval = first.hull(second);
        let observed = kept.number().map_or(interval, Interval::point);
        let widened =
            goal.outcome(&Estimate { observed, interval }, Guarantee::Asymptotic, kept.effort(), Conclusion::Blurred);
        (kept.answer, kept.interval, kept.guarantee) = (widened.answer, widened.interval, widened.guarantee);
        kept.warn(Stiff::EstimatesDisagree { first: first.ends(), second: second.ends() });
    }
    kept.add_effort(other.effort());
    kept.at_least = kept.at_least.into_iter().chain(other.at_least).reduce(f64::max);
    kept.at_most = kept.at_most.into_iter().chain(other.at_most).reduce(f64::min);
    kept
}

/// A question that plain paths have not answered.
struct Problem<'a> {
    task: Task<'a>,
    question: Question<'a>,
    goal: Target,
    plain: &'a Outcome,
    rewards: Arc<Rewards>,
    /// The state formula that ends a path.
    target: Option<&'a Expr>,
    /// Holds the value.
    range: Interval,
    /// How many more gaps between time scales may be closed.
    gaps: u32,
}

impl<'a> Problem<'a> {
    fn new(task: Task<'a>, question: Question<'a>, plain: &'a Outcome, gaps: u32) -> Result<Self> {
        let (rewards, range) = monte_carlo::rewards_of(task.model, question.quantity)?;
        let (goal, target) = (Target::new(task.options, question), plain_target(question.quantity));
        Ok(Self {
            task: Task { stream: task.stream.phase("stiff"), ..task },
            question,
            goal,
            plain,
            rewards,
            target,
            range,
            gaps,
        })
    }

    /// `None` if neither method suits the question.
    fn solve(&self) -> Result<Option<Outcome>> {
        let (quantity, plain) = (self.question.quantity, self.plain);
        let length = plain.steps as f64 / plain.paths as f64;
        let is_short = plain.undecided == 0 && length <= LONGEST_WHOLE_PATH;
        match quantity {
            _ if quantity.path().is_some() && self.target.is_none() => return Ok(None),
            _ if is_long_run(quantity) || (self.target.is_some() && !is_short) => {}
            _ if is_short => return sweeps::of_whole_paths(self, length),
            _ => return Ok(None),
        }
        let sampler = Sampler::new(self.task);
        let Some((process, start)) = self.process() else { return Ok(None) };
        let Some(step_time) = process.time_per_step(start, self.task.stream)? else { return Ok(None) };
        let horizon = plain.details.horizon.unwrap_or(SURVEYED_STEPS * step_time);
        let runs = RunsSeen { horizon, mean: 0.0, spread: Interval::ALL };
        let Some(surroundings) = Surroundings::survey(sampler, &self.rewards, self.target, &runs)? else {
            return Ok(None);
        };
        if self.gaps > 0
            && let Some(acceleration) = Acceleration::find(&surroundings, step_time)?
            && let Some(outcome) = time_scales::extrapolate(self, &acceleration)?
        {
            return Ok(Some(outcome));
        }
        sweeps::of_steady_state(self, &surroundings, step_time)
    }

    /// The ensemble's view of the question, and where it starts.
    fn process(&self) -> Option<(Process<'a>, &'a State)> {
        let start = self.task.only_start()?;
        Some((Process::new(self.task, Arc::clone(&self.rewards), self.target.cloned(), start)?, start))
    }

    fn outcome(&self, value: f64, interval: Interval, effort: Effort, end: Conclusion) -> Outcome {
        let estimate = Estimate { observed: Interval::point(value), interval: interval.within(self.range) };
        Outcome { method: Method::Guided, ..self.goal.outcome(&estimate, Guarantee::Asymptotic, effort, end) }
    }

    fn is_met(&self, value: f64, interval: Interval) -> bool {
        self.goal.is_met(&Estimate { observed: Interval::point(value), interval: interval.within(self.range) })
    }
}
