//! Finds a first path to the event, and then improves the guide in rounds of sweeping and fitting.

use std::time::Instant;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::fit::{Optimiser, break_symmetry};
use super::network::{Guide, Network};
use super::record::{Examples, Record};
use super::sweep::{Problem, Settings, Sweeper};
use crate::error::Result;
use crate::method::rare::weights::Weights;
use crate::simulate::{Effort, StreamId};
use crate::watch::Limit;

/// A stage of training has at least this many rounds. Its rate of learning falls to zero over their second half.
const ROUNDS: f64 = 16.0;
const RATE: f64 = 0.008;

/// The work of the first stage, in steps. Each later one has twice that of the one before.
const FIRST_STAGE: f64 = 1.2e7;

/// The most examples that a round learns from, and the most work of a sweep that is recorded. They bound the memory.
const MOST_EXAMPLES: f64 = 65_536.0;
const MOST_RECORDED: f64 = 1e8;

/// The least and the greatest size of a sweep.
const SIZES: (f64, f64) = (0.3, 8.0);

/// Values this far below the probability of the event make no difference to it, and are not learned.
const IRRELEVANT: f64 = 1e-4;

/// The searches for a hit take turns in guessing that the logarithm of the probability falls by this much from the goal to the
/// start, in a straight line. They go through the list three times, with ever larger sweeps.
const GUESSES: [f64; 4] = [0.0, 16.0, 64.0, 256.0];

/// A guide, and what its training has shown so far.
#[derive(Clone, Serialize, Deserialize)]
pub struct Training {
    pub network: Network,
    /// Its `floor` is 0 until a sweep has hit.
    pub settings: Settings,
    /// The last sweeps of the last stage, unless they were cut off with weight that matters.
    pub recent: Weights,
    pub sweep_work: f64,
    pub sweep_effort: Effort,
    /// The share of a path over which the guide's errors are passed back.
    reach: f64,
    generations: f64,
    /// Running means of the sweeps' estimates and of their relative variance.
    typical: f64,
    spread: f64,
    /// The least seconds that a step took in any stage. Only a run with a time limit may decide by it.
    pub pace: f64,
    pub next_stage: f64,
    pub rounds: u64,
    pub work: f64,
    pub effort: Effort,
}

/// What the sweeps of one round found.
struct Round {
    guide: Guide,
    estimates: Vec<f64>,
    mean: f64,
    is_cut_short: bool,
    examples: Examples,
}

impl Training {
    /// For a network that says 1 of every state, and plain paths of about this length.
    pub fn new(network: Network, length: f64) -> Self {
        Self {
            network,
            settings: Settings { size: 1.0, floor: 0.0, most_generations: 1024 + 16 * length as u64 },
            recent: Weights::default(),
            sweep_work: f64::INFINITY,
            sweep_effort: Effort::default(),
            reach: 1.0,
            generations: length,
            typical: 0.0,
            spread: 0.3,
            pace: f64::INFINITY,
            next_stage: FIRST_STAGE,
            rounds: 0,
            work: 0.0,
            effort: Effort::default(),
        }
    }

    /// Sweeps with no learned guide until one hits, the work in all reaches `budget`, or the limit does.
    pub fn search(mut self, problem: &Problem, budget: f64, limit: Limit, stream: StreamId) -> Result<Self> {
        while self.settings.floor == 0.0 && self.work < budget && self.rounds < 3 * GUESSES.len() as u64 {
            let (mut network, fall) = (self.network.clone(), GUESSES[self.rounds as usize % GUESSES.len()]);
            // One unit, kept in the straight part of its activation, follows the distance to the goal.
            let distance = &mut network.tables[0];
            for (vector, &knot) in distance.vectors.iter_mut().zip(&distance.knots) {
                vector.0[0] = (knot - distance.origin) as f32 / distance.origin.max(1) as f32;
            }
            (network.bias.0[0], network.output.0[0], network.offset) = (3.0, -fall as f32 / 2.0, fall);
            self.settings.size = f64::from(1 << (self.rounds as usize / GUESSES.len()));
            let work = self.next_stage / ROUNDS;
            let Some(round) = self.round(problem, network, work, budget - self.work, limit, stream)? else { break };
            if round.mean > 0.0 {
                let uniform = &mut stream.phase("fit").uniforms();
                (self.settings.floor, self.typical, self.network.offset) = (round.mean, round.mean, round.mean.ln());
                break_symmetry(&mut self.network, uniform);
                if fall > 0.0 {
                    let (guide, floor) = (Guide::new(self.network), IRRELEVANT * round.mean);
                    self.network = Optimiser::default().fit(guide, &round.examples, floor, RATE, uniform);
                }
            }
            self.network.stretch(&round.examples.ranges);
        }
        Ok(self)
    }

