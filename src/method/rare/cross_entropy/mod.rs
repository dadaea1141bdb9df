//! Learns a bias for importance sampling by the cross-entropy method.
//!
//! It climbs by the score until paths hit, and refines the bias on the hits. None of these paths is used in the estimate.

mod feature;
mod round;
mod tilt;
mod update;

use self::feature::Feature;
use self::round::Selection;
use self::tilt::Tilt;
use self::update::Usage;
use super::look::Look;
use super::sampling::Sampling;
use super::splitting::next_level;
use super::study::Study;
use super::weights::Weights;
use crate::error::Result;
use crate::method::bias::{given_bias, neutral_bias};
use crate::method::remark::Rare;
use crate::method::{Method, Task};
use crate::property::{Formula, PathFormula, Quantity};
use crate::simulate::Job;

/// The share of paths that a round of the climb learns from.
const ELITE_SHARE: f64 = 0.1;

/// Paths that a round wants to learn from, in the climb and after it.
const CLIMB_ELITES: usize = 128;
const HITS: usize = 768;

/// Once paths hit, a round goes on for this many steps even if it has its hits, to meet the rarer ways to the event.
const THOROUGH_STEPS: f64 = 6e4;

/// Steps in each path that go to branches which seem useless.
const EXPLORATION: f64 = 0.25;

/// The climb gives up after this many rounds in a row that set no record, or this many in all.
const MOST_SETBACKS: u32 = 8;
const MOST_ROUNDS: u64 = 200;

const MOST_REFINEMENTS: usize = 24;

/// Rounds of refinement with one factor for each branch, before factors may depend on the situation.
const PLAIN_REFINEMENTS: usize = 4;

/// A relative variance that is not worth lowering.
const GOOD_VARIANCE: f64 = 4.0;

struct Learner<'s, 'm> {
    study: &'s Study<'m>,
    task: Task<'m>,
    tilt: Tilt,
    /// Plain paths of the query, or of an easier one on the way to it.
    job: Job,
    /// The study's work at which learning must end.
    last_work: f64,
    rounds: u64,
    /// The round whose estimate has the highest lower bound.
    witness: Weights,
}

/// `None` if no bias that hits is found within the budget of steps.
pub fn learn<'m>(study: &Study<'m>, look: &Look, budget: f64) -> Result<Option<Sampling<'m>>> {
    let (task, _phase) = (study.tuning("cross-entropy"), crate::watch::phase("learning a bias"));
    let base = given_bias(task, &study.path)?.unwrap_or_else(|| neutral_bias(task.model, &study.path));
    let tilt =
        Tilt::new(base, study.score().progress.as_ref().map(|progress| Feature::of_progress(task.model, progress)));
    let mut job = study.scored_job();
    // A poor bias can make paths endless.
    job.max_steps = job.max_steps.min(100_000 + 100 * look.length() as u64);
    let mut learner =
        Learner { study, task, tilt, job, last_work: study.work() + budget, rounds: 0, witness: Weights::default() };
    let is_timed_survival = task.model.kind.is_continuous() && lasting(&study.path, 1.0).is_some();
    let has_hit = if is_timed_survival { learner.lengthen()? } else { learner.climb()? };
    if !has_hit || !learner.refine()? {
        return Ok(None);
    }
    let (tilt, rounds) = (&learner.tilt, learner.rounds);
    let job = Job { bias: Some(tilt.bias()), ..study.scored_job() };
    let mut sampling = Sampling::new(task.model, Method::CrossEntropy, job)?;
    sampling.witness = Some(learner.witness);
    let (factors, features) = (tilt.highlights(task.model), tilt.features_used());
    if !factors.is_empty() {
        sampling.notes.push(Rare::LargestFactors { rounds, factors });
    }
    if !features.is_empty() {
        sampling.notes.push(Rare::Corrections(features.into_iter().map(str::to_owned).collect()));
    }
    sampling.details.parameters = Some(tilt.parameters(task.model));
    Ok(Some(sampling))
}

/// For a formula that asks a path to last for a time, as `G<=t` does: the same over a share of that time.
fn lasting(path: &PathFormula, share: f64) -> Option<PathFormula> {
    let mut shorter = path.negated();
    let Formula::Until { window, .. } = &mut shorter.formula else { return None };
    window.high = Some(window.low + share * (window.high - window.low)).filter(|high| high.is_finite())?;
    Some(shorter.negated())
}

