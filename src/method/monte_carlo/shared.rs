//! One series of paths that serves several questions, each until it has enough.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::audit::rewards::Auditor;
use super::probability::{Hits, ProbabilityEstimator};
use super::reward::{Earnings, RewardEstimator};
use super::target::{Conclusion, Review, report_undecided};
use super::{Question, Sampler, horizon, shared_max_steps};
use crate::error::{Error, Result};
use crate::method::Outcome;
use crate::method::remark::Sampling;
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Paths, Reading};

/// The least `Effort::work` that is worth compiling a job for, only to drop the questions that are done.
const WORK_BETWEEN_JOBS: f64 = 1e7;
/// The share of a time limit that is spent on sampling rewards. The rest is kept for their audit.
const SAMPLING_SHARE: f64 = 0.85;

/// A summary of one question's readings. A question fills the half that is of its kind.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub hits: Hits,
    pub earnings: Earnings,
    pub undecided: u64,
}

/// The statistics of one kind of question.
pub(super) trait Estimator: Sync {
    fn tally(&self, readings: &[Reading]) -> Tally;

    fn review(&self, tally: &Tally, effort: Effort) -> Review;

    fn outcome(&self, tally: &Tally, effort: Effort, end: Conclusion, auditor: &mut Auditor) -> Result<Outcome>;
}

/// How far one question has come.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Standing {
    tally: Tally,
    effort: Effort,
    next_review: u64,
    forecast: Option<u64>,
    end: Option<Conclusion>,
}

pub(super) struct Member<'a> {
    position: usize,
    question: Question<'a>,
    estimator: Box<dyn Estimator + 'a>,
    standing: Standing,
}

impl<'a> Member<'a> {
    pub fn new(sampler: Sampler<'a>, position: usize, question: Question<'a>) -> Self {
        let estimator: Box<dyn Estimator + 'a> = match question.quantity.rewards() {
            Some(rewards) => Box::new(RewardEstimator::new(sampler, question, rewards)),
            None => Box::new(ProbabilityEstimator::new(sampler.task.options, question)),
        };
        Self { position, question, estimator, standing: Standing::default() }
    }
}

impl Standing {
    fn absorb(&mut self, tally: &Tally, effort: Effort) {
        self.tally.hits.merge(tally.hits);
        self.tally.earnings.merge(&tally.earnings);
        self.tally.undecided += tally.undecided;
        self.effort += effort;
    }

    /// Asks the estimator whether to stop. That holds up all threads, so it is asked only as the paths that it forecast are drawn.
    fn review_if_due(&mut self, estimator: &dyn Estimator) {
        if self.effort.paths < self.next_review {
            return;
        }
        match estimator.review(&self.tally, self.effort) {
            Review::Done(end) => self.end = Some(end),
            Review::Continue(forecast) => {
                let paths = self.effort.paths as f64;
                self.next_review = forecast.min(1.5 * paths).max(1.01 * paths) as u64;
                self.forecast = forecast.is_finite().then_some(forecast.max(paths) as u64);
            }
        }
    }
}

