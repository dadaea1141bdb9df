//! Importance sampling: the biased weights, each path's likelihood ratio, and what cross-entropy tallies.

use super::choice::Firing;
use super::enabling::{Enabling, Weights};
use super::updates::Taken;
use super::{Builder, Clock};
use crate::model::{BinaryOp, Expr, ExprKind};
use crate::simulate::Bias;
use crate::simulate::lanes::{Node, Op, Width};
use crate::simulate::snapshot::Carried;

pub(super) struct Biased {
    pub weights: Weights,
    /// By command and branch: the true weight over the biased one.
    ratios: Vec<Vec<Node>>,
    pub fault: Node,
    pub changes_time: bool,
    /// The true and the biased weight of all choices together, unless the choice is made without regard to the bias.
    pub totals: Option<(Node, Node)>,
}

/// What a step does to a path's weight, before it is known whether the path takes it.
pub(super) struct Reweighting {
    /// The product of the `Biased::ratios` of the branches taken, but for constant ones.
    ratio: Node,
    /// Those, as logarithms, each with the lanes in which it applies.
    constants: Vec<(Node, f64)>,
    totals: Option<(Node, Node)>,
    changes_time: bool,
    /// Each `expected` is still to be divided by the biased total.
    tallies: Vec<TallyNodes>,
}

pub struct TallyNodes {
    pub possible: Node,
    pub expected: Node,
    pub taken: Node,
}

pub struct WeightNodes {
    /// The logarithm of the likelihood ratio of a path that ends here, with as much of the stay as its verdict depends on.
    pub at_end: Node,
    /// Where that verdict also depends on the jump that ends a biased stay; and the true and the biased rate of that jump.
    pub last_jump: Option<[Node; 3]>,
    /// The context of this step, and one entry for each branch.
    pub tallies: Option<(Node, Vec<TallyNodes>)>,
}

/// How the path fares in this state.
pub(super) struct Fate {
    /// The lanes that end or pause whatever their stay.
    pub ends_on_entry: Node,
    pub ends: Node,
    pub horizon: f64,
}

