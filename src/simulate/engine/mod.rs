//! The interface of a simulation engine, and the one place that picks an engine.
//!
//! An engine holds the states of paths and takes the model's steps. Clocks, monitors and rewards are the same lane program
//! under every engine, so an engine first adds its part to that program, and then gives each thread a `Workspace`.

mod lanes;
mod self_loops;
mod sparse;

pub(super) use self::lanes::LaneEngine;
pub use self::self_loops::skips_self_loops;
pub(super) use self::sparse::SparseEngine;
use super::compile::{Builder, Compiled, Exits, Step};
use super::lanes::{Frame, HostCall, Node};
use super::sparse::Partition;
use super::{Choices, Job};
use crate::model::{Model, State};

/// A way to take a model's steps. `compile` calls `exits` and then `step`, once each; after that the engine is immutable.
pub(super) trait Engine: Send + Sync {
    fn name(&self) -> &'static str;

    /// The fewest paths that it is worth running side by side.
    fn least_batch(&self) -> usize;

    /// Adds to the program what the clock and the monitors must know of a state before a transition is picked.
    fn exits(&mut self, builder: &mut Builder, job: &Job) -> Exits;

    /// Adds the transition. `progress` is that of the first measure's formula, which a scheduler may read.
    fn step(&mut self, builder: &mut Builder, job: &Job, progress: Node) -> Step;

    fn workspace<'s>(&'s self, model: &'s Model, compiled: &'s Compiled) -> Box<dyn Workspace + 's>;
}

/// The states of one thread's paths, by lane.
pub(super) trait Workspace {
    /// Puts a lane in a state for the next run of the program. `is_initial` says that it is the model's initial state.
    fn begin(&mut self, frame: &mut Frame, lane: usize, state: &State, is_initial: bool);

    /// The state that the last run of the program looked at.
    fn state(&self, frame: &Frame, lane: usize) -> Vec<i32>;

    /// Answers a `HostTask::Engine` for the lanes that hold a path, in ascending order.
    fn serve(&mut self, _frame: &mut Frame, _call: HostCall, _lanes: &[usize]) {}

    /// Moves on to the next states, once nothing needs the present ones.
    fn advance(&mut self, _frame: &mut Frame) {}
}

/// The engine for a job, and the reason for it. The choice depends on nothing else, so a seed always gives one result.
pub(super) fn choose(model: &Model, job: &Job) -> (Box<dyn Engine>, &'static str) {
    let lanes = |engine: LaneEngine, reason| (Box::new(engine) as Box<dyn Engine>, reason);
    let is_plain = job.bias.is_none() && matches!(job.choices, Choices::Uniform);
    let speedup = self_loops::speedup(model, job);
    match is_plain.then(|| Partition::if_it_pays(model, speedup.unwrap_or(1.0))) {
        Some(Some(partition)) => {
            (Box::new(SparseEngine::new(partition)), "a step touches few of the model's many commands")
        }
        _ if speedup.is_some() => {
            lanes(LaneEngine::skipping_self_loops(), "most steps change nothing, and it skips those")
        }
        Some(None) => {
            lanes(LaneEngine::default(), "evaluating every command costs less than tracking what a step changes")
        }
        None => lanes(LaneEngine::default(), "a scheduler or a bias needs every command's weight in every step"),
    }
}
