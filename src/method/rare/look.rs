//! A first look at plain paths: how often they hit, and how long they are.

use serde::{Deserialize, Serialize};

use super::study::{Study, break_if};
use super::weights::DISAGREEMENT;
use crate::error::Result;
use crate::simulate::{BlockSize, Effort, Paths, Run, Simulator};
use crate::stats::{Interval, clopper_pearson};

/// The look ends at the first of these.
const ENOUGH_HITS: u64 = 16;
const MOST_PATHS: u64 = 1 << 14;
const MOST_STEPS: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Look {
    pub hits: u64,
    pub undecided: u64,
    pub effort: Effort,
}

impl Look {
    pub fn take(study: &Study) -> Result<Self> {
        let task = study.tuning("look");
        let count = |paths: &Paths| Self {
            hits: paths.readings[0].iter().filter(|reading| reading.value > 0.0).count() as u64,
            undecided: paths.readings[0].iter().filter(|reading| !reading.decided).count() as u64,
            effort: paths.effort(),
        };
        let merge = |look: &mut Self, block: Self| {
            look.hits += block.hits;
            look.undecided += block.undecided;
            look.effort += block.effort;
            break_if(look.hits >= ENOUGH_HITS || look.effort.work() >= MOST_STEPS)
        };
        let run = Run { block_size: BlockSize::Even(256), ..task.run(task.stream, MOST_PATHS) };
        let sampled =
            Simulator::new(task.model, study.job())?.fold(run, |_| task.launch(), count, Self::default(), merge)?;
        study.spend(sampled.effort);
        Ok(sampled.state)
    }

    pub fn share(&self) -> f64 {
        self.hits as f64 / self.effort.paths.max(1) as f64
    }

    /// The work of one plain path.
    pub fn length(&self) -> f64 {
        self.effort.work().max(1.0) / self.effort.paths.max(1) as f64
    }

    /// The values that the look does not contradict.
    pub fn plausible(&self) -> Interval {
        if self.effort.paths == 0 {
            return Interval::UNIT;
        }
        let of = |hits| clopper_pearson(hits, self.effort.paths, DISAGREEMENT / 100.0);
        of(self.hits).hull(of(self.hits + self.undecided))
    }
}
