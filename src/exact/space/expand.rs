//! Finds the rows of states. That changes nothing in the space, so threads can share the work.

use super::{Choices, Follower, NO_EVENT, Store};
use crate::error::{Error, Result};
use crate::exact::matrix::Index;
use crate::exact::meter::stopped;
use crate::model::scheduler::Situation;
use crate::model::{EventId, Model, State, Successors};
use crate::property::progress::Status;
use crate::watch::Limit;

/// Under a scheduler that has a clock, the values kept beside a state begin with the step and the history.
pub const CLOCK_VALUES: usize = 2;
const STEP: usize = 0;
const HISTORY: usize = 1;

/// Some states that are to be expanded, after the follower has read them.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub model: &'a Model,
    pub choices: Choices<'a>,
    pub follower: &'a Follower<'a>,
    pub store: &'a Store,
    pub states: &'a [Index],
    /// By state; empty if nothing is kept.
    pub statuses: &'a [Status],
    /// The values kept beside each state, `kept_count` for each.
    pub kept: &'a [i32],
    pub kept_count: usize,
    pub has_horizon: bool,
    pub is_at_horizon: bool,
    pub limit: Limit<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Moving,
    Deadlock,
    /// Nothing after it matters. It has no rows here.
    Stopped,
}

/// Why some states of a batch were left out.
pub enum Halt {
    Failed(Error),
    /// The next one has this many outcomes, which were more than there was room for.
    Wide(f64),
}

/// The rows of some states, one after another.
#[derive(Default)]
pub struct Expansion {
    /// Each with the number of its rows.
    pub states: Vec<(Kind, usize)>,
    /// Each with the number of its outcomes.
    pub rows: Vec<(EventId, usize)>,
    /// By outcome.
    pub weights: Vec<f64>,
    pub keys: Vec<u64>,
    pub halt: Option<Halt>,
}

struct Expander<'a> {
    batch: Batch<'a>,
    successors: Successors<'a>,
    /// What is kept beside the successors of one choice.
    next: Vec<i32>,
    found: Expansion,
}

impl Batch<'_> {
    /// Expands the states at these places, as far as `room` outcomes go.
    pub fn expand(self, places: std::ops::Range<usize>, room: f64) -> Expansion {
        let successors = Successors::new(self.model);
        let mut expander = Expander { batch: self, successors, next: Vec::new(), found: Expansion::default() };
        let (mut state, mut kept) = (vec![0; self.model.variables.len()], vec![0; self.kept_count]);
        let halt = places.into_iter().find_map(|place| {
            self.store.read(self.states[place] as usize, &mut state);
            kept.copy_from_slice(&self.kept[place * self.kept_count..][..self.kept_count]);
            let status = self.statuses.get(place).copied().unwrap_or_default();
            expander.add(&state, &mut kept, status, room).unwrap_or_else(|error| Some(Halt::Failed(error)))
        });
        Expansion { halt, ..expander.found }
    }
}

impl Expander<'_> {
    fn add(&mut self, state: &State, kept: &mut [i32], status: Status, room: f64) -> Result<Option<Halt>> {
        let Batch { model, follower, store, limit, .. } = self.batch;
        // Also where exploration stops: a faulty command in a state that is reached is a fault of the model.
        self.successors.load(state)?;
        if follower.stops(state, status)? || self.batch.is_at_horizon {
            self.found.states.push((Kind::Stopped, 0));
            return Ok(None);
        }
        let outcomes = self.successors.outcome_count();
        if self.found.weights.len() as f64 + outcomes > room {
            return Ok(Some(Halt::Wide(outcomes)));
        }

        let clock = if self.batch.choices.has_clock() { CLOCK_VALUES } else { 0 };
        let count = self.successors.choice_count();
        let mut choices = 0..count;
        if let Choices::Scheduled(scheduler) = self.batch.choices {
            let (step, history) = if clock > 0 { (kept[STEP] as u32, kept[HISTORY] as u32) } else { (0, 0) };
            let situation = Situation { state, step: step.into(), progress: status.fingerprint, history };
            choices = scheduler.choose(&situation, &self.successors).map_or(0..0, |choice| choice..choice + 1);
            // In an absorbing state the clock can stand still, which keeps the product finite.
            if clock > 0 && (self.batch.has_horizon || !self.is_absorbing(state)) {
                (kept[STEP], kept[HISTORY]) = (step as i32 + 1, scheduler.remember(&situation) as i32);
            }
        }
        let Self { successors, next, found, .. } = self;
        if count == 0 {
            follower.leave(model, state, None, &mut kept[clock..])?;
            store.packing.pack(state, kept, &mut found.keys);
            found.weights.push(1.0);
            found.rows.push((NO_EVENT, 1));
            found.states.push((Kind::Deadlock, 1));
            return Ok(None);
        }

        let merged = matches!(self.batch.choices, Choices::Merged);
        let divisor = if merged && !model.kind.is_continuous() { count as f64 } else { 1.0 };
        let (first_row, mut first_outcome, mut is_late) = (found.rows.len(), found.weights.len(), false);
        for choice in choices {
            let event = successors.event_of(choice);
            if !kept.is_empty() {
                kept.clone_into(next);
                follower.leave(model, state, Some(event), &mut next[clock..])?;
            }
            successors.for_each_outcome(choice, |weight, target| {
                if !is_late {
                    // A product of tiny weights must stay an edge.
                    found.weights.push((weight / divisor).max(f64::MIN_POSITIVE));
                    store.packing.pack(target, next, &mut found.keys);
                    is_late = found.weights.len().is_multiple_of(1 << 18) && limit.reached();
                }
            });
            if is_late {
                return Err(stopped());
            }
            if !merged || choice + 1 == count {
                found.rows.push((event, found.weights.len() - first_outcome));
                first_outcome = found.weights.len();
            }
        }
        found.states.push((Kind::Moving, found.rows.len() - first_row));
        Ok(None)
    }

    fn is_absorbing(&mut self, state: &State) -> bool {
        let mut stays = self.successors.choice_count() <= 1;
        if self.successors.choice_count() == 1 {
            self.successors.for_each_outcome(0, |_, target| stays &= target == state);
        }
        stays
    }
}
