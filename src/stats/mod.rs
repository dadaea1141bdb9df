//! Intervals, tests and stopping rules: numbers in, numbers out.
//!
//! A `risk` is one minus a confidence: the probability that an interval misses, or that a verdict is wrong.

mod betting;
mod magnitudes;
mod moments;
mod precision;
mod proportion;
mod quantiles;
#[cfg(test)]
mod tests;

pub use self::betting::{mean_at_least, mean_at_most};
pub use self::magnitudes::Magnitudes;
pub use self::moments::Moments;
pub use self::precision::Precision;
pub use self::proportion::{ProportionSequence, Sprt, clopper_pearson};
pub use self::quantiles::{normal_quantile, sequential_normal_quantile, student_quantile};
pub use crate::interval::Interval;

/// Moves from a point that is `excluded` towards one that is not, and returns the last excluded point found.
fn last_excluded(mut outer: f64, mut inner: f64, excluded: impl Fn(f64) -> bool) -> f64 {
    let centre = inner;
    loop {
        let middle = outer.midpoint(inner);
        if middle == outer || middle == inner || (outer - inner).abs() <= 1e-10 * (outer - centre).abs() {
            return outer;
        }
        if excluded(middle) { outer = middle } else { inner = middle }
    }
}
