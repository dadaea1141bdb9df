//! The least sum of rewards of both signs over unbounded paths, with open choices.
//!
//! Each state gets a potential, and each row earns the potential that it gives up besides its reward. That adds the same
//! amount to every scheduler's sum, and the potential is found so that no row is left with a negative reward. One exists
//! unless a scheduler can circle for ever with a mean reward of 0 or less, other than by earning nothing at all.

use super::{Solver, Values, compound, rounding, sweep_cost, uncertifiable};
use crate::error::{Error, Result, Setting, phrase};
use crate::exact::graph::{Components, EndComponents};
use crate::exact::matrix::{Set, complement, set_of};
use crate::exact::meter::Cost;
use crate::property::Goal;

/// The share of its reward that a row keeps in any case, which leaves room for a potential that has not quite converged.
const SLACK: f64 = 1.0 / 1024.0;
/// The search for a potential that may not exist gives up after this many sweeps, or this much work.
const MOST_SWEEPS: u64 = 1 << 20;
const MOST_WORK: Cost = 20_000_000_000;

/// The value of a state is its `raised` one less its potential.
pub struct Shifted {
    pub raised: Values,
    pub potentials: Vec<f64>,
}

/// The states and the rows that a scheduler with a finite sum keeps to.
struct Region {
    states: Set,
    rows: Set,
}

