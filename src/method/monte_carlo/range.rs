//! The values that a path's reward can take.

use rustc_hash::FxHashMap;

use crate::model::{Model, Rewards};
use crate::property::Quantity;
use crate::stats::Interval;

/// What one path can earn.
pub(super) struct RewardRange {
    pub whole: Interval,
    /// What can be added to the reward so far of a path that was cut off.
    rest: Interval,
}

impl RewardRange {
    pub fn new(model: &Model, quantity: &Quantity, rewards: &Rewards) -> Self {
        let state = rewards.state.iter().fold(Interval::ZERO, |sum, item| sum + item.enclosure(model));
        let mut by_action = FxHashMap::default();
        for (action, item) in &rewards.transition {
            let sum = by_action.entry(*action).or_insert(Interval::ZERO);
            *sum = *sum + item.enclosure(model);
        }
        let transition = by_action.into_values().fold(Interval::ZERO, Interval::hull);
        let any_number = Interval::new(0.0, f64::INFINITY);
        let rest = state * any_number + transition * any_number;
        match *quantity {
            Quantity::Instant(..) => Self { whole: state, rest: Interval::ALL },
            Quantity::Cumulative(_, time) => {
                let jumps = if model.kind.is_continuous() && time > 0.0 { any_number } else { Interval::point(time) };
                Self { whole: state * Interval::point(time) + transition * jumps, rest }
            }
            // A path that misses its target is worth infinity, whatever it earns.
            Quantity::RewardUntil(..) => Self { whole: rest.hull(any_number), rest: rest.hull(any_number) },
            _ => Self { whole: rest, rest },
        }
    }

    /// What a path that was cut off with this reward could have ended with.
    pub fn after_cut(&self, so_far: f64) -> Interval {
        (Interval::point(so_far) + self.rest).within(self.whole)
    }
}
