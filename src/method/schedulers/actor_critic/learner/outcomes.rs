//! Draws the outcome of a step, and takes its luck out of the step's return.
//!
//! The luck is the critic's value of the outcome that was drawn, less its expectation over all outcomes, which the model
//! gives exactly. It has mean zero whatever the critic says, and is most of a return's noise. Commands that fire together
//! draw one after another, each with a luck of its own, so their outcomes are never multiplied out.

use std::ops::Range;

use super::Learner;
use super::value::Appraisal;
use crate::error::Result;
use crate::method::schedulers::actor_critic::problem::Problem;
use crate::model::{CommandId, Successors, VariableId};

struct Outcome {
    probability: f32,
    /// Those that change something.
    writes: Range<usize>,
    appraisal: Appraisal,
}

/// The outcomes of the commands that fire in one step.
#[derive(Default)]
pub struct Outcomes {
    all: Vec<Outcome>,
    /// The outcome of each command that has one, and those of each that has several.
    certain: Vec<usize>,
    random: Vec<Range<usize>>,
    writes: Vec<(VariableId, i32)>,
}

impl Outcomes {
    #[inline]
    pub fn clear(&mut self) {
        self.all.clear();
        self.certain.clear();
        self.random.clear();
        self.writes.clear();
    }

    #[inline]
    pub fn changes_nothing(&self) -> bool {
        self.writes.is_empty()
    }

    /// A branch that looks wrong is for the plain successor function to judge.
    pub fn add(&mut self, problem: &Problem, command: CommandId, inputs: &[i32]) -> Result<()> {
        let (model, first) = (problem.model, self.all.len());
        for branch in &problem.dynamics.branches[command.index()] {
            let (probability, first_write) = (branch.weight.eval(inputs) as f32, self.writes.len());
            if probability.abs() < f32::MIN_POSITIVE {
                continue;
            }
            let mut is_valid = probability > 0.0 && probability < 2.0;
            for (id, value) in &branch.assignments {
                let (value, variable) = (value.eval(inputs), model.variable(*id));
                is_valid &= f64::from(variable.low) <= value && value <= f64::from(variable.high);
                if value as i32 != inputs[id.index()] {
                    self.writes.push((*id, value as i32));
                }
            }
            if is_valid {
                self.all.push(Outcome {
                    probability,
                    writes: first_write..self.writes.len(),
                    appraisal: Appraisal::default(),
                });
            } else if probability.is_nan() || probability.abs() > f64::EPSILON.sqrt() as f32 {
                Successors::new(model).load(&inputs[..model.variables.len()])?;
            }
        }
        match self.all.len() - first {
            0 => {}
            1 => self.certain.push(first),
            _ => self.random.push(first..self.all.len()),
        }
        Ok(())
    }
}

impl Learner<'_> {
    /// Exchanges the values in an outcome's writes with those of the state, so a second call undoes the first.
    fn toggle(&mut self, outcome: usize) {
        for (id, value) in &mut self.outcomes.writes[self.outcomes.all[outcome].writes.clone()] {
            *value = self.position.set_variable(self.problem, &self.report.parameters.critic, *id, *value);
        }
    }

    /// Moves to the next state. Gives its appraisal, and the step's return as `gain + carry *` the return from there.
    pub(super) fn draw_outcomes(&mut self) -> (Appraisal, f32, f32) {
        for nth in 0..self.outcomes.certain.len() {
            self.toggle(self.outcomes.certain[nth]);
        }
        let (mut current, mut gain, mut carry) = (None, 0.0, 1.0);
        for nth in 0..self.outcomes.random.len() {
            let (outcomes, mut mass, mut expected) = (self.outcomes.random[nth].clone(), 0.0, 0.0);
            for at in outcomes.clone() {
                let appraisal = if self.outcomes.all[at].writes.is_empty() {
                    *current.get_or_insert_with(|| self.appraise_next())
                } else {
                    self.toggle(at);
                    let appraisal = self.appraise_next();
                    self.toggle(at);
                    appraisal
                };
                let outcome = &mut self.outcomes.all[at];
                outcome.appraisal = appraisal;
                (mass, expected) = (mass + outcome.probability, expected + outcome.probability * appraisal.value);
            }
            let (expected, tilt) = (expected / mass, self.tilt);
            let favour = |value: f32| tilt.map_or(1.0, |offset| (value + offset) / (expected + offset));
            let (mut left, mut drawn) = (self.uniform() * mass, outcomes.start);
            for outcome in &self.outcomes.all[outcomes.start..outcomes.end - 1] {
                left -= outcome.probability * favour(outcome.appraisal.value);
                drawn += usize::from(left >= 0.0);
            }
            self.toggle(drawn);
            let appraisal = *current.insert(self.outcomes.all[drawn].appraisal);
            let likelihood_ratio = 1.0 / favour(appraisal.value);
            (gain, carry) = (gain + carry * (expected - likelihood_ratio * appraisal.value), carry * likelihood_ratio);
        }
        let next = current.unwrap_or_else(|| self.appraise_next());
        if let Some(memory) = next.memory {
            self.set_progress(memory);
        }
        (next, gain, carry)
    }
}
