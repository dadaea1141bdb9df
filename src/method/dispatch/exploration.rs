//! The numerical side of `Method::Auto`: the exact engine, and bounds from part of the state space, on a growing budget.

use serde::{Deserialize, Serialize};

use super::evidence;
use super::numerical::{Numerical, of_solution, settings_beside_simulation};
use crate::error::{Error, ErrorKind, Result};
use crate::exact::{Bounds, Caveat, Engine, Proved};
use crate::method::remark::{Difficulty, Dispatch, Topic};
use crate::method::{Outcome, Task};
use crate::property::{Operator, Query};
use crate::stats::Interval;
use crate::watch::{Limit, phase};

/// The work of the first round, in simulated steps: about a hundredth of a second.
const FIRST_ROUND: f64 = 2e6;
const GROWTH: f64 = 3.0;

/// The partial state space gets this share of the exact engine's work, unless its bounds are closing.
const SHARE_OF_BOUNDS: f64 = 0.3;

/// A model with a larger share of its states on the frontier is taken to be far larger than what has been seen of it.
const NARROW_FRONTIER: f64 = 0.25;

/// What is known of how far an answer is.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Outlook {
    Unknown,
    /// The frontier is narrow, so the state space may end soon.
    Narrow,
    /// The whole state space is built, or the bounds are closing.
    Near,
}

/// How far an exploration may go under each `Outlook`: its work in simulated steps, and its limit.
#[derive(Clone, Copy)]
pub struct Allowance<'a> {
    pub unknown: (f64, Limit<'a>),
    pub narrow: (f64, Limit<'a>),
    pub near: (f64, Limit<'a>),
}

impl Allowance<'_> {
    pub fn with_work(self, work: f64) -> Self {
        Self { unknown: (work, self.unknown.1), narrow: (work, self.narrow.1), near: (work, self.near.1) }
    }
}

/// The exploration for one query. Each call goes on from where the last one ended.
pub struct Exploration<'a, 'q> {
    task: Task<'a>,
    query: &'q Query,
    /// Only the rank that explores has it.
    partial: Option<Bounds<'a>>,
    progress: Progress,
}

/// What all ranks know of an exploration.
#[derive(Clone, Serialize, Deserialize)]
struct Progress {
    exact: Effort,
    bounds: Effort,
    proved: Option<Proved>,
    /// A fault in a state that paths may never reach. It ends the exploration, and becomes a warning.
    fault: Option<Error>,
}

/// The work of one of the two numerical methods.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Effort {
    spent: f64,
    next_round: f64,
    outlook: Outlook,
    /// Whether more work cannot help.
    is_over: bool,
}

impl Effort {
    const NONE: Self = Self { spent: 0.0, next_round: FIRST_ROUND, outlook: Outlook::Unknown, is_over: false };

    /// The work and the limit of the next round, if the allowance has room for one. `share` scales what it has while no
    /// answer is near.
    fn begin_round<'a>(&mut self, allowance: Allowance<'a>, share: f64) -> Option<(u64, Limit<'a>)> {
        let (most, limit) = match self.outlook {
            Outlook::Unknown => (share * allowance.unknown.0, allowance.unknown.1),
            Outlook::Narrow => allowance.narrow,
            Outlook::Near => allowance.near,
        };
        // The exact engine repeats its iterations in each round, so a last round that is shorter would be in vain.
        let left = most - self.spent;
        let work = if left < (1.0 + GROWTH) * self.next_round { left } else { self.next_round };
        if self.is_over || work < self.next_round / GROWTH || limit.reached() {
            return None;
        }
        (self.spent, self.next_round) = (self.spent + work, GROWTH * work);
        Some((work as u64, limit))
    }
}

impl<'a, 'q> Exploration<'a, 'q> {
    pub fn new(task: Task<'a>, query: &'q Query) -> Self {
        let bounds = Effort { is_over: !matches!(query, Query::Operator(_)), ..Effort::NONE };
        Self {
            task,
            query,
            partial: None,
            progress: Progress { exact: Effort::NONE, bounds, proved: None, fault: None },
        }
    }

    /// The work of the exact engine so far.
    pub fn spent(&self) -> f64 {
        self.progress.exact.spent
    }

