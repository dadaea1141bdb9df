//! Single paths to look at, drawn with the plain successor function.

mod monitor;
mod search;
mod step;
mod summary;

use std::ops::ControlFlow;
use std::sync::Arc;

use self::monitor::PathMonitor;
pub use self::search::{PathSearch, PathsFound, search};
pub use self::step::TraceStep;
pub use self::summary::{Spread, summarise};
use crate::error::{Error, Result};
use crate::model::scheduler::{Scheduler, Situation};
use crate::model::{ChoiceIndex, EventId, Initial, InitialSet, Model, Rewards, State, Successors};
use crate::property::PathFormula;
use crate::simulate::StreamId;

/// Outcomes of one state that are worth listing, to find a weight or a trap.
const MOST_OUTCOMES: f64 = 1e5;
const PATHS_IN_BLOCK: u64 = 16;

/// How paths are drawn, and where they end.
#[derive(Clone, Copy)]
pub struct Tracing<'a> {
    pub model: &'a Model,
    pub stream: StreamId,
    /// An MDP's choices are uniform without one.
    pub scheduler: Option<&'a Scheduler>,
    /// A path ends when this is decided.
    pub formula: Option<&'a PathFormula>,
    pub rewards: &'a [Arc<Rewards>],
    pub steps: u64,
    /// A path ends with the state that it holds at this time. In discrete time a step takes one unit.
    pub time: f64,
    /// Whether a path goes on in a state that it cannot leave.
    pub through_loops: bool,
    /// Whether to find `Visit::weight`.
    pub weights: bool,
}

/// A path's stay in one state.
#[derive(Clone)]
pub struct Visit {
    pub state: Vec<i32>,
    pub step: u64,
    pub entered: f64,
    pub left: f64,
    /// What led here; `None` at the start and in the loop of a deadlock.
    pub event: Option<EventId>,
    /// The probability or the rate with which that event leads here.
    pub weight: Option<f64>,
    /// For each of `Tracing::rewards`.
    pub earnings: Vec<Earnings>,
    /// `Situation::history`.
    history: u32,
}

/// What a path has earned of one reward structure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Earnings {
    /// All that was earned before this state.
    pub total: f64,
    /// The part of it that the last event earned.
    pub by_event: f64,
    /// What this state earns in a unit of time.
    pub rate: f64,
}

/// Why a path ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum End {
    /// It satisfies the query, or violates it.
    Decided(bool),
    /// No command is enabled.
    Deadlock,
    /// Every move leads back to the last state.
    Trapped,
    /// It has taken the steps that it may.
    OutOfSteps,
    /// It is in its last state when its time ends.
    OutOfTime,
    /// The visitor broke off.
    Abandoned,
}

/// Draws paths by their index. It is scratch memory for one thread.
pub struct Tracer<'a> {
    tracing: Tracing<'a>,
    /// Holds the choices of the state last loaded.
    pub successors: Successors<'a>,
    starts: &'a Starts,
    monitor: Option<PathMonitor<'a>>,
}

/// Where paths begin: in the initial state, or in one of many, drawn uniformly.
pub enum Starts {
    One(Vec<i32>),
    Many(InitialSet),
}

impl Starts {
    pub fn of(model: &Model) -> Result<Self> {
        match &model.initial {
            Initial::State(state) => Ok(Self::One(state.clone())),
            Initial::Set(..) => InitialSet::new(model).map(Self::Many),
        }
    }

    pub fn draw(&self, uniform: &mut dyn FnMut() -> f64) -> Result<Vec<i32>> {
        match self {
            Self::One(state) => Ok(state.clone()),
            Self::Many(set) => set.sample(uniform),
        }
    }
}

impl<'a> Tracer<'a> {
    pub fn new(tracing: Tracing<'a>, starts: &'a Starts) -> Result<Self> {
        if tracing.formula.is_none() && tracing.scheduler.is_some_and(|scheduler| scheduler.sees(|view| view.progress))
        {
            let error = Error::invalid("this scheduler chooses by how far its query has come");
            return Err(error.with_help("give that query as the one to satisfy or violate"));
        }
        let monitor = tracing.formula.map(|formula| PathMonitor::new(formula, tracing.model)).transpose()?;
        Ok(Self { tracing, successors: Successors::new(tracing.model), starts, monitor })
    }

    /// Shows `look` each state of a path, the one with a fault included.
    pub fn walk(&mut self, index: u64, mut look: impl FnMut(&Visit) -> Result<ControlFlow<()>>) -> Result<End> {
        let mut uniform = self.tracing.stream.nth(index).uniforms();
        let mut visit = self.begin(self.starts.draw(&mut uniform)?);
        let mut next = visit.state.clone();
        loop {
            let loaded = self.load(&mut visit, uniform());
            let flow = look(&visit)?;
            loaded?;
            if let Some(verdict) = self.verdict(&visit)? {
                return Ok(End::Decided(verdict));
            }
            let event = self.successors.sample(self.scheduled_choice(&visit), &mut uniform, &mut next);
            if let Some(end) = self.end_at(&visit, event, &next) {
                return Ok(end);
            } else if flow.is_break() {
                return Ok(End::Abandoned);
            }
            self.leave(&mut visit, event, &mut next)?;
        }
    }

