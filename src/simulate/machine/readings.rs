//! Turns what an observer reports into the readings of its measures.

use super::{Machine, block_of};
use crate::simulate::Reading;
use crate::simulate::compile::{Observer, Readout, Report};
use crate::simulate::probe::Finding;

fn decided(value: f64) -> Reading {
    Reading { value, decided: true }
}

fn verdict(readout: &Readout, holds: bool) -> Reading {
    decided(f64::from(u8::from(holds != readout.negated)))
}

impl Machine<'_> {
    /// When the lane's state was entered.
    fn now(&self, lane: usize) -> f64 {
        self.frame.real(self.compiled.time.unwrap_or(self.compiled.steps), lane)
    }

    #[inline]
    fn record(&mut self, lane: usize, readouts: &[Readout], reading: impl Fn(&Readout) -> Reading) {
        let occupant = self.occupants[lane];
        let readings = &mut block_of(&mut self.blocks, occupant).paths.readings;
        readouts.iter().for_each(|readout| readings[readout.measure][occupant.path] = reading(readout));
    }

    pub(super) fn close(&mut self, lane: usize, observer: &Observer) {
        self.frame.set_next(observer.open, lane, 0);
        self.occupants[lane].open_observers -= 1;
    }

    #[inline]
    pub(super) fn take_readings(&mut self, lane: usize) {
        for observer in &self.compiled.observers {
            if !self.frame.holds(observer.reports, lane) {
                continue;
            }
            match observer.report {
                Report::Verdict { holds } | Report::RewardUntil { holds, .. } => {
                    self.conclude(lane, observer, Finding::Verdict(self.frame.holds(holds, lane)));
                }
                Report::Total { rate, .. } => {
                    let rate = self.frame.real(rate, lane);
                    self.conclude(lane, observer, Finding::Earns(if rate == 0.0 { 0.0 } else { rate * f64::INFINITY }));
                }
                Report::Samples { cursor, due, leave, stuck, rate, earned } => {
                    let (frame, now) = (&self.frame, self.now(lane));
                    let leave = if frame.holds(stuck, lane) {
                        f64::INFINITY
                    } else {
                        leave.map_or((now + 1.0).max(now.next_up()), |leave| frame.real(leave, lane))
                    };
                    let (rate, earned) = (frame.real(rate, lane), earned.map(|earned| frame.real(earned, lane)));
                    let first = frame.bits(cursor, lane) as usize;
                    let end =
                        first + observer.readouts[first..].iter().take_while(|readout| readout.time < leave).count();
                    self.record(lane, &observer.readouts[first..end], |readout| match earned {
                        Some(earned) => decided(earned + rate * (readout.time - now)),
                        None => decided(if readout.negated { 1.0 - rate } else { rate }),
                    });
                    match observer.readouts.get(end) {
                        Some(next) => {
                            self.frame.set_next(cursor, lane, end as u64);
                            self.frame.set_next(due, lane, next.time.to_bits());
                        }
                        None => self.close(lane, observer),
                    }
                }
            }
        }
    }

    /// Closes an observer with what a state, or a probe from it, has shown.
    #[inline]
    pub(super) fn conclude(&mut self, lane: usize, observer: &Observer, finding: Finding) {
        let earned = match observer.report {
            Report::RewardUntil { earned, .. } | Report::Total { earned, .. } => Some(self.frame.real(earned, lane)),
            _ => None,
        };
        let now = self.now(lane);
        self.record(lane, &observer.readouts, |readout| match (finding, earned) {
            (Finding::Verdict(holds), None) => verdict(readout, holds && now <= readout.time),
            (Finding::Verdict(holds), Some(earned)) => decided(if holds { earned } else { f64::INFINITY }),
            (Finding::Earns(to_come), earned) => decided(earned.unwrap_or(0.0) + to_come),
        });
        self.close(lane, observer);
    }

    /// Closes all observers that are still open, with undecided readings where their bounds have not passed.
    pub(super) fn cut_off(&mut self, lane: usize) {
        for observer in &self.compiled.observers {
            if !self.frame.holds(observer.open, lane) {
                continue;
            }
            let (frame, now) = (&self.frame, self.now(lane));
            let (first, earned) = match observer.report {
                Report::Verdict { .. } => (0, None),
                Report::RewardUntil { earned, .. } | Report::Total { earned, .. } => (0, Some(earned)),
                Report::Samples { cursor, earned, .. } => (frame.bits(cursor, lane) as usize, earned),
            };
            let undecided = Reading { value: earned.map_or(0.0, |earned| frame.real(earned, lane)), decided: false };
            self.record(lane, &observer.readouts[first..], |readout| {
                if readout.time < now { verdict(readout, false) } else { undecided }
            });
            self.close(lane, observer);
        }
    }
}
