//! Estimates and tests from independent paths.

use super::{Outcome, Task};
use crate::error::Result;
use crate::property::{Quantity, Threshold};

/// Estimates a quantity from the task's start and under its scheduler, or tests it against a threshold, as precisely as
/// the options ask and the limit allows.
pub fn estimate(_task: Task, _quantity: &Quantity, _threshold: Option<Threshold>) -> Result<Outcome> {
    todo!()
}

/// `--max-steps`, or its default for this quantity.
pub fn max_steps(_task: Task, _quantity: &Quantity) -> u64 {
    todo!()
}