    /// Starts a path. For each of its states, call `load` and `verdict`, and then `leave`.
    pub fn begin(&mut self, state: Vec<i32>) -> Visit {
        self.monitor.iter_mut().for_each(PathMonitor::restart);
        let earnings = vec![Earnings::default(); self.tracing.rewards.len()];
        Visit { state, step: 0, entered: 0.0, left: 0.0, event: None, weight: None, earnings, history: 0 }
    }

    /// Finds the state's choices, its rewards and the length of the stay.
    pub fn load(&mut self, visit: &mut Visit, uniform: f64) -> Result<()> {
        let model = self.tracing.model;
        self.successors.load(&visit.state)?;
        for (earnings, rewards) in visit.earnings.iter_mut().zip(self.tracing.rewards) {
            earnings.rate = rewards.of_state(model, &visit.state)?;
        }
        let rate = if self.successors.choice_count() == 0 { 1.0 } else { self.successors.total_weight() };
        visit.left = visit.entered + if model.kind.is_continuous() { -(-uniform).ln_1p() / rate } else { 1.0 };
        Ok(())
    }

    /// Has the formula read the state, and gives its verdict if that decides it.
    pub fn verdict(&mut self, visit: &Visit) -> Result<Option<bool>> {
        Ok(self.monitor.as_mut().map(|monitor| monitor.read(visit)).transpose()?.flatten())
    }

    fn situation<'v>(&self, visit: &'v Visit) -> Situation<'v> {
        let progress = self.monitor.as_ref().map_or(0, PathMonitor::progress);
        Situation { state: &visit.state, step: visit.step, progress, history: visit.history }
    }

    /// `None` without a scheduler, and in a deadlock.
    pub fn scheduled_choice(&self, visit: &Visit) -> Option<ChoiceIndex> {
        self.tracing.scheduler?.choose(&self.situation(visit), &self.successors)
    }

    /// Moves on by this event. `next` holds the new state, and afterwards the old one.
    pub fn leave(&mut self, visit: &mut Visit, event: Option<EventId>, next: &mut Vec<i32>) -> Result<()> {
        let Tracing { model, rewards, scheduler, .. } = self.tracing;
        visit.history = scheduler.map_or(0, |scheduler| scheduler.remember(&self.situation(visit)));
        self.monitor.iter_mut().try_for_each(|monitor| monitor.leave(visit, event))?;
        let stay = visit.left - visit.entered;
        for (earnings, rewards) in visit.earnings.iter_mut().zip(rewards) {
            earnings.by_event = event_reward(model, rewards, &visit.state, event)?;
            earnings.total += earnings.rate * stay + earnings.by_event;
        }
        visit.weight = event.filter(|_| self.tracing.weights).and_then(|event| self.weight(event, next));
        std::mem::swap(&mut visit.state, next);
        (visit.step, visit.entered, visit.event) = (visit.step + 1, visit.left, event);
        Ok(())
    }

    /// Whether the path ends in this state, instead of going on to `next`.
    fn end_at(&mut self, visit: &Visit, event: Option<EventId>, next: &State) -> Option<End> {
        if !self.tracing.through_loops && visit.state == next && self.is_trap(next) {
            let end = match &self.monitor {
                Some(monitor) => monitor.verdict_if_stuck().map(End::Decided),
                None => Some(if event.is_some() { End::Trapped } else { End::Deadlock }),
            };
            if end.is_some() {
                return end;
            }
        }
        if visit.left > self.tracing.time {
            Some(End::OutOfTime)
        } else {
            (visit.step >= self.tracing.steps).then_some(End::OutOfSteps)
        }
    }

    fn is_trap(&mut self, state: &State) -> bool {
        let mut stays = self.successors.outcome_count() <= MOST_OUTCOMES;
        let mut choice = 0;
        while stays && choice < self.successors.choice_count() {
            self.successors.for_each_outcome(choice, |_, next| stays &= next == state);
            choice += 1;
        }
        stays
    }

    /// In an MDP, given that the event was chosen.
    fn weight(&mut self, event: EventId, next: &State) -> Option<f64> {
        if self.successors.outcome_count() > MOST_OUTCOMES {
            return None;
        }
        let first: u64 = self.successors.events().take_while(|(id, _)| *id != event).map(|(_, choices)| choices).sum();
        let (_, choices) = self.successors.events().find(|(id, _)| *id == event)?;
        let mut sum = 0.0;
        for choice in first..first + choices {
            self.successors
                .for_each_outcome(choice, |weight, outcome| sum += if outcome == next { weight } else { 0.0 });
        }
        let kind = self.tracing.model.kind;
        let equally_likely = if kind.has_choices() { choices } else { self.successors.choice_count() };
        Some(if kind.is_continuous() { sum } else { sum / equally_likely as f64 })
    }
}

fn event_reward(model: &Model, rewards: &Rewards, state: &State, event: Option<EventId>) -> Result<f64> {
    event.map_or(Ok(0.0), |event| rewards.of_transition(model, state, model.event(event).action))
}

/// The paths of a block.
fn indices(block: u64, paths: u64) -> std::ops::Range<u64> {
    block * PATHS_IN_BLOCK..paths.min((block + 1).saturating_mul(PATHS_IN_BLOCK))
}

/// Asks now and then whether a long path has been abandoned.
pub fn go_on(visit: &Visit, abandoned: &dyn Fn() -> bool) -> ControlFlow<()> {
    if visit.step % 1024 == 1023 && abandoned() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
