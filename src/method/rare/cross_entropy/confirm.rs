//! Looks for routes to the event that a learned bias neglects.
//!
//! Refinement learns from a few hundred hits, so it forgets a route that its bias draws less often than that, however much
//! of the probability lies there.

use super::round::Selection;
use super::update::{Elite, Usage};
use super::{EXPLORATION, HITS, Learner, THOROUGH_STEPS};
use crate::error::Result;
use crate::method::rare::evidence::{Evidence, Unit};
use crate::method::rare::study::break_if;
use crate::method::rare::weights::Weights;
use crate::simulate::{BlockSize, Job, Paths, Run, Simulator, StreamId};

/// So many of the factors above `STRONG` are lowered in turn, each by `LOOSENING`.
const MOST_LOOSENED: usize = 3;
const STRONG: f64 = 30.0;
const LOOSENING: f64 = 10.0;

/// The steps of a long run, which the ways to an event share; and how many such runs a bias gets.
const LONG_STEPS: f64 = 4e6;
const MOST_LONG_RUNS: u32 = 6;

/// A path with no more than this share of a long run's estimate is no sign of a neglected route.
const HARMLESS_SHARE: f64 = 0.002;

impl Learner<'_, '_> {
    /// A branch that is all but forced hides the routes that do without it. Where there are none, the round puts its
    /// factor back.
    pub(super) fn loosen(&mut self) -> Result<()> {
        for branch in self.tilt.strongest(STRONG).into_iter().take(MOST_LOOSENED) {
            if !self.may_go_on() {
                break;
            }
            self.rounds += 1;
            self.tilt.scale(branch, 1.0 / LOOSENING);
            let (hits, _) = self.elites(None, Selection::Hits, 2 * HITS, THOROUGH_STEPS)?;
            match hits.len() < HITS / 2 {
                true => self.tilt.scale(branch, LOOSENING),
                false => self.tilt.adjust(self.task.model, None, &Usage::weighted(&hits), EXPLORATION),
            }
        }
        Ok(())
    }

    /// Learns from the heaviest paths of long runs, until one has none that stands out. Returns whether one had none.
    pub(super) fn confirm(&mut self) -> Result<bool> {
        for _ in 0..MOST_LONG_RUNS {
            if !self.may_go_on() {
                break;
            }
            self.rounds += 1;
            let stream = self.task.stream.nth(self.rounds);
            let Some(evidence) = self.long_run(stream)? else { break };
            let weights = evidence.weights();
            self.remember(weights);
            if !evidence.is_lopsided(Unit::Path) || weights.largest_share() <= HARMLESS_SHARE {
                return Ok(true);
            }
            let Some(heaviest) = self.heaviest(stream, &weights)? else { break };
            self.tilt.adjust(self.task.model, self.tilt.basis, &Usage::weighted(&heaviest), EXPLORATION);
        }
        Ok(false)
    }

    /// It keeps no tallies, which would take most of its time. `None` if it was stopped, or had no hit.
    fn long_run(&self, stream: StreamId) -> Result<Option<Evidence>> {
        let task = self.task;
        let steps = LONG_STEPS / self.study.price(Unit::Path) / (self.study.way_count() as f64).min(4.0);
        let simulator = Simulator::new(task.model, Job { bias: Some(self.tilt.bias()), ..self.job.clone() })?;
        let merge = |evidence: &mut Evidence, block: Evidence| {
            evidence.merge(&block);
            break_if(evidence.effort.work() >= steps)
        };
        let run = task.run(stream, u64::MAX);
        let sampled = simulator.fold(run, |_| task.launch(), Evidence::of_paths, Evidence::default(), merge)?;
        self.study.spend(sampled.effort);
        Ok(Some(sampled.state).filter(|evidence| evidence.effort.work() >= steps && evidence.weights().hits > 0))
    }

    /// Draws a long run again, with tallies. A light path is kept by chance and then stands for several, so that about `HITS`
    /// are left.
    fn heaviest(&self, stream: StreamId, weights: &Weights) -> Result<Option<Vec<Elite>>> {
        let (task, floor) = (self.task, (weights.mean() * weights.count as f64 / HITS as f64).ln());
        let job = Job { bias: Some(self.tilt.tallied(self.tilt.basis)), ..self.job.clone() };
        let thin = |paths: &Paths| -> Vec<Elite> {
            let mut uniform = stream.phase("thinning").nth(paths.first).uniforms();
            let hits = (0..paths.steps.len()).filter(|&path| paths.readings[0][path].value > 0.0);
            hits.filter(|&path| uniform().ln() < paths.log_weights[path] - floor)
                .map(|path| Elite::new(paths.log_weights[path].max(floor), paths.steps[path], &paths.tallies[path]))
                .collect()
        };
        let merge = |kept: &mut Vec<Elite>, more: Vec<Elite>| {
            kept.extend(more);
            break_if(false)
        };
        let run = Run { block_size: BlockSize::Even(256), ..task.run(stream, weights.count) };
        let sampled = Simulator::new(task.model, job)?.fold(run, |_| task.launch(), thin, Vec::new(), merge)?;
        self.study.spend(sampled.effort);
        Ok(Some(sampled.state).filter(|kept| sampled.effort.paths == weights.count && !kept.is_empty()))
    }
}
