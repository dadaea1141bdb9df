//! How many standard errors an asymptotic interval spans.

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// The value that a standard normal variable exceeds in size with probability `risk`: 2.576 for 0.01.
pub fn normal_quantile(risk: f64) -> f64 {
    -Normal::standard().inverse_cdf(risk / 2.0)
}

/// The same for Student's distribution; infinite with no degree of freedom.
pub fn student_quantile(risk: f64, freedom: u64) -> f64 {
    let freedom = freedom as f64;
    if freedom < 200.0 {
        return StudentsT::new(0.0, 1.0, freedom).map_or(f64::INFINITY, |student| -student.inverse_cdf(risk / 2.0));
    }
    // Fisher's expansion is right to five digits here, and far quicker than inverting the distribution.
    let z = normal_quantile(risk);
    z * (1.0 + (z * z + 1.0) / (4.0 * freedom) + (5.0 * z.powi(4) + 16.0 * z * z + 3.0) / (96.0 * freedom * freedom))
}

/// In place of `normal_quantile` for a test that looks again and again: Robbins's normal mixture, which a standardised
/// mean of normal variables ever crosses with probability `risk`.
pub fn sequential_normal_quantile(risk: f64, count: u64) -> f64 {
    const PRIOR_COUNT: f64 = 200.0;
    let ratio = count as f64 / PRIOR_COUNT;
    ((1.0 + 1.0 / ratio) * (ratio.ln_1p() - 2.0 * risk.ln())).sqrt()
}
