//! One rare-event query under way, and what every method turns into.

use std::cell::{Cell, OnceCell};
use std::ops::ControlFlow;

use super::aim::Aim;
use super::evidence::{Evidence, Unit, work};
use super::score;
use super::weights::Weights;
use crate::error::{Error, Result};
use crate::method::{Method, Outcome, Task, monte_carlo};
use crate::model::{Expr, Initial, State};
use crate::property::{PathFormula, Quantity, Threshold};
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Job, StreamId};

const BRANCHES_AT_PRICE_ONE: f64 = 100.0;

pub struct Study<'a> {
    pub task: Task<'a>,
    pub path: &'a PathFormula,
    pub start: &'a State,
    pub quantity: Quantity,
    pub aim: Aim,
    /// What a biased step costs in plain ones. It weighs every branch, where a plain step may look at few.
    bias_price: f64,
    score: OnceCell<Expr>,
    spent: Cell<Effort>,
}

impl<'a> Study<'a> {
    pub fn new(task: Task<'a>, path: &'a PathFormula, threshold: Option<Threshold>) -> Result<Self> {
        let (quantity, aim) = (Quantity::Probability(path.clone()), Aim::new(task.options, threshold));
        let start = match (task.start, &task.model.initial) {
            (Some(start), _) => start,
            (None, Initial::State(start)) => start,
            (None, Initial::Set(_, origin)) => return Err(Error::at(origin, "paths need one initial state")),
        };
        let branches: usize = task.model.commands.iter().map(|command| command.branches.len()).sum();
        let bias_price = (branches as f64 / BRANCHES_AT_PRICE_ONE).max(1.0);
        Ok(Self { task, path, start, quantity, aim, bias_price, score: OnceCell::new(), spent: Cell::default() })
    }

    /// Plain paths of the query.
    pub fn job(&self) -> Job {
        let max_steps = monte_carlo::max_steps(self.task, &self.quantity);
        Job { choices: self.task.choices(), ..Job::new(vec![self.quantity.clone()], max_steps) }
    }

    /// The task for tuning and pilots, which leaves the estimate some of the time.
    pub fn tuning(&self, phase: &str) -> Task<'a> {
        Task { limit: self.task.limit.share(0.4), stream: self.task.stream.phase(phase), ..self.task }
    }

    /// The user's score, or else one derived.
    pub fn score(&self) -> &Expr {
        let derived = || self.score.get_or_init(|| score::derive(self.task.model, self.start, self.path));
        self.task.guidance.score.as_ref().unwrap_or_else(derived)
    }

    /// The cost of one step of a method, in plain steps.
    pub fn price(&self, unit: Unit) -> f64 {
        if unit == Unit::Path || self.task.scheduler.is_some() { self.bias_price } else { 1.0 }
    }

    pub fn spend(&self, effort: Effort) {
        let mut spent = self.spent.get();
        spent += effort;
        self.spent.set(spent);
    }

    pub fn spent(&self) -> Effort {
        self.spent.get()
    }

    pub fn work(&self) -> f64 {
        work(self.spent.get())
    }
}

/// Sees the evidence after each block, and breaks to end the run.
pub type Judge<'a> = &'a (dyn Fn(&mut Evidence) -> ControlFlow<()> + Sync);

/// A method that has been tuned and frozen.
pub trait Estimator {
    fn method(&self) -> Method;

    fn unit(&self) -> Unit;

    /// The steps of one sample, where tuning has shown them to be many.
    fn sample_work(&self) -> f64 {
        0.0
    }

    /// The highest estimate that tuning could vouch for. It is unbiased too, and came from other parameters.
    fn witness(&self) -> Option<Weights> {
        None
    }

    /// Draws samples until the judge breaks, or until `paths` paths have been started.
    fn gather(&self, task: Task, stream: StreamId, paths: Option<u64>, judge: Judge) -> Result<(Evidence, Ending)>;

    /// Adds what the tuning found.
    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome);
}

pub fn break_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
