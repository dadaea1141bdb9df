//! Picks among plain Monte Carlo, cross-entropy and splitting by pilot runs. Every cost is counted in steps.

use super::aim::least_steps;
use super::conclusion::{self, Rival};
use super::evidence::{Evidence, Unit};
use super::look::Look;
use super::prepare;
use super::study::{Amount, Estimator, Study, break_if};
use super::weights::Weights;
use crate::error::Result;
use crate::method::remark::Rare;
use crate::method::{Method, Outcome, Remark};

/// Plain Monte Carlo is sound, so it is kept if it needs no more steps than this, or if hits are this common.
const CHEAP_STEPS: f64 = 5e7;
pub const COMMON: f64 = 0.02;

/// It is also kept if it costs no more than this many times the best other method.
const WORTH_OF_SOUNDNESS: f64 = 3.0;

/// Steps that a method may spend on tuning itself, and on its pilot.
const TUNING_STEPS: f64 = 3e8;
const PILOT_STEPS: f64 = 2e7;

/// What the second method may spend at the least, as a check on the first.
const CHECK_STEPS: f64 = 4e6;

/// A pilot that lies this many times above the other is looked into.
const SUSPICIOUS: f64 = 1.5;

/// Splitting goes first where a biased step costs more than this many of its own.
const DEAR: f64 = 4.0;

struct Candidate<'a> {
    estimator: Box<dyn Estimator + 'a>,
    pilot: Evidence,
    /// The steps that the estimate is expected to take.
    cost: f64,
}

pub fn estimate(study: &Study, look: &Look) -> Result<Outcome> {
    let plain_cost = |value: f64| match study.aim.samples {
        Some(samples) if samples as f64 * value >= 100.0 => 0.0,
        Some(_) => f64::INFINITY,
        None => study.aim.plain_paths(value) * look.length() * study.price(Unit::Replication),
    };
    let is_plain_enough = |value: f64| plain_cost(value) <= CHEAP_STEPS;
    let is_seen = look.hits >= 4;
    let needs_no_hits = study.aim.samples.is_none() && is_plain_enough(0.0) && is_plain_enough(look.plausible().high);
    if look.share() >= COMMON || (is_seen && is_plain_enough(look.share())) || needs_no_hits {
        return conclusion::plain(study, study.task.options);
    }
    if look.undecided > look.hits {
        let why = Rare::HiddenByCutOff { undecided: look.undecided, paths: look.effort.paths };
        return conclusion::plain_bound(study, look, why);
    }

    let candidates = audition(study, look)?;
    let Some(best) = candidates.first() else {
        if is_seen {
            return conclusion::plain(study, study.task.options);
        }
        let why = match study.task.pool.reached(study.task.limit) {
            true => Rare::StoppedWithoutPath,
            false => Rare::NoPathFound,
        };
        return conclusion::plain_bound(study, look, why);
    };
    let value = best.weights().mean();
    let mut outcome = if plain_cost(value) <= CHEAP_STEPS.max(WORTH_OF_SOUNDNESS * best.cost).min(10.0 * CHEAP_STEPS) {
        conclusion::plain(study, study.task.options)?
    } else {
        conclude(study, look, &candidates)?
    };
    let forecast = |candidate: &Candidate| (candidate.estimator.method(), candidate.weights().mean(), candidate.cost);
    let mut notes = vec![
        Rare::Picked { method: outcome.method, hits: look.hits, paths: look.effort.paths },
        Rare::Pilots(candidates.iter().map(forecast).collect()),
    ];
    if let [first, second] = &candidates[..]
        && second.lies_below(first)
    {
        notes.push(Rare::PilotsDisagree { lower: second.estimator.method() });
    }
    outcome.remarks.splice(0..0, notes.into_iter().map(Remark::note));
    Ok(outcome)
}

