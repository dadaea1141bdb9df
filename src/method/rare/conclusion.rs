//! From samples to an outcome that admits what they cannot show.

use super::aim::LEAST_EFFECTIVE_SIZE;
use super::evidence::Evidence;
use super::look::Look;
use super::study::{Amount, Estimator, Study, break_if, name_of};
use super::weights::Weights;
use crate::error::Result;
use crate::method::details::Diagnostics;
use crate::method::remark::Rare;
use crate::method::{Answer, Details, Guarantee, Method, Options, Outcome, Remark, Task, monte_carlo};
use crate::simulate::pool::Ending;
use crate::stats::Interval;

/// An interval in doubt is made this many times wider.
const STRETCH: f64 = 3.0;

/// Precision beyond what was asked for is spent on a margin for large weights that were not drawn.
const SPARE_STRETCHES: [f64; 7] = [4.0, 3.2, 2.5, 2.0, 1.7, 1.4, 1.2];

/// The guided sweeps check another method to within this share of its value.
pub const CHECKED_WIDTH: f64 = 0.15;

/// A witness with a smaller effective sample size says nothing of how high the value can be.
const LEAST_WITNESS: f64 = 5.0;

/// The steps of the plain paths that give a bound where no method works.
const BOUND_STEPS: f64 = 3e7;

pub struct Conclusion {
    pub outcome: Outcome,
    pub weights: Weights,
    /// Whether the samples passed every check, and no other evidence contradicts them.
    pub is_trusted: bool,
    /// False if guided sweeps are among the witnesses, and leave it open whether a route is missing.
    pub is_confirmed: bool,
}

/// An independent estimate of the same value.
#[derive(Clone, Copy)]
pub struct Witness {
    pub method: Method,
    pub weights: Weights,
}

impl Witness {
    /// A method that fails misses paths, and so lies too low. Only a witness that lies higher is evidence against an interval.
    pub fn exceeds(&self, interval: Interval) -> bool {
        self.weights.at_least() > interval.high
    }

    /// The mean plus two standard errors, if there are enough samples to tell.
    fn at_most(&self) -> Option<f64> {
        let error = (self.weights.cautious_variance() / self.weights.count as f64).sqrt();
        (self.weights.effective_size() >= LEAST_WITNESS).then(|| self.weights.mean() * (1.0 + 2.0 * error))
    }

    /// Whether it has found about as much as the interval says, and hardly more.
    pub fn supports(&self, interval: Interval) -> bool {
        self.at_most().is_some_and(|most| (interval.low..=1.05 * interval.high).contains(&most))
    }
}

