//! Grows a space, breadth first or in an order that the caller picks. It can pause and go on.

use rayon::prelude::*;

use super::expand::{Batch, CLOCK_VALUES, Expansion, Halt, Kind};
use super::{Choices, Follower, NO_EVENT, PartialSpace, Space, Store, load_cost};
use crate::error::Result;
use crate::exact::budget::{Budget, Usage};
use crate::exact::matrix::{Index, Matrix, Set};
use crate::exact::meter::{Cost, Meter, stopped};
use crate::model::{EventId, Model, State};
use crate::property::progress::Status;

/// The work of one batch, and of the part of it that one thread takes at a time.
const BATCH_COST: Cost = 1 << 23;
const CHUNK_COST: Cost = 1 << 17;
const BATCH_OVERHEAD: Cost = 400;
/// A state with more outcomes than this is expanded alone, once the budget is known to have room for them.
const CHUNK_OUTCOMES: f64 = 65_536.0;

pub struct Explorer<'m> {
    model: &'m Model,
    choices: Choices<'m>,
    follower: Follower<'m>,
    pub horizon: Option<u32>,
    pub partial: PartialSpace,
    /// How many values are kept beside each state, and how many of those are the scheduler's.
    kept_count: usize,
    clock: usize,
    /// As in `Space`.
    events: Option<Vec<EventId>>,
    accepted: Set,
    rejected: Set,
    stopped: Set,
    deadlock: Option<Vec<i32>>,
    /// Breadth first: the depth that is being expanded, and the first state beyond it.
    depth: u32,
    level_end: usize,
    /// The mean cost of a state in the last batch, which sizes the next.
    state_cost: Cost,
}

impl<'m> Explorer<'m> {
    pub fn new(model: &'m Model, choices: Choices<'m>, follower: Follower<'m>, horizon: Option<u32>) -> Self {
        let clock = if choices.has_clock() { CLOCK_VALUES } else { 0 };
        let kept_count = clock + follower.start().len();
        let (accepted, rejected, stopped) = Default::default();
        Self {
            model,
            choices,
            follower,
            horizon,
            partial: PartialSpace::new(Store::new(model, kept_count)),
            kept_count,
            clock,
            events: (!matches!(choices, Choices::Merged)).then(Vec::new),
            accepted,
            rejected,
            stopped,
            deadlock: None,
            depth: 0,
            level_end: 0,
            state_cost: CHUNK_COST,
        }
    }

    /// Adds a state that paths start in. They come before any expansion.
    pub fn start_in(&mut self, state: &State) {
        self.partial.states.insert(state, &[vec![0; self.clock], self.follower.start()].concat());
        self.level_end = self.partial.size();
    }

    /// Expands all that is left, breadth first. After an error of the meter it can be called again.
    pub fn complete(&mut self, budget: &Budget, meter: &Meter) -> Result<()> {
        let mut states = Vec::new();
        while self.partial.expanded_count() < self.partial.size() {
            let first = self.partial.expanded_count();
            if first == self.level_end {
                (self.depth, self.level_end) = (self.depth + 1, self.partial.size());
            }
            states.clear();
            states.extend((first as Index..self.level_end as Index).take(self.batch_size(meter)));
            self.expand_batch(&states, Some(self.depth) == self.horizon, budget, meter)?;
        }
        Ok(())
    }

    /// How many states to expand at once.
    pub fn batch_size(&self, meter: &Meter) -> usize {
        (BATCH_COST.min(meter.left()) / self.state_cost).max(1) as usize
    }

    /// Expands states of the frontier, which must all differ. After an error, some of them are still on it.
    pub fn expand(&mut self, mut states: &[Index], budget: &Budget, meter: &Meter) -> Result<()> {
        while !states.is_empty() {
            let batch = &states[..self.batch_size(meter).min(states.len())];
            states = &states[self.expand_batch(batch, false, budget, meter)?..];
        }
        Ok(())
    }

