//! Path formulas.

use std::sync::Arc;

use super::{Query, Threshold};
use crate::model::{Expr, Rewards, id};

id!(AtomId);

/// A formula over paths. Each largest part without a temporal operator is one atom, even if it is `true`.
#[derive(Clone, Debug, PartialEq)]
pub struct PathFormula {
    /// Boolean, by `AtomId`.
    pub atoms: Vec<Query>,
    pub formula: Formula,
}

/// `F b` is `true U b`, `G a` is `!(true U !a)`, `a R b` is `!(!a U !b)` and `a W b` is `!(!b U (!a & !b))`, with the
/// negations inside the atoms where the operands are atoms. There is no double negation.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    Atom(AtomId),
    Not(Arc<Formula>),
    And(Arc<Formula>, Arc<Formula>),
    Or(Arc<Formula>, Arc<Formula>),
    Next(Arc<Formula>),
    /// Reward bounds occur only in a `SimpleUntil`.
    Until {
        hold: Arc<Formula>,
        goal: Arc<Formula>,
        window: Window,
        reward_bounds: Vec<RewardBound>,
    },
}

/// A closed, non-empty range of times, or of whole steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub low: f64,
    /// Infinite if there is no upper bound.
    pub high: f64,
}

impl Window {
    pub const ALWAYS: Self = Self { low: 0.0, high: f64::INFINITY };
}

/// A condition on the reward earned before the goal state, that state's own reward left out.
#[derive(Clone, Debug, PartialEq)]
pub struct RewardBound {
    pub rewards: Arc<Rewards>,
    pub threshold: Threshold,
}

/// One until between atoms, perhaps negated: all that PCTL and CSL have, `X` aside.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SimpleUntil<'a> {
    pub negated: bool,
    pub hold: &'a Query,
    pub goal: &'a Query,
    pub window: Window,
    pub reward_bounds: &'a [RewardBound],
}

impl PathFormula {
    pub fn as_simple_until(&self) -> Option<SimpleUntil<'_>> {
        let (negated, formula) = match &self.formula {
            Formula::Not(inner) => (true, &**inner),
            formula => (false, formula),
        };
        let Formula::Until { hold, goal, window, reward_bounds } = formula else { return None };
        let (Formula::Atom(hold), Formula::Atom(goal)) = (&**hold, &**goal) else { return None };
        let (hold, goal) = (&self.atoms[hold.index()], &self.atoms[goal.index()]);
        Some(SimpleUntil { negated, hold, goal, window: *window, reward_bounds })
    }

    /// The atoms as expressions, or `None` if one holds an operator.
    pub fn state_atoms(&self) -> Option<Vec<Expr>> {
        self.atoms.iter().map(|atom| atom.as_state().cloned()).collect()
    }

    pub fn negated(&self) -> Self {
        let formula = match &self.formula {
            Formula::Not(inner) => (**inner).clone(),
            formula => Formula::Not(Arc::new(formula.clone())),
        };
        Self { atoms: self.atoms.clone(), formula }
    }
}
