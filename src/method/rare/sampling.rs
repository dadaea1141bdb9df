//! Importance sampling under a fixed bias.

use super::evidence::{Evidence, Unit};
use super::study::{Amount, Estimator, Judge};
use super::weights::Weights;
use crate::error::Result;
use crate::method::remark::Rare;
use crate::method::{Details, Method, Outcome, Task};
use crate::model::Model;
use crate::simulate::pool::Ending;
use crate::simulate::{Job, Simulator, StreamId};

pub struct Sampling<'m> {
    method: Method,
    simulator: Simulator<'m>,
    pub witness: Option<Weights>,
    /// How the bias was found.
    pub notes: Vec<Rare>,
    pub details: Details,
}

impl<'m> Sampling<'m> {
    /// The job has the bias.
    pub fn new(model: &'m Model, method: Method, job: Job) -> Result<Self> {
        let simulator = Simulator::new(model, job)?;
        Ok(Self { method, simulator, witness: None, notes: Vec::new(), details: Details::default() })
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

    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)> {
        let merge = |evidence: &mut Evidence, block: Evidence| {
            evidence.merge(&block);
            judge(evidence)
        };
        let run = match amount {
            Amount::Open => task.run(stream, u64::MAX),
            Amount::Paths(paths) => task.run(stream, paths),
        };
        let sampled = self.simulator.fold(run, |_| task.launch(), Evidence::of_paths, Evidence::default(), merge)?;
        Ok((sampled.state, sampled.ending))
    }

    fn tuned(&self) -> Details {
        self.details.clone()
    }

    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome) {
        let weights = evidence.weights();
        // A relative variance below one in the number of paths cannot be told from none.
        let variance = weights.relative_variance().max(1.0 / weights.count as f64);
        let saved = (1.0 / weights.mean() - 1.0).max(0.0) / variance;
        self.notes.iter().for_each(|note| outcome.note(note.clone()));
        outcome.note(Rare::BiasedHits { hits: weights.hits, paths: weights.count, variance_reduction: saved });
        outcome.details.variance_reduction = Some(saved);
    }
}