    /// Returns how many states it expanded, which is at least one. The result does not depend on the threads.
    fn expand_batch(&mut self, states: &[Index], is_at_horizon: bool, budget: &Budget, meter: &Meter) -> Result<usize> {
        meter.spend(BATCH_OVERHEAD)?;
        let (statuses, kept) = self.enter(states)?;
        let batch = Batch {
            model: self.model,
            choices: self.choices,
            follower: &self.follower,
            store: &self.partial.states,
            states,
            statuses: &statuses,
            kept: &kept,
            kept_count: self.kept_count,
            has_horizon: self.horizon.is_some(),
            is_at_horizon,
            limit: meter.limit,
        };
        let chunk_size = (CHUNK_COST / self.state_cost).max(1) as usize;
        let expand = |first: usize| batch.expand(first..states.len().min(first + chunk_size), CHUNK_OUTCOMES);
        let mut chunks: Vec<_> = match states.len().div_ceil(chunk_size) {
            1 => vec![expand(0)],
            count => (0..count).into_par_iter().map(|chunk| expand(chunk * chunk_size)).collect(),
        };
        if let (0, Some(Halt::Wide(outcomes))) = (chunks[0].states.len(), &chunks[0].halt) {
            self.check_budget(budget, *outcomes)?;
            meter.require((*outcomes as Cost).saturating_mul(self.outcome_cost()))?;
            chunks = vec![batch.expand(0..1, f64::INFINITY)];
        }

        let (mut done, before) = (0, meter.spent());
        for chunk in chunks {
            self.merge(&chunk, &states[done..], statuses.get(done..).unwrap_or_default(), budget, meter)?;
            done += chunk.states.len();
            match chunk.halt {
                Some(Halt::Failed(error)) => return Err(error),
                Some(Halt::Wide(_)) => break,
                None => {}
            }
        }
        self.state_cost = (meter.spent() - before) / done as Cost + 1;
        if before / BATCH_COST != meter.spent() / BATCH_COST {
            meter.limit.watcher.progress("exploring", self.partial.size() as u64, None, "states");
        }
        Ok(done)
    }

    /// Lets the follower read some states. Gives the status of each, and the values that it hands on.
    fn enter(&mut self, states: &[Index]) -> Result<(Vec<Status>, Vec<i32>)> {
        let (mut statuses, mut all_kept) = (Vec::new(), vec![0; states.len() * self.kept_count]);
        if self.kept_count > 0 {
            let mut state = vec![0; self.model.variables.len()];
            for (&index, kept) in states.iter().zip(all_kept.chunks_mut(self.kept_count)) {
                self.partial.states.read(index as usize, &mut state);
                self.partial.states.read_further(index as usize, kept);
                statuses.push(self.follower.enter(&state, &mut kept[self.clock..])?);
            }
        }
        Ok((statuses, all_kept))
    }

    fn outcome_cost(&self) -> Cost {
        150 + 3 * (self.model.variables.len() + self.kept_count) as Cost
    }

    /// Numbers the targets that a thread has found, and adds their rows.
    fn merge(
        &mut self,
        found: &Expansion,
        states: &[Index],
        statuses: &[Status],
        budget: &Budget,
        meter: &Meter,
    ) -> Result<()> {
        let mut outcomes = found.keys.chunks(self.partial.states.packing.width()).zip(&found.weights).zip(1u64..);
        let (mut rows, mut entries) = (&found.rows[..], Vec::new());
        for (place, (&index, &(kind, row_count))) in states.iter().zip(&found.states).enumerate() {
            let own_rows;
            (own_rows, rows) = rows.split_at(row_count);
            let outcome_count: usize = own_rows.iter().map(|&(_, count)| count).sum();
            self.check_budget(budget, outcome_count as f64)?;
            meter.charge(load_cost(self.model) + outcome_count as Cost * self.outcome_cost());
            for &(_, count) in own_rows {
                for ((key, &weight), number) in outcomes.by_ref().take(count) {
                    entries.push((self.partial.states.insert_key(key), weight));
                    if number.is_multiple_of(1 << 18) && meter.limit.reached() {
                        self.partial.matrix.abandon_state();
                        return Err(stopped());
                    }
                }
                self.partial.matrix.push_row(&mut entries);
            }
            self.events.iter_mut().for_each(|events| events.extend(own_rows.iter().map(|&(event, _)| event)));
            self.end_state(index as usize, kind, statuses.get(place).copied().unwrap_or_default());
        }
        Ok(())
    }

