//! One estimator from those of an event's ways.
//!
//! A sample of the sum is a sample of one way, divided by that way's share of the samples. The shares are fixed and not
//! drawn, so the variance that the samples show is if anything too large.

use crate::error::Result;
use crate::method::details::Way;
use crate::method::rare::evidence::{Evidence, GROUPS, Unit};
use crate::method::rare::study::{Amount, Estimator, Judge};
use crate::method::rare::weights::Weights;
use crate::method::remark::Rare;
use crate::method::{Details, Method, Outcome, Task};
use crate::simulate::StreamId;
use crate::simulate::pool::Ending;

/// The share of the work that is dealt evenly among the ways, in case a pilot was too low.
const EVEN_SHARE: f64 = 0.15;

/// A way with a smaller share does not matter even if it is far too low.
const NEGLIGIBLE: f64 = 1e-4;

/// Samples are drawn in rounds: of this many steps, or else of this share of those before.
const ROUND_STEPS: f64 = 3e5;
const ROUND_GROWTH: f64 = 0.15;

pub struct Part<'m> {
    name: String,
    estimator: Box<dyn Estimator + 'm>,
    /// As far as a pilot shows.
    value: f64,
    relative_variance: f64,
    sample_work: f64,
}

impl<'m> Part<'m> {
    pub fn new(name: String, estimator: Box<dyn Estimator + 'm>, pilot: &Evidence) -> Self {
        let weights = pilot.weights();
        let relative_variance = weights.relative_variance().min(weights.count as f64);
        let sample_work = pilot.effort.work().max(1.0) / weights.count.max(1) as f64;
        Self { name, estimator, value: weights.mean(), relative_variance, sample_work }
    }

    /// In proportion to this, shares of the work give the least variance.
    fn need(&self) -> f64 {
        self.value * ((1.0 + self.relative_variance) * self.sample_work).sqrt()
    }
}

pub struct Sum<'m> {
    /// The largest first.
    parts: Vec<Part<'m>>,
    /// The names of the ways that tuning found no path for.
    missing: Vec<String>,
}

impl<'m> Sum<'m> {
    pub fn new(mut parts: Vec<Part<'m>>, missing: Vec<String>) -> Self {
        parts.sort_by(|a, b| b.value.total_cmp(&a.value));
        Self { parts, missing }
    }

    /// Of a part in some total; even if all are 0.
    fn share(&self, part: &Part, of: fn(&Part) -> f64) -> f64 {
        let total: f64 = self.parts.iter().map(of).sum();
        if total > 0.0 { of(part) / total } else { 1.0 / self.parts.len() as f64 }
    }

    /// By part, its samples for each step of the sum.
    fn rates(&self) -> Vec<f64> {
        let even = EVEN_SHARE / self.parts.len() as f64;
        let share = |part: &Part| (1.0 - EVEN_SHARE) * self.share(part, |part| part.need()) + even;
        self.parts.iter().map(|part| share(part) / part.sample_work).collect()
    }
}

/// Without samples until each way has some.
fn combine(by_way: &[Evidence]) -> Evidence {
    let counts: Vec<_> = by_way.iter().map(|evidence| evidence.weights().count as f64).collect();
    let (mut sum, all) = (Evidence::default(), counts.iter().sum::<f64>());
    for (evidence, count) in by_way.iter().zip(&counts) {
        match counts.contains(&0.0) {
            true => sum.effort += evidence.effort,
            false => sum.merge(&evidence.times(all / count)),
        }
    }
    sum
}

impl Estimator for Sum<'_> {
    fn method(&self) -> Method {
        self.parts[0].estimator.method()
    }

    fn unit(&self) -> Unit {
        self.parts[0].estimator.unit()
    }

    fn sample_work(&self) -> f64 {
        self.parts.iter().map(|part| part.estimator.sample_work()).sum()
    }

    /// The event is at least as likely as any one way.
    fn witness(&self) -> Option<Weights> {
        self.parts
            .iter()
            .filter_map(|part| part.estimator.witness())
            .max_by(|a, b| a.at_least().total_cmp(&b.at_least()))
    }

    fn is_confirmed(&self) -> bool {
        self.parts.iter().all(|part| part.estimator.is_confirmed() || self.share(part, |part| part.value) < NEGLIGIBLE)
    }

    fn missing_ways(&self) -> &[String] {
        &self.missing
    }

    fn gather(&self, task: Task, stream: StreamId, amount: Amount, judge: Judge) -> Result<(Evidence, Ending)> {
        let (rates, mut by_way) = (self.rates(), vec![Evidence::default(); self.parts.len()]);
        let mut sum = Evidence::default();
        for round in 0.. {
            let steps = ROUND_STEPS.max(ROUND_GROWTH * sum.effort.work());
            for (position, (part, rate)) in self.parts.iter().zip(&rates).enumerate() {
                let share_of = |count: u64| ((count as f64 * rate / rates.iter().sum::<f64>()).round() as u64).max(1);
                let amount = match amount {
                    // Every group gets the same mix of ways.
                    Amount::Open => {
                        Amount::Samples(((steps * rate).ceil() as u64).max(1).next_multiple_of(GROUPS as u64))
                    }
                    Amount::Paths(paths) => Amount::Paths(share_of(paths)),
                    Amount::Samples(samples) => Amount::Samples(share_of(samples)),
                };
                let stream = stream.nth(round).nth(position as u64);
                let (evidence, ending) =
                    part.estimator.gather(task, stream, amount, &|_| std::ops::ControlFlow::Continue(()))?;
                by_way[position].merge(&evidence);
                if ending == Ending::Stopped {
                    return Ok((combine(&by_way), ending));
                }
            }
            let narrow_since = sum.narrow_since;
            sum = combine(&by_way);
            sum.narrow_since = narrow_since;
            if amount != Amount::Open {
                return Ok((sum, Ending::Exhausted));
            }
            if judge(&mut sum).is_break() {
                break;
            }
        }
        Ok((sum, Ending::Satisfied))
    }

    fn tuned(&self) -> Details {
        let way = |part: &Part| Way {
            name: part.name.clone(),
            share: self.share(part, |part| part.value),
            tuning: part.estimator.tuned(),
        };
        Details { ways: Some(self.parts.iter().map(way).collect()), ..self.parts[0].estimator.tuned() }
    }

    fn describe(&self, evidence: &Evidence, outcome: &mut Outcome) {
        let largest = &self.parts[0];
        outcome.note(Rare::LargestWay { name: largest.name.clone(), share: self.share(largest, |part| part.value) });
        largest.estimator.describe(evidence, outcome);
    }
}
