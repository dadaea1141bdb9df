//! Splits a state's transitions into moves and self-loops, and draws among the moves alone.
//!
//! A synchronised event stays factored. It loops only if every party does, so the parties draw in turn: until one of them
//! has moved, a branch that changes nothing is weighted by the chance that a later party will.

use super::Builder;
use super::branches::Picks;
use super::choice::Firing;
use super::enabling::{Candidate, Enabling, Party, Weights, command_entries};
use super::pick::Race;
use super::random::Purpose;
use crate::model::{ActionId, BinaryOp, Branch, CommandId, Expr};
use crate::simulate::lanes::{Dataflow, Node};

pub(super) struct Moves {
    /// Among the events, each with the weight of its moves.
    pub race: Race,
    /// For each event that can loop, its action and the weight of its self-loops.
    pub loops: Vec<(Option<ActionId>, Node)>,
    /// By command and branch: the lanes in which it changes nothing.
    idle: Vec<Vec<Node>>,
    /// The strengths of the commands, split into those of their moving and their idle branches.
    parts: [Weights; 2],
    /// By event and party: the chance that a later party moves. `None` for an event whose outcomes all count as moves.
    later_moves: Vec<Option<Vec<Node>>>,
}

/// A product of weights that are finite wherever it is used.
fn times(graph: &mut Dataflow, a: Node, b: Node) -> Node {
    [a, b].into_iter().find(|&factor| graph.as_real(factor) == Some(0.0)).unwrap_or_else(|| graph.mul(a, b))
}

