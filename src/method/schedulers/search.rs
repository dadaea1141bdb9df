//! Which ways of searching run, and which of their schedulers is kept.

use std::sync::Arc;

use super::actor_critic::Training;
use super::objective::Objective;
use super::sample::sample;
use super::table::{Base, Grown, grow_table, tighter};
use super::trial::Trial;
use crate::error::Result;
use crate::method::bias::given_bias;
use crate::method::details::{SchedulerKind, SchedulerSummary};
use crate::method::remark::Schedulers;
use crate::method::{Remark, Search, Task};
use crate::model::scheduler::{Scheduler, View};
use crate::property::{Goal, Quantity};
use crate::simulate::Effort;
use crate::watch::phase;

/// A frozen scheduler.
pub struct Found {
    pub scheduler: Arc<Scheduler>,
    /// A proved bound that the optimum does not pass.
    pub far_bound: Option<f64>,
    /// Whether the optimum, a maximum, is proved to be infinite.
    pub is_infinite: bool,
    /// Whether more search cannot find a better scheduler.
    pub is_final: bool,
    pub effort: Effort,
    pub remarks: Vec<Remark>,
    pub summary: SchedulerSummary,
}

/// Searches from the task's start, by `options.search`, until the limit; without one, until more effort stops paying.
pub fn search(task: Task, quantity: &Quantity, goal: Goal) -> Result<Found> {
    let mut effort = Effort::default();
    search_by(Trial::new(task, quantity, goal, &mut effort)?, effort)
}

/// `effort` is what has been spent already.
pub(super) fn search_by(trial: Trial, effort: Effort) -> Result<Found> {
    let mut found = if trial.task.options.search == Search::Sample { by_sampling(trial) } else { by_learning(trial) }?;
    found.effort += effort;
    Ok(found)
}

impl Found {
    fn new(scheduler: Arc<Scheduler>, summary: SchedulerSummary, remarks: Vec<Remark>, effort: Effort) -> Self {
        Self { scheduler, far_bound: None, is_infinite: false, is_final: false, effort, remarks, summary }
    }
}

fn by_sampling(trial: Trial) -> Result<Found> {
    let _phase = phase("sampling schedulers");
    let bias = match trial.quantity {
        Quantity::Probability(path) => given_bias(trial.task, path)?,
        _ => None,
    };
    let mut effort = Effort::default();
    let (scheduler, drawn) = sample(trial.stage("sample", 1.0), bias, &mut effort)?;
    let mut remarks = vec![Remark::note(Schedulers::Sampled { drawn, remembers: scheduler.remembers })];
    remarks.extend(trial.task.pool.reached(trial.task.limit).then(|| Remark::warning(Schedulers::SearchStopped)));
    let summary = SchedulerSummary {
        kind: SchedulerKind::Sampled,
        optimal: false,
        drawn: Some(drawn),
        entries: None,
        states: None,
    };
    Ok(Found::new(scheduler, summary, remarks, effort))
}

