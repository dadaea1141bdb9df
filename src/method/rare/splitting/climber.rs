//! Runs paths from the states that reached one level until they pass the next, or end.

use crate::error::{Error, Result};
use crate::model::State;
use crate::simulate::{Effort, Launch, Runner, Simulator, Snapshot, Start, StreamId};

/// Paths are run this many at a time, which bounds the memory for those that fail.
const BATCH: u64 = 2048;

/// Where a path stood when it passed a level.
#[derive(Clone)]
pub enum Entrance {
    Start,
    Paused(Snapshot),
    /// A path that satisfies the formula passes every level, whatever its score.
    Hit,
}

/// Why a climb ended early.
pub enum Halt {
    Abandoned,
    Failed(Error),
}

/// The paths between two levels.
#[derive(Default)]
pub struct Leg {
    pub survivors: Vec<Entrance>,
    /// The highest score of each path that did not survive; kept only on request.
    pub peaks: Vec<f64>,
    pub undecided: u64,
    pub effort: Effort,
}

pub struct Climber<'a> {
    start: &'a State,
    runner: Runner<'a>,
    abandoned: &'a dyn Fn() -> bool,
    pub keeps_peaks: bool,
    pub effort: Effort,
}

impl<'a> Climber<'a> {
    pub fn new(start: &'a State, simulator: &'a Simulator, abandoned: &'a dyn Fn() -> bool) -> Self {
        Self { start, runner: simulator.runner(), abandoned, keeps_peaks: false, effort: Effort::default() }
    }

    /// Shares `count` paths evenly among the entrances. Those that get one more are picked at random, so that each has the
    /// same expected number, which is what keeps splitting unbiased.
    pub fn climb(&mut self, entrances: &[Entrance], count: u64, level: f64, stream: StreamId) -> Result<Leg, Halt> {
        let mut leg = Leg::default();
        let rotation = stream.phase("rotation").bits() % entrances.len() as u64;
        for first in (0..count).step_by(BATCH as usize) {
            let mut starts = Vec::new();
            for path in first..count.min(first + BATCH) {
                match &entrances[((path + rotation) % entrances.len() as u64) as usize] {
                    Entrance::Start => starts.push(Start::State(self.start.into())),
                    Entrance::Paused(snapshot) => starts.push(Start::Resume(snapshot)),
                    Entrance::Hit => leg.survivors.push(Entrance::Hit),
                }
            }
            if !starts.is_empty() {
                self.walk(&starts, level, stream.nth(first), &mut leg)?;
            }
        }
        leg.effort.paths = count;
        self.effort += leg.effort;
        Ok(leg)
    }

    fn walk(&mut self, starts: &[Start], level: f64, stream: StreamId, leg: &mut Leg) -> Result<(), Halt> {
        let launch = |path: u64| Launch { start: starts[path as usize].clone(), level, scheduler: None };
        let paths = self.runner.run(stream, starts.len() as u64, launch, self.abandoned);
        let paths = paths.map_err(Halt::Failed)?.ok_or(Halt::Abandoned)?;
        leg.effort.steps += paths.effort().steps;
        for ((pause, reading), peak) in paths.pauses.into_iter().zip(&paths.readings[0]).zip(paths.peaks) {
            match pause {
                Some(snapshot) => leg.survivors.push(Entrance::Paused(snapshot)),
                None if reading.value > 0.0 => leg.survivors.push(Entrance::Hit),
                None => {
                    leg.undecided += u64::from(!reading.decided);
                    leg.peaks.extend(self.keeps_peaks.then_some(peak));
                }
            }
        }
        Ok(())
    }
}
