//! Picks among plain Monte Carlo, the guided method, cross-entropy and splitting. Every cost is counted in steps.
//!
//! Only the guided method looks for the routes that it has not been tuned to, so it goes first. Another method is used
//! if it is much cheaper and the guided sweeps support it, or if those are too dear and do not contradict it.

use super::conclusion::{self, Witness};
use super::evidence::{Evidence, Unit};
use super::guided::Guided;
use super::look::Look;
use super::study::{Estimator, Study};
use super::{EXPLORATION_STEPS, TUNING_STEPS, prepare};
use crate::error::Result;
use crate::method::remark::Rare;
use crate::method::{Method, Outcome, Remark};

/// Plain Monte Carlo is sound, so it is kept if it needs no more steps than this, or if hits are this common.
const CHEAP_STEPS: f64 = 5e7;
pub const COMMON: f64 = 0.02;

/// No other method is tried if the guided one needs no more steps than this.
const QUICK_STEPS: f64 = 1.5e8;

/// The most that another method may spend on tuning itself, and on its pilot.
const AUDITION_STEPS: f64 = 3e8;
const PILOT_STEPS: f64 = 2e7;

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
        tracing::info!("plain paths will do, as {} of {} hit", look.hits, look.effort.paths);
        return conclusion::plain(study, study.task.options);
    }

    let mut guided = Guided::explore(study, look, EXPLORATION_STEPS)?;
    let guided_cost = guided.as_ref().map_or(f64::INFINITY, Guided::cost);
    let is_hidden = look.undecided > look.hits;
    let tries_others = guided_cost > QUICK_STEPS && !is_hidden;
    tracing::info!("the guided method would need {guided_cost:.1e} steps; trying the others: {tries_others}");
    let candidates = if tries_others { audition(study, look, guided_cost)? } else { Vec::new() };
    let found = guided.as_ref().map(Guided::found).filter(|found| found.hits > 0);
    let mut pilots: Vec<_> = found.iter().map(|found| (Method::Guided, found.mean(), guided_cost)).collect();
    pilots.extend(candidates.iter().map(|other| (other.estimator.method(), other.pilot.weights().mean(), other.cost)));
    let value = pilots.iter().map(|(_, value, _)| *value).fold(0.0, f64::max);
    let least_cost = pilots.iter().map(|(.., cost)| *cost).fold(f64::INFINITY, f64::min);

    let mut notes = vec![Rare::Pilots(pilots)];
    // A plain step is several times as fast as the others' steps.
    let mut outcome = match value > 0.0 && plain_cost(value) <= (10.0 * least_cost).min(10.0 * CHEAP_STEPS) {
        true => Some(conclusion::plain(study, study.task.options)?),
        false => conclude(study, look, &mut guided, &candidates, &mut notes)?,
    };
    if let Some(outcome) = &mut outcome {
        notes.insert(0, Rare::Picked { method: outcome.method, hits: look.hits, paths: look.effort.paths });
        outcome.remarks.splice(0..0, notes.into_iter().map(Remark::note));
    }
    let why = match outcome {
        Some(outcome) => return Ok(outcome),
        None if is_seen => return conclusion::plain(study, study.task.options),
        None if is_hidden => Rare::HiddenByCutOff { undecided: look.undecided, paths: look.effort.paths },
        None if study.task.pool.reached(study.task.limit) => Rare::StoppedWithoutPath,
        None => Rare::NoPathFound,
    };
    conclusion::plain_bound(study, look, why)
}

/// The other methods that find the event, the cheapest first.
fn audition<'a>(study: &Study<'a>, look: &Look, mut least_cost: f64) -> Result<Vec<Candidate<'a>>> {
    let mut order = [(Method::CrossEntropy, Unit::Path), (Method::Splitting, Unit::Replication)];
    if study.price(Unit::Path) > 4.0 * study.price(Unit::Replication) {
        order.reverse();
    }
    let mut candidates = Vec::new();
    for (method, unit) in order {
        // A method can only win if it is cheaper than what is already at hand, and to replace the guided one, much cheaper.
        let share = if candidates.is_empty() { 20.0 } else { 2.0 };
        let steps = (least_cost / share).min(AUDITION_STEPS) / study.price(unit);
        let Some(estimator) = prepare(study, look, method, steps)?.filter(|found| found.sample_work() <= steps) else {
            continue;
        };
        let pilot = study.pilot(&*estimator, (steps / 2.0).min(PILOT_STEPS))?;
        let weights = pilot.weights();
        if weights.hits > 0 {
            let for_width = (pilot.cost() * study.aim.size(weights.mean())).max(pilot.effort.work());
            let cost = study.price(unit) * for_width * if pilot.is_lopsided(unit) { 10.0 } else { 1.0 };
            tracing::info!("a pilot of {method:?} gave {:.2e}, and it would need {cost:.1e} steps", weights.mean());
            least_cost = least_cost.min(cost);
            candidates.push(Candidate { estimator, pilot, cost });
        }
    }
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    Ok(candidates)
}

