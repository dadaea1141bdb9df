//! A learned guide: where more paths do most for one estimate.
//!
//! Cells spread paths along each feature alone, whatever their worth. But what a state leads to often depends on several
//! features at once, such as the length of a queue and the number of its sources that are sending. So the flows between the
//! joint cells of a few features are recorded as a small Markov chain, which is solved for what each joint cell goes on to pay.
//! Paths then go where a step changes that most. A poor guide costs time, but biases nothing.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::cells::{CellId, Change};
use super::features::Slot;
use super::population::{Jump, Observer, Walker};
use super::survey::Survey;
use super::{Process, Step};

/// The features of a joint cell: at most this many, each with at least this many cells, and with a limited product of those.
const MOST_FEATURES: usize = 4;
const FEWEST_CELLS: usize = 4;
const MOST_COMBINATIONS: usize = 500_000;
/// The steps over which the chain's payoffs are summed.
const STEPS_AHEAD: usize = 512;

type JointCell = u64;

/// The features that make up a joint cell.
#[derive(Clone, Default)]
pub struct Projection(Vec<Slot>);

impl Projection {
    /// Takes the query's own features first, and then those that a survey found to have most values.
    pub fn choose(process: &Process, survey: &Survey) -> Self {
        let mut features: Vec<_> = survey.by_slot().iter().map(|cells| (cells[0].1.slot, cells.len())).collect();
        features.retain(|&(slot, cells)| cells >= FEWEST_CELLS && process.cells.share(slot) > 0.0);
        features.sort_by(|a, b| process.cells.share(b.0).total_cmp(&process.cells.share(a.0)).then(b.1.cmp(&a.1)));
        let mut combinations = 1;
        let fits = |&(_, cells): &(Slot, usize)| {
            combinations *= cells;
            combinations <= MOST_COMBINATIONS
        };
        Self(features.into_iter().take_while(fits).take(MOST_FEATURES).map(|(slot, _)| slot).collect())
    }

    /// Of a path that was in these cells, after these changes. Two joint cells that collide only blunt the guide.
    fn joint_cell(&self, cells: &[CellId], changes: &[Change]) -> JointCell {
        let cell =
            |slot: Slot| changes.iter().find(|change| change.slot == slot).map_or(cells[slot], |change| change.cell);
        self.0.iter().fold(0, |joint: JointCell, &slot| joint.rotate_left(16) ^ u64::from(cell(slot)))
    }
}

/// Weighted sums over the steps of some sweeps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Flows {
    /// From one joint cell to the next; `None` is the target.
    moves: BTreeMap<(JointCell, Option<JointCell>), f64>,
    payoffs: BTreeMap<JointCell, f64>,
}

impl Flows {
    pub fn merge(&mut self, other: Self) {
        other.moves.into_iter().for_each(|(pair, weight)| *self.moves.entry(pair).or_default() += weight);
        other.payoffs.into_iter().for_each(|(cell, payoff)| *self.payoffs.entry(cell).or_default() += payoff);
    }
}

/// Records flows. The payoff is reaching the target if there is one, and otherwise a reward rate that differs from `usual_rate`.
pub struct FlowRecorder<'a> {
    projection: &'a Projection,
    usual_rate: Option<f64>,
    current: JointCell,
    moves: FxHashMap<(JointCell, Option<JointCell>), f64>,
    payoffs: FxHashMap<JointCell, f64>,
}

impl<'a> FlowRecorder<'a> {
    pub fn new(process: &Process, projection: &'a Projection, usual_rate: f64) -> Self {
        let usual_rate = process.target.is_none().then_some(usual_rate);
        Self { projection, usual_rate, current: 0, moves: FxHashMap::default(), payoffs: FxHashMap::default() }
    }

    pub fn finish(self) -> Flows {
        Flows { moves: self.moves.into_iter().collect(), payoffs: self.payoffs.into_iter().collect() }
    }

    fn pay(&mut self, payoff: f64) {
        if payoff > 0.0 {
            *self.payoffs.entry(self.current).or_default() += payoff;
        }
    }
}

impl Observer for FlowRecorder<'_> {
    type Tag = ();

    fn visit(&mut self, _walker: &Walker<()>, _row: &[i32], cells: &[CellId], _step: &Step) -> bool {
        self.current = self.projection.joint_cell(cells, &[]);
        true
    }

    fn stay(&mut self, walker: &mut Walker<()>, until: f64, rate: f64) {
        self.pay(self.usual_rate.map_or(0.0, |usual| walker.weight * (rate - usual).abs() * (until - walker.clock)));
    }

    fn end(&mut self, _walker: &mut Walker<()>, _reward: f64) {}

    fn jump(&mut self, walker: &mut Walker<()>, jump: &Jump) {
        let next = (!jump.reaches_target).then(|| self.projection.joint_cell(jump.cells, jump.changes));
        *self.moves.entry((self.current, next)).or_default() += walker.weight;
        self.pay(walker.weight * if self.usual_rate.is_some() { jump.reward.abs() } else { f64::from(next.is_none()) });
    }
}

pub struct Guide {
    projection: Projection,
    /// The share of the paths that a unit of weight deserves.
    importance: FxHashMap<JointCell, f64>,
}

impl Guide {
    /// `None` if the flows hold no payoff.
    pub fn learn(projection: &Projection, flows: &Flows) -> Option<Self> {
        let mut visits = BTreeMap::<JointCell, f64>::new();
        flows
            .moves
            .iter()
            .filter(|(_, weight)| **weight > 0.0)
            .for_each(|(&(from, _), weight)| *visits.entry(from).or_default() += weight);
        let (cells, visits): (Vec<_>, Vec<_>) = visits.into_iter().unzip();
        let position = |cell: JointCell| cells.binary_search(&cell).ok();
        // The target comes after all cells, and pays nothing more. A cell that no path has left counts as the one before it.
        let chance = |(&(from, to), weight): (&(JointCell, Option<JointCell>), &f64)| {
            let from = position(from)?;
            Some((from, to.map_or(cells.len(), |to| position(to).unwrap_or(from)), weight / visits[from]))
        };
        let chances: Vec<_> = flows.moves.iter().filter_map(chance).collect();
        let per_step =
            cells.iter().zip(&visits).map(|(cell, visits)| flows.payoffs.get(cell).map_or(0.0, |sum| sum / visits));
        let payoffs: Vec<_> = per_step.chain([0.0]).collect();

        let mut ahead = payoffs.clone();
        for _ in 0..STEPS_AHEAD {
            let mut further = payoffs.clone();
            chances.iter().for_each(|&(from, to, chance)| further[from] += chance * ahead[to]);
            ahead = further;
        }
        let mut stakes = payoffs;
        chances.iter().for_each(|&(from, to, chance)| stakes[from] += chance * (ahead[to] - ahead[from]).abs());
        let mean =
            stakes.iter().zip(&visits).map(|(stake, visits)| stake * visits).sum::<f64>() / visits.iter().sum::<f64>();
        let importance = cells.iter().zip(stakes).map(|(&cell, stake)| (cell, stake / mean)).collect();
        mean.is_normal().then(|| Self { projection: projection.clone(), importance })
    }

    pub(super) fn importance(&self, cells: &[CellId], changes: &[Change]) -> f64 {
        self.importance.get(&self.projection.joint_cell(cells, changes)).copied().unwrap_or(0.0)
    }
}
