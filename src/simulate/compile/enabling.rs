//! Which commands and events are enabled, with what weights, and whether any of them can change the state.

use super::Builder;
use super::pick::{Entry, Lottery};
use crate::model::{BinaryOp, CommandId, Event, ExprKind, Model, SUM_TOLERANCE};
use crate::simulate::lanes::{Node, Width};

/// A weight for every branch, as reals.
#[derive(Default)]
pub(super) struct Weights {
    /// By command and branch.
    pub branches: Vec<Vec<Node>>,
    /// By command.
    pub sums: Vec<Node>,
    /// By command: its weight against other commands. That is its sum, but exactly 1 for unbiased probabilities.
    pub strengths: Vec<Node>,
}

pub(super) struct Party {
    pub commands: Vec<CommandId>,
    /// One ticket for each enabled command.
    pub lottery: Lottery,
}

/// An event, with the lanes in which it can fire.
pub(super) struct Candidate {
    pub enabled: Node,
    pub parties: Vec<Party>,
}

pub(super) struct Enabling {
    /// By command. In a CTMC one of rate 0 is disabled.
    pub commands: Vec<Node>,
    pub weights: Weights,
    /// By event.
    pub events: Vec<Candidate>,
    /// Lanes in which a guard or a weight may be at fault.
    pub fault: Node,
}

impl Enabling {
    /// The events as entries of a lottery or a race, in which `size` gives their tickets or their weight.
    pub fn entries(&self, mut size: impl FnMut(&Candidate) -> Node) -> Vec<Entry> {
        let entry = |event: &Candidate| {
            let lone = event.parties.iter().filter(|party| party.commands.len() == 1);
            Entry { enabled: event.enabled, size: size(event), implies: lone.map(|party| party.commands[0]).collect() }
        };
        self.events.iter().map(entry).collect()
    }
}

/// A party's commands as entries of a lottery or a race.
pub(super) fn command_entries(
    commands: &[CommandId],
    enabled: &[Node],
    size: impl Fn(CommandId) -> Node,
) -> Vec<Entry> {
    commands.iter().map(|&id| Entry { enabled: enabled[id.index()], size: size(id), implies: vec![id] }).collect()
}

