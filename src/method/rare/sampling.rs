//! Importance sampling under a fixed bias.

use super::evidence::{Evidence, Unit};
use super::study::{Amount, Estimator, Judge};
use super::weights::Weights;
use crate::error::Result;
use crate::method::{Detail, Method, Outcome, Task};
use crate::model::{Model, Value};
use crate::simulate::pool::Ending;
use crate::simulate::{Job, Simulator, StreamId};

pub struct Sampling<'m> {
    method: Method,
    simulator: Simulator<'m>,
    pub witness: Option<Weights>,
    pub is_confirmed: bool,
    /// How the bias was found.
    pub notes: Vec<String>,
    pub details: Vec<(String, Detail)>,
}

impl<'m> Sampling<'m> {
    /// The job has the bias.
    pub fn new(model: &'m Model, method: Method, job: Job) -> Result<Self> {
        let simulator = Simulator::new(model, job)?;
        Ok(Self { method, simulator, witness: None, is_confirmed: true, notes: Vec::new(), details: Vec::new() })
    }
}

impl Estimator for Sampling<'_> {
    fn method(&self) -> Method {
        self.method
    }

    fn unit(&self) -> Unit {
        Unit::Path
    }

    fn witness(&self) -> Option<Weights> {
        self.witness
    }

    fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)> {
        let merge = |evidence: &mut Evidence, block: Evidence| {
            evidence.merge(&block);
            judge(evidence)
        };
        let run = match amount {
            Amount::Open => task.run(stream, u64::MAX),
            Amount::Samples(paths) | Amount::Paths(paths) => task.run(stream, paths),
        };
        let sampled = self.simulator.fold(run, |_| task.launch(), Evidence::of_paths, Evidence::default(), merge)?;
        Ok((sampled.state, sampled.ending))
    }

    fn tuned(&self) -> Vec<(String, Detail)> {
        self.details.clone()
    }

    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome) {
        let weights = evidence.weights();
        // A relative variance below one in the number of paths cannot be told from none.
        let variance = weights.relative_variance().max(1.0 / weights.count as f64);
        let saved = (1.0 / weights.mean() - 1.0).max(0.0) / variance;
        outcome.notes.extend(self.notes.iter().cloned());
        outcome.notes.push(format!(
            "{} of {} biased paths hit; the variance of plain Monte Carlo is {saved:.1e} times theirs",
            weights.hits, weights.count
        ));
        outcome.details.push(("variance_reduction".into(), Detail::Value(Value::Real(saved))));
    }
}
