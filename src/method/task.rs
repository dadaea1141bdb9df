//! Everything that a method needs beside its query.

use std::sync::Arc;

use super::Options;
use crate::model::scheduler::Scheduler;
use crate::model::{Expr, Model, State};
use crate::simulate::pool::Pool;
use crate::simulate::{BlockSize, Choices, Launch, Run, Start, StreamId};
use crate::watch::Limit;

/// The options that had to be resolved against the model.
#[derive(Default)]
pub struct Guidance {
    /// `--bias`: the same file, built with other constants.
    pub biased_model: Option<Model>,
    /// `--score`.
    pub score: Option<Expr>,
    /// `--scheduler`.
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
}
