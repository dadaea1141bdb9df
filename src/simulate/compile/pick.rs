//! Picks one of the entries (events or commands) that are enabled in each lane.
//!
//! In a lottery each entry holds a whole number of tickets, and a random integer or a scheduler names the winning one. In
//! a race each has a real weight, and wins with a probability in proportion to it.

use rustc_hash::FxHashMap;

use super::Builder;
use super::random::Purpose;
use crate::model::{BinaryOp, CommandId};
use crate::simulate::lanes::{Dataflow, Node};

/// Entries of equal weight are counted in bytes, and weighed once, from this many on.
const FEWEST_COUNTED: usize = 4;

#[derive(Clone)]
pub(super) struct Entry {
    pub enabled: Node,
    /// How many tickets it holds in a lottery, or its weight in a race. It means nothing where the entry is disabled.
    pub size: Node,
    /// Commands whose guards hold wherever the entry is enabled.
    pub implies: Vec<CommandId>,
}

/// Entries of one size that exclude one another, and so count as one.
#[derive(Clone)]
struct Group {
    /// Each entry's position and mask.
    members: Vec<(usize, Node)>,
    enabled: Node,
    size: Node,
}

impl Group {
    fn hand_down(&self, graph: &mut Dataflow, picked: Node, masks: &mut [Node]) {
        for &(position, enabled) in &self.members {
            masks[position] = match self.members.len() {
                _ if picked == self.enabled => enabled,
                1 => picked,
                _ => graph.and(picked, enabled),
            };
        }
    }
}

/// Numbers the tickets of the enabled entries in order.
pub(super) struct Lottery {
    groups: Vec<Group>,
    entries: usize,
    pub tickets: Node,
}

pub(super) struct Race {
    /// Classes of entries of one weight, each with the sum of the weights up to and including its own. A draw picks a
    /// class by weight, and a lottery picks within it.
    classes: Vec<(Lottery, Node)>,
    entries: usize,
    pub total: Node,
}

impl Builder<'_> {
    /// Joins each entry to an earlier group that it fits: to the last one only, if `keep_order`.
    fn group(&mut self, entries: &[Entry], keep_order: bool) -> Vec<Group> {
        /// Keeps the proofs from growing with the square of a large model.
        const REACH: usize = 8;
        const LARGEST: usize = 64;
        let mut groups = Vec::<Group>::new();
        for (position, entry) in entries.iter().enumerate() {
            if self.graph.is(entry.enabled, false) {
                continue;
            }
            let mut excludes = |&(other, _): &(usize, Node)| {
                self.prover.never_together(entries[other].implies.iter().chain(&entry.implies).copied())
            };
            let mut recent = groups.iter_mut().rev().take(if keep_order { 1 } else { REACH });
            match recent
                .find(|g| g.size == entry.size && g.members.len() < LARGEST && g.members.iter().all(&mut excludes))
            {
                Some(group) => {
                    group.members.push((position, entry.enabled));
                    group.enabled = self.graph.or(group.enabled, entry.enabled);
                }
                None => groups.push(Group {
                    members: vec![(position, entry.enabled)],
                    enabled: entry.enabled,
                    size: entry.size,
                }),
            }
        }
        groups
    }

    /// With `keep_order`, tickets are numbered as the plain successor function numbers choices.
    pub(super) fn lottery(&mut self, entries: &[Entry], keep_order: bool) -> Lottery {
        let groups = self.group(entries, keep_order);
        Lottery::new(&mut self.graph, groups, entries.len())
    }

    pub(super) fn race(&mut self, entries: &[Entry]) -> Race {
        let (mut alike, mut by_weight) = (Vec::<Vec<Group>>::new(), FxHashMap::default());
        for group in self.group(entries, false) {
            let class = *by_weight.entry(group.size).or_insert(alike.len());
            alike.resize_with(alike.len().max(class + 1), Vec::new);
            alike[class].push(group);
        }
        let graph = &mut self.graph;
        let (mut classes, mut total, one) = (Vec::new(), graph.real(0.0), graph.int(1));
        for class in alike {
            let together = if class.len() >= FEWEST_COUNTED { class.len() } else { 1 };
            for groups in class.chunks(together) {
                let weight = groups[0].size;
                let lottery = Lottery::new(
                    graph,
                    groups.iter().map(|g| Group { size: one, ..g.clone() }).collect(),
                    entries.len(),
                );
                let term = if together > 1 { graph.mul(lottery.tickets, weight) } else { weight };
                let is_finite = graph.as_real(weight).is_some_and(f64::is_finite);
                let enabled = if together > 1 && is_finite { graph.truth(true) } else { lottery.any(graph) };
                let term = graph.only_if(enabled, term);
                total = graph.add(total, term);
                classes.push((lottery, total));
            }
        }
        Race { classes, entries: entries.len(), total }
    }

    /// For each entry, the lanes among `active` in which it wins.
    pub(super) fn run_race(&mut self, race: &Race, active: Node, purpose: Purpose) -> Vec<Node> {
        let graph = &mut self.graph;
        let mut masks = vec![graph.truth(false); race.entries];
        let target = (race.classes.len() > 1).then(|| {
            let uniform = self.random.uniform(graph, purpose);
            graph.mul(uniform, race.total)
        });
        let (mut earlier, mut wins, mut tickets) = (graph.truth(false), Vec::new(), graph.int(0));
        for (position, (lottery, weight_so_far)) in race.classes.iter().enumerate() {
            let reached = match target {
                Some(target) if position + 1 < race.classes.len() => {
                    graph.compare(BinaryOp::Lt, target, *weight_so_far)
                }
                _ => lottery.any(graph),
            };
            let won = graph.and_not(reached, earlier);
            wins.push(graph.and(won, active));
            earlier = reached;
            if lottery.groups.len() > 1 {
                tickets = if graph.as_int(tickets) == Some(0) {
                    lottery.tickets
                } else {
                    graph.select(won, lottery.tickets, tickets)
                };
            }
        }
        let ticket = self.draw_ticket(tickets, purpose);
        for ((lottery, _), won) in race.classes.iter().zip(wins) {
            match &lottery.groups[..] {
                [only] => only.hand_down(&mut self.graph, won, &mut masks),
                _ => _ = lottery.award(&mut self.graph, won, ticket, &mut masks),
            }
        }
        masks
    }

    /// A random whole number below `tickets`.
    pub(super) fn draw_ticket(&mut self, tickets: Node, purpose: Purpose) -> Node {
        if self.graph.range(tickets).1 <= 1 {
            return self.graph.int(0);
        }
        let word = self.random.word(&mut self.graph, purpose);
        self.graph.scale(word, tickets)
    }
}

