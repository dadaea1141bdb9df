//! Puts a path into a lane, and takes a paused one out.

use super::{Machine, block_of};
use crate::error::{Error, Result};
use crate::model::Initial;
use crate::simulate::lanes::PCG_MULTIPLIER;
use crate::simulate::snapshot::ObserverSnapshot;
use crate::simulate::{Launch, Snapshot, Start, StreamId, probe};

impl Machine<'_> {
    pub(super) fn launch(&mut self, lane: usize, launch: &Launch, stream: StreamId) -> Result<()> {
        let (compiled, frame) = (self.compiled, &mut self.frame);
        let state = match (&launch.start, &self.simulator.model.initial) {
            (Start::Initial, Initial::State(state)) => state,
            (Start::Initial, Initial::Set(_, origin)) => {
                return Err(Error::unsupported("a path needs one initial state to start in").or_at(origin));
            }
            (Start::State(state), _) => &**state,
            (Start::Resume(snapshot), _) => &snapshot.state,
        };
        self.workspace.begin(frame, lane, state, matches!(launch.start, Start::Initial));
        let occupant = &mut self.occupants[lane];
        if let Start::Resume(snapshot) = launch.start {
            compiled.carried.iter().for_each(|&(part, cell, _)| frame.set_next(cell, lane, snapshot.load(part)));
            for (monitor, observer) in self.monitors.iter_mut().zip(&snapshot.observers) {
                monitor.resume(frame, lane, &observer.monitor);
            }
            let readings = &mut block_of(&mut self.blocks, *occupant).paths.readings;
            readings
                .iter_mut()
                .zip(&snapshot.readings)
                .for_each(|(readings, reading)| readings[occupant.path] = *reading);
            occupant.launched_at = snapshot.steps;
            occupant.open_observers = snapshot.observers.iter().filter(|observer| observer.is_open).count();
        } else {
            frame.apply(&self.fresh_path, lane);
            self.monitors.iter_mut().for_each(|monitor| monitor.begin(frame, lane));
            occupant.open_observers = compiled.observers.len();
        }
        // As `Stream::new` does.
        let (seed, sequence) = stream.seeds();
        let increment = sequence << 1 | 1;
        frame.set_next(
            compiled.generator[0],
            lane,
            seed.wrapping_add(increment).wrapping_mul(PCG_MULTIPLIER).wrapping_add(increment),
        );
        frame.set_next(compiled.generator[1], lane, increment);
        if let Some(([low, high], identity)) = compiled.identity.zip(launch.scheduler) {
            frame.set_next(low, lane, identity);
            frame.set_next(high, lane, identity >> 32);
        }
        if let Some(scoring) = &compiled.scoring {
            frame.set_next(scoring.level, lane, launch.level.to_bits());
            frame.set_next(scoring.peak, lane, f64::NEG_INFINITY.to_bits());
        }
        if let Some(alarm) = compiled.alarm {
            frame.set_next(
                alarm,
                lane,
                probe::next_alarm(occupant.launched_at, compiled.step_limit, !self.traps.is_empty()),
            );
        }
        Ok(())
    }

    /// A path as it was on entering its state.
    pub(super) fn snapshot(&mut self, lane: usize) -> Snapshot {
        let (compiled, frame, occupant) = (self.compiled, &self.frame, self.occupants[lane]);
        let monitors = self.monitors.iter().map(|monitor| monitor.snapshot(frame, lane));
        let mut snapshot = Snapshot {
            state: self.state(lane),
            observers: monitors.map(|monitor| ObserverSnapshot { monitor, ..ObserverSnapshot::default() }).collect(),
            readings: block_of(&mut self.blocks, occupant)
                .paths
                .readings
                .iter()
                .map(|readings| readings[occupant.path])
                .collect(),
            ..Snapshot::default()
        };
        compiled.carried.iter().for_each(|&(part, cell, _)| snapshot.store(part, frame.bits(cell, lane)));
        snapshot
    }
}
