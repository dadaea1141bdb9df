//! Remarks on rewards and long-run values that a rare or a slow transition carries.

use serde::{Deserialize, Serialize};

use super::CommandPlace;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stiff {
    Sweeps { sweeps: u64, size: u64, horizon: Option<f64> },
    OutOfReach,
    SpedUp { variables: u64, command: Option<CommandPlace>, factors: (f64, f64) },
    SpeedUpMatters,
    EstimatesDisagree { first: (f64, f64), second: (f64, f64) },
}