impl Builder<'_> {
    pub(super) fn enabling(&mut self) -> Enabling {
        let (mut commands, mut weights, mut fault) = (Vec::new(), Weights::default(), self.graph.truth(false));
        for id in (0..self.model.commands.len()).map(CommandId::from) {
            let guard = self.lower_given(&self.model.command(id).guard, &[]);
            let (positive, invalid) = self.weigh(id, &mut weights);
            let invalid = self.graph.and(invalid, guard.value);
            fault = self.graph.any([fault, guard.fault, invalid]);
            commands.push(self.graph.and(guard.value, positive));
        }
        let events = self.model.events.iter().map(|event| self.candidate(event, &commands)).collect();
        Enabling { commands, weights, events, fault }
    }

    /// Appends a command's weights. Returns where their sum is positive, and where they are invalid, given the guard.
    fn weigh(&mut self, id: CommandId, weights: &mut Weights) -> (Node, Node) {
        let (model, continuous) = (self.model, self.model.kind.is_continuous());
        let tests = &model.guards()[id.index()].tests;
        let exprs: Vec<_> = model.command(id).branches.iter().map(|branch| &branch.weight).collect();
        let (mut branches, mut invalid, mut surely_positive) = (Vec::new(), self.graph.truth(false), !continuous);
        for expr in &exprs {
            let lowered = self.lower_given(expr, tests);
            let weight = self.graph.convert(lowered.value, Width::F64);
            branches.push(weight);
            let least = model.bounds(expr, tests).map_or(-1.0, |bounds| bounds.low);
            surely_positive |= least > 0.0;
            if least < 0.0 {
                let valid = self.finite_and(BinaryOp::Ge, weight);
                let bad = self.graph.not(valid);
                invalid = self.graph.any([invalid, lowered.fault, bad]);
            }
        }
        let sum = self.graph.sum(branches.iter().copied());
        if !continuous {
            // A lane only raises a suspicion, which `Successors` then checks. So this may be stricter, but never laxer.
            let low = self.graph.compare_to(BinaryOp::Lt, sum, 1.0 - 0.999_999 * SUM_TOLERANCE);
            let high = self.graph.compare_to(BinaryOp::Gt, sum, 1.0 + 0.999_999 * SUM_TOLERANCE);
            invalid = self.graph.any([invalid, low, high]);
        }
        let is_valid = |state: &[i32]| {
            let add = |sum: f64, weight: f64| (0.0..f64::INFINITY).contains(&weight).then_some(sum + weight);
            let sum = exprs.iter().try_fold(0.0, |sum, expr| add(sum, expr.eval_real(state).ok()?));
            sum.is_some_and(|sum| continuous || (sum - 1.0).abs() <= SUM_TOLERANCE)
        };
        if self.graph.as_int(invalid).is_none() && self.prover.under_guard(id, &exprs, is_valid) {
            invalid = self.graph.truth(false);
        }
        weights.branches.push(branches);
        weights.sums.push(sum);
        weights.strengths.push(if continuous { sum } else { self.graph.real(1.0) });
        (if surely_positive { self.graph.truth(true) } else { self.graph.compare_to(BinaryOp::Gt, sum, 0.0) }, invalid)
    }

    /// Whether a real is below infinity, and compares so with zero.
    pub(super) fn finite_and(&mut self, comparison: BinaryOp, value: Node) -> Node {
        let signed = self.graph.compare_to(comparison, value, 0.0);
        let finite = self.graph.compare_to(BinaryOp::Lt, value, f64::INFINITY);
        self.graph.and(signed, finite)
    }

    fn candidate(&mut self, event: &Event, enabled: &[Node]) -> Candidate {
        let mut candidate = Candidate { enabled: self.graph.truth(true), parties: Vec::new() };
        for commands in &event.parties {
            let one = self.graph.int(1);
            let lottery = self.lottery(&command_entries(commands, enabled, |_| one), true);
            let guards: Vec<_> = commands.iter().map(|&id| &self.model.command(id).guard).collect();
            let is_total = !self.model.kind.is_continuous()
                && commands.len() > 1
                && self
                    .prover
                    .always(&[], &guards, |state| guards.iter().any(|guard| guard.eval_bool(state) == Ok(true)));
            if !is_total {
                let any = lottery.any(&mut self.graph);
                candidate.enabled = self.graph.and(candidate.enabled, any);
            }
            candidate.parties.push(Party { commands: commands.clone(), lottery });
        }
        candidate
    }

    /// The lanes whose state can never change again, nor fire a rewarded action; `None` if only deadlocks are.
    pub(super) fn only_loops(&mut self, enabling: &Enabling) -> Option<Node> {
        let (model, rewarded) = (self.model, &self.rewarded);
        let may_loop = |event: &Event| {
            !rewarded.contains(&event.action)
                && event.parties.iter().all(|party| party.iter().any(|&id| changes_nothing(model, id)))
        };
        model.events.iter().any(may_loop).then(|| {
            let mut moves = self.graph.truth(false);
            for (event, candidate) in model.events.iter().zip(&enabling.events) {
                let mut moving = candidate.enabled;
                if may_loop(event) {
                    let movers = event.parties.iter().flatten().filter(|&&id| !changes_nothing(model, id));
                    let some_mover = self.graph.any(movers.map(|id| enabling.commands[id.index()]));
                    moving = self.graph.and(moving, some_mover);
                }
                moves = self.graph.or(moves, moving);
            }
            self.graph.not(moves)
        })
    }
}

fn changes_nothing(model: &Model, id: CommandId) -> bool {
    let tests = &model.guards()[id.index()].tests;
    model.command(id).branches.iter().flat_map(|branch| &branch.assignments).all(|(target, value)| match value.kind() {
        ExprKind::Variable(source) => source == target,
        ExprKind::Literal(value) => {
            model.range_given(*target, tests) == (value.as_real() as i32, value.as_real() as i32)
        }
        _ => false,
    })
}
