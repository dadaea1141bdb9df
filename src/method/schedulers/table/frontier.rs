//! What the nodes at the edge of a region are worth: a cautious guess, corrected by paths of the base scheduler.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::policy::Policy;
use super::region::{Node, Region};
use crate::error::Result;
use crate::method::schedulers::objective::Kind;
use crate::method::schedulers::trial::Trial;
use crate::model::scheduler::Scheduler;
use crate::property::{Formula, Goal, Quantity};
use crate::simulate::{Choices, Effort, Launch, Simulator, Start, StreamId};

const ROLLOUTS_EACH: usize = 8;
/// Exits whose rollouts make one block.
const BLOCK: usize = 64;
/// A horizon is cut into this many parts, and rollouts start at the beginning of one.
const PHASES: u64 = 8;

pub struct Frontier {
    base: Arc<Scheduler>,
    /// The value of a node that no rollout started from. It counts as one more rollout of every other.
    cautious: f64,
    rollouts: FxHashMap<Node, Rollouts>,
}

#[derive(Clone, Copy, Default)]
struct Rollouts {
    count: u32,
    /// Those that did endlessly badly. That says little about better schedulers, so they count as twice the guess.
    ruinous: u32,
    /// Of the others.
    sum: f64,
}

impl Frontier {
    pub fn new(trial: &Trial, region: &Region, base: Arc<Scheduler>) -> Self {
        let (mean, spread) = (trial.pilot.mean(), 4.0 * trial.pilot.variance().sqrt());
        let cautious = match (region.objective.kind, region.objective.goal) {
            (Kind::Reach, goal) => f64::from(u8::from(goal == Goal::Min)),
            (_, Goal::Max) => (2.0 * mean).min(0.0),
            (_, Goal::Min) if mean == 0.0 => 1.0,
            (_, Goal::Min) => mean + mean.abs() + spread,
        };
        Self { base, cautious, rollouts: FxHashMap::default() }
    }

    pub fn value(&self, node: Node) -> f64 {
        let Rollouts { count, ruinous, sum } = self.rollouts.get(&node).copied().unwrap_or_default();
        (sum + self.cautious * f64::from(1 + 2 * ruinous)) / f64::from(count + 1)
    }

    /// Makes leaving the region dear beside this value.
    pub fn discourage(&mut self, value: f64) {
        if value.is_finite() {
            self.cautious = self.cautious.max(8.0 * value);
        }
    }

    /// Follows the policy, straying now and then, and goes on under the base scheduler from where it leaves the region.
    /// `steps` is about how many steps the rollouts may take.
    pub fn probe(
        &mut self,
        trial: &Trial,
        region: &Region,
        policy: &Policy,
        steps: u64,
        stream: StreamId,
        effort: &mut Effort,
    ) -> Result<()> {
        // A rollout starts with a blank memory.
        if !region.objective.is_memoryless() {
            return Ok(());
        }
        let phase_length = region.objective.horizon.map_or(u64::MAX, |horizon| horizon.div_ceil(PHASES).max(1));
        let (mut exits, mut uniform) = (BTreeMap::<u64, Vec<Node>>::new(), stream.uniforms());
        let (mut walked, mut path) = (0, 0);
        while walked < steps / 8 && path < steps / (ROLLOUTS_EACH as u64 * trial.mean_steps) {
            let straying = 0.5f64.powi(1 + (path % 8) as i32);
            if let Some((node, step)) = policy.walk(region, straying, trial.step_limit, &mut uniform, |_| walked += 1) {
                exits.entry(step - step % phase_length).or_default().push(node);
            }
            path += 1;
        }

        for (step, nodes) in exits {
            let quantity = after(trial.quantity, step as f64);
            let trial = trial.of(&quantity);
            let simulator = Simulator::new(region.model, trial.job(Choices::Scheduled(Arc::clone(&self.base))))?;
            let roll = |(block, nodes): (usize, &[Node])| {
                let launch = |path: u64| {
                    let mut state = Vec::new();
                    region.state_of(nodes[path as usize / ROLLOUTS_EACH], &mut state);
                    Launch { start: Start::State(state.into()), ..Launch::default() }
                };
                let (stream, count) = (stream.nth(step).nth(block as u64), (nodes.len() * ROLLOUTS_EACH) as u64);
                simulator.runner().run(stream, count, launch, &|| trial.task.limit.reached())
            };
            let blocks: Vec<_> = nodes.par_chunks(BLOCK).enumerate().map(roll).collect();
            for (nodes, paths) in nodes.chunks(BLOCK).zip(blocks) {
                let Some(paths) = paths? else { return Ok(()) };
                *effort += paths.effort();
                for (path, value) in trial.values(&paths).enumerate() {
                    self.record(nodes[path / ROLLOUTS_EACH], region.objective.translate(value), region.objective.goal);
                }
            }
        }
        Ok(())
    }

    fn record(&mut self, node: Node, value: f64, goal: Goal) {
        let rollouts = self.rollouts.entry(node).or_default();
        rollouts.count += 1;
        if value.is_infinite() && goal.prefers(0.0, value) {
            rollouts.ruinous += 1;
        } else {
            rollouts.sum += value;
        }
    }
}

/// What is left of a memoryless quantity after some steps.
fn after(quantity: &Quantity, steps: f64) -> Quantity {
    fn shorten(formula: &mut Formula, steps: f64) {
        match formula {
            Formula::Not(inner) => shorten(Arc::make_mut(inner), steps),
            Formula::Until { window, .. } => window.high -= steps,
            _ => {}
        }
    }
    let mut quantity = quantity.clone();
    match &mut quantity {
        Quantity::Probability(path) => shorten(&mut path.formula, steps),
        Quantity::Cumulative(_, horizon) | Quantity::Instant(_, horizon) => *horizon -= steps,
        _ => {}
    }
    quantity
}