    /// Explores until the query is answered as precisely as was asked, or the allowance, which counts earlier calls, is spent.
    pub fn answer(
        &mut self,
        numerical: &mut Numerical,
        allowance: Allowance,
        why: Difficulty,
    ) -> Result<Option<Outcome>> {
        let _phase = phase("exploration");
        tracing::info!("exploring the state space, since {why}");
        let pool = self.task.pool;
        let found;
        (self.progress, found) = pool.once(|| {
            let found = self.explore(&mut numerical.beside_simulation, allowance);
            (self.progress.clone(), found)
        });
        let Some(mut outcome) = found? else {
            let bounds =
                self.progress.proved.map(|proved| format!(", which lies in [{:e}, {:e}]", proved.low, proved.high));
            tracing::info!("exploration has not settled the value{}", bounds.unwrap_or_default());
            return Ok(None);
        };
        // Simulation would have passed over a deadlock in silence, so which method came first must not add a warning.
        outcome
            .remarks
            .iter_mut()
            .for_each(|remark| remark.is_warning &= !matches!(remark.topic, Topic::Caveat(Caveat::Deadlock { .. })));
        outcome.note(Dispatch::ExploredFirst(why));
        Ok(Some(outcome))
    }

    /// Puts what was found here into an estimate.
    pub fn inform(&self, mut outcome: Outcome) -> Outcome {
        if let Some((operator, proved)) = self.operator().zip(self.progress.proved) {
            evidence::combine(self.task, operator, &mut outcome, Interval::new(proved.low, proved.high));
        }
        self.progress.fault.iter().for_each(|fault| outcome.warn(Dispatch::FaultInExploration(fault.clone())));
        outcome
    }

    pub fn operator(&self) -> Option<&'q Operator> {
        if let Query::Operator(operator) = self.query { Some(operator) } else { None }
    }

    fn explore(&mut self, engine: &mut Engine, allowance: Allowance) -> Result<Option<Outcome>> {
        loop {
            let exact_round = self.progress.exact.begin_round(allowance, 1.0);
            if let Some((work, limit)) = exact_round {
                match engine.solve_within(self.query, work, limit) {
                    Ok(solution) => return Ok(Some(of_solution(solution))),
                    Err(error) => self.progress.exact.is_over = !engine.ran_out_of_work() && self.ends_method(error)?,
                }
                self.progress.exact.outlook = match engine.frontier_share() {
                    0.0 => Outlook::Near,
                    share if share < NARROW_FRONTIER => Outlook::Narrow,
                    _ => Outlook::Unknown,
                };
                if self.progress.exact.outlook == Outlook::Near {
                    // Only iterations are left, which every round would begin anew.
                    self.progress.exact.next_round =
                        self.progress.exact.next_round.max(allowance.near.0 - self.progress.exact.spent);
                }
            }
            let bounds_round = self.progress.bounds.begin_round(allowance, SHARE_OF_BOUNDS);
            if let Some(((work, limit), operator)) = bounds_round.zip(self.operator()) {
                match self.refine(operator, work, limit, allowance) {
                    Ok(None) => {}
                    Ok(outcome) => return Ok(outcome),
                    Err(error) => self.progress.bounds.is_over = self.ends_method(error)?,
                }
            }
            if exact_round.is_none() && bounds_round.is_none() {
                return Ok(None);
            }
        }
    }

    fn refine(
        &mut self,
        operator: &Operator,
        work: u64,
        limit: Limit,
        allowance: Allowance,
    ) -> Result<Option<Outcome>> {
        let task = self.task;
        let partial = match &mut self.partial {
            Some(partial) => partial,
            None => {
                self.partial.insert(Bounds::new(task.model, operator, settings_beside_simulation(task), task.start)?)
            }
        };
        let proved = partial.refine(work, limit)?;
        let Progress { bounds, exact, proved: before, .. } = &mut self.progress;
        let (width, wanted) = (proved.high - proved.low, 2.0 * evidence::half_width_wanted(task, operator, proved.low));
        // Each round is taken to narrow the bounds by the same factor as the last one did.
        let narrowing = before.map_or(1.0, |before| (before.high - before.low) / width);
        let work_needed = bounds.spent * GROWTH.powf((width / wanted).ln() / narrowing.ln());
        let is_closing = narrowing > 1.0 && work_needed <= allowance.near.0;
        // With the whole state space at hand, the exact engine is the faster.
        let is_exact_near = exact.outlook == Outlook::Near && !exact.is_over;
        bounds.outlook =
            if (is_closing || proved.is_closed) && !is_exact_near { Outlook::Near } else { Outlook::Unknown };
        (bounds.is_over, *before) = (proved.is_final, Some(proved));
        Ok(evidence::answer_from(task, operator, proved))
    }

    /// Whether an error means that more work cannot help the method that met it. One that no method escapes is returned.
    fn ends_method(&mut self, error: Error) -> Result<bool> {
        tracing::info!("a numerical method gave up: {}", error.message());
        match error.kind() {
            ErrorKind::Stopped => Ok(false),
            ErrorKind::TooLarge | ErrorKind::Unsupported | ErrorKind::Imprecise => Ok(true),
            ErrorKind::Fault => {
                self.progress.fault.get_or_insert(error);
                Ok(true)
            }
            ErrorKind::Invalid | ErrorKind::System => Err(error),
        }
    }
}
