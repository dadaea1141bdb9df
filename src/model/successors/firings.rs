//! The branches that can fire in the loaded state, each with its chance, and without multiplying any event out.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{ChoiceIndex, Successors};
use crate::model::{CommandId, EventId, VariableId};

/// One branch of one command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BranchId {
    pub command: CommandId,
    pub position: u32,
}

/// A branch that can fire as part of an event. An outcome of the event is one firing of each of its parties.
#[derive(Clone, Debug)]
pub struct Firing {
    pub event: EventId,
    /// The position of its party in the event.
    pub party: u32,
    pub branch: BranchId,
    /// The branch's own probability or rate.
    pub weight: f64,
    /// The probability that the next step is this event, and takes this branch.
    pub probability: f64,
    writes: Range<usize>,
}

impl Successors<'_> {
    /// Lists the firings of `choice`, or of all choices if none is given, by event and then by party. Returns the weight
    /// that their probabilities are shares of, which in continuous time is the exit rate.
    pub fn list_firings(&self, choice: Option<ChoiceIndex>, firings: &mut Vec<Firing>) -> f64 {
        firings.clear();
        let chosen = choice.map(|choice| self.locate(choice));
        let events = chosen.map_or(&self.events[..], |(event, _)| std::slice::from_ref(event));
        let (mut total, mut rest) = (0.0, chosen.map(|(_, position)| position));
        for event in events {
            let (first_of_event, mut event_weight) = (firings.len(), 1.0);
            for (party, enabled) in (0..).zip(&self.parties[event.parties.clone()]) {
                let mut commands = &self.commands[enabled.clone()];
                if let Some(rest) = &mut rest {
                    commands = std::slice::from_ref(&commands[(*rest % enabled.len() as u64) as usize]);
                    *rest /= enabled.len() as u64;
                }
                let party_weight: f64 = commands.iter().map(|command| command.weight).sum();
                event_weight *= party_weight;
                for command in commands {
                    let branches = (0..).zip(&self.branches[command.branches.clone()]);
                    firings.extend(branches.filter(|(_, live)| live.weight > 0.0).map(|(position, live)| Firing {
                        event: event.id,
                        party,
                        branch: BranchId { command: command.id, position },
                        weight: live.weight,
                        probability: live.weight / party_weight,
                        writes: live.writes.clone(),
                    }));
                }
            }
            firings[first_of_event..].iter_mut().for_each(|firing| firing.probability *= event_weight);
            total += event_weight;
        }
        let share = total.recip();
        firings.iter_mut().for_each(|firing| firing.probability *= share);
        total
    }

    /// The assignments of a firing of the loaded state.
    pub fn writes_of(&self, firing: &Firing) -> &[(VariableId, i32)] {
        &self.writes[firing.writes.clone()]
    }
}
