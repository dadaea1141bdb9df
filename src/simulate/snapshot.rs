//! A paused path, in the terms of the model and the job. Any engine can go on from it.

use super::Reading;
use crate::property::monitor::{Obligation, TimedMonitor};

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub state: Vec<i32>,
    pub steps: u64,
    /// When the state was entered; 0 if the job keeps no clock.
    pub time: f64,
    /// The logarithm of the likelihood ratio so far.
    pub log_weight: f64,
    /// The sums of rewards, in the order in which the measures first need them.
    pub(super) earned: Vec<f64>,
    /// The identity of the path's scheduler, and its hash of the path so far.
    pub(super) scheduler: u64,
    pub(super) history: u32,
    pub(super) observers: Vec<ObserverSnapshot>,
    /// By measure: those that were complete before the pause.
    pub(super) readings: Vec<Reading>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct ObserverSnapshot {
    pub is_open: bool,
    /// For an observer that is read at fixed times: how many have passed, and the next.
    pub samples_taken: u32,
    pub next_sample: f64,
    pub monitor: MonitorSnapshot,
}

#[derive(Clone, Debug, Default)]
pub(super) enum MonitorSnapshot {
    #[default]
    None,
    Automaton(Obligation),
    Timed(TimedMonitor),
}

/// The part of a snapshot that a cell of the lane program holds. A number is the position of a sum or of an observer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Carried {
    Steps,
    Time,
    LogWeight,
    Earned(usize),
    SchedulerLow,
    SchedulerHigh,
    History,
    IsOpen(usize),
    SamplesTaken(usize),
    NextSample(usize),
}

impl Snapshot {
    /// Takes over the contents of a cell. `observers` must have its full length.
    pub(super) fn store(&mut self, part: Carried, bits: u64) {
        let (real, word) = (f64::from_bits(bits), bits as u32);
        match part {
            Carried::Steps => self.steps = bits,
            Carried::Time => self.time = real,
            Carried::LogWeight => self.log_weight = real,
            Carried::Earned(sum) => {
                self.earned.resize(self.earned.len().max(sum + 1), 0.0);
                self.earned[sum] = real;
            }
            Carried::SchedulerLow => self.scheduler |= u64::from(word),
            Carried::SchedulerHigh => self.scheduler |= u64::from(word) << 32,
            Carried::History => self.history = word,
            Carried::IsOpen(observer) => self.observers[observer].is_open = bits != 0,
            Carried::SamplesTaken(observer) => self.observers[observer].samples_taken = word,
            Carried::NextSample(observer) => self.observers[observer].next_sample = real,
        }
    }

    /// The contents of a cell.
    pub(super) fn load(&self, part: Carried) -> u64 {
        match part {
            Carried::Steps => self.steps,
            Carried::Time => self.time.to_bits(),
            Carried::LogWeight => self.log_weight.to_bits(),
            Carried::Earned(sum) => self.earned[sum].to_bits(),
            Carried::SchedulerLow => self.scheduler,
            Carried::SchedulerHigh => self.scheduler >> 32,
            Carried::History => self.history.into(),
            Carried::IsOpen(observer) => u64::from(self.observers[observer].is_open).wrapping_neg(),
            Carried::SamplesTaken(observer) => self.observers[observer].samples_taken.into(),
            Carried::NextSample(observer) => self.observers[observer].next_sample.to_bits(),
        }
    }
}
