//! Long-run averages: the gain of each end component, weighted by the chance of ending there.

use rand_core::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::unbounded::free_rows;
use super::{Solver, Values, compound, optimum, rounding, uncertifiable};
use crate::error::Result;
use crate::exact::graph::EndComponents;
use crate::exact::matrix::{Index, Set, complement, set_of};
use crate::exact::meter::{Cost, SWEPT_ENTRY};
use crate::property::Goal;

/// A value and its relative error.
type Gain = (f64, f64);

const MOST_SWEEPS: u64 = 4_000_000;

impl Solver<'_> {
    /// The mean, for each step or unit of time, of a reward given by row.
    pub fn long_run(&self, rewards: &[f64]) -> Result<Values> {
        let (size, half) = (self.size(), Self { precision: self.precision / 2.0, ..*self });
        let (graph, all) = (self.graph()?, set_of(size, |_| true));
        let ends = graph.end_components(&all, &graph.all_rows());
        let resting = (self.goal == Some(Goal::Min)).then(|| graph.end_components(&all, &free_rows(rewards)));
        graph.finish()?;
        let mut known = Values::exact(vec![0.0; size]);
        if self.goal.is_none() {
            for (states, gain) in ends.components.iter().zip(half.gains_by_renewal(&ends, rewards)?) {
                states.iter().for_each(|&state| (known.values[state as usize], known.errors[state as usize]) = gain);
            }
            return half.solve(&complement(&ends.components.members(size)), None, known);
        }

        let resting = resting.map_or_else(|| Set::with_capacity(size), |resting| resting.components.members(size));
        let (mut gains, mut worst, mut biases) = (Vec::new(), 0.0f64, vec![0.0; size]);
        for states in ends.components.iter() {
            let (gain, error) = match self.constant_reward(states, &ends, rewards) {
                Some(reward) => (reward, 0.0),
                None if states.iter().any(|&state| resting[state as usize]) => (0.0, 0.0),
                None => half.gain_by_iteration(states, &ends, rewards, &mut biases)?,
            };
            gains.push(gain);
            worst = worst.max(error);
        }
        let mut result = half.solve_collapsed(Some(ends), Some(&gains), &all, None, known)?;
        result.errors.iter_mut().filter(|error| **error > 0.0).for_each(|error| *error = compound(*error, worst));
        Ok(result)
    }

    /// The reward of every row within an end component, if they all have the same.
    fn constant_reward(&self, states: &[Index], ends: &EndComponents, rewards: &[f64]) -> Option<f64> {
        let rows = states.iter().flat_map(|&state| self.matrix.rows(state as usize));
        let mut earned = rows.filter(|&row| ends.rows[row]).map(|row| rewards[row]);
        earned.next().filter(|&first| earned.all(|reward| reward == first))
    }

    /// In a chain the gain is the reward between two visits to one state, over the time between them.
    fn gains_by_renewal(&self, classes: &EndComponents, rewards: &[f64]) -> Result<Vec<Gain>> {
        let (mut between, mut visits) = (Set::with_capacity(self.size()), vec![0; self.size()]);
        let mut anchors = Vec::new();
        for states in classes.components.iter() {
            anchors.push(self.constant_reward(states, classes, rewards).ok_or_else(|| {
                let anchor = self.frequent_state(states, &mut visits);
                between.extend(states.iter().map(|&state| state as usize).filter(|&state| state != anchor));
                anchor
            }));
        }
        let (solver, zero) = (self.first_stage(), || Values::exact(vec![0.0; self.size()]));
        let earned = solver.solve(&between, Some(rewards), zero())?;
        let elapsed = solver.solve(&between, Some(&vec![1.0; self.size()]), zero())?;
        let gain = |anchor: usize| {
            let targets = self.matrix.targets(anchor);
            let error = |values: &Values| {
                let inherited = targets.iter().fold(0.0, |worst, &target| values.errors[target as usize].max(worst));
                compound(inherited, rounding(targets.len()))
            };
            let reward = rewards[anchor] + self.matrix.dot(anchor, &earned.values);
            let time = 1.0 + self.matrix.dot(anchor, &elapsed.values);
            if !(reward.is_finite() && time.is_finite()) {
                return Err(uncertifiable("paths take too long to return to a state"));
            }
            Ok((reward / time, compound(error(&earned), error(&elapsed) / (1.0 - error(&elapsed)))))
        };
        anchors.into_iter().map(|anchor| anchor.map_or_else(gain, |reward| Ok((reward, 0.0)))).collect()
    }

    /// The state that a random walk visits most. Any state would do, but a rare one makes the equations stiff.
    /// If the meter ends the walk, it also ends the solution that follows.
    fn frequent_state(&self, class: &[Index], visits: &mut [u32]) -> usize {
        let mut random = Pcg64Mcg::seed_from_u64(0);
        let mut state = class.iter().fold(usize::MAX, |first, &state| first.min(state as usize));
        for _ in 0..(16 * class.len()).min(1 << 20) {
            if self.visit(state).is_err() {
                break;
            }
            let mut left = f64::from(random.next_u32()) / 2f64.powi(32) * self.matrix.row_sum(state);
            let passed = self.matrix.entries(state).find(|&(_, weight)| {
                left -= weight;
                left < 0.0
            });
            state = passed.map_or(state, |(target, _)| target);
            visits[state] += 1;
        }
        class.iter().map(|&state| state as usize).max_by_key(|&state| visits[state]).unwrap_or(state)
    }

    /// Relative value iteration. For any biases, the gain lies between the least and the greatest change of a backup.
    fn gain_by_iteration(
        &self,
        states: &[Index],
        ends: &EndComponents,
        rewards: &[f64],
        biases: &mut [f64],
    ) -> Result<Gain> {
        // Staying put now and then breaks any period.
        const DAMPING: f64 = 0.75;
        let rows = |state: Index| self.matrix.rows(state as usize).filter(|&row| ends.rows[row]);
        let lengths = states.iter().flat_map(|&state| rows(state)).map(|row| self.matrix.targets(row).len());
        let (entries, rounding) = (lengths.clone().sum::<usize>(), rounding(lengths.max().unwrap_or(0)));
        let mut changes = vec![0.0; states.len()];
        for sweep in 0..MOST_SWEEPS {
            let (mut low, mut high, mut scale) = (f64::INFINITY, f64::NEG_INFINITY, 0.0f64);
            for (change, &state) in changes.iter_mut().zip(states) {
                let best = optimum(self.goal, rows(state).map(|row| rewards[row] + self.matrix.dot(row, biases)));
                *change = best - biases[state as usize];
                (low, high) = (low.min(*change), high.max(*change));
                scale = scale.max(best.abs()).max(biases[state as usize].abs());
            }
            let (gain, noise) = (low.midpoint(high), 2.0 * rounding * scale);
            if low > noise && high - low <= (self.precision * gain).max(4.0 * noise) {
                return Ok((gain, ((high - low) / 2.0 + noise) / gain));
            }
            changes
                .iter()
                .zip(states)
                .for_each(|(change, &state)| biases[state as usize] += DAMPING * (change - changes[0]));
            self.meter.spend_solving((entries + 2 * states.len()) as Cost * SWEPT_ENTRY, sweep, None, "iterations")?;
        }
        Err(uncertifiable("the long-run average of an end component converges too slowly"))
    }
}
