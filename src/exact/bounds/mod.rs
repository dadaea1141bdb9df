//! Proved bounds on one operator's value, which narrow as more work is given.
//!
//! Each round expands the likeliest states of the frontier, and solves twice: with the frontier at its worst and at its best.

mod flow;
mod rewards;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::flow::Flow;
use self::rewards::frontier_reward;
use super::budget::Budget;
use super::matrix::Set;
use super::meter::{Cost, Meter, STEP, VISITED_ENTRY};
use super::operator::{Ask, Domain, Frontier};
use super::path::negative_bound;
use super::query::Checker;
use super::space::{Choices, Explorer, Follow};
use super::spaces::Spaces;
use super::{DEFAULT_PRECISION, FINER_PRECISIONS, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Initial, InitialSet, Model, State};
use crate::property::{Operator, Quantity};
use crate::watch::Limit;

const FIRST_ROUND: Cost = 100_000;
/// A round explores at most this multiple of all that was explored before, and at least half as much as all that.
const GROWTH: Cost = 2;
/// The relative error of a solution while the bounds are far apart.
const COARSE_PRECISION: f64 = 1e-3;

/// What is known so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Proved {
    /// Either may be infinite.
    pub low: f64,
    pub high: f64,
    /// Once the bounds meet to the precision that was asked for.
    pub value: Option<f64>,
    pub states: u64,
    pub transitions: u64,
    /// Whether all states that can bear on the value have been explored.
    pub is_closed: bool,
    /// Whether more work cannot help: the bounds have met, or nothing is left to explore, or the memory is full.
    pub is_final: bool,
    /// Done in all, in simulated steps.
    pub work: u64,
}

pub struct Bounds<'m> {
    spaces: Spaces<'m>,
    quantity: Quantity,
    ask: Ask,
    precision: f64,
    explorer: Explorer<'m>,
    budget: Budget,
    is_full: bool,
    flow: Flow,
    frontier: Set,
    /// The solutions that the explored states still await, the next one last.
    pending: Vec<Frontier>,
    proved: Proved,
    account: Account,
}

/// The work that was given, and what it went to.
#[derive(Default)]
struct Account {
    granted: Cost,
    spent: Cost,
    exploring: Cost,
    /// In the last round.
    solving: Cost,
    /// What a solution that ran out of work waits for before it is tried again.
    awaited: Cost,
}