    /// One stage. It is made to end where the work in all reaches `budget`, or at the limit.
    pub fn improve(mut self, problem: &Problem, budget: f64, limit: Limit, stream: StreamId) -> Result<Self> {
        let (first_work, began) = (self.work, Instant::now());
        let (mut optimiser, mut late, mut done) = (Optimiser::default(), Weights::default(), 0.0f64);
        for number in 1.. {
            let (network, work) = (self.network.clone(), (self.next_stage / ROUNDS).min(FIRST_STAGE));
            let Some(round) = self.round(problem, network, work, budget - first_work, limit, stream)? else { break };
            if done >= 0.6 && !round.is_cut_short {
                round.estimates.iter().for_each(|estimate| late.add(estimate.ln()));
            }
            self.adapt(&round);
            let (uniform, floor) = (&mut stream.phase("fit").nth(self.rounds).uniforms(), self.settings.floor);
            let rate = RATE * (2.0 - 2.0 * done).min(1.0);
            self.network = optimiser.fit(round.guide, &round.examples, IRRELEVANT * floor, rate, uniform);
            self.network.stretch(&round.examples.ranges);
            self.work += 6.0 * round.examples.len() as f64;
            let by_time = limit.deadline.map_or(0.0, |end| began.elapsed().div_duration_f64(end - began));
            let spent = self.work - first_work;
            done = (spent / self.next_stage)
                .min(f64::from(number) / ROUNDS)
                .max(spent / (budget - first_work))
                .max(by_time);
            if done >= 1.0 {
                break;
            }
        }
        self.pace = self.pace.min(began.elapsed().as_secs_f64() / (self.work - first_work));
        self.recent = if late.count > 1 { late } else { self.recent };
        self.next_stage = (2.0 * (self.work - first_work)).max(self.next_stage);
        Ok(self)
    }

    /// While the guide is wrong about the start, its errors are passed back over whole paths. Once it carries the values
    /// itself, shorter targets have less noise. Sweeps grow while they disagree, as far as the stage can pay for its rounds.
    fn adapt(&mut self, round: &Round) {
        let (at_start, floor) = (self.network.log_value(&self.network.bias), self.settings.floor);
        let typical = round.mean.midpoint(self.typical);
        let is_calibrated = (at_start - typical.ln()).abs() < 2.5;
        (self.typical, self.reach) = (typical, (self.reach * if is_calibrated { 0.6 } else { 1.5 }).clamp(0.03, 1.0));
        let squares = round.estimates.iter().map(|estimate| (estimate / typical - 1.0).powi(2));
        self.spread = self.spread.midpoint(squares.sum::<f64>() / round.estimates.len() as f64);
        let affordable = self.next_stage / (2.0 * ROUNDS * self.sweep_work);
        let growth = affordable.min(if self.spread > 0.5 { 1.25 } else { 1.0 });
        self.settings.size = (self.settings.size * growth).clamp(SIZES.0, SIZES.1);
        if round.mean > 0.0 {
            self.settings.floor = (floor.sqrt() * round.mean.sqrt()).min(round.mean);
        }
    }

    /// Sweeps for about `work`, and twice at least, but for no more than `most_work`. `None` if the limit is reached first.
    fn round(
        &mut self,
        problem: &Problem,
        network: Network,
        work: f64,
        most_work: f64,
        limit: Limit,
        stream: StreamId,
    ) -> Result<Option<Round>> {
        let (guide, stream) = (Guide::new(network), stream.nth(self.rounds));
        let count = 2 * ((work / self.sweep_work / 2.0) as u64).clamp(1, 512);
        let steps = if self.rounds == 0 { 256.0 * self.generations } else { self.sweep_effort.steps as f64 };
        let (share, memory) =
            (MOST_EXAMPLES / (count as f64 * steps), 1.0 - 1.0 / (8.0 + self.reach * self.generations));
        let sweep = |index: u64| {
            let mut sweeper = Sweeper::new(problem, &guide, stream.nth(index))?;
            sweeper.record = Some(Record::new(&guide, share));
            let swept = sweeper.sweep(self.settings, MOST_RECORDED.min(most_work / 2.0), &|| limit.reached())?;
            Ok(swept
                .zip(sweeper.record.map(|record| record.into_examples(if self.reach < 1.0 { memory } else { 1.0 }))))
        };
        let results: Vec<Result<_>> = (0..count).into_par_iter().map(sweep).collect();
        let Some(sweeps): Option<Vec<_>> = results.into_iter().collect::<Result<_>>()? else { return Ok(None) };
        let mut round =
            Round { guide, estimates: Vec::new(), mean: 0.0, is_cut_short: false, examples: Examples::default() };
        let (mut work, mut effort, mut generations, mut undecided) = (0.0, Effort::default(), 0, 0.0);
        for (swept, examples) in sweeps {
            round.estimates.push(swept.estimate);
            round.examples.append(examples);
            (work, generations) = (work + swept.work, generations.max(swept.generations));
            (effort, undecided) = (effort + swept.effort, undecided + swept.undecided.1);
        }
        round.mean = round.estimates.iter().sum::<f64>() / count as f64;
        round.is_cut_short = undecided > 0.01 * round.mean && generations < problem.job.max_steps;
        if generations >= self.settings.most_generations {
            self.settings.most_generations *= 2;
        }
        self.sweep_effort = Effort { paths: effort.paths / count, steps: effort.steps / count };
        (self.sweep_work, self.generations) = (work / count as f64, generations as f64);
        (self.work, self.effort, self.rounds) = (self.work + work, self.effort + effort, self.rounds + 1);
        Ok(Some(round))
    }
}
