//! Importance splitting: the event's probability as a product of the chances of passing from one level to the next.
//!
//! Levels and the paths for each are frozen after a first climb, whose paths are then thrown away. So every replication is
//! unbiased, with adaptive levels as with fixed ones.

mod climber;
mod levels;

use std::ops::ControlFlow;

use self::climber::{Climber, Entrance, Halt};
use self::levels::Level;
pub use self::levels::next_level;
use super::evidence::{Evidence, Unit};
use super::study::{Amount, Estimator, Judge, Study, replicate};
use crate::error::{Error, Result, Setting, phrase};
use crate::method::details::SplittingLevel;
use crate::method::remark::Rare;
use crate::method::{Details, Method, Outcome, Task};
use crate::model::State;
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Job, Simulator, StreamId};

pub struct Splitting<'m> {
    start: &'m State,
    simulator: Simulator<'m>,
    levels: Vec<Level>,
    has_given_score: bool,
    has_given_levels: bool,
}

/// `None` if a first climb does not reach the event within the budget of steps.
pub fn tune<'m>(study: &Study<'m>, budget: f64) -> Result<Option<Splitting<'m>>> {
    let (task, start) = (study.tuning("levels"), study.start);
    let _phase = crate::watch::phase("placing levels");
    let fixed = &task.options.levels[..];
    if !fixed.is_sorted_by(|a, b| a < b) || !fixed.iter().all(|level| level.is_finite()) {
        return Err(Error::invalid(phrase!(Setting::Levels, " must be finite, and rise from each to the next")));
    }
    let (has_given_score, has_given_levels) = (task.guidance.score.is_some(), !fixed.is_empty());
    let job = Job { score: Some(study.score().expr.clone()), ..study.scored_job() };
    let simulator = Simulator::new(task.model, job)?;
    let first_climb = |_, abandoned: &dyn Fn() -> bool| {
        let mut climber = Climber::new(start, &simulator, abandoned);
        let levels = levels::place(&mut climber, fixed, budget, task.stream);
        settle(levels.map(|levels| (levels, climber.effort)))
    };
    let keep = |kept: &mut _, found| {
        *kept = found;
        ControlFlow::Break(())
    };
    let (levels, effort) = task.pool.fold(0..1, task.limit, first_climb, Ok((None, Effort::default())), keep).0?;
    study.spend(effort);
    Ok(levels.map(|levels| Splitting { start, simulator, levels, has_given_score, has_given_levels }))
}

/// In the form that a block of a fold returns.
fn settle<T>(result: Result<T, Halt>) -> Option<Result<T>> {
    match result {
        Ok(value) => Some(Ok(value)),
        Err(Halt::Failed(error)) => Some(Err(error)),
        Err(Halt::Abandoned) => None,
    }
}

impl Splitting<'_> {
    /// With `paths` at every level if that is given.
    fn replicate(
        &self,
        climber: &mut Climber,
        index: u64,
        paths: Option<u64>,
        stream: StreamId,
    ) -> Result<Evidence, Halt> {
        let (mut evidence, mut entrances, mut log_reached) = (Evidence::default(), vec![Entrance::Start], 0.0);
        for (level, number) in self.levels.iter().zip(0..) {
            let count = paths.unwrap_or(level.paths);
            let leg = climber.climb(&entrances, count, level.above, stream.nth(number))?;
            log_reached -= (count as f64).ln();
            evidence.add_undecided(leg.undecided, log_reached);
            log_reached += (leg.survivors.len() as f64).ln();
            entrances = leg.survivors;
            if entrances.is_empty() {
                break;
            }
        }
        evidence.add(index, log_reached);
        evidence.effort = climber.effort;
        Ok(evidence)
    }
}

impl Estimator for Splitting<'_> {
    fn method(&self) -> Method {
        Method::Splitting
    }

    fn unit(&self) -> Unit {
        Unit::Replication
    }

    fn sample_work(&self) -> f64 {
        self.levels.iter().map(|level| level.paths as f64 * level.length).sum()
    }

    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)> {
        replicate(task, amount, Evidence::default(), judge, |index, paths, abandoned| {
            let mut climber = Climber::new(self.start, &self.simulator, abandoned);
            settle(self.replicate(&mut climber, index, paths, stream.nth(index))).transpose()
        })
    }

    fn tuned(&self) -> Details {
        let level = |level: &Level| SplittingLevel { above: level.above, passing: level.passing };
        Details { levels: Some(self.levels.iter().map(level).collect()), ..Details::default() }
    }

    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome) {
        let Self { has_given_score, has_given_levels, .. } = *self;
        let (count, levels) = (evidence.weights().count, self.levels.len() as u64);
        outcome.note(Rare::Replications { count, levels, has_given_score, has_given_levels });
    }
}