impl<'m> Bounds<'m> {
    /// For the value in `start`, or else in the model's one initial state. A threshold is ignored.
    pub fn new(model: &'m Model, operator: &Operator, settings: Settings<'m>, start: Option<&State>) -> Result<Self> {
        let quantity = operator.quantity.clone();
        let is_plain = match &quantity {
            Quantity::LongRunShare(query) => query.as_state().is_some(),
            _ => quantity.path().is_none_or(|path| path.state_atoms().is_some()),
        };
        if !is_plain {
            return Err(Error::unsupported("part of a state space cannot bound an operator that has another in it"));
        }
        let spaces = Spaces::new(model, settings);
        let precision = settings.precision.unwrap_or(DEFAULT_PRECISION);
        let meter = Meter::new(Cost::MAX, Limit::new(&(), None));
        let checker = Checker::new(&spaces, precision, &meter);
        let ask = checker.ask(operator).map_err(|error| Error::unsupported(error.message()))?;
        let request = checker.request(&quantity)?;
        if let Follow::Spending(bounds) = &request.follow
            && !bounds.iter().all(|bound| bound.rewards.is_never_negative(model))
        {
            return Err(negative_bound());
        }
        let mut explorer = spaces.explorer(&request, checker.follower(&request)?);
        explorer.start_in(&start.map_or_else(|| only_initial_state(model), |state| Ok(state.to_vec()))?);

        let time = match &quantity {
            Quantity::Probability(path) => {
                path.formula.horizon(if model.kind.is_continuous() { f64::INFINITY } else { 1.0 })
            }
            Quantity::Cumulative(_, time) | Quantity::Instant(_, time) => *time,
            _ => f64::INFINITY,
        };
        let (low, high) = match quantity.rewards() {
            None => (0.0, 1.0),
            Some(rewards) => (if rewards.is_never_negative(model) { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY),
        };
        let proved =
            Proved { low, high, value: None, states: 1, transitions: 0, is_closed: false, is_final: false, work: 0 };
        let mut flow = Flow::new(matches!(spaces.choices(), Choices::Open), time);
        let (frontier, budget) = (flow.frontier(&explorer, &meter), spaces.budget());
        let (pending, account) = Default::default();
        Ok(Self {
            spaces,
            quantity,
            ask,
            precision,
            explorer,
            budget,
            is_full: false,
            flow,
            frontier,
            pending,
            proved,
            account,
        })
    }

    /// Goes on for as much work as this many simulated steps, or saves it up for a later call. The limit ends it early.
    pub fn refine(&mut self, work: u64, limit: Limit) -> Result<Proved> {
        self.account.granted = self.account.granted.saturating_add(work.saturating_mul(STEP));
        let meter = Meter::new(self.account.granted.saturating_sub(self.account.spent), limit);
        let result = self.run_rounds(&meter);
        self.account.spent = self.account.spent.saturating_add(meter.spent());
        self.proved.work = self.account.spent / STEP;
        match result {
            Err(error) if !meter.has_caused(&error) => Err(error),
            _ => Ok(self.proved),
        }
    }

    fn run_rounds(&mut self, meter: &Meter) -> Result<()> {
        while !self.proved.is_final && meter.left() >= self.account.awaited {
            if self.pending.is_empty() {
                let Some(work) = self.affordable_growth(meter.left()) else { break };
                self.grow(work, meter)?;
            }
            while let Some(&frontier) = self.pending.last().filter(|_| self.proved.value.is_none()) {
                let (left, before) = (meter.left(), meter.spent());
                let solved = self.solve(frontier, meter);
                self.account.awaited = if solved.is_err() && meter.is_exhausted() { left.saturating_mul(2) } else { 0 };
                solved?;
                self.account.solving += meter.spent() - before;
                self.pending.pop();
            }
            let Proved { low, high, states, value, is_closed, .. } = self.proved;
            self.proved.is_final = value.is_some() || is_closed || self.is_full;
            tracing::info!("{states} states prove that the value lies between {low:e} and {high:e}");
        }
        Ok(())
    }

    /// How much to explore, if solving is to cost as much for each state as it did in the last round.
    fn affordable_growth(&self, left: Cost) -> Option<Cost> {
        let Account { exploring, solving, .. } = self.account;
        // Finding the flow costs up to a quarter of solving.
        let upkeep = solving + solving / 4;
        let affordable = left.saturating_sub(upkeep) as f64 / (1.0 + upkeep as f64 / exploring.max(1) as f64);
        let work = (affordable as Cost).min((GROWTH * exploring).max(FIRST_ROUND));
        (work > exploring / 2).then_some(work)
    }

    fn grow(&mut self, work: Cost, meter: &Meter) -> Result<()> {
        self.flow.settle(&self.explorer.partial, self.account.solving / 4, meter)?;
        let (part, expanded) = (Meter::new(work, meter.limit), self.explorer.partial.expanded_count());
        let result = self.flow.grow(&mut self.explorer, &self.frontier, &self.budget, &part);
        meter.charge(part.spent());
        self.account.exploring += part.spent();
        self.frontier = self.flow.frontier(&self.explorer, meter);
        let partial = &self.explorer.partial;
        (self.proved.states, self.proved.transitions) = (partial.size() as u64, partial.matrix.entry_count() as u64);
        self.proved.is_closed = self.frontier.is_clear();

        if self.proved.is_closed {
            self.pending = vec![Frontier::default()];
        } else if partial.expanded_count() > expanded {
            let frontier = |is_upper| {
                frontier_reward(self.spaces.model, &self.quantity, is_upper).map(|reward| Frontier { is_upper, reward })
            };
            self.pending = [true, false].into_iter().filter_map(frontier).collect();
        }
        self.account.solving = 0;
        match result {
            Err(error) if error.kind() == ErrorKind::TooLarge => self.is_full = !part.has_caused(&error),
            other => other?,
        }
        Ok(())
    }

    /// Narrows the bounds by one solution of what has been explored.
    fn solve(&mut self, frontier: Frontier, meter: &Meter) -> Result<()> {
        let Self { spaces, quantity, ask, precision, explorer, proved, .. } = self;
        let gap = (proved.high - proved.low) / proved.low.abs().min(proved.high.abs());
        let precisions = match proved.is_closed {
            true => [&[*precision / 2.0][..], &FINER_PRECISIONS].concat(),
            false => vec![(gap / 64.0).min(COARSE_PRECISION).max(*precision / 4.0)],
        };
        let partial = &explorer.partial;
        meter.spend((2 * partial.size() + partial.matrix.entry_count()) as Cost * VISITED_ENTRY)?;
        explorer.with_space(self.frontier.clone(), |space| {
            for attempt in precisions {
                let checker = Checker { frontier, ..Checker::new(spaces, attempt, meter) };
                let number = match checker.quantity(Domain { space, wanted: &[0] }, quantity, *ask) {
                    Ok(numbers) => numbers[0],
                    Err(error) if error.kind() == ErrorKind::Imprecise => break,
                    // What is assumed of the frontier can leave a sum of rewards of both signs without a value.
                    Err(error) if is_about_signs(&error) && !proved.is_closed => break,
                    Err(error) => return Err(error),
                };
                if proved.is_closed || !frontier.is_upper {
                    proved.low = proved.low.max(number.low);
                }
                if proved.is_closed || frontier.is_upper {
                    proved.high = proved.high.min(number.high);
                }
                let Proved { low, high, is_closed, .. } = *proved;
                if low == high
                    || (high - low <= 2.0 * *precision * low.abs().min(high.abs()) && (high - low).is_finite())
                {
                    proved.value = Some(if is_closed { number.value.max(low).min(high) } else { low.midpoint(high) });
                    break;
                }
            }
            Ok(())
        })
    }
}

fn is_about_signs(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Invalid | ErrorKind::Unsupported)
}

fn only_initial_state(model: &Model) -> Result<Vec<i32>> {
    match &model.initial {
        Initial::State(state) => Ok(state.clone()),
        Initial::Set(_, origin) => {
            let only = InitialSet::new(model)?.list(1)?.and_then(|states| states.into_iter().next());
            only.ok_or_else(|| Error::unsupported("bounds are proved for one initial state").or_at(origin))
        }
    }
}
