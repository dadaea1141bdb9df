//! What a learner has learned, and how a batch of steps changes it.

use std::ops::Range;

use rand_core::Rng;
use serde::{Deserialize, Serialize};

use super::Learner;
use super::value::link;
use crate::method::schedulers::actor_critic::Style;
use crate::method::schedulers::actor_critic::actor::Actor;
use crate::method::schedulers::actor_critic::critic::Critic;
use crate::method::schedulers::actor_critic::problem::Problem;
use crate::method::schedulers::objective::Kind;
use crate::method::schedulers::trial::Trial;
use crate::property::Goal;
use crate::simulate::StreamId;

#[derive(Clone, Serialize, Deserialize)]
pub struct Parameters {
    pub actor: Actor,
    pub critic: Critic,
    pub means: Means,
}

/// Running means, which set the scale of everything else.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Means {
    /// Over the last `paths` paths: their value, their steps with a choice, and how far from the target they were lost.
    pub value: f32,
    pub decisions: f32,
    pub distance: f32,
    pub paths: f32,
    /// The most steps that a recent path took to end, or to come as close to the target as it did.
    pub longest: f32,
    /// Of the advantages.
    variance: f32,
}

impl Means {
    /// The steps after which a path is taken to be caught in a loop or a dead end.
    #[inline]
    pub fn patience(&self) -> u64 {
        256 + 3 * self.longest as u64
    }
}

impl Parameters {
    pub fn new(problem: &Problem, trial: &Trial, style: Style, stream: StreamId) -> Self {
        let value = (problem.objective.translate(trial.pilot.mean()) / problem.unit) as f32;
        // Where uniform choices never reach the target, their paths' length tells nothing, and the distance will.
        let is_blind = style.is_guided
            && problem.objective.kind == Kind::Reach
            && problem.objective.target().is_some()
            && value == 0.0;
        let longest = if is_blind { 0.0 } else { trial.longest.unwrap_or(trial.step_limit / 64) as f32 };
        let decisions = trial.mean_steps.min(100) as f32;
        let means = Means { value, decisions, distance: 1.0, paths: 0.0, longest, variance: 0.0 };
        Self { actor: Actor::new(&problem.layout), critic: Critic::new(&problem.layout.critic, stream), means }
    }

    /// Lets the steps, which shrink as learning goes on, grow again for a new round.
    pub fn restart(&mut self) {
        self.actor.restart();
        self.critic.restart();
    }

    /// Moves this share of the way to another's.
    pub fn blend(&mut self, other: &Self, share: f32) {
        self.actor.blend(&other.actor, share);
        self.critic.blend(&other.critic, share);
    }
}

/// A step of a batch. Its return is `gain + carry *` the return of the next.
pub struct Step {
    pub value: f32,
    pub prior: f32,
    pub gain: f32,
    pub carry: f32,
    /// What its errors are measured in: under importance sampling they are relative.
    pub scale: f32,
    /// The advantage that the actor expected of its choice, if it had one.
    pub predicted: Option<f32>,
    pub gradients: Range<usize>,
    /// Where its rows begin in `Learner::actor_rows`.
    pub actor_rows: usize,
}

impl Learner<'_> {
    /// Fits the critic to the batch's λ-returns, and the actor to their advantages.
    pub(super) fn update(&mut self) {
        let Problem { objective, layout, .. } = self.problem;
        let Parameters { actor, critic, means } = &mut self.report.parameters;
        let sense = if objective.goal == Goal::Max { 1.0 } else { -1.0 };
        let (mut later, mut sum, mut squares, mut count) = (self.here.value, 0.0, 0.0, f32::MIN_POSITIVE);
        let mut returns = Vec::with_capacity(self.batch.len());
        for (at, step) in self.batch.iter().enumerate().rev() {
            later = step.gain + step.carry * later;
            let advantage = sense * (later - step.value) / step.scale;
            returns.push((at, later, advantage));
            if step.predicted.is_some() {
                (sum, squares, count) = (sum + advantage, squares + advantage * advantage, count + 1.0);
                later = step.value + self.style.trace * (later - step.value);
            }
        }
        let (mean, variance) = (sum / count, (squares / count - (sum / count) * (sum / count)).max(1e-20));
        if !squares.is_finite() {
            return;
        }
        means.variance = if means.variance > 0.0 { 0.9 * means.variance + 0.1 * variance } else { variance };
        let (deviation, tables) = (means.variance.sqrt(), self.position.rows.len());

        // Updates in the order of the path would diverge.
        for at in 1..returns.len() {
            returns.swap(at, ((u64::from(self.random.next_u32()) * (at as u64 + 1)) >> 32) as usize);
        }
        // Log-odds that jump too far end up where the logistic function is flat, and stay there.
        let most_change = if objective.kind == Kind::Reach { 0.3 } else { f32::MAX };
        for (at, target, advantage) in returns {
            let step = &self.batch[at];
            critic.learn(&self.critic_rows[at * tables..][..tables], most_change, |output| {
                // The logistic function's slope is at most a quarter.
                let unit = if objective.kind == Kind::Reach { step.scale / 4.0 } else { 1.0 };
                (target - link(objective.kind, step.prior + output)) / unit
            });
            let surprise = (advantage - mean) / deviation - step.predicted.unwrap_or(0.0);
            let step_sizes = [1.0, self.style.foreign_step].map(|share| share * self.actor_step * self.left);
            for gradient in &self.picker.gradients[step.gradients.clone()] {
                actor.learn(layout, &self.actor_rows[step.actor_rows..], gradient, surprise, step_sizes);
            }
        }
    }
}
