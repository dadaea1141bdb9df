//! What a state is worth to a learner: the critic's estimate, or what a path gets that ends in it.

use super::Learner;
use crate::method::schedulers::actor_critic::vector::exp;
use crate::method::schedulers::objective::{Kind, MemoryId, Standing};
use crate::property::Goal;
use crate::property::monitor::Letter;

#[derive(Clone, Copy, Default)]
pub struct Appraisal {
    pub value: f32,
    /// The first guess that the critic's output is added to.
    pub prior: f32,
    /// `None` if the path ends in this state.
    pub memory: Option<MemoryId>,
    pub is_won: bool,
}

/// A value from the critic's output. For a probability that is its log-odds, in which independent risks about add up.
#[inline]
pub fn link(kind: Kind, output: f32) -> f32 {
    if kind == Kind::Reach { 1.0 / (1.0 + exp(-output)) } else { output }
}

impl Learner<'_> {
    #[inline]
    pub(super) fn letter(&self) -> Letter {
        let mut letter = 0;
        for (bit, atom) in self.problem.atoms.iter().enumerate() {
            letter |= Letter::from(atom.holds(&self.position.inputs)) << bit;
        }
        letter
    }

    #[inline]
    pub(super) fn distance(&self) -> f32 {
        let (problem, inputs) = (self.problem, &self.position.inputs);
        let spent = inputs[problem.layout.features.progress_input().index()] as f32;
        let unspent = problem.least_spending.map_or(0.0, |least| (1.0 - spent / least).max(0.0));
        let distance = problem.distance.eval(inputs) as f32 + unspent;
        // The test also turns NaN into a number.
        if distance < 16.0 { distance } else { 16.0 }
    }

    /// What stands in for an infinite reward. It grows as the schedule goes on, until no risk of it is worth taking.
    pub(super) fn ruin(&self) -> f32 {
        4.0 * self.report.parameters.means.value.abs().max(0.1) / (self.left + 0.05)
    }

    /// What a path gets that ends here without reaching its target.
    pub(super) fn value_of_losing(&self) -> f32 {
        let objective = self.problem.objective;
        match objective.kind {
            // While the target is seldom reached, coming close to it is all that there is to learn from.
            Kind::Reach if self.style.is_guided && objective.goal == Goal::Max && objective.target().is_some() => {
                self.left * exp(-self.distance() / self.report.parameters.means.distance.max(0.01))
            }
            Kind::RewardUntil => self.ruin(),
            Kind::Instant => self.problem.reward(&self.position.inputs, None),
            Kind::Reach | Kind::Total => 0.0,
        }
    }

    /// Of the state that the writes of this step have made so far.
    pub(super) fn appraise_next(&mut self) -> Appraisal {
        self.report.work += 16;
        let standing = self.memories.enter(&self.progress, self.letter());
        self.appraise(standing)
    }

    #[inline]
    pub(super) fn appraise(&mut self, standing: Standing) -> Appraisal {
        let (objective, ended) = (self.problem.objective, Appraisal::default());
        match standing {
            Standing::Won => Appraisal { value: f32::from(objective.kind == Kind::Reach), is_won: true, ..ended },
            Standing::Open(memory) if objective.horizon != Some(self.path.steps) => {
                self.set_progress(memory);
                self.appraise_open(memory)
            }
            _ => Appraisal { value: self.value_of_losing(), ..ended },
        }
    }

    #[inline]
    pub(super) fn set_progress(&mut self, memory: MemoryId) {
        let layout = &self.problem.layout;
        if self.problem.objective.has_progress() {
            let (input, value) =
                (layout.features.progress_input(), layout.features.progress.of(self.memories.progress(memory)));
            self.position.set_input(&layout.critic, &self.report.parameters.critic, input, value);
        }
    }

    /// The critic corrects a first guess, which is linear in the steps left or in the distance to the target.
    #[inline]
    pub(super) fn appraise_open(&self, memory: MemoryId) -> Appraisal {
        let (objective, mean) = (self.problem.objective, self.report.parameters.means.value);
        let prior = match (objective.kind, objective.horizon) {
            (Kind::Total, Some(horizon)) => mean * (horizon - self.path.steps) as f32 / horizon as f32,
            (Kind::RewardUntil, _) if self.style.is_guided => mean * self.distance(),
            (Kind::Reach, _) if self.style.is_guided => -2.0 * self.distance(),
            _ => 0.0,
        };
        let value = link(objective.kind, prior + self.position.output());
        Appraisal { value, prior, memory: Some(memory), is_won: false }
    }
}