/// Runs the estimator on fresh paths as far as the aim asks, or until it is still in doubt after `patience` steps. An estimate
/// by another method than the guided one is checked against the guided witness.
pub fn estimate(
    study: &Study,
    look: &Look,
    estimator: &dyn Estimator,
    witnesses: &[Witness],
    patience: f64,
) -> Result<Conclusion> {
    let _phase = crate::watch::phase("estimating");
    let (task, aim, unit, method) = (study.task, study.aim, estimator.unit(), estimator.method());
    let stream = task.stream.phase("estimate").phase(name_of(method));
    let (price, patience) = (estimator.price(study), if aim.samples.is_none() { patience } else { f64::INFINITY });
    let judge = |evidence: &mut Evidence| {
        aim.judge(estimator, price, evidence)?;
        break_if(price * evidence.effort.work() >= patience && !evidence.doubts(unit).is_empty())
    };
    let (evidence, ending) = estimator.gather(task, stream, aim.samples.map_or(Amount::Open, Amount::Paths), &judge)?;
    study.spend(evidence.effort);
    let (weights, doubts) = (evidence.weights(), evidence.doubts(unit));
    if weights.effective_size() < LEAST_EFFECTIVE_SIZE {
        let outcome = plain_bound(study, look, why_unusable(estimator, &weights))?;
        return Ok(Conclusion { outcome, weights, is_trusted: false, is_confirmed: false });
    }

    let (value, mut warnings) = (weights.mean().min(1.0), Vec::new());
    let mut interval = weights.interval(aim.risk, 1.0);
    if doubts.is_empty() {
        let mut wider = SPARE_STRETCHES.iter().map(|&stretch| weights.interval(aim.risk, stretch));
        let has_spare = aim.samples.is_none() && aim.threshold.is_none();
        interval = wider.find(|&wider| has_spare && aim.is_met_by(value, wider)).unwrap_or(interval);
    } else if ending == Ending::Stopped || evidence.is_top_heavy(unit) {
        interval = weights.interval(aim.risk, STRETCH);
        interval.high = interval.high.max(look.plausible().high);
        warnings.push(Rare::MayBeTooLow(doubts));
    } else {
        interval = weights.interval(aim.risk, STRETCH);
        warnings.push(Rare::Widened { times: STRETCH, doubts });
    }
    interval.high = (interval.high + evidence.undecided_share()).min(1.0);
    let (own, plausible) = (interval, look.plausible());
    if plausible.low > own.high || plausible.high < own.low {
        warnings.push(Rare::PlainPathsDisagree { hits: look.hits, paths: look.effort.paths });
        interval = interval.hull(plausible);
    }
    let from_tuning = estimator.witness().map(|weights| Witness { method, weights });
    for witness in witnesses.iter().chain(&from_tuning).filter(|witness| witness.exceeds(own)) {
        let other = Some(witness.method).filter(|&other| other != method);
        warnings.push(Rare::HigherEstimate { method: other, value: witness.weights.mean() });
        interval = interval.hull(witness.weights.interval(aim.risk, STRETCH));
    }
    let is_trusted = warnings.is_empty();
    let explored = witnesses.iter().find(|witness| witness.method == Method::Guided);
    // A check that is finer than the sweeps can afford would warn of every narrow interval.
    let checked = own.hull(Interval::new(value * (1.0 - CHECKED_WIDTH), value * (1.0 + CHECKED_WIDTH)));
    let unsure = explored.filter(|explored| !explored.exceeds(own) && !explored.supports(checked));
    if let Some(explored) = unsure {
        warnings.push(Rare::Unconfirmed { explored: explored.weights.mean() });
        interval.high = interval.high.max(explored.at_most().unwrap_or(0.0)).min(1.0);
    }
    let verdict = aim.threshold.map(|threshold| threshold.verdict(interval.low, interval.high));
    let answer = verdict.map_or(Answer::Number(value), |verdict| verdict.map_or(Answer::Undecided, Answer::Truth));
    if evidence.undecided > 0 {
        warnings.push(Rare::PathsCutOff { undecided: evidence.undecided });
    }
    if ending == Ending::Stopped && !aim.is_met_by(value, interval) {
        warnings.push(Rare::StoppedEarly);
    }
    let mut outcome = Outcome {
        interval: Some(interval.ends()),
        confidence: Some(task.options.confidence),
        undecided: evidence.undecided,
        remarks: warnings.into_iter().map(Remark::warning).collect(),
        details: Details { diagnostics: Some(diagnostics(&weights)), ..estimator.tuned() },
        ..Outcome::new(answer, method, Guarantee::Asymptotic)
    };
    estimator.describe(&evidence, &mut outcome);
    Ok(Conclusion { outcome, weights, is_trusted, is_confirmed: unsure.is_none() })
}

fn why_unusable(estimator: &dyn Estimator, weights: &Weights) -> Rare {
    let (method, unit, samples) = (estimator.method(), estimator.unit(), weights.count);
    if weights.hits == 0 {
        return Rare::NoHit { method, samples, unit };
    }
    let (effective_size, largest_share) = (weights.effective_size(), weights.largest_share());
    Rare::EstimateRefused { method, value: weights.mean(), samples, unit, effective_size, largest_share }
}

fn diagnostics(weights: &Weights) -> Diagnostics {
    let (effective_sample_size, largest_share) = (weights.effective_size(), weights.largest_share());
    Diagnostics { samples: weights.count, effective_sample_size, largest_share }
}

/// A sound interval from a fixed number of plain paths, for when no rare-event method can be trusted.
pub fn plain_bound(study: &Study, look: &Look, why: Rare) -> Result<Outcome> {
    let paths = study.aim.samples.unwrap_or((BOUND_STEPS / look.length()).clamp(256.0, 4e6) as u64);
    let mut outcome = plain(study, &Options { samples: Some(paths), ..study.task.options.clone() })?;
    if outcome.paths < look.effort.paths && study.aim.samples.is_none() && study.aim.threshold.is_none() {
        // The time ran out, and the look knows more.
        (outcome.answer, outcome.interval) = (Answer::Number(look.share()), Some(look.plausible().ends()));
    }
    if outcome.undecided == 0 {
        // They would advise the methods that have just failed.
        outcome.remarks.retain(|remark| !remark.is_warning);
    }
    outcome.remarks.insert(0, Remark::warning(why));
    Ok(outcome)
}

pub fn plain(study: &Study, options: &Options) -> Result<Outcome> {
    monte_carlo::estimate(Task { options, ..study.task }, &study.quantity, study.aim.threshold)
}