/// Samples until every member is reported. Each round compiles a job for those that are still open.
pub(super) fn sample(
    sampler: Sampler,
    mut members: Vec<Member>,
    first_round: u64,
    report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    let has_reward = members.iter().any(|member| member.question.quantity.rewards().is_some());
    let (sampling, mut auditor) =
        (if has_reward { sampler.within(SAMPLING_SHARE) } else { sampler }, Auditor::new(sampler));
    for round in first_round.. {
        let Some(first) = members.first() else { return };
        let max_steps = shared_max_steps(sampler.task, first.question.quantity);
        let (standings, ending) = match run_round(sampling, &members, round, max_steps) {
            Ok(result) => result,
            Err(error) => return isolate(sampler, members, round, error, report),
        };
        let forced_end = match ending {
            Ending::Satisfied => None,
            Ending::Exhausted => Some(Conclusion::Counted),
            Ending::Stopped => Some(Conclusion::Stopped),
        };
        members.iter_mut().zip(standings).for_each(|(member, standing)| member.standing = standing);
        let mut done: Vec<_> = members.extract_if(.., |member| member.standing.end.or(forced_end).is_some()).collect();
        // The audit of a long horizon may spare the shorter ones theirs.
        let reach = |member: &Member| horizon(sampler.task.model, member.question.quantity);
        done.sort_by(|a, b| reach(b).total_cmp(&reach(a)));
        let mut outcomes = Vec::new();
        for Member { position, estimator, standing: Standing { tally, effort, end, .. }, .. } in done {
            let outcome =
                estimator.outcome(&tally, effort, end.or(forced_end).unwrap_or(Conclusion::Counted), &mut auditor);
            outcomes.push((
                position,
                outcome.map(|mut outcome| {
                    report_undecided(&mut outcome, tally.undecided, max_steps);
                    outcome
                }),
            ));
        }
        outcomes.sort_by_key(|(position, _)| *position);
        outcomes.into_iter().for_each(|(position, outcome)| report(position, outcome));
    }
}

fn run_round(sampler: Sampler, members: &[Member], round: u64, max_steps: u64) -> Result<(Vec<Standing>, Ending)> {
    let measures = members.iter().map(|member| member.question.quantity.clone()).collect();
    let (task, simulator) = (sampler.task, sampler.compile(measures, max_steps)?);
    let estimators: Vec<&dyn Estimator> = members.iter().map(|member| &*member.estimator).collect();
    let samples = task.options.samples;
    let work_before = members[0].standing.effort.work();
    let work_to_drop = work_before + WORK_BETWEEN_JOBS.max(work_before / 4.0);

    let summarise = |paths: &Paths| {
        let tallies = estimators.iter().zip(&paths.readings).map(|(estimator, readings)| estimator.tally(readings));
        (tallies.collect::<Vec<_>>(), paths.effort())
    };
    let merge = |standings: &mut Vec<Standing>, (tallies, effort): (Vec<Tally>, Effort)| {
        for ((standing, tally), estimator) in standings.iter_mut().zip(&tallies).zip(&estimators) {
            if standing.end.is_none() {
                standing.absorb(tally, effort);
                if samples.is_none() {
                    standing.review_if_due(*estimator);
                }
            }
        }
        let open = || standings.iter().filter(|standing| standing.end.is_none());
        let Some(Standing { effort, .. }) = open().next() else { return ControlFlow::Break(()) };
        let forecast = open().try_fold(effort.paths, |most, standing| Some(most.max(standing.forecast?)));
        task.limit.watcher.progress("simulating", effort.paths, samples.or(forecast), "paths");
        let should_drop = effort.work() >= work_to_drop && open().count() < standings.len();
        if should_drop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let run = task.run(task.stream.phase("monte-carlo").nth(round), samples.unwrap_or(u64::MAX));
    let standings = members.iter().map(|member| member.standing.clone()).collect();
    let sampled = simulator.fold(run, sampler.launches(run.stream), summarise, standings, merge)?;
    Ok((sampled.state, sampled.ending))
}

/// Repeats a round that failed with each half of the members, so that only those at fault get the error.
fn isolate(
    sampler: Sampler,
    mut members: Vec<Member>,
    round: u64,
    error: Error,
    report: &mut dyn FnMut(usize, Result<Outcome>),
) {
    if let [only] = &members[..] {
        return report(only.position, Err(error));
    }
    let mut results = Vec::new();
    for half in [members.split_off(members.len() / 2), members].into_iter().rev() {
        sample(sampler, half, round, &mut |position, result| results.push((position, result)));
    }
    let is_explained = results.iter().any(|(_, result)| result.is_err());
    for (position, mut result) in results {
        if !is_explained && let Ok(outcome) = &mut result {
            outcome.warn(Sampling::FaultElsewhere(error.clone()));
        }
        report(position, result);
    }
}
