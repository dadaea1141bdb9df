//! Queries over many initial states.

mod black_box;
mod cell;
mod optimistic;
mod probe;
mod profile;
mod race;
mod tree;

pub use self::black_box::{BlackBox, Random, WorstStart, worst_start};
pub use self::profile::{Profile, ProfileAxis, ProfilePoint};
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

/// Why a search deserves less trust than usual, if it does.
fn search_warning(was_stopped: bool, saw_difference: bool) -> Option<String> {
    match (was_stopped, saw_difference) {
        (true, _) => Some("the search over initial states was cut short".into()),
        (_, false) => {
            Some("all paths of the search gave the same value, so the initial state is an arbitrary one".into())
        }
        _ => None,
    }
}
