//! Single paths to look at, drawn with the plain successor function.

mod judge;
mod summary;

use std::ops::ControlFlow;

use self::judge::Judge;
pub use self::summary::{Spread, summarise};
use crate::error::{Error, Result};
use crate::model::scheduler::{Scheduler, Situation};
use crate::model::{EventId, Initial, InitialSet, Model, Rewards, State, Successors};
use crate::property::PathFormula;
use crate::simulate::StreamId;
use crate::simulate::pool::Pool;
use crate::watch::Limit;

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
    pub rewards: &'a [&'a Rewards],
    pub steps: u64,
    /// A path ends with the state that it holds at this time. In discrete time a step takes one unit.
    pub time: f64,
    /// Whether a path goes on in a state that it cannot leave.
    pub through_loops: bool,
    /// Whether to find `Visit::weight`.
    pub weights: bool,
}

/// A path's stay in one state.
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
}

#[derive(Clone, Copy, Default)]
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
pub enum End {
    Decided(bool),
    Deadlock,
    /// Every move leads back to the last state.
    Trapped,
    OutOfSteps,
    OutOfTime,
    /// The visitor broke off.
    Abandoned,
}

/// Draws paths by their index. It is scratch memory for one thread.
pub struct Tracer<'a> {
    tracing: Tracing<'a>,
    successors: Successors<'a>,
    starts: &'a Starts,
    judge: Option<Judge<'a>>,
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
}

impl<'a> Tracer<'a> {
    pub fn new(tracing: Tracing<'a>, starts: &'a Starts) -> Result<Self> {
        let follows_query = |scheduler: &Scheduler| {
            scheduler.view.progress || scheduler.table.as_ref().is_some_and(|table| table.view.progress)
        };
        if tracing.formula.is_none() && tracing.scheduler.is_some_and(follows_query) {
            let error = Error::invalid("this scheduler chooses by how far its query has come");
            return Err(error.with_help("give that query as the one to satisfy or violate"));
        }
        let judge = tracing.formula.map(|formula| Judge::new(formula, tracing.model)).transpose()?;
        Ok(Self { tracing, successors: Successors::new(tracing.model), starts, judge })
    }

    /// Shows `look` each state of a path, the one with a fault included.
    pub fn walk(&mut self, index: u64, mut look: impl FnMut(&Visit) -> Result<ControlFlow<()>>) -> Result<End> {
        let Tracing { model, rewards, scheduler, .. } = self.tracing;
        let mut uniform = self.tracing.stream.nth(index).uniforms();
        let state = match self.starts {
            Starts::One(state) => state.clone(),
            Starts::Many(set) => set.sample(&mut uniform)?,
        };
        let (mut next, mut history) = (state.clone(), 0);
        let earnings = vec![Earnings::default(); rewards.len()];
        let mut visit = Visit { state, step: 0, entered: 0.0, left: 0.0, event: None, weight: None, earnings };
        self.judge.iter_mut().for_each(Judge::restart);
        loop {
            let loaded = self.load(&mut visit, uniform());
            let flow = look(&visit)?;
            loaded?;
            let verdict = self.judge.as_mut().map(|judge| judge.read(&visit)).transpose()?.flatten();
            if let Some(verdict) = verdict {
                return Ok(End::Decided(verdict));
            }
            let progress = self.judge.as_ref().map_or(0, Judge::progress);
            let situation = Situation { state: &visit.state, step: visit.step, progress, history };
            let choice = scheduler.and_then(|scheduler| scheduler.choose(&situation, &self.successors));
            history = scheduler.map_or(0, |scheduler| scheduler.remember(&situation));
            let event = self.successors.sample(choice, &mut uniform, &mut next);
            if let Some(end) = self.end_at(&visit, event, &next) {
                return Ok(end);
            } else if flow.is_break() {
                return Ok(End::Abandoned);
            }
            self.judge.iter_mut().try_for_each(|judge| judge.leave(&visit, event))?;
            let stay = visit.left - visit.entered;
            for (earnings, rewards) in visit.earnings.iter_mut().zip(rewards) {
                earnings.by_event = event_reward(model, rewards, &visit.state, event)?;
                earnings.total += earnings.rate * stay + earnings.by_event;
            }
            visit.weight = event.filter(|_| self.tracing.weights).and_then(|event| self.weight(event, &next));
            std::mem::swap(&mut visit.state, &mut next);
            (visit.step, visit.entered, visit.event) = (visit.step + 1, visit.left, event);
        }
    }

