//! What an exploration keeps track of beside the model's state. Each kind stores what held before the state was entered.

use std::sync::Arc;

use super::Space;
use crate::error::{Error, Result};
use crate::exact::matrix::Set;
use crate::model::{EventId, Expr, Model, State};
use crate::property::progress::{Spending, Status, Tracker, letter_from};
use crate::property::{PathFormula, RewardBound};

/// The space that a query needs.
#[derive(Clone, Default, PartialEq)]
pub struct Request {
    pub follow: Follow,
    /// Nothing after this many steps matters.
    pub horizon: Option<u32>,
    /// Whether a kept scheduler makes the choices.
    pub is_scheduled: bool,
}

#[derive(Clone, Default, PartialEq)]
pub enum Follow {
    #[default]
    Nothing,
    /// Nothing after a state that satisfies this matters.
    Until(Expr),
    /// A formula as `PathFormula::monitored` gives it, until it is settled.
    Formula(PathFormula),
    /// The reward spent on each bound. No reward may be negative.
    Spending(Vec<RewardBound>),
}

/// A Boolean query, ready to be asked of the states of any space.
pub enum Predicate<'m> {
    Plain(&'m Model, Expr),
    Listed(Arc<Space<'m>>, Set),
}

pub fn evaluate(model: &Model, expr: &Expr, state: &State) -> Result<f64> {
    expr.eval_real(state).map_err(|fault| Error::fault(format!("{fault}, in state {}", model.describe_state(state))))
}

impl Predicate<'_> {
    pub fn holds(&self, state: &State) -> Result<bool> {
        match self {
            Self::Plain(model, expr) => Ok(evaluate(model, expr, state)? != 0.0),
            Self::Listed(space, set) => Ok(space.states.find(state, &[]).is_some_and(|index| set[index as usize])),
        }
    }
}

/// A `Follow` at work.
pub enum Follower<'m> {
    Until(Option<Predicate<'m>>),
    Formula(Box<Tracker>, Vec<Predicate<'m>>),
    Spending(Spending),
}

impl Follower<'_> {
    /// What is kept at the start of a path.
    pub fn start(&self) -> Vec<i32> {
        match self {
            Self::Until(_) => Vec::new(),
            Self::Formula(tracker, _) => tracker.start(),
            Self::Spending(spending) => spending.start(),
        }
    }

    /// A rough figure for the memory held.
    pub fn bytes(&self) -> u64 {
        if let Self::Formula(tracker, _) = self { 512 * tracker.automaton().state_count() as u64 } else { 0 }
    }

    /// Reads a state. For `Spending`, the verdict is that of the bounds alone.
    pub fn enter(&mut self, state: &State, kept: &mut [i32]) -> Result<Status> {
        Ok(match self {
            Self::Until(_) => Status::default(),
            Self::Formula(tracker, atoms) => {
                tracker.enter(letter_from(atoms.iter().map(|atom| atom.holds(state)))?, kept)
            }
            Self::Spending(spending) => spending.status(kept),
        })
    }

    /// Whether nothing matters after a state that was entered with this status.
    pub fn stops(&self, state: &State, status: Status) -> Result<bool> {
        match self {
            Self::Until(stop) => stop.as_ref().map_or(Ok(false), |stop| stop.holds(state)),
            Self::Formula(..) => Ok(status.verdict.is_some()),
            Self::Spending(_) => Ok(status.verdict == Some(false)),
        }
    }

    /// Takes a step by an event, or by the loop of a deadlock.
    pub fn leave(&self, model: &Model, state: &State, event: Option<EventId>, kept: &mut [i32]) -> Result<()> {
        if let Self::Spending(spending) = self { spending.pay(model, state, 1.0, event, kept) } else { Ok(()) }
    }
}
