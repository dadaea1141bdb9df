//! Runs paths from the states that reached one level until they pass the next, or end.

use std::borrow::Cow;

use crate::error::{Error, Result};
use crate::method::rare::score::Stages;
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
    stages: &'a Stages,
    /// By `Standing::score`.
    runners: Vec<Runner<'a>>,
    abandoned: &'a dyn Fn() -> bool,
    pub keeps_peaks: bool,
    pub effort: Effort,
}

/// A path between two pauses.
struct Walker<'e> {
    from: Option<Cow<'e, Snapshot>>,
    peak: f64,
}

impl<'a> Climber<'a> {
    pub fn new(
        start: &'a State,
        stages: &'a Stages,
        simulators: &'a [Simulator],
        abandoned: &'a dyn Fn() -> bool,
    ) -> Self {
        let runners = simulators.iter().map(Simulator::runner).collect();
        Self { start, stages, runners, abandoned, keeps_peaks: false, effort: Effort::default() }
    }

    /// Shares `count` paths evenly among the entrances. Those that get one more are picked at random, so that each has the
    /// same expected number, which is what keeps splitting unbiased.
    pub fn climb(&mut self, entrances: &[Entrance], count: u64, level: f64, stream: StreamId) -> Result<Leg, Halt> {
        let mut leg = Leg::default();
        let rotation = stream.phase("rotation").bits() % entrances.len() as u64;
        for first in (0..count).step_by(BATCH as usize) {
            let mut walkers = Vec::new();
            for path in first..count.min(first + BATCH) {
                let peak = f64::NEG_INFINITY;
                match &entrances[((path + rotation) % entrances.len() as u64) as usize] {
                    Entrance::Start => walkers.push(Walker { from: None, peak }),
                    Entrance::Paused(snapshot) => walkers.push(Walker { from: Some(Cow::Borrowed(snapshot)), peak }),
                    Entrance::Hit => leg.survivors.push(Entrance::Hit),
                }
            }
            for pass in 0.. {
                if walkers.is_empty() {
                    break;
                }
                walkers = self.walk(walkers, level, stream.nth(first).nth(pass), &mut leg)?;
            }
        }
        leg.effort.paths = count;
        self.effort += leg.effort;
        Ok(leg)
    }

    /// Returns the paths that paused only because their monitor is about to reach another stage.
    fn walk<'e>(
        &mut self,
        walkers: Vec<Walker<'e>>,
        level: f64,
        stream: StreamId,
        leg: &mut Leg,
    ) -> Result<Vec<Walker<'e>>, Halt> {
        let mut groups: Vec<Vec<(Walker, f64)>> = self.runners.iter().map(|_| Vec::new()).collect();
        for walker in walkers {
            let standing = match &walker.from {
                Some(from) => self.stages.standing(from.obligation.as_ref(), &from.state),
                None => self.stages.standing(None, self.start),
            };
            groups[standing.score].push((walker, standing.offset));
        }
        let (first_state, mut under_way) = (self.start, Vec::new());
        for (index, group) in groups.iter().enumerate().filter(|(_, group)| !group.is_empty()) {
            let launch = |path: u64| {
                let (walker, offset) = &group[path as usize];
                let start = walker.from.as_deref().map_or(Start::State(first_state.into()), Start::Resume);
                Launch { start, level: level - offset, scheduler: None }
            };
            let paths = self.runners[index].run(stream.nth(index as u64), group.len() as u64, launch, self.abandoned);
            let paths = paths.map_err(Halt::Failed)?.ok_or(Halt::Abandoned)?;
            leg.effort.steps += paths.effort().steps;
            for (path, (pause, (walker, offset))) in paths.pauses.into_iter().zip(group).enumerate() {
                let (reading, own_peak) = (paths.readings[0][path], paths.peaks[path]);
                let peak = walker.peak.max(own_peak + offset);
                match pause {
                    Some(snapshot) if own_peak > level - offset => leg.survivors.push(Entrance::Paused(snapshot)),
                    Some(snapshot) => under_way.push(Walker { from: Some(Cow::Owned(snapshot)), peak }),
                    None if reading.value > 0.0 => leg.survivors.push(Entrance::Hit),
                    None => {
                        leg.undecided += u64::from(!reading.decided);
                        leg.peaks.extend(self.keeps_peaks.then_some(peak));
                    }
                }
            }
        }
        Ok(under_way)
    }
}