/// A table alone settles most small models, and quickly. Where it does not, the actor-critic learns a scheduler for all
/// states, and a second table grows along that scheduler's paths. What time is left goes to the actor-critic again.
fn by_learning(trial: Trial) -> Result<Found> {
    let objective = Objective::new(trial.task.model, trial.quantity, trial.goal)?;
    let first = grow_table(trial.stage("first table", 0.6), &objective, Base::Hashed)?;
    if first.is_final {
        return Ok(describe(trial, &[first], Winner::Table(0), Effort::default()));
    }
    let racing = phase("racing the styles of the actor-critic");
    let mut training = Training::new(trial.stage("actor-critic", 1.0), &objective)?;
    training.race(0.2)?;
    drop(racing);
    let base = Base::Learned { scheduler: &training.scheduler, value: training.value(), is_stuck: training.is_stuck() };
    let second = grow_table(trial.stage("second table", 0.9), &objective, base)?;
    let mut tables = [second, first];
    if tables[0].is_final {
        return Ok(describe(trial, &tables, Winner::Table(0), training.effort));
    }

    let learning = phase("the actor-critic's last rounds");
    // A comparison with a table takes some time, and the estimate of a rare probability much more.
    let share = if tables.iter().all(Grown::is_always_left) { 0.97 } else { 0.88 };
    training.finish(if training.is_rare() { 0.6 } else { share })?;
    drop(learning);
    let beats_uniform = training.beats_uniform();
    let (learned, mut effort) = (training.scheduler, training.effort);
    if tables[0].leak > 0.0 {
        let table = tables[0].scheduler.table.clone();
        tables[0].scheduler = Arc::new(Scheduler { table, ..Scheduler::clone(&learned) });
    }
    // Paths cannot show a small difference, so the one that is likelier to be better goes first: a table that few paths leave.
    let mut rivals: Vec<_> =
        (0..tables.len()).filter(|&nth| !tables[nth].is_always_left()).map(Winner::Table).collect();
    if !beats_uniform {
        // With the step in its view, a hashed scheduler does as uniform choices do.
        let view = View { step: true, ..learned.view.clone() };
        rivals.push(Winner::Other(Arc::new(Scheduler { identity: learned.identity, view, ..Scheduler::default() })));
    }
    rivals.insert(usize::from(tables[0].holds_paths()), Winner::Other(learned));
    let schedulers: Vec<_> = rivals.iter().map(|rival| rival.scheduler(&tables)).collect();
    let best = trial.stage("comparison", 1.0).best_of(&schedulers, &mut effort)?;
    Ok(describe(trial, &tables, rivals.swap_remove(best), effort))
}

enum Winner {
    /// By its position.
    Table(usize),
    Other(Arc<Scheduler>),
}

impl Winner {
    fn scheduler(&self, tables: &[Grown]) -> Arc<Scheduler> {
        Arc::clone(match self {
            Self::Table(nth) => &tables[*nth].scheduler,
            Self::Other(scheduler) => scheduler,
        })
    }
}

fn describe(trial: Trial, tables: &[Grown], winner: Winner, effort: Effort) -> Found {
    let table = if let Winner::Table(nth) = winner { Some(&tables[nth]) } else { None };
    let scheduler = winner.scheduler(tables);
    let entries = scheduler.table.as_ref().map_or(0, |table| table.choices.len() as u64);
    let (states, optimal) = table.map_or((0, false), |table| (table.states, table.is_optimal));
    tracing::info!(
        "the scheduler kept has {entries} listed choices, and {} scores",
        if scheduler.scores.is_some() { "learned" } else { "no" }
    );

    let mut remarks = Vec::from_iter(table.map(|_| Remark::note(Schedulers::Learned { entries, states })));
    if let Some(scores) = scheduler.scores.as_ref().filter(|_| !optimal) {
        remarks
            .push(Remark::note(Schedulers::Scored { tables: scores.tables.len() as u64, is_alone: table.is_none() }));
    }
    if table.is_none() && scheduler.scores.is_none() {
        remarks.push(Remark::note(Schedulers::NothingLearned));
    }
    if optimal {
        remarks.push(Remark::note(Schedulers::Optimal));
    } else if table.is_some_and(|table| table.filled_memory) {
        remarks.push(Remark::note(Schedulers::MemoryFull));
    }
    if !optimal && trial.task.pool.once(|| trial.task.limit.watcher.interrupted()) {
        remarks.push(Remark::warning(Schedulers::SearchStopped));
    }
    let summary = SchedulerSummary {
        kind: SchedulerKind::Learned,
        optimal,
        drawn: None,
        entries: Some(entries),
        states: Some(states),
    };
    let mut found = Found {
        is_final: table.is_some_and(|table| table.is_final),
        ..Found::new(scheduler, summary, remarks, effort)
    };
    for table in tables {
        found.far_bound = tighter(trial.goal, found.far_bound, table.far_bound);
        found.is_infinite |= table.is_infinite;
        found.effort += table.effort;
    }
    found
}
