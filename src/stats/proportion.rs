//! Intervals and tests for a probability.

use statrs::function::beta::beta_reg;

use super::{Interval, Precision, last_excluded};

/// The exact interval for a number of trials that was fixed beforehand.
pub fn clopper_pearson(hits: u64, trials: u64, risk: f64) -> Interval {
    if trials == 0 {
        return Interval::UNIT;
    }
    let (share, hits, misses) = (hits as f64 / trials as f64, hits as f64, (trials - hits) as f64);
    let low = last_excluded(0.0, share, |p| binomial_tail(hits, misses, p, 1.0 - p) <= risk / 2.0);
    let high = last_excluded(1.0, share, |p| binomial_tail(misses, hits, 1.0 - p, p) <= risk / 2.0);
    Interval { low, high }
}

/// The probability of at least this many hits, if that is more than expected. A hit has chance `p`, and a miss `q`.
///
/// The terms are summed here because the incomplete beta function of `statrs` stops converging beyond some 100,000 trials.
fn binomial_tail(hits: f64, misses: f64, p: f64, q: f64) -> f64 {
    let trials = hits + misses;
    if trials < 1000.0 {
        return beta_reg(hits, misses + 1.0, p);
    }
    let (ln_p, ln_q) = if p < q { (p.ln(), (-p).ln_1p()) } else { ((-q).ln_1p(), q.ln()) };
    let first = if misses == 0.0 {
        hits * ln_p
    } else {
        // Stirling's form of the first term keeps its digits where differences of log-gammas would not.
        let share = hits / trials;
        let divergence = hits * (share.ln() - ln_p) + misses * ((-share).ln_1p() - ln_q);
        let spread = std::f64::consts::TAU * hits * misses / trials;
        stirling_error(trials) - stirling_error(hits) - stirling_error(misses) - divergence - 0.5 * spread.ln()
    };
    let (mut term, mut sum, mut further) = (1.0, 1.0, 0.0);
    while term > 1e-14 * sum {
        term *= (misses - further) / (hits + further + 1.0) * (p / q);
        sum += term;
        further += 1.0;
    }
    first.exp() * sum
}

/// `ln(n!)` less Stirling's approximation of it.
fn stirling_error(n: f64) -> f64 {
    if n > 50.0 {
        return (1.0 / 12.0 - 1.0 / (360.0 * n * n)) / n;
    }
    statrs::function::gamma::ln_gamma(n + 1.0) - n * n.ln() + n - 0.5 * (std::f64::consts::TAU * n).ln()
}

/// The logarithm of how much likelier the counts are under `alternative` than under `null`.
fn log_likelihood_ratio(hits: f64, misses: f64, alternative: f64, null: f64) -> f64 {
    let term = |count: f64, change: f64| if count > 0.0 { count * change.max(-1.0).ln_1p() } else { 0.0 };
    term(hits, (alternative - null) / null) + term(misses, (null - alternative) / (1.0 - null))
}

/// The weight of the alternative that is aimed at the precision asked for.
const AIMED_WEIGHT: f64 = 0.85;
/// The other alternatives shift the log-odds by 4, 2, 1 and so on.
const TILTS: usize = 20;

/// Intervals that all cover at once, so that a run may stop at any time and for any reason. They hold for the mean of
/// any variable in [0, 1], with its sum as the hits.
///
/// A probability is excluded once a mixture of likelihood ratios against it reaches `2 / risk`, which for the true one
/// ever happens on either side with probability at most `risk / 2` (Ville's inequality). Each ratio is monotone in the
/// probability, so what remains is an interval. One alternative lies exactly the wanted half-width away, and gives
/// Chernoff's sample size with no penalty for looking early; the others serve a run that stops at another width.
#[derive(Clone, Copy, Debug)]
pub struct ProportionSequence {
    pub risk: f64,
    /// The precision that the sequence reaches soonest. It must be chosen before the sample is seen.
    pub aim: Option<Precision>,
}

impl ProportionSequence {
    pub fn interval(&self, hits: f64, trials: f64) -> Interval {
        if trials == 0.0 {
            return Interval::UNIT;
        }
        let share = hits / trials;
        let end = |outer: f64, towards: f64| {
            let tilts: [(f64, f64); TILTS] = std::array::from_fn(|halvings| {
                let tilt = towards * 4.0 / f64::from(1 << halvings);
                (tilt, tilt.exp_m1())
            });
            last_excluded(outer, share, |null| {
                let ratios = tilts.iter().map(|(tilt, gain)| (tilt * hits - trials * (null * gain).ln_1p()).exp());
                let mut evidence = ratios.sum::<f64>() / TILTS as f64;
                if let Some(aim) = self.aim {
                    let aimed = log_likelihood_ratio(hits, trials - hits, alternative(aim, null, towards), null);
                    evidence = AIMED_WEIGHT * aimed.exp() + (1.0 - AIMED_WEIGHT) * evidence;
                }
                evidence >= 2.0 / self.risk
            })
        };
        Interval { low: end(0.0, 1.0), high: end(1.0, -1.0) }
    }

    /// How many trials make the interval around this share of hits as narrow as `aim`. It costs far less than `interval`.
    pub fn trials_needed(&self, share: f64) -> f64 {
        let half_width = self.aim.map_or(0.0, |aim| aim.half_width(share));
        if half_width == 0.0 {
            return f64::INFINITY;
        }
        let ends = [share - half_width, share + half_width].into_iter().filter(|&end| 0.0 < end && end < 1.0);
        let divergence = ends.map(|end| log_likelihood_ratio(share, 1.0 - share, share, end));
        (2.0 / (AIMED_WEIGHT * self.risk)).ln() / divergence.fold(f64::INFINITY, f64::min).max(0.0)
    }
}

/// The estimate, above `null` or below it, whose interval would end just at `null`.
fn alternative(aim: Precision, null: f64, towards: f64) -> f64 {
    if towards > 0.0 {
        (null + aim.absolute).max(null / (1.0 - aim.relative).max(0.0)).min(1.0)
    } else {
        (null - aim.absolute).min(null / (1.0 + aim.relative)).max(0.0)
    }
}

/// Wald's sequential probability ratio test. It errs with probability at most `risk` if the truth is at least
/// `indifference` away from `bound`, and may say either otherwise.
#[derive(Clone, Copy, Debug)]
pub struct Sprt {
    pub bound: f64,
    pub indifference: f64,
    pub risk: f64,
}

impl Sprt {
    /// Whether the probability lies above the bound, once the counts say.
    pub fn is_above(&self, hits: u64, trials: u64) -> Option<bool> {
        let (above, below) = ((self.bound + self.indifference).min(1.0), (self.bound - self.indifference).max(0.0));
        let evidence = log_likelihood_ratio(hits as f64, (trials - hits) as f64, above, below);
        if evidence.is_nan() {
            // The region is all of [0, 1], and both of its ends are refuted.
            return Some(hits as f64 > self.bound * trials as f64);
        }
        (evidence.abs() >= -self.risk.ln()).then_some(evidence > 0.0)
    }
}
