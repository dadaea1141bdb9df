//! Explicit state spaces, and values with a certified error.

pub mod graph;
pub mod matrix;

use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{Model, State, Value};
use crate::property::Query;
use crate::watch::Limit;

#[derive(Clone, Copy, Default)]
pub struct Settings<'a> {
    /// The default fits in memory.
    pub max_states: Option<u64>,
    /// The relative error to certify; 1e-6 by default.
    pub precision: Option<f64>,
    /// Whether an MDP's choices are taken with equal probability, whatever the query's goal.
    pub uniform: bool,
    /// A kept scheduler that makes an MDP's choices.
    pub scheduler: Option<&'a Scheduler>,
    /// In place of the model's initial states.
    pub start: Option<&'a State>,
}

#[derive(Clone, Copy, Debug)]
pub struct Certified {
    pub value: Value,
    /// For a number, or for the quantity that a threshold tests.
    pub interval: Option<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub struct Solution {
    /// The value; or the least one, if the answer is a range.
    pub value: Certified,
    /// The greatest value, if the answer is a range.
    pub greatest: Option<Certified>,
    pub states: u64,
    pub transitions: u64,
    pub initial_states: u64,
    pub warnings: Vec<String>,
}

/// Builds the state space on first use, and keeps it (or its failure) for later queries.
pub struct Engine<'a> {
    model: &'a Model,
    settings: Settings<'a>,
}

impl<'a> Engine<'a> {
    pub fn new(model: &'a Model, settings: Settings<'a>) -> Self {
        Self { model, settings }
    }

    pub fn solve(&mut self, _query: &Query, _limit: Limit) -> Result<Solution> {
        todo!()
    }
}