impl Lottery {
    fn new(graph: &mut Dataflow, groups: Vec<Group>, entries: usize) -> Self {
        let mut tickets = graph.int(0);
        for group in &groups {
            let held = graph.only_if(group.enabled, group.size);
            tickets = graph.add(tickets, held);
        }
        Self { groups, entries, tickets }
    }

    /// Whether at most one entry is ever enabled.
    pub fn is_exclusive(&self) -> bool {
        self.groups.len() <= 1
    }

    /// The lanes in which some entry is enabled.
    pub fn any(&self, graph: &mut Dataflow) -> Node {
        match &self.groups[..] {
            [only] => only.enabled,
            _ => graph.in_range(self.tickets, 1, i64::MAX),
        }
    }

    /// For each entry, the lanes among `active` in which it holds the ticket; and the ticket's number within that entry.
    pub fn draw(&self, graph: &mut Dataflow, active: Node, ticket: Node) -> (Vec<Node>, Node) {
        let mut masks = vec![graph.truth(false); self.entries];
        let within = self.award(graph, active, ticket, &mut masks);
        (masks, within)
    }

    fn award(&self, graph: &mut Dataflow, active: Node, ticket: Node, masks: &mut [Node]) -> Node {
        if let [only] = &self.groups[..] {
            only.members.iter().for_each(|&(position, enabled)| masks[position] = graph.and(active, enabled));
            return ticket;
        }
        let minus_one = graph.int(-1);
        let (mut left, mut within) = (graph.select(active, ticket, minus_one), graph.int(0));
        for group in &self.groups {
            let picked = if let Some(size) = graph.as_int(group.size) {
                graph.and_in_range(group.enabled, left, 0, size - 1)
            } else {
                let reached = graph.and_in_range(group.enabled, left, 0, i64::MAX);
                let inside = graph.compare(BinaryOp::Lt, left, group.size);
                graph.and(reached, inside)
            };
            group.hand_down(graph, picked, masks);
            if graph.range(group.size).1 > 1 {
                within = graph.select(picked, left, within);
            }
            let back = graph.mul(group.size, minus_one);
            let back = graph.only_if(group.enabled, back);
            left = graph.add(left, back);
        }
        within
    }
}