impl Solver<'_> {
    /// The least reward before `target`, among the schedulers that surely reach it, or else infinity. If
    /// `counts_every_scheduler`, the value is infinite as soon as one can miss the target. With no target, the least total.
    pub fn least_sum(&self, rewards: &[f64], target: Option<&Set>, counts_every_scheduler: bool) -> Result<Shifted> {
        let (solver, size) = (Solver { goal: Some(Goal::Min), ..*self }, self.size());
        let (graph, everywhere) = (self.graph()?, set_of(size, |_| true));
        let finite = target.map_or_else(
            || everywhere.clone(),
            |target| {
                let goal = Some(if counts_every_scheduler { Goal::Min } else { Goal::Max });
                graph.almost_sure(&graph.possible(&complement(target), target, goal), target, goal)
            },
        );
        let rows = set_of(rewards.len(), |row| self.matrix.stays_in(row, &finite));
        let states = self.relevant(&target.map_or(everywhere, |target| &finite ^ target))?;
        let loses_in = |ends: &EndComponents| {
            set_of(size, |state| self.matrix.rows(state).any(|row| ends.rows[row] && rewards[row] < 0.0))
        };
        let ends_where = |states: &Set, test: fn(f64) -> bool| {
            graph.end_components(states, &set_of(rewards.len(), |row| rows[row] && test(rewards[row])))
        };

        // A scheduler can go round a circle that only loses as often as it likes, and then head for the target.
        let sinking = ends_where(&states, |reward| reward <= 0.0);
        let bottomless = graph.grow(&loses_in(&sinking), |row, state| rows[row] && states[state]);
        // A total has no value if the way there risks gaining for ever.
        let is_defined = target.is_some() || bottomless.is_clear() || {
            let calm = sinking.components.members(size);
            let safe = graph.almost_sure(&graph.can_reach(&states, &calm), &calm, Some(Goal::Max));
            graph.grow(&loses_in(&sinking), |row, state| states[state] && self.matrix.stays_in(row, &safe))
                == bottomless
        };
        let states = &states ^ &bottomless;
        let (all_ends, free_ends) = (ends_where(&states, |_| true), ends_where(&states, |reward| reward == 0.0));
        let converges = loses_in(&all_ends).is_clear();
        let order = graph.strong_components(&states, &rows);
        // Without a target, the sum of a path that does not come to rest is infinite.
        let resting = target.is_none().then(|| free_ends.components.members(size));
        let finite = resting.map_or(finite, |resting| {
            graph.almost_sure(&graph.can_reach(&states, &resting), &resting, Some(Goal::Max))
        });
        graph.finish()?;
        if !is_defined {
            return Err(no_potential());
        }

        let region = Region { states, rows };
        let level = if converges { &all_ends } else { &free_ends };
        let potentials = self.potentials(rewards, &region, &order, level, converges)?;
        let (raised, error) = self.raise(rewards, &region, &potentials);
        let stays: Vec<_> = free_ends.components.iter().map(|states| potentials[states[0] as usize]).collect();
        let (known, unknown) = (Values::on(&complement(&finite), f64::INFINITY), &region.states & &finite);
        let stays = target.is_none().then_some(&stays[..]);
        let mut raised = solver.solve_collapsed(Some(free_ends), stays, &unknown, Some(&raised), known)?;
        raised.errors.iter_mut().filter(|own| **own > 0.0).for_each(|own| *own = compound(*own, error));
        raised.fix(&bottomless, f64::NEG_INFINITY);
        Ok(Shifted { raised, potentials })
    }

    /// The rewards with the potential that each row gives up, and their relative rounding error.
    fn raise(&self, rewards: &[f64], region: &Region, potentials: &[f64]) -> (Vec<f64>, f64) {
        let (mut raised, mut error) = (vec![0.0; rewards.len()], 0.0f64);
        for state in region.states.ones() {
            for row in self.matrix.rows(state).filter(|&row| region.rows[row]) {
                let drops = self.matrix.entries(row).map(|(to, weight)| weight * (potentials[state] - potentials[to]));
                let magnitude = rewards[row].abs() + drops.clone().map(f64::abs).sum::<f64>();
                raised[row] = rewards[row] + drops.sum::<f64>();
                if magnitude > 0.0 {
                    error = error.max(rounding(self.matrix.targets(row).len()) * magnitude / raised[row].max(0.0));
                }
            }
        }
        (raised, error)
    }

    /// Value iteration for the most that a path can lose before it stops of its own will, if every reward is lower by its
    /// slack. The rows of the `level` end components count as free, so each of those has one potential.
    fn potentials(
        &self,
        rewards: &[f64],
        region: &Region,
        order: &Components,
        level: &EndComponents,
        converges: bool,
    ) -> Result<Vec<f64>> {
        let smallest = rewards.iter().filter(|&&reward| reward != 0.0).fold(f64::MAX, |least, x| least.min(x.abs()));
        let slack = |row: usize| SLACK * rewards[row].abs().max(smallest);
        let mut potentials = vec![0.0; self.size()];
        for sweep in 0..MOST_SWEEPS.min(MOST_WORK / sweep_cost(self.matrix) / 2).max(64) {
            let mut is_valid = true;
            for state in order.iter().flatten().map(|&state| state as usize) {
                for row in self.matrix.rows(state).filter(|&row| region.rows[row] && !level.rows[row]) {
                    let leaving = self.matrix.entries(row).filter(|&(target, _)| target != state);
                    let (weight, ahead) = leaving.fold((0.0, 0.0), |(sum, dot), (target, weight)| {
                        (sum + weight, dot + weight * potentials[target])
                    });
                    // A rise leaves twice the slack, so that only a later one of some size calls for another.
                    if weight > 0.0 && rewards[row] + weight * potentials[state] - ahead < slack(row) {
                        potentials[state] = (ahead - rewards[row] + 2.0 * slack(row)) / weight;
                        is_valid = false;
                    }
                }
            }
            for states in level.components.iter() {
                let highest = states.iter().fold(0.0, |highest: f64, &state| highest.max(potentials[state as usize]));
                states.iter().for_each(|&state| potentials[state as usize] = highest);
            }
            if is_valid {
                return Ok(potentials);
            }
            self.meter.spend_solving(2 * sweep_cost(self.matrix), sweep, None, "iterations")?;
        }
        Err(if converges { uncertifiable("paths can go on losing reward for too long") } else { no_potential() })
    }
}

fn no_potential() -> Error {
    let message = "the exact engine cannot sum these rewards: a scheduler may circle for ever through positive and \
                   negative ones, or risk an infinite total of either sign";
    Error::unsupported(message).with_help(phrase!(
        "bound the path with C<=k, or fix the choices with ",
        Setting::Search.to("uniform"),
        " or ",
        Setting::Scheduler
    ))
}
