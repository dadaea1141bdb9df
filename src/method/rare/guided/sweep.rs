//! One sweep: a population of weighted paths, or particles, run until none is left.
//!
//! Each generation lists every particle's successors, counts those that succeed exactly, and draws the next particles from the
//! rest. A particle's weight is divided by the number of copies that it was expected to get, so the sum of the successes is
//! unbiased for any guide.

use std::sync::Arc;

use rand_core::Rng;
use serde::{Deserialize, Serialize};

use super::expand::Tile;
use super::network::Guide;
use super::objective::{Follower, Objective, Position};
use super::record::{NO_PARENT, Record};
use crate::error::Result;
use crate::model::scheduler::Scheduler;
use crate::model::{State, Successors};
use crate::property::monitor::Letter;
use crate::property::progress::letter_of;
use crate::simulate::lookahead::{Lookahead, Scan};
use crate::simulate::probe::{Probe, Start, Traps};
use crate::simulate::{Effort, Job, Stream, StreamId};

/// The particles that follow the guide, in a sweep of size 1.
const POPULATION: f64 = 100.0;

/// In this generation, and whenever a sweep has grown twice as long, it looks whether its particles are caught for ever.
const FIRST_PROBE: u64 = 128;

/// Weights below this are taken for zero.
pub(super) const LEAST_WEIGHT: f64 = 1e-290;

/// A query on a model, compiled.
pub struct Problem<'m> {
    pub lookahead: Lookahead<'m>,
    pub objective: Objective,
    pub start: &'m State,
    pub scheduler: Option<Arc<Scheduler>>,
    /// The features of a state. Those of the monitor and of the time follow them.
    pub state_features: usize,
    /// Plain paths of the query.
    pub job: Job,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    /// Scales the population and the quotas.
    pub size: f64,
    /// A value that the probability is thought to exceed, or 0. Weights far below it are not worth exploring.
    pub floor: f64,
    pub most_generations: u64,
}

impl Settings {
    pub fn population(self) -> f64 {
        (self.size * POPULATION).round()
    }

    pub fn with_population(self, particles: u64) -> Self {
        Self { size: particles as f64 / POPULATION, ..self }
    }
}

#[derive(Default)]
pub struct Swept {
    pub estimate: f64,
    /// The particles that were cut off, and their weight.
    pub undecided: (u64, f64),
    pub generations: u64,
    pub effort: Effort,
    /// In steps of the other rare-event methods, which take about 40 ns.
    pub work: f64,
}

pub(super) struct Particle {
    pub weight: f64,
    /// What the guide said of it.
    pub value: f64,
    pub letter: Letter,
    pub position: Position,
    /// In the record.
    pub parent: u32,
    /// The weight that succeeds in this step.
    pub success: f64,
}

/// A weight, and the same times the guide's value.
pub(super) type Mass = [f64; 2];

/// A state that successors are described from: a particle's own, or one that a wide event leads to.
#[derive(Clone, Copy)]
pub(super) struct Base {
    pub particle: u32,
    /// Of its successors together.
    pub mass: Mass,
}

pub(super) struct Successor {
    pub base: u32,
    /// `None` for the base itself.
    pub taken: Option<u32>,
    pub letter: Letter,
    /// The end of its part of `changes`.
    pub changes: u32,
    pub mass: Mass,
}

pub struct Sweeper<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) guide: &'a Guide,
    pub(super) follower: Follower<'a>,
    pub(super) scan: Scan<'a>,
    pub(super) plain: Successors<'a>,
    pub(super) random: Stream,
    pub(super) tile: Tile,
    pub(super) particles: Vec<Particle>,
    /// The particles' own come first. `states` and `rows` hold the variables and the guide's rows of each, end to end.
    pub(super) bases: Vec<Base>,
    pub(super) states: Vec<i32>,
    pub(super) rows: Vec<u32>,
    pub(super) successors: Vec<Successor>,
    /// The cell that a successor leaves and the one that it enters, for each feature in which they differ.
    pub(super) changes: Vec<[u32; 2]>,
    /// By cell, the successors in it.
    pub(super) cells: Vec<Mass>,
    /// States from which the goal of an until cannot be reached.
    pub(super) traps: Traps,
    pub record: Option<Record>,
}

