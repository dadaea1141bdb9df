//! Looks for what a sample of plain paths has not seen, and bounds its effect on an asymptotic interval.
//!
//! The variance of a sample says nothing of a branch that has never fired. But the model is known, so a short weighted
//! ensemble can take such branches on purpose, and tell how likely they are. Plain paths then go on from the states that it
//! found, to see what is earned there (`rewards`), and whether a long run would forget having been there (`mixing`).

pub mod mixing;
pub(super) mod rewards;
pub mod typical;

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Sampler;
use crate::error::{Error, ErrorKind, Origin, Result, Source};
use crate::method::Outcome;
use crate::method::ensemble::survey::{Excess, Survivor};
use crate::method::ensemble::{Process, as_number};
use crate::method::remark::Sampling;
use crate::model::{Expr, RewardItem, Rewards, State};
use crate::property::Quantity;
use crate::simulate::pool::{Ending, Portable};
use crate::simulate::{Job, Launch, Paths, Simulator, Start};
use crate::stats::Interval;

/// The paths of a survey, if the model is small. Those of a large one cost more, and their number times its commands is limited.
const SURVEY_SIZE: std::ops::RangeInclusive<usize> = 128..=1024;
const SURVEY_COMMANDS: usize = 1 << 15;
const LEAST_SURVEY_SIZE: usize = 32;
/// A path of a survey stands for something that the sample has seen, if the sample should hold this many like it.
const SEEN: f64 = 10.0;
/// An effect that a survey has estimated is multiplied by this, since the estimate is rough.
const SAFETY: f64 = 2.0;
/// An effect below this share of an interval's half-width is left out of it.
pub const NEGLIGIBLE: f64 = 0.25;

/// The paths of a survey. It has more than its features need if a step of all takes under `spare` evaluations of commands.
fn survey_size(process: &Process, spare: usize) -> usize {
    let wanted = (4 * process.cells.features())
        .max(spare / (process.model.commands.len() + 8))
        .clamp(*SURVEY_SIZE.start(), *SURVEY_SIZE.end());
    wanted.min((SURVEY_COMMANDS / process.model.commands.len().max(1)).max(LEAST_SURVEY_SIZE))
}

/// A reward structure that reads a number off the state.
pub(super) fn gauge(value: Expr) -> Arc<Rewards> {
    let item = RewardItem { guard: Expr::bool(true), value: as_number(value), origin: query_origin() };
    Arc::new(Rewards { state: vec![item], ..Rewards::default() })
}

/// The place of a reward structure that is not in the user's text.
pub(super) fn query_origin() -> Origin {
    Origin { source: Source::new("long-run query", "S"), span: 0..1 }
}

fn from_state(state: &State) -> Launch<'_> {
    Launch { start: Start::State(state.into()), ..Launch::default() }
}

impl Sampler<'_> {
    /// Runs `count` paths on the stream of this name, and reads each. An error if that is stopped.
    fn read_paths<'l, T: Portable>(
        self,
        name: &str,
        job: Job,
        count: usize,
        launch: impl Fn(usize) -> Launch<'l> + Sync,
        read: impl Fn(&Paths, usize) -> T + Sync,
    ) -> Result<Vec<T>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let simulator = Simulator::new(self.task.model, Job { choices: self.task.choices(), ..job })?;
        let summarise = |paths: &Paths| (0..paths.steps.len()).map(|path| read(paths, path)).collect();
        let merge = |all: &mut Vec<T>, block: Vec<T>| {
            all.extend(block);
            ControlFlow::Continue(())
        };
        let run = self.task.run(self.task.stream.phase(name), count as u64);
        let sampled = simulator.fold(run, |path| launch(path as usize), summarise, Vec::new(), merge)?;
        if sampled.ending == Ending::Stopped {
            Err(Error::stopped("stopped during the check of a sample"))
        } else {
            Ok(sampled.state)
        }
    }

    /// The state that a path of this sampler starts in, or a few of them if it is random.
    fn first_states(self) -> Vec<Vec<i32>> {
        const DRAWN: u64 = 16;
        match self.starts {
            Some(draw) => (0..DRAWN).map(|nth| draw(self.task.stream.phase("first states").nth(nth))).collect(),
            None => self.task.only_start().map(<[_]>::to_vec).into_iter().collect(),
        }
    }
}

/// The survivors of a survey that a sample of this many paths has hardly seen. If there are more than `most`, an even
/// selection of them stands for all.
fn unseen_survivors(survivors: &[Survivor], paths: u64, most: usize) -> Vec<Survivor> {
    let unseen: Vec<_> = survivors.iter().filter(|survivor| survivor.weight * (paths as f64) < SEEN).collect();
    let stride = unseen.len().div_ceil(most).max(1);
    let scaled = |survivor: &Survivor| Survivor { weight: survivor.weight * stride as f64, ..survivor.clone() };
    unseen.into_iter().step_by(stride).map(scaled).collect()
}

/// What to add to the ends of an interval for the mean of this many paths, for earnings beyond all of theirs.
pub(super) fn allowance(excess: &Excess, paths: u64, risk: f64) -> Interval {
    // A path lies outside the range of the sample with at most this probability, whatever the survey made of it.
    let most_weight = (2.0 / risk).ln() / paths as f64;
    let scale = SAFETY * (most_weight / excess.weight).min(1.0);
    Interval::new(-scale * excess.below, scale * excess.above)
}

/// Warns of an audit that could not be finished, unless its error is one that the query has to fail with.
pub fn report_failure(outcome: &mut Outcome, error: Error) -> Result<()> {
    match error.kind() {
        ErrorKind::Stopped => outcome.warn(Sampling::RareStatesUnchecked),
        ErrorKind::Fault => outcome.warn(Sampling::FaultInRareState(error)),
        _ => return Err(error),
    }
    Ok(())
}

/// The target of a reward that is earned until a plain state formula holds.
pub fn plain_target(quantity: &Quantity) -> Option<&Expr> {
    let Quantity::RewardUntil(_, path) = quantity else { return None };
    path.as_simple_until().filter(|until| !until.negated)?.goal.as_state()
}