impl Builder<'_> {
    pub(super) fn biased(&mut self, bias: &Bias, enabling: &Enabling) -> Biased {
        let (mut weights, mut ratios, mut fault) = (Weights::default(), Vec::new(), self.graph.truth(false));
        for (index, (command, exprs)) in self.model.commands.iter().zip(&bias.weights).enumerate() {
            let (mut own_weights, mut own_ratios) = (Vec::new(), Vec::new());
            for ((branch, expr), &truth) in command.branches.iter().zip(exprs).zip(&enabling.weights.branches[index]) {
                let lowered = self.lower(expr);
                let weight = self.graph.convert(lowered.value, Width::F64);
                let ratio = if let Some(factor) = constant_factor(expr, &branch.weight) {
                    own_weights.push(weight);
                    self.graph.real(1.0 / factor)
                } else {
                    let (possible, valid) =
                        (self.graph.compare_to(BinaryOp::Gt, truth, 0.0), self.finite_and(BinaryOp::Gt, weight));
                    let invalid = self.graph.not(valid);
                    let invalid = self.graph.or(invalid, lowered.fault);
                    let invalid = self.graph.all([invalid, possible, enabling.commands[index]]);
                    fault = self.graph.or(fault, invalid);
                    own_weights.push(self.graph.only_if(possible, weight));
                    self.graph.div(truth, weight)
                };
                // Probabilities that nearly sum to 1 are rescaled.
                let is_rate = self.model.kind.is_continuous();
                own_ratios.push(if is_rate { ratio } else { self.graph.div(ratio, enabling.weights.sums[index]) });
            }
            weights.sums.push(self.graph.sum(own_weights.iter().copied()));
            weights.branches.push(own_weights);
            ratios.push(own_ratios);
        }
        weights.strengths.clone_from(&weights.sums);
        Biased { weights, ratios, fault, changes_time: bias.changes_time && self.needs_time, totals: None }
    }

    pub(super) fn reweight(
        &mut self,
        biased: Biased,
        enabling: &Enabling,
        picks: &[(Firing, Vec<Node>)],
        taken: &[Taken],
    ) -> Reweighting {
        let graph = &mut self.graph;
        let one = graph.real(1.0);
        let (mut by_position, mut constants) = (Vec::new(), Vec::<(usize, Node, f64)>::new());
        for (firing, masks) in picks {
            by_position.resize(by_position.len().max(firing.position + 1), one);
            let command = firing.command.index();
            for (&mask, &ratio) in masks.iter().zip(&biased.ratios[command]) {
                let ratio =
                    if biased.totals.is_some() { ratio } else { graph.mul(ratio, biased.weights.sums[command]) };
                let Some(logarithm) = graph.as_real(ratio).map(f64::ln) else {
                    by_position[firing.position] = graph.select(mask, ratio, by_position[firing.position]);
                    continue;
                };
                // Parties at one position never fire together, so their equal ratios can share a mask.
                match constants.iter_mut().find(|known| (known.0, known.2) == (firing.position, logarithm)) {
                    Some((_, lanes, _)) => *lanes = graph.or(*lanes, mask),
                    None if logarithm != 0.0 && logarithm.is_finite() => {
                        constants.push((firing.position, mask, logarithm))
                    }
                    None => {}
                }
            }
        }
        let constants = constants.into_iter().map(|(_, lanes, logarithm)| (lanes, logarithm)).collect();
        let ratio = graph.product(by_position);
        let mut tallies = Vec::new();
        for (index, (ready, scale)) in self.exposures(&biased, enabling, taken).into_iter().enumerate() {
            for (&weight, &taken) in biased.weights.branches[index].iter().zip(&taken[index].branches) {
                let positive = self.graph.compare_to(BinaryOp::Gt, weight, 0.0);
                tallies.push(TallyNodes {
                    possible: self.graph.and(ready, positive),
                    expected: self.graph.mul(weight, scale),
                    taken,
                });
            }
        }
        Reweighting { ratio, constants, totals: biased.totals, changes_time: biased.changes_time, tallies }
    }

    /// For each command, where it can fire, and what its branches' weights are multiplied by there.
    fn exposures(&mut self, biased: &Biased, enabling: &Enabling, taken: &[Taken]) -> Vec<(Node, Node)> {
        let (never, one) = (self.graph.truth(false), self.graph.real(1.0));
        if biased.totals.is_none() {
            return taken
                .iter()
                .zip(&biased.weights.sums)
                .map(|(taken, &sum)| (taken.fires, self.graph.div(one, sum)))
                .collect();
        }
        let mut exposures = vec![(never, one); taken.len()];
        for event in &enabling.events {
            let strengths: Vec<_> =
                event.parties.iter().map(|party| self.party_strength(party, enabling, &biased.weights)).collect();
            let graph = &mut self.graph;
            for (position, party) in event.parties.iter().enumerate() {
                let others = graph.product(strengths[..position].iter().chain(&strengths[position + 1..]).copied());
                for id in &party.commands {
                    let ready = graph.and(event.enabled, enabling.commands[id.index()]);
                    exposures[id.index()] = match exposures[id.index()] {
                        (earlier, _) if earlier == never => (ready, others),
                        (earlier, scale) => {
                            let terms = [graph.only_if(earlier, scale), graph.only_if(ready, others)];
                            (graph.or(earlier, ready), graph.sum(terms))
                        }
                    };
                }
            }
        }
        exposures
    }

    pub(super) fn weigh_path(
        &mut self,
        bias: &Bias,
        reweighting: Reweighting,
        clock: &Clock,
        fate: &Fate,
    ) -> WeightNodes {
        let Reweighting { ratio, constants, totals, changes_time, mut tallies } = reweighting;
        let on_entry = self.carried_cell(Carried::LogWeight, Width::F64, 0);
        let graph = &mut self.graph;
        let one = graph.real(1.0);
        let (true_total, biased_total) = totals.unwrap_or((one, one));
        let (mut next, mut at_end, mut exposure, mut unexposed) =
            (on_entry, on_entry, graph.div(one, biased_total), fate.ends);
        let mut last_jump = None;
        let ratio = if changes_time {
            // A stay weighs as much as surviving it does. The last counts up to the horizon, and with its jump if that is earlier.
            let (horizon, excess) = (graph.real(fate.horizon), graph.sub(biased_total, true_total));
            let end = graph.arithmetic(BinaryOp::Min, clock.leave, horizon);
            (exposure, unexposed) = (graph.sub(end, clock.now), fate.ends_on_entry);
            let survival = graph.mul(excess, exposure);
            next = graph.add(on_entry, survival);
            at_end = graph.select(fate.ends_on_entry, on_entry, next);
            let jumps = graph.compare(BinaryOp::Le, clock.leave, horizon);
            last_jump = Some(
                [graph.and_not(jumps, fate.ends_on_entry), true_total, biased_total].map(|node| graph.output(node)),
            );
            ratio
        } else {
            let normaliser = graph.div(biased_total, true_total);
            graph.mul(ratio, normaliser)
        };
        if graph.as_real(ratio) != Some(1.0) {
            let change = graph.real_function(Op::Ln, &[ratio]);
            next = graph.add(next, change);
        }
        for (lanes, logarithm) in constants {
            let logarithm = graph.real(logarithm);
            let change = graph.only_if(lanes, logarithm);
            next = graph.add(next, change);
        }
        graph.update(on_entry, next);
        let tallies = bias.tallies.as_ref().map(|wanted| {
            for tally in &mut tallies {
                let graph = &mut self.graph;
                let nodes = [
                    graph.and_not(tally.possible, unexposed),
                    graph.mul(tally.expected, exposure),
                    graph.and_not(tally.taken, fate.ends),
                ];
                [tally.possible, tally.expected, tally.taken] = nodes.map(|node| graph.output(node));
            }
            let context = self.lower(&wanted.context).value;
            (self.graph.output(context), tallies)
        });
        WeightNodes { at_end: self.graph.output(at_end), last_jump, tallies }
    }
}

/// The positive constant that the true weight is multiplied by, if that is all that the bias does.
fn constant_factor(biased: &Expr, truth: &Expr) -> Option<f64> {
    let factor = match biased.kind() {
        _ if biased == truth => 1.0,
        ExprKind::Binary(BinaryOp::Mul, left, right) if right == truth => left.as_literal()?.as_real(),
        ExprKind::Binary(BinaryOp::Mul, left, right) if left == truth => right.as_literal()?.as_real(),
        _ => return None,
    };
    (factor.is_normal() && factor > 0.0).then_some(factor)
}
