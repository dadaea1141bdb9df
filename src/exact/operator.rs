//! `P`, `R` and `S`: which space each needs, and which computation on it.

use std::sync::Arc;

use super::matrix::{Index, Set, set_of};
use super::number::Number;
use super::numeric::{Solver, Values};
use super::query::Checker;
use super::space::{Choices, Follow, Follower, Predicate, Request, Space};
use crate::error::{Error, Result, Setting, phrase};
use crate::model::{BinaryOp, Rewards};
use crate::property::progress::{Spending, Tracker};
use crate::property::{Goal, Operator, Quantity, Threshold};

/// What is asked about a quantity.
#[derive(Clone, Copy)]
pub struct Ask {
    /// `None` if no choice is open.
    goal: Option<Goal>,
    /// Whether it is the probability, or the share, of the opposite event.
    pub negated: bool,
    /// As in `Solver`.
    sign_only: bool,
}

/// What is assumed of the states that have not been expanded yet.
#[derive(Clone, Copy, Default)]
pub struct Frontier {
    /// Whether they are as good as they can be for the value, or as bad.
    pub is_upper: bool,
    /// What they earn for ever, in each step or unit of time.
    pub reward: f64,
}

/// A space, with the places of the wanted states in it.
#[derive(Clone, Copy)]
pub struct Domain<'d> {
    pub space: &'d Space<'d>,
    pub wanted: &'d [Index],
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
    pub fn ask(&self, operator: &Operator) -> Result<Ask> {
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
        Ok(Ask { goal, negated: false, sign_only: false })
    }

    pub fn operator(&self, operator: &Operator, wanted: &[Index]) -> Result<OperatorValues> {
        let ask = self.ask(operator)?;
        let (space, wanted) = self.space(self.request(&operator.quantity)?, wanted)?;
        let values = |ask| self.quantity(Domain { space: &space, wanted: &wanted }, &operator.quantity, ask);
        let Some(threshold) = operator.threshold else {
            return Ok(OperatorValues { values: values(ask)?, tested: None });
        };
        let test = |numbers: &[Number], Threshold { comparison, bound }| {
            numbers
                .iter()
                .map(|&number| self.arithmetic.compare(comparison, number, Number::exact(bound)).into())
                .collect()
        };
        let is_share = matches!(operator.quantity, Quantity::Probability(_) | Quantity::LongRunShare(_));
        if !is_share || (threshold.bound != 0.0 && threshold.bound != 1.0) {
            let tested = values(ask)?;
            return Ok(OperatorValues { values: test(&tested, threshold), tested: Some(tested) });
        }
        // No number tells 1 from nearly 1. A test against 1 is one of the opposite event against 0.
        let (ask, comparison) = if threshold.bound == 1.0 {
            (Ask { goal: ask.goal.map(Goal::opposite), negated: true, ..ask }, threshold.comparison.mirrored())
        } else {
            (ask, threshold.comparison)
        };
        let signs = values(Ask { sign_only: true, ..ask })?;
        Ok(OperatorValues { values: test(&signs, Threshold { comparison, bound: 0.0 }), tested: None })
    }

    /// The space that `quantity` needs.
    pub fn request(&self, quantity: &Quantity) -> Result<Request> {
        match quantity {
            Quantity::Probability(path) => self.probability_request(path),
            Quantity::RewardUntil(_, path) => self.fulfilment_request(path),
            Quantity::Cumulative(_, time) | Quantity::Instant(_, time) => Ok(self.request_for(Follow::Nothing, *time)),
            Quantity::Total(_) | Quantity::LongRunReward(_) | Quantity::LongRunShare(_) => {
                Ok(self.request_for(Follow::Nothing, f64::INFINITY))
            }
        }
    }

    pub fn request_for(&self, follow: Follow, time: f64) -> Request {
        let horizon = (time.is_finite() && !self.spaces.model.kind.is_continuous()).then_some(time as u32);
        Request { follow, horizon, is_scheduled: matches!(self.spaces.choices(), Choices::Scheduled(_)) }
    }

    pub fn follower(&self, request: &Request) -> Result<Follower<'m>> {
        Ok(match &request.follow {
            Follow::Nothing => Follower::Until(None),
            Follow::Until(stop) => Follower::Until(Some(Predicate::Plain(self.spaces.model, stop.clone()))),
            Follow::Formula(path) => {
                let atoms = path.atoms.iter().map(|atom| self.predicate(atom)).collect::<Result<_>>()?;
                Follower::Formula(Box::new(Tracker::new(path, Spending::default())?), atoms)
            }
            // A scheduler may look at the amounts even when they have stopped mattering to the bounds.
            Follow::Spending(bounds) if self.spaces.choices().sees_progress() => {
                Follower::Spending(Spending::new(bounds, true))
            }
            Follow::Spending(bounds) => Follower::Spending(Spending::new(bounds, true).saturating()),
        })
    }

    /// A complete space, and the places of the wanted states in it.
    pub fn space(&self, request: Request, wanted: &[Index]) -> Result<(Arc<Space<'m>>, Vec<Index>)> {
        match &request.follow {
            Follow::Nothing | Follow::Until(_) if !request.is_scheduled => {
                return Ok((self.spaces.of_model(request, self.meter)?, wanted.to_vec()));
            }
            Follow::Spending(bounds) => bounds.iter().try_for_each(|bound| self.check_bound(bound))?,
            _ => {}
        }
        let follower = self.follower(&request)?;
        Ok((self.spaces.product(request, follower, wanted, self.meter)?, (0..wanted.len() as Index).collect()))
    }

    /// The values on the space that `request` asked for.
    pub fn quantity(&self, domain: Domain, quantity: &Quantity, ask: Ask) -> Result<Vec<Number>> {
        let shares = |values: Values| domain.read(&values).into_iter().map(|share| share.clamped(0.0, 1.0)).collect();
        let space = domain.space;
        match quantity {
            Quantity::Probability(path) => self.probability(domain, path, ask).map(shares),
            Quantity::RewardUntil(rewards, path) => {
                self.reward(domain, rewards, Sum::Until(&self.fulfilled(space, path)?), ask)
            }
            Quantity::Cumulative(rewards, time) => self.reward(domain, rewards, Sum::Cumulative(*time), ask),
            Quantity::Instant(rewards, time) => self.reward(domain, rewards, Sum::Instant(*time), ask),
            Quantity::Total(rewards) => self.reward(domain, rewards, Sum::Total, ask),
            Quantity::LongRunReward(rewards) => self.reward(domain, rewards, Sum::LongRun, ask),
            Quantity::LongRunShare(query) => {
                let states = self.states_of(space, query)?;
                let counts = |state: usize| {
                    if space.frontier[state] { self.frontier.is_upper } else { states[state] != ask.negated }
                };
                let rows = (0..space.size()).flat_map(|state| space.matrix.rows(state).map(move |_| state));
                let rewards: Vec<f64> = rows.map(|state| counts(state).into()).collect();
                self.solver(domain, ask).long_run(&rewards).map(shares)
            }
        }
    }

    /// By state for an instantaneous reward, and otherwise by row.
    fn earned(&self, space: &Space, rewards: &Rewards, sum: Sum) -> Result<Vec<f64>> {
        let by_state = matches!(sum, Sum::Instant(_));
        let mut earned = if by_state {
            space.state_rewards(rewards, self.meter)?
        } else {
            space.row_rewards(rewards, self.meter)?
        };
        for state in space.frontier.ones() {
            earned[if by_state { state } else { space.matrix.rows(state).start }] = self.frontier.reward;
        }
        Ok(earned)
    }

    /// Reduces rewards of either sign to ones that are not negative.
    fn reward(&self, domain: Domain, rewards: &Rewards, sum: Sum, ask: Ask) -> Result<Vec<Number>> {
        let earned = self.earned(domain.space, rewards, sum)?;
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
            Sum::Until(target) => return self.signed_sum(domain, earned, Some(target), ask),
            Sum::Total => return self.signed_sum(domain, earned, None, ask),
        };
        let raised = solve(changed(&|x| x - least), ask.goal)?;
        Ok(raised.into_iter().map(|number| number.combine(BinaryOp::Add, Number::exact(least * terms))).collect())
    }

    /// The optimal reward until a target, or in total, where some rewards are negative.
    fn signed_sum(&self, domain: Domain, mut earned: Vec<f64>, target: Option<&Set>, ask: Ask) -> Result<Vec<Number>> {
        let is_max = ask.goal == Some(Goal::Max);
        earned.iter_mut().filter(|_| is_max).for_each(|reward| *reward = 0.0 - *reward);
        let shifted = self.solver(domain, ask).least_sum(&earned, target, is_max)?;
        let value = |(raised, &state): (Number, &Index)| {
            let least = raised.combine(BinaryOp::Sub, Number::exact(shifted.potentials[state as usize]));
            // A missed target is worth infinity to a maximum too.
            let misses_target = target.is_some() && least.value == f64::INFINITY;
            if is_max && !misses_target { least.negated() } else { least }
        };
        Ok(domain.read(&shifted.raised).into_iter().zip(domain.wanted).map(value).collect())
    }

    fn sum(&self, domain: Domain, earned: Vec<f64>, sum: Sum, ask: Ask) -> Result<Values> {
        let (solver, space, everywhere) = (self.solver(domain, ask), domain.space, domain.everywhere());
        let zero = || Values::exact(vec![0.0; space.size()]);
        // With the step in the state, one backward pass does for all steps.
        let has_step = self.spaces.choices().has_clock() && space.frontier.is_clear();
        let before_horizon = has_step.then(|| &everywhere ^ &space.stopped);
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

    pub fn solver<'d>(&self, domain: Domain<'d>, ask: Ask) -> Solver<'d>
    where
        'e: 'd,
    {
        Solver {
            matrix: &domain.space.matrix,
            continuous: self.spaces.model.kind.is_continuous(),
            goal: ask.goal,
            wanted: Some(domain.wanted),
            precision: self.precision,
            sign_only: ask.sign_only,
            meter: self.meter,
        }
    }
}
