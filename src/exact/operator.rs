//! `P`, `R` and `S`: which space each needs, and which computation on it.

use std::sync::Arc;

use super::matrix::{Index, Set, set_of};
use super::number::Number;
use super::numeric::{Solver, Values};
use super::query::Checker;
use super::space::{Choices, Follow, Space};
use super::spaces::Cut;
use crate::error::{Error, Result, Setting, phrase};
use crate::model::{BinaryOp, Rewards};
use crate::property::{Goal, Operator, Quantity, Threshold};

/// What is asked about a quantity.
#[derive(Clone, Copy)]
pub struct Ask<'a> {
    pub wanted: &'a [Index],
    /// `None` if no choice is open.
    goal: Option<Goal>,
    /// Whether it is the probability, or the share, of the opposite event.
    pub negated: bool,
    /// As in `Solver`.
    sign_only: bool,
}

/// A space, with the places of the wanted states in it.
pub struct Domain<'m> {
    pub space: Arc<Space<'m>>,
    pub wanted: Vec<Index>,
}

impl Domain<'_> {
    pub fn everywhere(&self) -> Set {
        set_of(self.space.size(), |_| true)
    }

    pub fn read(&self, values: &Values) -> Vec<Number> {
        let number = |&state: &Index| {
            let (low, high) = values.interval(state as usize);
            Number { value: values.values[state as usize], low, high }
        };
        self.wanted.iter().map(number).collect()
    }
}

pub struct OperatorValues {
    pub values: Vec<Number>,
    /// The quantity that a threshold tested, unless the graph settled the test.
    pub tested: Option<Vec<Number>>,
}

/// What is summed along a path.
#[derive(Clone, Copy)]
enum Sum<'a> {
    Until(&'a Set),
    Total,
    Cumulative(f64),
    Instant(f64),
    LongRun,
}

impl<'e, 'm> Checker<'e, 'm> {
    pub fn operator(&self, operator: &Operator, wanted: &[Index]) -> Result<OperatorValues> {
        let goal = match (self.spaces.choices(), operator.goal) {
            (Choices::Open, None) => {
                return Err(Error::invalid("on an MDP this value depends on the scheduler").with_help(phrase!(
                    "ask for min or max, or use ",
                    Setting::Search.to("uniform"),
                    " or ",
                    Setting::Scheduler
                )));
            }
            (Choices::Open, goal) => goal,
            _ => None,
        };
        let ask = Ask { wanted, goal, negated: false, sign_only: false };
        let Some(threshold) = operator.threshold else {
            return Ok(OperatorValues { values: self.quantity(&operator.quantity, ask)?, tested: None });
        };
        let test = |numbers: &[Number], Threshold { comparison, bound }| {
            numbers
                .iter()
                .map(|&number| self.arithmetic.compare(comparison, number, Number::exact(bound)).into())
                .collect()
        };
        let is_share = matches!(operator.quantity, Quantity::Probability(_) | Quantity::LongRunShare(_));
        if !is_share || (threshold.bound != 0.0 && threshold.bound != 1.0) {
            let tested = self.quantity(&operator.quantity, ask)?;
            return Ok(OperatorValues { values: test(&tested, threshold), tested: Some(tested) });
        }
        // No number tells 1 from nearly 1. A test against 1 is one of the opposite event against 0.
        let (ask, comparison) = if threshold.bound == 1.0 {
            (Ask { goal: goal.map(Goal::opposite), negated: true, ..ask }, threshold.comparison.mirrored())
        } else {
            (ask, threshold.comparison)
        };
        let signs = self.quantity(&operator.quantity, Ask { sign_only: true, ..ask })?;
        Ok(OperatorValues { values: test(&signs, Threshold { comparison, bound: 0.0 }), tested: None })
    }

    fn quantity(&self, quantity: &Quantity, ask: Ask) -> Result<Vec<Number>> {
        let shares = |numbers: Vec<Number>| numbers.into_iter().map(|number| number.clamped(0.0, 1.0)).collect();
        let reward = |rewards: &Rewards, sum: Sum, time: f64| {
            self.reward(&self.domain(Cut { stop: None, horizon: self.horizon(time) }, ask.wanted)?, rewards, sum, ask)
        };
        match quantity {
            Quantity::Probability(path) => self.probability(path, ask).map(shares),
            Quantity::RewardUntil(rewards, path) => {
                let (domain, target) = self.fulfilment(path, ask.wanted)?;
                self.reward(&domain, rewards, Sum::Until(&target), ask)
            }
            Quantity::Cumulative(rewards, time) => reward(rewards, Sum::Cumulative(*time), *time),
            Quantity::Instant(rewards, time) => reward(rewards, Sum::Instant(*time), *time),
            Quantity::Total(rewards) => reward(rewards, Sum::Total, f64::INFINITY),
            Quantity::LongRunReward(rewards) => reward(rewards, Sum::LongRun, f64::INFINITY),
            Quantity::LongRunShare(query) => {
                let domain = self.domain(Cut::default(), ask.wanted)?;
                let (matrix, states) = (&domain.space.matrix, self.states_of(&domain.space, query)?);
                let rows = (0..states.len()).flat_map(|state| matrix.rows(state).map(move |_| state));
                let rewards: Vec<f64> = rows.map(|state| (states[state] != ask.negated).into()).collect();
                Ok(shares(domain.read(&self.solver(&domain, ask).long_run(&rewards)?)))
            }
        }
    }

