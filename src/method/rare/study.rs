//! One rare-event query under way, and what every method turns into.

use std::cell::{Cell, OnceCell};
use std::ops::ControlFlow;

use super::aim::Aim;
use super::evidence::{Evidence, Unit};
use super::score::Score;
use super::weights::Weights;
use crate::error::{Error, Result};
use crate::method::{Details, Method, Outcome, Task, monte_carlo};
use crate::model::{Initial, State};
use crate::property::{PathFormula, Quantity, Threshold};
use crate::simulate::pool::Ending;
use crate::simulate::{Effort, Job, StreamId};

const BRANCHES_AT_PRICE_ONE: f64 = 100.0;

/// A pilot takes at least this many steps, to give large weights a chance to show.
const LEAST_PILOT_STEPS: f64 = 3e5;

/// The share of the time left that a phase of tuning may take.
const TUNING_SHARE: f64 = 0.4;

pub struct Study<'a> {
    pub task: Task<'a>,
    pub path: PathFormula,
    pub start: &'a State,
    pub quantity: Quantity,
    pub aim: Aim,
    /// What a biased step costs in plain ones. It weighs every branch, where a plain step may look at few.
    bias_price: f64,
    score: OnceCell<Score>,
    spent: Cell<Effort>,
}

impl<'a> Study<'a> {
    pub fn new(task: Task<'a>, path: &PathFormula, threshold: Option<Threshold>) -> Result<Self> {
        let (quantity, aim) = (Quantity::Probability(path.clone()), Aim::new(task.options, threshold));
        let start = match (task.start, &task.model.initial) {
            (Some(start), _) => start,
            (None, Initial::State(start)) => start,
            (None, Initial::Set(_, origin)) => return Err(Error::at(origin, "paths need one initial state")),
        };
        let branches: usize = task.model.commands.iter().map(|command| command.branches.len()).sum();
        let bias_price = (branches as f64 / BRANCHES_AT_PRICE_ONE).max(1.0);
        let (path, score, spent) = (path.clone(), OnceCell::new(), Cell::default());
        Ok(Self { task, path, start, quantity, aim, bias_price, score, spent })
    }

    /// Plain paths of the query.
    pub fn job(&self) -> Job {
        let max_steps = monte_carlo::max_steps(self.task, &self.quantity);
        Job { choices: self.task.choices(), ..Job::new(vec![self.quantity.clone()], max_steps) }
    }

    /// The same, with the gauges that the score reads.
    pub fn scored_job(&self) -> Job {
        Job {
            monitor_distances: self.score().progress.as_ref().map(|progress| progress.monitor_distances.clone()),
            ..self.job()
        }
    }

    /// The task for tuning and pilots, which leaves the estimate some of the time.
    pub fn tuning(&self, phase: &str) -> Task<'a> {
        Task { limit: self.task.limit.share(TUNING_SHARE), stream: self.task.stream.phase(phase), ..self.task }
    }

    /// The user's score, or else one derived.
    pub fn score(&self) -> &Score {
        self.score.get_or_init(|| match &self.task.guidance.score {
            Some(given) => Score::given(given.clone()),
            None => Score::derive(self.task.model, self.start, &self.path),
        })
    }

    /// A run that ends once its samples pass the checks, or after these steps.
    pub fn pilot(&self, estimator: &dyn Estimator, steps: f64) -> Result<Evidence> {
        let (task, unit) = (self.tuning(name_of(estimator.method())), estimator.unit());
        let price = self.price(unit);
        let judge = |pilot: &mut Evidence| {
            let spent = pilot.effort.work();
            break_if(spent >= steps || (price * spent >= LEAST_PILOT_STEPS && pilot.doubts(unit).is_empty()))
        };
        let (pilot, _) = estimator.gather(task, task.stream.phase("pilot"), Amount::Open, &judge)?;
        self.spend(pilot.effort);
        Ok(pilot)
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
        self.spent.get().work()
    }
}

/// Sees the evidence after each block, and breaks to end the run.
pub type Judge<'a> = &'a (dyn Fn(&mut Evidence) -> ControlFlow<()> + Sync);

/// How much to draw, unless the judge breaks sooner.
#[derive(Clone, Copy, PartialEq)]
pub enum Amount {
    Open,
    /// The number of paths that the user has fixed.
    Paths(u64),
}

/// A method that has been tuned and frozen.
pub trait Estimator: Sync {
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

    /// What one of its steps costs.
    fn price(&self, study: &Study) -> f64 {
        study.price(self.unit())
    }

    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)>;

    /// What the tuning found.
    fn tuned(&self) -> Details;

    /// Adds the same in words, and what the samples show of it.
    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome);
}

/// The paths of `Amount::Paths` are dealt into this many replications.
const REPLICATIONS: u64 = 100;

/// Runs independent replications on all threads and ranks. `run` gets the index of one, and its paths if the amount fixes
/// them; it returns `None` if it is abandoned.
pub fn replicate(
    task: Task,
    amount: Amount,
    earlier: Evidence,
    judge: Judge,
    run: impl Fn(u64, Option<u64>, &dyn Fn() -> bool) -> Result<Option<Evidence>> + Sync,
) -> Result<(Evidence, Ending)> {
    let (count, paths) = match amount {
        Amount::Open => (u64::MAX, None),
        Amount::Paths(paths) => (paths.min(REPLICATIONS), Some(paths)),
    };
    let block = |index: u64, abandoned: &dyn Fn() -> bool| {
        run(index, paths.map(|paths| paths / count + u64::from(index < paths % count)), abandoned).transpose()
    };
    let merge = |state: &mut Result<Evidence>, replication: Result<Evidence>| match (state, replication) {
        (Ok(evidence), Ok(replication)) => {
            evidence.merge(&replication);
            task.limit.watcher.progress("estimating", evidence.weights().count, None, "replications");
            judge(evidence)
        }
        (state, failure) => {
            *state = failure;
            ControlFlow::Break(())
        }
    };
    let (evidence, ending) = task.pool.fold(0..count, task.limit, block, Ok(earlier), merge);
    Ok((evidence?, ending))
}

pub fn name_of(method: Method) -> &'static str {
    match method {
        Method::CrossEntropy => "cross-entropy",
        Method::Splitting => "splitting",
        Method::ImportanceSampling => "importance sampling",
        Method::Guided => "the guided method",
        _ => "plain Monte Carlo",
    }
}

pub fn break_if(done: bool) -> ControlFlow<()> {
    if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