/// The methods that found the event, the most promising first.
fn audition<'a>(study: &Study<'a>, look: &Look) -> Result<Vec<Candidate<'a>>> {
    let mut order = [(Method::CrossEntropy, Unit::Path), (Method::Splitting, Unit::Replication)];
    if study.price(Unit::Path) > DEAR * study.price(Unit::Replication) {
        order.reverse();
    }
    let mut candidates: Vec<Candidate> = Vec::new();
    for (method, unit) in order {
        // The second method can only win if it is cheaper than what is already at hand, or finds more.
        let allowance = candidates.first().map_or(TUNING_STEPS, |first| {
            let least = if first.missing_ways() > 0 { CHEAP_STEPS } else { CHECK_STEPS };
            (first.cost / 2.0).clamp(least, TUNING_STEPS)
        });
        let steps = allowance / study.price(unit);
        if (candidates.is_empty() || steps >= CHECK_STEPS.min(allowance / DEAR))
            && let Some(estimator) = prepare(study, look, method, steps)?.filter(|found| found.sample_work() <= steps)
        {
            candidates.extend(Candidate::after_pilot(study, estimator, steps.min(PILOT_STEPS))?);
        }
    }
    candidates.sort_by(|a, b| a.missing_ways().cmp(&b.missing_ways()).then(a.cost.total_cmp(&b.cost)));
    if let [first, second] = &mut candidates[..] {
        // A short pilot that lies well above the other may be luck, or may have found what the other misses.
        let suspicious = SUSPICIOUS * first.weights().mean();
        if second.weights().mean() > suspicious && !first.lies_below(second) {
            second.rerun(study, suspicious)?;
        }
        if first.lies_below(second) {
            candidates.reverse();
        }
    }
    Ok(candidates)
}

impl<'a> Candidate<'a> {
    /// `None` if the pilot has no hit.
    fn after_pilot(study: &Study, estimator: Box<dyn Estimator + 'a>, steps: f64) -> Result<Option<Self>> {
        let (pilot, unit) = (study.pilot(&*estimator, steps)?, estimator.unit());
        let weights = pilot.weights();
        if weights.hits == 0 {
            return Ok(None);
        }
        let for_width = pilot.cost() * study.aim.size(weights.mean());
        let cost =
            study.price(unit) * for_width.max(pilot.effort.work()) * if pilot.is_lopsided(unit) { 10.0 } else { 1.0 };
        let cost = if estimator.is_confirmed() { cost } else { 10.0 * cost.max(least_steps(&*estimator)) };
        Ok(Some(Self { estimator, pilot, cost }))
    }

    /// A longer pilot, which ends once it can be trusted or is seen to lie below `bound`.
    fn rerun(&mut self, study: &Study, bound: f64) -> Result<()> {
        let (task, unit) = (study.tuning("second pilot"), self.estimator.unit());
        let steps = TUNING_STEPS / study.price(unit);
        let judge = |pilot: &mut Evidence| {
            // By itself, a short run of skewed samples is mostly low.
            let mut both = self.pilot.clone();
            both.merge(pilot);
            let is_low = pilot.weights().count >= 8 && both.weights().mean() < bound;
            break_if(is_low || pilot.effort.work() >= steps || pilot.doubts(unit).is_empty())
        };
        let (pilot, _) = self.estimator.gather(task, task.stream, Amount::Open, &judge)?;
        study.spend(pilot.effort);
        self.pilot.merge(&pilot);
        Ok(())
    }

    fn weights(&self) -> Weights {
        self.pilot.weights()
    }

    fn missing_ways(&self) -> usize {
        self.estimator.missing_ways().len()
    }

    fn lies_below(&self, other: &Self) -> bool {
        self.weights().lies_below(&other.weights())
    }

    fn as_rival(&self, patience: f64) -> Rival {
        Rival { method: self.estimator.method(), weights: self.weights(), patience }
    }
}

/// Estimates by the best candidate, and by the other if the first fails its checks.
fn conclude(study: &Study, look: &Look, candidates: &[Candidate]) -> Result<Outcome> {
    let (best, other) = (&candidates[0], candidates.get(1));
    let rival = other.map(|other| other.as_rival(other.cost.max(PILOT_STEPS)));
    let first = conclusion::estimate(study, look, &*best.estimator, Some(&best.pilot), rival)?;
    let can_stand_in = |other: &&Candidate| {
        other.cost <= (10.0 * study.work()).max(CHEAP_STEPS) && other.missing_ways() <= best.missing_ways()
    };
    let Some(other) = other.filter(can_stand_in).filter(|_| !first.is_trusted && study.aim.samples.is_none()) else {
        return Ok(first.outcome);
    };
    let mut second = conclusion::estimate(study, look, &*other.estimator, None, Some(best.as_rival(f64::INFINITY)))?;
    if !second.is_trusted {
        return Ok(first.outcome);
    }
    second.outcome.note(Rare::SetAside(best.estimator.method()));
    Ok(second.outcome)
}
