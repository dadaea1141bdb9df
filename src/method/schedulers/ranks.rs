//! Schedulers that prefer some events to others, tuned by cross-entropy. They need no table, so they reach any state.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use statrs::distribution::{ContinuousCDF, Normal};

use super::trial::{Tally, Trial};
use super::{Candidate, Origin};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{Event, EventId, Model};
use crate::simulate::{Effort, StreamId};

const POPULATION: usize = 32;
const ELITE: usize = 6;
const GENERATIONS: u64 = 16;
/// Generations in a row without a clear gain, after which the search ends.
const PATIENCE: u64 = 4;
const NARROWING: f64 = 0.9;
const STEPS: u64 = 150_000_000;

/// For each event, its family: events whose commands are renamed copies of the same text play the same part.
fn families(model: &Model) -> Vec<usize> {
    let mut copies = FxHashMap::<usize, u32>::default();
    model.commands.iter().for_each(|command| *copies.entry(command.origin.span.start).or_default() += 1);
    let mut known = FxHashMap::default();
    let family = |event: &Event| {
        let mut places: Vec<_> =
            event.parties.iter().flatten().map(|&id| model.command(id).origin.span.start).collect();
        // A module that serves several copies has a command for each, which would tell their events apart.
        if places.iter().any(|place| copies[place] > 1) {
            places.retain(|place| copies[place] > 1);
        }
        places.sort_unstable();
        let next = known.len();
        *known.entry(places).or_insert(next)
    };
    model.events.iter().map(family).collect()
}

/// A choice of some scheduler.
pub struct Example {
    pub taken: EventId,
    pub enabled: Vec<EventId>,
}

/// Ranks that agree with many examples. Puts next the family that is most often taken where it is enabled, among the
/// examples that the families above it leave open.
pub fn imitate(model: &Model, mut examples: Vec<Example>) -> Arc<Scheduler> {
    let families = families(model);
    let mut scores = vec![0.0; families.len()];
    for place in (1..=u8::MAX).rev() {
        let mut counts = vec![(0.0, 0.0); families.len()];
        for Example { taken, enabled } in &examples {
            let mut present: Vec<_> = enabled.iter().map(|event| families[event.index()]).collect();
            present.sort_unstable();
            present.dedup();
            present.into_iter().for_each(|family| counts[family].1 += 1.0);
            counts[families[taken.index()]].0 += 1.0;
        }
        let shares = counts.iter().map(|(taken, enabled)| taken / (enabled + 1.0)).enumerate();
        let Some((family, _)) = shares.filter(|&(_, share)| share > 0.0).max_by(|a, b| f64::total_cmp(&a.1, &b.1))
        else {
            break;
        };
        scores[family] = f64::from(place);
        examples.retain(|example| example.enabled.iter().all(|event| families[event.index()] != family));
    }
    Scores(families.iter().map(|&family| scores[family]).collect()).scheduler(0)
}

/// A real score for each event; the highest enabled one is taken.
#[derive(Clone)]
struct Scores(Vec<f64>);

impl Scores {
    /// Moves each family as one, and for a `share` of 1 each event as far again.
    fn perturbed(&self, families: &[usize], width: f64, share: f64, stream: StreamId) -> Self {
        let noise = |stream: StreamId| Normal::standard().inverse_cdf(stream.uniforms()().max(f64::EPSILON));
        let (shared, own) = (stream.phase("family"), stream.phase("event"));
        let moved = |(event, (score, &family)): (u64, (&f64, &usize))| {
            score + width * (noise(shared.nth(family as u64)) + share * noise(own.nth(event)))
        };
        Self((0..).zip(self.0.iter().zip(families)).map(moved).collect())
    }

    fn scheduler(&self, identity: u64) -> Arc<Scheduler> {
        let mut order: Vec<usize> = (0..self.0.len()).collect();
        order.sort_by(|&a, &b| self.0[a].total_cmp(&self.0[b]).then(b.cmp(&a)));
        let mut ranks = vec![0; order.len()];
        for (position, &event) in order.iter().enumerate() {
            ranks[event] = (position * 256 / order.len()) as u8;
        }
        Arc::new(Scheduler { identity, ranks, ..Scheduler::default() })
    }
}

/// Searches the orders of the model's events.
pub fn tune(trial: Trial, effort: &mut Effort) -> Result<Candidate> {
    let Trial { task, goal, .. } = trial;
    let families = families(task.model);
    let paths = (STEPS / (GENERATIONS * POPULATION as u64) / trial.mean_steps).clamp(256, 1024);
    let (mut centre, mut width) = (Scores(vec![0.0; families.len()]), 1.0);
    let mut champion = (centre.clone(), centre.scheduler(0));
    let (mut record, mut last_gain, mut drawn, first_step) = (Tally::default(), 0, 0, effort.steps);
    for generation in 0..GENERATIONS {
        let stream = task.stream.nth(generation);
        let draw = |index: u64| {
            let scores = centre.perturbed(&families, width, f64::from(index.is_multiple_of(3)), stream.nth(index));
            let scheduler = scores.scheduler(stream.nth(index).bits());
            (scores, scheduler)
        };
        let field: Vec<_> = std::iter::once(champion.clone()).chain((1..POPULATION as u64).map(draw)).collect();
        let schedulers: Vec<_> = field.iter().map(|(_, scheduler)| Arc::clone(scheduler)).collect();
        let tallies = trial.compare(&schedulers, paths, stream.phase("paths"), effort)?;
        let mut order: Vec<usize> = (0..POPULATION).collect();
        order.sort_by(|&a, &b| tallies[a].order(&tallies[b], goal));
        drawn += POPULATION as u64 - 1;

        // The leaders of a noisy round were lucky in part, so they run again, against the champion.
        let finalists: Vec<_> = std::iter::once(0).chain(order.iter().copied().filter(|&at| at != 0).take(3)).collect();
        let schedulers: Vec<_> = finalists.iter().map(|&at| Arc::clone(&schedulers[at])).collect();
        let again = trial.compare(&schedulers, 4 * paths, stream.phase("final"), effort)?;
        if again.iter().any(|tally| tally.paths == 0) {
            champion = if generation == 0 { field[order[0]].clone() } else { champion };
            break;
        }
        let winner = (0..again.len()).min_by(|&a, &b| again[a].order(&again[b], goal)).unwrap_or(0);
        champion = field[finalists[winner]].clone();
        if record.paths == 0 || again[winner].clearly_beats(&record, goal) {
            (record, last_gain) = (again[winner], generation);
        }
        if generation - last_gain >= PATIENCE || effort.steps - first_step > 2 * STEPS {
            break;
        }
        for (event, score) in centre.0.iter_mut().enumerate() {
            let elite = order[..ELITE].iter().map(|&at| field[at].0.0[event]).sum::<f64>();
            *score = (elite + 2.0 * champion.0.0[event]) / (ELITE + 2) as f64;
        }
        width *= NARROWING;
    }
    Ok(Candidate { scheduler: champion.1, origin: Origin::Ranked { drawn } })
}
