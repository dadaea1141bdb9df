//! The successors by a synchronised event with too many outcomes to list.
//!
//! The outcomes fall into three strata: every party takes its likeliest branch; exactly one deviates from that; two or more
//! do. The first two are listed. The guide's values of the single deviations then bias a few draws from the third.

use super::objective::Exits;
use super::sweep::{Base, Sweeper, uniform};
use crate::simulate::lookahead::WideEvent;

/// The draws from the outcomes in which several parties deviate.
const DRAWS: usize = 2;

/// No branch is drawn with less than about this share of its true probability.
const LEAST_SHARE: f64 = 0.25;

/// A wide event in the lanes of a tile.
pub(super) struct Outcomes<'e> {
    event: &'e WideEvent,
    /// The position of the event's first move, and the number of its moves.
    first: usize,
    moves: usize,
    /// By lane and then by move, its probability within its party.
    chances: Vec<f64>,
    /// By lane and then by party, the likeliest move.
    likeliest: Vec<usize>,
    enabled: Vec<Enabled>,
}

struct Enabled {
    lane: usize,
    weight: f64,
    /// The possible moves that are not the likeliest of their party.
    deviations: usize,
    /// The probability that no party deviates, and whether that outcome is part of the stay.
    usual: f64,
    is_skipped: bool,
}