pub(super) fn uniform(random: &mut Stream) -> f64 {
    (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

impl<'a> Sweeper<'a> {
    pub fn new(problem: &'a Problem, guide: &'a Guide, stream: StreamId) -> Result<Self> {
        Ok(Self {
            problem,
            guide,
            follower: Follower::new(&problem.objective)?,
            scan: Scan::new(&problem.lookahead),
            plain: Successors::new(problem.lookahead.model),
            random: stream.generator(),
            tile: Tile::default(),
            particles: Vec::new(),
            bases: Vec::new(),
            states: Vec::new(),
            rows: Vec::new(),
            successors: Vec::new(),
            changes: Vec::new(),
            cells: Vec::new(),
            traps: Traps::default(),
            record: None,
        })
    }

    /// It is cut off after `most_work`. `None` if it is abandoned first.
    pub fn sweep(&mut self, settings: Settings, most_work: f64, abandoned: &dyn Fn() -> bool) -> Result<Option<Swept>> {
        let (problem, position) = (self.problem, self.follower.start()?);
        let letter = letter_of(problem.lookahead.model, &problem.objective.atoms, problem.start)?;
        let effort = Effort { paths: settings.population() as u64, steps: 0 };
        let mut swept = Swept { effort, work: effort.work(), ..Swept::default() };
        if let Some(verdict) = self.follower.verdict(&position, letter) {
            return Ok(Some(Swept { estimate: f64::from(u8::from(verdict)), ..swept }));
        }
        // Each draws a stay of its own.
        let first = |_| {
            let (weight, position) = (1.0 / effort.paths as f64, position.clone());
            Particle { weight, value: 1.0, letter, position, parent: NO_PARENT, success: 0.0 }
        };
        self.particles = (0..effort.paths).map(first).collect();
        self.states = problem.start.repeat(self.particles.len());
        let mut history = vec![[0.0; 2]; self.guide.cell_count + 1];
        while !self.particles.is_empty() {
            if swept.generations >= problem.job.max_steps.min(settings.most_generations) || swept.work >= most_work {
                let weight = self.particles.iter().map(|particle| particle.weight).sum();
                swept.undecided = (self.particles.len() as u64, weight);
                break;
            }
            if abandoned() {
                return Ok(None);
            }
            if swept.generations >= FIRST_PROBE && swept.generations.is_power_of_two() {
                self.probe(swept.generations);
            }
            self.expand()?;
            swept.generations += 1;
            swept.estimate += self.particles.iter().map(|particle| particle.success).sum::<f64>();
            swept.effort.steps += self.particles.len() as u64;
            let of_bases = self.bases.len() * (24 + problem.lookahead.moves.len() / 8) + self.rows.len();
            swept.work += (of_bases + 3 * self.successors.len() + self.changes.len()) as f64 / 5.0;
            self.select(&mut history, &swept, settings)?;
        }
        Ok(Some(swept))
    }

    /// Explores this many states from each particle, the heaviest first, until two are not found to be caught.
    fn probe(&mut self, states: u64) {
        let Problem { lookahead, objective, scheduler, job, start, .. } = self.problem;
        let Some(until) = objective.endless_until() else { return };
        let mut order = Vec::from_iter(self.particles.iter().zip(self.states.chunks(start.len().max(1))));
        order.sort_by(|a, b| b.0.weight.total_cmp(&a.0.weight));
        let (mut probe, identity) = (Probe::new(lookahead.model, job), scheduler.as_ref().map(|known| known.identity));
        let is_free = |(_, state): &(&Particle, &State)| {
            self.traps.recall(state, 0, 0).is_none()
                && !probe
                    .never_reaching(until, Start { state, identity }, states)
                    .is_some_and(|new| self.traps.absorb(new))
        };
        order.into_iter().filter(is_free).nth(1);
    }
}
