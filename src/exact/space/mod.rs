//! The reachable states of a model, or of its product with a scheduler, a monitor or the rewards spent.

mod explore;
mod follow;
mod store;

pub use self::explore::Exploration;
pub use self::follow::Follow;
pub use self::store::Store;
use super::matrix::{Matrix, Set};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{ChoiceIndex, EventId, Model, Rewards, State, Successors};

/// What becomes of a state's choices.
#[derive(Clone, Copy)]
pub enum Choices<'a> {
    /// Each is a row.
    Open,
    /// All make one row: they race in a CTMC, and are equally likely otherwise.
    Merged,
    Scheduled(&'a Scheduler),
}

/// The event of a row that only loops, in a deadlock or where exploration stopped.
const NO_EVENT: EventId = EventId(u32::MAX);

/// The states that paths start in come first.
pub struct Space<'m> {
    model: &'m Model,
    pub states: Store,
    pub matrix: Matrix,
    /// By row; `None` if choices are merged.
    events: Option<Vec<EventId>>,
    /// The states by `Status::verdict`.
    pub accepted: Set,
    pub rejected: Set,
    /// States that were not expanded, because they are settled or at the horizon.
    pub stopped: Set,
    pub met_horizon: bool,
    /// The first that was found.
    pub deadlock: Option<Vec<i32>>,
}

impl Space<'_> {
    pub fn size(&self) -> usize {
        self.matrix.state_count()
    }

    fn for_each_state(&self, mut visit: impl FnMut(usize, &State) -> Result<()>) -> Result<()> {
        let mut state = vec![0; self.model.variables.len()];
        (0..self.size()).try_for_each(|index| {
            self.states.read(index, &mut state);
            visit(index, &state)
        })
    }

    pub fn states_where(&self, test: impl Fn(&State) -> Result<bool>) -> Result<Set> {
        let mut states = Set::with_capacity(self.size());
        self.for_each_state(|index, state| test(state).map(|holds| states.set(index, holds)))?;
        Ok(states)
    }

    pub fn state_rewards(&self, rewards: &Rewards) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(self.size());
        self.for_each_state(|_, state| rewards.of_state(self.model, state).map(|value| values.push(value)))?;
        Ok(values)
    }

    /// What each row is expected to earn in a step, or in a unit of time.
    pub fn row_rewards(&self, rewards: &Rewards) -> Result<Vec<f64>> {
        let (model, mut successors) = (self.model, Successors::new(self.model));
        let mut values = vec![0.0; self.matrix.row_count()];
        self.for_each_state(|index, state| {
            if self.stopped[index] {
                return Ok(());
            }
            let own = rewards.of_state(model, state)?;
            for row in self.matrix.rows(index) {
                values[row] = own
                    + match &self.events {
                        _ if rewards.transition.is_empty() => 0.0,
                        Some(events) if events[row] == NO_EVENT => 0.0,
                        Some(events) => rewards.of_transition(model, state, model.event(events[row]).action)?,
                        None => merged_transition_reward(model, rewards, state, &mut successors)?,
                    };
            }
            Ok(())
        })?;
        Ok(values)
    }
}

fn merged_transition_reward(
    model: &Model,
    rewards: &Rewards,
    state: &State,
    successors: &mut Successors,
) -> Result<f64> {
    successors.load(state)?;
    let count: ChoiceIndex = successors.choice_count();
    let mut sum = 0.0;
    for choice in 0..count {
        let reward = rewards.of_transition(model, state, model.event(successors.event_of(choice)).action)?;
        if !model.kind.is_continuous() {
            sum += reward / count as f64;
        } else if reward != 0.0 {
            successors.for_each_outcome(choice, |rate, _| sum += rate * reward);
        }
    }
    Ok(sum)
}
