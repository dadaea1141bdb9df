//! One sweep: a weighted ensemble that runs from the start to the horizon, and what it earns in each window of time.

use std::ops::{Add, ControlFlow, Sub};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::method::Task;
use crate::method::ensemble::guide::{FlowRecorder, Flows, Guide, Projection};
use crate::method::ensemble::{CellId, Jump, Observer, Population, Process, Step, Walker};
use crate::model::State;
use crate::simulate::StreamId;

/// Where the windows end, as shares of the horizon. An infinite horizon has only the first.
const WINDOW_ENDS: [f64; 4] = [0.125, 0.25, 0.5, 1.0];

/// Weighted sums over a stretch of time.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Window {
    pub reward: f64,
    pub time: f64,
    /// The weight that reached the target.
    pub arrived: f64,
}

/// The sums of one sweep, or of several.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Totals {
    pub sweeps: f64,
    pub windows: [Window; WINDOW_ENDS.len()],
    /// The weight that came to the horizon, and its state reward there.
    pub remaining: f64,
    pub last_reward: f64,
}

impl Window {
    fn plus(self, other: Self, sign: f64) -> Self {
        Self {
            reward: self.reward + sign * other.reward,
            time: self.time + sign * other.time,
            arrived: self.arrived + sign * other.arrived,
        }
    }
}

impl Totals {
    fn plus(self, other: Self, sign: f64) -> Self {
        Self {
            sweeps: self.sweeps + sign * other.sweeps,
            windows: std::array::from_fn(|at| self.windows[at].plus(other.windows[at], sign)),
            remaining: self.remaining + sign * other.remaining,
            last_reward: self.last_reward + sign * other.last_reward,
        }
    }

    /// Some consecutive windows together.
    pub fn over(&self, windows: std::ops::Range<usize>) -> Window {
        self.windows[windows].iter().fold(Window::default(), |sum, &window| sum.plus(window, 1.0))
    }
}

impl Add for Totals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.plus(other, 1.0)
    }
}

impl Sub for Totals {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.plus(other, -1.0)
    }
}

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub process: &'a Process<'a>,
    pub start: &'a State,
    pub size: usize,
    pub guide: Option<&'a Guide>,
    pub horizon: f64,
    /// A sweep that takes more generations than this is an error of the kind `TooLarge`.
    pub most_generations: u64,
}

impl Sweep<'_> {
    /// Its totals and its steps; `None` if `abandoned` came true first.
    pub fn run(&self, stream: StreamId, abandoned: &dyn Fn() -> bool) -> Result<Option<(Totals, u64)>> {
        let totals = Totals { sweeps: 1.0, ..Totals::default() };
        let ends_at_rest = self.horizon.is_infinite() && self.process.target.is_none();
        let mut accountant = Accountant { ends: WINDOW_ENDS.map(|end| end * self.horizon), ends_at_rest, totals };
        Ok(self.observe(&mut accountant, stream, abandoned)?.map(|steps| (accountant.totals, steps)))
    }

    /// As `run`, for any observer.
    pub fn observe(
        &self,
        observer: &mut impl Observer<Tag = ()>,
        stream: StreamId,
        abandoned: &dyn Fn() -> bool,
    ) -> Result<Option<u64>> {
        let mut population = Population::new(self.process, self.size, self.horizon, stream).guided_by(self.guide);
        population.add(self.start, Walker { weight: 1.0, clock: 0.0, tag: () }, 1);
        while !population.is_empty() {
            if abandoned() {
                return Ok(None);
            }
            if population.generations >= self.most_generations {
                return Err(Error::too_large("some weighted paths are far longer than plain ones"));
            }
            population.advance(observer)?;
        }
        Ok(Some(population.steps))
    }

    /// Learns a guide from a few sweeps, each round guided by the one before. `None` if they find no payoff.
    pub fn learn_guide(&self, task: Task, projection: &Projection, usual_rate: f64) -> Result<Option<Guide>> {
        const ROUNDS: u64 = 3;
        const SWEEPS_PER_ROUND: u64 = 2;
        let _phase = crate::watch::phase("learning a guide");
        let (mut flows, mut guide) = (Flows::default(), None);
        for round in 0..ROUNDS {
            let (sweep, stream) = (
                Sweep { guide: guide.as_ref(), ..*self },
                task.stream.phase("guide").nth(self.horizon.to_bits()).nth(round),
            );
            let record = |nth, abandoned: &dyn Fn() -> bool| {
                let mut recorder = FlowRecorder::new(self.process, projection, usual_rate);
                let steps = sweep.observe(&mut recorder, stream.nth(nth), abandoned).transpose()?;
                Some(steps.map(|_| recorder.finish()))
            };
            let collect = |all: &mut Vec<Result<Flows>>, one| {
                all.push(one);
                ControlFlow::Continue(())
            };
            for recorded in task.pool.fold(0..SWEEPS_PER_ROUND, task.limit, record, Vec::new(), collect).0 {
                flows.merge(recorded?);
            }
            guide = Guide::learn(projection, &flows);
        }
        Ok(guide)
    }
}

struct Accountant {
    ends: [f64; WINDOW_ENDS.len()],
    /// For a total reward: whether a path ends in a state that it cannot leave.
    ends_at_rest: bool,
    totals: Totals,
}

impl Observer for Accountant {
    type Tag = ();

    fn visit(&mut self, _walker: &Walker<()>, _row: &[i32], _cells: &[CellId], step: &Step) -> bool {
        !(self.ends_at_rest && step.is_absorbing())
    }

    fn stay(&mut self, walker: &mut Walker<()>, until: f64, rate: f64) {
        let mut from = walker.clock;
        for (window, &end) in self.totals.windows.iter_mut().zip(&self.ends) {
            if from < end.min(until) {
                let time = walker.weight * (end.min(until) - from);
                (window.time, window.reward, from) = (window.time + time, window.reward + rate * time, end);
            }
        }
    }

    fn end(&mut self, walker: &mut Walker<()>, rate: f64) {
        self.totals.remaining += walker.weight;
        self.totals.last_reward += walker.weight * rate;
    }

    fn jump(&mut self, walker: &mut Walker<()>, jump: &Jump) {
        let window =
            &mut self.totals.windows[self.ends.partition_point(|&end| end < walker.clock).min(self.ends.len() - 1)];
        window.reward += walker.weight * jump.reward;
        window.arrived += if jump.reaches_target { walker.weight } else { 0.0 };
    }
}