    /// Reduces rewards of either sign to ones that are not negative.
    fn reward(&self, domain: &Domain, rewards: &Rewards, sum: Sum, ask: Ask) -> Result<Vec<Number>> {
        let space = &*domain.space;
        let earned =
            if let Sum::Instant(_) = sum { space.state_rewards(rewards)? } else { space.row_rewards(rewards)? };
        let solve = |earned: Vec<f64>, goal: Option<Goal>| -> Result<Vec<Number>> {
            Ok(domain.read(&self.sum(domain, earned, sum, Ask { goal, ..ask })?))
        };
        let least = earned.iter().fold(0.0, |least: f64, &reward| least.min(reward));
        if least == 0.0 {
            return solve(earned, ask.goal);
        }
        let changed = |change: &dyn Fn(f64) -> f64| earned.iter().map(|&reward| change(reward)).collect();
        if ask.goal.is_none() {
            let (gains, losses) = (solve(changed(&|x| x.max(0.0)), None)?, solve(changed(&|x| (-x).max(0.0)), None)?);
            let difference = |(gain, loss): (Number, Number)| match sum {
                Sum::Until(_) if gain.value.is_infinite() => Ok(gain),
                _ if gain.value.is_infinite() && loss.value.is_infinite() => {
                    Err(Error::invalid("this total has no value: paths can both gain and lose reward for ever"))
                }
                _ => Ok(gain.combine(BinaryOp::Sub, loss)),
            };
            return gains.into_iter().zip(losses).map(difference).collect();
        }
        let terms = match sum {
            Sum::Cumulative(steps) => steps,
            Sum::Instant(_) | Sum::LongRun => 1.0,
            Sum::Total if earned.iter().all(|&reward| reward <= 0.0) => {
                let losses = solve(changed(&|x| 0.0 - x), ask.goal.map(Goal::opposite))?;
                return Ok(losses.into_iter().map(Number::negated).collect());
            }
            Sum::Until(_) | Sum::Total => {
                return Err(Error::unsupported(
                    "on an MDP the exact engine cannot sum negative rewards over paths of unbounded length",
                )
                .with_help(phrase!(
                    "bound the path with C<=k, or fix the choices with ",
                    Setting::Search.to("uniform"),
                    " or ",
                    Setting::Scheduler
                )));
            }
        };
        let raised = solve(changed(&|x| x - least), ask.goal)?;
        Ok(raised.into_iter().map(|number| number.combine(BinaryOp::Add, Number::exact(least * terms))).collect())
    }

    fn sum(&self, domain: &Domain, earned: Vec<f64>, sum: Sum, ask: Ask) -> Result<Values> {
        let (solver, space, everywhere) = (self.solver(domain, ask), &*domain.space, domain.everywhere());
        let zero = || Values::exact(vec![0.0; space.size()]);
        // With the step in the state, one backward pass does for all steps.
        let before_horizon = self.spaces.choices().has_clock().then(|| &everywhere ^ &space.stopped);
        match (sum, before_horizon) {
            (Sum::Until(target), _) => solver.reward_until(&earned, target),
            (Sum::Total, _) => solver.total_reward(&earned),
            (Sum::LongRun, _) => solver.long_run(&earned),
            (Sum::Cumulative(_), Some(before)) => solver.solve(&before, Some(&earned), zero()),
            (Sum::Instant(_), Some(before)) => solver.solve(&before, None, Values::exact(earned)),
            (Sum::Cumulative(time), None) if solver.continuous => solver.accumulate(time, &earned),
            (Sum::Instant(time), None) if solver.continuous => {
                solver.transient(time, &everywhere, Values::exact(earned))
            }
            (Sum::Cumulative(steps), None) => solver.steps(steps as u64, &everywhere, Some(&earned), zero()),
            (Sum::Instant(steps), None) => solver.steps(steps as u64, &everywhere, None, Values::exact(earned)),
        }
    }

    /// The number of steps that a time bound stands for, if it is one.
    pub fn horizon(&self, time: f64) -> Option<u32> {
        (time.is_finite() && !self.spaces.model.kind.is_continuous()).then_some(time as u32)
    }

    /// The model's own space up to a cut, or what a kept scheduler leaves of it.
    pub fn domain(&self, cut: Cut, wanted: &[Index]) -> Result<Domain<'m>> {
        match self.spaces.choices() {
            choices @ Choices::Scheduled(_) => {
                self.product(choices, Follow::Until(&|_| Ok(false)), cut.horizon, wanted)
            }
            _ => Ok(Domain { space: self.spaces.up_to(cut, self.limit)?, wanted: wanted.to_vec() }),
        }
    }

    pub fn product<'a>(
        &self,
        choices: Choices<'a>,
        follow: Follow<'a>,
        horizon: Option<u32>,
        wanted: &[Index],
    ) -> Result<Domain<'m>>
    where
        'e: 'a,
    {
        let space = Arc::new(self.spaces.product(choices, follow, horizon, wanted, self.limit)?);
        Ok(Domain { space, wanted: (0..wanted.len() as Index).collect() })
    }

    pub fn solver<'d>(&self, domain: &'d Domain, ask: Ask) -> Solver<'d>
    where
        'e: 'd,
    {
        Solver {
            matrix: &domain.space.matrix,
            continuous: self.spaces.model.kind.is_continuous(),
            goal: ask.goal,
            wanted: Some(&domain.wanted),
            precision: self.precision,
            sign_only: ask.sign_only,
            limit: self.limit,
        }
    }
}
