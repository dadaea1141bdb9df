//! Learns a scheduler that generalises over states: an actor-critic on sums of small tables.
//!
//! Learning goes in rounds. Each is a whole schedule, from exploring to greedy, and ends with a scheduler that can be used,
//! so a short time limit gives a worse scheduler and not a half-made one. The first rounds also race a few styles of
//! learning. Within a round, copies of a learner walk apart and are averaged now and then.

mod actor;
mod critic;
mod layout;
mod learner;
mod problem;
mod vector;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::learner::{Learner, Parameters};
use self::problem::Problem;
use super::objective::{Kind, Objective};
use super::trial::{Tally, Trial};
use crate::error::Result;
use crate::model::scheduler::{Scheduler, View};
use crate::property::Goal;
use crate::simulate::{Effort, StreamId};
use crate::watch::Limit;

/// The first round's work for each path of the options' budget, in units of about 5 ns; and the factor from each round to
/// the next.
const WORK_PER_PATH: u64 = 2000;
const GROWTH: u64 = 3;
/// Without a time limit.
const MOST_ROUNDS: u32 = 5;
/// How often in a round the copies of a learner are averaged, unless a time limit would leave them less time in between.
const AVERAGINGS: u32 = 24;
const SHORTEST_SEGMENT: Duration = Duration::from_millis(50);
/// The share of a round that goes to valuing its result, for each style in the race.
const ASSESSMENT: f64 = 0.05;

/// The settings for which no one value suits all models.
#[derive(Clone, Copy, Debug)]
struct Style {
    /// The λ of the λ-returns, for each step with a choice. A high one trusts the paths, and a low one the critic.
    trace: f32,
    /// The actor's step on tables that an alternative has nothing to do with, as a share of that on the others.
    foreign_step: f32,
    /// Whether to head for the target by its distance, which can deceive.
    is_guided: bool,
}

const STYLES: [Style; 4] = [
    Style { trace: 0.97, foreign_step: 0.1, is_guided: true },
    Style { trace: 0.88, foreign_step: 0.1, is_guided: true },
    Style { trace: 0.7, foreign_step: 0.1, is_guided: true },
    Style { trace: 0.93, foreign_step: 0.4, is_guided: false },
];

/// What one or more copies of a learner did.
#[derive(Clone, Serialize, Deserialize)]
struct Report {
    parameters: Parameters,
    /// The values of their paths, and how many of those were cut off.
    tally: Tally,
    cut_off: u64,
    effort: Effort,
    work: u64,
}

impl Report {
    fn of(parameters: Parameters) -> Self {
        Self { parameters, tally: Tally::default(), cut_off: 0, effort: Effort::default(), work: 0 }
    }

    fn merge(&mut self, other: &Self) {
        self.work += other.work;
        self.parameters.blend(&other.parameters, other.work as f32 / self.work.max(1) as f32);
        self.tally.merge(&other.tally);
        self.cut_off += other.cut_off;
        self.effort += other.effort;
    }
}

/// A part of a round, after which the copies are averaged.
#[derive(Clone, Copy)]
struct Segment {
    /// The share of the schedule that is left at its start and at its end. It is 0 throughout an assessment.
    left: (f32, f32),
    copies: u64,
    /// Each copy ends when it has spent either.
    work: u64,
    time: Option<Duration>,
    stream: StreamId,
}

pub struct Training<'a> {
    trial: Trial<'a>,
    problem: Problem<'a>,
    /// Those still in the race, the best first.
    field: Vec<(Style, Report)>,
    rounds: u32,
    /// The best scheduler so far, with its assessment.
    pub scheduler: Arc<Scheduler>,
    tally: Tally,
    /// Whether the last round may have gained more than the precision asked for can show.
    is_gaining: bool,
    pub effort: Effort,
}

impl<'a> Training<'a> {
    pub fn new(trial: Trial<'a>, objective: &'a Objective<'a>) -> Result<Self> {
        let bytes = (trial.task.options.memory / 16).min(64 << 20) as usize;
        let problem = Problem::new(&trial, objective, bytes)?;
        let layout = &problem.layout;
        tracing::info!(
            "the actor has {} tables, of which the critic has {}",
            layout.tables.len(),
            layout.critic.sizes.len()
        );
        let start = |(nth, style)| {
            (style, Report::of(Parameters::new(&problem, &trial, style, trial.task.stream.phase("start").nth(nth))))
        };
        let field = (0..).zip(STYLES).map(start).collect();
        let (scheduler, tally, effort) = Default::default();
        Ok(Self { trial, problem, field, rounds: 0, scheduler, tally, is_gaining: true, effort })
    }

