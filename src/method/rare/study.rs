//! One rare-event query under way, and what every method turns into.

use std::cell::{Cell, OnceCell};
use std::ops::ControlFlow;

use super::aim::Aim;
use super::evidence::{Evidence, Unit, work};
use super::score;
use crate::error::Result;
use crate::method::{Method, Outcome, Task, monte_carlo};
use crate::model::Expr;
use crate::property::{PathFormula, Quantity, Threshold};
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Job, StreamId};

pub struct Study<'a> {
    pub task: Task<'a>,
    pub path: &'a PathFormula,
    pub quantity: Quantity,
    pub aim: Aim,
    score: OnceCell<Expr>,
    spent: Cell<Effort>,
}

impl<'a> Study<'a> {
    pub fn new(task: Task<'a>, path: &'a PathFormula, threshold: Option<Threshold>) -> Self {
        let (quantity, aim) = (Quantity::Probability(path.clone()), Aim::new(task.options, threshold));
        Self { task, path, quantity, aim, score: OnceCell::new(), spent: Cell::default() }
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
        let derived = || self.score.get_or_init(|| score::derive(self.task.model, self.path));
        self.task.guidance.score.as_ref().unwrap_or_else(derived)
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

    /// Draws samples until the judge breaks, or until `paths` paths have been started.
    fn gather(&self, task: Task, stream: StreamId, paths: Option<u64>, judge: Judge) -> Result<(Evidence, Ending)>;

    /// Adds what the tuning found.
    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome);
}

pub fn break_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
