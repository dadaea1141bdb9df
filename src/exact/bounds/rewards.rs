//! What a path can earn once it has left the explored states.

use crate::model::{CommandId, Event, Model, RewardItem, Rewards, SplitGuard};
use crate::property::Quantity;

/// The most that `sign` times the sum of some items can be.
fn most_of<'i>(model: &Model, items: impl Iterator<Item = &'i RewardItem>, sign: f64) -> f64 {
    items.map(|item| item.enclosure(model)).map(|range| f64::max(sign * range.low, sign * range.high)).sum()
}

/// The most that `sign` times the transition rewards can be in one step, or on average in a unit of time.
fn most_by_events(model: &Model, rewards: &Rewards, sign: f64) -> f64 {
    let reward = |event: &Event| {
        let items = rewards.transition.iter().filter(|(action, _)| *action == event.action);
        most_of(model, items.map(|(_, item)| item), sign)
    };
    let earning = model.events.iter().map(|event| (event, reward(event))).filter(|&(_, reward)| reward > 0.0);
    if !model.kind.is_continuous() {
        return earning.fold(0.0, |most, (_, reward)| reward.max(most));
    }
    let command_rate = |&id: &CommandId| {
        let command = model.command(id);
        let tests = SplitGuard::new(&command.guard).tests;
        command.branches.iter().map(|branch| model.enclosure(&branch.weight, &tests).high.max(0.0)).sum::<f64>()
    };
    let party_rates = |event: &Event| -> Vec<f64> {
        event.parties.iter().map(|party| party.iter().map(command_rate).sum()).collect()
    };
    // The product of a rate of 0 and an unbounded one is no number, and `max` makes it 0.
    earning.map(|(event, reward)| (reward * party_rates(event).iter().product::<f64>()).max(0.0)).sum()
}

/// `Frontier::reward` for an upper or a lower bound on a quantity; `None` if no finite reward gives one.
pub fn frontier_reward(model: &Model, quantity: &Quantity, is_upper: bool) -> Option<f64> {
    let Some(rewards) = quantity.rewards() else { return Some(0.0) };
    let sign = if is_upper { 1.0 } else { -1.0 };
    let of_states = most_of(model, rewards.state.iter(), sign);
    let most = match quantity {
        // The frontier is taken to miss the target for the one bound, and to have reached it for the other.
        Quantity::RewardUntil(..) => return (is_upper || rewards.is_never_negative(model)).then_some(0.0),
        Quantity::Instant(..) => of_states,
        // Over an endless time only the sign matters.
        Quantity::Total(_) => (of_states + most_by_events(model, rewards, sign)).min(1.0),
        _ => of_states + most_by_events(model, rewards, sign),
    };
    // Allows for the rounding of the sums.
    most.is_finite().then(|| sign * (most + 1e-12 * most.abs()) + 0.0)
}
