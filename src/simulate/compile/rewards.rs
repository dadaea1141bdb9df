//! Rewards as nodes, and the cells that add them up.

use std::sync::Arc;

use super::expr::Lowered;
use super::{Builder, Clock, Exits};
use crate::model::{ActionId, BinaryOp, RewardItem, Rewards};
use crate::property::Quantity;
use crate::simulate::lanes::{Node, Width};
use crate::simulate::snapshot::Carried;

/// How long a CTMC's state counts as held.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stay {
    Drawn,
    /// One over the exit rate. Where no time or amount is a bound, this has the same mean, less variance, and needs no clock.
    Expected,
}

/// A sum of rewards over the states before the current one.
pub(super) struct Account {
    rewards: Arc<Rewards>,
    stay: Stay,
    earned: Node,
}

/// The reward structures that a measure reads.
pub fn structures_of(measure: &Quantity) -> impl Iterator<Item = &Arc<Rewards>> {
    let bounds = measure.path().and_then(|path| path.as_simple_until()).map_or(&[][..], |until| until.reward_bounds);
    measure.rewards().into_iter().chain(bounds.iter().map(|bound| &bound.rewards))
}

impl Builder<'_> {
    /// The cell that adds up these rewards.
    pub(super) fn account(&mut self, accounts: &mut Vec<Account>, rewards: &Arc<Rewards>, stay: Stay) -> Node {
        if let Some(known) = accounts.iter().find(|account| account.stay == stay && account.rewards == *rewards) {
            return known.earned;
        }
        let earned = self.carried_cell(Carried::Earned(accounts.len()), Width::F64, 0);
        accounts.push(Account { rewards: Arc::clone(rewards), stay, earned });
        earned
    }

    pub(super) fn state_reward(&mut self, rewards: &Rewards) -> Lowered {
        let everywhere = self.graph.truth(true);
        self.sum_items(rewards.state.iter().map(|item| (item, everywhere)))
    }

    /// The sum of some reward items, each of which counts only in the lanes that come with it.
    pub(super) fn sum_items<'a>(&mut self, items: impl Iterator<Item = (&'a RewardItem, Node)>) -> Lowered {
        let mut sum = Lowered { value: self.graph.int(0), fault: self.graph.truth(false) };
        for (item, lanes) in items {
            let (guard, value) = (self.lower_given(&item.guard, &[]), self.lower_given(&item.value, &[]));
            let mut invalid = value.fault;
            if self.graph.width(value.value) == Width::F64 && self.model.bounds(&item.value, &[]).is_none() {
                // x - x is 0 for a finite x, and NaN for an infinity or NaN.
                let difference = self.graph.sub(value.value, value.value);
                let infinite = self.graph.compare_to(BinaryOp::Ne, difference, 0.0);
                invalid = self.graph.or(invalid, infinite);
            }
            let graph = &mut self.graph;
            let counts = graph.and(lanes, guard.value);
            let faults = [sum.fault, graph.and(guard.fault, lanes), graph.and(invalid, counts)];
            let term = graph.only_if(counts, value.value);
            sum = Lowered { value: graph.add(sum.value, term), fault: graph.any(faults) };
        }
        sum
    }

    /// Adds this step to each account. Returns the lanes in which a reward may be at fault.
    pub(super) fn accrue(
        &mut self,
        accounts: Vec<Account>,
        actions: &[(Option<ActionId>, Node)],
        exits: &Exits,
        clock: &Clock,
    ) -> Node {
        let mut fault = self.graph.truth(false);
        for Account { rewards, stay, earned } in accounts {
            let lanes = |wanted| actions.iter().find(|(action, _)| *action == wanted).map(|(_, lanes)| *lanes);
            // Actions never fire together, so those with equal items can share a mask.
            let mut items = Vec::<(&RewardItem, Node, Vec<_>)>::new();
            for (action, item) in &rewards.transition {
                let Some(fires) = lanes(*action) else { continue };
                match items.iter_mut().find(|(known, _, actions)| *known == item && !actions.contains(action)) {
                    Some((_, lanes, actions)) => {
                        *lanes = self.graph.or(*lanes, fires);
                        actions.push(*action);
                    }
                    None => items.push((item, fires, vec![*action])),
                }
            }
            let lump = self.sum_items(items.into_iter().map(|(item, lanes, _)| (item, lanes)));
            let rate = self.reward_rate(&rewards);
            let rate = self.reward_of_hold(&rewards, rate);
            let graph = &mut self.graph;
            let held = match stay {
                _ if !self.model.kind.is_continuous() || graph.as_real(rate.value) == Some(0.0) => rate.value,
                Stay::Expected => graph.div(rate.value, exits.exit_rate),
                Stay::Drawn => {
                    let stay = graph.sub(clock.leave, clock.now);
                    graph.mul(rate.value, stay)
                }
            };
            let gain = graph.add(held, lump.value);
            let next = graph.add(earned, gain);
            graph.update(earned, next);
            fault = graph.any([fault, lump.fault, rate.fault]);
        }
        fault
    }
}
