//! From samples to an outcome that admits what they cannot show.

use super::aim::{LEAST_EFFECTIVE_SIZE, least_steps};
use super::evidence::Evidence;
use super::look::Look;
use super::study::{Amount, Estimator, Study, break_if, name_of};
use super::weights::Weights;
use crate::error::Result;
use crate::method::details::Diagnostics;
use crate::method::remark::{Doubt, Rare};
use crate::method::{Answer, Details, Guarantee, Method, Options, Outcome, Remark, Task, monte_carlo};
use crate::simulate::pool::Ending;
use crate::stats::Interval;

/// An interval in doubt is made this many times wider.
const STRETCH: f64 = 3.0;

/// Precision beyond what was asked for is spent on a margin for large weights that were not drawn.
const SPARE_STRETCHES: [f64; 7] = [4.0, 3.2, 2.5, 2.0, 1.7, 1.4, 1.2];

/// The steps of the plain paths that give a bound where no method works.
const BOUND_STEPS: f64 = 3e7;

pub struct Conclusion {
    pub outcome: Outcome,
    /// Whether the samples passed every check.
    pub is_trusted: bool,
}

/// An independent estimate by another method.
#[derive(Clone, Copy)]
pub struct Rival {
    pub method: Method,
    pub weights: Weights,
    /// A run that is still in doubt after this many steps gives way to the rival.
    pub patience: f64,
}

/// Runs the estimator on fresh paths, as far as the aim asks. The pilot's paths count only if the run is stopped early.
pub fn estimate(
    study: &Study,
    look: &Look,
    estimator: &dyn Estimator,
    pilot: Option<&Evidence>,
    rival: Option<Rival>,
) -> Result<Conclusion> {
    let (task, aim, unit, method) = (study.task, study.aim, estimator.unit(), estimator.method());
    let stream = task.stream.phase("estimate").phase(name_of(method));
    let price = study.price(unit);
    let patience = rival.filter(|_| aim.samples.is_none()).map_or(f64::INFINITY, |rival| rival.patience);
    let judge = |evidence: &mut Evidence| {
        aim.judge(estimator, price, evidence)?;
        break_if(price * evidence.effort.work() >= patience && !evidence.doubts(unit).is_empty())
    };
    let (mut evidence, ending) =
        estimator.gather(task, stream, aim.samples.map_or(Amount::Open, Amount::Paths), &judge)?;
    study.spend(evidence.effort);
    if let (Ending::Stopped, Some(pilot)) = (ending, pilot) {
        evidence.merge(pilot);
    }
    let (weights, mut doubts) = (evidence.weights(), evidence.doubts(unit));
    let is_unchecked = !estimator.is_confirmed() && price * evidence.effort.work() < least_steps(estimator);
    doubts.extend(is_unchecked.then_some(Doubt::TuningUnsettled));
    if weights.effective_size() < LEAST_EFFECTIVE_SIZE {
        let outcome = plain_bound(study, look, why_unusable(estimator, &weights))?;
        return Ok(Conclusion { outcome, is_trusted: false });
    }

    let (value, mut warnings) = (weights.mean().min(1.0), Vec::new());
    let mut interval = weights.interval(aim.risk, 1.0);
    if doubts.is_empty() {
        let mut wider = SPARE_STRETCHES.iter().map(|&stretch| weights.interval(aim.risk, stretch));
        let has_spare = aim.samples.is_none() && aim.threshold.is_none();
        interval = wider.find(|&wider| has_spare && aim.is_met_by(value, wider)).unwrap_or(interval);
    } else if is_unchecked || ending == Ending::Stopped || evidence.is_top_heavy(unit) {
        interval = weights.interval(aim.risk, STRETCH);
        interval.high = interval.high.max(look.plausible().high);
        warnings.push(Rare::MayBeTooLow(doubts));
    } else {
        interval = weights.interval(aim.risk, STRETCH);
        warnings.push(Rare::Widened { times: STRETCH, doubts });
    }
    if !estimator.missing_ways().is_empty() {
        interval.high = interval.high.max(look.plausible().high);
        warnings.push(Rare::MissingWays(estimator.missing_ways().to_vec()));
    }
    interval.high = (interval.high + evidence.undecided_share()).min(1.0);
    let witness = estimator.witness().map(|weights| (None, weights));
    let others = witness.into_iter().chain(rival.map(|rival| (Some(rival.method), rival.weights)));
    for (objection, other) in objections(study, look, others, &weights, interval) {
        warnings.push(objection);
        interval = interval.hull(other);
    }
    let is_trusted = warnings.is_empty();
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
    Ok(Conclusion { outcome, is_trusted })
}

fn why_unusable(estimator: &dyn Estimator, weights: &Weights) -> Rare {
    let (method, unit, samples) = (estimator.method(), estimator.unit(), weights.count);
    if weights.hits == 0 {
        return Rare::NoHit { method, samples, unit };
    }
    let (effective_size, largest_share) = (weights.effective_size(), weights.largest_share());
    Rare::EstimateRefused { method, value: weights.mean(), samples, unit, effective_size, largest_share }
}

/// Other evidence that contradicts the interval, with the values that it supports.
fn objections(
    study: &Study,
    look: &Look,
    others: impl Iterator<Item = (Option<Method>, Weights)>,
    own: &Weights,
    interval: Interval,
) -> Vec<(Rare, Interval)> {
    let mut objections = Vec::new();
    let plausible = look.plausible();
    if plausible.low > interval.high || plausible.high < interval.low {
        objections.push((Rare::PlainPathsDisagree { hits: look.hits, paths: look.effort.paths }, plausible));
    }
    // A method that fails misses paths, and so lies too low. Only a rival that lies higher is evidence against this one.
    for (method, weights) in others.filter(|(_, other)| own.lies_below(other) && other.mean() > interval.high) {
        objections
            .push((Rare::HigherEstimate { method, value: weights.mean() }, weights.interval(study.aim.risk, STRETCH)));
    }
    objections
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