    /// Finds the state's choices, its rewards and the length of the stay.
    fn load(&mut self, visit: &mut Visit, uniform: f64) -> Result<()> {
        let model = self.tracing.model;
        self.successors.load(&visit.state)?;
        for (earnings, rewards) in visit.earnings.iter_mut().zip(self.tracing.rewards) {
            earnings.rate = rewards.of_state(model, &visit.state)?;
        }
        let rate = if self.successors.choice_count() == 0 { 1.0 } else { self.successors.total_weight() };
        visit.left = visit.entered + if model.kind.is_continuous() { -(-uniform).ln_1p() / rate } else { 1.0 };
        Ok(())
    }

    /// Whether the path ends in this state, instead of going on to `next`.
    fn end_at(&mut self, visit: &Visit, event: Option<EventId>, next: &State) -> Option<End> {
        if !self.tracing.through_loops && visit.state == next && self.is_trap(next) {
            let end = match &self.judge {
                Some(judge) => judge.verdict_if_stuck(visit).map(End::Decided),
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

/// Which paths to look for, and how hard.
#[derive(Clone, Copy)]
pub struct Hunt {
    pub end: End,
    pub paths: u64,
    pub attempts: u64,
    /// The search also gives up after about this many steps in all.
    pub steps: u64,
}

#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Catch {
    /// The indices of the paths that end as wanted, or else in a fault.
    pub paths: Vec<u64>,
    pub attempts: u64,
    /// Attempts that ran out of steps or time.
    pub cut_off: u64,
    steps: u64,
}

/// Finds the first paths that end as wanted. `Tracer::walk` shows them again.
pub fn hunt(tracing: Tracing, starts: &Starts, wanted: Hunt, pool: &Pool, limit: Limit) -> Result<Catch> {
    Tracer::new(tracing, starts)?;
    let work = |block: u64, abandoned: &dyn Fn() -> bool| {
        let mut tracer = Tracer::new(tracing, starts).ok()?;
        let attempt = |index| {
            let mut steps = 0;
            let end = tracer.walk(index, |visit| {
                steps = visit.step;
                Ok(go_on(visit, abandoned))
            });
            let caught = end.as_ref().is_ok_and(|end| *end == wanted.end) || end.is_err();
            (end != Ok(End::Abandoned)).then_some((caught, matches!(end, Ok(End::OutOfSteps | End::OutOfTime)), steps))
        };
        indices(block, wanted.attempts).map(attempt).collect::<Option<Vec<_>>>()
    };
    let merge = |catch: &mut Catch, attempts: Vec<(bool, bool, u64)>| {
        limit.watcher.progress("searching", catch.attempts, Some(wanted.attempts), "paths");
        for (caught, cut_off, steps) in attempts {
            catch.paths.extend(caught.then_some(catch.attempts));
            catch.attempts += 1;
            catch.cut_off += u64::from(cut_off);
            catch.steps += steps;
            if catch.paths.len() as u64 == wanted.paths || catch.steps >= wanted.steps {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    };
    Ok(pool.fold(0..wanted.attempts.div_ceil(PATHS_IN_BLOCK), limit, work, Catch::default(), merge).0)
}

/// The paths of a block.
fn indices(block: u64, paths: u64) -> std::ops::Range<u64> {
    block * PATHS_IN_BLOCK..paths.min((block + 1).saturating_mul(PATHS_IN_BLOCK))
}

/// Asks now and then whether a long path has been abandoned.
pub fn go_on(visit: &Visit, abandoned: &dyn Fn() -> bool) -> ControlFlow<()> {
    if visit.step % 1024 == 1023 && abandoned() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