impl Builder<'_> {
    /// The self-loops of the `kept` actions count as moves.
    pub(super) fn moves(&mut self, enabling: &Enabling, kept: &[Option<ActionId>]) -> Moves {
        let (model, mut idle, mut parts) = (self.model, Vec::new(), <[Weights; 2]>::default());
        for (index, command) in model.commands.iter().enumerate() {
            let masks: Vec<_> =
                command.branches.iter().map(|branch| self.changes_nothing_in(index.into(), branch)).collect();
            let (graph, weights) = (&mut self.graph, &enabling.weights);
            for (part, is_idle) in parts.iter_mut().zip([false, true]) {
                let mut sum = graph.real(0.0);
                for (&weight, &mask) in weights.branches[index].iter().zip(&masks) {
                    let counts = if is_idle { mask } else { graph.not(mask) };
                    let term = graph.only_if(counts, weight);
                    sum = graph.add(sum, term);
                }
                // Probabilities that nearly sum to 1 are rescaled.
                let is_final = model.kind.is_continuous() || graph.as_real(sum) == Some(0.0);
                part.strengths.push(if is_final { sum } else { graph.div(sum, weights.sums[index]) });
            }
            idle.push(masks);
        }
        let (mut loops, mut later_moves, mut events) = (Vec::new(), Vec::new(), model.events.iter());
        let mut entries = enabling.entries(|candidate| {
            let action = events.next().and_then(|event| event.action);
            let may_idle = |id: &CommandId| idle[id.index()].iter().any(|&mask| !self.graph.is(mask, false));
            if kept.contains(&action) || !candidate.parties.iter().all(|party| party.commands.iter().any(may_idle)) {
                later_moves.push(None);
                return self.event_strength(candidate, enabling, &enabling.weights);
            }
            let (moving, looping, chances) = self.split_event(candidate, enabling, &parts);
            loops.push((action, self.graph.only_if(candidate.enabled, looping)));
            later_moves.push(Some(chances));
            moving
        });
        for entry in &mut entries {
            if self.graph.as_real(entry.size) == Some(0.0) {
                entry.enabled = self.graph.truth(false);
            }
        }
        Moves { race: self.race(&entries), loops, idle, parts, later_moves }
    }

    /// The lanes in which a branch gives every variable the value that it has, where its command is enabled.
    fn changes_nothing_in(&mut self, command: CommandId, branch: &Branch) -> Node {
        let (model, mut idle) = (self.model, self.graph.truth(true));
        for (target, value) in &branch.assignments {
            let same = Expr::binary(BinaryOp::Eq, value.clone(), Expr::variable(*target, model.variable(*target).ty));
            let mut is_always =
                |truth| self.prover.under_guard(command, &[&same], |state| same.eval_bool(state) == Ok(truth));
            if super::updates::step_of(value, *target).is_some_and(|step| step != 0) || is_always(false) {
                return self.graph.truth(false);
            }
            if !is_always(true) {
                let same = self.lower_given(&same, &model.guards()[command.index()].tests);
                let same = self.graph.and_not(same.value, same.fault);
                idle = self.graph.and(idle, same);
            }
        }
        idle
    }

    /// The weights of an enabled event's moves and of its self-loops, and for each party the chance that a later one moves.
    /// Nothing is subtracted, so a tiny weight of moves stays precise.
    fn split_event(&mut self, event: &Candidate, enabling: &Enabling, parts: &[Weights; 2]) -> (Node, Node, Vec<Node>) {
        let [mut moving, mut looping, mut all] = [0.0, 1.0, 1.0].map(|weight| self.graph.real(weight));
        let mut chances = Vec::new();
        for party in event.parties.iter().rev() {
            let [moves, idles] = parts.each_ref().map(|part| self.party_strength(party, enabling, part));
            let whole = self.party_strength(party, enabling, &enabling.weights);
            let graph = &mut self.graph;
            chances.push(graph.div(moving, all));
            let ways = [times(graph, moves, all), times(graph, idles, moving)];
            (moving, looping, all) = (graph.sum(ways), times(graph, idles, looping), graph.mul(whole, all));
        }
        chances.reverse();
        (moving, looping, chances)
    }

    /// Draws a move in the `active` lanes, in which there must be one.
    pub(super) fn pick_move(&mut self, enabling: &Enabling, moves: &Moves, active: Node) -> Picks {
        let mut picks = Picks { events: self.run_race(&moves.race, active, Purpose::Event), commands: Vec::new() };
        for ((event, &fires), later_moves) in enabling.events.iter().zip(&picks.events).zip(&moves.later_moves) {
            let (mut none_has_moved, one) = (fires, self.graph.real(1.0));
            for (position, party) in event.parties.iter().enumerate() {
                // The factor of the idle branches.
                let factor = match later_moves {
                    Some(chances) if position == 0 => chances[0],
                    Some(chances) => self.graph.select(none_has_moved, chances[position], one),
                    None => one,
                };
                let mut idles = self.graph.truth(false);
                for firing in self.pick_commands(enabling, moves, party, position, [fires, factor]) {
                    let (graph, idle) = (&mut self.graph, &moves.idle[firing.command.index()]);
                    let tilt = |(&weight, &is_idle): (&Node, &Node)| {
                        let tilted = times(graph, weight, factor);
                        graph.select(is_idle, tilted, weight)
                    };
                    let weights: Vec<_> =
                        enabling.weights.branches[firing.command.index()].iter().zip(idle).map(tilt).collect();
                    let sum = self.graph.sum(weights.iter().copied());
                    let taken = self.pick_branch(&firing, &weights, sum);
                    for (&is_taken, &is_idle) in taken.branches.iter().zip(idle) {
                        let stays = self.graph.and(is_taken, is_idle);
                        idles = self.graph.or(idles, stays);
                    }
                    picks.commands.push((firing, taken));
                }
                none_has_moved = self.graph.and(none_has_moved, idles);
            }
        }
        picks
    }

    /// Draws a party's command where its event `fires`, with its idle branches weighted by `factor`.
    fn pick_commands(
        &mut self,
        enabling: &Enabling,
        moves: &Moves,
        party: &Party,
        position: usize,
        [fires, factor]: [Node; 2],
    ) -> Vec<Firing> {
        let mut entries = command_entries(&party.commands, &enabling.commands, |_| factor);
        for (entry, id) in entries.iter_mut().zip(&party.commands) {
            let [moving, idle] = moves.parts.each_ref().map(|part| part.strengths[id.index()]);
            let idle = times(&mut self.graph, idle, factor);
            entry.size = self.graph.add(moving, idle);
        }
        self.commands_by_weight(party, position, fires, &entries)
    }
}
