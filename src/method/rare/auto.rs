//! Picks among plain Monte Carlo, cross-entropy and splitting by pilot runs. Every cost is counted in steps.

use super::conclusion::{self, Rival, name_of};
use super::evidence::{DISAGREEMENT, Evidence, work};
use super::look::Look;
use super::study::{Estimator, Study, break_if};
use super::{cross_entropy, splitting};
use crate::error::Result;
use crate::method::Outcome;

/// Plain Monte Carlo is sound, so it is kept if it needs no more steps than this, or if hits are this common.
const CHEAP_STEPS: f64 = 1e8;
const COMMON: f64 = 0.02;

/// It is also kept if it costs no more than this many times the best other method.
const WORTH_OF_SOUNDNESS: f64 = 3.0;

/// Steps that a method may spend on tuning itself, and on its pilot.
const TUNING_STEPS: f64 = 3e8;
const PILOT_STEPS: f64 = 5e7;

/// What splitting may spend on tuning at the least, as a check on a bias that looks good.
const CHECK_STEPS: f64 = 1e7;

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
        None => study.aim.plain_paths(value) * look.length(),
    };
    let is_plain_enough = |value: f64| plain_cost(value) <= CHEAP_STEPS;
    let is_seen = look.hits >= 4;
    let needs_no_hits = study.aim.samples.is_none() && is_plain_enough(0.0) && is_plain_enough(look.plausible().high);
    if look.share() >= COMMON || (is_seen && is_plain_enough(look.share())) || needs_no_hits {
        return conclusion::plain(study, study.task.options);
    }
    if look.undecided > look.hits {
        let why = format!("{} of {} paths were cut off, which hides a rarer event", look.undecided, look.effort.paths);
        return conclusion::plain_bound(study, look, why);
    }

    let candidates = audition(study, look)?;
    let Some(best) = candidates.first() else {
        if is_seen {
            return conclusion::plain(study, study.task.options);
        }
        let why = "no method found a path to the event, so its probability may be 0";
        return conclusion::plain_bound(study, look, why.into());
    };
    let value = best.pilot.weights().mean();
    let mut outcome = if plain_cost(value) <= CHEAP_STEPS.max(WORTH_OF_SOUNDNESS * best.cost).min(10.0 * CHEAP_STEPS) {
        conclusion::plain(study, study.task.options)?
    } else {
        conclude(study, look, &candidates)?
    };
    let forecast = |candidate: &Candidate| {
        let (name, mean) = (name_of(candidate.estimator.method()), candidate.pilot.weights().mean());
        format!("{name} gave {mean:.1e} and would need {:.0e} steps", candidate.cost)
    };
    let mut notes = vec![
        format!("picked {}, as {} of {} plain paths hit", name_of(outcome.method), look.hits, look.effort.paths),
        format!("in pilot runs, {}", candidates.iter().map(forecast).collect::<Vec<_>>().join("; ")),
    ];
    if let [first, second] = &candidates[..]
        && lies_below(second, first)
    {
        let name = name_of(second.estimator.method());
        notes.push(format!("the pilots disagree; {name} lies lower, as a method does that misses some paths to the event"));
    }
    outcome.notes.splice(0..0, notes);
    Ok(outcome)
}

/// The methods that found the event, the most promising first.
fn audition<'a>(study: &Study<'a>, look: &Look) -> Result<Vec<Candidate<'a>>> {
    let mut candidates = Vec::new();
    if let Some(sampling) = cross_entropy::learn(study, look, TUNING_STEPS)? {
        candidates.extend(Candidate::after_pilot(study, Box::new(sampling), PILOT_STEPS)?);
    }
    // Splitting can only win if it is cheaper than what is already at hand.
    let allowance = candidates.first().map_or(TUNING_STEPS, |first| (first.cost / 2.0).clamp(CHECK_STEPS, TUNING_STEPS));
    if let Some(splitting) = splitting::plan(study, allowance)?.filter(|plan| plan.replication_work() <= allowance) {
        candidates.extend(Candidate::after_pilot(study, Box::new(splitting), allowance)?);
    }
    if let [first, second] = &candidates[..]
        && !lies_below(second, first)
        && (lies_below(first, second) || second.cost < first.cost)
    {
        candidates.reverse();
    }
    Ok(candidates)
}

fn lies_below(a: &Candidate, b: &Candidate) -> bool {
    let [a, b] = [a, b].map(|candidate| candidate.pilot.weights().interval(DISAGREEMENT, 1.0));
    a.high < b.low
}

impl<'a> Candidate<'a> {
    /// `None` if the pilot has no hit.
    fn after_pilot(study: &Study, estimator: Box<dyn Estimator + 'a>, steps: f64) -> Result<Option<Self>> {
        let (task, unit) = (study.tuning(name_of(estimator.method())), estimator.unit());
        let judge = |pilot: &mut Evidence| break_if(work(pilot.effort) >= steps || pilot.doubts(unit).is_empty());
        let (pilot, _) = estimator.gather(task, task.stream.phase("pilot"), None, &judge)?;
        study.spend(pilot.effort);
        let weights = pilot.weights();
        if weights.hits == 0 {
            return Ok(None);
        }
        let for_width = pilot.cost() * study.aim.size(weights.mean());
        let cost = for_width.max(work(pilot.effort)) * if pilot.is_lopsided(unit) { 10.0 } else { 1.0 };
        Ok(Some(Self { estimator, pilot, cost }))
    }

    fn as_rival(&self) -> Rival {
        Rival { method: self.estimator.method(), weights: self.pilot.weights() }
    }
}

/// Estimates by the best candidate, and by the other if the first fails its checks.
fn conclude(study: &Study, look: &Look, candidates: &[Candidate]) -> Result<Outcome> {
    let (best, other) = (&candidates[0], candidates.get(1));
    let first = conclusion::estimate(study, look, &*best.estimator, other.map(Candidate::as_rival))?;
    let is_affordable = |other: &&Candidate| other.cost <= (10.0 * study.work()).max(CHEAP_STEPS);
    let Some(other) = other.filter(is_affordable).filter(|_| !first.is_trusted && study.aim.samples.is_none()) else {
        return Ok(first.outcome);
    };
    let mut second = conclusion::estimate(study, look, &*other.estimator, Some(best.as_rival()))?;
    if !second.is_trusted {
        return Ok(first.outcome);
    }
    let name = name_of(best.estimator.method());
    second.outcome.notes.push(format!("an estimate by {name} was set aside, because it failed its checks"));
    Ok(second.outcome)
}