    /// The rounds that leave one style, each in at most this share of the time that is left.
    pub fn race(&mut self, share: f64) -> Result<()> {
        while self.field.len() > 1 {
            self.counted_round(share)?;
        }
        Ok(())
    }

    /// Goes on for this share of the time that is left; without a time limit, while the rounds gain.
    pub fn finish(&mut self, share: f64) -> Result<()> {
        let task = self.trial.task;
        self.trial.task.limit = task.limit.share(share);
        let Some(deadline) = self.trial.task.limit.deadline else {
            while self.is_gaining && self.rounds < MOST_ROUNDS && !task.pool.reached(task.limit) {
                self.counted_round(1.0)?;
            }
            return Ok(());
        };
        // One long round does best. Shorter ones go first only where they cost little, in case the user interrupts.
        let mut last_round = Duration::from_secs(1);
        while task.pool.once(|| Instant::now() + 60 * last_round < deadline && !task.limit.reached()) {
            let began = Instant::now();
            self.counted_round(0.1)?;
            last_round = began.elapsed();
        }
        self.round(task.pool.width() as u64, u64::MAX, self.trial.task.limit)
    }

    /// The objective's value under the best scheduler so far, and by how much another must differ to differ clearly.
    pub fn value(&self) -> (f64, f64) {
        let margin = 2.0 * self.tally.standard_error() + self.trial.tolerance(self.tally.mean());
        (self.problem.objective.translate(self.tally.mean()), margin)
    }

    /// Whether it is clearly better than uniform choices, or plain paths could not tell.
    pub fn beats_uniform(&self) -> bool {
        self.tally.clearly_beats(&self.trial.pilot, self.trial.goal) || self.is_rare()
    }

    /// Whether its value is a probability that plain paths will hardly show.
    pub fn is_rare(&self) -> bool {
        self.problem.objective.kind == Kind::Reach
            && self.tally.paths > 0
            && self.tally.mean() < 1e-3
            && !self.is_stuck()
    }

    /// Whether the best scheduler so far never reaches a target that it should.
    pub fn is_stuck(&self) -> bool {
        let objective = self.problem.objective;
        match (objective.kind, objective.goal) {
            (Kind::Reach, Goal::Max) => objective.translate(self.tally.mean()) <= 3.0 * self.tally.standard_error(),
            (Kind::RewardUntil, Goal::Min) => self.tally.endless > 0,
            _ => false,
        }
    }

    /// Its copies and its work do not depend on the threads.
    fn counted_round(&mut self, share: f64) -> Result<()> {
        let work = self
            .trial
            .task
            .options
            .budget
            .saturating_mul(WORK_PER_PATH)
            .saturating_mul(GROWTH.saturating_pow(self.rounds));
        self.round(1 << self.rounds.min(MOST_ROUNDS), work, self.trial.task.limit.share(share))
    }

    /// Takes every style through a whole schedule, within this work and time, and drops the worse half of them.
    fn round(&mut self, copies: u64, work: u64, limit: Limit) -> Result<()> {
        let (task, styles) = (self.trial.task, self.field.len() as u64);
        let copies = copies.min(task.options.memory / (4 * self.problem.layout.bytes as u64 + 1) / styles).max(1);
        let turns = (styles * copies).div_ceil(task.pool.width() as u64) as f64;
        let (stream, mut unspent) = (task.stream.nth(self.rounds.into()), 1.0);
        self.field.iter_mut().for_each(|(_, report)| report.parameters.restart());
        let assessment = ASSESSMENT * styles as f64;
        let segments = task.pool.once(|| {
            let time = limit.deadline.map_or(Duration::MAX, |end| end.saturating_duration_since(Instant::now()));
            let affordable = (time.div_duration_f64(SHORTEST_SEGMENT) / turns) as u32;
            if copies > 1 { affordable.clamp(1, AVERAGINGS) } else { 1 }
        });
        for nth in 0..=segments {
            let left = |nth: u32| segments.saturating_sub(nth) as f32 / segments as f32;
            let share = if nth < segments { (1.0 - assessment) / f64::from(segments) } else { assessment };
            let time = limit
                .deadline
                .map(|end| end.saturating_duration_since(Instant::now()).mul_f64(0.95 * share / unspent / turns));
            let work = (share * (work / (styles * copies)) as f64) as u64;
            if !self.run(Segment {
                left: (left(nth), left(nth + 1)),
                copies,
                work,
                time,
                stream: stream.nth(nth.into()),
            })? {
                // What was tallied while learning is no assessment.
                self.field.iter_mut().for_each(|(_, report)| report.tally = Tally::default());
                break;
            }
            unspent -= share;
        }
        self.rounds += 1;
        // A poor critic makes an assessment noisy, and noise must not win the race.
        let (goal, floor) = (self.trial.goal, if self.problem.objective.kind == Kind::Reach { 0.0 } else { f64::MIN });
        let cautious = |report: &Report| report.tally.cautious(goal, floor);
        self.field.sort_by(|a, b| cautious(&a.1).order(&cautious(&b.1), goal));
        for (style, Report { tally, cut_off, .. }) in &self.field {
            let (value, error, paths) = (tally.mean(), tally.standard_error(), tally.paths);
            tracing::info!(
                "round {}: {value:.4e} ± {error:.1e}, with {cut_off} of {paths} paths cut off, by {style:?}",
                self.rounds
            );
        }
        self.field.truncate(self.field.len().div_ceil(2));
        self.keep_leader();
        Ok(())
    }

