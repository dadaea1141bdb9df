//! The search for a scheduler that makes a quantity least or greatest.

use std::sync::Arc;

use super::{Outcome, Task};
use crate::error::Result;
use crate::model::Model;
use crate::model::scheduler::Scheduler;
use crate::property::{Goal, Quantity, Threshold};
use crate::simulate::Effort;

/// A frozen scheduler.
pub struct Found {
    pub scheduler: Arc<Scheduler>,
    /// A proved bound that the optimum does not pass.
    pub far_bound: Option<f64>,
    pub effort: Effort,
    /// Notes, and the `scheduler` detail, to put into the outcome.
    pub notes: Vec<String>,
    pub details: Vec<(String, super::Detail)>,
}

/// Searches from the task's start, by `options.search`, until more effort stops paying or the limit is reached.
pub fn search(_task: Task, _quantity: &Quantity, _goal: Goal) -> Result<Found> {
    todo!()
}

/// Searches, and estimates the winner from fresh paths with `evaluate` (plain or rare-event simulation), which gets a task
/// with the scheduler in it.
pub fn optimise(
    _task: Task,
    _quantity: &Quantity,
    _goal: Goal,
    _threshold: Option<Threshold>,
    _evaluate: &dyn Fn(Task) -> Result<Outcome>,
) -> Result<Outcome> {
    todo!()
}

/// The contents of a scheduler file.
pub fn save(_scheduler: &Scheduler, _model: &Model) -> Vec<u8> {
    todo!()
}

/// Refuses the scheduler of another model.
pub fn load(_bytes: &[u8], _model: &Model) -> Result<Scheduler> {
    todo!()
}
