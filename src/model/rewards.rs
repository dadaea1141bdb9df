//! Reward structures.

use super::{ActionId, Expr, Model, State};
use crate::error::{Error, Origin, Result};

#[derive(Clone, Debug)]
pub struct RewardItem {
    pub guard: Expr,
    /// `Int` or `Real`. It may be negative, but not infinite or NaN.
    pub value: Expr,
    pub origin: Origin,
}

impl PartialEq for RewardItem {
    fn eq(&self, other: &Self) -> bool {
        self.guard == other.guard && self.value == other.value
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rewards {
    pub name: Option<String>,
    /// Earned for each step, or each unit of time, in a state.
    pub state: Vec<RewardItem>,
    /// Earned when an event with this action fires. The loop of a deadlock is no event.
    pub transition: Vec<(Option<ActionId>, RewardItem)>,
}

impl Rewards {
    /// One for each step or unit of time in which `guard` holds.
    pub fn time_in(guard: Expr, origin: Origin) -> Self {
        Self { state: vec![RewardItem { guard, value: Expr::int(1), origin }], ..Self::default() }
    }

    pub fn of_state(&self, model: &Model, state: &State) -> Result<f64> {
        self.state.iter().map(|item| item.eval(model, state)).sum::<Result<f64>>().map(|sum| sum + 0.0)
    }

    pub fn of_transition(&self, model: &Model, state: &State, action: Option<ActionId>) -> Result<f64> {
        let items = self.transition.iter().filter(|(label, _)| *label == action);
        items.map(|(_, item)| item.eval(model, state)).sum::<Result<f64>>().map(|sum| sum + 0.0)
    }
}

impl RewardItem {
    fn eval(&self, model: &Model, state: &State) -> Result<f64> {
        let fail = |cause: String| {
            let state = model.describe_state_for(&[&self.guard, &self.value], state);
            Error::fault(format!("{cause}, in state {state}")).or_at(&self.origin)
        };
        let value = self.guard.eval_bool(state).and_then(|on| if on { self.value.eval_real(state) } else { Ok(0.0) });
        match value {
            Ok(value) if value.is_finite() => Ok(value),
            Ok(value) => Err(fail(format!("this reward is {value}"))),
            Err(fault) => Err(fail(fault.to_string())),
        }
    }
}
