//! Picks a branch of each command that fires, with the cheapest draw that its weights allow.

use super::Builder;
use super::choice::{Choice, Firing};
use super::enabling::Weights;
use super::random::{MOST_COINS, Purpose};
use super::updates::Taken;
use crate::model::BinaryOp;
use crate::simulate::lanes::Node;

/// 32 random bits serve constant probabilities from this one on: they then err by under a millionth of each.
const LEAST_COARSE_PROBABILITY: f64 = 1.0 / 4096.0;

/// The transition that each lane takes.
pub(super) struct Picks {
    /// By event: the lanes in which it fires.
    pub events: Vec<Node>,
    pub commands: Vec<(Firing, Taken)>,
}

impl Builder<'_> {
    pub(super) fn pick_branches(&mut self, Choice { events, firings }: Choice, weights: &Weights) -> Picks {
        let pick = |firing: Firing| {
            let command = firing.command.index();
            let taken = self.pick_branch(&firing, &weights.branches[command], weights.sums[command]);
            (firing, taken)
        };
        Picks { events, commands: firings.into_iter().map(pick).collect() }
    }

    /// `sum` is that of the weights in `branches`, added in order.
    pub(super) fn pick_branch(&mut self, firing: &Firing, branches: &[Node], sum: Node) -> Taken {
        let purpose = Purpose::Branch(firing.position);
        if branches.len() == 1 || self.graph.is(firing.mask, false) {
            return Taken { fires: firing.mask, branches: vec![firing.mask; branches.len()], number: None };
        }
        let share = |&weight: &Node| Some(self.graph.as_real(weight)? / self.graph.as_real(sum)?);
        let shares: Option<Vec<f64>> = branches.iter().map(share).collect();
        match shares.filter(|shares| shares.iter().all(|&p| p == 0.0 || (LEAST_COARSE_PROBABILITY..=1.0).contains(&p)))
        {
            Some(shares) => self.pick_by_bits(firing.mask, &shares, purpose),
            None => Taken {
                fires: firing.mask,
                branches: self.pick_by_real(firing.mask, branches, sum, purpose),
                number: None,
            },
        }
    }

    fn pick_by_bits(&mut self, fires: Node, shares: &[f64], purpose: Purpose) -> Taken {
        let is_even = shares.iter().all(|&p| p == shares[0]);
        let is_dyadic = |bits: &u32| shares.iter().all(|p| (p * f64::from(1 << bits)).fract() == 0.0);
        let (draw, least, count) = if shares.contains(&1.0) {
            (self.graph.int(0), 0, 1)
        } else if let Some(bits) = (1..=MOST_COINS).find(is_dyadic) {
            (self.random.coins(&mut self.graph, purpose, bits), 0, 1 << bits)
        } else if is_even {
            let count = self.graph.int(shares.len() as i64);
            (self.draw_ticket(count, purpose), 0, shares.len() as i64)
        } else {
            (self.random.word(&mut self.graph, purpose), i64::from(i32::MIN), 1 << 32)
        };
        let (mut from, mut so_far) = (least, 0.0);
        let mut masks = Vec::new();
        for share in shares {
            so_far += share;
            let until = least + (so_far * count as f64).round() as i64;
            masks.push(match masks[..] {
                [first] if shares.len() == 2 && *share > 0.0 => self.graph.and_not(fires, first),
                _ => self.graph.and_in_range(fires, draw, from, until - 1),
            });
            from = until;
        }
        Taken { fires, branches: masks, number: is_even.then_some(draw) }
    }

    fn pick_by_real(&mut self, fires: Node, branches: &[Node], sum: Node, purpose: Purpose) -> Vec<Node> {
        let graph = &mut self.graph;
        let uniform = self.random.uniform(graph, purpose);
        // The target stays below the sum, so a branch of weight 0 is never taken, even the last.
        let target = graph.mul(uniform, sum);
        let (mut open, mut so_far, mut masks) = (fires, graph.int(0), Vec::new());
        for &weight in &branches[..branches.len() - 1] {
            so_far = graph.add(so_far, weight);
            let reached = graph.compare(BinaryOp::Lt, target, so_far);
            masks.push(graph.and(open, reached));
            open = graph.and_not(open, reached);
        }
        masks.push(open);
        masks
    }
}
