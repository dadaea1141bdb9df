//! Queries over many initial states.

mod profile;

pub use self::profile::Profile;
use super::{Outcome, Task};
use crate::error::Result;
use crate::model::{Initial, InitialSet, Model};
use crate::property::{FilterOp, Operator};

/// The model's initial state if it has just one, however that is written. An empty set is an error.
pub fn only_state(model: &Model) -> Result<Option<Vec<i32>>> {
    match &model.initial {
        Initial::State(state) => Ok(Some(state.clone())),
        Initial::Set(..) => Ok(InitialSet::new(model)?.list(1)?.and_then(|mut states| states.pop())),
    }
}

/// Answers `filter(op, operator, "init")` for `Min`, `Max`, `Avg`, `Range`, `ForAll` or `Exists`. `evaluate` answers the
/// operator for a task with a start, scheduler search included.
pub fn search(
    _task: Task,
    _op: FilterOp,
    _operator: &Operator,
    _evaluate: &dyn Fn(Task, &Operator) -> Result<Outcome>,
) -> Result<Outcome> {
    todo!()
}