    /// Runs a segment for every style. False if the limit came first, and then nothing has changed.
    fn run(&mut self, segment: Segment) -> Result<bool> {
        let (task, blocks) = (self.trial.task, self.field.len() as u64 * segment.copies);
        let walk = |block: u64, abandoned: &dyn Fn() -> bool| -> Result<Option<Report>> {
            let ((style, report), began) = (&self.field[(block / segment.copies) as usize], Instant::now());
            let mut learner = Learner::new(
                &self.problem,
                *style,
                report.parameters.clone(),
                segment.copies,
                segment.stream.nth(block),
            )?;
            loop {
                let by_time = segment.time.map_or(0.0, |time| began.elapsed().div_duration_f32(time));
                let done = by_time.max(learner.report.work as f32 / segment.work as f32);
                // However long the paths are, a segment sees the end of one.
                if learner.report.work > 0 && (by_time >= 1.0 || (done >= 1.0 && learner.report.tally.paths > 0)) {
                    return Ok(Some(learner.report));
                } else if abandoned() {
                    return Ok(None);
                }
                learner.run_batch(segment.left.0 + done.min(0.99) * (segment.left.1 - segment.left.0))?;
            }
        };
        let merge = |(merged, count): &mut (Result<Vec<Report>>, u64), report: Result<Report>| {
            match (&mut *merged, report) {
                (Ok(reports), Ok(report)) => match reports.get_mut((*count / segment.copies) as usize) {
                    Some(earlier) => earlier.merge(&report),
                    None => reports.push(report),
                },
                (_, report) => *merged = report.map(|_| Vec::new()),
            }
            *count += 1;
            if merged.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let ((reports, count), _) = task.pool.fold(
            0..blocks,
            task.limit,
            |block, abandoned| walk(block, abandoned).transpose(),
            (Ok(Vec::new()), 0),
            merge,
        );
        for ((_, kept), report) in self.field.iter_mut().zip(reports?).filter(|_| count == blocks) {
            self.effort += report.effort;
            *kept = report;
        }
        task.limit.watcher.progress("learning", self.effort.steps, None, "steps");
        Ok(count == blocks)
    }

    /// Freezes the leader of the last round, unless an earlier round did clearly better.
    fn keep_leader(&mut self) {
        let (Problem { model, objective, .. }, goal) = (&self.problem, self.trial.goal);
        let Report { parameters, tally, cut_off, .. } = &self.field[0].1;
        let gain = (tally.mean() - self.tally.mean()).abs();
        self.is_gaining = tally.order(&self.tally, goal).is_lt()
            && (gain > self.trial.tolerance(tally.mean()) || self.tally.endless != 0 || self.tally.paths == 0);
        // An assessment this vague cannot show that there was no gain.
        self.is_gaining |= tally.standard_error() > 0.05 * tally.mean().abs();
        if self.tally.clearly_beats(tally, goal) {
            return;
        }
        // A greedy choice can lead round a loop in states that learning seldom saw. One such path ruins a minimum reward.
        let fears_loops = match (objective.kind, objective.goal) {
            (Kind::RewardUntil, Goal::Min) => true,
            (Kind::Reach, Goal::Max) => *cut_off > 0,
            _ => false,
        };
        // A probability waits less long, as many of its paths may be in dead ends, and all of them take time.
        let patience = fears_loops
            .then_some((parameters.means.patience() / if objective.kind == Kind::Reach { 2 } else { 1 }) as u32);
        let step = fears_loops || objective.horizon.is_some() || objective.wait() > 0;
        let view = View { variables: model.variable_ids().collect(), step, progress: objective.has_progress() };
        let scores = parameters.actor.freeze(&self.problem.layout, &self.problem.dynamics.alternatives, patience);
        let (identity, scores) = (self.trial.task.stream.bits(), Some(Arc::new(scores)));
        (self.scheduler, self.tally) = (Arc::new(Scheduler { identity, view, scores, ..Scheduler::default() }), *tally);
    }
}