impl<'m> Learner<'_, 'm> {
    fn may_go_on(&self) -> bool {
        self.study.work() < self.last_work && !self.task.pool.reached(self.task.limit)
    }

    fn remember(&mut self, weights: Weights) {
        if weights.at_least() > self.witness.at_least() {
            self.witness = weights;
        }
    }

    /// Returns whether it ended with a bias under which some paths hit.
    fn climb(&mut self) -> Result<bool> {
        let (mut record, mut setbacks, mut rounds_with_hits) = (f64::NEG_INFINITY, 0, 0);
        while setbacks < MOST_SETBACKS && self.rounds < MOST_ROUNDS && self.may_go_on() {
            self.rounds += 1;
            let mut peaks = self.probe(record)?;
            let hits = peaks.iter().filter(|&&peak| peak == f64::INFINITY).count();
            rounds_with_hits += u32::from(hits > 0);
            let level = next_level(&mut peaks, ELITE_SHARE);
            if hits >= CLIMB_ELITES / 8 || (hits > 0 && rounds_with_hits > MOST_SETBACKS) {
                return Ok(true);
            }
            // The lowest peak that passes the level.
            let reached = level.and_then(|level| peaks.iter().copied().filter(|&peak| peak > level).reduce(f64::min));
            match reached.filter(|&reached| reached > record) {
                Some(reached) => (record, setbacks) = (reached.min(f64::MAX), 0),
                None => setbacks += u32::from(hits == 0),
            }
            let selection = level.map_or(Selection::All, if setbacks > 0 { Selection::Whole } else { Selection::UpTo });
            let (elites, _) = self.elites(self.tilt.basis, selection, CLIMB_ELITES, 0.0)?;
            let usage = if level.is_some() { Usage::weighted(&elites) } else { Usage::unselected(&elites) };
            // Where the score shows no way on, unlikely branches are made likelier until one does.
            self.tilt.adjust(self.task.model, self.tilt.basis, &usage, EXPLORATION * 4f64.powi(setbacks as i32));
        }
        Ok(rounds_with_hits > 0)
    }

    /// The climb for an event that is rare because it must last: no score of the state tells how long a path has.
    fn lengthen(&mut self) -> Result<bool> {
        let (mut reached, mut share) = (0.0, 1.0);
        while self.rounds < MOST_ROUNDS && self.may_go_on() {
            self.rounds += 1;
            self.job.measures.splice(..1, lasting(&self.study.path, share).map(Quantity::Probability));
            let (hits, _) = self.elites(None, Selection::Hits, CLIMB_ELITES, 0.0)?;
            if hits.len() < CLIMB_ELITES / 8 {
                share = (reached + share) / 2.0;
            } else if share < 1.0 {
                self.tilt.adjust(self.task.model, None, &Usage::weighted(&hits), EXPLORATION);
                (reached, share) = (share, (2.0 * share).min(1.0));
            } else {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns whether the bias still hits.
    fn refine(&mut self) -> Result<bool> {
        let mut features = usize::from(self.tilt.basis.is_some());
        let first_work = self.study.work();
        for round in 0..MOST_REFINEMENTS {
            if !self.may_go_on() {
                break;
            }
            self.rounds += 1;
            let feature =
                round.checked_sub(PLAIN_REFINEMENTS).and_then(|round| round.checked_rem(features)).or(self.tilt.basis);
            let (wanted, least_steps) = if round == 0 { (CLIMB_ELITES, 0.0) } else { (HITS, THOROUGH_STEPS) };
            let (hits, effort) = self.elites(feature, Selection::Hits, wanted, least_steps)?;
            if hits.is_empty() {
                return Ok(round > 0 && !self.may_go_on());
            }
            let mut weights: Weights = hits.iter().map(|hit| hit.log_weight).collect();
            weights.count = effort.paths;
            self.remember(weights);
            let variance = weights.relative_variance();
            let to_finish = variance * self.study.aim.size(weights.mean()) * effort.work() / effort.paths as f64;
            let is_settled = weights.effective_size() >= HITS as f64 / 8.0 && weights.variance_support() >= 5.0;
            let is_enough = variance <= GOOD_VARIANCE || to_finish <= self.study.work() - first_work;
            let is_hopeless = round >= PLAIN_REFINEMENTS + features && weights.effective_size() < 3.0;
            if is_hopeless || (round + 1 >= PLAIN_REFINEMENTS && is_settled && is_enough) {
                break;
            }
            let usage = Usage::weighted(&hits);
            self.tilt.adjust(self.task.model, feature, &usage, EXPLORATION);
            if round < PLAIN_REFINEMENTS {
                // Another way to the event may lead through states that no hit has passed yet.
                let (all, _) = self.elites(self.tilt.basis, Selection::All, 0, THOROUGH_STEPS)?;
                self.tilt.adjust(
                    self.task.model,
                    self.tilt.basis,
                    &Usage::unselected(&all).without(&usage),
                    EXPLORATION,
                );
            }
            if round + 1 == PLAIN_REFINEMENTS {
                let length = hits.iter().map(|hit| hit.steps as f64).sum::<f64>() / hits.len() as f64;
                let offered = Feature::all(self.study, length).into_iter().filter_map(|feature| self.tilt.add(feature));
                features = offered.last().map_or(features, |position| position + 1);
            }
        }
        Ok(true)
    }
}
