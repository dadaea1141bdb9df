//! Picks an event, and a command for each of its parties.

use super::Builder;
use super::enabling::{Candidate, Enabling, Party, Weights, command_entries};
use super::pick::{Entry, Lottery, Race};
use super::random::Purpose;
use crate::model::{BinaryOp, CommandId};
use crate::simulate::lanes::Node;

/// The most choices of one event that a scheduler can tell apart.
pub const MOST_SCHEDULED_CHOICES: u32 = 1 << 16;

/// The lanes in which a command fires as the party at one position of an event.
pub(super) struct Firing {
    pub command: CommandId,
    pub position: usize,
    pub mask: Node,
}

pub(super) struct Choice {
    /// By event.
    pub events: Vec<Node>,
    pub firings: Vec<Firing>,
}

impl Builder<'_> {
    /// The events with their numbers of choices, and the lanes in which one has too many to count.
    pub(super) fn count_choices(&mut self, enabling: &Enabling) -> (Vec<Entry>, Node) {
        let graph = &mut self.graph;
        let (most, mut excess) = (graph.int(MOST_SCHEDULED_CHOICES.into()), graph.truth(false));
        let entries = enabling.entries(|event| {
            let mut count = graph.int(1);
            for party in event.parties.iter().filter(|party| !party.lottery.is_exclusive()) {
                count = graph.mul(count, party.lottery.tickets);
                let too_many = graph.compare(BinaryOp::Gt, count, most);
                if !graph.is(too_many, false) {
                    let too_many = graph.and(too_many, event.enabled);
                    excess = graph.or(excess, too_many);
                    count = graph.arithmetic(BinaryOp::Min, count, most);
                    count = graph.narrow(count, (0, MOST_SCHEDULED_CHOICES.into()));
                }
            }
            count
        });
        (entries, excess)
    }

    /// The choice with a given number. Within an event the number is in mixed radix, one digit for each party.
    pub(super) fn choose_by_ticket(&mut self, enabling: &Enabling, lottery: &Lottery, ticket: Node) -> Choice {
        let graph = &mut self.graph;
        let everywhere = graph.truth(true);
        let (events, mut number) = lottery.draw(graph, everywhere, ticket);
        let contested =
            |event: &'_ Candidate| event.parties.iter().filter(|party| !party.lottery.is_exclusive()).count();
        // One event fires at a time, so all share one division for each digit.
        let mut digits = Vec::new();
        for digit in 1..enabling.events.iter().map(contested).max().unwrap_or(0) {
            let mut radix = graph.int(1);
            for (event, &fires) in enabling.events.iter().zip(&events) {
                if let Some(party) = event.parties.iter().filter(|party| !party.lottery.is_exclusive()).nth(digit - 1) {
                    radix = graph.select(fires, party.lottery.tickets, radix);
                }
            }
            let (quotient, remainder) = graph.divide(number, radix);
            digits.push(remainder);
            number = quotient;
        }
        digits.push(number);
        let mut firings = Vec::new();
        for (event, &fires) in enabling.events.iter().zip(&events) {
            let mut digits = digits.iter().copied();
            for (position, party) in event.parties.iter().enumerate() {
                let digit = if party.lottery.is_exclusive() { None } else { digits.next() };
                firings.extend(fire(party, position, self.commands_by_ticket(party, fires, digit)));
            }
        }
        Choice { events, firings }
    }

    fn commands_by_ticket(&mut self, party: &Party, fires: Node, ticket: Option<Node>) -> Vec<Node> {
        if party.commands.len() == 1 {
            return vec![fires];
        }
        let ticket = ticket.unwrap_or_else(|| self.graph.int(0));
        party.lottery.draw(&mut self.graph, fires, ticket).0
    }

    /// The sum of the strengths of a party's enabled commands, in lanes where there is one.
    pub(super) fn party_strength(&mut self, party: &Party, enabling: &Enabling, weights: &Weights) -> Node {
        let entries = command_entries(&party.commands, &enabling.commands, |id| weights.strengths[id.index()]);
        if party.lottery.is_exclusive() {
            entries[1..]
                .iter()
                .fold(entries[0].size, |strength, entry| self.graph.select(entry.enabled, entry.size, strength))
        } else {
            self.race(&entries).total
        }
    }

    /// The weight of all of an event's choices, in lanes where it is enabled.
    pub(super) fn event_strength(&mut self, event: &Candidate, enabling: &Enabling, weights: &Weights) -> Node {
        let strengths: Vec<_> =
            event.parties.iter().map(|party| self.party_strength(party, enabling, weights)).collect();
        self.graph.product(strengths)
    }

    pub(super) fn event_race(&mut self, enabling: &Enabling, weights: &Weights) -> Race {
        let entries = enabling.entries(|event| self.event_strength(event, enabling, weights));
        self.race(&entries)
    }

    /// Draws one of a party's commands, which `entries` lists with their weights, where its event `fires`.
    pub(super) fn commands_by_weight(
        &mut self,
        party: &Party,
        position: usize,
        fires: Node,
        entries: &[Entry],
    ) -> Vec<Firing> {
        let masks = if party.lottery.is_exclusive() {
            self.commands_by_ticket(party, fires, None)
        } else {
            let race = self.race(entries);
            self.run_race(&race, fires, Purpose::Command(position))
        };
        fire(party, position, masks).collect()
    }

    pub(super) fn choose_by_weight(&mut self, enabling: &Enabling, weights: &Weights, race: &Race) -> Choice {
        let everywhere = self.graph.truth(true);
        let events = self.run_race(race, everywhere, Purpose::Event);
        let mut firings = Vec::new();
        for (event, &fires) in enabling.events.iter().zip(&events) {
            for (position, party) in event.parties.iter().enumerate() {
                let entries = command_entries(&party.commands, &enabling.commands, |id| weights.strengths[id.index()]);
                firings.extend(self.commands_by_weight(party, position, fires, &entries));
            }
        }
        Choice { events, firings }
    }
}

fn fire(party: &Party, position: usize, masks: Vec<Node>) -> impl Iterator<Item = Firing> {
    party.commands.iter().zip(masks).map(move |(&command, mask)| Firing { command, position, mask })
}
