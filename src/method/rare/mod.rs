//! Probabilities too small for plain simulation.

use super::{Outcome, Task};
use crate::error::Result;
use crate::property::{Goal, PathFormula, Threshold};

/// Estimates a probability by the rare-event method that the options name. Under `Method::Auto` (with `--relative` or
/// `--bias`) it first looks whether hits are too few, and leaves the work to plain Monte Carlo if they are not.
pub fn estimate(_task: Task, _path: &PathFormula, _threshold: Option<Threshold>) -> Result<Outcome> {
    todo!()
}

/// The same for the extreme over an MDP's schedulers.
pub fn optimise(_task: Task, _path: &PathFormula, _goal: Goal, _threshold: Option<Threshold>) -> Result<Outcome> {
    todo!()
}
