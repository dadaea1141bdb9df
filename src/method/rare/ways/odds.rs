//! How the odds of a step towards a goal, against one away from it, depend on the state.

use crate::model::{Expr, Model, State, Successors};

/// The walk to the vantage point takes no more steps than this, and no state with more outcomes is looked into.
const MOST_STEPS: usize = 32;
const MOST_OUTCOMES: f64 = 1e4;

/// A way back that is closed counts as this share of what it was, so that odds stay finite.
const CLOSED: f64 = 0.01;

pub struct Odds<'a> {
    successors: Successors<'a>,
    nearness: &'a Expr,
    /// A state part of the way to the goal, where there are steps back as well as on.
    pub vantage: Vec<i32>,
    away_at_vantage: f64,
}

/// The steps out of one state.
#[derive(Default)]
struct Steps {
    towards: f64,
    away: f64,
    /// The likeliest of those towards the goal.
    best: Option<(f64, Vec<i32>)>,
}

impl<'a> Odds<'a> {
    /// `nearness` is negative, and 0 at the goal.
    pub fn new(model: &'a Model, start: &State, nearness: &'a Expr) -> Option<Self> {
        let mut odds =
            Self { successors: Successors::new(model), nearness, vantage: start.to_vec(), away_at_vantage: 0.0 };
        let halfway = nearness.eval_real(start).ok()? / 2.0;
        for _ in 0..MOST_STEPS {
            let steps = odds.steps_from(&odds.vantage.clone())?;
            odds.away_at_vantage = steps.away;
            match steps.best.filter(|(_, next)| nearness.eval_real(next).is_ok_and(|nearness| nearness <= halfway)) {
                Some((_, next)) => odds.vantage = next,
                None => break,
            }
        }
        Some(odds)
    }

    /// Up to a factor that is the same in all states. `None` if the model has a fault there.
    pub fn at(&mut self, state: &State) -> Option<f64> {
        let steps = self.steps_from(state)?;
        Some(
            steps.towards
                / if self.away_at_vantage > 0.0 { steps.away.max(CLOSED * self.away_at_vantage) } else { 1.0 },
        )
    }

    fn steps_from(&mut self, state: &State) -> Option<Steps> {
        self.successors.load(state).ok().filter(|()| self.successors.outcome_count() <= MOST_OUTCOMES)?;
        let (here, mut steps) = (self.nearness.eval_real(state).ok()?, Steps::default());
        for choice in 0..self.successors.choice_count() {
            self.successors.for_each_outcome(choice, |weight, next| match self.nearness.eval_real(next) {
                Ok(there) if there < here => steps.away += weight,
                Ok(there) if there > here => {
                    steps.towards += weight;
                    if steps.best.as_ref().is_none_or(|(most, _)| weight > *most) {
                        steps.best = Some((weight, next.to_vec()));
                    }
                }
                _ => {}
            });
        }
        Some(steps)
    }
}
