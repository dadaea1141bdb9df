//! Follows a path formula along one path.

use std::sync::Arc;

use super::{Visit, event_reward};
use crate::error::{Error, Result};
use crate::model::scheduler::spent_progress;
use crate::model::{EventId, Expr, Model};
use crate::property::monitor::{Automaton, AutomatonState, Letter, TimedMonitor};
use crate::property::{AtomId, Formula, PathFormula, RewardBound};

/// The bit of the goal in the letters of a single until.
const GOAL: Letter = 1 << 1;

pub struct Judge<'a> {
    model: &'a Model,
    atoms: Vec<Expr>,
    monitor: Monitor,
    nested: bool,
    reward_bounds: &'a [RewardBound],
    /// For each reward bound.
    spent: Vec<f64>,
    /// Of the state last read.
    letter: Letter,
}

enum Monitor {
    Steps(Box<Automaton>, AutomatonState),
    Time { fresh: TimedMonitor, now: TimedMonitor },
}

impl<'a> Judge<'a> {
    pub fn new(path: &'a PathFormula, model: &'a Model) -> Result<Self> {
        let simple = path.as_simple_until();
        // The monitors know no reward bounds, so the goal gets an atom of its own, which holds only within them.
        let plain = simple.map_or_else(
            || path.clone(),
            |until| {
                let (hold, goal) = (Arc::new(Formula::Atom(AtomId(0))), Arc::new(Formula::Atom(AtomId(1))));
                let formula = Formula::Until { hold, goal, window: until.window, reward_bounds: Vec::new() };
                let plain = PathFormula { atoms: vec![until.hold.clone(), until.goal.clone()], formula };
                if until.negated { plain.negated() } else { plain }
            },
        );
        let atoms =
            plain.state_atoms().ok_or_else(|| Error::unsupported("one path cannot decide a nested operator"))?;
        let monitor = if model.kind.is_continuous() {
            let fresh = TimedMonitor::new(&plain.formula)?;
            Monitor::Time { now: fresh.clone(), fresh }
        } else {
            let automaton = Automaton::new(&plain.formula)?;
            let start = automaton.start();
            Monitor::Steps(Box::new(automaton), start)
        };
        let reward_bounds = simple.map_or(&[][..], |until| until.reward_bounds);
        let spent = vec![0.0; reward_bounds.len()];
        Ok(Self { model, atoms, monitor, nested: simple.is_none(), reward_bounds, spent, letter: 0 })
    }

    pub fn restart(&mut self) {
        self.spent.fill(0.0);
        match &mut self.monitor {
            Monitor::Steps(automaton, current) => *current = automaton.start(),
            Monitor::Time { fresh, now } => now.clone_from(fresh),
        }
    }

    pub fn read(&mut self, visit: &Visit) -> Result<Option<bool>> {
        self.letter = 0;
        for (bit, atom) in self.atoms.iter().enumerate() {
            let holds = atom.eval_bool(&visit.state).map_err(|fault| {
                Error::fault(format!("{fault}, in the query, in state {}", self.model.describe_state(&visit.state)))
            })?;
            self.letter |= Letter::from(holds) << bit;
        }
        if !self.reward_bounds.iter().zip(&self.spent).all(|(bound, &spent)| bound.threshold.holds(spent)) {
            self.letter &= !GOAL;
        }
        Ok(match &mut self.monitor {
            Monitor::Steps(automaton, current) => {
                *current = automaton.advance(*current, self.letter);
                automaton.verdict(*current)
            }
            Monitor::Time { now, .. } => now.advance(self.letter, visit.entered, visit.left),
        })
    }

    /// Adds what the stay and the event that ends it have cost.
    pub fn leave(&mut self, visit: &Visit, event: Option<EventId>) -> Result<()> {
        for (RewardBound { rewards, .. }, spent) in self.reward_bounds.iter().zip(&mut self.spent) {
            *spent += rewards.of_state(self.model, &visit.state)? * (visit.left - visit.entered)
                + event_reward(self.model, rewards, &visit.state, event)?;
        }
        Ok(())
    }

    /// The verdict if the state last read is never left. There is none while the goal waits for a reward bound.
    pub fn verdict_if_stuck(&self, visit: &Visit) -> Option<bool> {
        if !self.reward_bounds.is_empty() && self.atoms[1].eval_bool(&visit.state) == Ok(true) {
            return None;
        }
        match &self.monitor {
            Monitor::Steps(automaton, current) => Some(automaton.verdict_if_stuck(*current, self.letter)),
            Monitor::Time { now, .. } => now.verdict_among(&[self.letter]),
        }
    }

    /// `Situation::progress`.
    pub fn progress(&self) -> u32 {
        match &self.monitor {
            Monitor::Steps(automaton, current) if self.nested => automaton.fingerprint(*current),
            _ => spent_progress(self.spent.iter().copied()),
        }
    }
}
