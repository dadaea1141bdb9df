//! The reachable states of a model, or of its product with a scheduler, a monitor or the rewards spent.

mod expand;
mod explore;
mod follow;
mod partial;
mod store;

use std::ops::Range;

use rayon::prelude::*;

pub use self::explore::Explorer;
pub use self::follow::{Follow, Follower, Predicate, Request, evaluate};
pub use self::partial::PartialSpace;
pub use self::store::{Packing, Store};
use super::matrix::{Matrix, Set, set_of};
use super::meter::{Cost, Meter};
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

impl Choices<'_> {
    /// Whether a choice depends on the step or on earlier states.
    pub fn has_clock(self) -> bool {
        matches!(self, Self::Scheduled(scheduler) if scheduler.remembers || scheduler.sees(|view| view.step))
    }

    pub fn sees_progress(self) -> bool {
        matches!(self, Self::Scheduled(scheduler) if scheduler.sees(|view| view.progress))
    }
}

/// The cost of evaluating a short expression.
const EXPRESSION_COST: Cost = 15;

/// The cost of finding one state's choices.
fn load_cost(model: &Model) -> Cost {
    250 + 12 * model.commands.len() as Cost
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
    /// Those among them that were only left for later. A complete space has none.
    pub frontier: Set,
    /// In a product with a formula: the verdict on a path that never settles it.
    pub holds_in_the_limit: Option<bool>,
    pub met_horizon: bool,
    /// The first that was found.
    pub deadlock: Option<Vec<i32>>,
}

impl Space<'_> {
    pub fn size(&self) -> usize {
        self.matrix.state_count()
    }

    /// In a product with a formula: the states whose verdict is not that of a path that never settles it.
    pub fn decisive(&self) -> &Set {
        if self.holds_in_the_limit == Some(true) { &self.rejected } else { &self.accepted }
    }

    /// What `visit` appends for each state, in order. Threads share the states, and each has its own `Successors`.
    fn for_each_state<T: Send>(
        &self,
        cost_each: Cost,
        meter: &Meter,
        visit: impl Fn(usize, &State, &mut Successors, &mut Vec<T>) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        const CHUNKS_IN_BATCH: usize = 32;
        let cost_each = cost_each + self.model.variables.len() as Cost;
        let chunk_size = ((1 << 18) / cost_each).max(1) as usize;
        let visit_chunk = |indices: Range<usize>| -> Result<Vec<T>> {
            let (mut state, mut found) = (vec![0; self.model.variables.len()], Vec::new());
            let mut successors = Successors::new(self.model);
            for index in indices {
                self.states.read(index, &mut state);
                visit(index, &state, &mut successors, &mut found)?;
            }
            Ok(found)
        };
        let chunks = (0..self.size()).step_by(chunk_size).map(|first| first..self.size().min(first + chunk_size));
        let mut all = Vec::new();
        for batch in chunks.collect::<Vec<_>>().chunks(CHUNKS_IN_BATCH) {
            meter.spend(batch.iter().map(|indices| indices.len() as Cost * cost_each).sum())?;
            for found in batch.par_iter().cloned().map(visit_chunk).collect::<Vec<_>>() {
                all.extend(found?);
            }
        }
        Ok(all)
    }

    pub fn states_where(&self, test: impl Fn(&State) -> Result<bool> + Sync, meter: &Meter) -> Result<Set> {
        let truths = self
            .for_each_state(EXPRESSION_COST, meter, |_, state, _, found| test(state).map(|holds| found.push(holds)))?;
        Ok(set_of(self.size(), |state| truths[state]))
    }

    pub fn state_rewards(&self, rewards: &Rewards, meter: &Meter) -> Result<Vec<f64>> {
        self.for_each_state(EXPRESSION_COST * (1 + rewards.state.len() as Cost), meter, |_, state, _, found| {
            rewards.of_state(self.model, state).map(|value| found.push(value))
        })
    }

    /// What each row is expected to earn in a step, or in a unit of time.
    pub fn row_rewards(&self, rewards: &Rewards, meter: &Meter) -> Result<Vec<f64>> {
        let (model, items) = (self.model, rewards.state.len() + rewards.transition.len());
        let reloads = self.events.is_none() && !rewards.transition.is_empty();
        let cost = EXPRESSION_COST * (1 + items as Cost) + if reloads { load_cost(model) } else { 0 };
        self.for_each_state(cost, meter, |index, state, successors, found| {
            if self.stopped[index] {
                found.push(0.0);
                return Ok(());
            }
            let own = rewards.of_state(model, state)?;
            for row in self.matrix.rows(index) {
                let fired = match &self.events {
                    _ if rewards.transition.is_empty() => 0.0,
                    Some(events) if events[row] == NO_EVENT => 0.0,
                    Some(events) => rewards.of_transition(model, state, model.event(events[row]).action)?,
                    None => merged_transition_reward(model, rewards, state, successors)?,
                };
                found.push(own + fired);
            }
            Ok(())
        })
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
