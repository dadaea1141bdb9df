//! Estimates along one or two initial variables, for a plot.

use serde::{Deserialize, Serialize};

/// A slice of the initial set through the state that a search found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// One or two.
    pub axes: Vec<ProfileAxis>,
    /// The grid of the axes' values, without the points that no initial state has.
    pub points: Vec<ProfilePoint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProfileAxis {
    pub variable: String,
    /// Ascending, and about evenly spaced.
    pub values: Vec<i32>,
    /// The variable's value in the state found.
    pub found: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProfilePoint {
    /// A value for each axis.
    pub at: Vec<i32>,
    /// It may be infinite, as may the ends of the interval.
    pub value: f64,
    pub interval: (f64, f64),
}
