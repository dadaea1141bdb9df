//! Everything that a method needs beside its query.

use std::sync::Arc;

use super::remark::Dispatch;
use super::{Answer, Bound, Method, Options, Outcome, Search};
use crate::model::scheduler::Scheduler;
use crate::model::{Expr, Initial, Model, State};
use crate::property::{Goal, Operator, Quantity};
use crate::simulate::pool::Pool;
use crate::simulate::{BlockSize, Choices, Launch, Run, Start, StreamId};
use crate::watch::Limit;

/// An absolute width below this is taken to be meant for a rare event. Plain paths would need over 1e10 for a common one.
const TINY_WIDTH: f64 = 1e-5;

/// The options that had to be resolved against the model.
#[derive(Default)]
pub struct Guidance {
    /// For importance sampling: the same file, built with other constants.
    pub biased_model: Option<Model>,
    /// For splitting.
    pub score: Option<Expr>,
    /// Makes an MDP's choices, in place of a search.
    pub scheduler: Option<Arc<Scheduler>>,
}

/// Methods call one another with changed copies: `Task { start: Some(&state), ..task }`.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub model: &'a Model,
    pub options: &'a Options,
    pub guidance: &'a Guidance,
    pub pool: &'a Pool,
    pub limit: Limit<'a>,
    /// Take a `phase` of it for each use.
    pub stream: StreamId,
    /// The state that paths start in, in place of the model's initial state.
    pub start: Option<&'a State>,
    /// The scheduler that makes an MDP's choices; they are uniform without one.
    pub scheduler: Option<&'a Arc<Scheduler>>,
}

impl<'a> Task<'a> {
    pub fn choices(&self) -> Choices {
        self.scheduler.map_or(Choices::Uniform, |scheduler| Choices::Scheduled(Arc::clone(scheduler)))
    }

    pub fn launch(&self) -> Launch<'a> {
        Launch { start: self.start.map_or(Start::Initial, |state| Start::State(state.into())), ..Launch::default() }
    }

    pub fn run(&self, stream: StreamId, paths: u64) -> Run<'a> {
        Run { pool: self.pool, limit: self.limit, stream, paths, block_size: BlockSize::Growing }
    }

    /// The state that all paths start in, if there is just one.
    pub fn only_start(&self) -> Option<&'a State> {
        match &self.model.initial {
            Initial::State(state) => self.start.or(Some(state)),
            Initial::Set(..) => self.start,
        }
    }

    /// Whether the choices are given, or there are none, so that there is no scheduler to look for.
    pub fn has_fixed_choices(&self) -> bool {
        !self.model.kind.has_choices() || self.options.search == Search::Uniform || self.scheduler.is_some()
    }

    /// The extreme that a search over schedulers has to find.
    pub fn search_goal(&self, operator: &Operator) -> Option<Goal> {
        operator.goal.filter(|_| !self.has_fixed_choices())
    }

    /// Whether the options ask for a rare-event method, or allow one.
    pub fn wants_rare_method(&self, operator: &Operator) -> bool {
        match self.options.method {
            Method::ImportanceSampling | Method::CrossEntropy | Method::Splitting | Method::Guided => true,
            Method::Auto => {
                let is_tiny = self.options.epsilon.is_some_and(|epsilon| epsilon < TINY_WIDTH);
                let is_asked = self.options.relative.is_some() || is_tiny || self.has_rare_options();
                is_asked && matches!(operator.quantity, Quantity::Probability(_))
            }
            Method::MonteCarlo | Method::Exact => false,
        }
    }

    /// Whether an option was given that only a rare-event method reads.
    pub fn has_rare_options(&self) -> bool {
        self.guidance.biased_model.is_some() || self.guidance.score.is_some() || !self.options.levels.is_empty()
    }

    /// Marks the value under the task's fixed choices as no more than a bound on the extreme that the operator asks for.
    pub fn under_fixed_choices(&self, operator: &Operator, mut outcome: Outcome) -> Outcome {
        let Some(goal) = operator.goal else { return outcome };
        outcome.bound = if goal == Goal::Max { Bound::Lower } else { Bound::Upper };
        let is_uniform = self.scheduler.is_none();
        if outcome.answer == Answer::Truth(true) {
            outcome.warn(Dispatch::VerdictUnderFixedChoices { is_uniform });
        } else {
            outcome.note(Dispatch::ValueUnderFixedChoices { is_uniform });
        }
        outcome
    }
}
