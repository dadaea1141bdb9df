//! The interface of a simulation engine, and the one place that picks an engine.
//!
//! An engine holds the states of paths and takes the model's steps. Clocks, monitors and rewards are the same lane program
//! under every engine, so an engine first adds its part to that program, and then gives each thread a `Workspace`.

mod lanes;
mod sparse;

pub(super) use self::lanes::LaneEngine;
pub(super) use self::sparse::SparseEngine;
use super::compile::{Builder, Compiled, Exits, Step};
use super::lanes::{Frame, HostCall, Node};
use super::sparse::Partition;
use super::{Choices, Job};
use crate::model::{Model, State};

/// A way to take a model's steps. `compile` calls `exits` and then `step`, once each; after that the engine is immutable.
pub(super) trait Engine: Send + Sync {
    fn name(&self) -> &'static str;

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
    let lanes = |reason| (Box::new(LaneEngine::default()) as Box<dyn Engine>, reason);
    if job.bias.is_some() || !matches!(job.choices, Choices::Uniform) {
        return lanes("a scheduler or a bias needs every command's weight in every step");
    }
    match Partition::if_it_pays(model) {
        Some(partition) => (Box::new(SparseEngine::new(partition)), "a step touches few of the model's many commands"),
        None => lanes("evaluating every command costs less than tracking what a step changes"),
    }
}