    fn end_state(&mut self, index: usize, kind: Kind, status: Status) {
        self.record(index, status);
        if kind == Kind::Stopped {
            self.stopped.grow_and_insert(index);
            self.partial.matrix.push(index as Index, 1.0);
            self.partial.matrix.end_row();
            self.events.iter_mut().for_each(|events| events.push(NO_EVENT));
        } else if kind == Kind::Deadlock && self.deadlock.is_none() {
            self.partial.states.read(index, self.deadlock.insert(vec![0; self.model.variables.len()]));
        }
        self.partial.end_state(index);
    }

    fn record(&mut self, index: usize, status: Status) {
        match status.verdict {
            Some(true) => self.accepted.grow_and_insert(index),
            Some(false) => self.rejected.grow_and_insert(index),
            None => {}
        }
    }

    #[inline]
    fn check_budget(&self, budget: &Budget, pending: f64) -> Result<()> {
        let PartialSpace { states, matrix, .. } = &self.partial;
        let packed = (states.len() as u64).saturating_add(pending as u64).saturating_mul(states.bytes_each());
        budget.check(Usage {
            states: states.len() as u64,
            rows: matrix.row_count() as u64,
            transitions: matrix.entry_count() as u64,
            pending: pending as u64,
            bytes: packed.min(1 << 60) + self.follower.bytes(),
        })
    }

    /// The space, after `complete`.
    pub fn finish(mut self) -> Space<'m> {
        let (matrix, events) = (std::mem::take(&mut self.partial.matrix), self.events.take());
        self.take_space(matrix, events)
    }

    fn take_space(&mut self, matrix: Matrix, events: Option<Vec<EventId>>) -> Space<'m> {
        let size = self.partial.size();
        let [accepted, rejected, stopped] = [&mut self.accepted, &mut self.rejected, &mut self.stopped].map(|set| {
            set.grow(size);
            set.clone()
        });
        Space {
            model: self.model,
            states: std::mem::take(&mut self.partial.states),
            matrix,
            events,
            accepted,
            rejected,
            stopped,
            frontier: Set::with_capacity(size),
            holds_in_the_limit: match &self.follower {
                Follower::Formula(tracker, _) => Some(tracker.automaton().verdict_in_the_limit()),
                _ => None,
            },
            met_horizon: Some(self.depth) == self.horizon,
            deadlock: self.deadlock.clone(),
        }
    }

    /// Shows what has been explored so far as a space, in which the states that are not expanded only loop. Those in
    /// `frontier` matter, and the others lie at the horizon.
    pub fn with_space<T>(&mut self, frontier: Set, look: impl FnOnce(&Space<'m>) -> T) -> T {
        let (size, mut kept) = (self.partial.size(), vec![0; self.kept_count]);
        let unexpanded: Vec<_> = (0..size).filter(|&state| self.partial.is_frontier(state)).collect();
        for &state in &unexpanded {
            if let Follower::Spending(spending) = &self.follower {
                self.partial.states.read_further(state, &mut kept);
                self.record(state, spending.status(&kept[self.clock..]));
            }
        }
        let events = self.events.as_ref().map(|events| {
            let of_state =
                |state| if self.partial.is_frontier(state) { &[NO_EVENT] } else { &events[self.partial.rows(state)] };
            (0..size).flat_map(of_state).copied().collect()
        });
        let mut space = Space { frontier, ..self.take_space(self.partial.by_state(true), events) };
        space.stopped.extend(unexpanded);
        let seen = look(&space);
        self.partial.states = space.states;
        seen
    }
}
