//! The lane engine's step: every command of the model is evaluated in every lane.

use super::bias::Biased;
use super::branches::Picks;
use super::enabling::Enabling;
use super::moves::Moves;
use super::pick::{Entry, Lottery, Race};
use super::random::Purpose;
use super::updates::Taken;
use super::{Builder, Exits, Step};
use crate::model::{ActionId, BinaryOp};
use crate::simulate::lanes::Node;
use crate::simulate::{Choices, Job};

/// 32 random bits pick evenly enough among this many choices; more of them race by weight.
const MOST_TICKETS: i64 = 1 << 12;

enum Selection {
    Lottery(Lottery),
    Race(Race),
    /// A race from which the self-loops of a CTMC are left out.
    Moves(Box<Moves>),
    /// The lottery depends on the query's progress, and is set up later.
    Scheduled(Vec<Entry>),
}

/// A state's options, before one is taken.
pub struct Dense {
    enabling: Enabling,
    selection: Selection,
    biased: Option<Biased>,
    fault: Node,
}

impl Builder<'_> {
    pub fn exits_dense(&mut self, job: &Job) -> (Dense, Exits) {
        let enabling = self.enabling();
        let mut fault = enabling.fault;
        if let Some((moves, exits)) = self.exits_by_moves(&enabling) {
            return (Dense { enabling, selection: Selection::Moves(Box::new(moves)), biased: None, fault }, exits);
        }
        let mut biased = job.bias.as_ref().map(|bias| self.biased(bias, &enabling));
        let (entries, too_many) = self.count_choices(&enabling);
        let most_choices: i64 = entries.iter().map(|entry| self.graph.range(entry.size).1).sum();
        // A bias that leaves each command's probabilities summing to 1 has no say in which command fires.
        let sums_to_one = |&sum: &Node| self.graph.as_real(sum).is_some_and(|sum| (sum - 1.0).abs() < 1e-12);
        let favours_commands = job
            .bias
            .as_ref()
            .zip(biased.as_ref())
            .is_some_and(|(bias, biased)| bias.tallies.is_some() || !biased.weights.sums.iter().all(sums_to_one));
        let (mut exit_rate, mut stay_rate) = (self.graph.real(1.0), None);
        let (selection, any) = if matches!(job.choices, Choices::Scheduled(_)) {
            fault = self.graph.or(fault, too_many);
            let any = self.graph.any(entries.iter().map(|entry| entry.enabled));
            (Selection::Scheduled(entries), any)
        } else if self.model.kind.is_continuous() || favours_commands || most_choices > MOST_TICKETS {
            let mut race = self.event_race(&enabling, &enabling.weights);
            let any;
            (any, exit_rate) = self.with_deadlock_loop(race.total);
            if let Some(biased) = &mut biased {
                race = self.event_race(&enabling, &biased.weights);
                let biased_rate = self.with_deadlock_loop(race.total).1;
                biased.totals = Some((exit_rate, biased_rate));
                stay_rate = biased.changes_time.then_some(biased_rate);
            }
            (Selection::Race(race), any)
        } else {
            let lottery = self.lottery(&entries, false);
            let any = lottery.any(&mut self.graph);
            (Selection::Lottery(lottery), any)
        };
        let stuck = self.only_loops(&enabling).unwrap_or_else(|| self.graph.not(any));
        (
            Dense { enabling, selection, biased, fault },
            Exits { stuck, exit_rate, stay_rate: stay_rate.unwrap_or(exit_rate) },
        )
    }

    pub fn step_dense(&mut self, job: &Job, dense: Dense, progress: Node) -> Step {
        let Dense { mut enabling, selection, biased, fault } = dense;
        let weights = biased.as_ref().map_or(&enabling.weights, |biased| &biased.weights);
        let Picks { events, commands } = match (selection, &job.choices) {
            (Selection::Moves(moves), _) => {
                let can_move = self.graph.compare_to(BinaryOp::Gt, moves.race.total, 0.0);
                self.pick_move(&enabling, &moves, can_move)
            }
            (_, Choices::Uniform) if self.holds_states() => self.hold_and_move(&mut enabling, None),
            (Selection::Race(race), _) => {
                let choice = self.choose_by_weight(&enabling, weights, &race);
                self.pick_branches(choice, weights)
            }
            (Selection::Lottery(lottery), _) => {
                let ticket = self.draw_ticket(lottery.tickets, Purpose::Event);
                let choice = self.choose_by_ticket(&enabling, &lottery, ticket);
                self.pick_branches(choice, weights)
            }
            (Selection::Scheduled(entries), Choices::Scheduled(scheduler)) => {
                let (lottery, ticket) = self.schedule(scheduler, &enabling, entries, progress);
                let choice = self.choose_by_ticket(&enabling, &lottery, ticket);
                if self.holds_states() {
                    self.hold_and_move(&mut enabling, Some(choice))
                } else {
                    self.pick_branches(choice, weights)
                }
            }
            (Selection::Scheduled(_), Choices::Uniform) => unreachable!("only a scheduled job has such a selection"),
        };
        let never = self.graph.truth(false);
        let untaken =
            |branches: &Vec<Node>| Taken { fires: never, branches: vec![never; branches.len()], number: None };
        let mut taken: Vec<_> = enabling.weights.branches.iter().map(untaken).collect();
        let mut picks = Vec::new();
        for (firing, pick) in commands {
            taken[firing.command.index()].include(&mut self.graph, &pick);
            picks.push((firing, pick.branches));
        }
        let faults = [fault, self.apply_updates(&taken), biased.as_ref().map_or(never, |biased| biased.fault)];
        let reweighting = biased.map(|biased| self.reweight(biased, &enabling, &picks, &taken));
        let mut actions = Vec::<(Option<ActionId>, Node)>::new();
        for (event, fires) in self.model.events.iter().zip(events) {
            match actions.iter_mut().rev().find(|(action, _)| *action == event.action) {
                Some((_, lanes)) => *lanes = self.graph.or(*lanes, fires),
                None => actions.push((event.action, fires)),
            }
        }
        Step { actions, fault: self.graph.any(faults), reweighting }
    }
}
