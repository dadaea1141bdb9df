//! Builds the spaces that queries need, and keeps those that later ones can use.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use super::Settings;
use super::budget::{Budget, too_large};
use super::matrix::Index;
use super::meter::{Cost, Meter};
use super::space::{Choices, Explorer, Follow, Follower, Predicate, Request, Space, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{InitialSet, Model};
use crate::watch;

/// The largest space that a query has used.
#[derive(Default)]
pub struct Extent {
    pub states: u64,
    pub transitions: u64,
    pub deadlock: Option<Vec<i32>>,
}

/// What was explored, and from which states.
type Subject = (Request, Vec<Index>);

/// The initial states have the same indices in every space of the model itself.
pub struct Spaces<'m> {
    pub model: &'m Model,
    settings: Settings<'m>,
    initial: OnceCell<Result<Store>>,
    whole: OnceCell<Result<Arc<Space<'m>>>>,
    /// Whether the whole space has turned out not to be small.
    is_large: Cell<bool>,
    /// The last part of a large space that was built.
    part: RefCell<Option<(Request, Result<Arc<Space<'m>>>)>>,
    /// The last product that was built.
    product: RefCell<Option<(Subject, Arc<Space<'m>>)>>,
    /// An exploration that ran out of work or time, for a later call to go on with.
    paused: RefCell<Option<(Subject, Explorer<'m>)>>,
    /// Whether the last query ended while it was still finding states.
    is_paused: Cell<bool>,
    pub extent: RefCell<Extent>,
}

impl<'m> Spaces<'m> {
    pub fn new(model: &'m Model, settings: Settings<'m>) -> Self {
        let (initial, whole, is_large, part, product, paused, is_paused, extent) = Default::default();
        Self { model, settings, initial, whole, is_large, part, product, paused, is_paused, extent }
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

    pub fn budget(&self) -> Budget {
        Budget::new(self.settings.max_states).within(self.settings.memory.unwrap_or(u64::MAX))
    }

    /// Lists the initial states, unless that has been done. It must come before all else that reads states.
    pub fn prepare(&self, meter: &Meter) -> Result<()> {
        self.extent.take();
        self.is_paused.set(true);
        if self.initial.get().is_none() {
            match self.list_initial_states(meter) {
                Err(error) if meter.has_caused(&error) => return Err(error),
                listed => drop(self.initial.set(listed)),
            }
        }
        self.is_paused.set(false);
        Ok(())
    }

    /// Of the states that an unfinished exploration has found, the share that it has not expanded. 0 if there is none.
    pub fn frontier_share(&self) -> f64 {
        match &*self.paused.borrow() {
            _ if !self.is_paused.get() => 0.0,
            Some((_, explorer)) => {
                1.0 - explorer.partial.expanded_count() as f64 / explorer.partial.size().max(1) as f64
            }
            None => 1.0,
        }
    }

    /// Frees an exploration that an earlier query left unfinished.
    pub fn drop_paused(&self) {
        self.paused.take();
    }

    fn initial_states(&self) -> Result<&Store> {
        self.initial.get().expect("`prepare` comes first").as_ref().map_err(Clone::clone)
    }

    /// The cost of listing or storing one state.
    fn state_cost(&self) -> Cost {
        150 + 5 * self.model.variables.len() as Cost
    }

    fn list_initial_states(&self, meter: &Meter) -> Result<Store> {
        let mut store = Store::new(self.model, 0);
        let set = InitialSet::new(self.model)?;
        let room = self.budget().room_for_states(5 * self.model.variables.len() as u64);
        let Some(states) = set.list_checked(room, || meter.spend(self.state_cost()))? else {
            let count = set.size().map_or("too many".into(), |size| size.to_string());
            return Err(too_large(&format!(
                "has {count} initial states, and the exact engine's limit is {room} states"
            )));
        };
        for state in states {
            meter.spend(self.state_cost())?;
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
    pub fn whole(&self, meter: &Meter) -> Result<&Arc<Space<'m>>> {
        if self.whole.get().is_none() {
            self.part.take();
            let built = self.explore_model(&Request::default(), &self.budget(), meter)?;
            self.is_large.set(built.as_ref().is_err_and(is_too_large));
            self.whole.get_or_init(|| built);
        }
        let built = self.whole.get().expect("it has just been built");
        built.as_ref().inspect(|space| self.note(space)).map_err(Clone::clone)
    }

    /// A space of the model itself that has at least what is requested. A small model is built whole: that serves every
    /// query, and finds every faulty command.
    pub fn of_model(&self, request: Request, meter: &Meter) -> Result<Arc<Space<'m>>> {
        let wants_all = request == Request::default();
        if !wants_all && self.whole.get().is_none() && !self.is_large.get() {
            match self.explore_model(&Request::default(), &self.budget().small(), meter)? {
                Err(error) if is_too_large(&error) => {
                    tracing::info!("the model is not small, so a query builds only the states that it can see");
                    self.is_large.set(true);
                }
                built => drop(self.whole.set(built)),
            }
        }
        if wants_all || self.whole.get().is_some_and(|whole| whole.is_ok() || !self.is_large.get()) {
            return self.whole(meter).cloned();
        }
        let serves = |(had, built): &(Request, Result<Arc<Space>>)| {
            let goes_further = |space: &Arc<Space>| {
                !space.met_horizon || request.horizon.is_some_and(|horizon| Some(horizon) <= had.horizon)
            };
            *had == request || (had.follow == request.follow && built.as_ref().is_ok_and(goes_further))
        };
        let (had, built) = match self.part.take().filter(serves) {
            Some(part) => part,
            None => (request.clone(), self.explore_model(&request, &self.budget(), meter)?),
        };
        match &built {
            Ok(space) if space.stopped.is_clear() => drop(self.whole.set(built.clone())),
            _ => drop(self.part.replace(Some((had, built.clone())))),
        }
        built.inspect(|space| self.note(space))
    }

    /// The outer error is one that should not be kept: the work or the time was up, and the next query has its own.
    fn explore_model(&self, request: &Request, budget: &Budget, meter: &Meter) -> Result<Result<Arc<Space<'m>>>> {
        let stop = match &request.follow {
            Follow::Until(stop) => Some(Predicate::Plain(self.model, stop.clone())),
            _ => None,
        };
        let subject = (request.clone(), self.initial_indices()?);
        match self.explore(subject, Follower::Until(stop), self.initial_states()?, budget, meter) {
            Err(error) if meter.has_caused(&error) => Err(error),
            built => Ok(built),
        }
    }

    /// The product of the model with a scheduler, or with what it follows. Its first states stand for `starts`.
    pub fn product(
        &self,
        request: Request,
        follower: Follower<'m>,
        starts: &[Index],
        meter: &Meter,
    ) -> Result<Arc<Space<'m>>> {
        // Where an operator inside the formula holds can change with the precision.
        let can_change = matches!(&request.follow, Follow::Formula(path) if path.state_atoms().is_none());
        if can_change {
            self.paused.take();
        }
        let subject = (request, starts.to_vec());
        let space = match self.product.take().filter(|(had, _)| *had == subject && !can_change) {
            Some((_, space)) => space,
            None => self.explore(subject.clone(), follower, self.known_states()?, &self.budget(), meter)?,
        };
        self.note(&space);
        self.product.replace(Some((subject, Arc::clone(&space))));
        Ok(space)
    }

    /// An explorer that has no states yet.
    pub fn explorer(&self, request: &Request, follower: Follower<'m>) -> Explorer<'m> {
        let choices = if request.is_scheduled { self.choices() } else { self.unscheduled_choices() };
        Explorer::new(self.model, choices, follower, request.horizon)
    }

    fn begin(&self, subject: &Subject, follower: Follower<'m>, store: &Store, meter: &Meter) -> Result<Explorer<'m>> {
        let (mut explorer, mut state) = (self.explorer(&subject.0, follower), vec![0; self.model.variables.len()]);
        for &start in &subject.1 {
            meter.spend(self.state_cost())?;
            store.read(start as usize, &mut state);
            explorer.start_in(&state);
        }
        Ok(explorer)
    }

    fn explore(
        &self,
        subject: Subject,
        follower: Follower<'m>,
        store: &Store,
        budget: &Budget,
        meter: &Meter,
    ) -> Result<Arc<Space<'m>>> {
        let _phase = watch::phase("exploring");
        self.product.take();
        let paused = self.paused.borrow_mut().take_if(|(had, _)| *had == subject);
        self.is_paused.set(true);
        let mut explorer = match paused {
            Some((_, explorer)) => explorer,
            None => self.begin(&subject, follower, store, meter)?,
        };
        let result = explorer.complete(budget, meter);
        let (states, transitions) = (explorer.partial.size(), explorer.partial.matrix.entry_count());
        tracing::info!("the exact engine has found {states} states and {transitions} transitions");
        self.is_paused.set(result.as_ref().is_err_and(|error| meter.has_caused(error)));
        let Err(error) = result else { return Ok(Arc::new(explorer.finish())) };
        if self.is_paused.get() {
            self.paused.replace(Some((subject, explorer)));
        }
        Err(match error.kind() {
            ErrorKind::Stopped => {
                Error::stopped(format!("the exact engine was stopped while exploring, at {states} states"))
            }
            _ => error,
        })
    }

    fn note(&self, space: &Space) {
        let mut extent = self.extent.borrow_mut();
        if space.size() as u64 > extent.states {
            (extent.states, extent.transitions) = (space.size() as u64, space.matrix.entry_count() as u64);
        }
        extent.deadlock = extent.deadlock.take().or_else(|| space.deadlock.clone());
    }
}

fn is_too_large(error: &Error) -> bool {
    error.kind() == ErrorKind::TooLarge
}
