//! What to simulate: the one seam between the methods and the engines.

use std::borrow::Cow;
use std::sync::Arc;

use super::{MonitorDistances, Snapshot};
use crate::model::scheduler::Scheduler;
use crate::model::{Expr, State};
use crate::property::Quantity;

/// What every path of a run does and measures.
///
/// A score, a bias and a context may read `Gauge`s.
#[derive(Clone, Debug)]
pub struct Job {
    /// Each path gives one reading for each, and runs until it has them all. Measures that differ only in their bound share
    /// their work. None may be a long-run value, or hold a nested operator.
    pub measures: Vec<Quantity>,
    pub choices: Choices,
    pub bias: Option<Bias>,
    /// A numeric expression. Each path reports the highest value that it saw, and pauses above its `Launch::level`.
    pub score: Option<Expr>,
    /// Of the first measure, if an automaton follows it and a gauge reads its distance.
    pub monitor_distances: Option<Arc<MonitorDistances>>,
    /// A path still open after this many steps is undecided.
    pub max_steps: u64,
}

impl Job {
    pub fn new(measures: Vec<Quantity>, max_steps: u64) -> Self {
        let choices = Choices::Uniform;
        Self { measures, choices, bias: None, score: None, monitor_distances: None, max_steps }
    }
}

/// How an MDP's choices are made. A Markov chain takes `Uniform`.
#[derive(Clone, Debug)]
pub enum Choices {
    Uniform,
    /// `Situation::progress` is that of the first measure.
    Scheduled(Arc<Scheduler>),
}

/// Other weights to draw from, for importance sampling. Each path reports its likelihood ratio.
#[derive(Clone, Debug)]
pub struct Bias {
    /// By command and branch. They need no normalising: under `Choices::Uniform` all branches of all choices race with
    /// these weights, and under a scheduler those of its choice do. A path fails if one is not positive where the true one is.
    pub weights: Vec<Vec<Expr>>,
    /// Whether a CTMC's stays follow the biased rates too, and not only its jumps.
    pub changes_time: bool,
    pub tallies: Option<Tallies>,
}

/// Asks each path for a `BranchTally` of every branch in every context, at `context * branches + branch`.
#[derive(Clone, Debug)]
pub struct Tallies {
    /// An integer below `contexts`. A step counts under the context of the state that it leaves.
    pub context: Expr,
    pub contexts: usize,
}

/// How one path begins.
#[derive(Clone, Debug)]
pub struct Launch<'a> {
    pub start: Start<'a>,
    /// In place of the identity of the job's scheduler, or of the snapshot's.
    pub scheduler: Option<u64>,
    /// The path pauses in the first state whose score is above this, unless that state decides it.
    pub level: f64,
}

impl Default for Launch<'_> {
    fn default() -> Self {
        Self { start: Start::Initial, scheduler: None, level: f64::INFINITY }
    }
}

#[derive(Clone, Debug)]
pub enum Start<'a> {
    /// The model's `Initial::State`; an error if it has an `Initial::Set`.
    Initial,
    State(Cow<'a, State>),
    /// Goes on from a pause of a job that differs at most in its score, with new random numbers.
    Resume(&'a Snapshot),
}

/// Tells apart the families of random streams of one seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StreamId(u64);

/// The generator of one path.
pub type Stream = rand_pcg::Pcg32;

fn split_mix(mut x: u64) -> u64 {
    x = x.wrapping_add(0x9e37_79b9_7f4a_7c15);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

impl StreamId {
    pub fn from_seed(seed: u64) -> Self {
        Self(split_mix(seed))
    }

    /// An independent family, for one phase of a method.
    pub fn phase(self, name: &str) -> Self {
        name.bytes().fold(self.nth(u64::MAX), |id, byte| id.nth(byte.into()))
    }

    /// An independent family, for one round, replication or path.
    pub fn nth(self, index: u64) -> Self {
        Self(split_mix(self.0 ^ split_mix(index)))
    }

    /// Random bits, for instance for a scheduler's identity.
    pub fn bits(self) -> u64 {
        self.0
    }

    /// The arguments of `Stream::new`.
    pub(super) fn seeds(self) -> (u64, u64) {
        (self.0, split_mix(self.0))
    }

    pub fn generator(self) -> Stream {
        let (state, stream) = self.seeds();
        Stream::new(state, stream)
    }

    /// Numbers in [0, 1), as `Successors::sample` takes them.
    pub fn uniforms(self) -> impl FnMut() -> f64 + use<> {
        use rand_core::Rng;
        let mut generator = self.generator();
        move || (generator.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }
}
