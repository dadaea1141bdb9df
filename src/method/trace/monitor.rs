//! Follows a path formula along one path.

use super::Visit;
use crate::error::{Error, Result};
use crate::model::{EventId, Expr, Model};
use crate::property::PathFormula;
use crate::property::monitor::{Letter, TimedMonitor};
use crate::property::progress::{GOAL, Spending, Tracker, automaton_state, letter_of};

pub struct PathMonitor<'a> {
    model: &'a Model,
    atoms: Vec<Expr>,
    has_reward_bounds: bool,
    tracker: Tracker,
    progress: Vec<i32>,
    /// In continuous time, these take the place of the tracker's automaton.
    timed: Option<Timed>,
    /// Of the state last read.
    letter: Letter,
}

struct Timed {
    fresh: TimedMonitor,
    now: TimedMonitor,
}

impl<'a> PathMonitor<'a> {
    pub fn new(path: &'a PathFormula, model: &'a Model) -> Result<Self> {
        let monitored = path.monitored(|window| window);
        let atoms =
            monitored.state_atoms().ok_or_else(|| Error::unsupported("one path cannot decide a nested operator"))?;
        let tracker = Tracker::new(&monitored, Spending::new(path.reward_bounds(), false))?;
        let fresh = model.kind.is_continuous().then(|| TimedMonitor::new(&monitored.formula)).transpose()?;
        let timed = fresh.map(|fresh| Timed { now: fresh.clone(), fresh });
        let has_reward_bounds = !path.reward_bounds().is_empty();
        Ok(Self { model, atoms, has_reward_bounds, progress: tracker.start(), tracker, timed, letter: 0 })
    }

    pub fn restart(&mut self) {
        self.progress = self.tracker.start();
        self.timed.iter_mut().for_each(|Timed { fresh, now }| now.clone_from(fresh));
    }

    pub fn read(&mut self, visit: &Visit) -> Result<Option<bool>> {
        self.letter = letter_of(self.model, &self.atoms, &visit.state)?;
        Ok(match &mut self.timed {
            Some(Timed { now, .. }) => {
                now.advance(self.tracker.within_bounds(self.letter, &self.progress), visit.entered, visit.left)
            }
            None => self.tracker.enter(self.letter, &mut self.progress).verdict,
        })
    }

    /// Adds what the stay and the event that ends it have cost.
    pub fn leave(&mut self, visit: &Visit, event: Option<EventId>) -> Result<()> {
        self.tracker.leave(self.model, &visit.state, visit.left - visit.entered, event, &mut self.progress)
    }

    /// The verdict if the state last read is never left. There is none while the goal waits for a reward bound.
    pub fn verdict_if_stuck(&self) -> Option<bool> {
        match &self.timed {
            _ if self.has_reward_bounds && self.letter & GOAL != 0 => None,
            Some(Timed { now, .. }) => now.verdict_among(&[self.letter]),
            None => Some(self.tracker.automaton().verdict_if_stuck(automaton_state(&self.progress), self.letter)),
        }
    }

    /// `Situation::progress`.
    pub fn progress(&self) -> u32 {
        self.tracker.status(&self.progress).fingerprint
    }
}
