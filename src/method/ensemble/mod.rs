//! A weighted ensemble: paths that carry weights, and are split and merged so that rare states keep a share of them.
//!
//! The states are covered by overlapping cells, such as "the queue holds 7" or "two of the pumps are down". After each step a
//! path deserves copies in proportion to its share of the weight in each cell that it is in, so a cell of probability 1e-12
//! holds about as many paths as a likely one. Branches of small probability are not waited for: some are taken in every step,
//! with their probability as a weight. Splitting and merging keep the expected weight of every state, so a weighted sum over
//! the paths is unbiased, whatever the cells are.

mod cells;
mod features;
pub mod guide;
mod influence;
mod population;
mod step;
pub mod survey;
mod terms;

use std::sync::Arc;

use self::cells::Cells;
pub use self::cells::{CellId, as_number};
pub use self::population::{Jump, Observer, Population, Walker};
pub use self::step::Step;
use self::terms::Terms;
use super::Task;
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{EventId, Expr, Model, Rewards, State};
use crate::simulate::StreamId;

/// What the paths of an ensemble follow and earn.
pub struct Process<'a> {
    pub model: &'a Model,
    pub rewards: Arc<Rewards>,
    /// A path ends in the first state in which this holds.
    pub target: Option<Expr>,
    scheduler: Option<&'a Scheduler>,
    /// By `VariableId`: whether the variable can affect the rewards or the target.
    pub is_relevant: Vec<bool>,
    pub cells: Cells,
    /// The model and the rewards as they read a path's row, which holds their common terms after the state.
    on_rows: (Model, Rewards),
}

impl<'a> Process<'a> {
    /// Cells are finest around the state `centre`. `None` under a scheduler that knows more of a path than its state and step.
    pub fn new(task: Task<'a>, rewards: Arc<Rewards>, target: Option<Expr>, centre: &State) -> Option<Self> {
        let scheduler = task.scheduler.map(|scheduler| &**scheduler);
        if scheduler.is_some_and(|scheduler| scheduler.remembers) || scheduler_sees_query(task) {
            return None;
        }
        let model = task.model;
        let is_relevant = match scheduler {
            Some(_) => vec![true; model.variables.len()],
            None => influence::cone(model, &rewards, target.as_ref()),
        };
        let (terms, on_rows, rewards_on_rows) = Terms::extract(model, &rewards, target.as_ref());
        let cells =
            Cells::new(model, features::derive(model, terms, &rewards, target.as_ref(), &is_relevant, centre), centre);
        Some(Self { model, rewards, target, scheduler, is_relevant, cells, on_rows: (on_rows, rewards_on_rows) })
    }

    /// The transition reward of an event, in the state with this row.
    fn reward_for(&self, event: EventId, row: &[i32]) -> Result<f64> {
        let of = |model: &Model, rewards: &Rewards| {
            rewards.of_transition(model, &row[..model.variables.len()], model.event(event).action)
        };
        of(&self.on_rows.0, &self.on_rows.1).or_else(|_| of(self.model, &self.rewards))
    }

    /// The mean number of steps per unit of time in some states. Self-loops that are skipped do not count.
    pub fn step_rate(&self, states: &[Vec<i32>]) -> Result<f64> {
        let mut step = Step::new(self);
        states
            .iter()
            .map(|state| step.load(self, &self.cells.row(state), 0).map(|()| step.rate / states.len() as f64))
            .sum()
    }

    /// The time that a step takes on a typical path from a state; `None` if most paths soon come to rest.
    pub fn time_per_step(&self, start: &State, stream: StreamId) -> Result<Option<f64>> {
        const PATHS: usize = 9;
        const STEPS: u32 = 1024;
        let (mut step, mut uniform, mut times) = (Step::new(self), stream.uniforms(), [0.0; PATHS]);
        for time in &mut times {
            let mut state = start.to_vec();
            for nth in 0..STEPS {
                step.load(self, &self.cells.row(&state), nth.into())?;
                *time += step.rate.recip() / f64::from(STEPS);
                step.draw_common(&mut uniform);
                step.writes().for_each(|(id, value)| state[id.index()] = value);
            }
        }
        Ok(Some(*times.select_nth_unstable_by(PATHS / 2, f64::total_cmp).1).filter(|time| time.is_normal()))
    }
}

/// Whether the task's scheduler looks at how far the query has come.
pub fn scheduler_sees_query(task: Task) -> bool {
    task.scheduler.is_some_and(|scheduler| scheduler.sees(|view| view.progress))
}
