//! Builds the spaces that queries need, and keeps those that later ones can use.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use super::Settings;
use super::budget::{Budget, too_large};
use super::matrix::Index;
use super::query::evaluate;
use super::space::{Choices, Exploration, Follow, Space, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Expr, InitialSet, Model, State};
use crate::watch::Limit;

/// Where a query stops looking.
#[derive(Clone, Default, PartialEq)]
pub struct Cut {
    /// Nothing after a state that satisfies this matters.
    pub stop: Option<Expr>,
    /// Nor anything after this many steps.
    pub horizon: Option<u32>,
}

/// The largest space that a query has used.
#[derive(Default)]
pub struct Extent {
    pub states: u64,
    pub transitions: u64,
    pub deadlock: Option<Vec<i32>>,
}

/// The initial states have the same indices in every space of the model itself.
pub struct Spaces<'m> {
    pub model: &'m Model,
    settings: Settings<'m>,
    initial: OnceCell<Result<Store>>,
    whole: OnceCell<Result<Arc<Space<'m>>>>,
    /// Whether the whole space has turned out not to be small.
    is_large: Cell<bool>,
    /// The last part of a large space that was built.
    part: RefCell<Option<(Cut, Result<Arc<Space<'m>>>)>>,
    pub extent: RefCell<Extent>,
}

impl<'m> Spaces<'m> {
    pub fn new(model: &'m Model, settings: Settings<'m>) -> Self {
        let (initial, whole, is_large, part, extent) = Default::default();
        Self { model, settings, initial, whole, is_large, part, extent }
    }

    pub fn choices(&self) -> Choices<'m> {
        match self.settings.scheduler {
            Some(scheduler) if self.model.kind.has_choices() => Choices::Scheduled(scheduler),
            _ => self.unscheduled_choices(),
        }
    }

    pub fn unscheduled_choices(&self) -> Choices<'m> {
        if self.model.kind.has_choices() && !self.settings.uniform { Choices::Open } else { Choices::Merged }
    }

    fn budget(&self) -> Budget {
        Budget::new(self.settings.max_states)
    }

    fn initial_states(&self) -> Result<&Store> {
        self.initial.get_or_init(|| self.list_initial_states()).as_ref().map_err(Clone::clone)
    }

    fn list_initial_states(&self) -> Result<Store> {
        let mut store = Store::new(self.model, 0);
        let set = InitialSet::new(self.model)?;
        let room = self.budget().room_for_states(5 * self.model.variables.len() as u64);
        let Some(states) = set.list(room)? else {
            let count = set.size().map_or("too many".into(), |size| size.to_string());
            return Err(too_large(&format!(
                "has {count} initial states, and the exact engine's limit is {room} states"
            )));
        };
        for state in states {
            store.insert(&state, &[]);
        }
        Ok(store)
    }

    pub fn initial_indices(&self) -> Result<Vec<Index>> {
        Ok((0..self.initial_states()?.len() as Index).collect())
    }

    /// All reachable states once they are built, and the initial ones before.
    pub fn known_states(&self) -> Result<&Store> {
        match self.whole.get() {
            Some(Ok(space)) => Ok(&space.states),
            _ => self.initial_states(),
        }
    }

    /// All reachable states, with all of their choices.
    pub fn whole(&self, limit: Limit) -> Result<&Arc<Space<'m>>> {
        if self.whole.get().is_none() {
            self.part.take();
            let built = self.explore_model(&Cut::default(), self.budget(), limit)?;
            self.is_large.set(built.as_ref().is_err_and(is_about_size));
            self.whole.get_or_init(|| built);
        }
        let built = self.whole.get().expect("it has just been built");
        built.as_ref().inspect(|space| self.note(space)).map_err(Clone::clone)
    }

    /// A space that has at least what comes before a cut. A small model is built whole: that serves every query, and
    /// finds every faulty command.
    pub fn up_to(&self, cut: Cut, limit: Limit) -> Result<Arc<Space<'m>>> {
        if cut != Cut::default() && self.whole.get().is_none() && !self.is_large.get() {
            match self.explore_model(&Cut::default(), self.budget().small(), limit)? {
                Err(error) if is_about_size(&error) => self.is_large.set(true),
                built => drop(self.whole.set(built)),
            }
        }
        if cut == Cut::default() || self.whole.get().is_some_and(|whole| whole.is_ok() || !self.is_large.get()) {
            return self.whole(limit).cloned();
        }
        let serves = |(had, built): &(Cut, Result<Arc<Space>>)| {
            let goes_further =
                |space: &Arc<Space>| !space.met_horizon || cut.horizon.is_some_and(|h| Some(h) <= had.horizon);
            *had == cut || (had.stop == cut.stop && built.as_ref().is_ok_and(goes_further))
        };
        let (had, built) = match self.part.take().filter(serves) {
            Some(part) => part,
            None => (cut.clone(), self.explore_model(&cut, self.budget(), limit)?),
        };
        match &built {
            Ok(space) if space.stopped.is_clear() => drop(self.whole.set(built.clone())),
            _ => drop(self.part.replace(Some((had, built.clone())))),
        }
        built.inspect(|space| self.note(space))
    }

    /// The outer error is one that should not be kept: the time was up, and the next query has its own.
    fn explore_model(&self, cut: &Cut, budget: Budget, limit: Limit) -> Result<Result<Arc<Space<'m>>>> {
        let stops =
            |state: &State| cut.stop.as_ref().map_or(Ok(false), |stop| Ok(evaluate(self.model, stop, state)? != 0.0));
        let (model, choices, follow) = (self.model, self.unscheduled_choices(), Follow::Until(&stops));
        let exploration = Exploration { model, choices, follow, horizon: cut.horizon, budget, limit };
        match exploration.run(self.initial_states()?, &self.initial_indices()?) {
            Err(error) if limit.reached() => Err(error),
            built => Ok(built.map(Arc::new)),
        }
    }

    /// The product of the model with a scheduler, or with what it follows. Its first states stand for `starts`.
    pub fn product<'a>(
        &self,
        choices: Choices<'a>,
        follow: Follow<'a>,
        horizon: Option<u32>,
        starts: &[Index],
        limit: Limit<'a>,
    ) -> Result<Space<'m>> {
        let exploration = Exploration { model: self.model, choices, follow, horizon, budget: self.budget(), limit };
        exploration.run(self.known_states()?, starts).inspect(|space| self.note(space))
    }

    fn note(&self, space: &Space) {
        let mut extent = self.extent.borrow_mut();
        if space.size() as u64 > extent.states {
            (extent.states, extent.transitions) = (space.size() as u64, space.matrix.entry_count() as u64);
        }
        extent.deadlock = extent.deadlock.take().or_else(|| space.deadlock.clone());
    }
}

fn is_about_size(error: &Error) -> bool {
    error.kind() == ErrorKind::TooLarge
}
