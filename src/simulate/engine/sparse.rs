//! The sparse engine: each path has a row of variables, and the program sees only those that the job reads.

use super::{Engine, Workspace};
use crate::model::Model;
use crate::simulate::Job;
use crate::simulate::compile::{Builder, Compiled, Exits, Step};
use crate::simulate::lanes::Node;
use crate::simulate::sparse::{Partition, Ports};

pub struct SparseEngine {
    partition: Partition,
    /// The cell of `Ports::total_weight`, which `exits` makes.
    total_weight: Option<Node>,
    reports_actions: bool,
}

impl SparseEngine {
    pub fn new(partition: Partition) -> Self {
        Self { partition, total_weight: None, reports_actions: false }
    }

    fn total_weight(&self) -> Node {
        self.total_weight.expect("the exits are compiled first")
    }
}

impl Engine for SparseEngine {
    fn name(&self) -> &'static str {
        "sparse"
    }

    /// A path costs the same however many run, but the lane program beside them does not.
    fn least_batch(&self) -> usize {
        16
    }

    fn exits(&mut self, builder: &mut Builder, _job: &Job) -> Exits {
        let (total_weight, exits) = builder.exits_sparse();
        self.total_weight = Some(total_weight);
        exits
    }

    fn step(&mut self, builder: &mut Builder, _job: &Job, _progress: Node) -> Step {
        let step = builder.step_sparse(self.total_weight());
        self.reports_actions = !step.actions.is_empty();
        step
    }

    fn workspace<'s>(&'s self, model: &'s Model, compiled: &'s Compiled) -> Box<dyn Workspace + 's> {
        let (variables, total_weight) = (&compiled.variables[..], self.total_weight());
        self.partition.workspace(model, Ports { variables, total_weight, reports_actions: self.reports_actions })
    }
}