/// Estimates by each method that no other's evidence speaks against, the guided one last, until one passes its checks.
fn conclude(
    study: &Study,
    look: &Look,
    guided: &mut Option<Guided>,
    candidates: &[Candidate],
    notes: &mut Vec<Rare>,
) -> Result<Option<Outcome>> {
    let as_witness = |other: &Candidate| Witness { method: other.estimator.method(), weights: other.pilot.weights() };
    let mut witnesses: Vec<_> = candidates.iter().map(as_witness).collect();
    let guided_cost = guided.as_ref().map_or(f64::INFINITY, Guided::cost);
    let is_affordable = guided.as_ref().is_some_and(|guided| guided.is_affordable(study.task));
    let (found, mut doubted) = (guided.as_ref().map(Guided::found).unwrap_or_default(), None);
    // While the guided method can still finish, another must be worth the risk that the sweeps will not confirm it.
    let most_cost = guided_cost / if is_affordable { 10.0 } else { 2.0 };
    for candidate in candidates.iter().filter(|candidate| candidate.cost < most_cost) {
        let (method, pilot) = (candidate.estimator.method(), candidate.pilot.weights());
        let (span, mut explored) =
            (pilot.interval(study.aim.risk, 1.0), Witness { method: Method::Guided, weights: found });
        if let Some(guided) = guided.as_mut().filter(|_| !is_affordable) {
            explored.weights = guided.examine(study, &pilot)?;
        }
        let against = [&witnesses[..], &[explored]].concat();
        if explored.weights.mean() > span.high || against.iter().any(|witness| witness.exceeds(span)) {
            notes.push(Rare::PilotsDisagree { lower: method });
            continue;
        }
        let patience = (4.0 * candidate.cost).max(AUDITION_STEPS);
        let conclusion = conclusion::estimate(study, look, &*candidate.estimator, &against, patience)?;
        let is_accepted = conclusion.is_trusted && (conclusion.is_confirmed || !is_affordable);
        if is_accepted || study.task.pool.reached(study.task.limit) || study.aim.samples.is_some() {
            return Ok(Some(conclusion.outcome));
        }
        witnesses.push(Witness { method, weights: conclusion.weights });
        doubted = doubted.or(Some(conclusion.outcome));
    }
    let Some(guided) = guided.as_mut().filter(|guided| guided.has_hit()) else {
        let highest = candidates.iter().max_by(|a, b| a.pilot.weights().mean().total_cmp(&b.pilot.weights().mean()));
        let Some(highest) = highest.filter(|_| doubted.is_none()) else { return Ok(doubted) };
        witnesses.push(Witness { method: Method::Guided, weights: found });
        return Ok(Some(conclusion::estimate(study, look, &*highest.estimator, &witnesses, f64::INFINITY)?.outcome));
    };
    guided.train(study, TUNING_STEPS)?;
    let last = conclusion::estimate(study, look, guided, &witnesses, f64::INFINITY)?;
    let width = |outcome: &Outcome| outcome.interval.map_or(1.0, |(low, high)| high - low);
    let is_below = |outcome: &Outcome| last.outcome.number() > outcome.interval.map(|(_, high)| high);
    match doubted {
        Some(doubted) if !last.is_trusted && width(&doubted) < width(&last.outcome) && !is_below(&doubted) => {
            Ok(Some(doubted))
        }
        doubted => {
            notes.extend(doubted.map(|doubted| Rare::SetAside(doubted.method)));
            Ok(Some(last.outcome))
        }
    }
}
