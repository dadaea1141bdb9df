//! Which ways of searching run, and which of their schedulers is kept.

use std::sync::Arc;

use super::learn::{Learned, learn, tighter};
use super::trial::Trial;
use super::{Candidate, Origin, ranks, sample::sample};
use crate::error::Result;
use crate::method::bias::given_bias;
use crate::method::details::{SchedulerKind, SchedulerSummary};
use crate::method::remark::Schedulers;
use crate::method::{Remark, Search, Task};
use crate::model::scheduler::Scheduler;
use crate::property::{Goal, Quantity};
use crate::simulate::Effort;

/// Steps for each round of sampling, when it is one way among several.
const AUTO_ROUND_STEPS: u64 = 4_000_000;

/// A frozen scheduler.
pub struct Found {
    pub scheduler: Arc<Scheduler>,
    /// A proved bound that the optimum does not pass.
    pub far_bound: Option<f64>,
    pub effort: Effort,
    pub remarks: Vec<Remark>,
    pub summary: SchedulerSummary,
}

/// Searches from the task's start, by `options.search`, until more effort stops paying or the limit is reached.
pub fn search(task: Task, quantity: &Quantity, goal: Goal) -> Result<Found> {
    let mut effort = Effort::default();
    search_by(Trial::new(task, quantity, goal, &mut effort)?, effort)
}

/// `effort` is what has been spent already.
pub(super) fn search_by(trial: Trial, effort: Effort) -> Result<Found> {
    let mut search = Progress { trial, effort, far_bound: None, is_optimal: false, filled_memory: false };
    let winner = match trial.task.options.search {
        Search::Sample => search.sample(u64::MAX, 1.0)?,
        _ => search.learn_and_compare()?,
    };
    Ok(search.describe(winner))
}

struct Progress<'a> {
    trial: Trial<'a>,
    effort: Effort,
    far_bound: Option<f64>,
    is_optimal: bool,
    filled_memory: bool,
}

impl Progress<'_> {
    fn sample(&mut self, round_steps: u64, share: f64) -> Result<Candidate> {
        let bias = match self.trial.quantity {
            Quantity::Probability(path) => given_bias(self.trial.task, path)?,
            _ => None,
        };
        sample(self.trial.stage("sample", share), round_steps, bias, &mut self.effort)
    }

    fn learn(&mut self, name: &str, base: Option<&Scheduler>, share: f64) -> Result<Learned> {
        let learned = learn(self.trial.stage(name, share), base)?;
        self.far_bound = tighter(self.trial.goal, self.far_bound, learned.far_bound);
        self.effort += learned.effort;
        (self.is_optimal, self.filled_memory) = (learned.is_optimal, learned.filled_memory);
        Ok(learned)
    }

    /// The position of the best; a tie goes to the earlier.
    fn best_of(&mut self, name: &str, candidates: &[&Candidate], share: f64) -> Result<usize> {
        let schedulers: Vec<_> = candidates.iter().map(|candidate| Arc::clone(&candidate.scheduler)).collect();
        self.trial.stage(name, share).best_of(&schedulers, &mut self.effort)
    }

    /// Learning alone settles most models, and quickly. Where it does not, schedulers that need no table compete with
    /// it, and the best of them is the base of a second table.
    fn learn_and_compare(&mut self) -> Result<Candidate> {
        let options = self.trial.task.options;
        let first = self.learn("first table", None, 0.45)?;
        if first.leaves_no_hope {
            return Ok(first.candidate);
        }
        let mut general = ranks::tune(self.trial.stage("ranks", 0.4), &mut self.effort)?;
        if options.search == Search::Auto {
            let sampled = self.sample(AUTO_ROUND_STEPS, 0.25)?;
            if self.best_of("bases", &[&general, &sampled], 0.1)? == 1 {
                general = sampled;
            }
        }
        let table_leads = self.best_of("first round", &[&first.candidate, &general], 0.2)? == 0;

        // A table cannot build on choices that depend on the path so far.
        if general.scheduler.remembers {
            return Ok(if table_leads { first.candidate } else { general });
        }
        let leader = if table_leads { first.candidate } else { general.clone() };
        let second = self.learn("second table", Some(&general.scheduler), 0.85)?;
        let is_better = second.leaves_no_hope || self.best_of("last round", &[&second.candidate, &leader], 1.0)? == 0;
        Ok(if is_better { second.candidate } else { leader })
    }

    fn describe(self, Candidate { scheduler, origin }: Candidate) -> Found {
        let entries = scheduler.table.as_ref().map_or(0, |table| table.choices.len() as u64);
        let summary =
            |kind| SchedulerSummary { kind, optimal: self.is_optimal, drawn: None, entries: None, states: None };
        let (note, summary) = match origin {
            Origin::Sampled { drawn } => (
                Schedulers::Sampled { drawn, remembers: scheduler.remembers },
                SchedulerSummary { drawn: Some(drawn), ..summary(SchedulerKind::Sampled) },
            ),
            Origin::Ranked { drawn } => (
                Schedulers::Ranked { drawn },
                SchedulerSummary { drawn: Some(drawn), ..summary(SchedulerKind::Ranked) },
            ),
            Origin::Learned { states } => (
                Schedulers::Learned { entries, states },
                SchedulerSummary { entries: Some(entries), states: Some(states), ..summary(SchedulerKind::Learned) },
            ),
        };
        let mut remarks = vec![Remark::note(note)];
        if self.is_optimal {
            remarks.push(Remark::note(Schedulers::Optimal));
        } else if self.filled_memory {
            remarks.push(Remark::note(Schedulers::MemoryFull));
        }
        if !self.is_optimal && self.trial.task.pool.reached(self.trial.task.limit) {
            remarks.push(Remark::warning(Schedulers::SearchStopped));
        }
        Found { scheduler, far_bound: self.far_bound, effort: self.effort, remarks, summary }
    }
}
