//! What a region tells about the optimum: it is solved with the frontier as guessed, and again with it at its best.

use super::horizon::Layers;
use super::iteration::{Iteration, Thoroughness};
use super::policy::Solution;
use super::quotient::Quotient;
use super::region::{Node, Region};
use crate::error::Result;
use crate::method::schedulers::objective::{Kind, Objective};
use crate::property::Goal;
use crate::watch::Limit;

/// Where nothing bounds a reward, the frontier at its best is taken to be worth this multiple of the root.
const GENEROSITY: f64 = 16.0;

/// The best policy within a region, and what is proved.
#[derive(Default)]
pub struct Solved {
    pub solution: Solution,
    /// The solution with the frontier at its best.
    pub optimistic: Option<Solution>,
    /// A proved bound that no scheduler passes.
    pub far_bound: Option<f64>,
    /// Whether no path can leave the region.
    pub is_closed: bool,
}

pub struct Solver<'a> {
    pub region: &'a Region<'a>,
    pub guess: &'a dyn Fn(Node) -> f64,
    /// Whether to solve with the frontier at its best too.
    pub is_optimistic_too: bool,
    /// Whether the region will grow no more, so that its solution is worth more sweeps.
    pub is_last: bool,
    pub most_changes: usize,
    pub limit: Limit<'a>,
}

/// The best that any node can be worth, if that is finite.
fn best_case(objective: &Objective) -> Option<f64> {
    match (objective.kind, objective.goal) {
        (Kind::Reach, Goal::Min) => Some(0.0),
        (Kind::Reach, Goal::Max) => Some(1.0),
        (_, Goal::Min) => objective.is_never_negative.then_some(0.0),
        (_, Goal::Max) => None,
    }
}

impl Solver<'_> {
    /// `None` if the limit is reached.
    pub fn solve(&self) -> Result<Option<Solved>> {
        Ok(match self.region.objective.horizon {
            Some(horizon) => self.within(&Layers::new(self.region, horizon, self.most_changes)?),
            None => self.without_horizon(),
        })
    }

    fn optimistic_value(&self, solution: &Solution, is_closed: bool) -> Option<f64> {
        let objective = self.region.objective;
        let generous = GENEROSITY * solution.value.abs() * if objective.goal == Goal::Max { 1.0 } else { -1.0 };
        let value = best_case(objective).or(generous.is_normal().then_some(generous));
        value.filter(|_| self.is_optimistic_too && !is_closed)
    }

    /// The solution whose frontier nothing can beat.
    fn bounding<'s>(&self, solved: &'s Solved) -> Option<&'s Solution> {
        if solved.is_closed {
            Some(&solved.solution)
        } else {
            best_case(self.region.objective).and(solved.optimistic.as_ref())
        }
    }

    fn within(&self, layers: &Layers) -> Option<Solved> {
        let (solution, is_closed) = (layers.solve(self.guess, self.limit)?, layers.is_closed());
        let optimistic =
            self.optimistic_value(&solution, is_closed).and_then(|value| layers.solve(&|_| value, self.limit));
        let solved = Solved { solution, optimistic, far_bound: None, is_closed };
        let far_bound = self.bounding(&solved).filter(|bounding| bounding.is_settled).map(|bounding| bounding.value);
        Some(Solved { far_bound, ..solved })
    }

    fn without_horizon(&self) -> Option<Solved> {
        let region = self.region;
        let is_closed = !region.nodes().any(|node| region.is_frontier(node));
        let sweeps_for = |backups: u64| backups / (region.explored.matrix.entry_count() as u64 + 1);
        let precision = if is_closed { 1e-6 } else { 1e-4 };
        let most_sweeps = match is_closed || self.is_last {
            true => sweeps_for(2_000_000_000).clamp(400, 1 << 20),
            false => sweeps_for(20_000_000).clamp(200, 2000),
        };
        let slack = if is_closed && region.space.orbits.is_empty() { 0.0 } else { 16.0 };
        let full = region.explored.by_state(false);
        let quotient = Quotient::new(region, &full);
        let mut iteration = Iteration::new(&quotient, Thoroughness { precision, most_sweeps, slack }, self.limit);
        let solution = iteration.solve(self.guess)?;
        let optimistic = self.optimistic_value(&solution, is_closed).and_then(|value| {
            iteration.restart();
            iteration.solve(&|_| value)
        });
        let solved = Solved { solution, optimistic, far_bound: None, is_closed };
        let far_bound = self.bounding(&solved).filter(|_| !region.has_negative_rewards).and_then(|bounding| {
            // A ceiling takes more sweeps, which a loose one does not repay.
            let is_near = bounding.value - solved.solution.value <= 0.1 * bounding.value;
            match region.objective.goal {
                Goal::Min => Some(bounding.value),
                Goal::Max => (is_near && bounding.is_settled).then(|| iteration.ceiling()).flatten(),
            }
        });
        Some(Solved { far_bound, ..solved })
    }
}