impl Sweeper<'_> {
    /// Adds an event to the exits of each lane. `None` if it is enabled in none.
    pub(super) fn weigh<'e>(&mut self, event: &'e WideEvent, exits: &mut [Exits]) -> Option<Outcomes<'e>> {
        let (first, parties) = (event.parties[0].start, event.parties.len());
        let (moves, mut chances) = (event.parties[parties - 1].end - first, Vec::new());
        for taken in first..first + moves {
            self.scan.lanes_of(taken, &mut self.tile.lanes);
            for &lane in &self.tile.lanes {
                chances.resize(exits.len() * moves, 0.0);
                chances[lane * moves + taken - first] = self.scan.weight(taken, lane);
            }
        }
        let (mut likeliest, mut enabled) = (vec![0; exits.len() * parties], Vec::new());
        for (lane, chances) in chances.chunks_exact_mut(moves).enumerate() {
            let (mut weight, mut usual, mut unusual, mut is_loop, mut deviations) = (1.0, 1.0, 0.0, true, 0);
            for (party, range) in event.parties.iter().enumerate() {
                let own = &mut chances[range.start - first..range.end - first];
                let best = (1..own.len()).fold(0, |best, at| if own[at] > own[best] { at } else { best });
                let others: f64 = own[..best].iter().chain(&own[best + 1..]).sum();
                let sum = others + own[best];
                deviations += own.iter().filter(|&&chance| chance > 0.0).count().max(1) - 1;
                weight *= sum;
                if weight == 0.0 {
                    break;
                }
                let scale = if sum == 1.0 { 1.0 } else { 1.0 / sum };
                own.iter_mut().for_each(|chance| *chance *= scale);
                (usual, unusual) = (usual * own[best], unusual + usual * others * scale);
                likeliest[lane * parties + party] = range.start + best;
                is_loop = is_loop && self.scan.is_loop(range.start + best, lane);
            }
            if weight > 0.0 {
                exits[lane].total += weight;
                exits[lane].leaving += if is_loop { weight * unusual } else { weight };
                enabled.push(Enabled {
                    lane,
                    weight,
                    deviations,
                    usual,
                    is_skipped: is_loop && self.problem.objective.skips_loops,
                });
            }
        }
        (!enabled.is_empty()).then_some(Outcomes { event, first, moves, chances, likeliest, enabled })
    }

    pub(super) fn add_outcomes(&mut self, outcomes: Outcomes) {
        let Outcomes { event, first, moves, ref chances, ref likeliest, ref enabled } = outcomes;
        let (lookahead, parties, width) = (&self.problem.lookahead, event.parties.len(), self.problem.start.len());
        let own = self.states[self.tile.first * width..][..self.tile.count * width].to_vec();
        let (mut usual, span) = (own.clone(), |lane: usize| lane * width..(lane + 1) * width);
        let scales: Vec<_> = enabled.iter().map(|at| self.tile.scales[at.lane] * at.weight).collect();
        for &Enabled { lane, .. } in enabled {
            for &taken in &likeliest[lane * parties..][..parties] {
                lookahead.apply(taken, &own[span(lane)], &mut usual[span(lane)]);
            }
        }
        let weights = enabled.iter().zip(&scales).map(|(at, scale)| if at.is_skipped { 0.0 } else { scale * at.usual });
        self.add_bases(&usual, enabled.iter().map(|at| at.lane).zip(weights));
        if enabled.iter().all(|at| at.deviations == 0) {
            return;
        }

        // By lane and then by move, its probability times its value, over the value of the usual outcome.
        let (mut worths, usual_values) = (chances.clone(), self.tile.values.clone());
        let mut lanes = Vec::new();
        for (party, range) in event.parties.iter().enumerate() {
            for taken in range.clone() {
                lanes.clear();
                self.tile.lanes.clear();
                self.tile.weights.clear();
                for (position, &Enabled { lane, usual, .. }) in enabled.iter().enumerate() {
                    let (best, chances) = (likeliest[lane * parties + party], &chances[lane * moves..]);
                    if chances[taken - first] > 0.0 && taken != best {
                        lanes.push(position);
                        self.tile.lanes.push(lane);
                        self.tile
                            .weights
                            .push(scales[position] * usual * chances[taken - first] / chances[best - first]);
                    }
                }
                self.add_successors(Some(taken));
                for (&position, value) in lanes.iter().zip(&self.tile.values) {
                    worths[enabled[position].lane * moves + taken - first] *= value / usual_values[position];
                }
            }
        }

        let (mut drawn, mut tails) = (vec![(usual, Vec::new()); DRAWS], vec![[0.0; 3]; parties + 1]);
        for (position, &Enabled { lane, usual, deviations, .. }) in
            enabled.iter().enumerate().filter(|(_, at)| at.deviations > 1)
        {
            // Explorers need unlikely branches drawn too. That is cheap as far as the listed outcomes carry the weight.
            let least = 0.5 * usual / deviations as f64;
            let (chances, biased) = (&chances[lane * moves..][..moves], &mut worths[lane * moves..][..moves]);
            // By party: the biased probability that it deviates, and that at least one, and two, do from it on.
            for (party, range) in event.parties.iter().enumerate().rev() {
                let (own, best) = (range.start - first..range.end - first, likeliest[lane * parties + party] - first);
                let scale = 1.0 / biased[own.clone()].iter().sum::<f64>();
                for (biased, &chance) in biased[own.clone()].iter_mut().zip(&chances[own.clone()]) {
                    *biased = if chance > 0.0 { (*biased * scale).max(LEAST_SHARE * chance).max(least) } else { 0.0 };
                }
                let scale = 1.0 / biased[own.clone()].iter().sum::<f64>();
                biased[own.clone()].iter_mut().for_each(|chance| *chance *= scale);
                let (deviates, [_, one, two]) =
                    (own.filter(|&at| at != best).map(|at| biased[at]).sum::<f64>(), tails[party + 1]);
                tails[party] = [deviates, deviates + biased[best] * one, deviates * one + biased[best] * two];
            }
            for (bases, weights) in drawn.iter_mut().filter(|_| tails[0][2] > 0.0) {
                let (mut weight, mut owed) = (scales[position] * tails[0][2] / DRAWS as f64, 2usize);
                for (party, range) in event.parties.iter().enumerate().filter(|(party, _)| tails[*party][0] > 0.0) {
                    let at_least = |party: usize, count: usize| if count == 0 { 1.0 } else { tails[party][count] };
                    let (best, rest) = (likeliest[lane * parties + party], at_least(party + 1, owed.saturating_sub(1)));
                    let (mut left, mut taken) = (uniform(&mut self.random) * at_least(party, owed), best);
                    if left < tails[party][0] * rest {
                        for other in range.clone().filter(|&other| other != best && biased[other - first] > 0.0) {
                            taken = if left >= 0.0 { other } else { taken };
                            left -= biased[other - first] * rest;
                        }
                        owed = owed.saturating_sub(1);
                        lookahead.apply(taken, &own[span(lane)], &mut bases[span(lane)]);
                    }
                    weight *= chances[taken - first] / biased[taken - first];
                }
                weights.push((lane, weight));
            }
        }
        for (bases, weights) in drawn.into_iter().filter(|(_, weights)| !weights.is_empty()) {
            self.add_bases(&bases, weights.into_iter());
        }
    }

    /// Puts a new base in each lane, and adds some of them as successors with these weights.
    fn add_bases(&mut self, states: &[i32], weights: impl Iterator<Item = (usize, f64)>) {
        let (features, known) = (self.guide.axes.len(), self.problem.state_features);
        let particles = self.tile.first..self.tile.first + self.tile.count;
        self.tile.first_base = self.bases.len();
        self.bases.extend(particles.clone().map(|particle| Base { particle: particle as u32, mass: [0.0; 2] }));
        self.states.extend_from_slice(states);
        self.rows.extend_from_within(particles.start * features..particles.end * features);
        self.scan.rebase(states);
        self.read_bases();
        for (hidden, rows) in
            self.tile.hidden.iter_mut().zip(self.rows[self.tile.first_base * features..].chunks(features))
        {
            *hidden = rows[known..].iter().fold(*hidden, |sum, &row| sum.plus(&self.guide.rows[row as usize]));
        }
        (self.tile.lanes, self.tile.weights) = weights.unzip();
        self.add_successors(None);
    }
}
