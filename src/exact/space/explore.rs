//! Breadth-first exploration.

use super::{Choices, Follow, NO_EVENT, Space, Store};
use crate::error::{Error, Result};
use crate::exact::budget::{Budget, Usage};
use crate::exact::matrix::{Index, Matrix, Set};
use crate::model::scheduler::{Scheduler, Situation, View};
use crate::model::{EventId, Model, State, Successors};
use crate::watch::Limit;

/// What to explore.
pub struct Exploration<'m, 'a> {
    pub model: &'m Model,
    pub choices: Choices<'a>,
    pub follow: Follow<'a>,
    /// States that take this many steps to reach are not expanded.
    pub horizon: Option<u32>,
    pub budget: Budget,
    pub limit: Limit<'a>,
}

/// The places of the step and the history among the values kept beside a state, under a scheduler that has a clock.
const STEP: usize = 0;
const HISTORY: usize = 1;

impl Scheduler {
    fn sees(&self, test: impl Fn(&View) -> bool) -> bool {
        test(&self.view) || self.table.as_ref().is_some_and(|table| test(&table.view))
    }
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

struct Explorer<'m, 'a> {
    plan: Exploration<'m, 'a>,
    space: Space<'m>,
    successors: Successors<'m>,
    /// How many of the kept values are the scheduler's.
    clock: usize,
    entries: Vec<(Index, f64)>,
    /// What is kept beside the successors of one choice.
    next: Vec<i32>,
    /// Transitions before equal ones are merged.
    work: u64,
}

impl<'m> Exploration<'m, '_> {
    /// Explores from some states of a store, which must all differ.
    pub fn run(self, store: &Store, starts: &[Index]) -> Result<Space<'m>> {
        let (model, variables) = (self.model, self.model.variables.len());
        let clock = if self.choices.has_clock() { 2 } else { 0 };
        let mut node = [vec![0; variables + clock], self.follow.start()].concat();
        let mut states = Store::new(model, node.len() - variables);
        for &start in starts {
            store.read(start as usize, &mut node[..variables]);
            states.insert(&node[..variables], &node[variables..]);
        }
        let space = Space {
            model,
            states,
            matrix: Matrix::default(),
            events: (!matches!(self.choices, Choices::Merged)).then(Vec::new),
            accepted: Set::new(),
            rejected: Set::new(),
            stopped: Set::new(),
            met_horizon: false,
            deadlock: None,
        };
        let successors = Successors::new(model);
        let mut explorer =
            Explorer { plan: self, space, successors, clock, entries: Vec::new(), next: Vec::new(), work: 0 };
        let (mut next_report, mut depth, mut level_end) = (0, 0, starts.len());
        while explorer.space.size() < explorer.space.states.len() {
            if explorer.space.size() == level_end {
                (depth, level_end) = (depth + 1, explorer.space.states.len());
            }
            explorer.space.met_horizon = Some(depth) == explorer.plan.horizon;
            explorer.space.states.read(explorer.space.size(), &mut node);
            let (state, kept) = node.split_at_mut(variables);
            explorer.expand(state, kept)?;
            explorer.space.matrix.end_state();
            if explorer.work >= next_report {
                next_report = explorer.work + (1 << 14);
                explorer.report()?;
            }
        }
        let mut space = explorer.space;
        let size = space.size();
        [&mut space.accepted, &mut space.rejected, &mut space.stopped].into_iter().for_each(|set| set.grow(size));
        Ok(space)
    }
}

impl Explorer<'_, '_> {
    fn report(&self) -> Result<()> {
        let (limit, states) = (self.plan.limit, self.space.states.len());
        limit.watcher.progress("exploring", states as u64, None, "states");
        if limit.reached() {
            return Err(Error::stopped(format!("the exact engine was stopped while exploring, at {states} states")));
        }
        Ok(())
    }

    fn check_budget(&self, pending: f64) -> Result<()> {
        let Space { states, matrix, .. } = &self.space;
        self.plan.budget.check(Usage {
            states: states.len() as u64,
            rows: matrix.row_count() as u64,
            transitions: matrix.entry_count() as u64,
            pending: pending as u64,
            bytes: (states.len() as u64)
                .saturating_add(pending as u64)
                .saturating_mul(states.bytes_each())
                .min(1 << 60)
                + self.plan.follow.bytes(),
        })
    }

    /// Adds the rows of the next state.
    fn expand(&mut self, state: &State, kept: &mut [i32]) -> Result<()> {
        let index = self.space.size();
        // Also where exploration stops: a faulty command in a state that is reached is a fault of the model.
        self.successors.load(state)?;
        let status = self.plan.follow.enter(state, &mut kept[self.clock..])?;
        match status.verdict {
            Some(true) => self.space.accepted.grow_and_insert(index),
            Some(false) => self.space.rejected.grow_and_insert(index),
            None => {}
        }
        let (step, history) = if self.clock > 0 { (kept[STEP] as u32, kept[HISTORY] as u32) } else { (0, 0) };
        if status.settled || self.space.met_horizon {
            self.space.stopped.grow_and_insert(index);
            self.entries.push((index as Index, 1.0));
            self.end_row(NO_EVENT);
            return self.check_budget(0.0);
        }

        self.check_budget(self.successors.outcome_count())?;
        let count = self.successors.choice_count();
        let mut choices = 0..count;
        if let Choices::Scheduled(scheduler) = self.plan.choices {
            let situation = Situation { state, step: step.into(), progress: status.progress, history };
            choices = scheduler.choose(&situation, &self.successors).map_or(0..0, |choice| choice..choice + 1);
            // In an absorbing state the clock can stand still, which keeps the product finite.
            if self.clock > 0 && (self.plan.horizon.is_some() || !self.is_absorbing(state)) {
                (kept[STEP], kept[HISTORY]) = (step as i32 + 1, scheduler.remember(&situation) as i32);
            }
        }
        if count == 0 {
            self.space.deadlock.get_or_insert_with(|| state.to_vec());
            self.plan.follow.leave(self.plan.model, state, None, &mut kept[self.clock..])?;
            self.entries.push((self.space.states.insert(state, kept), 1.0));
            self.end_row(NO_EVENT);
            return Ok(());
        }

        let (model, merged) = (self.plan.model, self.space.events.is_none());
        let divisor = if merged && !model.kind.is_continuous() { count as f64 } else { 1.0 };
        for choice in choices {
            let event = self.successors.event_of(choice);
            let Self { plan, space, successors, entries, next, .. } = self;
            if !kept.is_empty() {
                kept.clone_into(next);
                plan.follow.leave(model, state, Some(model.event(event).action), &mut next[self.clock..])?;
            }
            successors.for_each_outcome(choice, |weight, target| {
                // A product of tiny weights must stay an edge.
                entries.push((space.states.insert(target, next), (weight / divisor).max(f64::MIN_POSITIVE)));
            });
            if !merged || choice + 1 == count {
                self.end_row(event);
            }
        }
        Ok(())
    }

    fn is_absorbing(&mut self, state: &State) -> bool {
        let mut stays = self.successors.choice_count() <= 1;
        if self.successors.choice_count() == 1 {
            self.successors.for_each_outcome(0, |_, target| stays &= target == state);
        }
        stays
    }

    fn end_row(&mut self, event: EventId) {
        self.work += self.entries.len() as u64;
        self.space.matrix.push_row(&mut self.entries);
        if let Some(events) = &mut self.space.events {
            events.push(event);
        }
    }
}
